"""The distributed LU: the ScaLAPACK that PETSc is linked to, on the rows where they were assembled.

PETSc's own matrix type for it is passed by. That takes several copies, converts them in one piece that ScaLAPACK cannot
allocate beyond 2 GiB, and answers a transposed solve with the plain solution.
"""

import contextlib
import ctypes
import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from hpcgrating.core.arrays import Array, Complex
from hpcgrating.core.communicator import Communicator
from hpcgrating.core.linalg.factors import Factors, SingularError
from hpcgrating.core.linalg.grid import CyclicLayout, GridShape
from hpcgrating.core.linalg.petsc import petsc_threads, scalapack_routine
from hpcgrating.core.linalg.residuals import Sketch
from hpcgrating.errors import GratingError

# The most that a rank holds beside its share while the rows are swapped, twice over.
PIECE_BYTES = 4 << 20
# ScaLAPACK's number for the descriptor of a dense matrix.
_DENSE = 1


class _Place(NamedTuple):
    """A rank's place in a grid, with the grid's BLACS context and the communicator of its column."""

    row: int
    column: int
    context: int
    column_comm: Any


@contextlib.contextmanager
def _joined_grid(communicator: Communicator, shape: GridShape) -> Iterator[_Place | None]:
    """This rank's place in a new grid; None on the ranks that the grid leaves over. Collective."""
    from mpi4py import MPI

    is_member = communicator.rank < shape.ranks
    everyone = MPI.COMM_SELF if communicator.comm is None else communicator.comm
    members = everyone.Split(0 if is_member else MPI.UNDEFINED, communicator.rank)
    if not is_member:
        yield None
        return
    column, row = divmod(communicator.rank, shape.height)
    # A communicator is a pointer in Open MPI and an integer in MPICH.
    handle_type = ctypes.c_int if MPI._sizeof(members) == ctypes.sizeof(ctypes.c_int) else ctypes.c_void_p
    context = ctypes.c_int(scalapack_routine("Csys2blacs_handle")(handle_type(members.handle)))
    scalapack_routine("Cblacs_gridinit")(ctypes.byref(context), b"Column-major", shape.height, shape.width)
    column_comm = members.Split(column, row)
    yield _Place(row, column, context.value, column_comm)
    scalapack_routine("Cblacs_gridexit")(context)
    column_comm.Free()
    members.Free()


def _fortran(name: str, *arguments: int | bytes | Array) -> int:
    """Call a routine whose last argument is INFO, and return that."""
    info = np.zeros(1, np.int32)
    held = [np.array(value, np.int32) if isinstance(value, int) else value for value in (*arguments, info)]
    pointers = [value if isinstance(value, bytes) else ctypes.c_void_p(value.ctypes.data) for value in held]
    text_lengths = [ctypes.c_size_t(len(value)) for value in held if isinstance(value, bytes)]
    scalapack_routine(name)(*pointers, *text_lengths)
    if info[0] < 0:
        raise GratingError(f"ScaLAPACK's {name} refused its argument {-info[0]}")
    return int(info[0])


def allocate_rows(layout: CyclicLayout, communicator: Communicator) -> Complex:
    """Zeros for this rank's equations, within an array that has room for its part of the padded matrix."""
    if communicator.rank >= layout.shape.ranks:
        return np.zeros((0, layout.size), complex)
    storage = np.zeros((layout.local_width, layout.local_height), complex)
    return _as_whole_rows(storage, layout)[: len(communicator.share(layout.size)), : layout.size]


def _as_whole_rows(storage: Complex, layout: CyclicLayout) -> Complex:
    return storage[: layout.shape.height * layout.rows_per_rank].reshape(layout.rows_per_rank, -1)


def _swap_within_column(storage: Complex, layout: CyclicLayout, column_comm: Any) -> None:
    """Give each rank of a grid column its blocks of all the column's equations, a few equations at a time."""
    height = layout.shape.height
    whole_rows = _as_whole_rows(storage, layout)
    step = max(1, PIECE_BYTES // whole_rows[0].nbytes)
    for first in range(0, len(whole_rows), step):
        piece = whole_rows[first : first + step]
        by_receiver = piece.reshape(len(piece), -1, height, layout.block).transpose(2, 0, 1, 3).copy()
        by_sender = np.empty((height, len(piece), layout.local_height), complex)
        column_comm.Alltoall(by_receiver, by_sender)
        piece.reshape(len(piece), height, -1)[:] = by_sender.transpose(1, 0, 2)


class ScalapackFactors(Factors):
    """The LU factors of a matrix, spread over a grid of ranks. Every solve's residual is checked.

    They overwrite `rows`, this rank's share of the matrix, which must come from `allocate_rows`.
    """

    def __init__(self, rows: Complex, communicator: Communicator, layout: CyclicLayout) -> None:
        self._communicator = communicator
        self._layout = layout
        self._place = communicator.kept(layout.shape, functools.partial(_joined_grid, communicator, layout.shape))
        self._sketch = Sketch(rows, communicator)
        self._local: Any = rows.base
        self._pivots = np.zeros(layout.local_height + layout.block, np.int32)
        zero_pivot = 0 if self._place is None else self._factorise(self._place)
        if any(communicator.allgather(zero_pivot)):
            raise SingularError

    def _descriptor(self, place: _Place, columns: int) -> Array:
        layout = self._layout
        sizes = layout.padded_size, columns, layout.block, layout.block
        return np.array([_DENSE, place.context, *sizes, 0, 0, layout.local_height], np.int32)

    def _factorise(self, place: _Place) -> int:
        layout = self._layout
        size = self._layout.padded_size
        assert self._local.shape == (layout.local_width, layout.local_height)
        if layout.shape.height > 1:
            _swap_within_column(self._local, layout, place.column_comm)
        equations = layout.equations[layout.cyclic_part(size, place.column, layout.shape.width)]
        unknowns = layout.cyclic_part(size, place.row, layout.shape.height)
        padding = np.flatnonzero((equations >= layout.size) & np.isin(equations, unknowns))
        self._local[padding, np.searchsorted(unknowns, equations[padding])] = 1
        with petsc_threads(size):
            return _fortran("pzgetrf", size, size, self._local, 1, 1, self._descriptor(place, size), self._pivots)

    def solve(self, rows: Complex) -> Complex:
        solutions = self.substitute(rows, transposed=False)
        self._sketch.check(solutions, rows, transposed=False)
        return solutions

    def solve_transposed(self, rows: Complex) -> Complex:
        solutions = self.substitute(rows, transposed=True)
        self._sketch.check(solutions, rows, transposed=True)
        return solutions

    def substitute(self, rows: Complex, transposed: bool) -> Complex:
        """The solutions for rows of right-hand sides, with M or its transpose, without the check of their residuals."""
        layout = self._layout
        place = self._place
        size = self._layout.padded_size
        solutions = np.zeros(rows.shape, complex)
        if place is not None and len(rows):
            mine = layout.cyclic_part(len(rows), place.column, layout.shape.width)
            entries = layout.cyclic_part(size, place.row, layout.shape.height)
            # A right-hand side of M has an entry for each equation, and its solution one for each unknown.
            equations = layout.equations[entries]
            given = entries if transposed else equations
            found = equations if transposed else entries
            is_given = np.flatnonzero(given < layout.size)
            is_found = np.flatnonzero(found < layout.size)
            local = np.zeros((max(1, mine.size), layout.local_height), complex)
            local[: mine.size, is_given] = rows[np.ix_(mine, given[is_given])]
            factors = self._local, 1, 1, self._descriptor(place, size), self._pivots
            sides = local, 1, 1, self._descriptor(place, len(rows))
            with petsc_threads(size):
                _fortran("pzgetrs", b"N" if transposed else b"T", size, len(rows), *factors, *sides)
            solutions[np.ix_(mine, found[is_found])] = local[: mine.size, is_found]
        return self._communicator.sum(solutions)

    def close(self) -> None:
        self._local = None
