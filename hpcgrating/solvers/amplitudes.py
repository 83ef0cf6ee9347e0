"""What any method gives for a structure in a field problem. All results are made from this."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from hpcgrating.core.arrays import Complex, Real
from hpcgrating.model.light.outgoing import Outgoing
from hpcgrating.model.structure.stack import Stack
from hpcgrating.solvers.response import Response


class Derivatives:
    """The amplitudes of some orders for each unit incident component, with their gradients and perhaps Hessians.

    Hessians that are differences take many solves, and are left until `complete` is called.

    Args:
        order: 1 for gradients, 2 for Hessians too.

    Attributes:
        requested: The orders that are differentiated.
    """

    def __init__(self, response: Response, order: int) -> None:
        self.requested = response.outgoing
        at_once = order if response.has_exact_hessians else 1
        self._by_incident = self.requested.components, -1
        self._plain = [response.amplitudes]
        self._attenuated = [response.amplitudes]
        self._later = response if order > at_once else None
        self._add(response.amplitude_gradients, response.attenuated_gradients)
        if at_once == 2:
            self._add(response.amplitude_hessians, response.attenuated_hessians)

    def _add(self, plain: Complex, attenuated: Complex) -> None:
        self._plain.append(plain)
        self._attenuated.append(attenuated)

    def complete(self) -> None:
        """Take the Hessians that were left. It is collective."""
        if self._later is not None:
            self._add(self._later.amplitude_hessians, self._later.attenuated_hessians)
            self._later = None

    @property
    def arrays(self) -> list[Complex]:
        """Amplitudes, gradients and any Hessians; shapes (incident components, orders·components, variables...)."""
        return [array.reshape(*self._by_incident, *array.shape[1:]) for array in self._plain]

    def of_efficiencies(self, incident: Sequence[complex]) -> list[Real]:
        """The efficiencies' gradients and any Hessians for one incident wave; shapes (orders, variables...)."""
        arrays = [np.tensordot(incident, a.reshape(*self._by_incident, *a.shape[1:]), 1) for a in self._attenuated]
        found = [self.requested.efficiency_gradients(*arrays[:2])]
        if len(arrays) == 3:
            found.append(self.requested.efficiency_hessians(*arrays))
        return found


@dataclass
class Amplitudes:
    """A method's result for one field problem: the Rayleigh coefficients of all propagating orders.

    Attributes:
        outgoing: The orders.
        values: The coefficients; shape (incident components, orders, outgoing components).
        absorption: For each lossy region, its share of the power, as a Hermitian form in the incident components.
        unknowns: The size of the discretisation.
        backend, method: The names of the linear solver and of the method.
        derivatives: Those of the requested orders, if any were asked for.
        error: An estimate that covers every efficiency and absorbed share, for any incident wave.
        rough_derivatives: The derivatives at the resolution that this result was compared with.
        derivative_margin: The error of `derivatives` is this times their difference from `rough_derivatives`.
    """

    outgoing: Outgoing
    values: Complex
    absorption: dict[int, Complex]
    unknowns: int
    backend: str
    method: str
    derivatives: Derivatives | None = None
    error: float = np.inf
    rough_derivatives: Derivatives | None = field(default=None, repr=False)
    derivative_margin: float = 1.0

    @property
    def shares(self) -> int:
        """Among about how many orders and lossy layers a defect of energy is spread."""
        return self.outgoing.count + len(self.absorption) // 2

    def efficiencies(self, incident: Sequence[complex]) -> Real:
        """Each order's efficiency for the incident wave with these components; shape (orders,)."""
        return self.outgoing.efficiencies(np.dot(incident, self.values.reshape(len(self.values), -1)))

    def absorbed(self, incident: Sequence[complex]) -> dict[int, float]:
        """Each lossy region's share of the power, for the incident wave with these components."""
        return {region: float(np.vdot(incident, form.dot(incident)).real) for region, form in self.absorption.items()}

    def complete_derivatives(self) -> None:
        """Take any Hessians that were left for later. It is collective."""
        for derivatives in filter(None, (self.derivatives, self.rough_derivatives)):
            derivatives.complete()

    def derivative_changes(self, incident: Sequence[complex]) -> list[float]:
        """The estimated error of the largest entry of the efficiencies' gradients, and of their Hessians."""
        if self.derivatives is None or self.rough_derivatives is None:
            return []
        fine = self.derivatives.of_efficiencies(incident)
        rough = self.rough_derivatives.of_efficiencies(incident)
        return [self.derivative_margin * float(np.abs(a - b).max()) for a, b in zip(fine, rough, strict=True)]


def deduct_transmitted(entering: dict[int, Complex], stack: Stack, outgoing: Outgoing, amplitudes: Complex) -> None:
    """Take the transmitted orders' power from that which enters the substrate, in place.

    A substrate that absorbs very little still has transmitted orders, and their power must not count twice.

    Args:
        entering: The net power into each lossy region; shapes (waves, waves).
        amplitudes: Those of all orders; shape (waves, orders, components).
    """
    if stack.substrate_region in entering and outgoing.side.any():
        passed = amplitudes[:, outgoing.side == 1]
        powers = outgoing.powers[outgoing.side == 1]
        leaving = np.einsum("ina,nab,jnb->ij", passed.conj(), powers, passed)
        entering[stack.substrate_region] = entering[stack.substrate_region] - leaving
