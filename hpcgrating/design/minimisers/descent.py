"""Steepest descent, the modified Newton method and BFGS, one step at a time.

Each method is a quadratic model, minimised within the linearised constraints, and a line search along the result.
"""

import functools
from dataclasses import replace

import numpy as np

from hpcgrating.core.arrays import Integers, Real
from hpcgrating.design.minimisers.line_search import LineSearch, Trial
from hpcgrating.design.minimisers.model import (
    CONVERGED,
    MAX_ITERATIONS,
    STALLED,
    ConstraintSet,
    Function,
    Point,
    Settings,
    State,
)
from hpcgrating.design.minimisers.quadratic import TINY, Eigenpairs, LocalModel, eigen, norm

# The relative rounding of a value, which is noise even where the solver is exact.
_ROUNDING = 1e-15
# After so many quiet steps in a row the point counts as stationary.
_QUIET_STEPS = 8
# Below this sensitivity the function is at the bottom of a square: a target has been reached.
_REACHED = 1e-13
# Steps that gain less than this share of the noise are quiet. Without Hessians the last steps are slow, so more are.
_QUIET_SHARE = 1e-3
_QUIET_SHARE_WITHOUT_HESSIANS = 1e-2
# Without Hessians a trial step can be far too long for its gradients to vouch for it, so values count for more.
_DOUBTED_SHARE = 0.03
# There the first step of BFGS is at least the radius over this.
_FIRST_CURVATURE = 4.0
# And its matrix keeps eigenvalues down to this share of the largest.
_LEAST_EIGENVALUE = 1e-10
# Powell's damping keeps this share of the curvature that the BFGS matrix had along the step.
_KEPT_CURVATURE = 0.2

# At a stationary point: the least change of value that is believed, whatever the noise.
_LEAST_VISIBLE = 1e-14
# An eigenvector whose cosine with a symmetry is this large is taken for that symmetry.
_ALONG_SYMMETRY = 0.9
# A negative eigenvalue counts only beyond this share of the largest one.
_LEAST_NEGATIVE = 1e-7
# The point is flat to second order if, within the radius, curvature changes the value by less than so much noise.
_FLAT_NOISES = 100
# The lengths tried to leave a saddle, as shares of the radius. A step must gain this share of |curvature|·length², and
# no shorter one is tried once that product is below so much noise.
_ESCAPE_LENGTHS = 0.5 ** np.arange(8)
_ESCAPE_GAIN = 0.1
_ESCAPE_NOISES = 8


class Iteration:
    """One step of a minimiser, which `advance` takes.

    Args:
        function: The function to minimise.
        constraints: The constraints that every iterate meets.
        settings: The method, and its rules for stopping.
        state: The state to step from.
        point: The function at `state.x`.
        noise: The error of a value, for a unit of the point's sensitivity.
    """

    def __init__(
        self,
        function: Function,
        constraints: ConstraintSet,
        settings: Settings,
        state: State,
        point: Point,
        noise: float = 0.0,
    ) -> None:
        self._function = function
        self._settings = settings
        self._state = state
        self._point = point
        self._noise = noise * point.sensitivity + _ROUNDING * abs(point.value)
        self.model = LocalModel(state.x, point.gradient, constraints, settings.radius)

    @functools.cached_property
    def curvature(self) -> Eigenpairs:
        """The eigenpairs of the Lagrangian's Hessian along the binding constraints. It costs a Hessian."""
        return self.model.free_curvature(self._point.hessian)

    @property
    def knows_curvature(self) -> bool:
        """Whether `curvature` has been computed, and so can be read at no cost."""
        return "curvature" in self.__dict__

    def advance(self) -> tuple[State, Point]:
        """The next state and the function there; or the same x with a reason for stopping."""
        state = self._state
        settings = self._settings
        point = self._point
        if point.sensitivity <= _REACHED:
            return replace(state, status=CONVERGED), point
        is_stationary = self.model.stationarity <= settings.gradient_tolerance * point.sensitivity
        if is_stationary or state.quiet_steps >= _QUIET_STEPS:
            return self._leave_saddle()
        if state.iteration >= settings.max_iterations:
            return replace(state, status=MAX_ITERATIONS), point
        if state.iteration < settings.warmup_steps:
            direction, resting = self._gradient_step(settings.warmup_rate)
            x = self.model.moved(direction, resting)
            return replace(state, x=x, iteration=state.iteration + 1), self._function(x)
        trial, state = self._method_step()
        if trial is None:
            return self._after_failed_search(had_fresh_hessian=state.matrix_age == 1)
        is_quiet = abs(trial.point.value - point.value) <= self._quiet_share() * self._noise
        quiet_steps = state.quiet_steps + 1 if is_quiet else 0
        return replace(state, x=trial.x, iteration=state.iteration + 1, quiet_steps=quiet_steps), trial.point

    def _quiet_share(self) -> float:
        """The share of the noise up to which a step's change of value counts as none."""
        share = _QUIET_SHARE if self._settings.takes_hessians else _QUIET_SHARE_WITHOUT_HESSIANS
        if self._settings.method != "newton":
            return share
        # Newton's method ends within a few small steps, unless it is wandering along a valley of equally good designs.
        # There a whole run of steps stays within the noise. A faint function may yet grow, and is given longer.
        return max(share, min(1.0, abs(self._point.value)) / _QUIET_STEPS)

    def _method_step(self) -> tuple[Trial | None, State]:
        """The step that the method's line search accepts, if any, and the state with the method's memory updated."""
        if self._settings.method == "gradient":
            return self._steepest()
        if self._settings.method == "newton":
            return self._newton()
        return self._bfgs()

    def _after_failed_search(self, had_fresh_hessian: bool) -> tuple[State, Point]:
        """No step lowered the value: the point is stationary to within the noise, or a matrix misled, or it stalls."""
        takes_hessians = self._settings.takes_hessians
        if not takes_hessians and self._gain_is_hidden():
            return self._leave_saddle()
        if self._state.matrix is not None and not had_fresh_hessian:
            # An old matrix misled the search; start afresh from the same point.
            self._state = replace(self._state, matrix=None)
            return self.advance()
        if takes_hessians and self._gain_is_hidden():
            return self._leave_saddle()
        return replace(self._state, status=STALLED), self._point

    def _gain_is_hidden(self) -> bool:
        """Whether the best step that the known curvature allows would gain less than the noise."""
        model = self.model
        state = self._state
        if self._settings.takes_hessians:
            curvature = self.curvature
        else:
            guess = np.eye(state.x.size) / (state.rate or 1.0) if state.matrix is None else state.matrix
            curvature = model.along_constraints(guess)
        step, _ = model.step(*model.absolute(curvature))
        return -float(self._point.gradient @ step) <= self._noise

    def _search(self, direction: Real, resting: Integers) -> LineSearch:
        def path(size: float) -> Real:
            return self.model.moved(size * direction, resting)

        slope = min(float(self._point.gradient @ direction), -TINY)
        noise = self._noise * (1.0 if self._settings.takes_hessians else _DOUBTED_SHARE)
        return LineSearch(self._function, path, Trial(0.0, self._state.x, self._point), slope, noise)

    def _gradient_step(self, rate: float) -> tuple[Real, Integers]:
        """This multiple of the negative gradient, within the radius and the constraints; and those it rests on."""
        size = self._state.x.size
        rate = min(rate, self._settings.radius / self.model.stationarity)
        return self.model.step(np.full(size, 1 / rate), np.eye(size))

    def _steepest(self) -> tuple[Trial | None, State]:
        rate = self._settings.radius / self.model.stationarity
        if self._state.rate:
            rate = min(2 * self._state.rate, rate)
        trial = self._search(*self._gradient_step(rate)).armijo()
        return trial, replace(self._state, rate=rate * trial.size if trial else 0.0)

    def _newton(self) -> tuple[Trial | None, State]:
        state = self._state
        settings = self._settings
        if state.matrix is None or state.matrix_age >= settings.hessian_every:
            state = replace(state, matrix=self._point.hessian, matrix_age=1)
            curvature = self.curvature
        else:
            curvature = self.model.free_curvature(state.matrix)
            state = replace(state, matrix_age=state.matrix_age + 1)
        direction, resting = self.model.step(*self.model.absolute(curvature))
        return self._search(direction, resting).armijo(), state

    def _bfgs_model(self) -> Eigenpairs:
        """The eigenvalues and eigenvectors of the matrix to step by, and to update."""
        state = self._state
        settings = self._settings
        model = self.model
        if state.matrix is not None and not settings.takes_hessians:
            # Nothing that was learnt is given up: a floor, or a limit that comes and goes, would have it creep along
            # every narrow valley.
            values, vectors = eigen(state.matrix)
            return np.maximum(values, _LEAST_EIGENVALUE * values[-1]), vectors
        if state.matrix is not None:
            return model.absolute(model.along_constraints(state.matrix))
        if settings.method == "bfgs-hessian":
            return model.absolute(self.curvature)
        # A faint function has as faint a curvature.
        size = 1.0 if settings.takes_hessians else min(1.0, _FIRST_CURVATURE * model.stationarity / settings.radius)
        return model.absolute(model.along_constraints(size * np.eye(state.x.size)))

    def _bfgs(self) -> tuple[Trial | None, State]:
        state = self._state
        settings = self._settings
        model = self.model
        values, vectors = self._bfgs_model()
        direction, resting = model.step(values, vectors)
        room = settings.radius / (norm(direction) or TINY)
        search = self._search(direction, resting)
        trial = search.armijo() if resting.size else search.wolfe(direction, max(1.0, room))
        if trial is None:
            return None, replace(state, matrix_age=0)
        step = trial.x - state.x
        change = trial.point.gradient - self._point.gradient + np.dot(model.constraint_hessian, step)
        return trial, replace(state, matrix=_bfgs_update((vectors * values) @ vectors.T, step, change), matrix_age=0)

    def _curvature_to_escape_by(self) -> Eigenpairs:
        """What is known of the curvature at a stationary point, but for that along a symmetry, which is only error."""
        size = self._state.x.size
        if self._settings.takes_hessians:
            values, vectors = self.curvature
        else:
            # A start that is stationary at once may be so by its symmetry, and is taken as flat. Any other point has
            # come downhill.
            count = size if self._state.iteration == 0 else 0
            values = np.zeros(count)
            vectors = np.eye(size, count)
        is_genuine = np.abs(self._point.symmetry @ vectors) < _ALONG_SYMMETRY
        return values[is_genuine], vectors[:, is_genuine]

    def _escape_direction(self, visible: float) -> tuple[Real, float] | None:
        """A direction that may lead down from a stationary point, and the curvature along it; None at a minimum."""
        values, vectors = self._curvature_to_escape_by()
        if not values.size:
            return None
        radius = self._settings.radius
        if values[0] * radius**2 < -visible and values[0] < -_LEAST_NEGATIVE * values[-1]:
            direction = vectors[:, 0]
            # The sign of an eigenvector is arbitrary, and the run must not depend on it.
            return direction * np.sign(direction[np.abs(direction).argmax()]), float(values[0])
        if np.abs(values).max() * radius**2 < _FLAT_NOISES * visible:
            # Flat to second order as well: look two steps ahead, in a direction with no symmetry.
            direction = np.cos(np.arange(1.0, self._state.x.size + 1) ** 2)
            return direction * (2 / norm(direction)), 0.0
        return None

    def _leave_saddle(self) -> tuple[State, Point]:
        """At a stationary point, follow negative curvature if there is any; otherwise the run has converged."""
        state = self._state
        visible = max(self._noise, _LEAST_VISIBLE)
        escape = self._escape_direction(visible)
        if escape is None:
            return replace(state, status=CONVERGED), self._point
        direction, curvature = escape
        resting = np.flatnonzero(self.model.multipliers)
        for size in self._settings.radius * _ESCAPE_LENGTHS:
            to_beat = self._point.value + min(_ESCAPE_GAIN * curvature * size**2, -visible)
            for step in (size * direction, -size * direction):
                tried = self.model.bent(step, resting)
                point = self._function(tried)
                if point.value < to_beat:
                    if state.iteration >= self._settings.max_iterations:
                        return replace(state, status=MAX_ITERATIONS), self._point
                    # A look ahead may lie beyond the radius, but the iterate may not.
                    x = self.model.moved(step, resting)
                    if not np.array_equal(x, tried):
                        point = self._function(x)
                    return State(x, state.iteration + 1), point
            if -curvature * size**2 < _ESCAPE_NOISES * visible:
                break
        return replace(state, status=CONVERGED), self._point


def _bfgs_update(matrix: Real, step: Real, change: Real) -> Real:
    """The BFGS matrix after a step that made this change in the gradient.

    Where Wolfe's condition could not be met, Powell's damping keeps the matrix positive definite.
    """
    predicted = matrix @ step
    expected = float(step @ predicted)
    seen = float(step @ change)
    if expected <= 0:
        return matrix
    if seen < _KEPT_CURVATURE * expected:
        blend = (1 - _KEPT_CURVATURE) * expected / (expected - seen)
        change = blend * change + (1 - blend) * predicted
        seen = _KEPT_CURVATURE * expected
    return matrix - np.outer(predicted, predicted / expected) + np.outer(change, change / seen)
