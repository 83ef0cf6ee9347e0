"""Solves by the solver and preconditioner that PETSc's options database names. Every residual is checked."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from hpcgrating.core.arrays import Complex
from hpcgrating.core.communicator import Communicator
from hpcgrating.core.linalg.factors import Factors
from hpcgrating.core.linalg.grid import CyclicLayout
from hpcgrating.core.linalg.petsc import load_petsc, petsc_threads
from hpcgrating.core.linalg.residuals import Sketch
from hpcgrating.core.linalg.scalapack import ScalapackFactors, allocate_rows
from hpcgrating.errors import GratingError

# A sparse package holds the rows, their sparse copy, its own copy of that, and its factors with room to work.
_SPARSE_COPIES = 6.0


def _lu_package() -> str | None:
    """The package that the options name for the LU; None if the preconditioner is no LU."""
    options = load_petsc().Options()
    is_lu = options.getString("pc_type", "lu") == "lu"
    return options.getString("pc_factor_mat_solver_type", "scalapack") if is_lu else None


def copies_held() -> float:
    """Roughly how many times its share of the matrix a rank needs."""
    return {None: 1.0, "scalapack": 2.0}.get(_lu_package(), _SPARSE_COPIES)


class _LuPreconditioner:
    """ScaLAPACK's factors of a copy of the rows, under the names that PETSc calls."""

    def __init__(self, rows: Complex, communicator: Communicator, layout: CyclicLayout) -> None:
        copy = allocate_rows(layout, communicator)
        copy[:] = rows
        self.factors = ScalapackFactors(copy, communicator, layout)
        self._communicator = communicator
        self._size = layout.size

    def apply(self, pc: Any, given: Any, found: Any, transposed: bool = False) -> None:
        """Solve for PETSc's vector `given`, into its vector `found`."""
        mine = self._communicator.share(self._size)
        whole = self._communicator.join(given.array_r, self._size)
        found.array[:] = self.factors.substitute(whole[None], transposed)[0, mine.start : mine.stop]

    def applyTranspose(self, pc: Any, given: Any, found: Any) -> None:
        """The same with the transposed matrix."""
        self.apply(pc, given, found, transposed=True)


class KspFactors(Factors):
    """A matrix that is solved by PETSc's KSP, as the options database sets that up.

    Args:
        rows: This rank's share of the matrix. PETSc reads them in place, so they must be in Fortran order.
        communicator: The ranks that share the matrix.
        layout: Gives the size, and the grid if the preconditioner is ScaLAPACK's LU.
    """

    def __init__(self, rows: Complex, communicator: Communicator, layout: CyclicLayout) -> None:
        self._communicator = communicator
        self._size = layout.size
        self._comm = communicator.comm if communicator.comm is not None else load_petsc().COMM_SELF
        self._sketch = Sketch(rows, communicator)
        self._lu = _LuPreconditioner(rows, communicator, layout) if _lu_package() == "scalapack" else None
        with self._guarded():
            self._ksp: Any = self._set_up(rows)

    @contextlib.contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            with petsc_threads(self._size):
                yield
        except load_petsc().Error as error:
            raise GratingError(f"PETSc failed; check PETSC_OPTIONS\n{error}") from error

    def _set_up(self, rows: Complex) -> Any:
        petsc = load_petsc()
        sizes = (len(rows), self._size)
        self._rows: Any = rows
        matrix = petsc.Mat().createDense((sizes, sizes), array=rows.ravel("F"), comm=self._comm)
        matrix.assemble()
        if _lu_package() not in (None, "scalapack"):
            dense = matrix
            matrix = matrix.convert("aij", petsc.Mat())
            dense.destroy()
        ksp = petsc.KSP().create(self._comm)
        ksp.setType("preonly")
        ksp.setTolerances(rtol=1e-13, max_it=10 * self._size)
        ksp.getPC().setType("lu")
        ksp.setOperators(matrix)
        ksp.setFromOptions()
        if self._lu is not None:
            ksp.getPC().setType("python")
            ksp.getPC().setPythonContext(self._lu)
        ksp.setUp()
        matrix.destroy()
        return ksp

    def solve(self, rows: Complex) -> Complex:
        return self._checked_solve(rows, transposed=False)

    def solve_transposed(self, rows: Complex) -> Complex:
        return self._checked_solve(rows, transposed=True)

    def _checked_solve(self, rows: Complex, transposed: bool) -> Complex:
        mine = self._communicator.share(self._size)
        ksp = self._ksp
        solve = ksp.solveTranspose if transposed else ksp.solve
        columns = np.empty((len(mine), len(rows)), complex)
        with self._guarded():
            given, found = ksp.getOperators()[0].createVecs()
            for at, row in enumerate(rows):
                given.array[:] = row[mine.start : mine.stop]
                solve(given, found)
                columns[:, at] = found.array_r
            given.destroy()
            found.destroy()
        solutions = self._communicator.join(columns, self._size).T
        solver = f"PETSc's {ksp.getType()}/{ksp.getPC().getType()} solve"
        self._sketch.check(solutions, rows, transposed, solver, "tighten or remove PETSC_OPTIONS")
        return solutions

    def close(self) -> None:
        if self._ksp is None:
            return
        self._ksp.destroy()
        self._ksp = self._rows = None
        if self._lu is not None:
            self._lu.factors.close()
        # In parallel, petsc4py only queues the handles that Python drops, and they keep the factors alive.
        load_petsc().garbage_cleanup(self._comm)
