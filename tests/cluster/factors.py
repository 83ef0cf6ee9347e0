"""Run under mpiexec: the distributed factors of random matrices against NumPy's. Prints the worst gap.

The arguments are the bytes of a piece, and then the sizes.
"""

import sys

import numpy as np

from hpcgrating.core import launch
from hpcgrating.core.communicator import communicator_of
from hpcgrating.core.linalg import scalapack
from hpcgrating.core.linalg.choice import choose_backend

scalapack.PIECE_BYTES, *sizes = map(int, sys.argv[1:])
communicator, worst = communicator_of(launch.world()), 0.0
with communicator.working():
    for size in sizes:
        random = np.random.default_rng(size)
        matrix = random.normal(size=(size, 2 * size)).view(complex)
        backend = choose_backend("petsc", communicator, size, 1.0, 0)
        rows = backend.allocate(size, backend.communicator)
        rows[:] = matrix[backend.communicator.share(size)]
        factors = backend.factorise(rows, backend.communicator)
        for count in (1, 11):
            given = random.normal(size=(count, 2 * size)).view(complex)
            for found, plain in ((factors.solve(given), matrix), (factors.solve_transposed(given), matrix.T)):
                expected = np.linalg.solve(plain, given.T).T
                worst = max(worst, np.abs(found - expected).max() / np.abs(expected).max())
        factors.close()
worst = max(communicator.allgather(worst))
if communicator.is_root:
    print(worst)
