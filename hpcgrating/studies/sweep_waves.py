"""The samples of a sweep, each with its own propagating orders, made into arrays over all orders and points."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from hpcgrating.core.arrays import Array, Complex, Real
from hpcgrating.model.light.outgoing import Order
from hpcgrating.model.light.rays import FIGURES
from hpcgrating.studies.sweep_points import Sample


def column_of(samples: Sequence[Sample | str], name: str) -> Real:
    """The field `name` of each sample, shape (points,); NaN for a point that was refused."""
    return np.array([getattr(sample, name) if isinstance(sample, Sample) else np.nan for sample in samples], float)


class Waves:
    """The outgoing waves of a sweep, as arrays of shape (orders, points).

    Where an order does not propagate its efficiency is 0, and all else is NaN. At a refused point all are NaN.

    Attributes:
        orders: All that propagate anywhere, the reflected first.
        polarizations: The keys of `amplitudes`.
        efficiencies: Shape (orders, points).
        round_trips: Each sample's `round_trip`, shape (points,).
    """

    def __init__(self, samples: Sequence[Sample | str]) -> None:
        self._size = len(samples)
        self.round_trips = column_of(samples, "round_trip")
        self._solved = [sample for sample in samples if isinstance(sample, Sample)]
        columns = [at for at, sample in enumerate(samples) if isinstance(sample, Sample)]
        # The samples' orders are laid end to end, and each gets its row and column.
        numbers = np.concatenate([sample.numbers for sample in self._solved])
        sides = np.concatenate([sample.sides for sample in self._solved])
        span = np.ptp(numbers) + 1
        _, firsts, self._rows = np.unique(sides * span + numbers, return_index=True, return_inverse=True)
        self._columns = np.repeat(columns, [sample.numbers.size for sample in self._solved])
        self.orders = [Order(int(numbers[at]), bool(sides[at])) for at in firsts]
        self.polarizations = list(dict.fromkeys(name for sample in self._solved for name in sample.amplitudes))
        self.efficiencies = np.full((len(self.orders), self._size), np.nan)
        self.efficiencies[:, columns] = 0.0
        self.efficiencies[self._rows, self._columns] = np.concatenate([s.efficiencies for s in self._solved])

    def _spread(self, parts: list[Any]) -> Array:
        """An array of shape (orders, points), from each solved sample's values for its own orders."""
        values = np.concatenate(parts)
        whole = np.full((len(self.orders), self._size), np.nan, values.dtype)
        whole[self._rows, self._columns] = values
        return whole

    @functools.cached_property
    def angles(self) -> Real:
        """The orders' angles from the normal, in radians."""
        return self._spread([sample.angles for sample in self._solved])

    @functools.cached_property
    def figures(self) -> dict[str, Real]:
        """The instrument's figures, by the names in `FIGURES`."""
        return {name: self._spread([s.figures[at] for s in self._solved]) for at, name in enumerate(FIGURES)}

    @functools.cached_property
    def amplitudes(self) -> dict[str, Complex]:
        """The complex amplitudes, by polarisation."""
        return {
            name: self._spread([s.amplitudes.get(name, np.full(s.numbers.size, np.nan + 0j)) for s in self._solved])
            for name in self.polarizations
        }

    def strongest_amplitudes(self, count: int) -> Complex:
        """The amplitudes of the `count` orders with the highest peaks, shape (points, polarisations × orders)."""
        rows = np.argsort(-np.nanmax(self.efficiencies, axis=1), kind="stable")[:count]
        return np.concatenate([amplitudes[rows] for amplitudes in self.amplitudes.values()]).T
