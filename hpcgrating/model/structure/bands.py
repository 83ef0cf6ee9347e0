"""A structure cut into horizontal bands, in the order in which the light meets them.

A band ends at every vertex of a polygon, and at the highest and the lowest point of a curve. Light from the substrate
sees the structure upside down, so here it always comes from above. `segments` says what a kind of layer is.
"""

import bisect
import itertools
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from hpcgrating.core.lazy import cached_property
from hpcgrating.model.structure.segments import Segment, segments_of
from hpcgrating.model.structure.structure import COINCIDENT, Structure

# An interface with more sides than this is taken for a sampled curve, whose vertices do not each end a band.
_FEW_SIDES = 16
# A level side of this length ends a band even so.
_TERRACE = 0.02
# Bands that agree to so many decimals are one object, and so are solved once.
_DECIMALS = 12
# A smaller share of the period than this is the rounding that is left where a kind has ended.
_LEAST_SHARE = 50 * COINCIDENT
# With its share of the structure, which a cache of slicings keeps alive.
_BYTES_PER_SEGMENT = 2000


class Band:
    """The part of a structure between two heights. Without segments it is a flat film.

    Attributes:
        thickness: In periods.
        segments: The pieces of interfaces in it, with their heights from its bottom.
        shares: Each kind's part of the period at its top.
        kinds: All that occur in it, in rising order.
        is_lamellar: Whether every segment is a vertical wall from its bottom to its top.
    """

    def __init__(self, thickness: float, segments: list[Segment], shares: dict[int, float]) -> None:
        self.thickness = thickness
        self.segments = segments
        self.shares = shares
        self.kinds = sorted({*shares, *(kind for segment in segments for kind in (segment.left, segment.right))})
        self.is_lamellar = all(
            abs(chord.real) <= COINCIDENT and abs(chord.imag) >= thickness - COINCIDENT for _, chord, _, _ in segments
        )

    @cached_property
    def crossings(self) -> float:
        """How many interfaces a level line through the band meets, on average."""
        return sum(abs(segment.chord.imag) for segment in self.segments) / self.thickness

    @cached_property
    def travel(self) -> float:
        """How far a sloping side moves along x between the band's bottom and its top."""
        runs = [abs(chord.real) for _, chord, _, _ in self.segments if abs(chord.imag) > COINCIDENT]
        return max([sum(runs) / max(self.crossings, 1), *runs])

    @cached_property
    def walls(self) -> tuple[tuple[float, ...], tuple[int, ...]]:
        """The x of each wall of a lamellar band, from x = 0 on; and the kind that begins at each."""
        pairs = sorted(
            ((start.real + COINCIDENT) % 1 - COINCIDENT, right if chord.imag > 0 else left)
            for start, chord, left, right in self.segments
        )
        return tuple(place for place, _ in pairs), tuple(kind for _, kind in pairs)


@dataclass(eq=False)
class Slicing:
    """A structure as bands between two half-spaces.

    Attributes:
        bands: From the top down.
        top: The height of the first one's top, in periods.
        bottom: That of the last one's bottom.
        above: The kind of the half-space that the light comes from.
        below: That of the other one.
        nbytes: About the memory that this takes.
    """

    bands: list[Band]
    top: float
    bottom: float
    above: int
    below: int
    nbytes: int

    @cached_property
    def pattern(self) -> Hashable | None:
        """A key that is equal for slicings which differ only in their thicknesses and in the places of their walls.

        It is None if any band has a side that slopes.
        """
        numbers = {band: at for at, band in enumerate(dict.fromkeys(self.bands))}
        if not all(band.is_lamellar for band in numbers):
            return None
        kinds = tuple((*band.kinds, band.walls[1]) for band in numbers)
        return self.above, self.below, tuple(map(numbers.get, self.bands)), kinds


def _cuts(interfaces: list[list[Segment]]) -> list[float]:
    """The heights between the bands, upwards."""
    heights: list[float] = []
    for segments in interfaces:
        ends = [start.imag + rise for start, chord, _, _ in segments for rise in (0.0, chord.imag)]
        if len(segments) <= _FEW_SIDES or all(
            min(abs(chord.real), abs(chord.imag)) <= COINCIDENT for _, chord, _, _ in segments
        ):
            heights += ends
        else:
            terraces = [
                start.imag for start, chord, _, _ in segments if abs(chord.imag) <= COINCIDENT and abs(chord) > _TERRACE
            ]
            heights += [min(ends), max(ends), *terraces]
    heights.sort()
    return heights[:1] + [upper for lower, upper in itertools.pairwise(heights) if upper - lower > COINCIDENT]


def _add_shares(shares: dict[int, float], segments: list[Segment]) -> dict[int, float]:
    """The shares beneath some segments, from those above them."""
    beneath = dict(shares)
    for _, chord, left, right in segments:
        beneath[left] = beneath.get(left, 0.0) - chord.real
        beneath[right] = beneath.get(right, 0.0) + chord.real
    return {kind: share for kind, share in beneath.items() if abs(share) > _LEAST_SHARE}


def _signature(thickness: float, segments: list[Segment], shares: dict[int, float]) -> tuple[object, ...]:
    """A key that is equal for bands that are alike."""
    numbers = [(s.left, s.right, s.start.real % 1, s.start.imag, s.chord.real, s.chord.imag) for s in segments]
    rounded = sorted(map(tuple, np.round(numbers, _DECIMALS).tolist())) if numbers else []
    return round(thickness, _DECIMALS), *sorted(shares), *rounded


def slice_structure(structure: Structure, upside_down: bool) -> Slicing:
    """The bands of a structure. Those that are alike, as in a multilayer, are the same object."""
    interfaces = segments_of(structure, upside_down)
    cuts = _cuts(interfaces)
    # By cut: the segments that lie in it, and those of the band above it.
    lying: list[list[Segment]] = [[] for _ in cuts]
    inside: list[list[Segment]] = [[] for _ in cuts]
    for segment in itertools.chain.from_iterable(interfaces):
        start, chord, left, right = segment
        low, high = sorted((start.imag, start.imag + chord.imag))
        first = bisect.bisect(cuts, low + COINCIDENT) - 1
        last = bisect.bisect(cuts, high - COINCIDENT) - 1
        if left == right:
            continue
        if last < first:
            lying[first].append(segment)
        elif first == last:
            inside[first].append(Segment(start - 1j * cuts[first], chord, left, right))
        else:
            for at in range(first, min(last + 1, len(cuts) - 1)):
                begin, end = sorted((min(max(cut, low), high) - start.imag) / chord.imag for cut in cuts[at : at + 2])
                inside[at].append(Segment(start + begin * chord - 1j * cuts[at], (end - begin) * chord, left, right))

    substrate = structure.stack.substrate_region
    above, below = (substrate, 0) if upside_down else (0, substrate)
    shares = {above: 1.0}
    bands = []
    distinct: dict[object, Band] = {}
    for at in range(len(cuts) - 2, -1, -1):
        thickness = cuts[at + 1] - cuts[at]
        shares = _add_shares(shares, lying[at + 1] + inside[at + 1])
        # Two bands alone are not worth comparing.
        key = _signature(thickness, inside[at], shares) if len(cuts) > 3 else at
        if key not in distinct:
            distinct[key] = Band(thickness, inside[at], shares)
        bands.append(distinct[key])
    nbytes = _BYTES_PER_SEGMENT * sum(1 + len(listed) for listed in inside)
    return Slicing(bands, cuts[-1], cuts[0], above, below, nbytes)
