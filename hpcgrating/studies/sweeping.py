"""Running a sweep: over its own points, and adaptively between them."""

import contextlib
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hpcgrating.core.arrays import Real
from hpcgrating.core.communicator import Communicator
from hpcgrating.errors import InputError
from hpcgrating.model.light.anomalies import find_anomalies
from hpcgrating.model.light.outgoing import Order
from hpcgrating.studies import refining
from hpcgrating.studies.sweep_axes import SweepAxis
from hpcgrating.studies.sweep_figures import Anomaly
from hpcgrating.studies.sweep_points import Place, Points, PointSolver, Sample
from hpcgrating.studies.sweep_waves import Waves, column_of
from hpcgrating.studies.sweeps import Sweep

MAX_POINTS = 100_000
# An adaptive sweep may add so many points, or so many times its first ones.
_LEAST_ROOM = 3000
_ROOM_FACTOR = 10
# Poles are sought at most so many times, in the amplitudes of so many of the strongest orders.
_POLE_SEARCHES = 4
_SEARCHED_ORDERS = 4
# Among more anomalies than this each is too weak to be given a point.
_MOST_BREAKS = 200
# Places that differ by this share of their size are one.
_SAME_PLACE = 1e-13


class Request(NamedTuple):
    """A sweep to be run.

    Attributes:
        variable: As in `Sweep`.
        points: Gives the grating and the light at each place.
        axes: The axes as the user is shown them.
        places: For each axis, its values in the unit that `points` takes.
        scale: The factor from the places of the first axis to that axis' unit.
        adaptive: The error in the efficiencies to which points are added along a single axis; None to add none.
    """

    variable: str
    points: Points
    axes: list[SweepAxis]
    places: list[list[float]]
    scale: float = 1.0
    adaptive: float | None = None


class Outcome(NamedTuple):
    """A finished sweep, with what its user is to be warned of.

    Attributes:
        sweep: The result.
        places: The place of each of its points, with the last axis fastest.
        roughness_doubts: The ways in which the model of roughness was out of its range at any point.
        is_resolved: False if an adaptive sweep ran out of points before it met its tolerance.
    """

    sweep: Sweep
    places: list[Place]
    roughness_doubts: list[str]
    is_resolved: bool


def run_sweep(communicator: Communicator, request: Request, progress: Callable[[int, int], None]) -> Outcome:
    """Solve a request's points, and those that it adds adaptively. Collective; `progress` is as in `PointSolver`."""
    notes = _try_before_work(request)
    solve_points = PointSolver(communicator, request.points, progress)
    places: list[Place] = list(itertools.product(*request.places))
    # Points that differ in the light alone share their structure, so they are taken one after another.
    light_last = sorted(range(len(request.axes)), key=lambda at: request.axes[at].key.startswith("light."))
    in_turn = sorted(set(places), key=lambda place: [place[at] for at in light_last])
    samples = dict(zip(in_turn, solve_points(in_turn), strict=True))
    if all(isinstance(sample, str) for sample in samples.values()):
        raise InputError(samples[places[0]])
    anomalies = _anomalies(request, samples)
    axes = request.axes
    is_resolved = True
    if request.adaptive is not None:
        is_resolved = _refine(communicator, solve_points, samples, [place for place, _ in anomalies], request.adaptive)
        places = sorted(samples, reverse=places[0] > places[-1])
        axes = [replace(axes[0], values=request.scale * np.ravel(places))]
    found = [samples[place] for place in places]
    marks = [Anomaly(request.scale * place, order.number, order.transmitted) for place, order in anomalies]
    doubts = dict.fromkeys(doubt for sample in found if isinstance(sample, Sample) for doubt in sample.doubts)
    return Outcome(_assembled(request, axes, found, marks, notes), places, list(doubts), is_resolved)


def _try_before_work(request: Request) -> list[str]:
    """Refuse a line with a bad end, and a map that is bad at its corners and centre. Gives their notes."""
    points = request.points
    tried: list[Place] = list(itertools.product(*((values[0], values[-1]) for values in request.places)))
    if points.is_strict:
        tried = [(value,) for value in request.places[0]]
    elif len(request.axes) > 1:
        tried.append(tuple(values[len(values) // 2] for values in request.places))
    notes = list(points.notes)
    errors = []
    for place in tried:
        try:
            setup, _ = points.at(place)
            if not points.is_strict:
                setup.check()
                notes += setup.notes
        except InputError as error:
            errors.append(error if points.is_strict else InputError(f"at {points.describe(place)}: {error}"))
    if errors and (len(request.axes) == 1 or len(errors) == len(tried)):
        raise errors[0]
    if request.adaptive is not None and not points.is_strict:
        _require_continuous(request)
    return list(dict.fromkeys(notes))


def _require_continuous(request: Request) -> None:
    """Refuse a key that only counts, by trying an irrational place just beside the first."""
    first, *others = request.places[0]
    try:
        request.points.at((first + (others[-1] - first) / math.pi / 1e3,))[0].check()
    except InputError as error:
        raise InputError(f"an adaptive sweep needs a key that takes any value between its points: {error}") from error


def _anomalies(request: Request, samples: dict[Place, Sample | str]) -> list[tuple[float, Order]]:
    """The places at which an order grazes, with that order, on a line that changes the light or the outer media."""
    if len(request.axes) == 1 and request.axes[0].key.startswith(("light.", "grating.")):
        orders = {
            place: (sample.numbers.tobytes(), sample.sides.tobytes())
            for (place,), sample in samples.items()
            if isinstance(sample, Sample)
        }
        steps = [ends for ends in itertools.pairwise(sorted(orders)) if orders[ends[0]] != orders[ends[1]]]
        # A key that counts has nothing between its points.
        with contextlib.suppress(InputError):
            return [found for ends in steps for found in find_anomalies(lambda at: request.points.at((at,))[1], ends)]
    return []


def _refine(
    communicator: Communicator,
    solve_points: PointSolver,
    samples: dict[Place, Sample | str],
    anomalies: Sequence[float],
    tolerance: float,
) -> bool:
    """Add to the samples of a line until straight lines through them are that good. False if the room runs out."""
    most = min(MAX_POINTS, len(samples) + max(_LEAST_ROOM, _ROOM_FACTOR * len(samples)))
    breaks = _distinct(anomalies, np.ptp(list(samples))) if len(anomalies) <= _MOST_BREAKS else []
    pole_searches = 0

    def unknown(places: Sequence[float]) -> list[float]:
        """Those of these places that have no sample yet."""
        known = np.sort(np.ravel(list(samples)))
        new = np.array(list(dict.fromkeys(places)))
        after = np.clip(np.searchsorted(known, new), 1, known.size - 1)
        gaps = np.minimum(np.abs(known[after] - new), np.abs(known[after - 1] - new))
        return new[gaps > _SAME_PLACE * np.abs(known).max()].tolist()

    def wanted() -> list[float]:
        """The places to solve next, the most needed first."""
        nonlocal pole_searches
        solved = sorted(place for place, sample in samples.items() if isinstance(sample, Sample))
        found = [samples[place] for place in solved]
        places = np.ravel(solved)
        waves = Waves(found)
        errors = column_of(found, "error_estimate")
        new = unknown(refining.at_bends(places, waves.efficiencies.T, errors, tolerance))
        # Poles are sought among the first points, and again whenever the curves look smooth.
        if pole_searches == 0 or (not new and pole_searches < _POLE_SEARCHES):
            pole_searches += 1
            amplitudes = waves.strongest_amplitudes(_SEARCHED_ORDERS)
            new = unknown([*breaks, *refining.at_poles(places, amplitudes, errors, breaks, tolerance), *new])
        return new

    while new := communicator.on_root(wanted):
        if len(samples) >= most:
            return False
        places: list[Place] = [(place,) for place in new[: most - len(samples)]]
        samples.update(zip(places, solve_points(places), strict=True))
    return True


def _distinct(places: Sequence[float], span: float) -> list[float]:
    """Ascending places, without those that repeat the one before. In Littrow two orders graze together."""
    return [
        place for before, place in itertools.pairwise([-math.inf, *places]) if place - before > 10 * _SAME_PLACE * span
    ]


def _assembled(
    request: Request, axes: list[SweepAxis], found: list[Sample | str], anomalies: list[Anomaly], notes: list[str]
) -> Sweep:
    shape = tuple(axis.values.size for axis in axes)
    waves = Waves(found)
    reflected: dict[int, Real] = {}
    transmitted: dict[int, Real] = {}
    for order, values in zip(waves.orders, waves.efficiencies, strict=True):
        side = transmitted if order.transmitted else reflected
        side[order.number] = values.reshape(shape)
    return Sweep(
        variable=request.variable,
        wavelengths=column_of(found, "wavelength").reshape(shape),
        wavelength_unit=next(sample.wavelength_unit for sample in found if isinstance(sample, Sample)),
        angles_deg=np.degrees(column_of(found, "angle")).reshape(shape),
        reflected=reflected,
        transmitted=transmitted,
        absorbed=column_of(found, "absorbed").reshape(shape),
        error_estimate=column_of(found, "error_estimate").reshape(shape),
        tolerance_met=column_of(found, "tolerance_met").reshape(shape) == 1,
        anomalies=anomalies,
        methods=[sample.method if isinstance(sample, Sample) else "" for sample in found],
        axes=axes,
        refusals=[sample for sample in found if isinstance(sample, str)],
        notes=notes,
        case=request.points.case,
        _waves=waves,
    )
