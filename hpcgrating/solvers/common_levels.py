"""Many field problems on one structure, solved at a common level. An optimiser needs that, to see a smooth function."""

from collections.abc import Iterable, Sequence

from hpcgrating.core.arrays import Complex
from hpcgrating.core.communicator import Communicator
from hpcgrating.core.lazy import cached_property
from hpcgrating.core.linalg.factors import Backend
from hpcgrating.errors import TooLargeError
from hpcgrating.model.light.outgoing import Outgoing
from hpcgrating.model.light.problem import FieldProblem
from hpcgrating.model.structure.structure import Structure
from hpcgrating.solvers.batch import Job
from hpcgrating.solvers.choice import GENERAL, candidates, fixed_method
from hpcgrating.solvers.estimates import rounding_error
from hpcgrating.solvers.method import Method
from hpcgrating.solvers.refinement import Levels
from hpcgrating.solvers.settings import Resources


def hardest_of(problems: Iterable[FieldProblem]) -> FieldProblem:
    """The problem with the shortest waves, among those with the most components."""

    def hardness(problem: FieldProblem) -> tuple[int, float]:
        return len(problem.components), max(m.k.real for m in problem.optics.media if m is not None and m.transparent)

    return max(problems, key=hardness)


def _is_fit(kind: type[Method], structure: Structure, problem: FieldProblem) -> bool:
    return kind.is_reliable(structure, problem) and not kind.unsupported_reason(structure, problem)


def method_for_designs(resources: Resources, typical: Structure, problems: Sequence[FieldProblem]) -> type[Method]:
    """The method that the settings name; or else the fastest that is sure to differentiate the hardest problems.

    `typical` stands for all the designs. Raises `InputError` for what the method does not support.
    """
    kind = fixed_method(resources.settings)
    for problem in problems:
        (kind or GENERAL).require(resources.settings, typical, problem, derivatives=1)
    if kind is not None:
        return kind
    polarizations = {problem.components for problem in problems}
    hardest = [hardest_of(each for each in problems if each.components == components) for components in polarizations]

    def accepts(kind: type[Method]) -> bool:
        return all(_is_fit(kind, typical, each) and not kind.unsupported_derivatives(typical, each) for each in hardest)

    return type(next(candidates(resources, typical, hardest_of(hardest), accepts)).method)


class CommonLevels(Levels):
    """Field problems on one structure, at the levels that one method has for the hardest. Its calls are collective.

    A material can be of weak contrast at one wavelength and a metal at another. So unless the settings name the method,
    the general one takes each problem for which it is unfit, with a step from its own guess for each level.

    Args:
        kind: The method.
        problems: All of them, with the hardest first.
        held: How many responses are in memory at once.
        leading: The problem whose levels these are.
        communicator: The ranks that refine together, though each may solve alone with its `resources`.
    """

    def __init__(
        self,
        resources: Resources,
        kind: type[Method],
        structure: Structure,
        problems: Sequence[FieldProblem],
        held: int,
        leading: FieldProblem,
        communicator: Communicator,
    ) -> None:
        self.resources = resources
        self.settings = resources.settings
        self.communicator = communicator
        self.kind = kind
        self.structure = structure
        self.problems = problems
        self.held = held
        self._leading = leading
        self._methods: dict[FieldProblem, Method] = {}

    def on(self, structure: Structure) -> "CommonLevels":
        """The same problems on another structure."""
        return CommonLevels(
            self.resources, self.kind, structure, self.problems, self.held, self._leading, self.communicator
        )

    def _kind_for(self, problem: FieldProblem) -> type[Method]:
        if self.kind is GENERAL or not self.settings.leaves_the_choice or _is_fit(self.kind, self.structure, problem):
            return self.kind
        return GENERAL

    def _made(self, kind: type[Method], problem: FieldProblem) -> Method:
        if kind is not GENERAL:
            kind.require(self.settings, self.structure, problem)
        return kind(self.resources, self.structure, problem)

    @cached_property
    def leader(self) -> Method:
        """The method whose levels these are."""
        return self._made(self.kind, self._leading)

    def method_at(self, problem: FieldProblem, level: int) -> tuple[Method, int]:
        """The method that solves one of the problems, and its own level for the common one."""
        kind = self._kind_for(problem)
        if kind is self.kind and problem is self._leading:
            return self.leader, level
        method = self._methods.get(problem) or self._methods.setdefault(problem, self._made(kind, problem))
        if kind is self.kind:
            return method, level
        steps = level - self.leader.level_for(self.settings.tolerance)
        own = method.level_for(self.settings.tolerance)
        for _ in range(steps):
            own = method.finer(own)
        return method, own if steps >= 0 else method.coarser(own)

    def plan(self, level: int, derivatives: int) -> Backend | None:
        """The linear solver to hand to `job`. Raises `TooLargeError` if the level does not fit."""
        hardest = {self.kind: self.problems[0]}
        if self.kind is not GENERAL:
            kinds = {problem: self._kind_for(problem) for problem in self.problems}
            hardest = {kind: hardest_of(each for each in kinds if kinds[each] is kind) for kind in set(kinds.values())}
        backend = None
        for kind in sorted(hardest, key=lambda kind: kind.name):
            method, own = self.method_at(hardest[kind], level)
            backend = method.plan(own, derivatives, self.held) or backend
        return backend

    def job(
        self, level: int, outgoing: Outgoing, incidents: Complex, backend: Backend | None, derivatives: bool
    ) -> Job:
        """The job that gives the response of the `outgoing` orders. `backend` is what `plan` gave."""
        method, own = self.method_at(outgoing.problem, level)
        return Job(method, own, outgoing, derivatives, (), incidents, backend)

    def _fits(self, level: int, derivatives: int) -> bool:
        try:
            self.plan(level, derivatives)
        except TooLargeError:
            return False
        return True

    def affordable_level(self, tolerance: float) -> int:
        """The level for a tolerance, or the finest below it whose values fit."""
        level = self.leader.level_for(tolerance)
        while not self._fits(level, derivatives=0) and self.coarser(level) != level:
            level = self.coarser(level)
        return level

    @cached_property
    def rounding(self) -> float:
        return max(rounding_error(self.structure, problem) for problem in self.problems)

    def opening_levels(self) -> Sequence[int]:
        level = self.communicator.broadcast(self.leader.level_for(self.settings.tolerance))
        finer = self.finer(level)
        if self.settings.unknowns is None:
            return level, finer
        return finer if self._fits(finer, derivatives=2) else self.coarser(level), level

    def finer(self, level: int) -> int:
        return self.leader.finer(level)

    def coarser(self, level: int) -> int:
        return self.leader.coarser(level)

    def error(self, level: int, changes: Sequence[float], least: float = 0.0) -> float:
        """The largest error of any problem, and at least the last change. An optimiser knows no earlier ones."""
        methods = (self.method_at(problem, level) for problem in self.problems)
        return max(changes[-1], *(method.error(own, changes[-1:], least) for method, own in methods))

    def lasting_error(self, level: int) -> float:
        methods = (self.method_at(problem, level) for problem in self.problems)
        return max(method.lasting_error(own) for method, own in methods)
