"""What the layered methods share: their levels, their error estimate, and their work on one rank."""

import itertools
import math
from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from hpcgrating.core import threads
from hpcgrating.core.arrays import Complex
from hpcgrating.core.communicator import SERIAL
from hpcgrating.core.linalg.factors import Backend
from hpcgrating.core.memory import describe_bytes
from hpcgrating.errors import TooLargeError
from hpcgrating.model.light.outgoing import Order, Outgoing
from hpcgrating.model.light.problem import FieldProblem
from hpcgrating.model.structure.structure import Structure
from hpcgrating.solvers.amplitudes import Amplitudes, Derivatives, deduct_transmitted
from hpcgrating.solvers.batch import Job, Work, run_alone
from hpcgrating.solvers.estimates import scaled_derivative_error
from hpcgrating.solvers.layered.cascade import Powers
from hpcgrating.solvers.layered.pile import MIRRORED
from hpcgrating.solvers.method import DERIVATIVE_SLACK, BreakdownError, Demand, Method
from hpcgrating.solvers.refinement import Refined, Step, TimeLimit
from hpcgrating.solvers.response import Response
from hpcgrating.solvers.settings import Resources, too_many_unknowns

# The model of cost, in seconds on one core: a product of two complex matrices of size n takes PRODUCT·n³, and their
# eigenvectors take so many products. Only ratios to the integral methods' model matter.
PRODUCT = 1.7e-10
HERMITIAN_PRODUCTS = 8
EIGEN_PRODUCTS = 60
# The levels before the last take about 0.4 of its time.
_ALL_LEVELS = 1.4
# A design uses no level whose model of cost gives more than this for one solve.
_LONGEST_SECONDS = 120.0

# The coarsest level that a fixed `solver.unknowns` or `solver.max_unknowns` can ask for, and that a design falls to.
_COARSEST = -12
_COARSEST_IN_DESIGNS = -4
# Refinement is given up after so many levels in a row that do not lower the estimate by this factor.
_IDLE_LEVELS = 3
_PROGRESS = 0.8
# Cheap levels do not count, unless rounding may be the cause: convergence may not have begun.
_CHEAP_SECONDS = 0.1
_ROUNDING_LIMIT = 1e-9
# Changes that fall unevenly are taken to add up to the first number of the last, if no other is known; and those that
# hardly fall, to the second.
_UNEVEN_MARGIN = 3.0
_SLOWEST_MARGIN = 4.0
# Derivatives that are still changing get at most so many levels more than the values.
_LEVELS_FOR_DERIVATIVES = 3
# A known error that so many further levels would not bring below the tolerance is taken to stay.
_LEVELS_AHEAD = 6
_MIRRORED = np.outer(MIRRORED, MIRRORED)


class LayeredMethod(Method):
    """A method that passes the structure slab by slab. Level 0 suits the tolerance, and a level may be negative.

    Its matrices are small, so one rank refines. All ranks share the columns of a Hessian.

    Attributes:
        best_gain: The largest factor by which a level is believed to be better than the one before, which takes three
            levels to tell. None stands for convergence so even that two suffice.
        expected: The level that is likely to be the last.
        usual_gain: The factor by which a level is usually better than the one before.
        coarsest_useful: The coarsest level that is of any use.
    """

    shares_a_solve = False
    level_shift = 16
    defect_margin = 2.0
    best_gain: float | None
    expected: int
    usual_gain = 2.7
    coarsest_useful = 0

    def __init__(self, resources: Resources, structure: Structure, problem: FieldProblem) -> None:
        super().__init__(resources, structure, problem)
        self.communicator = SERIAL
        self.tolerance = self.settings.tolerance
        self._costs: dict[int, Demand] = {}

    @abstractmethod
    def model_cost(self, level: int) -> Demand:
        """The unknowns, seconds and bytes of one solve. The unknowns must rise with the level."""

    @abstractmethod
    def error_floor(self, level: int) -> float:
        """The part of a level's error that is known beforehand, and that comparing two levels might miss."""

    @abstractmethod
    def coefficients(self, jobs: Sequence[Job]) -> tuple[Complex, Powers]:
        """The Rayleigh coefficients, and the share of the power that enters each lossy kind of layer.

        The coefficients have the shape (incident components, orders, outgoing components). Both results are of the
        structure as the light sees it, which from the substrate is upside down. There is one job, unless the method
        has a `stack_key`; and then all arrays of several jobs have a first axis for them.
        """

    @abstractmethod
    def responses(self, jobs: Sequence[Job]) -> Sequence[Response]:
        """The response for each job, with derivatives."""

    @classmethod
    def unsupported_derivatives(cls, structure: Structure, problem: FieldProblem) -> str | None:
        return None if structure.variation else "has derivatives only in the variables that a [variables] table names"

    def _cost(self, level: int) -> Demand:
        return self._costs.get(level) or self._costs.setdefault(level, self.model_cost(level))

    def unknowns(self, level: int) -> int:
        return self._cost(level).unknowns

    def demand(self, level: int, ranks: int = 1, derivatives: int = 0, held: int = 1) -> Demand:
        cost = self._cost(level)
        return cost._replace(memory=(held + (derivatives > 0)) * cost.memory)

    def likely_seconds(self) -> float:
        return _ALL_LEVELS * self._cost(self.expected).seconds

    def likely_levels(self) -> Sequence[int]:
        return range(self.expected + 1)

    def level_for(self, tolerance: float) -> int:
        if fixed := self.settings.unknowns:
            return next(level for level in itertools.count(_COARSEST) if self.unknowns(level + 1) > fixed)
        spared = round(math.log(tolerance / self.tolerance) / math.log(self.usual_gain))
        return max(self.expected - 1 - spared, self.coarsest_useful)

    def finer(self, level: int) -> int:
        return level + 1

    def coarser(self, level: int) -> int:
        return max(level - 1, _COARSEST_IN_DESIGNS)

    def _fits(self, level: int) -> bool:
        cost = self._cost(level)
        return cost.memory <= self.resources.memory and cost.unknowns <= (self.settings.max_unknowns or math.inf)

    def can_afford(self, level: int, time_limit: TimeLimit) -> bool:
        return self._fits(level) and self._cost(level).seconds <= time_limit()

    def opening_levels(self) -> Sequence[int]:
        needed = 1 if self.best_gain is None else 2
        last = needed
        if self.settings.unknowns:
            last = self.level_for(self.tolerance)
        elif self.settings.max_unknowns:
            last = next((level for level in range(last, _COARSEST, -1) if self._fits(level)), last)
        if not self._fits(last):
            cost = self._cost(last)
            raise TooLargeError(
                f'the problem is too large for the method "{self.name}": it needs {cost.unknowns:,} unknowns and '
                f"about {describe_bytes(cost.memory)} of memory, which the machine or solver.max_unknowns does not "
                "allow. Check the units of the period, wavelength and profile; or loosen solver.tolerance"
            )
        levels = range(last - needed, last + 1)
        if last < needed and len(set(map(self.unknowns, levels))) <= needed:
            raise TooLargeError(
                f'solver: so few unknowns leave the method "{self.name}" no error estimate; '
                f"allow {self.unknowns(needed):,}"
            )
        return levels

    def plan(self, level: int, derivatives: int = 0, held: int = 1) -> Backend | None:
        cost = self._cost(level)
        if cost.unknowns > (self.settings.max_unknowns or math.inf):
            raise too_many_unknowns(cost.unknowns)
        needed = (held + 1) * cost.memory
        if needed > self.resources.memory or cost.seconds > _LONGEST_SECONDS:
            raise TooLargeError(
                f'the method "{self.name}" needs {cost.unknowns:,} unknowns and about {describe_bytes(needed)} of '
                'memory here; loosen solver.tolerance, or write solver.method = "spectral"'
            )
        return None

    def error(self, level: int, changes: Sequence[float], least: float = 0.0) -> float:
        return max(self._still_to_come(level, changes), least) + self.error_floor(level)

    def _still_to_come(self, level: int, changes: Sequence[float]) -> float:
        """The sum of all further changes, from the last two.

        If they fall by a steady factor g, it is the last over g - 1. That is doubled, since they seldom do. And one
        small change after a large one is more often luck than convergence.
        """
        last = changes[-1]
        if self.best_gain is None:
            return self.margin(level) * last
        if len(changes) == 1:
            return max(self.margin(level), _UNEVEN_MARGIN) * last
        before = changes[-2]
        for_slowness = _SLOWEST_MARGIN if before <= last else min(2 * last / (before - last), _SLOWEST_MARGIN)
        return max(max(self.margin(level), for_slowness) * last, before / self.best_gain)

    def lasting_error(self, level: int) -> float:
        return self.error_floor(level + _LEVELS_AHEAD)

    def has_stalled(self, steps: Sequence[Step]) -> bool:
        def is_idle(step: Step) -> bool:
            is_early = step.error > _ROUNDING_LIMIT and self._cost(step.level).seconds < _CHEAP_SECONDS
            return not is_early and step.error >= _PROGRESS * step.best_before

        return sum(map(is_idle, steps[-_IDLE_LEVELS:])) == _IDLE_LEVELS

    def shared(self, work: Work[Refined[Amplitudes]]) -> Work[Refined[Amplitudes]]:
        if self.resources.communicator.size > 1:
            return self.resources.communicator.on_root(lambda: run_alone(work))
        return (yield from work)

    def solve(self, jobs: Sequence[Job]) -> list[Amplitudes]:
        unknowns = self.unknowns(jobs[0].level)
        # A breakdown shows as a result that is not finite.
        with threads.for_matrix(unknowns), np.errstate(all="ignore"):
            values, absorbed = self.coefficients(jobs)
        if not np.isfinite(values).all():
            raise BreakdownError(
                f'the method "{self.name}" breaks down on this structure; write solver.method = "auto"'
            )
        if self.problem.from_substrate and self.problem.is_coupled:
            values = values * _MIRRORED[:, None]
            absorbed = {kind: form * _MIRRORED for kind, form in absorbed.items()}
        results = []
        for at, job in enumerate(jobs):
            point = at if len(jobs) > 1 else slice(None)
            own = {kind: form[point] for kind, form in absorbed.items()}
            deduct_transmitted(own, self.structure.stack, job.outgoing, values[point])
            results.append(Amplitudes(job.outgoing, values[point], own, unknowns, "lapack", self.name))
        return results

    def respond(self, jobs: Sequence[Job]) -> Sequence[Response]:
        responses = self.responses(jobs)
        for job, response in zip(jobs, responses, strict=True):
            response.sharing = job.method.resources.communicator
        return responses

    def add_derivatives(
        self, refined: Refined[Amplitudes], requested: Sequence[Order], derivatives: int, time_limit: TimeLimit
    ) -> None:
        """Derivatives take a solve of their own, so they begin at the values' last two levels. They may need more."""
        result = refined.result
        outgoing = Outgoing(self.problem, self.structure.stack, requested)
        unit_waves = np.eye(outgoing.components, dtype=complex)
        least_margin = 1.0 if self.best_gain is None else _SLOWEST_MARGIN
        with np.errstate(all="ignore"):
            for level in range(refined.level - 1, refined.level + _LEVELS_FOR_DERIVATIVES + 1):
                result.rough_derivatives = result.derivatives
                (response,) = self.respond([Job(self, level, outgoing, derivatives, incidents=unit_waves)])
                result.derivatives = Derivatives(response, derivatives)
                if level < refined.level:
                    continue
                result.derivative_margin = max(self.margin(level), least_margin)
                is_met = scaled_derivative_error(result) <= DERIVATIVE_SLACK * self.tolerance
                is_last = is_met or self.settings.unknowns or not self.can_afford(level + 1, time_limit)
                if self.resources.communicator.broadcast(is_last):
                    break
            result.complete_derivatives()
