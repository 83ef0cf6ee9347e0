"""What the scattering layer needs from a discretisation."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from hpcgrating.core.arrays import Complex, Integers, Real
from hpcgrating.core.jit import kernel
from hpcgrating.model.light.medium import Medium, write_plane_wave
from hpcgrating.model.light.optics import Optics
from hpcgrating.model.structure.structure import Structure

# Stands for a matrix that is not wanted. Unlike None, it can be passed to a kernel.
NO_MATRIX: Complex = np.empty((0, 0), complex)


class Layers(NamedTuple):
    """Integrals of test functions w against a field on a mesh, one row for each w. Any may be NO_MATRIX.

    `single` gives ∫ w σ, `double` gives ∫ u N·∇w, and `tangential` gives ∫ w du. With w = G(target - ·) the first two
    are the layer operators V and K. The third is never asked for without the first.
    """

    single: Complex
    double: Complex
    tangential: Complex = NO_MATRIX


class PlaneWaves(NamedTuple):
    """The test functions w = size·exp(-i(α_n x + rise·y)) of some orders n, where α_n = alpha + 2πn."""

    alpha: float
    orders: Integers
    rises: Complex
    sizes: Complex


class Mesh(ABC):
    """One period of an interface, as nodes with a quadrature rule.

    N = (normal_x, normal_y) points into the region above, and weights·|N| is arc length. With σ = N·∇u the layers are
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
    # Whether the unknowns are coefficients of a basis, so that `smooth` has anything to do.
    has_basis = False
    # Plane waves need not be followed once they have decayed by exp(-accuracy), and the fields on the mesh
    # have fallen as far by this many orders.
    accuracy: float
    most_orders: float

    @abstractmethod
    def fill_from(self, source: Any, medium: Medium, first: int, layers: Layers) -> None:
        """Write the layer operators from a source mesh to this mesh's nodes.

        Args:
            source: This mesh, or another of the same structure.
            medium: That of the region between them.
            first: The node of the first row.
            layers: Where to write; shapes (rows, the source's nodes).
        """

    @abstractmethod
    def placement(self, source: Any) -> Hashable:
        """A key for how this mesh and a source lie to each other. Pairs with equal keys have equal layers."""

    @abstractmethod
    def derivative(self, fields: Complex, alpha: float) -> Complex:
        """The tangential derivative du in the measure of `weights`, for fields that carry the factor exp(iαx)."""

    @abstractmethod
    def rising_waves(self, orders: Integers, betas: Complex, base: float, alpha: float) -> Complex:
        """The waves exp(iα_n x + iβ_n(y - base)) of consecutive orders, as fields; shape (orders, nodes)."""

    @abstractmethod
    def decaying_waves(self, orders: Integers, betas: Complex, base: float, alpha: float, kinds: int) -> Layers:
        """The first `kinds` layers of w = exp(-iα_n x + iβ_n(y - base)); shapes (orders, nodes).

        The orders are consecutive, and reach no further than `most_orders`.
        """

    def write_wave_layers(self, waves: PlaneWaves, factors: tuple[complex, complex, complex], layers: Layers) -> None:
        """Write the layers of plane waves, each kind times its factor, as rows that act on the unknowns."""
        _write_wave_layers(*waves, self.periodic, self.x, self.y, *self.weighted_normals(), *factors, *layers)
        if self.has_basis:
            for layer in layers:
                if len(layer):
                    layer[:] = self.smooth(layer)

    def weighted_normals(self) -> tuple[Real, Real, Real]:
        """`weights`, `normal_x` and `normal_y`, each as an array over the nodes."""
        return cast(Real, self.weights), self.normal_x, cast(Real, self.normal_y)

    def gauge(self, alpha: float) -> float:
        """The wavenumber along x of the phase that stored fields lack: α if they are `periodic`, or else 0."""
        return alpha if self.periodic else 0.0

    @abstractmethod
    def resampled(self, fields: Complex, alpha: float, spacing: float) -> tuple[Complex, Complex, Real, Complex]:
        """Points x + iy about `spacing` apart, their normals and weights, and the fields there with full phase."""

    def add_mass(self, matrix: Complex, first: int, factor: complex) -> None:
        """Add a multiple of the discrete identity to rows from `first` on."""
        _add_to_diagonal(matrix, first, factor)

    def mass(self, coefficients: Complex) -> Complex:
        """The discrete identity applied to fields. It changes nothing unless the mesh has a basis."""
        return coefficients

    def smooth(self, values: Complex) -> Complex:
        """The tested moments of a smooth function, from its samples; also the samples, from basis coefficients."""
        return values

    def sharpen(self, values: Complex) -> Complex:
        """The inverse of `smooth`."""
        return values


@kernel("void(c16[:, :], i8, c16)")
def _add_to_diagonal(matrix: Complex, first: int, value: complex) -> None:
    for row in range(len(matrix)):
        matrix[row, first + row] += value


@kernel(
    "void(f8, i8[::1], c16[::1], c16[::1], b1, f8[::1], f8[::1], f8[:], f8[:], f8[:], c16, c16, c16,"
    " c16[:, :], c16[:, :], c16[:, :])"
)
def _write_wave_layers(
    alpha: float,
    orders: Integers,
    rises: Complex,
    sizes: Complex,
    periodic: bool,
    x: Real,
    y: Real,
    weights: Real,
    normal_x: Real,
    normal_y: Real,
    on_single: complex,
    on_double: complex,
    on_tangential: complex,
    single: Complex,
    double: Complex,
    tangential: Complex,
) -> None:
    wave = np.empty(x.size, np.complex128)
    for row, rise in enumerate(rises):
        along = alpha + 2 * np.pi * orders[row]
        write_plane_wave(wave, 2 * np.pi * orders[row] if periodic else along, rise, x, y)
        for j in range(x.size):
            weighted = wave[j] * (sizes[row] * weights[j])
            if len(single):
                single[row, j] = on_single * weighted
            if len(double):
                double[row, j] = (-1j * on_double) * weighted * (along * normal_x[j] + rise * normal_y[j])
            if len(tangential):
                tangential[row, j] = (-1j * on_tangential) * weighted * (rise * normal_x[j] - along * normal_y[j])


def wave_layers(
    waves: Complex, alphas: Real, betas: Complex, normal_x: Real, normal_y: Real | float, kinds: int
) -> Layers:
    """The first `kinds` layers of `plane_waves` with these α and β, from their weighted values (waves, nodes)."""
    if kinds == 1:
        return Layers(waves, NO_MATRIX)
    along_x = -1j * alphas[:, None]
    along_y = -1j * betas[:, None]
    double = waves * (along_x * normal_x + along_y * normal_y)
    if kinds == 2:
        return Layers(waves, double)
    return Layers(waves, double, waves * (along_y * normal_x - along_x * normal_y))


class Discretisation(ABC):
    """A family of meshes for structures, numbered by a resolution that rises with their size."""

    # The cost of a matrix entry beyond that of sending it to another rank, in substitutions.
    assembly_work = 0
    # Refinement ends here.
    last_resolution = sys.maxsize

    def error_floor(self, structure: Structure, optics: Optics, resolution: int) -> float:
        """An error that a resolution shares with the next, so that comparing the two would miss it."""
        return 0.0

    def margin(self, structure: Structure, optics: Optics, resolution: int, change: float) -> float:
        """The most that a resolution's error, beyond `error_floor`, is over its `change` from the coarser one."""
        return 1.0

    @abstractmethod
    def meshes(self, structure: Structure, optics: Optics, resolution: int) -> list[Mesh]:
        """A mesh for each of the structure's interfaces."""

    def followed(
        self, meshes: Sequence[Any], before: Structure, after: Structure, optics: Optics, resolution: int
    ) -> list[Mesh]:
        """The meshes of a structure that has moved a little, with nodes that move smoothly and stay as many."""
        return self.meshes(after, optics, resolution)

    @abstractmethod
    def guess(self, structure: Structure, optics: Optics, tolerance: float) -> int:
        """A resolution that is likely to meet the tolerance."""

    @abstractmethod
    def finer(self, structure: Structure, resolution: int) -> int:
        """A resolution whose error is several times smaller."""

    @abstractmethod
    def coarser(self, structure: Structure, resolution: int) -> int:
        """A resolution whose error is several times larger, as far as there is one."""

    @abstractmethod
    def nodes(self, structure: Structure, optics: Optics, resolution: int) -> tuple[int, ...]:
        """The size of each mesh, without building it."""

    def likely_nodes(self, structure: Structure, optics: Optics, tolerance: float) -> Sequence[float]:
        """Roughly the size of each mesh at the resolution where refinement ends."""
        return self.nodes(structure, optics, self.finer(structure, self.guess(structure, optics, tolerance / 100)))

    @abstractmethod
    def with_unknowns(self, structure: Structure, optics: Optics, per_node: list[int], unknowns: int) -> int:
        """The resolution that comes nearest to so many unknowns, given how many a node of each mesh has."""

    @abstractmethod
    def table_bytes(self, structure: Structure, optics: Optics, resolution: int) -> float:
        """A generous estimate of the memory that each rank needs for tables."""
