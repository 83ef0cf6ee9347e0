"""The refinement loop: solve at ever finer levels, until the error estimate meets the tolerance or cannot fall."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple, TypeVar

from hpcgrating.core.communicator import Communicator
from hpcgrating.errors import TooLargeError
from hpcgrating.solvers.batch import Work
from hpcgrating.solvers.settings import SolverSettings

Result = TypeVar("Result")
# Gives the most seconds that a further level may take, by the model of cost. It is asked only if one is wanted.
TimeLimit = Callable[[], float]

# A result that is compared with a finer one is at most this times their distance from the truth.
MARGIN_AGAINST_FINER = 3.0
# An error that stops falling is put down to rounding below this size, or below this multiple of the usual rounding.
_STAGNATION_ERROR = 1e-9
_STAGNATION_ROUNDINGS = 100


def no_time_limit() -> float:
    """The `TimeLimit` of a method that is waited for."""
    return math.inf


def stagnates(before: float, now: float, rounding: float) -> bool:
    """Whether an error has stopped falling at a size that rounding explains, given the usual size of rounding."""
    return before / 2 < now < max(_STAGNATION_ERROR, _STAGNATION_ROUNDINGS * rounding)


class Step(NamedTuple):
    """A level that has an estimate: its `error`, and the least error of those before it, which may be infinite."""

    level: int
    error: float
    best_before: float


class Levels(ABC):
    """Ever finer discretisations of one problem or of several. A level is an integer that rises with the accuracy.

    Attributes:
        settings: The tolerance, and any fixed or largest size.
        communicator: The ranks that refine together.
    """

    settings: SolverSettings
    communicator: Communicator

    @property
    @abstractmethod
    def rounding(self) -> float:
        """The error that rounding alone leaves in an efficiency."""

    @abstractmethod
    def opening_levels(self) -> Sequence[int]:
        """The levels that are solved in any case. The last is the first with an estimate, and has any fixed size.

        Raises:
            TooLargeError: If they do not fit.
        """

    @abstractmethod
    def finer(self, level: int) -> int:
        """The next level up."""

    @abstractmethod
    def coarser(self, level: int) -> int:
        """The next level down. At the coarsest it may be the same one again."""

    @abstractmethod
    def error(self, level: int, changes: Sequence[float], least: float = 0.0) -> float:
        """A level's error but for rounding, from the `changes` between the levels up to it.

        `least` is an error that its result shows in itself, as by its energy balance.
        """

    @abstractmethod
    def lasting_error(self, level: int) -> float:
        """The error that is known to remain, however far this level is refined in practice."""

    def can_afford(self, level: int, time_limit: TimeLimit) -> bool:
        """Whether a level is worth beginning. Solving it may still raise `TooLargeError`."""
        return True

    def has_stalled(self, steps: Sequence[Step]) -> bool:
        """Whether the errors so far show that further levels would not help."""
        return stagnates(steps[-1].best_before, steps[-1].error, self.rounding)


class Comparison(NamedTuple):
    """A result against another, in efficiency.

    Attributes:
        change: How far apart they are.
        least: An error that the first shows in itself.
        further: What must meet the tolerance too, though it is no part of the estimate, such as a gradient's error.
    """

    change: float
    least: float = 0.0
    further: float = 0.0


class Refined(NamedTuple, Generic[Result]):
    """A result with its level and its error estimate. `miss` is what is held against the tolerance."""

    result: Result
    level: int
    error: float = math.inf
    miss: float = math.inf


def refine(
    levels: Levels,
    solve: Callable[[int], Work[Result]],
    compare: Callable[[Refined[Result], Refined[Result]], Comparison],
    time_limit: TimeLimit = no_time_limit,
    discard: Callable[[Result], None] = lambda result: None,
) -> Work[Refined[Result]]:
    """The best result on the way to the tolerance; with a fixed number of unknowns, the result at that size.

    Args:
        levels: Their communicator's ranks all make this call.
        solve: Gives the result at a level.
        compare: Holds a result against an earlier one.
        time_limit: Applies once there is an estimate.
        discard: Frees each result that is no longer needed.
    """
    agreed = levels.communicator.broadcast
    opening = levels.opening_levels()
    best = previous = Refined((yield from solve(opening[0])), opening[0])
    changes: list[float] = []
    steps: list[Step] = []
    for count in itertools.count(1):
        level = opening[count] if count < len(opening) else levels.finer(previous.level)
        try:
            current = Refined((yield from solve(level)), level)
        except TooLargeError:
            if steps:
                break
            # Nothing finer fits, so the first result gets its estimate from a coarser one.
            current, level, coarser = previous, previous.level, levels.coarser(previous.level)
            if levels.settings.unknowns or coarser >= level:
                raise
            previous = Refined((yield from solve(coarser)), coarser)
        found = agreed(compare(current, previous))
        changes.append(found.change * (MARGIN_AGAINST_FINER if level < previous.level else 1))
        dropped = {id(each.result): each.result for each in (best, previous)}
        if count + 1 >= len(opening):
            error = agreed(levels.error(level, changes, found.least) + levels.rounding)
            current = Refined(current.result, level, error, max(error, found.further))
            steps.append(Step(level, current.miss, best.miss))
            if current.miss > 2 * best.miss:
                # A later level that strays shows that an earlier one agreed by chance.
                strayed = found.change if best.level == previous.level else agreed(compare(current, best).change)
                best = best._replace(error=max(best.error, strayed), miss=max(best.miss, strayed))
        if not steps or current.miss <= 2 * best.miss:
            best = current
        previous = current
        for result in dropped.values():
            if result is not best.result:
                discard(result)
        del dropped, result
        if steps and _is_finished(levels, steps, time_limit):
            break
    if previous.result is not best.result:
        discard(previous.result)
    return best


def _is_finished(levels: Levels, steps: Sequence[Step], time_limit: TimeLimit) -> bool:
    level, error, _ = steps[-1]
    tolerance = levels.settings.tolerance
    if error <= tolerance or levels.settings.unknowns:
        return True
    lasting = levels.rounding + levels.lasting_error(level)
    is_hopeless = lasting > tolerance and error <= 2 * lasting
    return is_hopeless or levels.has_stalled(steps) or not levels.can_afford(levels.finer(level), time_limit)
