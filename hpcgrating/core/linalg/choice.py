"""Which solver, on which ranks, and whether it fits in memory."""

import math
import warnings
from typing import NamedTuple

import numpy as np

from hpcgrating.core.communicator import SERIAL, Communicator
from hpcgrating.core.linalg.factors import Backend
from hpcgrating.core.linalg.grid import CyclicLayout, GridShape, near_square
from hpcgrating.core.linalg.lapack import LapackFactors
from hpcgrating.errors import InputError, PerformanceWarning, TooLargeError

# Crossovers on two ranks, from analysis/crossover.py.
PETSC_FROM_UNKNOWNS = 1600
SHARE_FROM_WORK = 1e6
# ScaLAPACK counts the entries of a rank in 32 bits.
_MOST_LOCAL_ENTRIES = 2**31 - 1
# The advice on ranks leaves room for shares that are not quite equal.
_UNEVEN_SHARES = 1.1

_SERIAL_LAPACK = Backend("lapack", SERIAL, LapackFactors)


class Sharing(NamedTuple):
    """How a matrix is shared among ranks.

    Attributes:
        name: The backend, "lapack" or "petsc".
        ranks: How many hold rows.
        copies: How many times the bytes of its share each of them holds.
        grid: ScaLAPACK's grid of ranks; None for LAPACK.
    """

    name: str
    ranks: int
    copies: float = 1.0
    grid: GridShape | None = None


def _on_grid(layout: CyclicLayout) -> Sharing:
    _require_countable(layout)
    padded = layout.local_height * layout.local_width * layout.shape.ranks / layout.size**2
    return Sharing("petsc", layout.shape.ranks, padded, layout.shape)


def _by_lapack(name: str, ranks: int, unknowns: int, work: float) -> Sharing:
    """The sharing for LAPACK. Below the crossover every rank solves the whole problem alone, at no extra cost."""
    if ranks > 1 and (name == "lapack" or unknowns**2 * work >= SHARE_FROM_WORK * math.log2(ranks)):
        return Sharing("lapack", ranks, copies=ranks + 1.0)
    return Sharing("lapack", 1)


def _wants_petsc(name: str, ranks: int, unknowns: int) -> bool:
    if name != "auto":
        return name == "petsc"
    # The growth with the ranks is an extrapolation, not a measurement.
    return ranks > 1 and unknowns >= PETSC_FROM_UNKNOWNS * (ranks / 2) ** 0.25


def sharing_of(name: str, ranks: int, unknowns: int, assembly_work: float, variables: int) -> Sharing:
    """What `choose_backend` would do on so many ranks, with a PETSc that has no options set."""
    if _wants_petsc(name, ranks, unknowns):
        return _on_grid(CyclicLayout(unknowns, near_square(ranks)))
    return _by_lapack(name, ranks, unknowns, assembly_work + variables)


def _require_countable(layout: CyclicLayout) -> None:
    entries = layout.local_height * layout.local_width
    if entries > _MOST_LOCAL_ENTRIES:
        ranks = math.ceil(_UNEVEN_SHARES * layout.shape.ranks * entries / _MOST_LOCAL_ENTRIES)
        raise TooLargeError(
            f"{layout.size:,} unknowns give a rank more of the matrix than the 32 GiB that ScaLAPACK can count; "
            f"use at least {ranks} ranks"
        )


def _distributed(communicator: Communicator, unknowns: int) -> Backend:
    from hpcgrating.core.linalg import ksp, petsc, scalapack

    shape = petsc.grid_shape(communicator.size)
    block = petsc.block_size()
    grid_communicator = communicator.with_workers(shape.ranks)

    def layout(size: int) -> CyclicLayout:
        return CyclicLayout(size, shape, block)

    sharing = _on_grid(layout(unknowns))
    if petsc.asks_for_ksp():
        return Backend(
            "petsc",
            grid_communicator,
            factorise=lambda rows, communicator: ksp.KspFactors(rows, communicator, layout(rows.shape[1])),
            allocate=lambda size, communicator: np.zeros((len(communicator.share(size)), size), complex, "F"),
            copies=ksp.copies_held(),
        )
    return Backend(
        "petsc",
        grid_communicator,
        factorise=lambda rows, communicator: scalapack.ScalapackFactors(rows, communicator, layout(rows.shape[1])),
        allocate=lambda size, communicator: scalapack.allocate_rows(layout(size), communicator),
        copies=sharing.copies,
    )


def choose_backend(
    name: str, communicator: Communicator, unknowns: int, assembly_work: float, variables: int
) -> Backend:
    """The linear solver for a matrix, with the ranks that use it.

    Args:
        name: "auto", "lapack" or "petsc".
        unknowns: The size of the largest dense block.
        assembly_work: The cost of a matrix entry, in substitutions.
        variables: The design variables of a Hessian; 0 if none is wanted.

    Raises:
        InputError: If PETSc is asked for and cannot be used.
        TooLargeError: If a rank's share has more entries than ScaLAPACK can count.
    """
    if name != "petsc" and communicator.size == 1:
        return _SERIAL_LAPACK
    if _wants_petsc(name, communicator.size, unknowns):
        from hpcgrating.core.linalg import petsc

        obstacle = petsc.obstacle()
        if obstacle is None:
            return _distributed(communicator, unknowns)
        if name == "petsc":
            raise InputError(f'solver.backend = "petsc": {obstacle}')
        if communicator.is_root:
            message = f"every rank factorises the whole matrix with LAPACK, because {obstacle}"
            warnings.warn(message, PerformanceWarning, stacklevel=1)
    sharing = _by_lapack(name, communicator.size, unknowns, assembly_work + variables)
    if sharing.ranks == 1:
        return _SERIAL_LAPACK
    return Backend("lapack", communicator, LapackFactors, copies=sharing.copies)
