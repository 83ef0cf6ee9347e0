"""An evaluation as a minimiser sees it: in scaled variables, and with no gradient along a shift of the profile."""

from hpcgrating.core.arrays import Real
from hpcgrating.core.lazy import cached_property
from hpcgrating.design.evaluator import Evaluator
from hpcgrating.design.group_evaluator import GroupEvaluation


class ScaledPoint:
    """A minimiser's `Point` for one design. Derivatives are by x/scales, and all ranks compute them when first read."""

    def __init__(self, shared: GroupEvaluation, evaluator: Evaluator) -> None:
        self._shared = shared
        self._evaluator = evaluator
        self._scales = evaluator.parameterisation.scales
        self.evaluation = shared.local
        self.value = self.evaluation.value
        self.sensitivity = self.evaluation.sensitivity
        self.efficiencies = self.evaluation.efficiencies
        self.level = self.evaluation.level

    def _scaled(self, derivatives: Real) -> Real:
        """With the last axis by scaled variables."""
        return derivatives if self._scales is None else derivatives * self._scales

    @cached_property
    def symmetry(self) -> Real:
        """The unit vector that shifts the profile along x; zeros if the objective changes with such a shift."""
        shift = self._evaluator.parameterisation.shift(self.evaluation.x)
        # The mean over fabrication errors keeps the symmetry only approximately, and a phase not at all.
        is_broken = self._evaluator.goal.roughness or self.evaluation.amplitudes is not None
        return 0.0 * shift if is_broken else shift

    @cached_property
    def gradient(self) -> Real:
        """The objective's gradient without its part along `symmetry`; shape (variables,)."""
        gradient = self._scaled(self._shared.gradient())
        # That part is discretisation error. Left in, it would keep the optimiser sliding for ever.
        return gradient - self.symmetry * (self.symmetry @ gradient)

    @cached_property
    def hessian(self) -> Real:
        """The objective's Hessian; shape (variables, variables)."""
        columns_scaled = self._scaled(self._shared.hessian())
        return self._scaled(columns_scaled.T).T

    @property
    def jacobian(self) -> Real:
        """The gradients of the terms' efficiencies; shape (terms, variables)."""
        return self._scaled(self._shared.jacobian())
