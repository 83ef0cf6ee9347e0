"""LAPACK for small dense matrices, without the checks that would take longer than the work."""

import numpy as np
from scipy.linalg import lapack

from hpcgrating.core.arrays import Array, Complex
from hpcgrating.solvers.method import BreakdownError

# LAPACK's workspace for each row of a matrix: enough for blocks of 64 columns, and two more for eigenvectors.
_INVERSE_WORK = 64
_EIGEN_WORK = 66


def _require(failure: int) -> None:
    if failure:
        raise BreakdownError('the modes of a layer cannot be told apart here; write solver.method = "spectral"')


def solve(matrix: Complex, right_sides: Complex) -> Complex:
    """The solution of matrix·x = right_sides, whose shapes are (m, m) and (m, columns)."""
    *_, solution, failure = lapack.zgesv(matrix, right_sides)
    _require(failure)
    return solution


def inverse(matrix: Array) -> Array:
    """The inverse of a square matrix, which is real if that is."""
    factorise, invert = (lapack.dgetrf, lapack.dgetri) if matrix.dtype == float else (lapack.zgetrf, lapack.zgetri)
    # LAPACK reads columns, so it is given the transpose.
    factors, pivots, failure = factorise(matrix.T)
    _require(failure)
    return invert(factors, pivots, lwork=_INVERSE_WORK * len(matrix), overwrite_lu=True)[0].T


def singular_vectors(matrix: Array) -> tuple[Array, Array, Array]:
    """The singular value decomposition U, s, V with matrix = U s V†, the least singular value first."""
    is_real = matrix.dtype == float
    decompose = lapack.dgesdd if is_real else lapack.zgesdd
    left, values, right, failure = decompose(matrix)
    if failure:
        # Slower than divide and conquer, but it converges where that does not.
        decompose = lapack.dgesvd if is_real else lapack.zgesvd
        left, values, right, failure = decompose(matrix)
    _require(failure)
    return left[:, ::-1].copy(), values[::-1].copy(), right[::-1].conj().T.copy()


def eigenpairs(matrix: Complex) -> tuple[Complex, Complex]:
    """The eigenvalues of a square matrix, and its eigenvectors as columns."""
    _require(not np.isfinite(matrix).all())
    values, _, vectors, failure = lapack.zgeev(matrix, compute_vl=False, lwork=_EIGEN_WORK * len(matrix))
    _require(failure)
    return values, vectors


def hermitian_eigenpairs(matrix: Array, weight: Array) -> tuple[Array, Array]:
    """The eigenvalues μ of matrix·v = μ weight·v in rising order, and the eigenvectors as columns.

    Both matrices are Hermitian, and `weight` is positive. The vectors have v† weight v = 1.
    """
    decompose = lapack.dsygvd if matrix.dtype == weight.dtype == float else lapack.zhegvd
    values, vectors, failure = decompose(matrix, weight)
    _require(failure)
    return values, vectors


def product(left: Array, right: Array) -> Array:
    """The matrix product left·right, in half the time that NumPy takes where one is real and the other complex."""
    if left.dtype == right.dtype or not (left.ndim and right.ndim):
        return left.dot(right)
    if left.dtype == float:
        return left.dot(np.ascontiguousarray(right).view(float)).view(complex)
    return product(right.T, left.T).T
