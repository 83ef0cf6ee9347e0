"""The paper's Galerkin method, with piecewise-linear elements in x on the exact curve.

The hat functions carry the factor exp(iαx). An entry is written as an integral over z = x - x' outside and x inside:

    A_ij = (1/h) ∫ dz ∫ dx φ_i(x) φ_j(x - z) G(z, f(x) - f(x - z))

The logarithm then sits at z = 0 alone, where product integration takes it exactly, and the inner integrand is smooth
between the hats' corners. Efficiencies converge as h^5.
"""

import functools
import math

import numpy as np

from hpcgrating.core import threads
from hpcgrating.core.arrays import Complex, Real
from hpcgrating.core.jit import kernel
from hpcgrating.core.memory import TABLES
from hpcgrating.core.quadrature import gauss_rule
from hpcgrating.model.light.medium import Medium
from hpcgrating.model.light.optics import Optics
from hpcgrating.model.structure.structure import Structure
from hpcgrating.solvers.integral.green.offset_layers import fill_layers
from hpcgrating.solvers.integral.green.offset_samples import OffsetRule
from hpcgrating.solvers.integral.green.offset_table import offset_table
from hpcgrating.solvers.integral.meshes.log_weights import gauss_log_corrections
from hpcgrating.solvers.integral.meshes.mesh import Mesh
from hpcgrating.solvers.integral.meshes.spectral import Spectral
from hpcgrating.solvers.integral.meshes.uniform import UniformDiscretisation, UniformMesh, fast_size

# The Gauss points on an element in z, and on each smooth piece in x.
_OUTER_POINTS = 6
_INNER_POINTS = 3
# Beyond this many elements, Gauss's rule integrates the logarithm to rounding.
_CORRECTED_ELEMENTS = 8
_ROW_CHUNK = 31
# The first guess has the spectral method's nodes down to the first tolerance, and grows until the second.
_AS_SPECTRAL = 1e-4
_FINEST_TOLERANCE = 1e-11


class _Tables:
    """One table for each Gauss node t of the offsets z = (t - d)h."""

    def __init__(self, medium: Medium, size: int, depth: float, slope: float, components: int) -> None:
        ahead = np.array([gauss_log_corrections(_OUTER_POINTS, start) for start in range(_CORRECTED_ELEMENTS)])
        corrections = np.concatenate([ahead[::-1], ahead[:, ::-1]]) / size
        offsets = np.arange(1 - _CORRECTED_ELEMENTS, _CORRECTED_ELEMENTS + 1)
        self.tables = [
            offset_table(medium, OffsetRule(size, t / size, w / size, offsets, column), depth, slope, components)
            for t, w, column in zip(*gauss_rule(_OUTER_POINTS), corrections.T, strict=True)
        ]
        self.nbytes = sum(table.nbytes for table in self.tables)


@kernel("void(f8[:, :, ::1], f8[:, ::1], f8, f8, f8, i8)")
def _add_hats(sums: Real, values: Real, weight: float, target: float, source: float, lag: int) -> None:
    """Spread kernel values over the hats that are nonzero at each point.

    values[e, j] pairs the local coordinate `target` of element e with `source` in element j - lag; row r of the sums
    is the hat between elements r and r + 1. sums[s] goes to the column j + s - 1. Complex numbers lie flat.
    """
    left = sums[1 - lag]
    right = sums[2 - lag]
    for row in range(sums.shape[1]):
        for j in range(values.shape[1]):
            tested = weight * (target * values[row, j] + (1 - target) * values[row + 1, j])
            left[row, j] += (1 - source) * tested
            right[row, j] += source * tested


@functools.lru_cache(maxsize=16)
def _hat_spectrum(size: int) -> Real:
    return np.sinc(np.fft.fftfreq(size)) ** 2


class GalerkinMesh(UniformMesh):
    """A uniform mesh whose unknowns are the coefficients of hat functions, one at each node."""

    has_basis = True

    def fill(self, medium: Medium, first: int, single: Complex, double: Complex) -> None:
        key = (medium, self.size, *self.table_range(medium), 3 if len(double) else 1)
        tables = TABLES.get(("galerkin", *key), _Tables, *key).tables
        points = []
        for table, t in zip(tables, gauss_rule(_OUTER_POINTS)[0], strict=True):
            # While the target crosses its element, the source crosses a node at the local coordinate t.
            for start, length, lag in ((0.0, t, 1), (t, 1 - t, 0)):
                for node, weight in zip(*gauss_rule(_INNER_POINTS), strict=True):
                    target = start + length * node
                    heights = self.profile.height(self.x + target / self.size)
                    sources = self.profile.derivatives(self.x + (target - t) / self.size)[:2].copy()
                    points.append((table, heights, sources, (length * weight, target, target - t + lag, lag)))

        def fill_rows(begin: int, end: int) -> None:
            elements = np.arange(first + begin - 1, first + end) % self.size
            outputs = single[begin:end], double[begin:end]
            values = [np.empty((elements.size if len(out) else 0, self.size), complex) for out in outputs]
            sums = [np.zeros((3, len(out), 2 * self.size)) for out in outputs]
            for table, heights, (y, slopes), place in points:
                targets = heights[elements]
                fill_layers(table.series, table.lengths, table.scales, targets, y, slopes, elements[0], 1, *values)
                for total, value in zip(sums, values, strict=True):
                    _add_hats(total, value.view(float), *place)
            for out, total in zip(outputs, sums, strict=True):
                if len(out):
                    before, same, after = total.view(complex)
                    out[:] = np.roll(before, -1, axis=1) + same + np.roll(after, 1, axis=1)

        threads.over_rows(fill_rows, max(len(single), len(double)), _ROW_CHUNK)

    def add_mass(self, matrix: Complex, first: int, factor: complex) -> None:
        rows = np.arange(len(matrix))
        for step, overlap in ((-1, 1 / 6), (0, 2 / 3), (1, 1 / 6)):
            matrix[rows, (first + rows + step) % self.size] += factor * overlap

    def mass(self, coefficients: Complex) -> Complex:
        return (np.roll(coefficients, 1, axis=-1) + 4 * coefficients + np.roll(coefficients, -1, axis=-1)) / 6

    # A hat's integral against a smooth periodic function is a convolution, so it is exact in Fourier space.
    def smooth(self, values: Complex) -> Complex:
        return np.fft.ifft(np.fft.fft(values) * _hat_spectrum(self.size))

    def sharpen(self, values: Complex) -> Complex:
        return np.fft.ifft(np.fft.fft(values) / _hat_spectrum(self.size))


class Galerkin(UniformDiscretisation):
    """The discretisation by hat functions. Its resolution is their number on each interface."""

    growth = 1.5
    assembly_work = 300

    def meshes(self, structure: Structure, optics: Optics, resolution: int) -> list[Mesh]:
        return [GalerkinMesh(surface, resolution) for surface in structure.smooth_surfaces]

    def guess(self, structure: Structure, optics: Optics, tolerance: float) -> int:
        # The error falls as the fifth power of the nodes.
        growth = math.pow(_AS_SPECTRAL / max(tolerance, _FINEST_TOLERANCE), 0.2)
        return fast_size(Spectral().guess(structure, optics, _AS_SPECTRAL) * max(1.0, growth))

    def table_bytes(self, structure: Structure, optics: Optics, resolution: int) -> float:
        return 3 * Spectral().table_bytes(structure, optics, resolution)
