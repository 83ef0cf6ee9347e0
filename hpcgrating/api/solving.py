"""Solving a grating."""

from dataclasses import replace
from typing import Any

from hpcgrating.api import accuracy
from hpcgrating.case.case import Case, setup_of
from hpcgrating.core.communicator import communicator_of
from hpcgrating.errors import InputError
from hpcgrating.model.solution import Solution
from hpcgrating.solvers.batch import run_alone
from hpcgrating.solvers.opinion import with_second_opinion
from hpcgrating.solvers.solving import solve_grating

_DEFAULT_RELATIVE_ERROR = 0.05


def solve(
    case: Case, derivatives: int = 0, *, jones: bool = False, second_opinion: bool = False, comm: Any = None
) -> Solution:
    """Compute the efficiency, direction and complex amplitude of each order of a grating.

    The resolution is refined until the error estimate meets `solver.tolerance`. If it cannot, the result comes with an
    `AccuracyWarning`.

    Args:
        case: The grating and its light.
        derivatives: With 1, also the gradient of the first order in `objective.order`; with 2, its Hessian too. They
            are taken in the named variables, or else in the Fourier coefficients.
        jones: Whether to give every order its Jones matrix, even where that takes a solve for the other polarisation.
        second_opinion: Whether to solve by another method too, and compare the two.
        comm: An mpi4py communicator. All its ranks make the same call, and all get the result.
    """
    setup = setup_of(case)
    communicator = communicator_of(comm)
    if derivatives not in (0, 1, 2):
        raise InputError("derivatives: must be 0, 1 or 2")
    light = setup.lighting.nominal
    requested = []
    if derivatives:
        if setup.objective is None:
            raise InputError("objective.order: missing; it names the order whose efficiency is differentiated")
        requested = setup.objective.orders[:1]
        light.require(requested[0])
    with communicator.working():
        resources = setup.resources(communicator)
        found = run_alone(solve_grating(resources, setup.structure, light, requested, derivatives, jones))
        solution = found.solution(case.period)
        if second_opinion:
            solution = with_second_opinion(solution, resources, setup.structure, light)
    accuracy.check_inputs(case, [light])
    if derivatives:
        accuracy.check_kink(case)
        accuracy.check_held_roughness(case)
    if solution.roughness is not None:
        faults = [*setup.roughness.faults, *solution.roughness.out_of_range]
        solution = replace(solution, roughness=replace(solution.roughness, out_of_range=faults))
        accuracy.check_roughness(faults)
    if second_opinion:
        accuracy.check_opinion(solution)
    if solution.second_opinion is None or solution.second_opinion.agrees:
        accuracy.check_tolerance(case, solution.error_estimate, methods=[solution.method])
    notes = setup.notes
    return replace(solution, notes=notes) if notes else solution
