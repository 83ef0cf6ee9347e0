"""What errors in the coefficients do to a design: the worst case, the spread, and the most sensitive directions."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hpcgrating.arrays import Real
from hpcgrating.case.setup import Setup
from hpcgrating.design.checked import CheckedFunction
from hpcgrating.design.evaluator import Evaluation, Evaluator
from hpcgrating.errors import InputError
from hpcgrating.geometry.fourier import FourierProfile
from hpcgrating.runtime.team import Team

_SEARCHES, _ENUMERATED = 4, 16
_DIRECTIONS = 3


@dataclass(frozen=True)
class ToleranceStudy:
    """Each coefficient is off by up to ±bounds, independently. "Worst" is the largest objective.

    `worst_efficiency` comes from local searches from the worst profiles solved; the true worst case may be worse.
    `one_at_a_time` is the worst with a single coefficient at its bound. `samples` are efficiencies at uniformly random
    errors. `directions` are unit vectors in (A1, B1, ...) along which the objective has the largest `curvatures`.
    """

    bounds: Real
    nominal_efficiency: float
    worst_efficiency: float
    worst_objective: float
    worst_profile: FourierProfile
    one_at_a_time: float
    samples: Real = field(repr=False)
    curvatures: Real
    directions: Real

    def to_dict(self) -> dict[str, Any]:
        """As `tolerance --json` prints it."""
        low, median, high = np.percentile(self.samples, [5, 50, 95]).tolist()
        spread = {
            "mean": self.samples.mean(),
            "std": self.samples.std(),
            "min": self.samples.min(),
            "max": self.samples.max(),
        }
        worst = self.worst_profile
        return {
            "bounds": self.bounds.tolist(),
            "nominal_efficiency": self.nominal_efficiency,
            "worst": {"efficiency": self.worst_efficiency, "objective": self.worst_objective}
            | {"sin": worst.sin.tolist(), "cos": worst.cos.tolist()},
            "one_at_a_time": self.one_at_a_time,
            "monte_carlo": {"samples": self.samples.size, "p05": low, "median": median, "p95": high}
            | {name: float(value) for name, value in spread.items()},
            "sensitive_directions": [
                {"curvature": curvature, "direction": direction}
                for curvature, direction in zip(self.curvatures.tolist(), self.directions.tolist(), strict=True)
            ],
        }


def _bad_corners(gradient: Real, hessian: Real, count: int, random: np.random.Generator) -> Real:
    """Corners of [-1, 1]^d where the quadratic model is high: from all of them, or from uphill walks if d is large."""
    if gradient.size <= _ENUMERATED:
        corners = np.array(list(itertools.product([-1.0, 1.0], repeat=gradient.size)))
    else:
        corners = random.choice([-1.0, 1.0], (count, gradient.size))
        for corner in corners:
            while (gains := 2 * np.diag(hessian) - 2 * corner * (gradient + hessian @ corner)).max() > 1e-15:
                corner[gains.argmax()] *= -1
        # At an optimum the model cannot tell a corner from its opposite, though the true function can.
        corners = np.unique(np.vstack([corners, -corners]), axis=0)
    heights = corners @ gradient + ((corners @ hessian) * corners).sum(axis=1) / 2
    return corners[np.argsort(-heights, kind="stable")[:count]]


def _climb(function: Callable[[Real], Evaluation], centre: Real, bounds: Real, start: Real) -> Real:
    from scipy.optimize import minimize

    def descent(errors: Real) -> tuple[float, Real]:
        point = function(centre + bounds * errors)
        return -point.value, -point.gradient * bounds

    options = {"ftol": 1e-13, "gtol": 1e-10, "maxiter": 200}
    return minimize(descent, start, jac=True, method="L-BFGS-B", bounds=[(-1, 1)] * centre.size, options=options).x


def study_tolerance(team: Team, setup: Setup, bounds: Real, samples: int, seed: int) -> ToleranceStudy:
    centre, goal = setup.series.coefficients, setup.goal
    if not bounds.any():
        raise InputError("the profile is flat, so relative errors change nothing; give a design, or an absolute error")
    evaluator = Evaluator(goal, setup.solver(team).alone(), centre.size)

    def solved(errors: Real) -> tuple[float, float]:
        # A function of its own for each profile: every solve is then refined, and no result depends on the ranks.
        point = CheckedFunction(evaluator, centre.size)(centre + bounds * errors)
        point.close()
        return point.value, goal.mean(point.efficiencies)

    nominal, random = CheckedFunction(evaluator, centre.size)(centre), np.random.default_rng(seed)
    gradient, hessian = team.broadcast((nominal.gradient, nominal.hessian))
    axes = np.vstack([np.eye(centre.size), -np.eye(centre.size)])
    corners = _bad_corners(gradient * bounds, hessian * np.outer(bounds, bounds), max(64, samples // 4), random)
    trials = np.vstack([axes, random.uniform(-1, 1, (samples, centre.size)), corners])
    values, efficiencies = np.array(team.map(lambda at: solved(trials[at]), len(trials))).T
    starts = trials[np.argsort(-values, kind="stable")[:_SEARCHES]]
    peaks = team.map(
        lambda at: _climb(CheckedFunction(evaluator, centre.size), centre, bounds, starts[at]), len(starts)
    )
    confirmed = team.map(lambda at: solved(peaks[at]), len(peaks))
    worst = max(range(len(peaks)), key=lambda at: confirmed[at][0])
    curvatures, vectors = np.linalg.eigh(hessian)
    steepest = np.argsort(-np.abs(curvatures))[:_DIRECTIONS]
    return ToleranceStudy(
        bounds=bounds,
        nominal_efficiency=goal.mean(nominal.efficiencies),
        worst_efficiency=confirmed[worst][1],
        worst_objective=confirmed[worst][0],
        worst_profile=FourierProfile(centre + bounds * peaks[worst]),
        one_at_a_time=float(efficiencies[values[: len(axes)].argmax()]),
        samples=efficiencies[len(axes) : len(axes) + samples],
        curvatures=curvatures[steepest],
        directions=vectors[:, steepest].T,
    )
