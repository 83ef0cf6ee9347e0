"""A model of the work in an LU on a grid of ranks. Dry runs and the scaling study put their own rates to it."""

import math
from typing import NamedTuple

from hpcgrating.core.linalg.grid import CyclicLayout

_COMPLEX_BYTES = 16
# The rate of a large LU on the machine where the models of cost were fitted, in real operations a second.
FITTED_RATE = 5e10


def lu_operations(size: int) -> float:
    """The real operations in the LU of a complex matrix."""
    return 8 / 3 * size**3


class Network(NamedTuple):
    """Seconds a message, and bytes a second for each rank. The default is a busy InfiniBand network."""

    latency: float = 3e-6
    bandwidth: float = 1e9


class LuWork(NamedTuple):
    """The work along the critical path of an LU. Operations are real ones, of which a complex multiply-add has eight.

    Attributes:
        updates: Each rank's operations on the trailing matrix, which all share.
        panels: The operations on panels. One column of the grid factorises each while the others wait.
        messages: How many are sent one after another.
        bytes_sent: By one rank.
    """

    updates: float
    panels: float
    messages: float
    bytes_sent: float

    def network_seconds(self, network: Network) -> float:
        """The time that the messages take on a network."""
        return self.messages * network.latency + self.bytes_sent / network.bandwidth


def lu_work(layout: CyclicLayout) -> LuWork:
    """The work of factorising a complex matrix with this layout."""
    size = layout.padded_size
    height, width = layout.shape
    down = math.log2(height)
    across = math.log2(width)
    # Each pivot is searched for, swapped and sent down its column; each panel goes across, and its rows of U down.
    messages = 3 * size * down + 2 * size / layout.block * (down + across)
    sent_across = 2 / height if width > 1 else 0.0
    sent_down = (down + 2) / width if height > 1 else 0.0
    entries = size**2 / 2 * (sent_across + sent_down)
    return LuWork(
        updates=8 / 3 * size**3 / (height * width),
        panels=4 * layout.block * size**2 / height,
        messages=messages,
        bytes_sent=_COMPLEX_BYTES * entries,
    )
