import itertools

import numpy as np
import pytest

from hpcgrating.core.communicator import SERIAL
from hpcgrating.core.linalg.blocks import Tridiagonal
from hpcgrating.core.linalg.factors import Backend
from hpcgrating.core.linalg.lapack import LapackFactors


@pytest.mark.parametrize("seed", range(6))
def test_block_tridiagonal_factors_solve_as_the_dense_matrix_does(seed):
    random = np.random.default_rng(seed)
    edges = np.cumsum([0, *random.integers(2, 9, 1 + seed)]).tolist()
    groups, size = [range(*pair) for pair in itertools.pairwise(edges)], edges[-1]
    matrix, dense = Tridiagonal(groups, Backend("lapack", SERIAL, LapackFactors)), np.zeros((size, size), complex)
    for (i, rows), (j, columns) in itertools.product(enumerate(groups), repeat=2):
        if abs(i - j) <= 1:
            # Only some rows couple to a neighbour.
            place = slice(rows.start + (j > i), rows.stop - (j < i)), slice(columns.start, columns.stop)
            dense[place] = random.normal(size=dense[place].shape) + 1j * random.normal(size=dense[place].shape)
            matrix.block(*place)[:] = dense[place]
    factors, given = matrix.factorise(), random.normal(size=(3, size)) + 0j
    assert factors.solve(given) @ dense.T == pytest.approx(given, abs=1e-10)
    assert factors.solve_transposed(given) @ dense == pytest.approx(given, abs=1e-10)
