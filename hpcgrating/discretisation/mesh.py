"""What the scattering layer needs from a discretisation."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from hpcgrating.arrays import Array, Complex, Real
from hpcgrating.green.orders import Medium

NO_MATRIX: Complex = np.empty((0, 0), complex)


class Mesh(ABC):
    """One period of a profile, as nodes with a quadrature rule.

    N = (normal_x, normal_y) points up, into the cover, and weights·|N| is arc length. With σ = N·∇u the layers are
    (Vσ)(r) = ∫ G σ and (Ku)(r) = ∫ u N'·∇'G, both in the measure of `weights`.
    Arrays of fields have the nodes along their last axis.
    """

    size: int
    x: Real
    y: Real
    normal_x: Real
    normal_y: Real | float
    weights: Real | float
    # Whether fields are stored without their factor exp(iαx).
    periodic: bool
    # Whether the weights span many orders of magnitude.
    graded = False

    @abstractmethod
    def fill(self, medium: Medium, first: int, single: Complex, double: Complex) -> None:
        """Write the rows of V and K from `first` on. Either matrix may be NO_MATRIX."""

    @abstractmethod
    def resampled(self, fields: Complex, alpha: float, spacing: float) -> tuple[Complex, Complex, Real, Complex]:
        """Points x + iy about `spacing` apart, their normals and weights, and the fields there with full phase."""

    def add_mass(self, matrix: Complex, first: int, factor: complex) -> None:
        """Add a multiple of the discrete identity to rows from `first` on."""
        diagonal(matrix, first)[:] += factor

    def mass(self, coefficients: Complex) -> Complex:
        return coefficients

    def smooth(self, values: Complex) -> Complex:
        """Samples of a smooth function to its tested moments; also basis coefficients to samples."""
        return values

    def sharpen(self, values: Complex) -> Complex:
        """The inverse of `smooth`."""
        return values


def diagonal(matrix: Array, first: int) -> Array:
    """A writable view of the entries (i, first + i)."""
    return np.einsum("ii->i", matrix[:, first : first + len(matrix)])


class Discretisation(ABC):
    """A family of meshes, numbered by a resolution that rises with their size."""

    # The cost of a matrix entry beyond that of sending it to another rank, in substitutions.
    assembly_work = 0
    last_resolution = sys.maxsize

    def error_floor(self, profile: Any, media: Sequence[Medium]) -> float:
        """An error that all resolutions share, and that comparing two of them would miss."""
        return 0.0

    @abstractmethod
    def mesh(self, profile: Any, media: Sequence[Medium], resolution: int) -> Mesh: ...

    @abstractmethod
    def guess(self, profile: Any, media: Sequence[Medium], tolerance: float) -> int:
        """A resolution that is likely to meet the tolerance."""

    @abstractmethod
    def finer(self, resolution: int) -> int:
        """A resolution whose error is several times smaller."""

    @abstractmethod
    def coarser(self, resolution: int) -> int: ...

    @abstractmethod
    def nodes(self, profile: Any, media: Sequence[Medium], resolution: int) -> int:
        """The size of a mesh, without building it."""

    @abstractmethod
    def with_nodes(self, profile: Any, media: Sequence[Medium], nodes: int) -> int:
        """The resolution whose mesh comes nearest to this size."""

    @abstractmethod
    def table_bytes(self, profile: Any, media: Sequence[Medium], resolution: int) -> float:
        """A generous estimate of the memory that each rank needs for tables."""
