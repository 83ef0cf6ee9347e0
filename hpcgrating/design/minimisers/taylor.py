"""The Taylor test of a gradient and a Hessian."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from hpcgrating.core.arrays import Real
from hpcgrating.errors import InputError


class Differentiable(Protocol):
    """A function of a vector x, with its first and second derivatives."""

    def value(self, x: Real, /) -> float:
        """The function at x."""

    def gradient(self, x: Real, /) -> Real:
        """The first derivatives at x; shape (variables,)."""

    def hessian(self, x: Real, /) -> Real:
        """The second derivatives at x; shape (variables, variables)."""


@dataclass(frozen=True)
class TaylorTest:
    """The result of `taylor_test`: how the errors of a function's Taylor expansions fall with the step.

    Attributes:
        steps: The lengths of the steps, in the units of the variables; shape (steps,).
        remainders: `remainders[d, i]` is the absolute error at `steps[i]` of the expansion of degree d, for d = 0, 1
            and 2; shape (3, steps).
    """

    steps: Real
    remainders: Real

    @property
    def orders(self) -> list[float]:
        """The power of the step by which each of the three remainders falls, between the last two steps.

        A right gradient and Hessian give about 1, 2 and 3. These are orders of convergence, not of diffraction.
        """
        tiny = np.finfo(float).tiny
        ratios = np.maximum(self.remainders[:, -2], tiny) / np.maximum(self.remainders[:, -1], tiny)
        return (np.log(ratios) / np.log(self.steps[-2] / self.steps[-1])).tolist()


def taylor_test(
    problem: Differentiable,
    x: ArrayLike,
    direction: ArrayLike | Mapping[str, float] | None = None,
    steps: Sequence[float] = (4e-4, 2e-4, 1e-4, 5e-5),
) -> TaylorTest:
    """Check a gradient and a Hessian against the function's own values along a line.

    Args:
        problem: A `Problem`, or anything else with the methods `value`, `gradient` and `hessian`.
        x: The point to expand about; shape (variables,). A `Problem` takes lengths in periods and angles in radians.
        direction: That of the line, of shape (variables,); it is scaled to unit length. If the problem has
            `variable_names` it may be given by name, as `{"profile.depth": 1}`. The default is a fixed pseudo-random
            one, in proportion to the problem's `scales` if it has any.
        steps: Two or more distances from x, the smallest last. Remainders that sink below the solver's error show no
            order.

    Returns:
        The remainders at each step, whose `orders` are near 1, 2 and 3 if the derivatives are right.

    Raises:
        InputError: If `direction` names something that is not a variable.
    """
    start = np.asarray(x, float)
    sizes = np.asarray(steps, float)
    if direction is None:
        direction = np.random.default_rng(0).normal(size=start.size) * getattr(problem, "scales", 1.0)
    elif isinstance(direction, Mapping):
        names = getattr(problem, "variable_names", [])
        if unknown := direction.keys() - set(names):
            raise InputError(f"direction: {min(unknown)} is not among the variables")
        direction = [direction.get(name, 0.0) for name in names]
    along = np.asarray(direction, float)
    along = along / np.linalg.norm(along)
    value = problem.value(start)
    first = problem.gradient(start) @ along
    second = along @ problem.hessian(start) @ along
    changes = np.array([problem.value(start + size * along) - value for size in sizes])
    beyond_linear = changes - sizes * first
    beyond_quadratic = beyond_linear - sizes**2 * second / 2
    return TaylorTest(sizes, np.abs([changes, beyond_linear, beyond_quadratic]))
