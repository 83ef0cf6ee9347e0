"""The local quadratic model: which constraints bind, how far from stationary a point is, and the next step."""

import functools
import math

import numpy as np
from scipy.linalg.lapack import dsyevd

from hpcgrating.core.arrays import Integers, Real
from hpcgrating.design.minimisers.model import ConstraintSet

# Eigenvalues, of shape (n,), and their eigenvectors as columns, of shape (variables, n).
Eigenpairs = tuple[Real, Real]

# Keeps a divisor from 0.
TINY = 1e-300
# A limit whose value is this near to 0 may bind.
_TIGHT = 1e-6
# Constraints count as dependent where their gradients have a singular value below this share of the largest.
_RANK_CUTOFF = 1e-8
# An eigenvalue below this share of the largest is rounding.
_EIGENVALUE_ROUNDING = 1e-14
# A step may exceed the radius by rounding. Bending does not shrink quite in proportion, so shortenings aim short.
_RADIUS_SLACK = 1 + 1e-12
_SHORT_OF_RADIUS = 0.999
_MOST_SHORTENINGS = 30
# Newton's corrections back onto curved constraints: how many; the error that needs none; and that which needs just one.
_MOST_CORRECTIONS = 3
_ON_LIMITS = 1e-14
_NEAR_LIMITS = 1e-8


def eigen(matrix: Real) -> Eigenpairs:
    """Ascending eigenvalues and eigenvectors of a symmetric matrix."""
    if not matrix.size:
        return np.empty(0), matrix
    values, vectors, failure = dsyevd(matrix)
    if failure:
        raise np.linalg.LinAlgError("the Hessian has no eigenvalues; it is not finite")
    return values, vectors


def norm(vector: Real) -> float:
    """The Euclidean length, with less overhead than NumPy's on short vectors."""
    return math.sqrt(vector.dot(vector))


def _nonnegative_fit(matrix: Real, target: Real) -> Real:
    # Imported late: it is slow to load, and many runs never touch a limit.
    from scipy.optimize import nnls

    return nnls(matrix, target, maxiter=100 * matrix.shape[1] + 100)[0]


def least_distance(rows: Real, excess: Real) -> tuple[Real, Real]:
    """The shortest p with rows·p + excess ≤ 0, and its multipliers; by one nonnegative fit, as Lawson and Hanson do.

    `rows` has the shape (constraints, variables), and `excess` (constraints,). At least one excess must be above 0.
    """
    lengths = np.maximum(np.linalg.norm(rows, axis=1), TINY)
    scale = (excess / lengths).max()
    system = np.vstack([-rows.T, excess / scale]) / lengths
    if not np.isfinite(system).all():
        return np.full(rows.shape[1], np.nan), np.zeros(excess.size)
    unit = np.append(np.zeros(rows.shape[1]), 1.0)
    weights = _nonnegative_fit(system, unit)
    residual = system @ weights - unit
    reach = -scale / residual[-1]
    return residual[:-1] * reach, weights / lengths * reach


class LocalModel:
    """The gradient and the linearised constraints at x, from which steps no longer than `radius` are made.

    Attributes:
        values: Those of the constraints, at most 0 inside; shape (constraints,).
        rows: Their gradients; shape (constraints, variables).
        multipliers: The Lagrange multipliers that best balance the gradient; shape (constraints,).
        binds: Whether any multiplier is above 0.
        free_gradient: The part of the gradient that the constraints leave free; shape (variables,).
        stationarity: Its length, plus what can be gained by closing up to the binding constraints, over the radius. It
            is 0 at a constrained stationary point.
    """

    def __init__(self, x: Real, gradient: Real, constraints: ConstraintSet, radius: float) -> None:
        self.x = x
        self.gradient = gradient
        self._constraints = constraints
        self._radius = radius
        self.values, self.rows, self._weighted_hessian = constraints.linearise(x)
        self.multipliers = np.zeros(self.values.size)
        tight = self.values > -_TIGHT
        if np.count_nonzero(tight):
            self.multipliers[tight] = _nonnegative_fit(self.rows[tight].T, -gradient)
        self.binds = bool(np.count_nonzero(self.multipliers))
        self.free_gradient = gradient + self.multipliers @ self.rows if self.binds else gradient
        self.stationarity = norm(self.free_gradient)
        if self.binds:
            self.stationarity += float(self.multipliers @ np.abs(self.values)) / radius

    @functools.cached_property
    def constraint_hessian(self) -> Real | float:
        """The constraints' part of the Lagrangian's Hessian; 0 if none binds."""
        return self._weighted_hessian(self.multipliers) if self.binds else 0.0

    @functools.cached_property
    def _frame(self) -> tuple[Real, Real]:
        """Orthonormal columns along the binding constraints, and across them."""
        _, singular, vectors = np.linalg.svd(self.rows[self.multipliers > 0])
        rank = np.count_nonzero(singular > _RANK_CUTOFF * singular[0])
        return vectors[rank:].T, vectors[:rank].T

    def along_constraints(self, matrix: Real) -> Eigenpairs:
        """Eigenvalues and eigenvectors of a matrix on the directions that the binding constraints leave free."""
        if not self.binds:
            return eigen(matrix)
        along = self._frame[0]
        values, vectors = eigen(along.T @ matrix @ along)
        return values, along @ vectors

    def free_curvature(self, hessian: Real) -> Eigenpairs:
        """The eigenpairs of the Lagrangian's Hessian along the binding constraints, given the function's Hessian."""
        return self.along_constraints(hessian + self.constraint_hessian)

    def absolute(self, curvature: Eigenpairs) -> Eigenpairs:
        """The paper's |H|: a curvature along the constraints made positive definite, and completed across them.

        Eigenvalues are floored in proportion to the gradient. That bounds the step along flat directions, and keeps
        convergence quadratic where the Hessian is singular at the solution.
        """
        values = np.abs(curvature[0])
        vectors = curvature[1]
        largest = values.max(initial=0.0)
        values = np.maximum(values, max(self.stationarity / self._radius, _EIGENVALUE_ROUNDING * largest, TINY))
        if not self.binds:
            return values, vectors
        across = self._frame[1]
        stiffness = np.full(across.shape[1], norm(self.gradient) / self._radius)
        return np.append(values, stiffness), np.hstack([vectors, across])

    def negative_share(self, curvature: Eigenpairs) -> float:
        """‖∇f₋‖/‖∇f‖: the part of the gradient along directions of negative curvature."""
        values, vectors = curvature
        return norm(self.free_gradient @ vectors[:, values < 0]) / (norm(self.free_gradient) or 1.0)

    def step(self, values: Real, vectors: Real) -> tuple[Real, Integers]:
        """The p that minimises g·p + p·Bp/2 within the linearised constraints, and the numbers of those it rests on.

        B has these eigenvalues and eigenvectors, and p is cut to the radius. B knows the curvature of the binding
        constraints. That of those which the step runs into is added here; without it the steps would zigzag between
        constraints that all but bind.
        """
        step, multipliers = self._solve_programme(values, vectors)
        if multipliers.size:
            newly_met = multipliers * (self.multipliers == 0)
            if newly_met.any():
                stiffer, axes = eigen((vectors * values) @ vectors.T + self._weighted_hessian(newly_met))
                step, multipliers = self._solve_programme(np.maximum(stiffer, values.min()), axes)
        return step * min(1.0, self._radius / (norm(step) or 1.0)), np.flatnonzero(multipliers)

    def _solve_programme(self, values: Real, vectors: Real) -> tuple[Real, Real]:
        """The quadratic programme's solution, and its multipliers."""
        # Through this root of B's inverse, the programme becomes one of least distance.
        root = vectors / np.sqrt(values)
        step = -root @ (self.gradient @ root)
        excess = self.rows @ step + self.values
        if not excess.size or excess.max() <= 0:
            return step, np.zeros(excess.size)
        correction, multipliers = least_distance(self.rows @ root, excess)
        return step + root @ correction, multipliers

    def moved(self, step: Real, resting: Integers) -> Real:
        """The iterate that a step leads to: as `bent`, but shortened until it is within the radius of x."""
        for _ in range(_MOST_SHORTENINGS):
            x = self.bent(step, resting)
            length = norm(x - self.x)
            if length <= self._radius * _RADIUS_SLACK:
                return x
            step = step * (_SHORT_OF_RADIUS * self._radius / length)
        return self.x

    def bent(self, step: Real, resting: Integers) -> Real:
        """x + step, bent so as to follow the curved constraints that it rests on, and within all constraints."""
        x = self._corrected(step, resting) if resting.size else self.x + step
        return self._constraints.restore(x)

    def _corrected(self, step: Real, resting: Integers) -> Real:
        """x + step, moved until the `resting` constraints have the values that their linearisation promised."""
        x = self.x + step
        rows = self.rows[resting]
        wanted = np.minimum(self.values[resting] + rows @ step, 0.0)
        for _ in range(_MOST_CORRECTIONS):
            values, new_rows, _ = self._constraints.linearise(x)
            if not values.size:
                break
            # Constraints have no names, so each is recognised by its gradient.
            same = ((rows[:, None] - new_rows) ** 2).sum(axis=2).argmin(axis=1)
            errors = np.maximum(values, 0.0)
            errors[same] = values[same] - wanted
            largest_error = np.abs(errors).max()
            if largest_error < _ON_LIMITS:
                break
            chosen = np.union1d(same, np.flatnonzero(values > 0))
            correction = np.linalg.lstsq(new_rows[chosen], errors[chosen], rcond=_RANK_CUTOFF)[0]
            if norm(correction) > norm(step):
                break
            x = x - correction
            if largest_error < _NEAR_LIMITS:
                break
        return x
