"""What every numerical method provides. Solves, sweeps, studies and designs know the methods through this alone."""

import math
from abc import abstractmethod
from collections.abc import Hashable, Sequence
from typing import ClassVar, NamedTuple

from hpcgrating.core.lazy import cached_property
from hpcgrating.core.linalg.choice import Sharing
from hpcgrating.core.linalg.factors import Backend
from hpcgrating.core.registry import register
from hpcgrating.errors import GratingError, InputError
from hpcgrating.model.light.outgoing import Order, Outgoing
from hpcgrating.model.light.problem import FieldProblem
from hpcgrating.model.structure.structure import Structure
from hpcgrating.solvers.amplitudes import Amplitudes
from hpcgrating.solvers.batch import Job, Work
from hpcgrating.solvers.estimates import change_and_defect, distance, rounding_error, scaled_derivative_error
from hpcgrating.solvers.refinement import (
    MARGIN_AGAINST_FINER,
    Comparison,
    Levels,
    Refined,
    TimeLimit,
    no_time_limit,
    refine,
)
from hpcgrating.solvers.response import Response
from hpcgrating.solvers.settings import Resources, SolverSettings

# Every method that has a name, by that name.
METHODS: dict[str, type["Method"]] = {}
# Derivatives may miss the tolerance by this factor.
DERIVATIVE_SLACK = 100


class BreakdownError(GratingError):
    """A method has no finite result for a structure that it supports. Another method may have one."""


class Demand(NamedTuple):
    """What one level needs, by a method's model of cost.

    Attributes:
        unknowns: The size of the discretisation.
        seconds: The time on the machine where the models were fitted, without `table_seconds`.
        memory: The bytes on each rank.
        sharing: How the ranks share the matrix.
        table_seconds: The time for the Green function's tables, which a design mostly keeps.
    """

    unknowns: int
    seconds: float
    memory: float
    sharing: Sharing = Sharing("lapack", 1)
    table_seconds: float = 0.0


class Method(Levels):
    """One way to solve a field problem on a structure, at numbered levels. Making one does no numerical work.

    A subclass that sets `name` can be asked for as `solver.method`. All calls are collective over the resources' ranks.
    Wherever `derivatives` is a number, it is 0 for values alone, 1 for gradients and 2 for Hessians too.

    Attributes:
        name: As `solver.method` has it.
        priority: "auto" weighs the methods in this order, and takes a quick one at once. It takes none that has None.
        shares_a_solve: Whether the ranks work on one solve together, as PETSc needs.
        level_shift: Added to a level in a run file, where levels are above 0.
        defect_margin: The error is at least this times the defect of the energy balance.
    """

    name: ClassVar[str]
    priority: ClassVar[float | None] = None
    shares_a_solve: ClassVar[bool] = True
    level_shift: ClassVar[int] = 0
    defect_margin: ClassVar[float] = 0.0

    def __init_subclass__(cls) -> None:
        register(METHODS, cls)

    def __init__(self, resources: Resources, structure: Structure, problem: FieldProblem) -> None:
        self.resources = resources
        self.settings = resources.settings
        self.communicator = resources.communicator
        self.structure = structure
        self.problem = problem

    # What it supports.

    @classmethod
    def unsupported_reason(cls, structure: Structure, problem: FieldProblem) -> str | None:
        """Why it cannot solve a problem, as words that follow its name; None if it can."""
        return None

    @classmethod
    def unsupported_derivatives(cls, structure: Structure, problem: FieldProblem) -> str | None:
        """The same for the derivatives of a problem that it can solve."""
        return None

    @classmethod
    def is_reliable(cls, structure: Structure, problem: FieldProblem) -> bool:
        """Whether it is sure to converge here. A solve can turn to another method, but an optimiser cannot."""
        return True

    @classmethod
    def require(
        cls, settings: SolverSettings, structure: Structure, problem: FieldProblem, derivatives: int = 0
    ) -> None:
        """Raise `InputError`, without any work, for what it does not support."""
        if problem.tensors:
            raise InputError("no method takes anisotropic materials")
        reason = cls.unsupported_reason(structure, problem)
        if derivatives and not reason:
            structure.require_variables()
            reason = cls.unsupported_derivatives(structure, problem)
        if settings.backend == "petsc" and not cls.shares_a_solve:
            reason = "solves on one rank, not through PETSc"
        if reason:
            raise InputError(f'solver.method: "{cls.name}" {reason}; use "auto"')

    # Its levels, and what they cost.

    @abstractmethod
    def level_for(self, tolerance: float) -> int:
        """The level that the next is likely to confirm to a tolerance, or that has the fixed number of unknowns."""

    def next_in_search(self, wanted: float, held: int) -> int:
        """The level for an optimiser that needs at least `wanted`. It keeps the one `held` unless that wastes much."""
        level = math.ceil(wanted)
        return held if held - 1 <= level <= held else level

    @abstractmethod
    def unknowns(self, level: int) -> int:
        """The size of the discretisation at a level."""

    @abstractmethod
    def likely_seconds(self) -> float:
        """The modelled time of a whole solve on one core. It is quick to find, since "auto" compares these."""

    def likely_levels(self) -> Sequence[int]:
        """The levels that a solve is likely to go through."""
        return self.opening_levels()

    @abstractmethod
    def demand(self, level: int, ranks: int = 1, derivatives: int = 0, held: int = 1) -> Demand:
        """What a level would need on so many ranks, while `held` responses are in memory."""

    @abstractmethod
    def plan(self, level: int, derivatives: int = 0, held: int = 1) -> Backend | None:
        """The linear solver for the job of a response, or None if it takes none.

        Raises:
            TooLargeError: If `held` responses at this level exceed `max_unknowns`, the memory or the method's range.
        """

    # Its errors.

    @cached_property
    def rounding(self) -> float:
        return rounding_error(self.structure, self.problem)

    def margin(self, level: int) -> float:
        """The factor that turns a level's change from the one before into a bound on its error."""
        return 1.0

    # Its results.

    def stack_key(self, level: int) -> Hashable | None:
        """A value that is equal for problems whose matrices at a level can be stacked; None if it takes them singly."""
        return None

    def stack_bytes(self, level: int) -> float:
        """The memory that this problem adds to a stack; 0 if it has no `stack_key`."""
        return 0.0

    @abstractmethod
    def solve(self, jobs: Sequence[Job]) -> Sequence[Amplitudes]:
        """The amplitudes for each job, without an estimate. The first job is its own, and any others have its key.

        They have the derivatives of the requested orders, unless the method leaves those to `add_derivatives`.
        """

    @abstractmethod
    def respond(self, jobs: Sequence[Job]) -> Sequence[Response]:
        """The response for each of such jobs, which can be differentiated if the job asks for derivatives."""

    def add_derivatives(
        self, refined: Refined[Amplitudes], requested: Sequence[Order], derivatives: int, time_limit: TimeLimit
    ) -> None:
        """Complete the derivatives of the refined result."""
        refined.result.complete_derivatives()

    def shared(self, work: Work[Refined[Amplitudes]]) -> Work[Refined[Amplitudes]]:
        """The refinement, as it runs on the ranks of `communicator` and gives all ranks its result."""
        return work

    # The same for all methods.

    def converge(
        self, requested: Sequence[Order] = (), derivatives: int = 0, time_limit: TimeLimit = no_time_limit
    ) -> Work[Refined[Amplitudes]]:
        """The amplitudes of all propagating orders as near to the tolerance as it gets, with their error estimate.

        Args:
            requested: The orders to differentiate in the design variables.
        """
        refined = yield from self.shared(self._refined(requested, derivatives, time_limit))
        if derivatives:
            self.add_derivatives(refined, requested, derivatives, time_limit)
        return refined

    def _refined(
        self, requested: Sequence[Order], derivatives: int, time_limit: TimeLimit
    ) -> Work[Refined[Amplitudes]]:
        stack = self.structure.stack
        outgoing = Outgoing(self.problem, stack)

        def solve(level: int) -> "Work[Amplitudes]":
            (result,) = yield [Job(self, level, outgoing, derivatives, requested)]
            return result

        best = yield from refine(self, solve, self._compare, time_limit)
        best.result.error = float(best.error)
        if self.problem.raises_kappa:
            changed = Outgoing(self.problem.with_kappa_raised_further(), stack, outgoing.orders)
            (other,) = yield [Job(self, best.level, changed)]
            best.result.error += self.communicator.broadcast(distance(best.result, other, 2.0))
        return best

    def _compare(self, later: Refined[Amplitudes], earlier: Refined[Amplitudes]) -> Comparison:
        result = later.result
        change, defect = change_and_defect(result, earlier.result)
        spread = defect / result.shares
        if result.derivatives is not None and result.rough_derivatives is None:
            result.rough_derivatives = earlier.result.derivatives
            result.derivative_margin = MARGIN_AGAINST_FINER if later.level < earlier.level else self.margin(later.level)
        further = scaled_derivative_error(result) / DERIVATIVE_SLACK
        return Comparison(max(change, spread), max(spread, self.defect_margin * defect), further)
