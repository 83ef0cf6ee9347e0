"""LAPACK's LU. Each rank holds the whole matrix, and the ranks share out the right-hand sides."""

from scipy.linalg.lapack import cgetrf, cgetrs, zgetrf, zgetrs

from hpcgrating.core import threads
from hpcgrating.core.arrays import Complex
from hpcgrating.core.communicator import Communicator
from hpcgrating.core.linalg.factors import Factors, SingularError

# By the bytes of an entry: the routines that factorise and substitute.
_ROUTINES = {8: (cgetrf, cgetrs), 16: (zgetrf, zgetrs)}
# LAPACK reads columns, so it has factorised the transpose. These are its flags for our matrix and our transpose.
_PLAIN = 1
_TRANSPOSED = 0


class LapackFactors(Factors):
    """The LU of a matrix in its own precision, from this rank's share of the rows. On one rank it overwrites them."""

    def __init__(self, rows: Complex, communicator: Communicator) -> None:
        self._communicator = communicator
        self._size = rows.shape[1]
        factorise, self._substitution = _ROUTINES[rows.itemsize]
        matrix = communicator.join(rows, self._size)
        if self._size < threads.LARGE_MATRIX:
            self._lu, self._pivots, failure = factorise(matrix.T, True)
        else:
            with threads.for_matrix(self._size):
                self._lu, self._pivots, failure = factorise(matrix.T, overwrite_a=True)
        if failure:
            raise SingularError

    def solve(self, rows: Complex) -> Complex:
        return self._substitute(rows, _PLAIN)

    def solve_transposed(self, rows: Complex) -> Complex:
        return self._substitute(rows, _TRANSPOSED)

    def _substitute(self, rows: Complex, flag: int) -> Complex:
        if len(rows) == 1:
            return self._substitution(self._lu, self._pivots, rows.T, flag)[0].T
        mine = self._communicator.share(len(rows))
        part = rows[mine.start : mine.stop]
        if len(part):
            with threads.for_matrix(self._size):
                part = self._substitution(self._lu, self._pivots, part.T, flag)[0].T
        return self._communicator.join(part, len(rows))

    def close(self) -> None:
        self._lu = None
