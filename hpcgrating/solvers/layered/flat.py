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

import numpy as np

from hpcgrating.core.arrays import Array, Complex, Real
from hpcgrating.core.jit import kernel
from hpcgrating.model.light.medium import normal_wavenumbers
from hpcgrating.model.light.problem import FieldProblem, Material
from hpcgrating.model.structure.bands import Band
from hpcgrating.model.structure.stack import Stack
from hpcgrating.solvers.flat_films import P as P_WAVE
from hpcgrating.solvers.flat_films import fields_in_films
from hpcgrating.solvers.layered.basis import Basis
from hpcgrating.solvers.layered.cascade import LevelSlab

# A mode that neither rises nor falls is given this rate, which changes its square by less than rounding does.
_LEAST_RATE = 1e-6
# A negative imaginary part of a rate is rounding, up to this share of the real part.
_ROUNDING = 1e-8


@kernel("Tuple((c16[::1], c16[::1]))(c16[::1], f8)")
def rates_and_propagators(squares: Complex, thickness: float) -> tuple[Complex, Complex]:
    """The rates b of rising modes and their propagators exp(ib·thickness), from b²; all of the shape (modes,)."""
    rates = np.empty_like(squares)
    propagators = np.empty_like(squares)
    least = _LEAST_RATE / max(1.0, thickness)
    for at, square in enumerate(squares):
        rate = cmath.sqrt(square) if abs(square) > least**2 else complex(least, 0)
        # A mode that propagates keeps its direction, whatever rounding does to its imaginary part.
        rates[at] = -rate if rate.imag < -_ROUNDING * rate.real else rate
        propagators[at] = cmath.exp(1j * thickness * rates[at])
    return rates, propagators


@kernel("c16[:, ::1](c16[::1], c16, i8, i8)")
def _plane_fields(rates: Complex, permittivity: complex, first: int, last: int) -> Complex:
    """P and Q of plane waves with these rates, for the polarisations from `first` to `last`; shape (2, n)."""
    fields = np.ones((2, (last + 1 - first) * rates.size), np.complex128)
    for at in range(rates.size):
        if first != P_WAVE:
            fields[1, at] = rates[at]
        if last == P_WAVE:
            fields[0, at - rates.size] = rates[at] / permittivity
    return fields


class Waves:
    """The s and p waves of one problem in one basis.

    Attributes:
        polarizations: Those that the problem has: 0 for s and 1 for p.
        k: The wavenumber in vacuum, times the period.
        count: The number of functions in the basis.
        size: n, which is `count` for each polarisation.
        a: The wave vector across the grooves, over k; shape (count,).
        g: The wave vector along the grooves, over k.
        tangential: The length of (a, g), or a itself in the classical mount; shape (count,).
    """

    def __init__(self, problem: FieldProblem, stack: Stack, basis: Basis) -> None:
        self.problem = problem
        self.basis = basis
        self.polarizations = problem.components
        self._layers = stack.layers
        self.k = problem.wavenumber
        self.count = basis.alphas.size
        self.a = basis.alphas / self.k
        self.g = problem.axial / self.k
        self.tangential: Real = np.hypot(self.a, self.g) if self.g else self.a
        self.size = self.count * len(self.polarizations)

    def material(self, kind: int) -> Material | None:
        """The material of a kind of layer; None for a perfect conductor."""
        return self.problem.materials[self._layers[kind].material]

    def permittivity(self, kind: int) -> complex:
        """The relative permittivity of a kind of layer, which must not be a perfect conductor."""
        material = self.material(kind)
        assert material is not None
        return material.permittivity

    def lossy(self, kinds: Sequence[int]) -> list[int]:
        """Those of some kinds of layer that absorb."""
        return [kind for kind in kinds if (self.problem.indices[self._layers[kind].material] or 0j).imag > 0]

    def rates(self, kind: int) -> Complex:
        """The normal wavenumber β/k of each function in a kind of layer; shape (count,)."""
        material = self.material(kind)
        assert material is not None
        return normal_wavenumbers(material.medium.k, self.problem.alpha, self.basis.alphas) / self.k

    def plane_fields(self, kind: int, rates: Complex | None = None) -> Complex:
        """P and Q of the waves with a unit E_s or H_s in a kind of layer; shape (2, n).

        They are those that rise, unless other `rates` are given. A perfect conductor gives the field on its surface.
        """
        material = self.material(kind)
        if material is None:
            return np.array([np.zeros(self.size), np.ones(self.size)], complex)
        rates = self.rates(kind) if rates is None else rates
        return _plane_fields(rates, material.permittivity, self.polarizations[0], self.polarizations[-1])

    def through_films(self, films: Sequence[Band], far: Complex) -> Complex:
        """The fields on all faces of some flat films, from the top down; shape (faces, 2, n).

        On the lowest face each is a multiple of its column of `far`, which has the shape (2, n).
        """
        if not films:
            return far[None]
        distinct = list(dict.fromkeys(films))
        places = {film: at for at, film in enumerate(distinct)}
        etas = [[self.permittivity(film.kinds[0]) ** p for p in self.polarizations] for film in distinct]
        # The kernel takes (E_s, iH_∥) and (H_s, -iE_∥), in the shape (count, polarisations, 2): P and Q swap for p.
        order = np.array([(p, 1 - p) for p in self.polarizations]).T, np.arange(len(self.polarizations))
        scalar = far.reshape(2, -1, self.count)[order].T * np.array([1, 1j])
        faces = fields_in_films(
            np.ascontiguousarray(scalar),
            np.array([self.rates(film.kinds[0]) for film in distinct]),
            np.array(etas, complex),
            np.array([self.k * film.thickness for film in distinct]),
            np.array([places[film] for film in films]),
        )
        return (faces * np.array([1, -1j])).transpose(0, 3, 2, 1)[:, *order].reshape(len(faces), 2, -1)

    def rotated(self, fields: Complex, back: bool = False) -> Complex:
        """P as (E_z, -E_x), or Q as (H_x, H_z), from their s and p parts; or the way `back`. Shape (n, columns)."""
        if not self.g:
            return fields
        cosine = (self.a / self.tangential)[:, None]
        sine = ((-self.g if back else self.g) / self.tangential)[:, None]
        first = fields[: self.count]
        second = fields[self.count :]
        return np.concatenate([cosine * first - sine * second, sine * first + cosine * second])


class FlatSlab(LevelSlab):
    """A flat film as a slab, whose modes are the plane waves."""

    def __init__(self, waves: Waves, band: Band) -> None:
        rates, propagator = rates_and_propagators(waves.rates(band.kinds[0]) ** 2, waves.k * band.thickness)
        self._electric, self._magnetic = waves.plane_fields(band.kinds[0], rates)[:, :, None]
        propagator = np.tile(propagator, len(waves.polarizations))
        self.propagators = (propagator, propagator)
        self.lossy = waves.lossy(band.kinds)
        self.rates = np.tile(rates, len(waves.polarizations))
        self.thickness = waves.k * band.thickness

    @property
    def rising_blocks(self) -> tuple[Array, Array, Array, Array]:
        electric = self._electric[:, 0]
        magnetic = self._magnetic[:, 0]
        return np.diag(electric), np.diag(magnetic), np.diag(0.5 / electric), np.diag(0.5 / magnetic)

    def split(self, fields: Complex) -> tuple[Complex, Complex]:
        size = len(self._electric)
        even = fields[:size] * (0.5 / self._electric)
        odd = fields[size:] * (0.5 / self._magnetic)
        return even + odd, even - odd

    def span(self, reflection: Complex) -> Complex:
        identity = np.eye(len(reflection))
        return np.concatenate([self._electric * (reflection + identity), self._magnetic * (reflection - identity)])
