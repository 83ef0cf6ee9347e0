"""A polygon of few corners through noisy heights: a corner stands only where the heights show a bend.

A rule that stays within a distance of every point would have to be as coarse as the noise, and would cut every crest.
Here all the points along a side vote, so bends far smaller than the noise are kept, and least squares keeps the depth.
"""

import math

import numpy as np

from hpcgrating.case.scans.noise import bulk_depth
from hpcgrating.core.arrays import Real

# A bend that brings the polygon closer by less than this share of the depth, r.m.s., is not worth its corner.
_FINEST = 5e-4
_MOST_CORNERS = 150
_MOST_ROUNDS = 30


class _Bends:
    """Finds the best corner between two of a period's points, whose numbers go on past the period's end."""

    def __init__(self, points: Real, noise: float, finest: float) -> None:
        self._x = np.concatenate([points[:, 0] + shift for shift in range(3)])
        self._y = np.tile(points[:, 1], 3)
        # Noise alone gains about 2 log(n) variances at the luckiest of n places.
        self._by_chance = (2 * math.log(len(points)) + 2) * noise**2
        self._finest = finest

    def between(self, first: int, last: int) -> int | None:
        """The point at which a bent line fits best, if it fits enough better than a straight one."""
        count = last - first + 1
        if count < 3:
            return None
        x = self._x[first : last + 1] - self._x[first : last + 1].mean()
        y = self._y[first : last + 1] - self._y[first : last + 1].mean()
        misfit = y - x * (x @ y) / (x @ x)

        def beyond(values: Real) -> Real:
            return np.cumsum(values[::-1])[::-1][2:]

        # Sums over the hinge max(x - corner, 0), for every corner at once.
        corner = x[1:-1]
        ones = beyond(np.ones(count))
        total = beyond(x) - corner * ones
        along_x = beyond(x * x) - corner * beyond(x)
        square = along_x - corner * total - total**2 / count - along_x**2 / (x @ x)
        gains = (beyond(misfit * x) - corner * beyond(misfit)) ** 2 / np.maximum(square, 1e-12 * (x @ x) / count)
        worthwhile = gains.max() > max(self._by_chance, count * self._finest**2)
        return first + 1 + int(gains.argmax()) if worthwhile else None


def _corners(points: Real, bends: _Bends) -> list[int]:
    """The numbers of the corner points. Sides are split, and corners moved or dropped, until nothing changes."""
    size = len(points)
    corners = sorted({int(points[:, 1].argmin()), int(points[:, 1].argmax())})
    for _ in range(_MOST_ROUNDS):
        before = corners
        splits = (bends.between(a, b) for a, b in zip(corners, [*corners[1:], corners[0] + size], strict=True))
        corners = sorted({*corners, *(at % size for at in splits if at is not None)})
        if len(corners) > 2 * _MOST_CORNERS:
            break
        for corner in corners.copy():
            at = corners.index(corner)
            previous = corners[at - 1]
            following = corners[(at + 1) % len(corners)]
            moved = bends.between(previous, previous + ((following - previous) % size or size))
            others = set(corners) - {corner}
            if moved is not None:
                corners = sorted(others | {moved % size})
            elif len(corners) > 2:
                corners = sorted(others)
        if corners == before:
            break
    return corners


def _without_chord_error(heights: Real) -> Real:
    """Heights whose chords follow the curve without bias. Corners and walls stay as they are.

    Chords between samples cut a twelfth of the second difference off a curve.
    """
    bends = np.roll(heights, 1) - 2 * heights + np.roll(heights, -1)
    near = np.array([np.roll(bends, 1), bends, np.roll(bends, -1)])
    steady = np.clip(0, near.min(axis=0), near.max(axis=0))
    return heights - np.where(np.abs(bends) < 2 * np.abs(steady), bends, steady) / 12


def fitted_polygon(points: Real, noise: float) -> Real:
    """Corners (x, y) for the rows (x, y) of one period. x ascends, and the heights have this r.m.s. noise."""
    x = points[:, 0]
    finest = _FINEST * bulk_depth(points[:, 1]) + 1e-14
    corners = _corners(points, _Bends(points, noise, finest))
    while len(corners) > _MOST_CORNERS:
        finest *= 2
        corners = _corners(points, _Bends(points, noise, finest))
    # The corners' heights, by least squares in the hat functions.
    hats = np.array([np.interp(x, x[corners], unit, period=1) for unit in np.eye(len(corners))])
    heights = np.linalg.solve(hats @ hats.T, hats @ _without_chord_error(points[:, 1]))
    return np.column_stack([x[corners], heights])
