"""One local optimisation of a grating: a minimiser, with the level changed between its steps.

Far from an optimum a rough solution will do, so the working tolerance follows the progress of the last step. A run
ends only at the full tolerance, and only once a finer level has confirmed its efficiencies. On whole
ranges of wavelengths or angles it also goes on, with more samples, until they agree with a check of the whole band.
"""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from time import perf_counter
from typing import NamedTuple, cast

import numpy as np

from hpcgrating.core.arrays import Complex, Real
from hpcgrating.design.band import Band, CheckInterrupted
from hpcgrating.design.evaluator import Evaluator
from hpcgrating.design.group_evaluator import GroupEvaluator
from hpcgrating.design.merits import standard_errors
from hpcgrating.design.minimisers.descent import Iteration
from hpcgrating.design.minimisers.model import RUNNING, STALLED, ScaledConstraints, Settings, State
from hpcgrating.design.minimisers.quadratic import norm
from hpcgrating.design.scaled_point import ScaledPoint
from hpcgrating.errors import InputError, TooLargeError
from hpcgrating.solvers.refinement import stagnates

# The design stands, but no level that fits, or the fixed one, confirms it to the tolerance.
UNRESOLVED = "unresolved"
# The run was given up, as too slow to reach its cutoff value or to end. Its design is still confirmed.
ABANDONED = "abandoned"
# A row for each iterate, as run files keep it. Seconds and solves are those spent up to the iterate's evaluation.
HISTORY = np.dtype(
    [
        ("objective", "<f8"),
        ("efficiency", "<f8"),
        ("gradient_norm", "<f8"),
        ("step", "<f8"),
        ("negative_share", "<f4"),
        ("seconds", "<f4"),
        ("solves", "<i4"),
        ("unknowns", "<i4"),
    ]
)
# The working tolerance is this share of the last step's gain, but never looser than that of the first step.
_SHARE_OF_GAIN = 1e-3
_LOOSEST_TOLERANCE = 1e-4
# An optimiser feeds on discretisation error, so a long run has its level checked every so many steps. It is
# refined if the error is so many working tolerances, and more than rounding explains.
_AUDIT_EVERY = 12
_AUDIT_SLACK = 10
_ABOVE_ROUNDING = 1e-9
# Keeps a guess times its boost from being rounded up past the level that was meant.
_JUST_UNDER_ONE = 1 - 1e-9
# A stalled run is refined if a finer level changes its gradient by this share of what is left of it.
_GRADIENT_ERROR_SHARE = 0.25
# With fixed unknowns the tolerance is not the solver's to meet; only an error this large voids the design.
_VOIDING_ERROR = 1e-2
# A run is given up if it would fall short of its cutoff even after so many times the gain of its last few steps.
_PACE_STEPS = 6
_HOPED_GAINS = 6.0
# A run of a race that takes longer than this is creeping along a sharp resonance, and is given up whatever it has.
_RACE_STEPS = 40
_RACE_STEPS_PER_VARIABLE = 6


@dataclass
class Progress:
    """The whole state of a local search. From equal values, equal runs follow.

    The fields from `objective` on are set when the run ends.

    Attributes:
        start: The first design, within the constraints; shape (variables,).
        state: The minimiser's state. Its x is in periods and radians, not scaled.
        tolerance: The error in efficiency that the next step may work with.
        resolution: The level of the last step plus the method's `level_shift`; 0 before the first.
        boost: The factor by which `resolution` has had to exceed the method's guess.
        last_step: The distance between the last two iterates.
        solves: The field problems solved so far.
        seconds: The time spent so far.
        history: Rows with the fields of `HISTORY`. Row i describes iterate i.
        positions: On whole ranges, the samples in use; shape (samples, 2).
        most_samples: How many such samples there may be.
        cutoff: The objective that the run has to get near, or else be given up. NaN if it is in no such race.
        objective: The value that was minimised.
        efficiencies: Those of the goal's terms; shape (terms,).
        error: Their error estimate. While the run goes on, the last estimate that failed to confirm them.
        unknowns: The size of the hardest field problem at the final level.
        reason: Why the design is unresolved or its band unchecked; otherwise empty.
        efficiency: The weighted mean of `efficiencies`.
        band: The check of the whole band, if the goal has ranges.
        amplitudes: The terms' complex amplitudes, if the merit takes them; shape (terms,).
        uncertainties: The standard errors of a fit's named variables; shape (variables,).
    """

    start: Real
    state: State
    tolerance: float = _LOOSEST_TOLERANCE
    resolution: int = 0
    boost: float = 1.0
    last_step: float = 0.0
    solves: int = 0
    seconds: float = 0.0
    history: list[tuple[float, ...]] = field(default_factory=list)
    positions: Real | None = None
    most_samples: int = 0
    cutoff: float = math.nan
    objective: float = math.nan
    efficiencies: Real = field(default_factory=lambda: np.empty(0))
    error: float = math.nan
    unknowns: int = 0
    reason: str = ""
    efficiency: float = math.nan
    band: Band | None = None
    amplitudes: Complex | None = None
    uncertainties: Real | None = None


class _Meters(NamedTuple):
    """Readings of the clock and of the group's count of solves, from which the cost of a step is taken."""

    seconds: float
    solves: int


class LocalSearch:
    """Takes one start to a confirmed local optimum. It runs on rank 0 of its group.

    Args:
        group: Evaluates the goal.
        settings: The minimiser's method and its rules for stopping.
        track_curvature: Whether to take Hessians just for the history. Their time is not counted.
    """

    def __init__(self, group: GroupEvaluator, settings: Settings, track_curvature: bool = False) -> None:
        self._group = group
        self._settings = settings
        self._track_curvature = track_curvature
        self._full_tolerance = group.evaluator.settings.tolerance
        self._has_fixed_unknowns = group.evaluator.settings.unknowns is not None
        parameterisation = group.evaluator.parameterisation
        self._constraints = (
            parameterisation.constraints
            if parameterisation.scales is None
            else ScaledConstraints(parameterisation.constraints, parameterisation.scales)
        )
        self._scales = 1.0 if parameterisation.scales is None else parameterisation.scales

    @property
    def _evaluator(self) -> Evaluator:
        return self._group.evaluator

    def begin(self, start: Real, cutoff: float = math.nan) -> Progress:
        """The progress of a run that has yet to take a step, from a start that is moved within the constraints."""
        x = self._evaluator.parameterisation.constraints.restore(np.array(start, float))
        progress = Progress(x, State(x), max(self._full_tolerance, _LOOSEST_TOLERANCE), cutoff=cutoff)
        grid = self._group.grid
        if grid is not None and grid.whole:
            progress.positions = grid.first_positions
            progress.most_samples = grid.most_samples
        return progress

    def steps(
        self, progress: Progress, carry_on: Callable[[Progress], bool] = lambda saved: True
    ) -> Iterator[Progress]:
        """Run to the end. The progress is updated in place, and yielded whenever it could be saved.

        The check of a band is long, so during it `carry_on` is handed the progress to resume from. A no ends the steps.
        """
        group = self._group
        point = None
        if progress.positions is not None:
            group.sample_at(progress.positions)
        while progress.state.status == RUNNING:
            began = _Meters(perf_counter(), group.solves)
            before = replace(progress, history=progress.history.copy()) if group.grid else progress
            try:
                point = self._step(progress, point, began)
            except TooLargeError as error:
                if point is None:
                    raise
                progress.reason = str(error)
                self._finish(progress, point, UNRESOLVED, math.inf)
            if progress.state.status != RUNNING and group.grid is not None:
                try:
                    point = self._review(progress, point, functools.partial(carry_on, before))
                except CheckInterrupted:
                    progress.state = before.state
                    return
            progress.solves += group.solves - began.solves
            progress.seconds += perf_counter() - began.seconds
            yield progress

    def _evaluate(self, x: Real, level: int) -> ScaledPoint:
        return ScaledPoint(self._group.evaluate(x, level), self._group.evaluator)

    def _held_level(self, progress: Progress) -> int:
        """The level of the last step."""
        return progress.resolution - self._evaluator.method.level_shift

    def _choose_level(self, progress: Progress) -> int:
        """The level for the working tolerance; or the one in use, if a coarser one would save too little."""
        leader = self._evaluator.levels(progress.state.x).leader
        boosted = (leader.level_for(progress.tolerance) + leader.level_shift) * progress.boost
        return leader.next_in_search(boosted - leader.level_shift, self._held_level(progress))

    def _step(self, progress: Progress, point: ScaledPoint | None, began: _Meters) -> ScaledPoint:
        """One step of the minimiser, from the point that the last one reached if there is any. Returns the new one."""
        state = progress.state
        if point is None and progress.resolution:
            # A resumed run first gets back the point that it was holding, which it had counted already.
            point = self._evaluate(state.x, self._held_level(progress))
            began = began._replace(solves=self._group.solves)
            progress.solves -= self._evaluator.solves_per_value
        level = self._choose_level(progress)
        if point is None or level != self._held_level(progress):
            point = self._evaluate(state.x, level)
        progress.resolution = level + self._evaluator.method.level_shift
        solves = progress.solves + self._group.solves - began.solves
        seconds = progress.seconds + perf_counter() - began.seconds
        unknowns = self._evaluator.unknowns(state.x, level)

        iteration, following, reached = self._advance(progress, point)
        stationarity = iteration.model.stationarity
        negative_share = self._negative_share(progress, iteration)
        efficiency = self._evaluator.goal.mean(point.efficiencies)
        row = (point.value, efficiency, stationarity, progress.last_step, negative_share, seconds, solves, unknowns)
        # An iterate that is taken up again, at a finer level or on more samples, replaces its row.
        progress.history[state.iteration :] = [row]

        if following.status == RUNNING:
            self._accept(progress, following, gain=abs(point.value - reached.value))
            if following.iteration % _AUDIT_EVERY == 0 and not self._has_fixed_unknowns:
                self._audit(progress, reached)
        elif progress.tolerance > self._full_tolerance:
            progress.state = replace(state, quiet_steps=0)
            progress.tolerance = self._full_tolerance
        else:
            self._confirm(progress, point, following.status, stationarity)
        return reached

    def _advance(self, progress: Progress, point: ScaledPoint) -> tuple[Iteration, State, ScaledPoint]:
        """The minimiser's iteration in scaled variables, the unscaled state that it leads to, and the point there."""

        def function(scaled_x: Real) -> ScaledPoint:
            return self._evaluate(scaled_x * self._scales, point.level)

        is_scaled = self._evaluator.parameterisation.scales is not None
        scaled = replace(progress.state, x=progress.state.x / self._scales) if is_scaled else progress.state
        iteration = Iteration(function, self._constraints, self._settings, scaled, point, progress.tolerance)
        if self._is_hopeless(progress, point):
            return iteration, replace(progress.state, status=ABANDONED), point
        following, reached = iteration.advance()
        if is_scaled:
            following = replace(following, x=following.x * self._scales)
        return iteration, following, cast(ScaledPoint, reached)

    def _negative_share(self, progress: Progress, iteration: Iteration) -> float:
        """The history's share of the gradient along negative curvature, or NaN. Its time is taken off the run's."""
        if not (self._track_curvature or iteration.knows_curvature):
            return math.nan
        paused = perf_counter()
        share = iteration.model.negative_share(iteration.curvature)
        progress.seconds -= perf_counter() - paused
        return share

    def _accept(self, progress: Progress, following: State, gain: float) -> None:
        """Move to the next iterate, with a working tolerance to suit what the step gained."""
        progress.last_step = norm(following.x - progress.state.x)
        progress.state = following
        progress.tolerance = max(self._full_tolerance, min(_LOOSEST_TOLERANCE, _SHARE_OF_GAIN * gain))

    def _is_hopeless(self, progress: Progress, point: ScaledPoint) -> bool:
        """Whether a run in a race has taken too long, or gains too slowly to reach its cutoff value."""
        if math.isnan(progress.cutoff):
            return False
        earlier = progress.state.iteration - _PACE_STEPS
        if earlier > _RACE_STEPS + _RACE_STEPS_PER_VARIABLE * progress.start.size:
            return True
        if earlier < 0:
            return False
        earlier_objective = progress.history[earlier][0]
        recent_gain = max(earlier_objective - point.value, 0.0)
        return point.value - _HOPED_GAINS * recent_gain > progress.cutoff

    def _finer(self, progress: Progress, point: ScaledPoint) -> tuple[ScaledPoint, float]:
        """The same design at the next finer level, and the error estimate that the two give."""
        levels = self._evaluator.levels(progress.state.x)
        finer = self._evaluate(progress.state.x, levels.finer(point.level))
        return finer, levels.error(finer.level, [finer.evaluation.change_from(point.evaluation)])

    def _go_on_at(self, progress: Progress, level: int) -> None:
        """Make the following steps use this level, by boosting the solver's guess."""
        progress.state = replace(progress.state, quiet_steps=0)
        shift = self._evaluator.method.level_shift
        guess = self._evaluator.level_for(progress.state.x, progress.tolerance)
        progress.boost = max(progress.boost, (level + shift) / (guess + shift) * _JUST_UNDER_ONE)

    def _audit(self, progress: Progress, point: ScaledPoint) -> None:
        """Go on at a finer level if the one in use misses the working tolerance by far."""
        # A finer level that does not fit is no reason to end a run that is under way.
        with contextlib.suppress(TooLargeError):
            finer, error = self._finer(progress, point)
            if error > max(_AUDIT_SLACK * progress.tolerance, _ABOVE_ROUNDING):
                self._go_on_at(progress, finer.level)

    def _confirm(self, progress: Progress, point: ScaledPoint, status: str, stationarity: float) -> None:
        """End the run if a finer level agrees; otherwise go on at that level."""
        finer, error = self._finer(progress, point)
        if self._has_fixed_unknowns:
            progress.reason = "" if error < _VOIDING_ERROR else "solver.unknowns is too small for this design"
            # The coarser point is the one that is kept, and the finer one has an error too.
            self._finish(progress, point, UNRESOLVED if progress.reason else status, 2 * error)
        elif status == STALLED and norm(finer.gradient - point.gradient) > _GRADIENT_ERROR_SHARE * stationarity:
            # A gradient can need more nodes than the value does.
            self._go_on_at(progress, finer.level)
        elif error <= self._full_tolerance or stagnates(progress.error, error, self._evaluator.rounding):
            self._finish(progress, finer, status, error)
        else:
            progress.error = error
            self._go_on_at(progress, finer.level)

    def _review(self, progress: Progress, point: ScaledPoint, carry_on: Callable[[], bool]) -> ScaledPoint:
        """Give a finished run its band; or take it up again with more samples, and return the point for those."""
        grid = self._group.grid
        assert grid is not None
        # More samples cannot help a design that is unresolved.
        samples = None if progress.state.status == UNRESOLVED else progress.positions
        try:
            review = self._group.review(progress.state.x, samples, carry_on)
        except InputError as error:
            if progress.positions is not None:
                raise
            # The samples were all that was asked for, and the design stands on them.
            progress.reason = progress.reason or f"its band is not checked: {error}"
            return point
        if review.positions is not None:
            return self._go_on_with_samples(progress, review.positions, carry_on) or point
        progress.band = review.band
        if review.gap > grid.tolerance:
            progress.state = replace(progress.state, status=UNRESOLVED)
            progress.reason = f"the samples miss the band by {review.gap:.1e}; raise objective.band_tolerance"
        return point

    def _go_on_with_samples(
        self, progress: Progress, positions: Real, carry_on: Callable[[], bool]
    ) -> ScaledPoint | None:
        """Take a finished run up again, and return its point. If the samples do not fit, it ends as unresolved."""
        x = progress.state.x
        self._group.sample_at(positions)
        try:
            point = self._evaluate(x, self._held_level(progress))
        except TooLargeError as error:
            progress.state = replace(progress.state, status=UNRESOLVED)
            progress.reason = str(error)
            progress.band = self._group.review(x, None, carry_on).band
            return None
        progress.state = State(x, progress.state.iteration)
        progress.positions = positions
        progress.error = math.nan
        progress.reason = ""
        return point

    def _finish(self, progress: Progress, point: ScaledPoint, status: str, error: float) -> None:
        """End the run with this point's results."""
        progress.state = replace(progress.state, status=status, matrix=None)
        progress.objective = point.value
        progress.efficiencies = point.efficiencies
        progress.error = max(error, point.evaluation.lasting_error)
        progress.efficiency = self._evaluator.goal.mean(point.efficiencies)
        progress.unknowns = self._evaluator.unknowns(progress.state.x, point.level)
        progress.amplitudes = point.evaluation.amplitudes
        goal = self._evaluator.goal
        if goal.is_fit and self._evaluator.parameterisation.scales is not None:
            progress.uncertainties = self._scales * standard_errors(point.jacobian, goal.weights, point.value)
