"""An objective as a plain function of the coefficients, for other optimisers and for studies."""

import numpy as np
from numpy.typing import ArrayLike

from hpcgrating.arrays import Real
from hpcgrating.design.evaluator import Evaluation, Evaluator
from hpcgrating.errors import InputError
from hpcgrating.scattering.solver import stagnates


class CheckedFunction:
    """Evaluates at a resolution that a finer one has confirmed at a nearby profile. Collective.

    `error` is the largest error estimate of the efficiencies so far.
    """

    def __init__(self, evaluator: Evaluator, variables: int) -> None:
        self._evaluator, self._variables = evaluator, variables
        self._reach = min(0.1 / evaluator.goal.wavenumber, 0.02) / (variables / 2) ** 0.5
        self._anchor: Real | None = None
        self._last: Evaluation | None = None
        self.error = evaluator.rounding

    def __call__(self, coefficients: ArrayLike) -> Evaluation:
        x, previous = np.array(coefficients, float), self._last
        if x.shape != (self._variables,):
            raise InputError(
                f"expected {self._variables} coefficients A1, B1, A2, B2, ..., not an array of shape {x.shape}"
            )
        if previous is not None:
            if x.tobytes() == previous.x.tobytes():
                return previous
            previous.close()
        if previous is not None and (step := x - self._anchor).dot(step) <= self._reach**2:
            self._last = self._evaluator(x, previous.resolution)
        else:
            self._last, self._anchor = self._confirmed(x), x
        return self._last

    def _confirmed(self, x: Real) -> Evaluation:
        evaluator, settings = self._evaluator, self._evaluator.solver.settings
        coarse, last_error = evaluator(x, evaluator.team.broadcast(evaluator.guess(x, settings.tolerance))), np.inf
        if settings.unknowns is not None:
            self.error = max(self.error, evaluator.error_at_fixed_resolution(coarse))
            return coarse
        while True:
            fine = evaluator(x, evaluator.family.finer(coarse.resolution))
            error = evaluator.team.broadcast(float(np.abs(fine.efficiencies - coarse.efficiencies).max()))
            coarse.close()
            if error <= settings.tolerance or stagnates(last_error, error, evaluator.rounding):
                self.error = max(self.error, error)
                return fine
            coarse, last_error = fine, error
