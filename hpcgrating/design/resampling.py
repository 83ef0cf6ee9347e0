"""Adding samples to whole ranges, until they give a profile's true worst and mean efficiency.

A sharp resonance gets no samples. Any step of the optimiser would move it off them, and it would be chased without end.
The band still has it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpcgrating.core.arrays import Real
from hpcgrating.design.band import Band, BandProbe, BandSurvey, band_of
from hpcgrating.design.evaluator import Evaluator
from hpcgrating.design.interpolation import LinearInterpolation
from hpcgrating.design.term_grid import TermGrid, sorted_positions

# Samples are added until they are this much closer than they need be, since the optimiser then moves on and looks for
# what they miss.
_MARGIN = 0.3
# Errors of the mean that cancel may add up to so many tolerances in size.
_CANCELLING = 4.0
# One review may double the samples, or add so many if that is more.
_LEAST_ADDED = 12


class Review(NamedTuple):
    """The verdict on a design's samples: more of them to go on with, or else its band.

    Attributes:
        positions: The samples to go on with, of shape (samples, 2); None if they stay as they are.
        band: The check of the whole band; None if there are new `positions`.
        gap: By how much the samples miss the true worst or mean efficiency. It exceeds the tolerance beside a `band`
            only if there is no room for more samples.
        solves: The field problems that the review solved.
    """

    positions: Real | None
    band: Band | None
    gap: float
    solves: int


class _Comparison:
    """Samples, and the line through them, against a survey."""

    def __init__(self, grid: TermGrid, truth: BandSurvey, positions: Real, efficiencies: Real) -> None:
        self._grid = grid
        self._truth = truth
        self.positions = positions
        self.efficiencies = efficiencies
        between = LinearInterpolation(positions, grid.whole)
        is_followed = ~truth.on_sharp_lines[:, None]
        self._errors = is_followed * (between(efficiencies, truth.positions) - truth.efficiencies)
        weights = grid.between(grid.weights, truth.positions)
        self._counts = is_followed & (weights > 0)
        self._sample_weights = grid.between(grid.weights, positions)
        self._mean_weights = weights * truth.shares[:, None] / (truth.shares @ weights).sum()
        sampled = np.average(efficiencies, weights=self._sample_weights * between.shares[:, None])
        self.mean_gap = abs(float(sampled - (self._mean_weights * truth.efficiencies).sum()))
        # The signs that make the worst efficiency the least. A target can be missed either way.
        self._signs = {"maximize": (1,), "minimize": (-1,), "target": (1, -1)}[grid.aim.kind]

    def _shortfalls(self, sign: int) -> Real:
        """By how much each surveyed efficiency is worse than the worst sample; shape (positions, channels)."""
        worst = (sign * self.efficiencies)[self._sample_weights > 0].min()
        return np.where(self._counts, worst - sign * self._truth.efficiencies, -np.inf)

    @property
    def gap(self) -> float:
        """By how much the samples miss the survey's mean or its worst efficiency, whichever is more."""
        return max(self.mean_gap, *(float(self._shortfalls(sign).max()) for sign in self._signs))

    def most_needed(self) -> int | None:
        """The surveyed position that would help most as a sample; None if none is needed."""
        tolerance = self._grid.tolerance
        for sign in self._signs:
            shortfalls = self._shortfalls(sign)
            if shortfalls.max() > _MARGIN * tolerance:
                return int(shortfalls.max(axis=1).argmax())
            # A hidden dip that is not the worst yet becomes so once the worst is lifted.
            hidden = sign * self._errors + np.minimum(shortfalls, 0) / 2
            if self._grid.aim.combination.follows_worst and hidden.max() > tolerance:
                return int(hidden.max(axis=1).argmax())
        sizes = (self._mean_weights * np.abs(self._errors)).sum(axis=1)
        if self.mean_gap > _MARGIN * tolerance or sizes.sum() > _CANCELLING * tolerance:
            return int(sizes.argmax())
        return None


def _extended(grid: TermGrid, truth: BandSurvey, comparison: _Comparison) -> Real:
    """The samples with those that are needed most, though not so many at once that each step gets needlessly dear."""
    count = len(comparison.positions)
    room = min(grid.most_samples, count + max(_LEAST_ADDED, count))
    while len(comparison.positions) < room and (needed := comparison.most_needed()) is not None:
        if (comparison.positions == truth.positions[needed]).all(axis=1).any():
            break
        positions = np.vstack([comparison.positions, truth.positions[needed]])
        efficiencies = np.vstack([comparison.efficiencies, truth.efficiencies[needed]])
        comparison = _Comparison(grid, truth, positions, efficiencies)
    return sorted_positions(comparison.positions)


def review_samples(
    evaluator: Evaluator, grid: TermGrid, x: Real, positions: Real | None, carry_on: Callable[[], bool] | None = None
) -> Review:
    """Hold the samples of the design x against its whole band. Collective.

    Without the positions of samples on whole ranges, this only checks the band. `carry_on` is as in `BandProbe`.
    """
    probe = BandProbe(evaluator, grid, x, carry_on)
    gap = 0.0
    truth = None
    if positions is not None:
        truth = probe.survey(grid.whole)
        comparison = _Comparison(grid, truth, positions, probe.efficiencies(positions))
        extended = _extended(grid, truth, comparison) if comparison.gap > grid.tolerance else positions
        gap, extended = evaluator.communicator.broadcast((comparison.gap, extended))
        if len(extended) > len(positions):
            return Review(extended, None, gap, probe.solves)
    if truth is None or grid.ranges != grid.whole:
        truth = probe.survey(grid.ranges)
    return Review(None, band_of(grid, truth), gap, probe.solves)
