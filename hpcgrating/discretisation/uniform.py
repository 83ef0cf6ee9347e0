"""What the meshes on a uniform grid in x have in common."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from hpcgrating.arrays import Complex, Real
from hpcgrating.discretisation.mesh import Discretisation, Mesh
from hpcgrating.geometry.fourier import FourierProfile
from hpcgrating.green.orders import Medium

MIN_NODES = 8
# Up to this size a matrix product differentiates faster than two transforms.
_DENSE_DERIVATIVE = 96


@functools.lru_cache(maxsize=64)
def grid(points: int) -> Real:
    return np.arange(points) / points


@functools.lru_cache(maxsize=64)
def _derivative_symbol(points: int, alpha: float) -> Complex:
    rates = 2j * np.pi * np.fft.fftfreq(points, 1 / points)
    if points % 2 == 0:
        rates[points // 2] = 0
    return rates + 1j * alpha


@functools.lru_cache(maxsize=64)
def _derivative_matrix(points: int, alpha: float) -> Complex:
    return np.fft.ifft(np.fft.fft(np.eye(points)) * _derivative_symbol(points, alpha))


class UniformMesh(Mesh):
    """Nodes at x = j/size on the graph of f, with N = (-f', 1) and all integrals in dx."""

    periodic = True
    normal_y = 1.0

    def __init__(self, profile: FourierProfile, size: int) -> None:
        self.profile, self.size, self.x, self.weights = profile, size, grid(size), 1 / size
        shape = profile.derivatives(self.x)
        self.y, self.slope, self.bend = shape[0], shape[1], shape[2]
        self.normal_x = -self.slope

    def derivative(self, fields: Complex, alpha: float) -> Complex:
        """d/dx along the profile of fields that carry the factor exp(iαx)."""
        if self.size <= _DENSE_DERIVATIVE:
            return fields @ _derivative_matrix(self.size, alpha)
        return np.fft.ifft(np.fft.fft(fields) * _derivative_symbol(self.size, alpha))

    def resampled(self, fields: Complex, alpha: float, spacing: float) -> tuple[Complex, Complex, Real, Complex]:
        x = grid(max(self.size, math.ceil(math.hypot(1, self.profile.slope_bound) / spacing)))
        y, slope = self.profile.derivatives(x)[:2]
        spectrum = np.zeros((len(fields), x.size), complex)
        spectrum[:, np.fft.fftfreq(self.size, 1 / self.size).round().astype(int)] = np.fft.fft(fields) / self.size
        values = np.fft.ifft(spectrum, norm="forward") * np.exp(1j * alpha * x)
        return x + 1j * y, 1j - slope, np.full(x.size, 1 / x.size), values

    def table_range(self, medium: Medium) -> tuple[float, float]:
        """Depth and slope, rounded up so that nearby profiles share a table.

        The rounding depends on this profile alone, so no result depends on which tables were built before.
        """
        depth = max(self.profile.depth_bound, 1e-3 / (1 + abs(medium.k)) ** 0.5)
        steps = 2 if depth * abs(medium.k) < 60 else 8
        return _round_up(depth, steps), _round_up(max(self.profile.slope_bound, 0.25), 2)


def _round_up(value: float, steps_per_octave: int) -> float:
    return 2.0 ** (math.ceil(math.log2(value) * steps_per_octave) / steps_per_octave)


def ladder(nodes: float) -> int:
    """The next of a few sizes per octave, all with fast transforms; few, so that tables are shared."""
    nodes = min(max(nodes, 16), 1e15)
    step = 2 ** max(3, math.floor(math.log2(nodes)) - (2 if nodes < 512 else 3))
    return math.ceil(nodes / step) * step


class UniformDiscretisation(Discretisation):
    """The resolution is the number of nodes."""

    growth: float

    def finer(self, resolution: int) -> int:
        return ladder(max(resolution * self.growth, resolution + 8))

    def coarser(self, resolution: int) -> int:
        return max(MIN_NODES, int(resolution / self.growth))

    def nodes(self, profile: FourierProfile, media: Sequence[Medium], resolution: int) -> int:
        return resolution

    def with_nodes(self, profile: FourierProfile, media: Sequence[Medium], nodes: int) -> int:
        return nodes
