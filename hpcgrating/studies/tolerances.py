"""What errors in its variables do to a design: the worst case, the spread, and the most sensitive directions."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from hpcgrating.case.setup import Setup
from hpcgrating.core.arrays import Array, Real
from hpcgrating.core.communicator import Communicator
from hpcgrating.design.band import Band, BandProbe, band_of, check_band, largest_miss
from hpcgrating.design.checked import CheckedFunction, refined_evaluation
from hpcgrating.design.evaluator import Evaluation, Evaluator
from hpcgrating.design.goal import Goal
from hpcgrating.design.merits import uniformity
from hpcgrating.design.polarimetry import PolarimetricTargets
from hpcgrating.design.resampling import review_samples
from hpcgrating.design.term_grid import TermGrid
from hpcgrating.errors import InputError
from hpcgrating.model.geometry.shapes import Profile, described
from hpcgrating.solvers.batch import Work, results_of_all
from hpcgrating.studies.error_room import require_room

# Local searches for the worst case begin at so many of the worst profiles.
_SEARCHES = 4
# With up to so many variables, the model is evaluated at every corner of the box of errors.
_ENUMERATED = 16
# Corners of the box of errors that are tried, at least: on samples, and where each takes the check of a whole band.
_CORNERS = 64
_BAND_CORNERS = 16
# So many of the most sensitive directions are reported.
_DIRECTIONS = 3


def _spread(samples: Real) -> dict[str, Any]:
    low, median, high = np.percentile(samples, [5, 50, 95]).tolist()
    return {
        "samples": samples.size,
        "p05": low,
        "median": median,
        "p95": high,
        "mean": float(samples.mean()),
        "std": float(samples.std()),
        "min": float(samples.min()),
        "max": float(samples.max()),
    }


@dataclass(frozen=True)
class WorstTerm:
    """How fabrication errors change one figure of a design, such as the efficiency of its worst term.

    Efficiencies and the uniformity run from 0 to 1. In `ToleranceStudy.misses` the figure is the largest miss of a
    target: in degrees for a phase or a retardance, and a pure number for an efficiency or a contrast.

    Attributes:
        nominal: The figure for the design itself.
        worst: Its worst over all the profiles that were tried.
        one_at_a_time: Its worst with a single variable at its bound.
        samples: The figure at each random error, shape (samples,).
    """

    nominal: float
    worst: float
    one_at_a_time: float
    samples: Real = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """The figures in plain values, with the statistics of `samples` under "monte_carlo"."""
        figures = {"nominal": self.nominal, "worst": self.worst, "one_at_a_time": self.one_at_a_time}
        return figures | {"monte_carlo": _spread(self.samples)}


@dataclass(frozen=True)
class ToleranceStudy:
    """What fabrication errors do to a design: the worst case, the spread, and the most sensitive directions.

    Each variable is off by up to ± its bound, independently. The variables are those of a [variables] table, or else
    the Fourier coefficients A1, B1, A2, ...; in periods and radians. "Worst" means the largest objective. Unless said
    otherwise, an efficiency is the weighted mean of the objective's terms, from 0 to 1. With a whole range of
    wavelengths or angles, every profile is judged by its own band.

    Attributes:
        bounds: Each variable's largest error, shape (variables,).
        nominal_efficiency: The efficiency of the design itself.
        worst_efficiency: That of the worst profile, found by local searches from the worst ones solved. The true worst
            case may be worse.
        worst_objective: The objective of that profile.
        worst_profile: That profile, in fractions of the period.
        one_at_a_time: The efficiency of the worst profile with a single variable at its bound.
        samples: The efficiencies at uniformly random errors, shape (samples,).
        curvatures: Up to three eigenvalues of the objective's Hessian, the largest in magnitude first.
        directions: Their unit eigenvectors, shape (curvatures, variables).
        error_estimate: The largest estimated error of an efficiency, over the profiles solved.
        worst_term: The same study of the objective's worst term: its weakest, or its strongest if it is minimised.
            None if the objective is a single efficiency.
        band: With a range, what the design delivers over all of it.
        worst_band: With a whole range, the same for the worst profile.
        nominal_terms: The design's efficiency in each term of the objective, shape (terms,).
        worst_variables: With a [variables] table, the worst profile's values by full name.
        misses: The largest miss of each target that the objective has, under "efficiency", "phase_deg",
            "retardance_deg" or "contrast".
        strongest_term: With a target for several terms, the study of the strongest; otherwise None.
        uniformity: With one target for all of several terms, as a splitter has, the study of
            1 - (max - min)/(max + min) over them; otherwise None.
    """

    bounds: Real
    nominal_efficiency: float
    worst_efficiency: float
    worst_objective: float
    worst_profile: Profile
    one_at_a_time: float
    samples: Real = field(repr=False)
    curvatures: Real
    directions: Real
    error_estimate: float = 0.0
    worst_term: WorstTerm | None = None
    band: Band | None = None
    worst_band: Band | None = None
    nominal_terms: Real = field(default_factory=lambda: np.empty(0), repr=False)
    worst_variables: dict[str, float] = field(default_factory=dict)
    misses: dict[str, WorstTerm] = field(default_factory=dict)
    strongest_term: WorstTerm | None = None
    uniformity: WorstTerm | None = None

    def to_dict(self) -> dict[str, Any]:
        """The study in plain numbers, lists and dictionaries, as `tolerance --json` prints it."""
        worst = {"efficiency": self.worst_efficiency, "objective": self.worst_objective} | described(self.worst_profile)
        document: dict[str, Any] = {
            "bounds": self.bounds.tolist(),
            "nominal_efficiency": self.nominal_efficiency,
            "worst": worst,
            "one_at_a_time": self.one_at_a_time,
            "monte_carlo": _spread(self.samples),
            "error_estimate": self.error_estimate,
            "sensitive_directions": [
                {"curvature": curvature, "direction": direction}
                for curvature, direction in zip(self.curvatures.tolist(), self.directions.tolist(), strict=True)
            ],
        }
        if self.worst_variables:
            document["variable_names"] = list(self.worst_variables)
            document["worst"]["variables"] = dict(self.worst_variables)
        if self.misses:
            document["misses"] = {name: miss.to_dict() for name, miss in self.misses.items()}
        parts = {
            "worst_term": self.worst_term,
            "strongest_term": self.strongest_term,
            "uniformity": self.uniformity,
            "band": self.band,
            "worst_band": self.worst_band,
        }
        return document | {name: part.to_dict() for name, part in parts.items() if part}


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
    """The errors, as shares of their bounds, at the objective's local maximum that is reached from `start`."""
    from scipy.optimize import minimize

    def descent(errors: Real) -> tuple[float, Real]:
        point = function(centre + bounds * errors)
        return -point.value, -point.gradient * bounds

    options = {"ftol": 1e-13, "gtol": 1e-10, "maxiter": 200}
    return minimize(descent, start, jac=True, method="L-BFGS-B", bounds=[(-1, 1)] * centre.size, options=options).x


# One profile's objective, the figures of its efficiencies, their error estimate, and its largest misses.
_MISSED = ("efficiency", "phase_deg", "retardance_deg", "contrast")
_TRIAL = np.dtype(
    [(name, float) for name in ("objective", "mean", "least", "largest", "uniformity", "error", *_MISSED)]
)


def _trial(objective: float, mean: float, extremes: tuple[float, float], error: float, **misses: float) -> Any:
    """The values of a `_TRIAL`, with NaN for the misses of what is not aimed at."""
    return objective, mean, *extremes, uniformity(*extremes), error, *(misses.get(name, np.nan) for name in _MISSED)


class _Trials(NamedTuple):
    """Arrays of `_TRIAL`: of the design, with a single variable at its bound, with random errors, and all there are."""

    nominal: Array
    single: Array
    random: Array
    everything: Array

    def worst_of(self, figure: str, worst: Callable[[Real], Any]) -> WorstTerm:
        """The summary of one field, whose worst value the function `worst` picks."""
        return WorstTerm(
            nominal=float(self.nominal[figure][0]),
            worst=float(worst(self.everything[figure])),
            one_at_a_time=float(worst(self.single[figure])),
            samples=self.random[figure],
        )


def _sampled_goal(setup: Setup, evaluator: Evaluator, centre: Real) -> tuple[Goal, Band | None]:
    """The goal, on a whole range with samples enough for this design; and the design's band."""
    grid = setup.band_grid
    if grid is None:
        return setup.goal, None
    positions = grid.first_positions if grid.whole else None
    try:
        while (review := review_samples(evaluator, grid, centre, positions)).positions is not None:
            positions = review.positions
    except InputError:
        if grid.whole:
            raise
        return setup.goal, None
    return setup.goal if positions is None else grid.goal(positions), review.band


def _studies_of_terms(setup: Setup, goal: Goal, trials: _Trials) -> dict[str, Any]:
    """The fields of a `ToleranceStudy` that tell what the mean of several terms hides."""
    table = setup.tables["objective"]
    is_polarimetric = setup.objective and setup.objective.polarimetric_keys
    if len(goal.terms) == 1 and not setup.aims_at_worst and not is_polarimetric:
        return {}
    weakest = trials.worst_of("least", np.min)
    strongest = trials.worst_of("largest", np.max)
    return {
        "worst_term": strongest if table.kind == "minimize" else weakest,
        "strongest_term": None if goal.targets is None else strongest,
        "uniformity": trials.worst_of("uniformity", np.min) if setup.is_splitter else None,
    }


def _trials(
    communicator: Communicator,
    evaluator: Evaluator,
    whole: TermGrid | None,
    targets: PolarimetricTargets | None,
    profiles: Real,
) -> Array:
    """The `_TRIAL` of each row of `profiles`, shape (profiles, variables). The ranks share them.

    Errors open dips between any fixed samples, so on a `whole` range each profile gets the check of its band.
    """
    goal = evaluator.goal

    def on_band(grid: TermGrid, x: Real) -> tuple[float, ...]:
        survey = BandProbe(evaluator, grid, x).survey(grid.ranges)
        band = band_of(grid, survey)
        return _trial(band.objective, band.mean, (band.min, band.max), 0.0, efficiency=largest_miss(grid, survey))

    def on_terms(x: Real) -> Work[tuple[float, ...]]:
        # Each profile is refined on its own, so that no result depends on the ranks.
        point, _, error, _ = yield from refined_evaluation(evaluator, x)
        point.close()
        terms = point.efficiencies
        reached = targets.reached(terms, point.amplitudes) if targets else {}
        misses = {name: float(np.abs(missed).max()) for name, (_, missed) in reached.items()}
        misses["efficiency"] = goal.largest_miss(terms)
        return _trial(point.value, goal.mean(terms), goal.extremes(terms), max(error, point.lasting_error), **misses)

    def trials(own: Sequence[Real]) -> Iterable[tuple[float, ...]]:
        return results_of_all(map(on_terms, own)) if whole is None else (on_band(whole, x) for x in own)

    return np.array(communicator.distribute(trials, list(profiles)), _TRIAL)


def study_tolerance(communicator: Communicator, setup: Setup, bounds: Real, samples: int, seed: int) -> ToleranceStudy:
    """Solve a design with many errors, and search from the worst of them for the worst case. Collective.

    Args:
        communicator: The ranks, which take whole profiles.
        setup: The design and its objective.
        bounds: Each variable's largest error, as `Parameterisation.error_bounds` gives them.
        samples: How many uniformly random errors to try.
        seed: The seed of those errors.
    """
    centre = setup.own_design
    resources = setup.resources(communicator)
    grid = setup.band_grid
    named = setup.variables
    if not bounds.any():
        if named is not None:
            raise InputError("these errors change no variable; give a relative error, a length or an angle that does")
        raise InputError("the profile is flat, so relative errors change nothing; give a design, or an absolute error")
    require_room(setup.parameterisation, centre, bounds)
    together = Evaluator(setup.goal, resources, setup.parameterisation)
    whole = grid if grid and grid.whole else None
    targets = setup.objective.polarimetric_targets if setup.objective else None
    goal, band = _sampled_goal(setup, together, centre)
    evaluator = Evaluator(goal, resources.alone(), setup.parameterisation)
    function = CheckedFunction(evaluator)
    random = np.random.default_rng(seed)
    nominal = function(centre)
    gradient, hessian, terms, error = communicator.broadcast(
        (nominal.gradient, nominal.hessian, nominal.efficiencies, function.error)
    )

    # Errors are rows, as shares of the bounds: none, each variable alone, random ones, and the likely worst corners.
    axes = np.vstack([np.eye(centre.size), -np.eye(centre.size)])
    count = max(_BAND_CORNERS if whole else _CORNERS, samples // 4)
    corners = _bad_corners(gradient * bounds, hessian * np.outer(bounds, bounds), count, random)
    errors = np.vstack([np.zeros(centre.size), axes, random.uniform(-1, 1, (samples, centre.size)), corners])
    trials = _trials(communicator, evaluator, whole, targets, centre + bounds * errors)
    unchanged, single, at_random, _ = np.split(trials, np.cumsum([1, len(axes), samples]))

    starts = errors[1 + np.argsort(-trials["objective"][1:], kind="stable")[:_SEARCHES]]
    peaks = communicator.map(lambda at: _climb(CheckedFunction(evaluator), centre, bounds, starts[at]), len(starts))
    at_peaks = _trials(communicator, evaluator, whole, targets, centre + bounds * np.array(peaks))
    everything = np.concatenate([trials, at_peaks])
    worst = int(everything["objective"].argmax())
    worst_x = centre + bounds * np.vstack([errors, peaks])[worst]
    groups = _Trials(unchanged, single, at_random, everything)
    curvatures, vectors = np.linalg.eigh(hessian)
    steepest = np.argsort(-np.abs(curvatures))[:_DIRECTIONS]
    return ToleranceStudy(
        bounds=bounds,
        nominal_efficiency=float(unchanged["mean"][0]),
        worst_efficiency=float(everything["mean"][worst]),
        worst_objective=float(everything["objective"][worst]),
        worst_profile=setup.parameterisation.profile(worst_x),
        worst_variables={} if named is None else dict(zip(named.names, worst_x.tolist(), strict=True)),
        one_at_a_time=float(single["mean"][single["objective"].argmax()]),
        samples=at_random["mean"],
        curvatures=curvatures[steepest],
        directions=vectors[:, steepest].T,
        error_estimate=float(everything["error"].max(initial=error)),
        band=band,
        worst_band=None if whole is None else check_band(together, whole, worst_x),
        nominal_terms=terms,
        misses={name: groups.worst_of(name, np.max) for name in _MISSED if not np.isnan(unchanged[name][0])},
        **_studies_of_terms(setup, goal, groups),
    )
