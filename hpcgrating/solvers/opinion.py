"""A second opinion: the same grating solved by a method that shares no discretisation with the first."""

import contextlib
import functools
from collections.abc import Sequence
from dataclasses import replace

from hpcgrating.errors import GratingError, TooLargeError
from hpcgrating.model.light.illumination import Illumination
from hpcgrating.model.light.outgoing import Order
from hpcgrating.model.light.problem import FieldProblem
from hpcgrating.model.solution import SecondOpinion, Solution
from hpcgrating.model.structure.structure import Structure
from hpcgrating.solvers.amplitudes import Amplitudes
from hpcgrating.solvers.batch import Work, run_alone
from hpcgrating.solvers.choice import GENERAL, LONG_SECONDS, candidates
from hpcgrating.solvers.method import BreakdownError
from hpcgrating.solvers.settings import Resources
from hpcgrating.solvers.solving import solve_grating

# A layered method that has not met the tolerance by levels of so many seconds gives the rougher opinion that it has.
_LEVEL_SECONDS = 5.0
# No further method is tried once one has reached this.
_ROUGH_ERROR = 1e-4
# An opinion with a larger estimate than this would agree with anything.
_WORTHLESS_ERROR = 1e-2


class _NoOtherMethodError(GratingError):
    """No other method gives a useful result in a reasonable time."""


def _by_other_methods(
    excluded: Sequence[str],
    resources: Resources,
    structure: Structure,
    problem: FieldProblem,
    requested: Sequence[Order] = (),
    derivatives: int = 0,
) -> Work[Amplitudes]:
    """As `solve_problem`: the best that all but the `excluded` methods can do in a reasonable time."""
    tolerance = resources.settings.tolerance
    results: list[Amplitudes] = []
    for seconds, method in candidates(resources, structure, problem, lambda kind: kind.name not in excluded):
        if results and (results[-1].error <= max(tolerance, _ROUGH_ERROR) or seconds > LONG_SECONDS):
            break
        first_levels = seconds if isinstance(method, GENERAL) else method.demand(2).seconds
        if first_levels <= LONG_SECONDS:
            with contextlib.suppress(TooLargeError, BreakdownError):
                refined = yield from method.converge(requested, derivatives, lambda: _LEVEL_SECONDS)
                results.append(refined.result)
    results = [result for result in results if result.error <= max(_WORTHLESS_ERROR, 3 * tolerance)]
    if not results:
        raise _NoOtherMethodError
    return min(results, key=lambda result: result.error)


def with_second_opinion(
    solution: Solution, resources: Resources, structure: Structure, light: Illumination
) -> Solution:
    """The solution with its `second_opinion`: how it compares with another method's.

    If the two differ by more than their estimates allow, that difference becomes the solution's estimate. The solution
    is returned as it is if no other method covers the grating in a reasonable time.
    """
    free = resources.with_settings(method="auto", unknowns=None, backend="auto")
    solve = functools.partial(_by_other_methods, solution.methods)
    try:
        other = run_alone(solve_grating(free, structure, light, solve=solve)).solution()
    except _NoOtherMethodError:
        return solution
    differences = [
        mine.efficiency - theirs.efficiency for mine, theirs in zip(solution.orders, other.orders, strict=True)
    ]
    names = solution.absorbed_by | other.absorbed_by
    differences += [solution.absorbed_by.get(name, 0.0) - other.absorbed_by.get(name, 0.0) for name in names]
    difference = max(map(abs, differences))
    agrees = difference <= solution.error_estimate + other.error_estimate
    error = solution.error_estimate if agrees else difference
    return replace(
        solution,
        error_estimate=error,
        tolerance_met=error <= resources.settings.tolerance,
        second_opinion=SecondOpinion(other.method, other.error_estimate, difference, agrees),
    )
