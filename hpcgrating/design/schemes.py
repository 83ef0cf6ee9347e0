"""One method of one engine at numbered resolutions. An optimiser keeps to one, and changes resolution between steps."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Self

from hpcgrating.arrays import Complex
from hpcgrating.discretisation.uniform import ladder
from hpcgrating.engines.automatic import SLAB_METHODS, Automatic, slab_method, without_derivatives
from hpcgrating.errors import TooLargeError
from hpcgrating.linalg.factors import Backend
from hpcgrating.runtime.memory import describe_bytes
from hpcgrating.scattering.outgoing import Outgoing
from hpcgrating.scattering.problem import FieldProblem, H
from hpcgrating.scattering.response import Response
from hpcgrating.scattering.solver import Solver, too_many_unknowns
from hpcgrating.slabs.ladder import Ladder
from hpcgrating.slabs.refinement import SlabEngine
from hpcgrating.slabs.window import WEAK_CONTRAST, contrast_of
from hpcgrating.structure.model import Structure

# A slab method's resolution is its level plus this, so that it is above 0.
_LEVEL_ZERO = 16
_COARSEST_LEVEL = -4
# Where changes fall unevenly, the error is taken as this many times the last.
_UNEVEN_MARGIN = 3.0
# No resolution is used whose model of cost gives more than this for one solve.
_LONGEST_SECONDS = 120.0
# Up to this size a solve is bound by Python, so fewer unknowns save less than a later change of resolution costs.
_CHEAP_UNKNOWNS = 64
# A smooth structure's mesh is left for a coarser one only if that has fewer than this share of its nodes.
_WORTHWHILE_SHARE = 0.7
# Ladders are kept for so many problems of one structure: all of an objective's, but not all of a band's check.
_KEPT_LADDERS = 4096


def hardest_of(problems: Iterable[FieldProblem]) -> FieldProblem:
    """The problem with the shortest waves, among those with the most components."""

    def hardness(problem: FieldProblem) -> tuple[int, float]:
        return len(problem.components), max(m.k.real for m in problem.optics.media if m is not None and m.transparent)

    return max(problems, key=hardness)


class Scheme(ABC):
    """One method of solving at numbered resolutions. Its calls are collective over its solver's communicator.

    A resolution is an integer that rises with the accuracy and the cost. It means nothing to another scheme.
    """

    name: str
    # An optimiser gains nothing by going below this resolution.
    cheap_resolution = 0

    def __init__(self, solver: Solver) -> None:
        self.solver = solver

    def alone(self) -> Self:
        """A copy on a single rank, for work that is dealt out whole to the ranks."""
        changed = copy.copy(self)
        changed.solver = self.solver.alone()
        return changed

    @abstractmethod
    def guess(self, structure: Structure, problem: FieldProblem, tolerance: float) -> int:
        """The resolution that is likely to meet a tolerance, or that has the fixed number of unknowns."""

    @abstractmethod
    def finer(self, structure: Structure, resolution: int) -> int:
        """The next resolution up."""

    @abstractmethod
    def coarser(self, structure: Structure, resolution: int) -> int:
        """The next resolution down. At the coarsest, a scheme may give the same one again."""

    def at_least(self, resolution: float) -> int:
        """A number rounded up to a resolution that this scheme uses."""
        return math.ceil(resolution)

    def is_worth_leaving(self, resolution: int, coarser: int) -> bool:
        """Whether a coarser resolution saves enough, since every change costs a solve."""
        return coarser < resolution - 1

    def slab_level(self, structure: Structure, problem: FieldProblem, resolution: int) -> tuple[Ladder, int] | None:
        """A resolution as a level of a slab method's ladder; None for the integral engine."""
        return None

    @abstractmethod
    def unknowns(self, structure: Structure, problem: FieldProblem, resolution: int) -> int:
        """The size of a problem's discretisation at a resolution."""

    @abstractmethod
    def plan(
        self, structure: Structure, problem: FieldProblem, resolution: int, derivatives: int, held: int = 1
    ) -> Backend | None:
        """The linear solver to hand to `respond`, or None if the method takes none.

        Args:
            derivatives: 0 for values alone, 1 for gradients, 2 for Hessians too.
            held: How many responses are in memory at once.

        Raises:
            TooLargeError: If they exceed `max_unknowns`, the memory or the method's range.
        """

    @abstractmethod
    def respond(
        self,
        structure: Structure,
        outgoing: Outgoing,
        incidents: Complex,
        resolution: int,
        backend: Backend | None,
        derivatives: bool,
    ) -> Response:
        """Solve at a resolution, for the amplitudes of the `outgoing` orders.

        Args:
            incidents: The components of each incident wave; shape (waves, components).
            backend: What `plan` gave.
            derivatives: Whether the response will be differentiated.
        """

    @abstractmethod
    def error(self, structure: Structure, problem: FieldProblem, resolution: int, change: float) -> float:
        """The error at a resolution whose efficiencies differ by `change` from the coarser one's."""


class IntegralScheme(Scheme):
    """The integral engine as a scheme, for structures like a `typical` one in these problems."""

    def __init__(self, solver: Solver, typical: Structure, problems: Sequence[FieldProblem]) -> None:
        super().__init__(solver)
        self.name = solver.method
        self._is_smooth = typical.is_smooth
        for problem in problems:
            solver.require(typical, problem)
            self._family = solver.discretisation(typical, problem)
        is_free = not (solver.settings.unknowns or solver.settings.max_unknowns)
        if is_free and self._is_smooth and self.name == "spectral":
            per_node = solver.layout(typical, problems[0], _CHEAP_UNKNOWNS).per_node
            self.cheap_resolution = _CHEAP_UNKNOWNS if per_node == [1] else 0

    def guess(self, structure: Structure, problem: FieldProblem, tolerance: float) -> int:
        return self.solver.first_resolution(structure, problem, tolerance)

    def finer(self, structure: Structure, resolution: int) -> int:
        return self._family.finer(structure, resolution)

    def coarser(self, structure: Structure, resolution: int) -> int:
        return self._family.coarser(structure, resolution)

    def at_least(self, resolution: float) -> int:
        return ladder(resolution) if self._is_smooth else super().at_least(resolution)

    def is_worth_leaving(self, resolution: int, coarser: int) -> bool:
        if self._is_smooth:
            return coarser < _WORTHWHILE_SHARE * resolution
        return super().is_worth_leaving(resolution, coarser)

    def unknowns(self, structure: Structure, problem: FieldProblem, resolution: int) -> int:
        return self.solver.layout(structure, problem, resolution).size

    def plan(
        self, structure: Structure, problem: FieldProblem, resolution: int, derivatives: int, held: int = 1
    ) -> Backend:
        if resolution > self._family.last_resolution + 1:
            raise TooLargeError("the corners cannot be resolved any further; loosen solver.tolerance")
        return self.solver.plan(structure, problem, resolution, derivatives, held)

    def respond(
        self,
        structure: Structure,
        outgoing: Outgoing,
        incidents: Complex,
        resolution: int,
        backend: Backend | None,
        derivatives: bool,
    ) -> Response:
        problem = outgoing.problem
        if not self._is_smooth:
            self.solver.require(structure, problem)
        system = self.solver.system(structure, problem, resolution, incidents, derivatives, backend)
        return self.solver.response(system, outgoing, resolution)

    def error(self, structure: Structure, problem: FieldProblem, resolution: int, change: float) -> float:
        return max(change, self._family.error_floor(structure, problem.optics, resolution))


class SlabScheme(Scheme):
    """A slab method as a scheme. Every rank solves, and the ranks deal out the columns of a Hessian."""

    def __init__(self, solver: Solver, method: type[Ladder]) -> None:
        super().__init__(solver)
        self.name = method.name
        self._method = method
        self._ladders: dict[FieldProblem, Ladder] = {}

    def _ladder(self, structure: Structure, problem: FieldProblem) -> Ladder:
        if problem not in self._ladders or self._ladders[problem].structure is not structure:
            if problem in self._ladders or len(self._ladders) >= _KEPT_LADDERS:
                self._ladders.clear()
            SlabEngine(self._method, self.solver).require(structure, problem)
            self._ladders[problem] = self._method(structure, problem, self.solver.tolerance)
        return self._ladders[problem]

    def guess(self, structure: Structure, problem: FieldProblem, tolerance: float) -> int:
        steps = self._ladder(structure, problem)
        if self.solver.settings.unknowns:
            return _LEVEL_ZERO + steps.level_within(self.solver.settings.unknowns)
        return _LEVEL_ZERO + steps.level_for(tolerance)

    def finer(self, structure: Structure, resolution: int) -> int:
        return resolution + 1

    def coarser(self, structure: Structure, resolution: int) -> int:
        return max(resolution - 1, _LEVEL_ZERO + _COARSEST_LEVEL)

    def slab_level(self, structure: Structure, problem: FieldProblem, resolution: int) -> tuple[Ladder, int]:
        return self._ladder(structure, problem), resolution - _LEVEL_ZERO

    def unknowns(self, structure: Structure, problem: FieldProblem, resolution: int) -> int:
        return self._ladder(structure, problem).demand(resolution - _LEVEL_ZERO).unknowns

    def plan(
        self, structure: Structure, problem: FieldProblem, resolution: int, derivatives: int, held: int = 1
    ) -> Backend | None:
        demand = self._ladder(structure, problem).demand(resolution - _LEVEL_ZERO)
        limit = self.solver.settings.max_unknowns
        if limit and demand.unknowns > limit:
            raise too_many_unknowns(demand.unknowns)
        needed = (held + 1) * demand.memory
        if needed > self.solver.memory or demand.seconds > _LONGEST_SECONDS:
            raise TooLargeError(
                f'the method "{self.name}" needs {demand.unknowns:,} unknowns and about {describe_bytes(needed)} of '
                'memory here; loosen solver.tolerance, or write solver.method = "spectral"'
            )
        return None

    def respond(
        self,
        structure: Structure,
        outgoing: Outgoing,
        incidents: Complex,
        resolution: int,
        backend: Backend | None,
        derivatives: bool,
    ) -> Response:
        response = self._ladder(structure, outgoing.problem).respond(resolution - _LEVEL_ZERO, outgoing, incidents)
        response.sharing = self.solver.communicator
        return response

    def error(self, structure: Structure, problem: FieldProblem, resolution: int, change: float) -> float:
        steps = self._ladder(structure, problem)
        level = resolution - _LEVEL_ZERO
        least_margin = 1.0 if steps.best_gain is None else _UNEVEN_MARGIN
        return max(steps.margin(level), least_margin) * change + steps.error_floor(level)


class MixedScheme(SlabScheme):
    """A slab method that leaves the problems for which it is unfit to the integral engine.

    A material can be of weak contrast at one wavelength of an objective and a metal at another. Resolutions are those
    of the slab method, and the integral engine takes a step from its own guess for each step from that method's.
    """

    def __init__(
        self, solver: Solver, method: type[Ladder], typical: Structure, problems: Sequence[FieldProblem]
    ) -> None:
        super().__init__(solver, method)
        hardest = hardest_of(problems)
        self._integral = IntegralScheme(solver, typical, [hardest])
        self._first_guess = self.guess(typical, hardest, solver.tolerance)
        unfit = [problem for problem in problems if self._is_unfit(typical, problem)]
        self._hardest_unfit = hardest_of(unfit) if unfit else None

    def alone(self) -> Self:
        changed = super().alone()
        changed._integral = self._integral.alone()
        return changed

    def _is_unfit(self, structure: Structure, problem: FieldProblem) -> bool:
        return self.name in _unreliable(structure, problem) or bool(self._method.objection(structure, problem))

    def _integral_resolution(self, structure: Structure, problem: FieldProblem, resolution: int) -> int:
        own = self._integral.guess(structure, problem, self.solver.tolerance)
        for _ in range(self._first_guess, resolution):
            own = self._integral.finer(structure, own)
        return own if resolution >= self._first_guess else self._integral.coarser(structure, own)

    def plan(
        self, structure: Structure, problem: FieldProblem, resolution: int, derivatives: int, held: int = 1
    ) -> Backend | None:
        unfit = problem if self._is_unfit(structure, problem) else self._hardest_unfit
        if unfit is not problem:
            super().plan(structure, problem, resolution, derivatives, held)
        if unfit is None:
            return None
        own = self._integral_resolution(structure, unfit, resolution)
        return self._integral.plan(structure, unfit, own, derivatives, held)

    def respond(
        self,
        structure: Structure,
        outgoing: Outgoing,
        incidents: Complex,
        resolution: int,
        backend: Backend | None,
        derivatives: bool,
    ) -> Response:
        if not self._is_unfit(structure, outgoing.problem):
            return super().respond(structure, outgoing, incidents, resolution, backend, derivatives)
        own = self._integral_resolution(structure, outgoing.problem, resolution)
        return self._integral.respond(structure, outgoing, incidents, own, backend, derivatives)

    def error(self, structure: Structure, problem: FieldProblem, resolution: int, change: float) -> float:
        if not self._is_unfit(structure, problem):
            return super().error(structure, problem, resolution, change)
        own = self._integral_resolution(structure, problem, resolution)
        return self._integral.error(structure, problem, own, change)


def _unreliable(structure: Structure, problem: FieldProblem) -> list[str]:
    """The slab methods that may fail to converge here. A solve then turns to another, but an optimiser cannot."""
    names = []
    if contrast_of(structure, problem) > WEAK_CONTRAST:
        names += ["fourier", "curvilinear"]
    if H in problem.components and any(index and index.imag > index.real for index in problem.indices):
        names.append("modal")
    if not structure.is_smooth:
        names.append("curvilinear")
    return names


def scheme_for(solver: Solver, typical: Structure, problems: Sequence[FieldProblem]) -> Scheme:
    """The scheme of the method that the settings name, or else of the one that is likely to be fastest.

    Args:
        typical: A structure that stands for all the designs.
        problems: All the field problems of the goal. Times are compared on the hardest.
    """
    settings = solver.settings
    if settings.method in SLAB_METHODS:
        for problem in problems:
            SlabEngine(slab_method(settings.method), solver).require(typical, problem, derivatives=1)
        return SlabScheme(solver, slab_method(settings.method))
    if typical.variation is not None and settings.leaves_the_choice:
        unfit: set[str] = set()
        for components in {problem.components for problem in problems}:
            hardest = hardest_of(problem for problem in problems if problem.components == components)
            unfit.update(without_derivatives(typical, hardest), _unreliable(typical, hardest))
        fastest = next(Automatic(solver).candidates(typical, hardest_of(problems), unfit))
        if fastest.ladder is not None:
            return MixedScheme(solver, type(fastest.ladder), typical, problems)
    return IntegralScheme(solver, typical, problems)
