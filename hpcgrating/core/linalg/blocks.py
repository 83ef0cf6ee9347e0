"""Matrices of dense blocks whose rows are spread over ranks, and the factors of a block tridiagonal one.

Vectors are rows, and every rank has all of them.
"""

import bisect
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from hpcgrating.core import threads
from hpcgrating.core.arrays import Complex, Integers, Real
from hpcgrating.core.communicator import Communicator
from hpcgrating.core.linalg.factors import Backend, Factors

# Fewer right-hand sides than this make a solve slow.
_LEAST_PIECE = 128


def piece_rows(size: int, ranks: int) -> int:
    """How many rows of a group are eliminated at a time. Every rank holds them whole, so they are part of a share."""
    return max(_LEAST_PIECE, size // (8 * ranks))


class Block(NamedTuple):
    """A dense part of a matrix, with the rows and the columns that it covers."""

    rows: slice
    columns: slice
    entries: Complex


def apply(blocks: Iterable[Block], vectors: Complex, size: int, communicator: Communicator) -> Complex:
    """The matrix of all the ranks' blocks, with `size` rows, times each vector."""
    products = np.zeros((len(vectors), size), complex)
    for rows, columns, entries in blocks:
        products[:, rows] += vectors[:, columns] @ entries.T
    return communicator.sum(products)


def apply_transposed(blocks: Iterable[Block], vectors: Complex, size: int, communicator: Communicator) -> Complex:
    """The plain transpose of the matrix of all the ranks' blocks, with `size` columns, times each vector."""
    products = np.zeros((len(vectors), size), complex)
    for rows, columns, entries in blocks:
        products[:, columns] += vectors[:, rows] @ entries
    return communicator.sum(products)


class Tridiagonal:
    """A square matrix whose unknowns fall into consecutive `groups`, each coupled only to its neighbours.

    With one group this is a plain dense matrix.

    Attributes:
        shares: This rank's rows of each group, numbered within the group.
        diagonals: Those rows of each diagonal block; shapes (rows of the share, size of the group).
        couplings: The blocks towards the neighbours that have been asked for, numbered within their groups.
    """

    def __init__(self, groups: Sequence[range], backend: Backend) -> None:
        self.groups = groups
        self.backend = backend
        self._starts = []
        self.shares = []
        self.diagonals = []
        for group in groups:
            self._starts.append(group.start)
            self.shares.append(backend.communicator.share(len(group)))
            self.diagonals.append(backend.allocate(len(group), backend.communicator))
        # By the groups of their rows and of their columns.
        self.couplings: dict[tuple[int, int], list[Block]] = {}

    def block(self, rows: slice, columns: slice) -> Complex:
        """Zeros to be filled in, for some of this rank's rows. Rows and columns each lie within one group."""
        if len(self.groups) == 1:
            top = self.shares[0].start
            return self.diagonals[0][rows.start - top : rows.stop - top, columns]
        row_group = bisect.bisect(self._starts, rows.start) - 1
        column_group = bisect.bisect(self._starts, columns.start) - 1
        top = self._starts[row_group]
        left = self._starts[column_group]
        columns = slice(columns.start - left, columns.stop - left)
        if row_group == column_group:
            top += self.shares[row_group].start
            return self.diagonals[row_group][rows.start - top : rows.stop - top, columns]
        assert abs(row_group - column_group) == 1
        entries = np.zeros((rows.stop - rows.start, columns.stop - columns.start), complex)
        block = Block(slice(rows.start - top, rows.stop - top), columns, entries)
        self.couplings.setdefault((row_group, column_group), []).append(block)
        return entries

    def scale_columns(self, scales: Real) -> None:
        """Multiply each column by its scale, in place; `scales` has the shape (unknowns,)."""
        for group, diagonal in zip(self.groups, self.diagonals, strict=True):
            diagonal *= scales[group.start : group.stop]
        for (_, column_group), blocks in self.couplings.items():
            for _, columns, entries in blocks:
                entries *= scales[self._starts[column_group] :][columns]

    def factorise(self) -> Factors:
        """The block LU factors. It is collective, and overwrites the matrix."""
        if len(self.groups) == 1:
            return self.backend.factorise(self.diagonals.pop(), self.backend.communicator)
        factors: list[Factors] = []
        for at in range(len(self.groups)):
            diagonal = self.diagonals.pop(0)
            if at:
                with threads.for_matrix(len(self.groups[at])):
                    self._eliminate(at, diagonal, factors[-1])
            factors.append(self.backend.factorise(diagonal, self.backend.communicator))
        return TridiagonalFactors(self.groups, factors, self.couplings, self.backend.communicator)

    def _eliminate(self, at: int, diagonal: Complex, before: Factors) -> None:
        """Take lower·before⁻¹·upper from a diagonal block. Only the rows that couple the groups are worked on."""
        communicator = self.backend.communicator
        size = len(self.groups[at - 1])
        upper_blocks = self.couplings.get((at - 1, at), [])
        is_coupled = np.zeros(size, int)
        for block in upper_blocks:
            is_coupled[block.rows] = 1
        coupled = np.flatnonzero(communicator.sum(is_coupled))
        step = piece_rows(size, communicator.workers)
        for first in range(0, coupled.size, step):
            self._eliminate_rows(at, diagonal, before, coupled[first : first + step])

    def _eliminate_rows(self, at: int, diagonal: Complex, before: Factors, coupled: Integers) -> None:
        """The part of the product that comes from some rows of the upper block."""
        upper = np.zeros((coupled.size, diagonal.shape[1]), complex)
        for rows, columns, entries in self.couplings.get((at - 1, at), []):
            first, last = np.searchsorted(coupled, [rows.start, rows.stop])
            upper[first:last, columns] = entries[coupled[first:last] - rows.start]
        units = np.zeros((coupled.size, len(self.groups[at - 1])), complex)
        units[np.arange(coupled.size), coupled] = 1
        upper = self.backend.communicator.sum(upper)
        responses = before.solve(units)
        lower: dict[tuple[int, int], Complex] = {}
        for rows, columns, entries in self.couplings.get((at, at - 1), []):
            key = rows.start - self.shares[at].start, rows.stop - self.shares[at].start
            lower[key] = lower.get(key, 0) + entries @ responses[:, columns].T
        step = piece_rows(diagonal.shape[1], self.backend.communicator.workers)
        for (first, last), product in lower.items():
            for top in range(0, last - first, step):
                diagonal[first:last][top : top + step] -= product[top : top + step] @ upper


class TridiagonalFactors(Factors):
    """Block LU with no pivoting between groups, so its cost and its memory are linear in their number."""

    def __init__(
        self,
        groups: Sequence[range],
        pivots: list[Factors],
        couplings: dict[tuple[int, int], list[Block]],
        communicator: Communicator,
    ) -> None:
        self._groups = groups
        self._pivots = pivots
        self._couplings = couplings
        self._communicator = communicator

    def solve(self, rows: Complex) -> Complex:
        return self._sweeps(rows, transposed=False)

    def solve_transposed(self, rows: Complex) -> Complex:
        return self._sweeps(rows, transposed=True)

    def _coupled(self, target: int, source: int, vectors: Complex, transposed: bool) -> Complex:
        """What the unknowns of one group add to the equations of the next or the last."""
        size = len(self._groups[target])
        if transposed:
            return apply_transposed(self._couplings.get((source, target), []), vectors, size, self._communicator)
        return apply(self._couplings.get((target, source), []), vectors, size, self._communicator)

    def _sweeps(self, rows: Complex, transposed: bool) -> Complex:
        """Forward substitution through the groups, and then back substitution."""
        solvers = [pivot.solve_transposed if transposed else pivot.solve for pivot in self._pivots]
        parts: list[Complex] = []
        for at, group in enumerate(self._groups):
            given = rows[:, group.start : group.stop]
            if at:
                given = given - self._coupled(at, at - 1, parts[-1], transposed)
            parts.append(solvers[at](given))
        for at in reversed(range(len(parts) - 1)):
            parts[at] = parts[at] - solvers[at](self._coupled(at, at + 1, parts[at + 1], transposed))
        return np.concatenate(parts, axis=1)

    def close(self) -> None:
        for pivot in self._pivots:
            pivot.close()
