"""Solving a grating along a line of wavelengths, angles or any number of its case, or over a map of two."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from hpcgrating.api import accuracy
from hpcgrating.case.case import Case, setup_of
from hpcgrating.case.files import units
from hpcgrating.core.communicator import communicator_of
from hpcgrating.errors import InputError
from hpcgrating.output import progress as progress_lines
from hpcgrating.studies.sweep_axes import SweepAxis, axis_of
from hpcgrating.studies.sweep_points import KeyPoints, LightPoints
from hpcgrating.studies.sweeping import MAX_POINTS, Outcome, Request, run_sweep
from hpcgrating.studies.sweeps import Sweep

Values = Sequence[float | str]
DEFAULT_ADAPTIVE = 1e-3


def sweep(
    case: Case,
    *,
    wavelength: Values | None = None,
    angle: Values | None = None,
    vary: Mapping[str, Values] | None = None,
    points: int | Sequence[int | None] | None = None,
    fixed_angle: bool = False,
    adaptive: bool | float = False,
    progress: Callable[[int, int], None] | None = None,
    comm: Any = None,
) -> Sweep:
    """Solve a grating along a line of wavelengths, angles or any number of its case, or over a map of two.

    Give one of `wavelength`, `angle` and `vary`. Each lists its values, or with `points` its two ends.

    Args:
        case: The grating and its light.
        wavelength: Wavelengths or photon energies, such as `["250 nm", "350 nm"]`; bare fractions of the period if
            the grating has no size. Points between two ends are evenly spaced in length.
        angle: Angles of incidence, such as `["-30 deg", "30 deg"]`.
        vary: One key of the case or two, each with its values, such as `{"profile.depth": ["90 nm", "200 nm"]}`.
            Points between two ends are evenly spaced in the unit of the first, such as eV.
        points: How many points lie from the first end to the second. Two keys may each have their own number, or None
            for values that are listed.
        fixed_angle: Whether to hold a mount at the case's own incidence. Otherwise it follows the wavelength.
        adaptive: An error in the efficiencies, or True for 0.001. A line gets more points at resonances and anomalies,
            until straight lines between them are that exact.
        progress: Called on rank 0 with the points done and the points wanted.
        comm: An mpi4py communicator. All its ranks make the same call, and all get the result.
    """
    setup_of(case)  # Refuses what is no case.
    communicator = communicator_of(comm)
    if sum(given is not None for given in (wavelength, angle, vary)) != 1:
        raise InputError("a sweep needs either wavelengths or angles, or else keys to vary")
    if vary is None:
        request = _of_the_light(case, wavelength, angle, points, fixed_angle)
    else:
        request = _of_keys(case, vary, points, fixed_angle)
    if adaptive is not False:
        request = request._replace(adaptive=_adaptive_tolerance(adaptive, request))
    with (
        communicator.working(),
        progress_lines.unless_given(progress, progress_lines.points, communicator.is_root) as watch,
    ):
        outcome = run_sweep(communicator, request, watch)
    _warn(request, outcome)
    return outcome.sweep


def _listed(given: Any, points: Any) -> list[Any]:
    """The values of one axis, or its two ends."""
    if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
        raise InputError('a sweep takes a list of values, such as ["250 nm", "350 nm"]')
    values = list(given)
    count = len(values) if points is None else points
    is_count = isinstance(count, Integral) and 1 <= int(count) <= MAX_POINTS
    lacks_two_ends = points is not None and len(values) != 2
    if not is_count or lacks_two_ends:
        raise InputError(f"points: a sweep takes 1 to {MAX_POINTS:,} points, listed or between two ends")
    return values


def _of_the_light(case: Case, wavelength: Values | None, angle: Values | None, points: Any, held: bool) -> Request:
    """A sweep over wavelengths or angles. `held` fixes a mount's incidence."""
    if wavelength is not None:
        variable = "wavelength"
        values = [units.wavelength(value, case.period, variable) for value in _listed(wavelength, points)]
        scale = 1.0 if case.period is None else case.period * 1e9
    else:
        variable = "angle"
        values = [units.angle(value, variable) for value in _listed(angle, points)]
        scale = 180 / math.pi
        if any(abs(value) >= math.pi / 2 for value in values):
            raise InputError("angle: must stay short of grazing, between -90 deg and 90 deg")
    if points:
        values = np.linspace(values[0], values[1], points).tolist()
    axis = SweepAxis(f"light.{variable}", scale * np.array(values), "")
    return Request(variable, LightPoints(case, variable, held), [axis], [values], scale)


def _of_keys(case: Case, vary: Mapping[str, Values], points: Any, held: bool) -> Request:
    """A sweep over one key of the case or two. `held` fixes a mount's incidence."""
    if not isinstance(vary, Mapping) or len(vary) not in (1, 2):
        raise InputError('vary: name one key or two, with their values, as in {"profile.depth": ["90 nm", "200 nm"]}')
    counts = list(points) if isinstance(points, Sequence | np.ndarray) else [points] * len(vary)
    if len(counts) != len(vary):
        raise InputError("points: give one number, or one for each key")
    axes = [axis_of(key, _listed(vary[key], count), count) for key, count in zip(vary, counts, strict=True)]
    total = math.prod(axis.values.size for axis in axes)
    if total > MAX_POINTS:
        raise InputError(f"points: a map may have {MAX_POINTS:,}, and this has {total:,}")
    if len({axis.key for axis in axes}) < len(axes):
        raise InputError(f"{axes[0].key} is varied twice; a map takes two different keys")
    return Request(axes[0].key, KeyPoints(case, axes, held), axes, [axis.values.tolist() for axis in axes])


def _adaptive_tolerance(adaptive: bool | float, request: Request) -> float:
    """The error that an adaptive sweep may leave between its points, checked."""
    tolerance = DEFAULT_ADAPTIVE if adaptive is True else adaptive
    if not isinstance(tolerance, float) or not 0 < tolerance < 1:
        raise InputError("adaptive: it is an error in the efficiencies, between 0 and 1, such as 0.001")
    if len(request.axes) > 1:
        raise InputError("adaptive: points are added along one axis, not over a map")
    if len(set(request.places[0])) < 2:
        raise InputError("adaptive: points are added between others, so at least two are needed")
    return float(tolerance)


def _warn(request: Request, outcome: Outcome) -> None:
    """Warn once for all points: of doubtful inputs, missed tolerances, refusals, and curves left unresolved."""
    result = outcome.sweep
    points = request.points
    errors = result.error_estimate.ravel()
    solved = np.flatnonzero(~np.isnan(errors))
    accuracy.check_inputs(points.case, (points.at(outcome.places[at])[1] for at in solved))
    accuracy.check_roughness(outcome.roughness_doubts, " at some points")
    missed = solved[~result.tolerance_met.ravel()[solved]]
    if missed.size:
        worst = missed[errors[missed].argmax()]
        case = points.case
        if isinstance(points, KeyPoints):
            # The tolerance may differ from point to point.
            case = case.updated(points.changes(outcome.places[worst]))
        where = f" at {missed.size} of {errors.size} points"
        accuracy.check_tolerance(case, errors[worst], where, result.methods)
    if result.refusals:
        accuracy.warn(
            f"{len(result.refusals)} of {errors.size} points have no result; the first is {result.refusals[0]}"
        )
    if not outcome.is_resolved:
        accuracy.warn(
            f"{errors.size:,} points do not give the curves to {request.adaptive:g} between them; narrow the range, "
            "begin with more points, or ask for less"
        )
