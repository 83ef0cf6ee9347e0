"""Loading PETSc and its ScaLAPACK, and what its options database asks of a solve."""

import contextlib
import ctypes
import functools
from typing import Any

import numpy as np

from hpcgrating.core import launch, threads
from hpcgrating.core.linalg.grid import BLOCK, GridShape, near_square
from hpcgrating.errors import InputError

_INSTALL = (
    "run `make cluster` on Debian or Ubuntu, or build petsc4py on a PETSc configured with "
    "--with-scalar-type=complex --download-scalapack and the MPI that mpi4py uses (see docs/clusters.md)"
)


@functools.cache
def load_petsc() -> Any:
    """The module `petsc4py.PETSc`, with MPI and PETSc started at the first call."""
    import petsc4py

    # mpi4py goes first, so that it is the one to start and to end MPI.
    mpi = launch.start_mpi()
    # PETSc would take over SIGTERM, which asks a run for its last checkpoint.
    petsc4py.init(["hpcgrating", "-no_signal_handler"], comm=mpi.COMM_SELF)
    from petsc4py import PETSc

    threads.rescan_libraries()
    return PETSc


@functools.cache
def scalapack_routine(name: str) -> Any:
    """A routine of ScaLAPACK or BLACS, from the libraries that PETSc has loaded. Calls to it release the GIL."""
    libraries = ctypes.CDLL(load_petsc().__file__)
    # BLACS's C interface has plain names, but Fortran compilers decorate theirs in several ways.
    symbols = (name,) if name.startswith("C") else (f"{name}_", name, name.upper())
    for symbol in symbols:
        if hasattr(libraries, symbol):
            return getattr(libraries, symbol)
    raise OSError(f"PETSc's libraries do not export {name}")


def _has_wide_integers() -> bool:
    """Whether BLACS writes all eight bytes of an integer that it is given."""
    rank = ctypes.c_int64(-1)
    ranks = ctypes.c_int64(-1)
    scalapack_routine("Cblacs_pinfo")(ctypes.byref(rank), ctypes.byref(ranks))
    return 0 < ranks.value < 2**31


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
    try:
        scalapack_routine("pzgetrf")
        if _has_wide_integers():
            return f"this PETSc was built with 64-bit BLAS indices; {_INSTALL}"
    except OSError as error:
        return f"{error}; {_INSTALL}"
    return None


def petsc_threads(rows: int) -> contextlib.AbstractContextManager[None]:
    """A context in which BLAS has the threads that suit a matrix of so many rows.

    PETSc's BLAS may have been loaded after the limit on threads was set, so small matrices set it again.
    """
    return threads.blas_threads(threads.budget() if rows >= threads.LARGE_MATRIX else 1)


def asks_for_ksp() -> bool:
    """Whether the options name a solver or a preconditioner, or want to watch one."""
    return any(name.startswith(("ksp_", "pc_")) for name in load_petsc().Options().getAll())


def _count_option(name: str) -> int | None:
    text = load_petsc().Options().getString(name, "").split(",")[0]
    if text and not (text.isdigit() and int(text) > 0):
        raise InputError(f"PETSC_OPTIONS: -{name} must be a whole number above 0")
    return int(text) if text else None


def grid_shape(ranks: int) -> GridShape:
    """The grid for so many ranks: a near-square one, unless PETSc's option gives its height."""
    height = _count_option("mat_scalapack_grid_height")
    if height is None:
        return near_square(ranks)
    return GridShape(min(height, ranks), max(1, ranks // height))


def block_size() -> int:
    """The rows in one of ScaLAPACK's blocks: PETSc's option, or else the default."""
    return _count_option("mat_scalapack_block_sizes") or BLOCK
