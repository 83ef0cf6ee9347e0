"""The slab engine: it climbs a method's ladder until the error estimate meets the tolerance."""

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from hpcgrating.errors import InputError, TooLargeError
from hpcgrating.runtime import threads
from hpcgrating.runtime.memory import describe_bytes
from hpcgrating.scattering.engine import Amplitudes, Derivatives, deduct_transmitted
from hpcgrating.scattering.estimates import distance, energy_defect, rounding_error, scaled_derivative_error
from hpcgrating.scattering.outgoing import Order, Outgoing
from hpcgrating.scattering.problem import FieldProblem
from hpcgrating.scattering.solver import Solver
from hpcgrating.slabs.dense import BreakdownError
from hpcgrating.slabs.ladder import COARSEST, Ladder
from hpcgrating.slabs.pile import MIRRORED
from hpcgrating.structure.model import Structure

# Refinement is given up after so many levels in a row that do not lower the estimate by this factor.
_IDLE_LEVELS = 3
_PROGRESS = 0.8
# Cheap levels do not count, unless rounding may be the cause: convergence may not have begun.
_CHEAP_SECONDS = 0.1
_ROUNDING_LIMIT = 1e-9
# Changes that hardly fall are taken to add up to this many more.
_SLOWEST_MARGIN = 4.0
_MIRRORED = np.outer(MIRRORED, MIRRORED)
# Derivatives that are still changing get at most so many levels more than the values.
_LEVELS_FOR_DERIVATIVES = 3
# They are good enough at this many times the tolerance.
_DERIVATIVE_TOLERANCES = 100
# A known error that so many further levels would not bring below the tolerance is taken to stay.
_LEVELS_AHEAD = 6
_UNNAMED = "has derivatives only in the variables that a [variables] table names"


class SlabEngine:
    """The `Engine` that refines one slab method, with the settings, communicator and memory of the solver `like`.

    Its matrices are small, so one rank solves.
    """

    def __init__(self, method: type[Ladder], like: Solver) -> None:
        self.method = method
        self.settings = like.settings
        self.communicator = like.communicator
        self._memory = like.memory

    @property
    def tolerance(self) -> float:
        """The absolute error that is aimed at, in any efficiency or absorbed share."""
        return self.settings.tolerance

    def require(self, structure: Structure, problem: FieldProblem, derivatives: int = 0) -> None:
        """Raise `InputError` if the method cannot solve the problem, or give the derivatives that are asked for."""
        objection = self.method.objection(structure, problem)
        if derivatives and not objection:
            structure.require_variables()
            objection = self.method.objection_to_derivatives(structure, problem) if structure.variation else _UNNAMED
        if self.settings.backend == "petsc":
            objection = "solves on one rank, not through PETSc"
        if objection:
            raise InputError(f'solver.method: "{self.method.name}" {objection}; use "auto"')

    def amplitudes(
        self, structure: Structure, problem: FieldProblem, watched: Sequence[Order] = (), derivatives: int = 0
    ) -> Amplitudes:
        """The result to the tolerance; with `derivatives` 1 or 2, also those of the watched orders."""
        self.require(structure, problem, derivatives)
        ladder = self.method(structure, problem, self.tolerance)
        return self.differentiate(ladder, watched, derivatives) if derivatives else self.converge(ladder)

    def differentiate(
        self, ladder: Ladder, watched: Sequence[Order], order: int, patience: Callable[[], float] = lambda: math.inf
    ) -> Amplitudes:
        """The result of `converge`, with derivatives.

        These may need further levels. The ranks share a Hessian's columns.

        Args:
            ladder: The problem's resolutions.
            watched: The orders to differentiate.
            order: 1 for gradients, 2 for Hessians too.
            patience: Gives the most seconds that a further level may take.
        """
        outgoing = Outgoing(ladder.problem, ladder.structure.stack, watched)

        def derivatives_at(level: int) -> Derivatives:
            response = ladder.respond(level, outgoing, np.eye(outgoing.components, dtype=complex))
            response.sharing = self.communicator
            return Derivatives(response, order)

        with np.errstate(all="ignore"):
            result, last = self.communicator.on_root(lambda: self._converge(ladder, patience))
            result.derivatives = derivatives_at(last - 1)
            for level in range(last, last + _LEVELS_FOR_DERIVATIVES + 1):
                result.rough_derivatives = result.derivatives
                result.derivatives = derivatives_at(level)
                least_margin = 1.0 if ladder.best_gain is None else _SLOWEST_MARGIN
                result.derivative_margin = max(ladder.margin(level), least_margin)
                is_met = scaled_derivative_error(result) <= _DERIVATIVE_TOLERANCES * self.tolerance
                is_enough = is_met or self.settings.unknowns
                is_dear = not self._fits(ladder, level + 1) or ladder.demand(level + 1).seconds > patience()
                if self.communicator.broadcast(is_enough or is_dear):
                    break
            result.complete_derivatives()
        return result

    def converge(self, ladder: Ladder, patience: Callable[[], float] = lambda: math.inf) -> Amplitudes:
        """The best result that climbing a ladder towards the tolerance gives, with its error estimate.

        Once there is a result, no level is begun that would take more than `patience()` seconds.
        """
        # A breakdown shows as a result that is not finite.
        with np.errstate(all="ignore"):
            return self.communicator.on_root(lambda: self._converge(ladder, patience))[0]

    def _fits(self, ladder: Ladder, level: int) -> bool:
        demand = ladder.demand(level)
        return demand.memory <= self._memory and demand.unknowns <= (self.settings.max_unknowns or math.inf)

    def _levels(self, ladder: Ladder) -> tuple[int, int]:
        """The first level, and the first that has an estimate."""
        needed = 1 if ladder.best_gain is None else 2
        fixed = self.settings.unknowns
        last = needed
        if fixed:
            last = ladder.level_within(fixed)
        elif self.settings.max_unknowns:
            last = next((level for level in range(last, COARSEST, -1) if self._fits(ladder, level)), last)
        if not self._fits(ladder, last):
            demand = ladder.demand(last)
            raise TooLargeError(
                f'the problem is too large for the method "{ladder.name}": it needs {demand.unknowns:,} unknowns and '
                f"about {describe_bytes(demand.memory)} of memory, which the machine or solver.max_unknowns does not "
                "allow. Check the units of the period, wavelength and profile; or loosen solver.tolerance"
            )
        if last < needed and len({ladder.demand(last - back).unknowns for back in range(needed + 1)}) <= needed:
            raise TooLargeError(
                f'solver: so few unknowns leave the method "{ladder.name}" no error estimate; '
                f"allow {ladder.demand(needed).unknowns:,}"
            )
        return last - needed, last

    def _converge(self, ladder: Ladder, patience: Callable[[], float]) -> tuple[Amplitudes, int]:
        """The best result, and its level."""
        structure = ladder.structure
        problem = ladder.problem
        outgoing = Outgoing(problem, structure.stack)
        rounding = rounding_error(structure, problem)
        first, trusted = self._levels(ladder)
        result = _solve(ladder, first, outgoing)
        best = result
        best_level = first
        gap = 0.0
        idle = 0
        for level in itertools.count(first + 1):
            coarser = result
            result = _solve(ladder, level, outgoing)
            before = gap
            gap = distance(result, coarser, 1.0)
            left = max(_still_to_come(ladder, level, before, gap), 2 * abs(energy_defect(result)))
            result.error = float(left + ladder.error_floor(level) + rounding)
            if level < trusted:
                continue
            is_early = result.error > _ROUNDING_LIMIT and ladder.demand(level).seconds < _CHEAP_SECONDS
            idle = 0 if is_early or result.error < _PROGRESS * best.error else idle + 1
            # A later level that strays shows that an earlier one agreed by chance.
            best.error = max(best.error, gap if best is coarser else distance(result, best, 1.0))
            if result.error <= 2 * best.error:
                best = result
                best_level = level
            lasting = rounding + ladder.error_floor(level + _LEVELS_AHEAD)
            hopeless = lasting > self.tolerance and lasting >= result.error / 2
            if result.error <= self.tolerance or self.settings.unknowns or hopeless or idle == _IDLE_LEVELS:
                break
            if not self._fits(ladder, level + 1) or ladder.demand(level + 1).seconds > patience():
                break
        if problem.raises_kappa:
            changed = Outgoing(problem.with_kappa_raised_further(), structure.stack, outgoing.orders)
            best.error += distance(best, _solve(ladder, best_level, changed), 2.0)
        return best, best_level


def _still_to_come(ladder: Ladder, level: int, before: float, gap: float) -> float:
    """The sum of all further changes, from the last two.

    If they fall by a steady factor g, it is the last over g - 1. That is doubled, since they seldom do. And one small
    change after a large one is more often luck than convergence.
    """
    if ladder.best_gain is None:
        return ladder.margin(level) * gap
    for_slowness = _SLOWEST_MARGIN if before <= gap else min(2 * gap / (before - gap), _SLOWEST_MARGIN)
    return max(max(ladder.margin(level), for_slowness) * gap, before / ladder.best_gain)


def _solve(ladder: Ladder, level: int, outgoing: Outgoing) -> Amplitudes:
    """The result of one level, turned the right way up and without an error estimate."""
    unknowns = ladder.demand(level).unknowns
    with threads.for_matrix(unknowns):
        values, absorbed = ladder.solve(level, outgoing)
    if not np.isfinite(values).all():
        raise BreakdownError(f'the method "{ladder.name}" breaks down on this structure; write solver.method = "auto"')
    if outgoing.problem.from_substrate and outgoing.components == 2:
        values = values * _MIRRORED[:, None]
        absorbed = {kind: form * _MIRRORED for kind, form in absorbed.items()}
    deduct_transmitted(absorbed, ladder.structure.stack, outgoing, values)
    return Amplitudes(outgoing, values, absorbed, unknowns, "lapack", ladder.name)
