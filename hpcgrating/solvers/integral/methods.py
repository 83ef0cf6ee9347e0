"""The methods that solve the boundary integral equations. They differ only in their meshes."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hpcgrating.core.arrays import Complex
from hpcgrating.core.linalg.choice import choose_backend, sharing_of
from hpcgrating.core.linalg.compressed import COMPRESSED_FROM_UNKNOWNS, MOST_EXTRA_MEMORY
from hpcgrating.core.linalg.factors import Backend
from hpcgrating.core.memory import describe_bytes
from hpcgrating.errors import GratingError, TooLargeError
from hpcgrating.model.light.outgoing import Outgoing
from hpcgrating.model.light.problem import E, FieldProblem
from hpcgrating.model.structure.kinematics import kinematics_of
from hpcgrating.model.structure.structure import Structure
from hpcgrating.solvers.amplitudes import Amplitudes, Derivatives
from hpcgrating.solvers.batch import Job
from hpcgrating.solvers.integral import cost
from hpcgrating.solvers.integral.absorption import absorption
from hpcgrating.solvers.integral.adjoint import IntegralResponse
from hpcgrating.solvers.integral.corner_derivatives import CornerResponse
from hpcgrating.solvers.integral.cusps import refuse_plasmonic_cusp
from hpcgrating.solvers.integral.derivatives import SmoothResponse
from hpcgrating.solvers.integral.layer_store import LayerStore
from hpcgrating.solvers.integral.layout import Layout, layout_of
from hpcgrating.solvers.integral.meshes.galerkin import Galerkin
from hpcgrating.solvers.integral.meshes.mesh import Discretisation
from hpcgrating.solvers.integral.meshes.panels import Panels
from hpcgrating.solvers.integral.meshes.spectral import Spectral
from hpcgrating.solvers.integral.meshes.uniform import fast_size
from hpcgrating.solvers.integral.readout import read_amplitudes
from hpcgrating.solvers.integral.system import System, solve_system
from hpcgrating.solvers.method import Demand, Method
from hpcgrating.solvers.refinement import Step
from hpcgrating.solvers.settings import Resources, SolverSettings, too_many_unknowns

# A fixed size is checked against a finer level up to so many unknowns, and against a coarser one above that.
_CHEAP_UNKNOWNS = 1000
# At a looser tolerance than this, an error estimate would mean nothing.
_LOOSEST_TOLERANCE = 1e-3
# The spectral meshes first aim so much below the tolerance: starting a little too fine is cheaper than a third solve.
_SPECTRAL_HEADROOM = 100
# Up to so many unknowns a solve is bound by Python, so fewer save an optimiser less than a later change of level costs.
_FEWEST_IN_SEARCH = 64
# An optimiser leaves a smooth structure's mesh for a coarser one only if that has fewer than this share of its nodes.
_WORTHWHILE_SHARE = 0.7
_SPECTRAL = Spectral()
_GALERKIN = Galerkin()
_PANELS = Panels()
# Each component of the incident wave in turn, for one and for two of them.
_UNIT_WAVES = {count: np.eye(count, dtype=complex) for count in (1, 2)}


class IntegralMethod(Method):
    """A method with unknowns on the interfaces. Its levels are the resolutions of a family of meshes.

    Attributes:
        family: The `Discretisation`. On a smooth structure a level is the number of nodes on each interface.
    """

    def __init__(self, resources: Resources, structure: Structure, problem: FieldProblem) -> None:
        super().__init__(resources, structure, problem)
        self.family = self.choose_family()

    @abstractmethod
    def choose_family(self) -> Discretisation:
        """The meshes for this structure."""

    @classmethod
    def require(
        cls, settings: SolverSettings, structure: Structure, problem: FieldProblem, derivatives: int = 0
    ) -> None:
        super().require(settings, structure, problem, derivatives)
        refuse_plasmonic_cusp(structure, problem)

    def level_for(self, tolerance: float) -> int:
        optics = self.problem.optics
        if self.settings.unknowns is None:
            return self.family.guess(self.structure, optics, tolerance)
        per_node = self.layout(self.family.guess(self.structure, optics, _LOOSEST_TOLERANCE)).per_node
        return self.family.with_unknowns(self.structure, optics, per_node, self.settings.unknowns)

    def opening_levels(self) -> Sequence[int]:
        limit = self.settings.max_unknowns
        aim = self.settings.tolerance / (_SPECTRAL_HEADROOM if self.family is _SPECTRAL else 1)
        level = self.level_for(aim)
        # The aim is loosened until the first level keeps within the limit.
        while limit and aim < _LOOSEST_TOLERANCE and self.layout(level).size - self.layout(level).border_size > limit:
            aim *= 10
            level = self.level_for(aim)
        level = self.communicator.broadcast(level)
        if self.settings.unknowns is None:
            return level, self.finer(level)
        is_large = self.unknowns(level) > min(_CHEAP_UNKNOWNS, (limit or math.inf) / 2)
        return self.coarser(level) if is_large else self.finer(level), level

    def finer(self, level: int) -> int:
        return self.family.finer(self.structure, level)

    def coarser(self, level: int) -> int:
        return self.family.coarser(self.structure, level)

    def next_in_search(self, wanted: float, held: int) -> int:
        if not self.structure.is_smooth or self.settings.unknowns:
            return super().next_in_search(wanted, held)
        level = fast_size(wanted)
        is_plainest = self.family is _SPECTRAL and self.problem.conductors and not self.settings.max_unknowns
        if level < _FEWEST_IN_SEARCH and is_plainest and self.layout(_FEWEST_IN_SEARCH).per_node == [1]:
            level = _FEWEST_IN_SEARCH
        return held if _WORTHWHILE_SHARE * held <= level <= held else level

    def layout(self, level: int) -> Layout:
        """The numbering of the unknowns at a level, without meshes. Its only borders are the grazing orders."""
        structure = self.structure
        problem = self.problem
        nodes = self.family.nodes(structure, problem.optics, level)
        borders: tuple[tuple[int, int], ...] = ()
        if problem.has_anomalies:
            media = problem.optics.met_in(structure)
            borders = tuple((region, medium.grazing.size * len(problem.components)) for region, medium in media.items())
        return layout_of(structure.stack, structure.interfaces, problem.conductors, problem.components, nodes, borders)

    def unknowns(self, level: int) -> int:
        return self.layout(level).size

    def likely_seconds(self) -> float:
        nodes = self.family.likely_nodes(self.structure, self.problem.optics, self.settings.tolerance)
        return cost.solve_seconds(self.structure, self.problem, nodes)

    def _hessian_variables(self, derivatives: int) -> int:
        """The variables of an exact Hessian; 0 if there is none."""
        return kinematics_of(self.structure).variables if derivatives == 2 and self.structure.is_smooth else 0

    def _compresses(self, layout: Layout) -> bool:
        """Whether one rank takes `compressed_factors`: for one large, smooth interface, unless a backend is named."""
        return (
            layout.size >= COMPRESSED_FROM_UNKNOWNS
            and self.settings.backend == "auto"
            and len(self.structure.interfaces) == 1
            and self.family is _SPECTRAL
        )

    def demand(self, level: int, ranks: int = 1, derivatives: int = 0, held: int = 1) -> Demand:
        layout = self.layout(level)
        variables = self._hessian_variables(derivatives)
        work = self.family.assembly_work
        sharing = sharing_of(self.settings.backend, ranks, max(map(len, layout.groups)), work, variables)
        memory = cost.rank_bytes(layout, sharing.ranks, sharing.copies, derivatives, variables, held)
        memory += self.family.table_bytes(self.structure, self.problem.optics, level)
        entry = cost.entry_seconds(self.structure.is_smooth, work)
        seconds = cost.level_seconds(layout, sharing, entry, variables, self._compresses(layout))
        return Demand(layout.size, seconds, memory, sharing, cost.TABLE_ROW_SECONDS * layout.size)

    def plan(self, level: int, derivatives: int = 0, held: int = 1) -> Backend:
        settings = self.settings
        if level > self.family.last_resolution + 1 and settings.unknowns is None:
            raise TooLargeError("the corners cannot be resolved any further; loosen solver.tolerance")
        layout = self.layout(level)
        unknowns = layout.size
        variables = self._hessian_variables(derivatives)
        largest_group = max(map(len, layout.groups))
        backend = choose_backend(
            settings.backend, self.communicator, largest_group, self.family.assembly_work, variables
        )
        if settings.max_unknowns and unknowns - layout.border_size > settings.max_unknowns:
            raise too_many_unknowns(unknowns)
        memory = self.resources.memory
        needed = cost.rank_bytes(layout, backend.communicator.workers, backend.copies, derivatives, variables, held)
        needed += self.family.table_bytes(self.structure, self.problem.optics, level)
        if needed > memory:
            raise TooLargeError(
                f"the problem is too large: {unknowns:,} unknowns need about {describe_bytes(needed)} of memory "
                f"on each rank, and {describe_bytes(memory)} is there. Check the units of the period, "
                "wavelength and profile; or loosen solver.tolerance, lower solver.unknowns, "
                "or use more nodes with the petsc backend"
            )
        if backend.name == "lapack" and backend.communicator.size == 1 and self._compresses(layout):
            factor_bytes = held * MOST_EXTRA_MEMORY * cost.ENTRY_BYTES * unknowns**2
            return replace(backend, may_compress=needed + factor_bytes <= memory)
        return backend

    def margin(self, level: int, change: float = math.inf) -> float:
        return 1.0 if self.settings.unknowns else self.family.margin(self.structure, self.problem.optics, level, change)

    def error(self, level: int, changes: Sequence[float], least: float = 0.0) -> float:
        shared = self.family.error_floor(self.structure, self.problem.optics, level)
        return max(self.margin(level, changes[-1]) * changes[-1], least, shared)

    def lasting_error(self, level: int) -> float:
        return self.family.error_floor(self.structure, self.problem.optics, self.family.last_resolution)

    def has_stalled(self, steps: Sequence[Step]) -> bool:
        return steps[-1].level >= self.family.last_resolution or super().has_stalled(steps)

    def system(
        self, level: int, problem: FieldProblem, incidents: Complex, backend: Backend, derivatives: bool = False
    ) -> System:
        """The system at a level, assembled, factorised and solved.

        Args:
            problem: This method's, or the same with its κ raised further.
            incidents: The components of each incident wave; shape (waves, components).
            backend: What `plan` gave.
        """
        structure = self.structure
        meshes = self.family.meshes(structure, problem.optics, level)
        store = None
        if self.family is _SPECTRAL and not (problem.conductors or problem.is_coupled):
            store = self.resources.kept.get(LayerStore) or self.resources.kept.setdefault(LayerStore, LayerStore())
            store.turn_to(structure, problem)
        return solve_system(structure, meshes, problem, backend, incidents, derivatives and structure.is_smooth, store)

    def _response(self, level: int, system: System, outgoing: Outgoing) -> IntegralResponse:
        kind = SmoothResponse if self.structure.is_smooth else CornerResponse
        return kind(system, outgoing, self.family, level)

    def solve(self, jobs: Sequence[Job]) -> list[Amplitudes]:
        ((_, level, outgoing, derivatives, requested, _, _),) = jobs
        components = outgoing.components
        backend = self.plan(level, derivatives)
        system = self.system(level, outgoing.problem, _UNIT_WAVES[components], backend, derivatives > 0)
        values = read_amplitudes(outgoing, system).reshape(components, -1, components)
        if not self.communicator.broadcast(bool(np.isfinite(values).all())):
            raise GratingError("the solution is not finite; the profile or the light is outside the solver's range")
        absorbed = absorption(system, outgoing, values)
        result = Amplitudes(outgoing, values, absorbed, system.equations.layout.size, system.backend.name, self.name)
        if derivatives:
            response = self._response(level, system, Outgoing(self.problem, self.structure.stack, requested))
            result.derivatives = Derivatives(response, derivatives)
            response.close()
        system.factors.close()
        return [result]

    def respond(self, jobs: Sequence[Job]) -> list[IntegralResponse]:
        ((_, level, outgoing, derivatives, _, incidents, backend),) = jobs
        assert incidents is not None
        if not self.structure.is_smooth:
            refuse_plasmonic_cusp(self.structure, self.problem)
        backend = backend or self.plan(level, derivatives)
        system = self.system(level, outgoing.problem, incidents, backend, derivatives > 0)
        return [self._response(level, system, outgoing)]


class SpectralMethod(IntegralMethod):
    """Nyström's method: on uniform nodes for a smooth structure, and else on graded panels. It covers everything."""

    name = "spectral"
    priority = 2

    def choose_family(self) -> Discretisation:
        return _SPECTRAL if self.structure.is_smooth else _PANELS


class GalerkinMethod(IntegralMethod):
    """The paper's method, with hat functions."""

    name = "galerkin"

    @classmethod
    def unsupported_reason(cls, structure: Structure, problem: FieldProblem) -> str | None:
        if structure.is_smooth and structure.stack.is_bare and problem.conductors and problem.components == (E,):
            return None
        return "covers bare, smooth profiles of a perfect conductor in TE only"

    def choose_family(self) -> Discretisation:
        return _GALERKIN
