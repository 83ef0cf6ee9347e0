"""A function between its samples on whole ranges: linear along lines, or on triangles if both axes are whole."""

import numpy as np

from hpcgrating.core.arrays import Real

# Positions are kept so far inside the unit square, lest rounding put them outside every triangle.
_INSET = 1e-12


class LinearInterpolation:
    """Linear interpolation between `samples`, of shape (n, 2), along the `whole` axes, which run from 0 to 1.

    `shares` has the part of the whole ranges that each sample stands for: the trapezoid rule's weights. Without whole
    axes all are 1.
    """

    def __init__(self, samples: Real, whole: tuple[int, ...]) -> None:
        self._samples = samples
        self._whole = whole
        self.shares: Real = np.zeros(len(samples)) if whole else np.ones(len(samples))
        if len(whole) == 2:
            from scipy.spatial import Delaunay

            self._triangles = Delaunay(samples)
            corners = self._triangles.simplices
            areas = np.abs(np.linalg.det(samples[corners[:, 1:]] - samples[corners[:, :1]])) / 2
            self.shares += np.bincount(corners.ravel(), np.repeat(areas / 3, 3), len(samples))
        elif whole:
            for line in self._lines().values():
                steps = np.diff(samples[line, whole[0]])
                self.shares[line[:-1]] += steps / 2
                self.shares[line[1:]] += steps / 2

    def _lines(self) -> dict[float, Real]:
        """For each coordinate of the other axis, the numbers of its samples in ascending order."""
        along = self._samples[:, self._whole[0]]
        other = self._samples[:, 1 - self._whole[0]]
        ascending = np.argsort(along, kind="stable")
        return {value: ascending[other[ascending] == value] for value in np.unique(other).tolist()}

    def __call__(self, values: Real, positions: Real) -> Real:
        """values[sample, channel] at other positions; shape (positions, channels)."""
        if len(self._whole) == 2:
            from scipy.interpolate import LinearNDInterpolator

            return LinearNDInterpolator(self._triangles, values)(np.clip(positions, _INSET, 1 - _INSET))
        along = self._whole[0]
        found = np.empty((len(positions), values.shape[1]))
        for other, line in self._lines().items():
            on_line = positions[:, 1 - along] == other
            for channel, column in enumerate(values[line].T):
                found[on_line, channel] = np.interp(positions[on_line, along], self._samples[line, along], column)
        return found
