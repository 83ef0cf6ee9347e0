"""Where each unknown and each equation of the linear system stands.

A node of an interface has a trace and a flux for each component, and an equation on either side. A perfect conductor
takes one of the two and its side's equation away. A region may add a border of a few unknowns.

Interfaces are grouped by their distance, in regions, from the cover. That makes the matrix block tridiagonal.
"""

import functools
import itertools
from collections.abc import Iterator
from typing import NamedTuple

from hpcgrating.core.arrays import Complex
from hpcgrating.core.communicator import Communicator
from hpcgrating.model.light.problem import E, H
from hpcgrating.model.structure.stack import Stack
from hpcgrating.model.structure.structure import Interface
from hpcgrating.solvers.integral.meshes.mesh import NO_MATRIX, Layers

# Up to this size one dense factorisation is faster than those of the groups.
_ONE_GROUP = 200


class Side(NamedTuple):
    """An interface as one region sees it. The sign is +1 for the region above."""

    interface: int
    region: int
    sign: int


class Columns(NamedTuple):
    """The entries of one interface in a vector. Traces and fluxes are by component, numbered within the span."""

    span: slice
    traces: tuple[slice | None, ...]
    fluxes: tuple[slice | None, ...]
    # How many of the layers, in their order, have a destination.
    kinds: int

    def destinations(self, entries: Complex, component: int) -> Layers:
        """Where the layers go in rows of one component's equation that cover the span."""
        flux = self.fluxes[component]
        trace = self.traces[component]
        other = self.traces[1 - component] if self.kinds == 3 else None
        return Layers(
            entries[:, flux] if flux else NO_MATRIX,
            entries[:, trace] if trace else NO_MATRIX,
            entries[:, other] if other else NO_MATRIX,
        )


class Sources(NamedTuple):
    """A kind of vector that equations act on: its columns by interface, and the sides that it lives on by region."""

    columns: list[Columns]
    sides: dict[int, list[Side]]


class Run(NamedTuple):
    """This rank's rows among the equations of one component on one side, and the node of the first."""

    side: Side
    component: int
    rows: slice
    first: int


class Layout:
    """The numbering of a system's unknowns and equations.

    Args:
        stack: Gives each region's material.
        interfaces: The regions above and below each.
        conductors: The materials that are perfect conductors.
        components: E, H or both.
        nodes: The size of each interface's mesh.
        borders: Pairs of a region and the size of its border.

    Attributes:
        sides_of: For each interface, the sides that light reaches.
        per_node: For each interface, the unknowns at one node.
        unknowns: Describes the solution.
        mismatches: Describes vectors of the same length that say by how much the boundary conditions are broken. These
            live on one side of each interface, the lower unless that is a conductor.
        groups: The unknowns in each block of the tridiagonal matrix.
    """

    def __init__(
        self,
        stack: Stack,
        interfaces: tuple[Interface, ...],
        conductors: tuple[int, ...],
        components: tuple[int, ...],
        nodes: tuple[int, ...],
        borders: tuple[tuple[int, int], ...],
    ) -> None:
        self._components = components
        self._nodes = nodes
        self.sides_of = [
            [
                Side(at, region, sign)
                for region, sign in zip(interface, (1, -1), strict=True)
                if stack.layers[region].material not in conductors
            ]
            for at, interface in enumerate(interfaces)
        ]
        self.per_node = [len(sides) * len(components) for sides in self.sides_of]
        self.unknowns = Sources([], {})
        self.mismatches = Sources([], {})
        # The mismatches on the interfaces with a conductor.
        self.on_conductors = Sources(self.mismatches.columns, {})
        self.borders: dict[int, slice] = {}
        self._spans = [slice(0, 0)] * len(interfaces)
        self.groups = self._number(dict(borders))
        self.size = self.groups[-1].stop
        self.border_size = sum(size for _, size in borders)
        if self.size <= _ONE_GROUP:
            self.groups = [range(self.size)]
        for at, sides in enumerate(self.sides_of):
            self.unknowns.columns.append(self._columns(at, free_trace=H))
            self.mismatches.columns.append(self._columns(at, free_trace=E))
            for side in sides:
                self.unknowns.sides.setdefault(side.region, []).append(side)
            for side in sides[-1:]:
                self.mismatches.sides.setdefault(side.region, []).append(side)
                if len(sides) == 1:
                    self.on_conductors.sides.setdefault(side.region, []).append(side)
        # The rows of each component on each side, on all ranks.
        self.equations = {side: self._equations(side) for side in itertools.chain(*self.sides_of)}
        self._runs: dict[tuple[int, int], list[Run]] = {}

    def _levels(self) -> Iterator[list[int]]:
        """The interfaces of some regions, then the further ones of the regions beyond those, and so on."""
        left = {at: {side.region for side in sides} for at, sides in enumerate(self.sides_of) if sides}
        reached: set[int] = set()
        while left:
            level = [at for at, regions in left.items() if regions & reached]
            if not level:
                reached.add(min(map(min, left.values())))
                continue
            reached.update(*(left.pop(at) for at in level))
            yield level

    def _number(self, borders: dict[int, int]) -> list[range]:
        groups = []
        count = 0
        for level in self._levels():
            start = count
            for at in level:
                self._spans[at] = slice(count, count + self.per_node[at] * self._nodes[at])
                count = self._spans[at].stop
            for side in itertools.chain.from_iterable(self.sides_of[at] for at in level):
                if side.region in borders:
                    self.borders[side.region] = slice(count, count + borders.pop(side.region))
                    count = self.borders[side.region].stop
            groups.append(range(start, count))
        return groups

    def _columns(self, at: int, free_trace: int) -> Columns:
        """On a conductor the component `free_trace` has only a trace, and the other only a flux."""
        nodes = self._nodes[at]
        is_penetrable = len(self.sides_of[at]) == 2
        on_conductor = len(self.sides_of[at]) == 1
        has_trace = [is_penetrable or (on_conductor and c == free_trace) for c in self._components]
        has_flux = [is_penetrable or (on_conductor and c != free_trace) for c in self._components]
        blocks = (slice(start, start + nodes) for start in itertools.count(0, nodes))
        traces = tuple(next(blocks) if is_there else None for is_there in has_trace)
        fluxes = tuple(next(blocks) if is_there else None for is_there in has_flux)
        if len(traces) == 2:
            kinds = 3
        elif traces[0]:
            kinds = 2
        else:
            kinds = 1
        return Columns(self._spans[at], traces, fluxes, kinds)

    def _equations(self, side: Side) -> list[slice]:
        nodes = self._nodes[side.interface]
        count = len(self._components)
        start = self._spans[side.interface].start + self.sides_of[side.interface].index(side) * count * nodes
        return [slice(first, first + nodes) for first in range(start, start + count * nodes, nodes)]

    def owned(self, rows: slice, communicator: Communicator) -> slice:
        """This rank's part of some rows of one group."""
        group = next(group for group in self.groups if rows.start in group)
        share = communicator.share(len(group))
        start = max(rows.start, group.start + share.start)
        return slice(start, max(start, min(rows.stop, group.start + share.stop)))

    def runs(self, communicator: Communicator) -> list[Run]:
        """This rank's rows among the equations on all sides; those of borders are not among them."""
        key = communicator.rank, communicator.workers
        if key not in self._runs:
            self._runs[key] = []
            for side, component in itertools.product(itertools.chain(*self.sides_of), range(len(self._components))):
                rows = self.equations[side][component]
                mine = self.owned(rows, communicator)
                if mine.stop > mine.start:
                    self._runs[key].append(Run(side, component, mine, mine.start - rows.start))
        return self._runs[key]


layout_of = functools.lru_cache(maxsize=64)(Layout)
