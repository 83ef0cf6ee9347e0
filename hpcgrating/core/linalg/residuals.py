"""The check of a distributed solve, which needs no copy of the matrix."""

import numpy as np

from hpcgrating.core.arrays import Complex
from hpcgrating.core.communicator import Communicator
from hpcgrating.errors import GratingError

_WORST_BACKWARD_ERROR = 1e-11
# With four, the chance that a residual shows as less than a hundredth of itself is 1e-15.
_PROBES = 4


class Sketch:
    """A few random combinations W of the rows and of the columns of a matrix M, taken before it is overwritten.

    They give W(Mx - b) for any x. With Gaussian W of the right variance, that has the norm of the residual itself.
    Collective; `rows` are this rank's share of M.
    """

    def __init__(self, rows: Complex, communicator: Communicator) -> None:
        size = rows.shape[1]
        mine = communicator.share(size)
        draws = np.random.default_rng(0).standard_normal((_PROBES, 2 * size))
        self._communicator = communicator
        self._probes = draws.view(complex) / np.sqrt(2 * _PROBES)
        self._of_rows = communicator.sum(self._probes[:, mine.start : mine.stop] @ rows)
        self._of_columns = communicator.join(rows @ self._probes.T, size).T
        self._row_norm = np.linalg.norm(self._of_rows) / np.sqrt(size)

    def check(
        self,
        solutions: Complex,
        given: Complex,
        transposed: bool,
        solver: str = "ScaLAPACK's LU",
        advice: str = "suspect the BLAS or PETSc build, and run `hpcgrating doctor`",
    ) -> None:
        """Raise `GratingError` on every rank unless some solutions solve the system.

        Args:
            solutions: One in each row.
            given: The right-hand side of each.
            transposed: Whether the system is that of M's transpose.
            solver: What the message blames.
            advice: What it tells the user to do.
        """
        combined = self._of_columns if transposed else self._of_rows
        with np.errstate(invalid="ignore", over="ignore"):
            residuals = np.linalg.norm(solutions @ combined.T - given @ self._probes.T, axis=1)
            scales = self._row_norm * np.linalg.norm(solutions, axis=1) + np.linalg.norm(given, axis=1)
            worst = self._communicator.broadcast(float(np.max(residuals / (scales + 1e-300), initial=0)))
        if not worst <= _WORST_BACKWARD_ERROR:
            raise GratingError(f"{solver} left a relative residual of {worst:.1e}; {advice}")
