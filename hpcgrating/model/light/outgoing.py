"""Diffraction orders, and what turns their amplitudes into efficiencies."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from hpcgrating.core.arrays import Complex, Integers, Real
from hpcgrating.core.jit import kernel
from hpcgrating.core.lazy import cached_property
from hpcgrating.errors import InputError
from hpcgrating.model.light.medium import normal_wavenumber
from hpcgrating.model.light.problem import FieldProblem
from hpcgrating.model.structure.stack import COVER, SUBSTRATE, Stack

# By whether an order is transmitted.
SIDES: tuple[Literal["reflected"], Literal["transmitted"]] = ("reflected", "transmitted")


class Order(NamedTuple):
    """A diffraction order, by its number and its side. A reflected one goes back into the light's own medium.

    `second` is its number along a second period. A structure with one period has only the orders where that is 0.
    """

    number: int
    transmitted: bool = False
    second: int = 0


@kernel("Tuple((c16[::1], c16[:, :, ::1], f8[::1], f8[::1]))(f8[::1], i8[::1], c16[:, ::1], f8, f8, b1, f8)")
def _waves(
    alphas: Real, sides: Integers, media: Complex, alpha: float, beta: float, from_below: bool, exit_height: float
) -> tuple[Complex, Complex, Real, Real]:
    """The `rises`, `powers` and `attenuation` of `Outgoing`, and the first entry of each of its powers.

    `media` has a row for each side: its κ, its ρ for each component, and its χ for each.
    """
    components = media.shape[1] // 2
    rises = np.empty(alphas.size, np.complex128)
    powers = np.empty((alphas.size, components, components), np.complex128)
    attenuation = np.empty(alphas.size)
    for at in range(alphas.size):
        medium = media[min(sides[at], len(media) - 1)]
        sign = 1 if (sides[at] == 1) == from_below else -1
        normal = normal_wavenumber(medium[0], alpha, alphas[at])
        rises[at] = normal if sign > 0 else -normal
        # A substrate with a slight loss weakens its orders on their way down.
        attenuation[at] = math.exp(2 * exit_height * max(-rises[at].imag, 0.0))
        for component in range(components):
            powers[at, component, component] = (normal / (medium[1 + component] * beta)).real * attenuation[at]
        if components == 2:
            # This vanishes in a medium without loss.
            mixing = medium[3] / medium[1] + (medium[4] / medium[2]).conjugate()
            powers[at, 0, 1] = -sign * mixing * (alphas[at] * attenuation[at] / (2 * beta))
            powers[at, 1, 0] = powers[at, 0, 1].conjugate()
    return rises, powers, attenuation, powers[:, 0, 0].real.copy()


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
            self.side = np.zeros(self.numbers.size, int)
            self.side[by_side[0].size :] = 1
        else:
            if any(order.second for order in orders):
                raise InputError("a structure with one period has no orders along a second")
            self.numbers, self.side, _ = np.array(orders, int).reshape(-1, 3).T.copy()
        self.problem = problem
        self.components = len(problem.components)
        self.count = self.numbers.size
        media = np.array([(material.medium.k, *material.rho, *material.chi) for material in materials])
        light = problem.alpha, problem.beta, problem.from_substrate
        self.alphas = materials[0].medium.tangential(self.numbers)
        self.rises, self.powers, self.attenuation, self._scalar_powers = _waves(
            self.alphas, self.side, media, *light, stack.exit_height
        )

    @cached_property
    def sides(self) -> list[Integers]:
        """The places of the reflected orders, and those of the transmitted ones if there are any."""
        transmitted = self.side.nonzero()[0]
        return [(self.side == 0).nonzero()[0], transmitted][: 2 if transmitted.size else 1]

    @property
    def gammas(self) -> Real:
        """Each order's wavenumber along z, times the period; shape (orders,)."""
        return np.full(self.count, self.problem.axial)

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
            return self._scalar_powers * np.square(np.abs(amplitudes))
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
