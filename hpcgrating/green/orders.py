"""The plane waves that one medium carries."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from hpcgrating.arrays import Complex, Integers, Real

# An order with a smaller |β| has its 1/β term taken out of the Green function and put in the system's border.
GRAZING_BETA = 0.05
# Weaker loss than this, relative to Re k, still lets transmitted orders be told apart.
TRANSPARENT_LOSS = 1e-4
_ROUNDING = 4 * np.finfo(float).eps


@dataclass(frozen=True)
class Medium:
    """A wavenumber k (Im k ≥ 0) and the tangential wavenumber α of the incident wave, both times the period."""

    k: complex
    alpha: float

    def tangential(self, orders: Integers) -> Real:
        return self.alpha + 2 * np.pi * orders

    def normal(self, orders: Integers) -> Complex:
        """β_n, with Im β_n ≥ 0. An order within rounding of grazing gets exactly 0, as its author meant."""
        alpha = np.abs(self.tangential(orders))
        gap = self.k - alpha + 0j
        gap[np.abs(gap) <= _ROUNDING * (abs(self.k) + abs(self.alpha))] = 0
        beta = np.sqrt(gap * (self.k + alpha))
        return np.where(beta.imag < 0, -beta, beta)

    def orders_within(self, limit: float) -> Integers:
        """The orders with |α_n| ≤ limit."""
        first, last = (-limit - self.alpha) / (2 * math.pi), (limit - self.alpha) / (2 * math.pi)
        return np.arange(math.ceil(first), math.floor(last) + 1)

    @property
    def transparent(self) -> bool:
        return self.k.imag <= TRANSPARENT_LOSS * self.k.real

    @functools.cached_property
    def propagating(self) -> Integers:
        orders = self.orders_within(self.k.real if self.transparent else -1.0)
        beta = self.normal(orders)
        return orders[beta.real > beta.imag]

    @functools.cached_property
    def grazing(self) -> Integers:
        """The orders at or near a Rayleigh anomaly."""
        edges = (np.array([-self.k.real, self.k.real]) - self.alpha) / (2 * np.pi)
        orders = np.unique(np.rint(edges).astype(int))
        return orders[np.abs(self.normal(orders)) < GRAZING_BETA]
