"""What a design is for: the efficiencies that count, and the figure made of them."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcgrating.core.arrays import Real
from hpcgrating.design.merits import Merit
from hpcgrating.model.light.illumination import Illumination
from hpcgrating.model.light.outgoing import Order
from hpcgrating.model.structure.stack import BARE, Stack


class Term(NamedTuple):
    """One efficiency that counts in a goal: that of a diffraction order under some incident light."""

    light: Illumination
    order: Order


@dataclass(frozen=True)
class Goal:
    """The efficiencies that count in a design, and the figure of merit to minimise.

    Attributes:
        terms: The lights and orders of those efficiencies.
        weights: Those of the terms in their mean; shape (terms,).
        merit: Turns the terms into the number to minimise.
        roughness: An r.m.s. height error of fabrication, in periods, spread evenly over the Fourier coefficients. With
            it, each term is its expected value.
        stack: The layers around the profile that is being designed.
        is_fit: Whether the merit is the squared distance from measurements.
        targets: The efficiencies that the terms aim at, of shape (terms,); None if they are to be high or low.
    """

    terms: tuple[Term, ...]
    weights: Real
    merit: Merit
    roughness: float = 0.0
    stack: Stack = BARE
    is_fit: bool = False
    targets: Real | None = None

    def mean(self, efficiencies: Real) -> float:
        """The weighted mean of the terms' efficiencies."""
        return float(self.weights @ efficiencies / self.weights.sum())

    def extremes(self, efficiencies: Real) -> tuple[float, float]:
        """The least and the largest of the terms that have any weight."""
        counted = efficiencies[self.weights > 0]
        return float(counted.min()), float(counted.max())

    def largest_miss(self, efficiencies: Real) -> float:
        """The largest distance of a term that has any weight from its target; NaN without targets."""
        return math.nan if self.targets is None else self.extremes(np.abs(efficiencies - self.targets))[1]

    @property
    def wavenumber(self) -> float:
        """The largest wavenumber of the incident light: half the fastest rate at which a phase changes with height."""
        return max(term.light.media[0].k.real for term in self.terms)
