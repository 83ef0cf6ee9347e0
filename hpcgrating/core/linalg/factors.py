"""What the scattering layer needs from a linear solver."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpcgrating.core.arrays import Complex, Real
from hpcgrating.core.communicator import Communicator
from hpcgrating.errors import GratingError


class SingularError(GratingError):
    """A factorisation met a pivot of 0."""

    def __str__(self) -> str:
        return "the integral equation is singular here; move the wavelength or the angle slightly"


class Factors(ABC):
    """A factorised square matrix M. Right-hand sides and solutions are rows, and every rank has all of them."""

    @abstractmethod
    def solve(self, rows: Complex) -> Complex:
        """The x with Mx = b for each row b; shape (right-hand sides, unknowns)."""

    @abstractmethod
    def solve_transposed(self, rows: Complex) -> Complex:
        """The x with Mᵀx = b for each row b. It is the plain transpose, not the conjugate one."""

    @abstractmethod
    def close(self) -> None:
        """Free the factors; nothing can be solved after that. It is collective, which garbage collection is not."""


class ColumnScaled(Factors):
    """The factors of M, made from those of M·diag(scales)."""

    def __init__(self, factors: Factors, scales: Real) -> None:
        self._factors = factors
        self._scales = scales

    def solve(self, rows: Complex) -> Complex:
        return self._factors.solve(rows) * self._scales

    def solve_transposed(self, rows: Complex) -> Complex:
        return self._factors.solve_transposed(rows * self._scales)

    def close(self) -> None:
        self._factors.close()


def _plain_rows(size: int, communicator: Communicator) -> Complex:
    return np.zeros((len(communicator.share(size)), size), complex)


@dataclass(frozen=True)
class Backend:
    """A linear solver and the ranks that use it.

    Attributes:
        name: "lapack" or "petsc".
        communicator: The ranks that share the rows.
        factorise: Takes this rank's rows once they are filled in, and may overwrite them.
        allocate: Gives zeros for this rank's share of the rows of a matrix of some size.
        copies: How many times the bytes of its share a rank holds once it has factorised.
        may_compress: Whether a matrix that allows it goes to `compressed_factors` instead.
    """

    name: str
    communicator: Communicator
    factorise: Callable[[Complex, Communicator], Factors]
    allocate: Callable[[int, Communicator], Complex] = _plain_rows
    copies: float = 1.0
    may_compress: bool = False
