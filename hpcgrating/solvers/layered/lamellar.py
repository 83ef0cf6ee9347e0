"""The modes of a band with vertical walls, which make it exact in height.

With a = -i∂x/k and λ = (β² + γ²)/k², the modes come in two families (Li, J. Mod. Opt. 40, 553, 1993):

    E_x = 0:   (ε - a²) φ = λ φ                 E_z = φ,          H_x = λφ/b,   H_z = -g a φ/b
    H_x = 0:   (1 - a ε⁻¹ a) ψ = λ (1/ε) ψ      E_z = g ε⁻¹ a ψ,  E_x = -λ (1/ε) ψ,   H_z = b ψ

Here b = β/k and g = γ/k. ε⁻¹ inverts the matrix of ε, and (1/ε) is the matrix of the reciprocal, so that each product
has a continuous factor. A falling mode has the same E and the opposite H. In the classical mount they are TE and TM.

A family has `count` modes. Matrices of modes have a column for each, the family without E_x first.
"""

from typing import NamedTuple

import numpy as np

from hpcgrating.core.arrays import Array, Complex
from hpcgrating.model.light.problem import E
from hpcgrating.solvers.layered import dense
from hpcgrating.solvers.layered.cascade import LevelSlab, Powers, add_powers
from hpcgrating.solvers.layered.dense import adjoint
from hpcgrating.solvers.layered.flat import Bands, Waves, for_matrices, numbers, rates_and_propagators

# The eigenvalues are sought around this multiple of the largest permittivity, which is above all that are real.
_SHIFT = 1.5
# A reciprocal below this share of the largest is rounding, and might not even be positive.
_LEAST_RECIPROCAL = 1e-17


class _Family(NamedTuple):
    """The solutions of K v = λ B v.

    Attributes:
        values: λ; shape (count,).
        vectors: v as columns; shape (count, count).
        weighted: B times `vectors`.
        inverses: Those of `vectors` and of `weighted`.
    """

    values: Complex
    vectors: Array
    weighted: Array
    inverses: tuple[Array, Array]


def _family(operator: Array, weight: Array, permittivities: Complex) -> _Family:
    """The solutions for K = `operator` and B = `weight`, in a band of these permittivities.

    The eigenvalues of (σB - K)⁻¹B are found instead, since the largest of K may be 1e10 times those that matter.
    """
    rows = permittivities.reshape(-1, permittivities.shape[-1]).tolist()
    shift = numbers([_SHIFT * max(1.0, *(value.real for value in row)) for row in rows])
    if all(value.imag == 0 and value.real > 0 for row in rows for value in row):
        reciprocals, vectors = dense.hermitian_eigenpairs(weight, for_matrices(shift) * weight - operator)
        reciprocals = np.maximum(reciprocals, _LEAST_RECIPROCAL * reciprocals[..., -1:])
        vectors = vectors / np.sqrt(reciprocals)[..., None, :]
        weighted = weight @ vectors
        return _Family(shift - 1 / reciprocals + 0j, vectors, weighted, (adjoint(weighted), adjoint(vectors)))
    # Passive media have no eigenvalue far beneath the real axis.
    shift = shift * (1 - 0.5j)
    reciprocals, vectors = dense.eigenpairs(dense.solve(for_matrices(shift) * weight - operator, weight + 0j))
    weighted = weight @ vectors
    return _Family(shift - 1 / reciprocals, vectors, weighted, (dense.inverse(vectors), dense.inverse(weighted)))


def _mean_exponentials(first: Complex, second: Complex) -> Complex:
    """The mean of exp(first·t + second·(1 - t)) over 0 ≤ t ≤ 1, for exponents without a positive real part."""
    larger = np.where(first.real > second.real, first, second)
    gap = first + second - 2 * larger
    return np.exp(larger) * np.where(gap == 0, 1, np.expm1(gap) / np.where(gap == 0, 1, gap))


class LamellarSlab(LevelSlab):
    """A band with vertical walls, as a slab with its modes.

    Attributes:
        walls: The x at which each piece of the band begins; shape (walls,).
        values: The permittivity of each piece; shape (walls,).
        inverse_permittivity: ε⁻¹, if there are p waves; shape (count, count).
    """

    # As `rising_blocks` gives them.
    _electric: Array
    _magnetic: Array
    _from_electric: Array
    _from_magnetic: Array

    def __init__(self, waves: Waves, bands: Bands) -> None:
        self._waves = waves
        self.thickness = waves.thickness(bands)
        self.lossy = waves.lossy(bands[0].kinds)
        self._kinds = bands[0].walls[1]
        self.walls = np.array(dense.stacked([band.walls[0] for band in bands]))
        self.values = waves.permittivities(self._kinds)
        families = [self._modes_without(component) for component in waves.polarizations]
        squares = np.concatenate([family.values for family in families], axis=-1) - waves.g**2
        self.rates, propagator = rates_and_propagators(squares, self.thickness)
        self.propagators = propagator, propagator
        if len(families) == 2:
            self._couple(*families)
            return
        _, vectors, weighted, (to_modes, from_weighted) = families[0]
        plain = (vectors, 0.5 * to_modes)
        scaled = (weighted * self.rates[..., None, :], (0.5 / self.rates)[..., None] * from_weighted)
        if waves.polarizations == (E,):
            self._electric, self._from_electric = plain
            self._magnetic, self._from_magnetic = scaled
        else:
            self._electric, self._from_electric = scaled
            self._magnetic, self._from_magnetic = plain

    def _modes_without(self, component: int) -> _Family:
        """The family without E_x, for the component E; or that without H_x."""
        basis = self._waves.basis
        a = self._waves.a[..., None]
        identity = np.eye(self._waves.count)
        if component == E:
            return _family(basis.along(self.walls, self.values) - identity * a**2, identity, self.values)
        self.inverse_permittivity = basis.along_inverse(self.walls, self.values)
        operator = identity - a * self.inverse_permittivity * dense.transposed(a)
        return _family(operator, basis.across(self.walls, 1 / self.values), self.values)

    def _couple(self, first: _Family, second: _Family) -> None:
        """Set the modes of a conical mount, from the family without E_x and that without H_x."""
        waves = self._waves
        nothing = np.zeros(first.vectors.shape)
        a = waves.a[..., None]
        g = for_matrices(waves.g)
        b_first = self.rates[..., None, : waves.count]
        b_second = self.rates[..., None, waves.count :]
        electric = [
            [first.vectors, g * self.inverse_permittivity @ (a * second.vectors)],
            [nothing, second.weighted * (b_second**2 + g**2)],
        ]
        magnetic = [
            [first.vectors * (b_first + g**2 / b_first), nothing],
            [-g * a * first.vectors / b_first, second.vectors * b_second],
        ]
        self._electric = waves.rotated(np.block(electric), back=True)
        self._magnetic = waves.rotated(np.block(magnetic), back=True)
        self._from_electric = dense.inverse(2 * self._electric)
        self._from_magnetic = dense.inverse(2 * self._magnetic)

    @property
    def rising_blocks(self) -> tuple[Array, Array, Array, Array]:
        return self._electric, self._magnetic, self._from_electric, self._from_magnetic

    def split(self, fields: Complex) -> tuple[Complex, Complex]:
        size = self._waves.size
        even = dense.product(self._from_electric, fields[..., :size, :])
        odd = dense.product(self._from_magnetic, fields[..., size:, :])
        return even + odd, even - odd

    def span(self, reflection: Complex) -> Complex:
        electric = dense.product(self._electric, reflection)
        magnetic = dense.product(self._magnetic, reflection)
        electric += self._electric
        magnetic -= self._magnetic
        return np.concatenate([electric, magnetic], axis=-2)

    def _losses(self, kind: int) -> tuple[Array, Array]:
        """The power that a kind takes per height, as forms (n, n) in the modes: from E_x and E_z, and from E_y."""
        waves = self._waves
        basis = waves.basis
        count = waves.count
        inside = np.equal(self._kinds, kind) * np.ones_like(self.values)
        permittivity = waves.permittivities([kind])[..., None]
        electric = waves.rotated(self._electric)
        along = permittivity.imag * basis.along(self.walls, inside)
        level: Array = np.zeros((waves.size, waves.size))
        vertical = level
        if waves.polarizations[0] == E:
            level = adjoint(electric[..., :count, :]) @ along @ electric[..., :count, :]
        if waves.polarizations != (E,):
            d_x = dense.solve(basis.across(self.walls, 1 / self.values) + 0j, electric[..., -count:, :])
            level = level - (1 / permittivity).imag * adjoint(d_x) @ basis.across(self.walls, inside) @ d_x
            e_y = self.inverse_permittivity @ (waves.tangential[..., None] * self._magnetic[..., -count:, :])
            vertical = adjoint(e_y) @ along @ e_y
        return level, vertical

    def absorbed(self, tops: Complex, bottoms: Complex) -> Powers:
        # Each mode's amplitude on the face from which it starts; shape (copies, n, waves).
        rising = self.split(bottoms)[0]
        falling = self.split(tops)[1]
        exponents = (1j * self.thickness * self.rates)[..., None, :]
        conjugates = adjoint(exponents)
        # The means over the height of the products of two modes that run the same way, and opposite ways.
        alike = _mean_exponentials(conjugates + exponents, np.zeros(1, complex))
        opposed = _mean_exponentials(conjugates, exponents)
        found = Powers()
        for kind in self.lossy[:-1]:
            level, vertical = self._losses(kind)
            same = (level + vertical) * alike
            mixed = (level - vertical) * opposed
            for one, other in ((rising, falling), (falling, rising)):
                forms = adjoint(one) @ (same @ one + mixed @ other)
                add_powers(found, kind, for_matrices(self.thickness) * forms.sum(axis=0))
        return found
