"""An objective as a plain function of the variables, for other optimisers and for studies."""

import numpy as np
from numpy.typing import ArrayLike

from hpcgrating.core.arrays import Real
from hpcgrating.design.evaluator import Evaluation, Evaluator
from hpcgrating.design.minimisers.quadratic import norm
from hpcgrating.errors import InputError
from hpcgrating.solvers.batch import Work, run_alone
from hpcgrating.solvers.refinement import Comparison, Refined, refine

# Away from a resonance an efficiency changes by less than the first for each reach, and mostly by less than the second.
_USUAL_RATE = 0.5
_USUAL_CHANGE = 0.05


class CheckedFunction:
    """A goal as a function of x alone, at a level that a finer one has confirmed at a nearby design.

    It is collective. `error` is the largest error estimate of the efficiencies so far.
    """

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator = evaluator
        self._parameterisation = evaluator.parameterisation
        reach = self._parameterisation.trusted_step(evaluator.goal.wavenumber)
        self._reach = reach / (self._parameterisation.size / 2) ** 0.5
        # The last design that was confirmed, with its level and efficiencies.
        self._confirmed: tuple[Real, int, Real] | None = None
        self._last: Evaluation | None = None
        self.error = evaluator.rounding

    def __call__(self, coefficients: ArrayLike) -> Evaluation:
        """The goal at these values of the variables. Its derivatives can be read until a call at another point."""
        x = np.array(coefficients, float)
        is_named = self._parameterisation.scales is not None
        if x.shape != (self._parameterisation.size,) or (is_named and not np.isfinite(x).all()):
            kinds = "finite values of the variables" if is_named else "coefficients A1, B1, A2, B2, ..."
            raise InputError(f"expected {self._parameterisation.size} {kinds}, not an array of shape {x.shape}")
        if self._last is not None:
            if x.tobytes() == self._last.x.tobytes():
                return self._last
            self._last.close()
            self._last = None
        self._last = self._near_the_confirmed(x)
        if self._last is None:
            self._last = self._refined(x)
            self._confirmed = x, self._last.level, self._last.efficiencies
        self.error = max(self.error, self._last.lasting_error)
        return self._last

    def _near_the_confirmed(self, x: Real) -> Evaluation | None:
        """The goal at x at the confirmed level; None if that cannot be trusted there.

        A resonance magnifies the error of a level as much as the effect of a step, and shows in the latter.
        """
        if self._confirmed is None:
            return None
        confirmed_x, level, efficiencies = self._confirmed
        reaches = norm((x - confirmed_x) / self._reach)
        if reaches > 1:
            return None
        point = self._evaluator(x, level)
        usual = min(_USUAL_RATE * reaches, _USUAL_CHANGE) + self._evaluator.settings.tolerance
        if self._evaluator.communicator.broadcast(np.abs(point.efficiencies - efficiencies).max() <= usual):
            return point
        point.close()
        return None

    def _refined(self, x: Real) -> Evaluation:
        refined = run_alone(refined_evaluation(self._evaluator, x))
        self.error = max(self.error, refined.error)
        return refined.result


def refined_evaluation(evaluator: Evaluator, x: Real) -> Work[Refined[Evaluation]]:
    """The goal at x, refined until two levels agree or no finer one fits."""
    levels = evaluator.levels(x)
    return refine(
        levels,
        solve=lambda level: evaluator.evaluate(x, levels, level),
        compare=lambda later, earlier: Comparison(later.result.change_from(earlier.result)),
        discard=Evaluation.close,
    )
