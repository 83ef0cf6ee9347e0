"""What the meshes on a uniform grid in x have in common."""

import functools
import math
from abc import abstractmethod
from collections.abc import Hashable
from typing import Any

import numpy as np

from hpcgrating.core.arrays import Complex, Integers, Real
from hpcgrating.core.jit import kernel
from hpcgrating.model.geometry.fourier import FourierProfile, phasors, shape_on_grid
from hpcgrating.model.light.medium import Medium
from hpcgrating.model.light.optics import Optics
from hpcgrating.model.structure.structure import Structure
from hpcgrating.model.structure.surfaces import SmoothSurface
from hpcgrating.solvers.integral.meshes.mesh import NO_MATRIX, Discretisation, Layers, Mesh

MIN_NODES = 8
# A resolution has at least so many nodes more than the last.
_LEAST_STEP = 8
# Up to this size a matrix product differentiates faster than two transforms.
_DENSE_DERIVATIVE = 96
# A table covers at least this slope, and this depth over √(1 + |k|), so that nearly flat profiles share one.
_LEAST_TABLE_SLOPE = 0.25
_LEAST_TABLE_DEPTH = 1e-3
# From this depth times |k| on, a table is so dear that its depth is rounded up in finer steps.
_DEEP_TABLE = 60


@functools.lru_cache(maxsize=64)
def grid(points: int) -> Real:
    """The nodes x = j/points of one period. The array is shared, and must not be changed."""
    return np.arange(points) / points


@functools.lru_cache(maxsize=64)
def _weights_and_ones(points: int) -> tuple[Real, Real]:
    return np.full(points, 1 / points), np.ones(points)


@functools.lru_cache(maxsize=64)
def _derivative_symbol(points: int, alpha: float) -> Complex:
    rates = 2j * np.pi * np.fft.fftfreq(points, 1 / points)
    if points % 2 == 0:
        rates[points // 2] = 0
    return rates + 1j * alpha


@functools.lru_cache(maxsize=64)
def _derivative_matrix(points: int, alpha: float) -> Complex:
    return np.fft.ifft(np.fft.fft(np.eye(points)) * _derivative_symbol(points, alpha))


@functools.lru_cache(maxsize=64)
def _roots_of_unity(points: int) -> Complex:
    return np.exp(2j * np.pi * grid(points))


def shape_at_nodes(profile: FourierProfile, points: int) -> Real:
    """f, f', f'' and -f' at x = j/points; shape (4, points)."""
    return shape_on_grid(profile.coefficients, _roots_of_unity(points))


@kernel("c16[:, :, ::1](i8[::1], c16[::1], f8, f8[::1], f8[::1], c16[::1], i8)")
def _waves_on_grid(
    orders: Integers, betas: Complex, alpha: float, heights: Real, slopes: Real, roots: Complex, kinds: int
) -> Complex:
    """The rising waves, and then the first few layers of the decaying ones; shape (1 + kinds, orders, nodes)."""
    waves = np.empty((1 + kinds, orders.size, roots.size), np.complex128)
    weight = 1 / roots.size
    for row, beta in enumerate(betas):
        rate = alpha + 2 * math.pi * orders[row]
        step = orders[row] % roots.size
        at = 0
        for j, height in enumerate(heights):
            envelope = complex(math.exp(-beta.imag * height) if beta.imag else 1.0, 0.0)
            if beta.real:
                envelope *= complex(math.cos(beta.real * height), math.sin(beta.real * height))
            waves[0, row, j] = envelope * roots[at]
            waves[1, row, j] = weighted = weight * envelope * roots[at].conjugate()
            if kinds > 1:
                waves[2, row, j] = 1j * (beta + rate * slopes[j]) * weighted
            if kinds > 2:
                waves[3, row, j] = 1j * (rate - beta * slopes[j]) * weighted
            at += step if at + step < roots.size else step - roots.size
    return waves


@kernel("c16[:, :, ::1](f8[::1], c16[:, :], c16[:, :])")
def _gradient(slopes: Real, along: Complex, across: Complex) -> Complex:
    gradient = np.empty((2, max(len(along), len(across)), slopes.size), np.complex128)
    for j, slope in enumerate(slopes):
        metric = 1 / (1 + slope * slope)
        for row in range(gradient.shape[1]):
            tangential = along[row, j] if len(along) else 0j
            normal = across[row, j] if len(across) else 0j
            gradient[0, row, j] = metric * (tangential - slope * normal)
            gradient[1, row, j] = metric * (normal + slope * tangential)
    return gradient


class UniformMesh(Mesh):
    """A mesh with nodes at x = j/size on the graph of f, with N = (-f', 1) and all integrals in dx.

    Attributes:
        relief: f, the height over the surface's own mean level; shape (nodes,).
        slope, bend: f' and f''; shape (nodes,).
    """

    periodic = True
    normal_y = 1.0
    accuracy = 32.0
    # The last rising waves, which come with the decaying ones, and what they were made for.
    _rising: tuple[Hashable, Complex] = None, NO_MATRIX

    def __init__(self, surface: SmoothSurface, size: int) -> None:
        self.surface = surface
        self.profile = surface.shape
        self.size = size
        self.x = grid(size)
        self.weights = 1 / size
        shape = shape_at_nodes(self.profile, size)
        self.relief = shape[0]
        self.slope = shape[1]
        self.bend = shape[2]
        self.normal_x = shape[3]
        self.y = self.relief + surface.level if surface.level else self.relief
        # A field that these nodes resolve has nothing in the orders beyond.
        self.most_orders = size / 2

    @abstractmethod
    def fill(self, medium: Medium, first: int, single: Complex, double: Complex) -> None:
        """Write this mesh's own rows of V and K from `first` on. Either matrix may be NO_MATRIX."""

    def fill_from(self, source: Any, medium: Medium, first: int, layers: Layers) -> None:
        self.fill(medium, first, layers.single, layers.double)

    def weighted_normals(self) -> tuple[Real, Real, Real]:
        weights, ones = _weights_and_ones(self.size)
        return weights, self.normal_x, ones

    def placement(self, source: Any) -> Hashable:
        # A film that is repeated has the same thickness up to the rounding of the levels.
        rise = self.surface.level - source.surface.level
        return id(self.profile), id(source.profile), rise and float(f"{rise:.13g}")

    def after_derivative(self, rows: Complex, alpha: float) -> Complex:
        """Rows that act on u, from rows that act on du; shape (rows, nodes)."""
        if self.size <= _DENSE_DERIVATIVE:
            return rows @ _derivative_matrix(self.size, alpha).T
        return np.fft.fft(np.fft.ifft(rows) * _derivative_symbol(self.size, alpha))

    def rising_waves(self, orders: Integers, betas: Complex, base: float, alpha: float) -> Complex:
        if self._rising[0] != (betas.tobytes(), orders[0], base):
            self.decaying_waves(orders, betas, base, alpha, 1)
        return self._rising[1]

    def decaying_waves(self, orders: Integers, betas: Complex, base: float, alpha: float, kinds: int) -> Layers:
        waves = _waves_on_grid(orders, betas, alpha, self.y - base, self.slope, _roots_of_unity(self.size), kinds)
        self._rising = (betas.tobytes(), orders[0], base), waves[0]
        return Layers(*waves[1:], *[NO_MATRIX] * (3 - kinds))

    def derivative(self, fields: Complex, alpha: float) -> Complex:
        if self.size <= _DENSE_DERIVATIVE:
            return fields @ _derivative_matrix(self.size, alpha)
        return np.fft.ifft(np.fft.fft(fields) * _derivative_symbol(self.size, alpha))

    def gradient(self, along: Complex | None, across: Complex | None) -> Complex:
        """u_x and u_y from du/dx and N·∇u, either of which may be None for zero; shape (2, fields, nodes)."""
        return _gradient(self.slope, NO_MATRIX if along is None else along, NO_MATRIX if across is None else across)

    def resampled(self, fields: Complex, alpha: float, spacing: float) -> tuple[Complex, Complex, Real, Complex]:
        x = grid(max(self.size, math.ceil(math.hypot(1, self.profile.slope_bound) / spacing)))
        y, slope = self.profile.derivatives(x)[:2]
        spectrum = np.zeros((len(fields), x.size), complex)
        spectrum[:, np.fft.fftfreq(self.size, 1 / self.size).round().astype(int)] = np.fft.fft(fields) / self.size
        values = np.fft.ifft(spectrum, norm="forward") * np.exp(1j * alpha * x)
        return x + 1j * (y + self.surface.level), 1j - slope, np.full(x.size, 1 / x.size), values

    def table_range(self, medium: Medium) -> tuple[float, float]:
        """The depth and the slope that this mesh's table must cover, rounded up so that nearby profiles share one.

        The rounding depends on this profile alone, so no result depends on which tables were built before.
        """
        k = abs(medium.k)
        depth = max(self.profile.depth_bound, _LEAST_TABLE_DEPTH / math.sqrt(1 + k))
        slope = max(self.profile.slope_bound, _LEAST_TABLE_SLOPE)
        per_octave = 2 if depth * k < _DEEP_TABLE else 8
        rounded_depth = 2.0 ** (math.ceil(math.log2(depth) * per_octave) / per_octave)
        rounded_slope = 2.0 ** (math.ceil(math.log2(slope) * 2) / 2)
        return rounded_depth, rounded_slope


def fast_size(nodes: float) -> int:
    """A number of nodes rounded up to a size with fast transforms. There are few per octave, so tables are shared."""
    nodes = min(max(nodes, 16), 1e15)
    octave_start = 2 ** math.floor(math.log2(nodes))
    per_octave = 4 if nodes < 512 else 8
    step = max(8, octave_start // per_octave)
    return math.ceil(nodes / step) * step


def _least_step(structure: Structure) -> int:
    """The fewest nodes that must be added for the error to fall.

    A ripple of harmonic L puts peaks into the field's spectrum at L, 2L, 3L, ... The error falls once for each of these
    that the nodes take in, so every 2L nodes, and two resolutions between such falls would agree. The ripple that
    counts is the one with the largest fourth derivative.
    """
    step = _LEAST_STEP
    for surface in structure.smooth_surfaces:
        if 2 * surface.harmonics > step:
            sizes = np.abs(phasors(surface.shape.coefficients)) * np.arange(1, surface.shape.harmonics + 1) ** 4
            step = max(step, 2 * (int(sizes.argmax()) + 1))
    return step


class UniformDiscretisation(Discretisation):
    """A family of uniform meshes, whose resolution is the number of nodes on each interface."""

    # The least ratio of the nodes of one resolution to those of the last.
    growth: float

    def finer(self, structure: Structure, resolution: int) -> int:
        return fast_size(max(resolution * self.growth, resolution + _least_step(structure)))

    def coarser(self, structure: Structure, resolution: int) -> int:
        step = _least_step(structure)
        return max(MIN_NODES, min(int(resolution / self.growth), resolution - step * (step > _LEAST_STEP)))

    def error_floor(self, structure: Structure, optics: Optics, resolution: int) -> float:
        """The effect, of second order, of the harmonics that so few nodes cannot carry. Only a fixed size has any."""
        floor = 0.0
        for surface in structure.smooth_surfaces:
            if 2 * surface.harmonics >= resolution:
                rates = optics.shortest_waves(structure) + 2 * np.pi * np.arange(1, surface.shape.harmonics + 1)
                lost = (rates * np.abs(phasors(surface.shape.coefficients)))[(resolution - 1) // 2 :]
                floor += float(lost @ lost)
        return min(floor, 1.0)

    def nodes(self, structure: Structure, optics: Optics, resolution: int) -> tuple[int, ...]:
        return (resolution,) * len(structure.interfaces)

    def with_unknowns(self, structure: Structure, optics: Optics, per_node: list[int], unknowns: int) -> int:
        return max(MIN_NODES, unknowns // sum(per_node))
