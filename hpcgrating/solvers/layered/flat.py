"""Homogeneous media and flat films, in any basis. Lengths are times k here, and rates are over k.

Each function of the basis has the tangential wave vector (a, g), and with it an s and a p direction. The field on a
face is P = (E_s, -E_∥) and Q = (H_∥, H_s), with H in the units of E. In the classical mount a problem has only the
first or only the second half of each: (E_z, H_x) in TE, and (-E_x, H_z) in TM.

In a medium of permittivity ε a rising wave goes as exp(iby), with b² = ε - a² - g², and has

    s:  (P, Q) = (1, b)          p:  (P, Q) = (b/ε, 1)

The n rows of P or of Q run over the polarisations and then the functions, the last fastest. Where no two rows are
coupled, n separate fields are kept in an array of the shape (2, n): its rows are the diagonals of P and of Q.
"""

import cmath
from collections.abc import Sequence
from typing import Any

import numpy as np

from hpcgrating.core.arrays import Array, Complex, Real
from hpcgrating.core.jit import kernel
from hpcgrating.model.light.medium import normal_wavenumber
from hpcgrating.model.light.outgoing import Outgoing
from hpcgrating.model.structure.bands import Band
from hpcgrating.model.structure.stack import Stack
from hpcgrating.solvers.flat_films import P as P_WAVE
from hpcgrating.solvers.flat_films import fields_in_films
from hpcgrating.solvers.layered.basis import Basis
from hpcgrating.solvers.layered.cascade import LevelSlab
from hpcgrating.solvers.layered.dense import diagonal, stacked

# A mode that neither rises nor falls is given this rate, which changes its square by less than rounding does.
_LEAST_RATE = 1e-6
# A negative imaginary part of a rate is rounding, up to this share of the real part.
_ROUNDING = 1e-8
_REVERSAL = np.array([[1], [-1]])
# One band of each point's structure.
Bands = tuple[Band, ...]


@kernel("c16[:, :, ::1](c16[:, ::1], f8[::1])")
def _rates_and_propagators(squares: Complex, thicknesses: Real) -> Complex:
    found = np.empty((2, *squares.shape), np.complex128)
    for point, thickness in enumerate(thicknesses):
        least = _LEAST_RATE / max(1.0, thickness)
        for at, square in enumerate(squares[point]):
            rate = cmath.sqrt(square) if abs(square) > least**2 else complex(least, 0)
            # A mode that propagates keeps its direction, whatever rounding does to its imaginary part.
            found[0, point, at] = -rate if rate.imag < -_ROUNDING * rate.real else rate
            found[1, point, at] = cmath.exp(1j * thickness * found[0, point, at])
    return found


def rates_and_propagators(squares: Complex, thickness: float | Real) -> tuple[Complex, Complex]:
    """The rates b of rising modes and their propagators exp(ib·thickness), from b²; all of the shape (modes,)."""
    found = _rates_and_propagators(squares.reshape(-1, squares.shape[-1]), np.array(thickness).ravel())
    return found[0].reshape(squares.shape), found[1].reshape(squares.shape)


@kernel("c16[:, ::1](c16[:], f8[:, ::1], f8[:, ::1])")
def _rates(wavenumbers: Complex, lights: Real, alphas: Real) -> Complex:
    """β/k of each point's functions, from its medium's wavenumber and its row (k, α) of `lights`."""
    rates = np.empty(alphas.shape, np.complex128)
    for point, wavenumber in enumerate(wavenumbers):
        for at, along in enumerate(alphas[point]):
            rates[point, at] = normal_wavenumber(wavenumber, lights[point, 1], along) / lights[point, 0]
    return rates


@kernel("c16[:, :, ::1](c16[:, ::1], c16[:], i8, i8)")
def _plane_fields(rates: Complex, permittivities: Complex, first: int, last: int) -> Complex:
    """P and Q of plane waves with these rates, for the polarisations from `first` to `last`; shape (2, points, n)."""
    count = rates.shape[1]
    fields = np.ones((2, len(rates), (last + 1 - first) * count), np.complex128)
    for point, permittivity in enumerate(permittivities):
        for at in range(count):
            if first != P_WAVE:
                fields[1, point, at] = rates[point, at]
            if last == P_WAVE:
                fields[0, point, at - count] = rates[point, at] / permittivity
    return fields


class Waves:
    """The s and p waves of one problem in one basis, or those of a stack of problems.

    A number that differs between the points of a stack has the shape (points, 1), so that it acts on vectors.

    Attributes:
        outgoings: Each point's problem with its orders.
        problem: The first point's, for what they all share.
        polarizations: Those that the problem has: 0 for s and 1 for p.
        k: The wavenumber in vacuum, times the period.
        count: The number of functions in the basis.
        size: n, which is `count` for each polarisation.
        a: The wave vector across the grooves, over k; shape (count,).
        g: The wave vector along the grooves, over k.
        is_conical: Whether g is not 0.
        tangential: The length of (a, g), or a itself in the classical mount; shape (count,).
        rises: Those of the outgoing orders; shape (orders,).
        reversal: The factors on fields of the shape (2, n) that turn them upside down.
    """

    def __init__(self, outgoings: Sequence[Outgoing], stack: Stack, basis: Basis) -> None:
        self.outgoings = outgoings
        self._problems = [outgoing.problem for outgoing in outgoings]
        self.problem = self._problems[0]
        self.basis = basis
        self.polarizations = self.problem.components
        self._layers = stack.layers
        self._lights = np.array([(problem.wavenumber, problem.alpha) for problem in self._problems])
        # Each material's wavenumber and permittivity; shape (points, 2, materials).
        self._media = np.array([problem.material_table for problem in self._problems])
        self._points = slice(None) if len(outgoings) > 1 else 0
        self.k = self.of_problems("wavenumber")
        self.count = basis.alphas.shape[-1]
        self.a = basis.alphas / self.k
        self.is_conical = bool(self.problem.axial)
        self.g = self.of_problems("axial") / self.k if self.is_conical else 0.0
        self.tangential: Real = np.hypot(self.a, self.g) if self.is_conical else self.a
        self.size = self.count * len(self.polarizations)
        self.rises = stacked([outgoing.rises for outgoing in outgoings])
        self.reversal = _REVERSAL[..., None] if len(outgoings) > 1 else _REVERSAL

    def of_problems(self, name: str) -> Any:
        """The number that each point's `FieldProblem` has under a name."""
        return numbers([getattr(problem, name) for problem in self._problems])

    def thickness(self, bands: Bands) -> Any:
        """A band's thickness, times k."""
        return self.k * numbers([band.thickness for band in bands])

    def is_conductor(self, kind: int) -> bool:
        """Whether a kind of layer is a perfect conductor."""
        return self.problem.indices[self._layers[kind].material] is None

    def permittivities(self, kinds: Sequence[int]) -> Complex:
        """The relative permittivities of some kinds of layer, which must not be perfect conductors; shape (kinds,)."""
        return self._media[self._points, 1].take([self._layers[kind].material for kind in kinds], axis=-1)

    def lossy(self, kinds: Sequence[int]) -> list[int]:
        """Those of some kinds of layer that absorb."""
        return [kind for kind in kinds if (self.problem.indices[self._layers[kind].material] or 0j).imag > 0]

    def rates(self, kind: int) -> Complex:
        """The normal wavenumber β/k of each function in a kind of layer; shape (count,)."""
        wavenumbers = self._media[:, 0, self._layers[kind].material]
        return _rates(wavenumbers, self._lights, self.basis.alphas.reshape(-1, self.count))[self._points]

    def plane_fields(self, kind: int, rates: Complex | None = None) -> Complex:
        """P and Q of the waves with a unit E_s or H_s in a kind of layer; shape (2, n).

        They are those that rise, unless other `rates` are given. A perfect conductor gives the field on its surface.
        """
        if self.is_conductor(kind):
            return np.multiply.outer([0j, 1], np.ones((len(self._media), self.size))[self._points])
        rates = (self.rates(kind) if rates is None else rates).reshape(-1, self.count)
        permittivities = self._media[:, 1, self._layers[kind].material]
        return _plane_fields(rates, permittivities, self.polarizations[0], self.polarizations[-1])[:, self._points]

    def through_films(self, films: Sequence[Bands], far: Complex) -> Complex:
        """The fields on all faces of some flat films, from the top down; shape (faces, 2, n).

        On the lowest face each is a multiple of its column of `far`, which has the shape (2, n).
        """
        if not films:
            return far[None]
        points = len(self._media)
        distinct = list(dict.fromkeys(films))
        places = {film: at for at, film in enumerate(distinct)}
        sequence = np.array([places[film] for film in films])
        kinds = [film[0].kinds[0] for film in distinct]
        rates = np.array([self.rates(kind) for kind in kinds]).reshape(-1, points, self.count).swapaxes(0, 1).copy()
        etas = self.permittivities(kinds).reshape(points, -1, 1) ** np.array(self.polarizations)
        thicknesses = np.array([self.thickness(film) for film in distinct]).reshape(-1, points).T.copy()
        # The kernel takes (E_s, iH_∥) and (H_s, -iE_∥), in the shape (count, polarisations, 2): P and Q swap for p.
        order = np.array([(p, 1 - p) for p in self.polarizations]).T, np.arange(len(self.polarizations))
        scalar = far.reshape(2, points, -1, self.count).transpose(1, 3, 0, 2)[:, :, *order].swapaxes(2, 3)
        scalar = np.ascontiguousarray(scalar * np.array([1, 1j]))
        faces = np.array(
            [fields_in_films(*own, sequence) for own in zip(scalar, rates, etas, thicknesses, strict=True)]
        )
        faces = (faces * np.array([1, -1j])).transpose(1, 4, 3, 0, 2)[:, *order]
        return faces.swapaxes(2, 3).reshape(len(faces), *far.shape)

    def rotated(self, fields: Complex, back: bool = False) -> Complex:
        """P as (E_z, -E_x), or Q as (H_x, H_z), from their s and p parts; or the way `back`. Shape (n, columns)."""
        if not self.is_conical:
            return fields
        cosine = (self.a / self.tangential)[..., None]
        sine = ((-self.g if back else self.g) / self.tangential)[..., None]
        first = fields[..., : self.count, :]
        second = fields[..., self.count :, :]
        return np.concatenate([cosine * first - sine * second, sine * first + cosine * second], axis=-2)


def numbers(values: Sequence[Any]) -> Any:
    """A number for each point, in the form that acts on vectors: of the shape (points, 1), or a single one as it is."""
    return values[0] if len(values) == 1 else np.array(values)[:, None]


def for_matrices(number: Any) -> Any:
    """What `numbers` gives, in the form that acts on matrices."""
    return number[..., None] if isinstance(number, np.ndarray) else number


class FlatSlab(LevelSlab):
    """A flat film as a slab, whose modes are the plane waves."""

    def __init__(self, waves: Waves, bands: Bands) -> None:
        kinds = bands[0].kinds
        self.thickness = waves.thickness(bands)
        rates, propagator = rates_and_propagators(waves.rates(kinds[0]) ** 2, self.thickness)
        self._electric, self._magnetic = waves.plane_fields(kinds[0], rates)[..., None]
        propagator = np.tile(propagator, len(waves.polarizations))
        self.propagators = (propagator, propagator)
        self.lossy = waves.lossy(kinds)
        self.rates = np.tile(rates, len(waves.polarizations))

    @property
    def rising_blocks(self) -> tuple[Array, Array, Array, Array]:
        electric = self._electric[..., 0]
        magnetic = self._magnetic[..., 0]
        return diagonal(electric), diagonal(magnetic), diagonal(0.5 / electric), diagonal(0.5 / magnetic)

    def split(self, fields: Complex) -> tuple[Complex, Complex]:
        size = self.rates.shape[-1]
        even = fields[..., :size, :] * (0.5 / self._electric)
        odd = fields[..., size:, :] * (0.5 / self._magnetic)
        return even + odd, even - odd

    def span(self, reflection: Complex) -> Complex:
        identity = np.eye(reflection.shape[-1])
        halves = self._electric * (reflection + identity), self._magnetic * (reflection - identity)
        return np.concatenate(halves, axis=-2)
