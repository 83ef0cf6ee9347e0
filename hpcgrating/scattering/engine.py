"""What any engine gives for a structure in a field problem. All results are made from this."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from hpcgrating.arrays import Complex, Real
from hpcgrating.runtime.communicator import Communicator
from hpcgrating.scattering.outgoing import Order, Outgoing
from hpcgrating.scattering.problem import FieldProblem
from hpcgrating.scattering.response import Response
from hpcgrating.structure.model import Structure
from hpcgrating.structure.stack import Stack


class Derivatives:
    """The amplitudes of some orders for each unit incident component, with their gradients and perhaps Hessians.

    Hessians that are differences take many solves, and are left until `complete` is called.

    Args:
        order: 1 for gradients, 2 for Hessians too.

    Attributes:
        watched: The orders that are differentiated.
    """

    def __init__(self, response: Response, order: int) -> None:
        self.watched = response.outgoing
        at_once = order if response.has_exact_hessians else 1
        self._by_incident = self.watched.components, -1
        self._plain = [response.amplitudes]
        self._faded = [response.amplitudes]
        self._later = response if order > at_once else None
        self._add(response.amplitude_gradients, response.faded_gradients)
        if at_once == 2:
            self._add(response.amplitude_hessians, response.faded_hessians)

    def _add(self, plain: Complex, faded: Complex) -> None:
        self._plain.append(plain)
        self._faded.append(faded)

    def complete(self) -> None:
        """Take the Hessians that were left. It is collective."""
        if self._later is not None:
            self._add(self._later.amplitude_hessians, self._later.faded_hessians)
            self._later = None

    @property
    def arrays(self) -> list[Complex]:
        """Amplitudes, gradients and any Hessians; shapes (incident components, orders·components, variables...)."""
        return [array.reshape(*self._by_incident, *array.shape[1:]) for array in self._plain]

    def of_efficiencies(self, incident: Sequence[complex]) -> list[Real]:
        """The efficiencies' gradients and any Hessians for one incident wave; shapes (orders, variables...)."""
        arrays = [np.tensordot(incident, a.reshape(*self._by_incident, *a.shape[1:]), 1) for a in self._faded]
        found = [self.watched.efficiency_gradients(*arrays[:2])]
        if len(arrays) == 3:
            found.append(self.watched.efficiency_hessians(*arrays))
        return found


@dataclass
class Amplitudes:
    """An engine's result for one field problem: the Rayleigh coefficients of all propagating orders.

    Attributes:
        outgoing: The orders.
        values: The coefficients; shape (incident components, orders, outgoing components).
        absorption: For each lossy region, its share of the power, as a Hermitian form in the incident components.
        unknowns: The size of the discretisation.
        backend, method: The names of the linear solver and of the method.
        derivatives: Those of the watched orders, if any were asked for.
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


class Engine(Protocol):
    """A method of solving field problems to a tolerance. Its calls are collective over its communicator."""

    communicator: Communicator

    @property
    def tolerance(self) -> float:
        """The absolute error allowed in any efficiency or absorbed share."""

    def require(self, structure: Structure, problem: FieldProblem, derivatives: int = 0) -> None:
        """Raise `InputError`, without any work, for what this engine does not cover."""

    def amplitudes(
        self, structure: Structure, problem: FieldProblem, watched: Sequence[Order] = (), derivatives: int = 0
    ) -> Amplitudes:
        """The amplitudes of all propagating orders, as near to the tolerance as the engine can get.

        Args:
            watched: The orders to differentiate in the design variables.
            derivatives: 0 for none, 1 for gradients, 2 for Hessians too.
        """
