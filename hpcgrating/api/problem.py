"""A case's objective as a function, for SciPy's optimisers and for your own."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpcgrating.arrays import Real
from hpcgrating.case.case import Case, setup_of
from hpcgrating.design.autodiff import differentiated
from hpcgrating.design.checked import CheckedFunction
from hpcgrating.design.evaluator import Evaluator
from hpcgrating.design.goal import Goal
from hpcgrating.runtime.team import team_of

UserMerit = Callable[[Any], Any]


def goal_of(case: Case, merit: UserMerit | None) -> Goal:
    goal = setup_of(case).goal
    return goal if merit is None else replace(goal, merit=differentiated(merit))


class Problem:
    """The value to minimise, as a function of x = (A1, B1, A2, B2, ...) in fractions of the period.

    `merit` replaces the case's own figure: it maps the array of the objective's efficiencies to a number, and is
    differentiated exactly. Calls at the same x share one factorisation. With `comm`, all ranks make the same calls.
    Give SciPy the `bounds`: its first step is as long as the gradient, which can be many periods.
    """

    def __init__(self, case: Case, merit: UserMerit | None = None, *, comm: Any = None) -> None:
        setup, self._team = setup_of(case), team_of(comm)
        self._limits = setup.limits
        self.start: Real = setup.limits.restore(setup.single_start().copy())
        # No coefficient of a groove exceeds 2/π of its depth.
        depth = setup.limits.max_depth or max(setup.start_depth(campaign=True), 2 * setup.series.depth)
        self.bounds = [(-0.64 * depth, 0.64 * depth)] * self.start.size
        evaluator = Evaluator(goal_of(case, merit), setup.solver(self._team), self.start.size)
        self._function = CheckedFunction(evaluator, self.start.size)

    def _read(self, x: ArrayLike, name: str) -> Any:
        with self._team.working():
            return getattr(self._function(x), name)

    def value(self, x: ArrayLike) -> float:
        return self._read(x, "value")

    def gradient(self, x: ArrayLike) -> Real:
        return self._read(x, "gradient").copy()

    def hessian(self, x: ArrayLike) -> Real:
        return self._read(x, "hessian").copy()

    def efficiencies(self, x: ArrayLike) -> Real:
        """One for each term: wavelengths × angles × polarizations × orders, the last fastest."""
        return self._read(x, "efficiencies").copy()

    def jacobian(self, x: ArrayLike) -> Real:
        """Of `efficiencies`, one row for each term."""
        return self._read(x, "jacobian").copy()

    @property
    def constraints(self) -> list[dict[str, Any]]:
        """The case's limits in the form that `scipy.optimize.minimize` takes: the slack of the tightest is ≥ 0."""

        def tightest(x: Real) -> tuple[float, Real]:
            values, rows, _ = self._limits.linearise(np.asarray(x, float))
            # Limits that are less than half used are not reported.
            return (-values[0], -rows[0]) if values.size and values[0] > -0.5 else (0.5, np.zeros(len(x)))

        if self._limits == type(self._limits)():
            return []
        return [{"type": "ineq", "fun": lambda x: tightest(x)[0], "jac": lambda x: tightest(x)[1]}]
