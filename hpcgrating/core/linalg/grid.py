"""Where the entries of a matrix stand on ScaLAPACK's grid of ranks. Nothing here needs MPI.

Ranks assemble consecutive rows of a matrix M. ScaLAPACK reads columns, so it is given the transpose: its rows are the
unknowns, distributed in blocks over the grid's height, and its columns are the equations. Equations may come in any
order, so each stays in the grid column of the rank that wrote it. The ranks of that column then only have to swap
parts of their rows, which they can do in place. Rows and columns of the identity pad the matrix to whole blocks.

    rank 0: equations 0 1 2, whole              rank 0: equations 0 3 1 4 2 5, the even blocks of unknowns
    rank 1: equations 3 4 5, whole      ->      rank 1: equations 0 3 1 4 2 5, the odd blocks of unknowns
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcgrating.core.arrays import Integers

# The rows and columns in one of ScaLAPACK's blocks, unless PETSc's options say otherwise.
BLOCK = 64
# A grid is at most this many times as wide as it is high.
_FLATTEST = 3


class GridShape(NamedTuple):
    """The rows and columns of a grid of ranks.

    Ranks are numbered down each column, so that those which search for a pivot together tend to share a node.
    """

    height: int
    width: int

    @property
    def ranks(self) -> int:
        """How many ranks the grid takes."""
        return self.height * self.width


@functools.cache
def near_square(ranks: int) -> GridShape:
    """The grid that uses the most ranks without being flat; of several, the squarest. 13 ranks give 3 × 4."""
    heights = range(1, math.isqrt(ranks) + 1)
    shapes = [GridShape(height, min(ranks // height, _FLATTEST * height)) for height in heights]
    return max(shapes, key=lambda shape: (shape.ranks, shape.height))


def _whole_parts(count: int, part: int) -> int:
    return -(-count // part)


@dataclass(frozen=True)
class CyclicLayout:
    """A matrix of `size` equations on a grid, in square blocks of at most `largest_block` rows."""

    size: int
    shape: GridShape
    largest_block: int = BLOCK

    @property
    def rows_per_rank(self) -> int:
        """The equations that a rank assembles; the last ranks may have fewer."""
        return _whole_parts(self.size, self.shape.ranks)

    @property
    def block(self) -> int:
        """The rows and columns in one block."""
        return min(self.largest_block, self.shape.height * self.rows_per_rank)

    @property
    def local_width(self) -> int:
        """The equations in one column of the grid, with their padding."""
        return self.block * _whole_parts(self.shape.height * self.rows_per_rank, self.block)

    @property
    def padded_size(self) -> int:
        """The size of the matrix that ScaLAPACK sees, in whole blocks for each column of the grid."""
        return self.local_width * self.shape.width

    @property
    def local_height(self) -> int:
        """The room for unknowns in one row of the grid."""
        return self.block * _whole_parts(self.padded_size // self.block, self.shape.height)

    def cyclic_part(self, count: int, place: int, places: int) -> Integers:
        """The part of range(count) that goes to one of several places, when blocks are distributed in turn."""
        everything = np.arange(count)
        return everything[everything // self.block % places == place]

    @functools.cached_property
    def equations(self) -> Integers:
        """The equation in each of ScaLAPACK's columns. The padding is numbered from `size` on."""
        height, width = self.shape
        block, within = np.divmod(np.arange(self.padded_size), self.block)
        local_block, grid_column = np.divmod(block, width)
        row, grid_row = np.divmod(local_block * self.block + within, height)
        equations = (grid_column * height + grid_row) * self.rows_per_rank + row
        is_padding = (row >= self.rows_per_rank) | (equations >= self.size)
        equations[is_padding] = np.arange(self.size, self.padded_size)
        return equations
