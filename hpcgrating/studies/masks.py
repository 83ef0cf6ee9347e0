"""A binary grating as a mask in GDSII: its ridges seen from above, with x across the grooves and y along them."""

import errno
import math
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hpcgrating.core.arrays import Integers, Real
from hpcgrating.core.optional import optional_library
from hpcgrating.errors import InputError
from hpcgrating.model.geometry.polygon import PolygonProfile
from hpcgrating.model.geometry.shapes import Profile

# GDSII's coordinates are 32-bit counts of its grid, and an array has a 16-bit count of columns.
_LARGEST_COORDINATE = 2**31 - 1
_MOST_COLUMNS = 2**15 - 1
_LAST_LAYER = 2**15 - 1
# ENDLIB, with which every GDSII file ends.
_LAST_RECORD = b"\x00\x04\x04\x00"
# The grids to choose from, in metres.
_GRIDS = (1e-12, 1e-11, 1e-10, 1e-9)
_MICRON = 1e-6
# Each takes 64 bytes of the file, and some 300 in memory.
_MOST_RECTANGLES = 5_000_000
# In periods: a side that is this near to level or vertical is so.
_STRAIGHT = 1e-11
# In steps of the grid: an edge that is this near to a line of it lies on that line.
_ON_GRID = 1e-3


class Mask(NamedTuple):
    """Where and how finely a mask is drawn.

    Attributes:
        width: The aperture across the grooves, from x = 0, in metres.
        height: The aperture along the grooves, from y = 0, in metres.
        grid: The step of the file's coordinates, in metres; None for the finest that can span the aperture.
        layer: The GDSII layer to draw on.
    """

    width: float
    height: float
    grid: float | None = None
    layer: int = 1


def ridges_of(profile: Profile) -> Real:
    """Each ridge's left and right edge, shape (ridges, 2), in periods. The left ones lie from 0 to 1.

    Raises `InputError` unless the profile has ridges of one height with vertical walls.
    """
    if isinstance(profile, PolygonProfile) and profile.depth:
        sides = profile.sides
        vertices = profile.vertices
        walls = np.abs(sides.imag) > _STRAIGHT
        are_vertical = (np.abs(sides.real[walls]) < _STRAIGHT).all()
        have_full_depth = (np.abs(np.abs(sides.imag[walls]) - profile.depth) < _STRAIGHT).all()
        overhangs = (sides.real <= -_STRAIGHT).any()
        if are_vertical and have_full_depth and not overhangs:
            edges = vertices.real[walls]
            if sides.imag[walls][0] < 0:
                edges = np.append(edges[1:], edges[0] + 1)
            pairs = edges.reshape(-1, 2)
            return pairs - np.floor(pairs[:, :1] + _STRAIGHT)
    raise InputError(
        'a mask needs ridges of one height with vertical walls, such as profile.kind = "binary" or "lamellar"; '
        "export this profile as .csv"
    )


def _grid_of(mask: Mask) -> float:
    extent = max(mask.width, mask.height)
    for grid in _GRIDS if mask.grid is None else (mask.grid,):
        if extent / grid <= _LARGEST_COORDINATE:
            return grid
    raise InputError(
        f"aperture: on a grid of {grid * 1e9:g} nm GDSII spans {_LARGEST_COORDINATE * grid * 1e3:.4g} mm; "
        "make the aperture smaller or the grid coarser"
    )


def _rounded(ridges: Real, periods: Integers, pitch: float, width: int) -> Integers:
    """The ridges of some periods, cut to the aperture; in steps of the grid, as are `pitch` and `width`."""
    edges = np.clip(np.rint((periods[:, None, None] + ridges) * pitch), 0, width).reshape(-1, 2)
    return edges[edges[:, 1] > edges[:, 0]].astype(np.int64)


def _bytes_of(library: Any) -> bytes:
    """A gdstk library as GDSII, which it writes only to a path."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "mask.gds"
        library.write_gds(path)
        data = path.read_bytes()
    # gdstk does not report a failed write.
    if not data.endswith(_LAST_RECORD):
        raise OSError(errno.ENOSPC, f"its draft in {tempfile.gettempdir()} was cut short; make room, or set TMPDIR")
    return data


def mask_file(profile: Profile, period: float, mask: Mask) -> tuple[bytes, float]:
    """The GDSII file, and the most by which its grid can move an edge, as a share of the narrowest ridge or gap.

    `period` is in metres.

    A period that is a whole number of steps is one cell in an array. Any other would drift in an array, so then each
    ridge is drawn in its own place.
    """
    ridges = ridges_of(profile)
    grid = _grid_of(mask)
    if not 0 <= mask.layer <= _LAST_LAYER:
        raise InputError(f"layer: must be from 0 to {_LAST_LAYER}")
    if mask.width < period * (1 - 1e-9) or mask.height < grid:
        raise InputError(f"aperture: it must be at least one period wide, {period * 1e9:.6g} nm, and have a height")
    # From here on, lengths are in steps of the grid.
    pitch = period / grid
    width = round(mask.width / grid)
    height = round(mask.height / grid)
    edges = np.sort(ridges.ravel() % 1)
    narrowest = pitch * np.diff(edges, append=edges[0] + 1).min()
    if narrowest < 2:
        raise InputError(f"grid: {grid * 1e9:g} nm is too coarse for a ridge or gap of {narrowest * grid * 1e9:.3g} nm")
    count = math.ceil(width / pitch)
    # The periods whose ridges lie wholly inside. An array also stores where its last period ends.
    whole = min(math.floor(width / pitch - ridges.max()) + 1, math.floor(_LARGEST_COORDINATE / pitch))
    repeats = abs(pitch - round(pitch)) * count < _ON_GRID and whole > 1
    if not repeats and count * len(ridges) > _MOST_RECTANGLES:
        raise InputError(
            f"aperture: it has {count * len(ridges):,} ridges, and a file may have {_MOST_RECTANGLES:,}; make it "
            f"narrower, or make the period a whole number of steps of {grid * 1e9:g} nm, so that one cell repeats"
        )

    gdstk = optional_library("gdstk", "GDSII")
    library = gdstk.Library("HPCGRATING", unit=_MICRON, precision=grid)
    step = grid / _MICRON

    def cell_of(name: str, spans: Integers) -> Any:
        corners = (spans * step).tolist()
        shapes = [gdstk.rectangle((left, 0), (right, height * step), layer=mask.layer) for left, right in corners]
        return library.new_cell(name).add(*shapes)

    drawn = np.array([-1, *range(whole, count)]) if repeats else np.arange(-1, count)
    top = cell_of("GRATING", _rounded(ridges, drawn, pitch, width))
    if repeats:
        unit = cell_of("PERIOD", _rounded(ridges, np.array([0]), pitch, width))
        for first in range(0, whole, _MOST_COLUMNS):
            origin = first * round(pitch) * step, 0
            spacing = round(pitch) * step, height * step
            top.add(gdstk.Reference(unit, origin, columns=min(_MOST_COLUMNS, whole - first), spacing=spacing))
    data = _bytes_of(library)
    on_grid = repeats and np.abs(ridges * pitch - np.rint(ridges * pitch)).max() < _ON_GRID
    return data, 0.0 if on_grid else 0.5 / narrowest
