"""What a minimiser sees: a function, constraints, its settings and its own state."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, Protocol

from hpcgrating.core.arrays import Real

Method = Literal["gradient", "newton", "bfgs", "bfgs-hessian"]
# Constraint values, shape (n,); their gradients, (n, variables); and the sum of their Hessians with n given weights.
Linearisation = tuple[Real, Real, Callable[[Real], Real]]
# The statuses of a run. One has stalled if no step lowers its value, though the gain should show above the noise.
RUNNING = "running"
CONVERGED = "converged"
MAX_ITERATIONS = "max_iterations"
STALLED = "stalled"


class Point(Protocol):
    """A function at one x. Derivatives should be computed only when they are read."""

    @property
    def value(self) -> float:
        """The number to minimise."""

    @property
    def gradient(self) -> Real:
        """The first derivatives; shape (variables,)."""

    @property
    def hessian(self) -> Real:
        """The second derivatives; shape (variables, variables)."""

    @property
    def sensitivity(self) -> float:
        """How much the value moves for a unit error in what it is computed from; 1 for a plain function."""

    @property
    def symmetry(self) -> Real:
        """A unit vector along which the function is known not to change; zeros if there is none."""


Function = Callable[[Real], Point]


class ConstraintSet(Protocol):
    """Inequality constraints on x."""

    def linearise(self, x: Real) -> Linearisation:
        """Constraint values (≤ 0 inside, of order 1), their gradients as rows, and a weighted sum of their Hessians."""

    def restore(self, x: Real) -> Real:
        """A nearby point that meets every limit; x itself if it does."""


@dataclass(frozen=True)
class ScaledConstraints:
    """`ConstraintSet` for the variables x/scales, made from `constraints` on x."""

    constraints: ConstraintSet
    scales: Real

    def linearise(self, x: Real) -> Linearisation:
        values, rows, hessian = self.constraints.linearise(x * self.scales)
        return values, rows * self.scales, lambda weights: hessian(weights) * self.scales * self.scales[:, None]

    def restore(self, x: Real) -> Real:
        return self.constraints.restore(x * self.scales) / self.scales


@dataclass(frozen=True)
class Settings:
    """The choice of a minimiser, and its rules for stepping and stopping.

    Attributes:
        method: Steepest descent, the modified Newton method, BFGS, or BFGS that starts from a Hessian.
        hessian_every: Newton's method takes a new Hessian every so many steps.
        max_iterations: The most steps of a run.
        gradient_tolerance: The stationarity at which a run has converged, for a unit of the point's sensitivity.
        radius: The length of the longest step.
        warmup_steps: How many gradient steps without a line search come before the method's own.
        warmup_rate: The multiple of the gradient that those take.
        cheap_hessians: Whether Hessians may be taken just to tell a saddle from a minimum.
    """

    method: Method = "newton"
    hessian_every: int = 1
    max_iterations: int = 500
    gradient_tolerance: float = 1e-6
    radius: float = 1.0
    warmup_steps: int = 0
    warmup_rate: float = 1e-3
    cheap_hessians: bool = True

    @property
    def takes_hessians(self) -> bool:
        """Whether a run may take Hessians freely: they are cheap, or its method steps by them."""
        return self.cheap_hessians or self.method == "newton"


@dataclass(frozen=True)
class State:
    """A minimiser between two steps: all that is needed to go on, as plain values.

    Attributes:
        x: The iterate; shape (variables,).
        iteration: The steps taken so far.
        status: `RUNNING`, or the reason for stopping.
        matrix: Newton's last Hessian, or the BFGS matrix; shape (variables, variables).
        matrix_age: The steps that Newton's method has taken by that Hessian.
        rate: The multiple of the gradient that steepest descent last took; 0 if there is none.
        quiet_steps: Steps in a row that gained less than the noise could show.
    """

    x: Real
    iteration: int = 0
    status: str = RUNNING
    matrix: Real | None = None
    matrix_age: int = 0
    rate: float = 0.0
    quiet_steps: int = 0
