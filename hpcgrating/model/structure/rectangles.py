"""A structure of rectangles as columns: the period is cut at every wall of every band."""

import bisect
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcgrating.core.arrays import Real
from hpcgrating.model.structure.bands import Slicing
from hpcgrating.model.structure.kinematics import SAME_VELOCITY
from hpcgrating.model.structure.segments import segment_velocities, segments_of
from hpcgrating.model.structure.structure import COINCIDENT, Structure

# A column and its mirror image are equally wide if they differ by less than this.
_SAME_WIDTH = 1e-14


class Columns(NamedTuple):
    """The columns of one period, between the walls of all bands.

    Attributes:
        walls: The x at which each column begins.
        widths: That of each column, in periods.
        kinds: For each column, its kind in each distinct band with walls.
        mirrored: The column that a mirror line of the whole structure halves; None if there is no such line.
        slabs: The number of bands from the first with walls to the last.
        distinct: The number of different bands with walls.
    """

    walls: tuple[float, ...]
    widths: tuple[float, ...]
    kinds: tuple[tuple[int, ...], ...]
    mirrored: int | None
    slabs: int
    distinct: int


def columns_of(slicing: Slicing) -> Columns:
    """The columns of a structure whose bands are all lamellar. Without any wall there is one, from x = 0."""
    patterned = [at for at, band in enumerate(slicing.bands) if band.segments]
    patterns = [band.walls for band in dict.fromkeys(slicing.bands[at] for at in patterned)]
    places = sorted(place for own, _ in patterns for place in own) or [0.0]
    walls = (places[0], *(right for left, right in itertools.pairwise(places) if right - left > 2 * COINCIDENT))
    widths = [right - left for left, right in itertools.pairwise((*walls, walls[0] + 1))]
    kinds = tuple(
        tuple(beginning[bisect.bisect_left(own, wall + width / 2) - 1] for own, beginning in patterns)
        for wall, width in zip(walls, widths, strict=True)
    )

    def is_mirror(middle: int) -> bool:
        images = ((2 * middle - at) % len(walls) for at in range(len(walls)))
        return all(
            kinds[at] == kinds[image] and abs(widths[at] - widths[image]) < _SAME_WIDTH
            for at, image in enumerate(images)
        )

    mirrored = next(filter(is_mirror, range(len(walls))), None)
    if mirrored is not None:
        # Equal to the last bit, so that a column and its image get the same degree.
        widths = [max(width, widths[(2 * mirrored - at) % len(walls)]) for at, width in enumerate(widths)]
    slabs = patterned[-1] - patterned[0] + 1 if patterned else 0
    return Columns(walls, tuple(widths), kinds, mirrored, slabs, len(patterns))


class RectangleMotion(NamedTuple):
    """How a structure of rectangles moves, as the light sees it.

    Attributes:
        walls: The velocity along x of each column's first wall; shape (variables, columns).
        faces: The upward velocity of each face of the bands, from the top down; shape (variables, bands + 1).
        kink: Why these are not enough, if two sides in one line would part; otherwise None.
    """

    walls: Real
    faces: Real
    kink: str | None


def motion_of_rectangles(
    structure: Structure, slicing: Slicing, walls: Sequence[float], upside_down: bool
) -> RectangleMotion:
    """The velocities of the `walls` of a structure's columns, and of the faces of its `slicing`."""
    segments = list(itertools.chain.from_iterable(segments_of(structure, upside_down)))
    starts, chords = np.array([segment[:2] for segment in segments]).T
    velocities = segment_velocities(structure, upside_down)
    parts_kinds = np.array([segment.left != segment.right for segment in segments])
    is_lamellar = np.abs(chords.imag) > np.abs(chords.real)
    apart = starts.real[:, None] - np.array(walls)
    heights = slicing.top - np.cumsum([0.0, *(band.thickness for band in slicing.bands)])
    # First for the walls and then for the faces: each line takes the speed of a side in it, and the others must agree.
    found = []
    parting = 0.0
    for kept, distances, speeds in (
        (is_lamellar & parts_kinds, np.abs(apart - np.rint(apart)), velocities.real),
        (~is_lamellar, np.abs(starts.imag[:, None] - heights), velocities.imag),
    ):
        lines = distances[kept].argmin(axis=1)
        of_lines = np.zeros((len(speeds), distances.shape[1]))
        of_lines[:, lines] = speeds[:, kept, 0]
        parting = max(parting, np.abs(speeds[:, kept] - of_lines[:, lines, None]).max(initial=0.0))
        found.append(of_lines)
    kink = "the variables part sides that lie in one line" if parting > SAME_VELOCITY else None
    return RectangleMotion(found[0], found[1], kink)
