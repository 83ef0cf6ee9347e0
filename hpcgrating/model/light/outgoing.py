"""Diffraction orders, and what turns their amplitudes into efficiencies."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from hpcgrating.core.arrays import Complex, Integers, Real
from hpcgrating.core.lazy import cached_property
from hpcgrating.model.light.medium import normal_wavenumbers
from hpcgrating.model.light.problem import FieldProblem, Material
from hpcgrating.model.structure.stack import COVER, SUBSTRATE, Stack

# By whether an order is transmitted.
SIDES: tuple[Literal["reflected"], Literal["transmitted"]] = ("reflected", "transmitted")


class Order(NamedTuple):
    """A diffraction order, by its number and its side. A reflected one goes back into the light's own medium."""

    number: int
    transmitted: bool = False


class Outgoing:
    """The propagating orders of one problem, or some of them, with the map from their amplitudes to efficiencies.

    Order n is the wave u_n exp(i(α_n x + b_n y)), where b_n is β_n in the cover and -β_n in the substrate.

    Arrays of amplitudes run along their first axis over incident waves, orders and components, the last fastest. Those
    of efficiencies run over incident waves and orders.

    Args:
        orders: Those wanted. By default all that propagate: the reflected ones, then the transmitted, each ascending.

    Attributes:
        count: The number of orders.
        components: The number of field components, 1 or 2.
        numbers: Each order's n; shape (orders,).
        side: 0 for a reflected order and 1 for a transmitted one; shape (orders,).
        sides: The places of the reflected orders, and those of the transmitted ones if there are any.
        upwards: For either side, whether its orders leave through the cover.
        alphas, rises: α_n and b_n, times the period; shape (orders,).
        attenuation: The share of an order's power that is left at the stack's `exit_height`; shape (orders,).
        powers: The Hermitian form in an order's components that gives its efficiency, attenuation included; shape
            (orders, components, components).
    """

    def __init__(self, problem: FieldProblem, stack: Stack, orders: Sequence[Order] | None = None) -> None:
        ends = (SUBSTRATE, COVER) if problem.from_substrate else (COVER, SUBSTRATE)
        self.upwards = (ends[0] == COVER, ends[1] == COVER)
        materials = list(filter(None, (problem.materials[ends[0]], problem.materials[ends[1]])))
        if orders is None:
            by_side = [material.medium.propagating for material in materials]
            self.numbers = np.concatenate(by_side)
            self.side = np.arange(len(by_side)).repeat(list(map(len, by_side)))
        else:
            self.numbers, self.side = np.array(orders, int).reshape(-1, 2).T.copy()
        self.problem = problem
        self.components = len(problem.components)
        self.count = self.numbers.size
        self.sides = [(self.side == 0).nonzero()[0]]
        if self.sides[0].size < self.count:
            self.sides.append(self.side.nonzero()[0])

        self.alphas = materials[0].medium.tangential(self.numbers)
        self.rises = np.empty(self.count, complex)
        self.powers = np.empty((self.count, self.components, self.components), complex)
        for places, material, upwards in zip(self.sides, materials, self.upwards, strict=False):
            self._write_side(places, material, upwards)
        exit_height = stack.exit_height
        if exit_height:
            # A substrate with a slight loss weakens its orders on their way down.
            self.attenuation = np.exp(2 * exit_height * np.maximum(-self.rises.imag, 0))
            self.powers *= self.attenuation[:, None, None]
        else:
            self.attenuation = np.ones(self.count)
        self._scalar_powers = self.powers[:, 0, 0].real.copy()

    def _write_side(self, places: Integers, material: Material, upwards: bool) -> None:
        """Fill in `rises` and `powers` for the orders that leave through one material."""
        alphas = self.alphas[places]
        betas = normal_wavenumbers(material.medium.k, self.problem.alpha, alphas)
        self.rises[places] = betas if upwards else -betas
        for component, rho in enumerate(material.rho):
            self.powers[places, component, component] = (betas / (rho * self.problem.beta)).real
        if self.components == 2:
            # This vanishes in a medium without loss.
            mixing = [chi / rho for chi, rho in zip(material.chi, material.rho, strict=True)]
            sign = -1 if upwards else 1
            cross = (mixing[0] + np.conj(mixing[1])) * alphas / (2 * self.problem.beta) * sign
            self.powers[places, 0, 1] = cross
            self.powers[places, 1, 0] = cross.conj()

    @cached_property
    def orders(self) -> tuple[Order, ...]:
        """The orders, in the sequence of all the arrays."""
        return tuple(map(Order, self.numbers.tolist(), map(bool, self.side.tolist())))

    def _weighted(self, amplitudes: Complex) -> Complex:
        """The conjugate of `powers` times the amplitudes, which may have more axes."""
        if self.components == 1:
            return (amplitudes.T.conj() * self._scalar_powers).T
        by_order = amplitudes.reshape(-1, self.count, 2, amplitudes[0].size)
        return (self.powers @ by_order).conj().reshape(amplitudes.shape)

    def _summed_over_components(self, terms: Complex) -> Real:
        return terms.real if self.components == 1 else terms.real[0::2] + terms.real[1::2]

    def efficiencies(self, amplitudes: Complex) -> Real:
        """The share of the incident power in each order; shape (waves·orders,)."""
        if self.components == 1:
            return self._scalar_powers * np.abs(amplitudes) ** 2
        return self._summed_over_components(self._weighted(amplitudes) * amplitudes)

    def efficiency_gradients(self, amplitudes: Complex, gradients: Complex) -> Real:
        """The efficiencies' gradients from those of the amplitudes; shape (waves·orders, variables)."""
        if self.components == 1:
            return ((2 * self._scalar_powers * amplitudes.conj())[:, None] * gradients).real
        return self._summed_over_components((2 * self._weighted(amplitudes))[:, None] * gradients)

    def efficiency_hessians(self, amplitudes: Complex, gradients: Complex, hessians: Complex) -> Real:
        """The efficiencies' Hessians from those of the amplitudes; shape (waves·orders, variables, variables)."""
        terms = self._weighted(gradients)[:, :, None] * gradients[:, None]
        terms += self._weighted(amplitudes)[:, None, None] * hessians
        return 2 * self._summed_over_components(terms)
