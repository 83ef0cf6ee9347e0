"""Which method solves a problem. By default it is the one that is likely to be done first."""

import contextlib
import importlib
import pkgutil
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from hpcgrating.errors import GratingError, TooLargeError
from hpcgrating.model.light.outgoing import Order
from hpcgrating.model.light.problem import FieldProblem
from hpcgrating.model.structure.structure import Structure
from hpcgrating.solvers import integral, layered
from hpcgrating.solvers.amplitudes import Amplitudes
from hpcgrating.solvers.batch import Work
from hpcgrating.solvers.estimates import distance
from hpcgrating.solvers.integral.methods import SpectralMethod
from hpcgrating.solvers.method import METHODS, BreakdownError, Method
from hpcgrating.solvers.settings import DEFAULT_TOLERANCE, Resources, SolverSettings

# The method that covers everything.
GENERAL = SpectralMethod
# Times are those of the models of cost, not of a clock, so that a case always takes the same way.
# Weighing a further method takes about a tenth of this.
_QUICK_SECONDS = 5e-3
# A default tolerance is not loosened where the general method meets the usual one in this time.
_AFFORDABLE_SECONDS = 2.0
# A result that is this good is not improved on by a method that would take longer than this.
_USABLE_ERROR = 1e-4
LONG_SECONDS = 300.0

# A method is entered in `METHODS` when its module loads, so a new file of either family needs no other change.
for _family in (integral, layered):
    for _module in pkgutil.iter_modules(_family.__path__, f"{_family.__name__}."):
        if _module.name.endswith(("_method", ".methods")):
            importlib.import_module(_module.name)


class Candidate(NamedTuple):
    """A method for one problem, with its likely time in seconds."""

    seconds: float
    method: Method

    def time_limit(self) -> float:
        """The seconds that a level may take. A method that is slower than it promised gives way to the general one."""
        method = self.method
        general = GENERAL(method.resources, method.structure, method.problem).likely_seconds()
        return max(min(general / 2, LONG_SECONDS / 10), 3 * self.seconds)


def fixed_method(settings: SolverSettings) -> type[Method] | None:
    """The method that the settings name or imply; None if they leave the choice."""
    return None if settings.leaves_the_choice else METHODS.get(settings.method, GENERAL)


def require(settings: SolverSettings, structure: Structure, problem: FieldProblem, derivatives: int = 0) -> None:
    """Raise `InputError`, without any work, for a problem or for derivatives that no allowed method supports."""
    (fixed_method(settings) or GENERAL).require(settings, structure, problem, derivatives)


def candidates(
    resources: Resources, structure: Structure, problem: FieldProblem, accepts: Callable[[type[Method]], bool]
) -> Iterator[Candidate]:
    """The methods that support a problem and that `accepts` lets through, the fastest first.

    A quick one is yielded before the others are weighed.
    """
    waiting = []
    for _, name in sorted((kind.priority, name) for name, kind in METHODS.items() if kind.priority is not None):
        kind = METHODS[name]
        if kind.unsupported_reason(structure, problem) or not accepts(kind):
            continue
        method = kind(resources, structure, problem)
        candidate = Candidate(method.likely_seconds(), method)
        if candidate.seconds < _QUICK_SECONDS:
            yield candidate
        else:
            waiting.append(candidate)
    yield from sorted(waiting, key=lambda candidate: candidate.seconds)


def _candidates_of_solve(
    resources: Resources, structure: Structure, problem: FieldProblem, derivatives: int
) -> Iterator[Candidate]:
    def accepts(kind: type[Method]) -> bool:
        return not (derivatives and kind.unsupported_derivatives(structure, problem))

    return candidates(resources, structure, problem, accepts)


def first_choice(resources: Resources, structure: Structure, problem: FieldProblem, derivatives: int = 0) -> Method:
    """The method that `solve_problem` tries first."""
    if kind := fixed_method(resources.settings):
        return kind(resources, structure, problem)
    exacting = _exacting(resources, structure, problem)
    return exacting or next(_candidates_of_solve(resources, structure, problem, derivatives)).method


def solve_problem(
    resources: Resources,
    structure: Structure,
    problem: FieldProblem,
    requested: Sequence[Order] = (),
    derivatives: int = 0,
) -> Work[Amplitudes]:
    """The result of the first method that meets the tolerance, or else the best of all that were tried. Collective.

    Args:
        requested: The orders to differentiate in the design variables.
        derivatives: 0 for none, 1 for gradients, 2 for Hessians too.
    """
    settings = resources.settings
    if kind := fixed_method(settings):
        return (yield from kind(resources, structure, problem).converge(requested, derivatives)).result
    if exacting := _exacting(resources, structure, problem):
        with contextlib.suppress(TooLargeError):
            return (yield from exacting.converge(requested, derivatives)).result
    results: list[Amplitudes] = []
    failure: GratingError | None = None
    for candidate in _candidates_of_solve(resources, structure, problem, derivatives):
        if candidate.seconds > LONG_SECONDS and any(result.error <= _USABLE_ERROR for result in results):
            break
        try:
            refined = yield from candidate.method.converge(requested, derivatives, candidate.time_limit)
        except (TooLargeError, BreakdownError) as error:
            # The general method covers everything, so its reason is the one to give.
            if isinstance(candidate.method, GENERAL):
                failure = error
            continue
        results.append(refined.result)
        if refined.result.error <= settings.tolerance:
            break
    if failure and not results:
        raise failure
    return _best_of(results)


def _exacting(resources: Resources, structure: Structure, problem: FieldProblem) -> Method | None:
    """The general method at the usual tolerance, if that was loosened by default and is quick to meet."""
    if not resources.settings.is_loosened:
        return None
    method = GENERAL(resources.with_settings(tolerance=DEFAULT_TOLERANCE), structure, problem)
    return method if method.likely_seconds() < _AFFORDABLE_SECONDS else None


def _best_of(results: list[Amplitudes]) -> Amplitudes:
    """The one with the least estimate, which is raised if it contradicts the others."""
    best = min(results, key=lambda result: result.error)
    for other in results:
        if other is not best and other.error <= _USABLE_ERROR:
            apart = distance(best, other, 1.0)
            if apart > best.error + 3 * other.error:
                best.error = apart
    return best
