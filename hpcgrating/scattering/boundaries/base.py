"""A boundary condition, stated as data.

Each side of the profile has a field with a trace u and a flux σ = N·∇u, which Green's identity ties together:

    u/2 + s(Vσ - Ku) = the incident wave above (s = +1), or 0 below (s = -1)

A boundary condition says which block of unknowns each trace and flux is. There are as many blocks as sides.
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple

from hpcgrating.green.orders import Medium


class Link(NamedTuple):
    """A trace or flux that equals `factor` times a block of unknowns."""

    block: int
    factor: complex = 1.0


@dataclass(frozen=True)
class Side:
    """One medium. A trace or flux without a link is zero.

    The condition reads Σ trace_weight·u = 0 and Σ flux_weight·σ = 0 over the sides, with the weights 1 (or 0, where
    there is no such condition) on the last side. A plane wave carries the power Re(admittance·β)|u|².
    """

    medium: Medium
    sign: int
    trace: Link | None
    flux: Link | None
    trace_weight: complex
    flux_weight: complex
    admittance: complex = 1.0


@dataclass(frozen=True)
class Boundary:
    """A scalar problem: the cover first, then the substrate if light enters it."""

    sides: tuple[Side, ...]
    # Where V alone is the system, its transposed solve gives the adjoint flux and the gradient needs no K.
    single_layer_only: bool = False

    @functools.cached_property
    def media(self) -> tuple[Medium, ...]:
        return tuple(side.medium for side in self.sides)

    @functools.cached_property
    def incidence(self) -> tuple[float, float]:
        """α and β of the incident wave exp(i(αx - βy))."""
        cover = self.media[0]
        return cover.alpha, ((cover.k.real - cover.alpha) * (cover.k.real + cover.alpha)) ** 0.5

    @functools.cached_property
    def border(self) -> int:
        return sum(medium.grazing.size for medium in self.media)

    @property
    def contrast(self) -> complex:
        """The flux below the profile over the flux above it."""
        return 1 / self.sides[-1].admittance

    def unknowns(self, nodes: int) -> int:
        return nodes * len(self.sides) + self.border
