"""Which solver, on which ranks, and whether it fits in memory."""

import math
import warnings

from hpcgrating.errors import InputError, PerformanceWarning
from hpcgrating.linalg.factors import Backend, forward_solves_pay
from hpcgrating.linalg.lapack import LapackFactors
from hpcgrating.runtime.team import ALONE, Team

# Crossovers on two ranks, from analysis/crossover.py.
PETSC_FROM_UNKNOWNS = 1600
SHARE_FROM_WORK = 1e6
# From here on, memory counts for more than speed.
_HUGE = 12_000

_SERIAL = Backend("lapack", ALONE, LapackFactors)


def _distributing_pays(ranks: int, unknowns: int, variables: int) -> bool:
    # With many variables PETSc factorises the transpose too, which takes more than a few ranks to win back.
    twice = not forward_solves_pay(variables * (variables + 1) // 2, unknowns)
    # The growth with the ranks is an extrapolation, not a measurement.
    return unknowns >= _HUGE or (unknowns >= PETSC_FROM_UNKNOWNS * (ranks / 2) ** 0.25 and not (twice and ranks < 6))


def choose_backend(name: str, team: Team, unknowns: int, assembly_work: float, variables: int) -> Backend:
    """`assembly_work` is a matrix entry's cost in substitutions; `variables` is 0 unless a Hessian is wanted.

    Below the crossovers every rank solves the whole problem alone, which costs nothing over a single rank.
    """
    if name == "lapack":
        return Backend("lapack", team, LapackFactors)
    if name == "auto" and team.size == 1:
        return _SERIAL
    if name == "petsc" or _distributing_pays(team.size, unknowns, variables):
        from hpcgrating.linalg import petsc

        obstacle = petsc.obstacle()
        if obstacle is None:
            return Backend("petsc", team, petsc.PetscFactors, "F")
        if name == "petsc":
            raise InputError(f'solver.backend = "petsc": {obstacle}')
        if team.leads:
            message = f"every rank factorises the whole matrix with LAPACK, because {obstacle}"
            warnings.warn(message, PerformanceWarning, stacklevel=1)
    if unknowns**2 * (assembly_work + variables) >= SHARE_FROM_WORK * math.log2(team.size):
        return Backend("lapack", team, LapackFactors)
    return _SERIAL


def matrix_bytes(backend: Backend, unknowns: int, derivatives: int) -> float:
    """Peak bytes on each rank for the matrix, its factors and the second operator that derivatives need."""
    size = backend.team.size
    if backend.name == "petsc":
        copies = (4 + 2 * bool(derivatives)) / size
    else:
        copies = 1 + (size > 1) / size + bool(derivatives) / size
    return 16.0 * unknowns**2 * copies
