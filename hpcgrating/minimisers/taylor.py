"""The Taylor test of a gradient and a Hessian."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpcgrating.arrays import Real


@dataclass(frozen=True)
class TaylorTest:
    """remainders[d, i]: the error at steps[i] of the expansion of degree d. Right derivatives give orders 1, 2, 3."""

    steps: Real
    remainders: Real

    @property
    def orders(self) -> list[float]:
        """The rate of each remainder between the two smallest steps."""
        tiny = np.finfo(float).tiny
        ratios = np.maximum(self.remainders[:, -2], tiny) / np.maximum(self.remainders[:, -1], tiny)
        return (np.log(ratios) / np.log(self.steps[-2] / self.steps[-1])).tolist()


def taylor_test(
    function: Callable[[Real], Any],
    x: ArrayLike,
    direction: ArrayLike | None = None,
    steps: Sequence[float] = (4e-4, 2e-4, 1e-4, 5e-5),
) -> TaylorTest:
    """`function(x)` gives something with a value, a gradient and a hessian, as a `Problem` does.

    The direction is scaled to unit length; a fixed pseudo-random one is the default.
    """
    start, sizes = np.asarray(x, float), np.asarray(steps, float)
    along = np.random.default_rng(0).normal(size=start.size) if direction is None else np.asarray(direction, float)
    along = along / np.linalg.norm(along)
    origin = function(start)
    value, first, second = origin.value, origin.gradient @ along, along @ origin.hessian @ along
    changes = np.array([function(start + size * along).value - value for size in sizes])
    linear = changes - sizes * first
    return TaylorTest(sizes, np.abs([changes, linear, linear - sizes**2 * second / 2]))
