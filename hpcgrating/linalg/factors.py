"""What the scattering layer needs from a linear solver."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from hpcgrating.arrays import Complex, Real
from hpcgrating.runtime.team import Team


def forward_solves_pay(right_hand_sides: int, unknowns: int) -> bool:
    """Whether this many more solves cost less than factorising the transpose."""
    return 8 * right_hand_sides <= unknowns


class Factors(ABC):
    """A factorised square matrix M. Right-hand sides and solutions are rows, and every rank has all of them."""

    # Whether solving with the transpose costs no second factorisation.
    transposes_freely = True

    @abstractmethod
    def solve(self, rows: Complex) -> Complex: ...

    @abstractmethod
    def solve_transposed(self, rows: Complex) -> Complex:
        """With the plain transpose, not the conjugate one."""

    def close(self) -> None:  # noqa: B027  (most solvers hold nothing that Python cannot free)
        """Free the factors. It is collective, which garbage collection is not."""


class ColumnScaled(Factors):
    """M, given the factors of M·diag(scales)."""

    def __init__(self, factors: Factors, scales: Real) -> None:
        self._factors, self._scales = factors, scales
        self.transposes_freely = factors.transposes_freely

    def solve(self, rows: Complex) -> Complex:
        return self._factors.solve(rows) * self._scales

    def solve_transposed(self, rows: Complex) -> Complex:
        return self._factors.solve_transposed(rows * self._scales)

    def close(self) -> None:
        self._factors.close()


@dataclass(frozen=True)
class Backend:
    """A solver and the ranks that use it. `factorise` takes each rank's share of the rows, and may overwrite it."""

    name: str
    team: Team
    factorise: Callable[[Complex, Team], Factors]
    # The memory order in which the solver can take the rows without a copy.
    order: Literal["C", "F"] = "C"
