"""Diffraction orders: what turns boundary values into their amplitudes, and amplitudes into efficiencies."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcgrating.arrays import Complex
from hpcgrating.discretisation.mesh import Mesh
from hpcgrating.green.orders import plane_waves
from hpcgrating.runtime.team import Team
from hpcgrating.scattering.boundaries.base import Boundary

_ALL = slice(None)
_CHUNK = 64


class Order(NamedTuple):
    number: int
    transmitted: bool = False


class Outgoing:
    """Some propagating orders of one problem, or all of them.

    On side s, order n is the wave u_n exp(i(α_n x + sβ_n y)). With g = exp(-i(α_n x + sβ_n y)) on the profile,
    u_n = (is/2β_n) ∫ (u N·∇g - gσ).
    """

    def __init__(self, boundary: Boundary, orders: Sequence[Order] | None = None) -> None:
        if orders is None:
            orders = [
                Order(n, bool(at)) for at, medium in enumerate(boundary.media) for n in medium.propagating.tolist()
            ]
        self.boundary, self.orders = boundary, tuple(orders)
        numbers = np.array([order.number for order in orders], int)
        self.side = np.array([order.transmitted for order in orders], int)
        sides = boundary.sides
        beta = np.array([side.medium.normal(numbers) for side in sides])[self.side, np.arange(numbers.size)]
        sign = np.array([side.sign for side in sides])[self.side]
        self.alpha, self.beta = sides[0].medium.tangential(numbers), beta
        self.power = (np.array([side.admittance for side in sides])[self.side] * beta).real / boundary.incidence[1]
        self._upward, self._periodic_alpha = sign * beta, 2 * np.pi * numbers
        self._scale = (0.5j * sign / beta)[:, None]
        # For each block of unknowns: whether it is a trace, and its factor on each order's own side.
        self._blocks = []
        for block in range(len(sides)):
            is_trace = sides[0].trace is not None and sides[0].trace.block == block
            links = [side.trace if is_trace else side.flux for side in sides]
            factors = np.array([link.factor if link else 0 for link in links])[self.side, None]
            self._blocks.append((is_trace, self._scale * (factors if is_trace else -factors)))

    def _waves(self, mesh: Mesh, rows: slice = _ALL) -> Complex:
        alpha = self._periodic_alpha if mesh.periodic else self.alpha
        waves = plane_waves(alpha[rows], self._upward[rows], mesh.x, mesh.y)
        waves *= mesh.weights
        return waves

    def _normal_rate(self, mesh: Mesh, rows: slice = _ALL) -> Complex:
        return -1j * (self.alpha[rows, None] * mesh.normal_x + self._upward[rows, None] * mesh.normal_y)

    def on_unknowns(self, mesh: Mesh, rows: slice = _ALL) -> Complex:
        """The rows that give each amplitude from the system's solution."""
        waves = self._waves(mesh, rows)
        parts = [
            mesh.smooth(waves * (factor[rows] * self._normal_rate(mesh, rows) if is_trace else factor[rows]))
            for is_trace, factor in self._blocks
        ]
        if self.boundary.border:
            parts.append(np.zeros((len(waves), self.boundary.border), complex))
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)

    def amplitudes(self, mesh: Mesh, solution: Complex, team: Team) -> Complex:
        """A few orders at a time, since thousands of them would take as much memory as the matrix."""
        mine = team.share(len(self.orders))
        chunks = [slice(first, min(first + _CHUNK, mine.stop)) for first in mine[::_CHUNK]]
        parts = [self.on_unknowns(mesh, rows) @ solution for rows in chunks]
        return team.join(np.concatenate(parts or [np.empty(0, complex)]), len(self.orders))

    def on_last_side(self, mesh: Mesh) -> tuple[Complex, Complex]:
        """The rows that give each amplitude from the last side's trace and flux; zero for the other side's orders."""
        waves = self._waves(mesh) * (self._scale * (self.side == len(self.boundary.sides) - 1)[:, None])
        return waves * self._normal_rate(mesh), -waves
