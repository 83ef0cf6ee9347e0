"""LAPACK for small dense matrices and for stacks of them, without the checks that would take longer than the work."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.linalg import lapack

from hpcgrating.core.arrays import Array, Complex
from hpcgrating.solvers.method import BreakdownError

# LAPACK's workspace for each row of a matrix: enough for blocks of 64 columns, and two more for eigenvectors.
_INVERSE_WORK = 64
_EIGEN_WORK = 66


def _breakdown() -> BreakdownError:
    return BreakdownError('the modes of a layer cannot be told apart here; write solver.method = "spectral"')


def _require(failure: int) -> None:
    if failure:
        raise _breakdown()


def stacked(values: Sequence[Any]) -> Any:
    """The values of all points along a first axis; or that of a single point, as it is."""
    return values[0] if len(values) == 1 else np.array(values)


def transposed(matrices: Array) -> Array:
    """The transpose of a matrix, or of each in a stack."""
    return matrices.swapaxes(-1, -2)


def adjoint(matrices: Array) -> Array:
    """The conjugate transpose of a matrix, or of each in a stack."""
    return matrices.conj().swapaxes(-1, -2)


def diagonal(vectors: Array) -> Array:
    """The matrix with a vector on its diagonal, or one for each in a stack."""
    return vectors[..., None] * np.eye(vectors.shape[-1])


def _each(decompose: Callable[..., tuple[Array, ...]], *matrices: Array) -> Sequence[Array]:
    """A decomposition for each point of a stack. Equal matrices share theirs, as in a map over the depth."""
    if matrices[-1].ndim == 2:
        return decompose(*matrices)
    known: dict[bytes, tuple[Array, ...]] = {}
    found = []
    stacks = [matrix if matrix.ndim > 2 else [matrix] * len(matrices[-1]) for matrix in matrices]
    for own in zip(*stacks, strict=True):
        key = b"".join([matrix.tobytes() for matrix in own])
        found.append(known.get(key) or known.setdefault(key, decompose(*own)))
    return list(map(np.array, zip(*found, strict=True)))


def _by_numpy(function: Callable[..., Array], *stacks: Array) -> Array:
    try:
        return function(*stacks)
    except np.linalg.LinAlgError:
        raise _breakdown() from None


def solve(matrix: Complex, right_sides: Complex) -> Complex:
    """The solution of matrix·x = right_sides, whose shapes are (m, m) and (m, columns)."""
    if matrix.ndim > 2:
        return _by_numpy(np.linalg.solve, matrix, np.broadcast_to(right_sides, (len(matrix), *right_sides.shape[-2:])))
    *_, solution, failure = lapack.zgesv(matrix, right_sides)
    _require(failure)
    return solution


class LuFactors:
    """The factors of a square matrix, for solving with it and with its transpose."""

    def __init__(self, matrix: Complex) -> None:
        self._factors = [lapack.zgetrf(own)[:2] for own in matrix.reshape(-1, *matrix.shape[-2:])]

    def solve(self, right_sides: Complex, transpose: bool = False) -> Complex:
        """The solution for `right_sides`, of the shape (m, columns)."""
        pairs = zip(self._factors, right_sides.reshape(-1, *right_sides.shape[-2:]), strict=True)
        return stacked([lapack.zgetrs(*factors, own, int(transpose))[0] for factors, own in pairs])


def inverse(matrix: Array) -> Array:
    """The inverse of a square matrix, which is real if that is."""
    if matrix.ndim > 2:
        return _by_numpy(np.linalg.inv, matrix)
    factorise, invert = (lapack.dgetrf, lapack.dgetri) if matrix.dtype == float else (lapack.zgetrf, lapack.zgetri)
    # LAPACK reads columns, so it is given the transpose.
    factors, pivots, failure = factorise(matrix.T)
    _require(failure)
    return invert(factors, pivots, lwork=_INVERSE_WORK * len(matrix), overwrite_lu=True)[0].T


def _singular_vectors(matrix: Array) -> tuple[Array, ...]:
    is_real = matrix.dtype == float
    *factors, failure = (lapack.dgesdd if is_real else lapack.zgesdd)(matrix)
    if failure:
        # Slower than divide and conquer, but it converges where that does not.
        *factors, failure = (lapack.dgesvd if is_real else lapack.zgesvd)(matrix)
    _require(failure)
    return tuple(factors)


def singular_vectors(matrix: Array) -> tuple[Array, Array, Array]:
    """The singular value decomposition U, s, V with matrix = U s V†, the least singular value first."""
    left, values, right = _each(_singular_vectors, matrix)
    return left[..., ::-1].copy(), values[..., ::-1].copy(), adjoint(right[..., ::-1, :]).copy()


def _eigenpairs(matrix: Complex) -> tuple[Array, ...]:
    values, _, vectors, failure = lapack.zgeev(matrix, compute_vl=False, lwork=_EIGEN_WORK * len(matrix))
    _require(failure)
    return values, vectors


def eigenpairs(matrix: Complex) -> Sequence[Complex]:
    """The eigenvalues of a square matrix, and its eigenvectors as columns."""
    _require(not np.isfinite(matrix).all())
    return _each(_eigenpairs, matrix)


def _hermitian_eigenpairs(matrix: Array, weight: Array) -> tuple[Array, ...]:
    decompose = lapack.dsygvd if matrix.dtype == weight.dtype == float else lapack.zhegvd
    values, vectors, failure = decompose(matrix, weight)
    _require(failure)
    return values, vectors


def hermitian_eigenpairs(matrix: Array, weight: Array) -> Sequence[Array]:
    """The eigenvalues μ of matrix·v = μ weight·v in rising order, and the eigenvectors as columns.

    Both matrices are Hermitian, and `weight` is positive. The vectors have v† weight v = 1.
    """
    return _each(_hermitian_eigenpairs, matrix, weight)


def product(left: Array, right: Array) -> Array:
    """The matrix product left·right, in half the time that NumPy takes where one is real and the other complex."""
    if left.dtype == right.dtype:
        return left @ right
    if left.dtype == float:
        return (left @ np.ascontiguousarray(right).view(float)).view(complex)
    return transposed(product(transposed(right), transposed(left)))
