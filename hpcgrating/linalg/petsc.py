"""Distributed solves through PETSc: dense LU by ScaLAPACK, unless PETSc's options database says otherwise.

No rank holds more than its share of the matrix. ScaLAPACK's transposed solve in PETSc solves the plain system and
reports success, so it is never called; every residual is checked against the original rows.
"""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from hpcgrating.arrays import Complex
from hpcgrating.errors import GratingError
from hpcgrating.linalg.factors import Factors
from hpcgrating.runtime import threads
from hpcgrating.runtime.team import Team

_WORST_BACKWARD_ERROR = 1e-11
_INSTALL = (
    "run `make cluster` on Debian or Ubuntu, or build petsc4py on a PETSc configured with "
    "--with-scalar-type=complex --download-scalapack and the MPI that mpi4py uses (see docs/clusters.md)"
)


@functools.cache
def load_petsc() -> Any:
    # mpi4py goes first, so that it is the one to start and to end MPI.
    import petsc4py
    from mpi4py import MPI

    petsc4py.init([], comm=MPI.COMM_SELF)
    from petsc4py import PETSc

    threads.rescan_libraries()
    return PETSc


@functools.cache
def obstacle() -> str | None:
    """Why PETSc cannot serve here, with the cure; None if it can."""
    try:
        petsc = load_petsc()
    except (ImportError, RuntimeError, OSError) as error:
        return f"petsc4py or mpi4py cannot be loaded ({str(error).splitlines()[0]}); {_INSTALL}"
    if np.dtype(petsc.ScalarType) != np.complex128:
        return f"this PETSc has {np.dtype(petsc.ScalarType)} scalars and complex128 is needed; {_INSTALL}"
    if not petsc.Sys.hasExternalPackage("scalapack"):
        return f"this PETSc was built without ScaLAPACK; {_INSTALL}"
    return None


class PetscFactors(Factors):
    transposes_freely = False

    def __init__(self, rows: Complex, team: Team) -> None:
        self._solvers: dict[bool, Any] = {}
        self._rows, self._team, self._size = rows, team, rows.shape[1]
        self._mine = team.share(self._size)
        self._comm = team.comm if team.comm is not None else load_petsc().COMM_SELF
        self._norm = float(np.sqrt(team.sum(np.array([np.vdot(rows.ravel("K"), rows.ravel("K")).real]))[0]))
        with self._guarded():
            self._solver(transposed=False)

    def close(self) -> None:
        for ksp in self._solvers.values():
            ksp.destroy()
        self._solvers.clear()
        # In parallel, petsc4py only queues the handles that Python drops, and they keep the factors alive.
        load_petsc().garbage_cleanup(self._comm)

    @contextlib.contextmanager
    def _guarded(self) -> Iterator[None]:
        petsc = load_petsc()
        try:
            with threads.blas_threads(threads.budget() if self._size >= threads.LARGE_MATRIX else 1):
                yield
        except petsc.Error as error:
            raise GratingError(f"PETSc failed; check PETSC_OPTIONS\n{error}") from error

    def _accepted(self, count: int) -> int:
        """ScaLAPACK matrices need equal shares on all ranks but the last; other sizes are padded until they have."""
        block = -(-count // self._team.size)
        return count if (self._team.size - 1) * block < count else self._team.size * block

    def _dense(self, local: Complex, square: bool = False) -> Any:
        """A square matrix is padded with the identity, and right-hand sides with zeros."""
        height, width = self._accepted(self._size), self._accepted(local.shape[1])
        mine = self._team.share(height)
        if local.shape != (len(mine), width):
            padded = np.zeros((len(mine), width), complex, "F")
            padded[: len(local), : local.shape[1]] = local
            if square:
                padded[np.arange(len(local), len(mine)), mine[len(local) :]] = 1
            local = padded
        sizes = (len(mine), height), (len(self._team.share(width)), width)
        # PETSc reads the array in place.
        matrix = load_petsc().Mat().createDense(sizes, array=np.asfortranarray(local).ravel("F"), comm=self._comm)
        matrix.assemble()
        return matrix

    def _converted(self, matrix: Any, kind: str) -> Any:
        converted = matrix.convert(kind, load_petsc().Mat())
        matrix.destroy()
        return converted

    def _solver(self, transposed: bool) -> Any:
        if transposed not in self._solvers:
            petsc = load_petsc()
            ksp = petsc.KSP().create(self._comm)
            options = petsc.Options()
            ksp.setType("preonly")
            ksp.setTolerances(rtol=1e-13, max_it=10 * self._size)
            ksp.getPC().setType("lu")
            package = options.getString("pc_factor_mat_solver_type", "scalapack")
            direct = options.getString("pc_type", "lu") == "lu"
            matrix = self._dense(self._rows, square=True)
            if direct:
                matrix = self._converted(matrix, "scalapack" if package == "scalapack" else "aij")
                ksp.getPC().setFactorSolverType(package)
            if transposed:
                original, matrix = matrix, matrix.transpose(petsc.Mat())
                original.destroy()
            ksp.setOperators(matrix)
            # Not factorised in place: PETSc 3.18 then leaks a whole matrix each time.
            ksp.setFromOptions()
            ksp.setUp()
            matrix.destroy()
            ksp.setAttr("all at once", direct and package == "scalapack" and ksp.getType() == "preonly")
            self._solvers[transposed] = ksp
        return self._solvers[transposed]

    def solve(self, rows: Complex) -> Complex:
        return self._checked_solve(rows, transposed=False)

    def solve_transposed(self, rows: Complex) -> Complex:
        return self._checked_solve(rows, transposed=True)

    def _checked_solve(self, rows: Complex, transposed: bool) -> Complex:
        mine = slice(self._mine.start, self._mine.stop)
        with self._guarded():
            ksp = self._solver(transposed)
            method = self._solve_together if len(rows) > 1 and ksp.getAttr("all at once") else self._solve_each
            solutions = self._team.join(method(ksp, rows[:, mine].T), self._size).T
            if transposed:
                products = self._team.sum(solutions[:, mine] @ self._rows)
            else:
                products = self._team.join(self._rows @ solutions.T, self._size).T
        scale = self._norm / np.sqrt(self._size) * np.linalg.norm(solutions, axis=1) + np.linalg.norm(rows, axis=1)
        with np.errstate(invalid="ignore"):
            worst = self._team.broadcast(float(np.max(np.linalg.norm(products - rows, axis=1) / (scale + 1e-300))))
        if not worst <= _WORST_BACKWARD_ERROR:
            raise GratingError(
                f"PETSc's {ksp.getType()}/{ksp.getPC().getType()} solve left a relative residual of {worst:.1e}; "
                "tighten or remove PETSC_OPTIONS"
            )
        return solutions

    def _solve_together(self, ksp: Any, columns: Complex) -> Complex:
        given = self._converted(self._dense(columns), "scalapack")
        found = given.duplicate()
        ksp.getPC().getFactorMatrix().matSolve(given, found)
        given.destroy()
        found = self._converted(found, "dense")
        result = found.getDenseArray()[: len(columns), : columns.shape[1]].copy()
        found.destroy()
        return result

    def _solve_each(self, ksp: Any, columns: Complex) -> Complex:
        height = self._accepted(self._size)
        given = load_petsc().Vec().createMPI((len(self._team.share(height)), height), comm=self._comm)
        found, result = given.duplicate(), np.empty(columns.shape, complex)
        for index, column in enumerate(columns.T):
            given.array[: len(column)] = column
            ksp.solve(given, found)
            result[:, index] = found.array_r[: len(column)]
        given.destroy()
        found.destroy()
        return result
