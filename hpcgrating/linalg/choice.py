"""Which solver, on which ranks, and whether it fits in memory."""

import math
import warnings

from hpcgrating.errors import InputError, PerformanceWarning
from hpcgrating.linalg.factors import Backend
from hpcgrating.linalg.lapack import LapackFactors
from hpcgrating.runtime.team import ALONE, Team

# Crossovers on two ranks, from analysis/crossover.py.
PETSC_FROM_UNKNOWNS = 1000
SHARE_FROM_WORK = 2e6

_SERIAL = Backend("lapack", ALONE, LapackFactors)


def choose_backend(name: str, team: Team, unknowns: int, work_per_entry: float = 0.0) -> Backend:
    """`work_per_entry` is what ranks could share for each matrix entry, in substitutions.

    Below the crossover every rank solves the whole problem alone, which costs nothing over a single rank.
    """
    if name == "lapack":
        return Backend("lapack", team, LapackFactors)
    if name == "auto" and team.size == 1:
        return _SERIAL
    # ScaLAPACK needs about the same block on each rank to gain as it does on two.
    if name == "petsc" or unknowns >= PETSC_FROM_UNKNOWNS * (team.size / 2) ** 0.25:
        from hpcgrating.linalg import petsc

        obstacle = petsc.obstacle()
        if obstacle is None:
            return Backend("petsc", team, petsc.PetscFactors)
        if name == "petsc":
            raise InputError(f'solver.backend = "petsc": {obstacle}')
        if team.leads:
            message = f"every rank factorises the whole matrix with LAPACK, because {obstacle}"
            warnings.warn(message, PerformanceWarning, stacklevel=1)
    if unknowns**2 * work_per_entry >= SHARE_FROM_WORK * math.log2(team.size):
        return Backend("lapack", team, LapackFactors)
    return _SERIAL


def matrix_bytes(backend: Backend, unknowns: int, derivatives: int) -> float:
    """Peak bytes on each rank for the matrix, its factors and the second operator that derivatives need."""
    size = backend.team.size
    if backend.name == "petsc":
        copies = (4 + bool(derivatives)) / size
    else:
        copies = 1 + (size > 1) / size + bool(derivatives) / size
    return 16.0 * unknowns**2 * copies
