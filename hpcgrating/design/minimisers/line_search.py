"""Step sizes: Armijo's backtracking and Wolfe's conditions, with the paper's constants."""

from collections.abc import Callable
from typing import NamedTuple

from hpcgrating.core.arrays import Real
from hpcgrating.design.minimisers.model import Function, Point

# The factor of backtracking, and the shares of the first slope in Armijo's condition and in Wolfe's second.
SHRINK = 0.5
SUFFICIENT_DECREASE = 0.2
CURVATURE = 0.8
_MOST_TRIALS = 30
# A step that had to shrink further than this to hide in the noise shows that the gradient is wrong, not the values.
_SHORTEST_TRUSTED = 2.0**-6
# The search gives up once a step is expected to gain less than this share of the noise.
_LEAST_GAIN_SHARE = 1e-4


class Trial(NamedTuple):
    """A step that was tried: its `size` along the path, the `x` that it leads to, and the function there."""

    size: float
    x: Real
    point: Point


class LineSearch:
    """The search for a step size along a path, which may be curved.

    Args:
        function: The function to lower.
        path: Gives x for a step size. The size 1 is tried first.
        start: The trial of size 0.
        slope: The value's derivative by the size at the start; below 0.
        noise: The error of a value.
    """

    def __init__(
        self, function: Function, path: Callable[[float], Real], start: Trial, slope: float, noise: float
    ) -> None:
        self._function = function
        self._path = path
        self._start = start
        self._slope = slope
        self._noise = noise

    def _try(self, size: float) -> Trial:
        x = self._path(size)
        return Trial(size, x, self._function(x))

    def _decreases(self, trial: Trial) -> bool:
        """Whether a trial meets Armijo's condition, as far as the noise lets one tell."""
        origin = self._start.point
        wanted = SUFFICIENT_DECREASE * trial.size * self._slope
        change = trial.point.value - origin.value
        if change <= wanted and change < 0:
            return True
        expected_gain = -max(trial.size, _SHORTEST_TRUSTED) * self._slope
        if expected_gain > self._noise or not change <= self._noise:
            return False
        # The values can no longer tell, but the trapezoid rule on the gradients can (Hager and Zhang).
        return float((origin.gradient + trial.point.gradient) @ (trial.x - self._start.x)) / 2 <= wanted

    def _is_futile(self, size: float) -> bool:
        return -size * self._slope < _LEAST_GAIN_SHARE * self._noise

    def armijo(self) -> Trial | None:
        """The first of ever shorter steps that lowers the value enough; None if there is none."""
        size = 1.0
        for _ in range(_MOST_TRIALS):
            trial = self._try(size)
            if self._decreases(trial):
                return trial
            if self._is_futile(size):
                break
            size *= SHRINK
        return None

    def wolfe(self, direction: Real, longest: float) -> Trial | None:
        """A step that lowers the value enough and flattens the slope along `direction`.

        If the slope is still steep at the size `longest`, that step is taken. Failing both, this gives the longest step
        that lowered the value enough, or None.
        """
        too_short = 0.0
        too_long = None
        size = 1.0
        best = None
        for _ in range(_MOST_TRIALS):
            trial = self._try(size)
            if not self._decreases(trial):
                too_long = size
                if self._is_futile(size):
                    break
            elif float(trial.point.gradient @ direction) >= CURVATURE * self._slope or size >= longest:
                return trial
            else:
                too_short = size
                best = trial
            size = min(2 * size, longest) if too_long is None else too_short + SHRINK * (too_long - too_short)
        return best
