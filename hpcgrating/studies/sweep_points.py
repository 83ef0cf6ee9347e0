"""The points of a sweep: the case and the light at each, and what is kept of its solution."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

from hpcgrating.case.case import Case, setup_of
from hpcgrating.case.document import overridden, value_at
from hpcgrating.case.mounts import MOUNTS
from hpcgrating.case.setup import Setup
from hpcgrating.core.arrays import Complex, Integers, Real
from hpcgrating.core.communicator import Communicator
from hpcgrating.errors import GratingError, InputError
from hpcgrating.model.light.illumination import Illumination
from hpcgrating.solvers.batch import Work, run_batch
from hpcgrating.solvers.solving import Diffraction, solve_grating, wavelength_unit
from hpcgrating.studies.sweep_axes import SweepAxis

# A value for each axis.
Place = tuple[float, ...]
# The keys whose value 0 leaves an underlayer out.
_UNDERLAYER_SIZE = re.compile(r"underlayers\..*\.(thickness|repeat)")


class Points(Protocol):
    """What a sweep varies: the map from a place on its axes to the grating and the light there.

    Attributes:
        case: The case that is varied.
        is_strict: Whether a point that cannot be solved ends the sweep, rather than being left out.
        notes: Remarks on the sweep as a whole, in words.
    """

    case: Case
    is_strict: bool
    notes: list[str]

    def at(self, place: Place) -> tuple[Setup, Illumination]:
        """The grating and its light at a place. Raises `InputError` if there is no such grating or light."""

    def describe(self, place: Place) -> str:
        """A place in words, with its units, for a message."""


class LightPoints(Points):
    """One grating in other wavelengths, as fractions of the period, or at other angles, in radians.

    `variable` is "wavelength" or "angle". With `fixed_angle`, a mount does not follow the wavelength.
    """

    is_strict = True

    def __init__(self, case: Case, variable: str, fixed_angle: bool) -> None:
        self.case = case
        self.notes = case.notes
        self._setup = setup_of(case)
        self._varies_angle = variable == "angle"
        self._fixed_angle = self._setup.lighting.nominal.angle if fixed_angle else None

    def at(self, place: Place) -> tuple[Setup, Illumination]:
        lighting = self._setup.lighting
        if self._varies_angle:
            return self._setup, lighting.at(angle=place[0])
        return self._setup, lighting.at(place[0], self._fixed_angle)

    def describe(self, place: Place) -> str:
        return f"{math.degrees(place[0]):.6g} deg" if self._varies_angle else self._setup.lighting.describe(place[0])


class KeyPoints(Points):
    """A case with other values of some keys, in the units of their axes. Neighbours share what they can.

    With `fixed_angle`, the case's mount gives way to its own angle of incidence. Ridges that take their material from
    the first underlayer keep it where that film vanishes, so that a curve has no jump there.
    """

    is_strict = False

    def __init__(self, case: Case, axes: Sequence[SweepAxis], fixed_angle: bool) -> None:
        if fixed_angle:
            mounts = [f"light.{key}" for key in MOUNTS]
            for axis in axes:
                if ".".join(axis.key.split(".")[:2]) in mounts:
                    raise InputError(f"{axis.key} sets the angle, which is also to be fixed; leave out one of the two")
            case = case.updated({"light.angle": f"{setup_of(case).lighting.nominal.angle!r} rad"})
        self.case = case
        self._axes = axes
        self._latest = setup_of(case)
        self._ridge_film = self._film_under_ridges()
        self.notes = []
        if self._ridge_film:
            self.notes.append(f"the ridges keep the material of {self._ridge_film} where that film vanishes")

    def _film_under_ridges(self) -> str | None:
        """The key of the underlayer that gives the ridges their material, if it vanishes at some place."""
        keys = [axis.key for axis in self._axes]
        if self._latest.document.profile.get("material") or any(key.startswith("profile.material") for key in keys):
            return None
        vanishing = [axis for axis in self._axes if _UNDERLAYER_SIZE.fullmatch(axis.key) and 0 in axis.values]
        thickest = {axis.key: axis.setting(axis.values.max()) for axis in vanishing}
        try:
            first = self._latest.changed(thickest, self._latest).layers.stack.underlayers[0].name
        except (InputError, IndexError):
            # The points themselves say what is wrong.
            return None
        return first if any(f"{first}.".startswith(key.rpartition(".")[0] + ".") for key in thickest) else None

    def changes(self, place: Place) -> dict[str, Any]:
        """The keys and values that turn the case into that of a place, as `Case.updated` takes them."""
        changes: dict[str, Any] = {axis.key: axis.setting(value) for axis, value in zip(self._axes, place, strict=True)}
        if self._ridge_film and 0 in place:
            tables = overridden(self.case.to_dict(), changes)
            changes["profile.material"] = value_at(tables, f"{self._ridge_film}.material")
        return changes

    def at(self, place: Place) -> tuple[Setup, Illumination]:
        self._latest = setup_of(self.case).changed(self.changes(place), self._latest)
        return self._latest, self._latest.lighting.nominal

    def describe(self, place: Place) -> str:
        pairs = zip(self._axes, place, strict=True)
        return ", ".join(f"{axis.key} = {value:.8g} {axis.unit}".rstrip() for axis, value in pairs)


class Sample(NamedTuple):
    """What a sweep keeps of one solution. Its arrays have an entry for each propagating order.

    The fields that are not listed are as in `Solution`.

    Attributes:
        wavelength: In `wavelength_unit`.
        round_trip: A bound on the phase of a passage through the structure and back, in radians.
        angle: The angle of incidence, in radians.
        numbers, sides: The orders' numbers, and their sides, which are 1 for transmitted.
        efficiencies: Shape (orders,).
        angles: The orders' angles from the normal, in radians.
        figures: As in `Rays`, shape (figures, orders).
        amplitudes: For each polarisation, shape (orders,).
        doubts: The ways in which the model of roughness is out of its range, in words.
    """

    wavelength: float
    wavelength_unit: str
    round_trip: float
    angle: float
    numbers: Integers
    sides: Integers
    efficiencies: Real
    angles: Real
    figures: Real
    amplitudes: dict[str, Complex]
    absorbed: float
    error_estimate: float
    tolerance_met: bool
    method: str
    doubts: tuple[str, ...]


def _sample_of(setup: Setup, light: Illumination, found: Diffraction) -> Sample:
    rays = found.rays(setup.period)
    densest = max(index.real for index in light.indices if index is not None)
    return Sample(
        wavelength=rays.wavelength,
        wavelength_unit=wavelength_unit(setup.period),
        round_trip=2 * densest * light.wavenumber * setup.height,
        angle=light.angle,
        numbers=found.outgoing.numbers,
        sides=found.outgoing.side,
        efficiencies=found.efficiencies,
        angles=rays.angles,
        figures=rays.figures,
        amplitudes={name: values.copy() for name, values in found.amplitudes.items()},
        absorbed=found.absorbed,
        error_estimate=found.error_estimate,
        tolerance_met=found.tolerance_met,
        method=found.method,
        doubts=(*setup.roughness.faults, *found.roughness.out_of_range) if found.roughness else (),
    )


class PointSolver:
    """Solves the points of a sweep. Each goes whole to one rank, unless PETSc is asked for.

    Making and calling it are collective. On rank 0, `progress` gets how many points are done, and how many are wanted
    so far.
    """

    def __init__(self, communicator: Communicator, points: Points, progress: Callable[[int, int], None]) -> None:
        self._communicator = communicator
        self._points = points
        self._progress = progress
        setup = setup_of(points.case)
        self._distributes = setup.solver_settings.backend != "petsc"
        # Made here, since finding the memory takes all ranks.
        self._resources = setup.resources(communicator)
        if self._distributes:
            self._resources = self._resources.alone()
        self._done = 0

    def __call__(self, places: Sequence[Place]) -> list[Sample | str]:
        """The sample at each place, on every rank. A point that was refused has the reason instead."""
        total = self._done + len(places)
        ranks = self._communicator.size if self._distributes else 1

        def samples_at(own: Sequence[Place]) -> Iterator[Sample | str]:
            for at, (place, outcome) in enumerate(zip(own, run_batch(map(self._solve, own)), strict=True), 1):
                if isinstance(outcome, GratingError) and self._points.is_strict:
                    raise outcome
                if self._communicator.is_root:
                    # The other ranks are taken to be as far.
                    self._progress(min(self._done + at * ranks, total), total)
                yield f"at {self._points.describe(place)}: {outcome}" if isinstance(outcome, GratingError) else outcome

        samples = self._communicator.distribute(samples_at, places) if self._distributes else list(samples_at(places))
        self._done = total
        return samples

    def _solve(self, place: Place) -> Work[Sample]:
        setup, light = self._points.at(place)
        if setup.solver_settings != self._resources.settings:
            self._resources = self._resources.with_settings(**vars(setup.solver_settings))
        found = yield from solve_grating(self._resources, setup.structure, light)
        return _sample_of(setup, light, found)
