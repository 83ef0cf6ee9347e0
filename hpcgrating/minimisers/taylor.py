"""The Taylor test of a gradient and a Hessian."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from hpcgrating.arrays import Real


class Differentiable(Protocol):
    def value(self, x: Real, /) -> float: ...

    def gradient(self, x: Real, /) -> Real: ...

    def hessian(self, x: Real, /) -> Real: ...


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
    problem: Differentiable,
    x: ArrayLike,
    direction: ArrayLike | None = None,
    steps: Sequence[float] = (4e-4, 2e-4, 1e-4, 5e-5),
) -> TaylorTest:
    """Of a `Problem`, or of anything else with the methods value, gradient and hessian.

    The direction is scaled to unit length; a fixed pseudo-random one is the default.
    """
    start, sizes = np.asarray(x, float), np.asarray(steps, float)
    along = np.random.default_rng(0).normal(size=start.size) if direction is None else np.asarray(direction, float)
    along = along / np.linalg.norm(along)
    value, first, second = problem.value(start), problem.gradient(start) @ along, along @ problem.hessian(start) @ along
    changes = np.array([problem.value(start + size * along) - value for size in sizes])
    linear = changes - sizes * first
    return TaylorTest(sizes, np.abs([changes, linear, linear - sizes**2 * second / 2]))
