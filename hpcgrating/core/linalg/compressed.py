"""A fast solver for the large matrix of a smooth interface: compressed factors in single precision, and refinement.

The unknowns are a few fields on a uniform periodic grid. Between their Fourier modes the matrix is nearly banded: a
wave meets its neighbours, as far as the surface's slope can turn it. Only waves that run into the surface elsewhere
couple further, and the evanescent ones never do. So with the modes listed from the fastest to the slowest, all but tiny
entries lie in a block tridiagonal matrix, whose blocks are read off from the entries.

That one is factorised. Iterative refinement against the whole matrix, in double precision, then takes each solution to
rounding. Where it does not, the whole matrix is factorised after all, so the compression decides the time alone.
"""

import itertools
from typing import NamedTuple

import numpy as np

from hpcgrating.core import threads
from hpcgrating.core.arrays import Complex, Integers
from hpcgrating.core.communicator import SERIAL
from hpcgrating.core.linalg.blocks import Block, TridiagonalFactors
from hpcgrating.core.linalg.factors import Factors, SingularError
from hpcgrating.core.linalg.lapack import LapackFactors

# Below this, the plain LU is as fast.
COMPRESSED_FROM_UNKNOWNS = 800
# The factors at their largest, as a share of the matrix's bytes.
MOST_EXTRA_MEMORY = 0.6
# Entries that are smaller than this, beside the largest of their row, may be left out.
_NEGLIGIBLE = 1e-6
# One row in so many is looked at to find the blocks. It is odd, so that the rows of all fields take turns.
_ROW_STEP = 17
_LEAST_BLOCK = 96
_GATHERED_ROWS = 128
# Residuals beside the right-hand side: what is aimed at, and what is still rounding if refinement gains no more.
_SOUGHT_RESIDUAL = 1e-14
_ROUNDING_RESIDUAL = 2e-13
_LEAST_GAIN = 8
# With more right-hand sides than this share of the unknowns, refinement costs more than the plain LU.
_MANY_SOLVES = 1 / 25


class PeriodicFields(NamedTuple):
    """The first `number`·`nodes` unknowns and equations of a matrix, which are `number` fields on a uniform grid.

    `slowest` is the number of the Fourier mode that varies least along the surface. It need not be whole.
    """

    number: int
    nodes: int
    slowest: float

    def by_field(self, rows: Complex) -> Complex:
        """A view of the fields in some rows; shape (rows, fields, nodes)."""
        return rows[:, : self.number * self.nodes].reshape(len(rows), self.number, self.nodes)

    def fastest_first(self, size: int) -> Integers:
        """The unknowns of a transformed matrix by their modes' speed. Those that are no field's come last."""
        apart = (np.arange(self.nodes) - self.slowest) % self.nodes
        speeds = np.tile(np.minimum(apart, self.nodes - apart), self.number)
        return np.append(np.argsort(-speeds, kind="stable"), np.arange(speeds.size, size))


class CompressedFactors(Factors):
    """Solves with a matrix M that one rank holds whole, in C order. It is overwritten by F M F⁻¹, F being the DFT."""

    def __init__(self, matrix: Complex, fields: PeriodicFields) -> None:
        self._matrix = matrix
        self._fields = fields
        self._order = fields.fastest_first(len(matrix))
        self._rough: Factors | None = None
        self._exact: Factors | None = None

    def factorise(self) -> None:
        """Transform the matrix, and factorise its compressed form."""
        _transform(self._fields.by_field(self._matrix), inverse=True)
        for start in range(0, self._fields.number * self._fields.nodes, self._fields.nodes):
            _transform(self._matrix[start : start + self._fields.nodes], inverse=False, axis=0)
        try:
            with threads.for_matrix(len(self._matrix)):
                self._rough = _block_factors(
                    self._matrix, self._order, _groups(self._matrix, self._order, self._fields)
                )
        except SingularError:
            self._factorise_whole()

    @property
    def is_compressed(self) -> bool:
        """Whether all solves so far have done without the plain LU."""
        return self._exact is None

    def solve(self, rows: Complex) -> Complex:
        return self._solve(rows, transposed=False)

    def solve_transposed(self, rows: Complex) -> Complex:
        return self._solve(rows, transposed=True)

    def close(self) -> None:
        self._matrix = np.empty((0, 0), complex)
        self._rough = self._exact = None

    def _factorise_whole(self) -> Factors:
        self._rough = None
        self._exact = LapackFactors(self._matrix, SERIAL)
        return self._exact

    def _solve(self, rows: Complex, transposed: bool) -> Complex:
        given = np.array(rows, complex, order="C")
        _transform(self._fields.by_field(given), inverse=transposed)
        with threads.for_matrix(len(self._matrix)):
            solutions = self._refined(given, transposed)
        if solutions is None:
            exact = self._exact or self._factorise_whole()
            solutions = np.ascontiguousarray(exact.solve_transposed(given) if transposed else exact.solve(given))
        _transform(self._fields.by_field(solutions), inverse=not transposed)
        return solutions

    def _refined(self, given: Complex, transposed: bool) -> Complex | None:
        """The solutions of the transformed system; None if refinement does not pay, or does not converge."""
        if self._rough is None or len(given) > _MANY_SOLVES * len(self._matrix):
            return None
        rough_solve = self._rough.solve_transposed if transposed else self._rough.solve
        matrix = self._matrix if transposed else self._matrix.T
        # Single precision has a narrow range, so each right-hand side is brought to the size 1.
        sizes = np.linalg.norm(given, axis=1, keepdims=True)
        residuals = units = given / np.where(sizes > 0, sizes, 1.0)
        solutions = np.zeros_like(given)
        before = np.inf
        while True:
            with np.errstate(over="ignore", invalid="ignore"):
                solutions[:, self._order] += rough_solve(residuals[:, self._order])
                residuals = units - solutions @ matrix
                worst = np.linalg.norm(residuals, axis=1).max(initial=0.0)
            if worst <= _SOUGHT_RESIDUAL or not worst < before / _LEAST_GAIN:
                return solutions * sizes if worst <= _ROUNDING_RESIDUAL else None
            before = worst


def compressed_factors(matrix: Complex, fields: PeriodicFields) -> CompressedFactors:
    """Factorise a matrix, which is overwritten."""
    factors = CompressedFactors(matrix, fields)
    factors.factorise()
    return factors


def _transform(values: Complex, inverse: bool, axis: int = -1) -> None:
    """The unitary DFT, in place. Its matrix is symmetric."""
    # Imported late: small problems never get here.
    from scipy import fft

    transform = fft.ifft if inverse else fft.fft
    result = transform(values, axis=axis, norm="ortho", overwrite_x=True, workers=threads.budget())
    if not np.may_share_memory(result, values):
        values[...] = result


def _groups(matrix: Complex, order: Integers, fields: PeriodicFields) -> list[range]:
    """Consecutive places in `order`, such that the entries between groups that are not neighbours are negligible."""
    size = len(matrix)
    # The furthest place that each is coupled with.
    reach = np.arange(size)
    in_fields = fields.number * fields.nodes
    places = np.append(np.arange(0, in_fields, _ROW_STEP), np.arange(in_fields, size))
    entries = np.abs(matrix[order[places]])
    # Traces and fluxes differ in size by the wavenumber.
    by_field = fields.by_field(entries)
    by_field /= by_field.max(axis=2).mean(axis=0)[:, None] + np.finfo(float).tiny
    counts = (entries > _NEGLIGIBLE * entries.max(axis=1, keepdims=True))[:, order]
    np.maximum.at(reach, np.maximum(places - _ROW_STEP, 0), size - 1 - counts[:, ::-1].argmax(axis=1))
    np.maximum.at(reach, counts.argmax(axis=1), places + _ROW_STEP)
    reach = np.maximum.accumulate(reach)
    ends = [0, _LEAST_BLOCK]
    while ends[-1] < size - _LEAST_BLOCK:
        ends.append(max(int(reach[ends[-1] - 1]) + 1, ends[-1] + _LEAST_BLOCK))
    ends[-1] = size
    return [range(first, end) for first, end in itertools.pairwise(ends)]


def _block_factors(matrix: Complex, order: Integers, groups: list[range]) -> Factors:
    """The block LU of the entries within each group and between neighbours, in single precision."""

    def block(rows: range, columns: range) -> Complex:
        entries = np.empty((len(rows), len(columns)), np.complex64)
        for top in range(0, len(rows), _GATHERED_ROWS):
            piece = np.ix_(order[rows[top : top + _GATHERED_ROWS]], order[columns.start : columns.stop])
            entries[top : top + _GATHERED_ROWS] = matrix[piece]
        return entries

    pivots: list[Factors] = [LapackFactors(block(groups[0], groups[0]), SERIAL)]
    couplings = {}
    for at, (before, group) in enumerate(itertools.pairwise(groups)):
        upper = block(before, group)
        lower = block(group, before)
        diagonal = block(group, group)
        eliminated = pivots[-1].solve_transposed(lower)
        for top in range(0, len(group), _GATHERED_ROWS):
            diagonal[top : top + _GATHERED_ROWS] -= eliminated[top : top + _GATHERED_ROWS] @ upper
        pivots.append(LapackFactors(diagonal, SERIAL))
        couplings[at, at + 1] = [Block(slice(None), slice(None), upper)]
        couplings[at + 1, at] = [Block(slice(None), slice(None), lower)]
    return TridiagonalFactors(groups, pivots, couplings, SERIAL)
