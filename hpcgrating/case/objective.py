"""The [objective] table, made into a goal."""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from hpcgrating.case import schema, validation
from hpcgrating.case.attachments import Attachments
from hpcgrating.case.files import units
from hpcgrating.case.lengths import height_error
from hpcgrating.case.lighting import Lighting
from hpcgrating.core.arrays import Real
from hpcgrating.design.goal import Goal, Term
from hpcgrating.design.term_grid import MAX_TERMS, Aim, Axis, TermGrid, require_propagation
from hpcgrating.errors import InputError
from hpcgrating.model.light.illumination import Illumination
from hpcgrating.model.light.outgoing import Order
from hpcgrating.model.light.polarization import Polarization
from hpcgrating.model.structure.stack import Stack

if TYPE_CHECKING:
    from hpcgrating.case.files.measurements import Measurement
    from hpcgrating.design.polarimetry import PolarimetricTargets


def _axis(given: Any, key: str, convert: Callable[[Any, str], float]) -> Axis:
    """The wavelengths or angles under a key: the mount's own, a list or a range. `convert` reads each value."""
    if given is None:
        return Axis((None,))
    if not isinstance(given, dict):
        listed = validation.validated(schema.Quantities, {"values": given}, key).values
        return Axis(tuple(convert(value, key) for value in listed))
    span = validation.validated(schema.Span, given, key)
    ends = convert(span.start, f"{key}.from"), convert(span.to, f"{key}.to")
    if ends[0] == ends[1]:
        return Axis(ends[:1] * (span.points or 1))
    if span.points is None:
        return Axis(ends, "whole")
    return Axis(tuple(np.linspace(*ends, span.points).tolist()), "sampled")


def _per_term(values: list[float], shape: tuple[int, ...], key: str) -> Real:
    """A flat array with a value for each term of a grid of this shape.

    The case gives one value for all, one for each term, or one for each entry of a single axis. A whole range is one
    entry.
    """
    if len(values) in (1, math.prod(shape)):
        return np.resize(np.array(values, float), math.prod(shape))
    axes = [axis for axis, size in enumerate(shape) if size == len(values)]
    if len(axes) != 1:
        sizes = " × ".join(map(str, shape))
        raise InputError(
            f"objective.{key}: {len(values)} values {'are ambiguous for' if axes else 'do not fit'} {sizes} terms "
            f"(wavelengths × angles × polarizations × orders); give 1, or all {math.prod(shape)}, the last fastest"
        )
    along = [size if axis == axes[0] else 1 for axis, size in enumerate(shape)]
    return np.broadcast_to(np.reshape(values, along), shape).ravel().astype(float)


def _angles_per_term(given: list[float | str] | None, shape: tuple[int, ...], key: str) -> Real | None:
    """As `_per_term`, in radians; None if none are given."""
    if given is None:
        return None
    return _per_term([units.angle(value, f"objective.{key}") for value in given], shape, key)


class Objective:
    """A case's [objective]: the orders, wavelengths, angles and polarisations to judge, and what to aim at.

    It is checked when the case is read, except for whether its orders propagate, which `solve` does not need.

    Attributes:
        table: As the case gives it.
        orders: The diffraction orders, each with its side.
        polarimetric_keys: Those of the keys phase, retardance and contrast that are given.
        polarimetric_targets: What these ask for, term by term; None without any.
        roughness: The r.m.s. error of fabrication, in periods.
        grid: The terms; None for a fit to measured efficiencies.
        notes: What was done to the measurements, in words.
    """

    def __init__(self, table: schema.Objective, lighting: Lighting, stack: Stack, attachments: Attachments) -> None:
        self._stack = stack
        self.table = table
        self._lighting = lighting
        period = lighting.period
        if len(table.side) not in (1, len(table.order)):
            raise InputError("objective.side: give one side, or one for each order")
        self.orders = [Order(n, side == "transmitted") for n, side in zip(table.order, itertools.cycle(table.side))]
        if len(set(self.orders)) < len(self.orders):
            raise InputError("objective.order: an order is listed twice; list each once, and use objective.weights")
        self.polarimetric_keys = validation.given_keys(table, "phase", "retardance", "contrast")
        self._refuse_contradictions()
        error = table.fabrication_error
        self.roughness = height_error(error, period, "objective.fabrication_error") if error else 0.0
        self._aim = Aim(table.kind, table.combine, table.softness)
        self.notes: list[str] = []
        self.grid: TermGrid | None = None
        self.polarimetric_targets: PolarimetricTargets | None = None
        if table.measured is None:
            self.grid = self._term_grid()
            self.polarimetric_targets = self._polarimetric_targets(self.grid) if self.polarimetric_keys else None
        else:
            self._measured = self._read_measured(attachments)
            self._weights = self._term_weights((len(self._measured), 1, 1, 1))

    def _term_weights(self, shape: tuple[int, ...]) -> Real:
        if not 0 < math.prod(shape) <= MAX_TERMS:
            raise InputError(f"objective: it has {math.prod(shape)} terms, and may have 1 to {MAX_TERMS}")
        weights = _per_term(self.table.weights, shape, "weights")
        if not weights.any():
            raise InputError("objective.weights: all are 0; at least one must be above 0")
        return weights

    def _term_grid(self) -> TermGrid:
        table = self.table
        period = self._lighting.period
        axes = (
            _axis(table.wavelengths, "objective.wavelengths", lambda value, key: units.wavelength(value, period, key)),
            _axis(table.angles, "objective.angles", units.angle),
        )
        if not table.check_band and any(axis.kind == "whole" for axis in axes):
            raise InputError("objective.check_band: a whole range cannot do without its check; give it points")
        polarizations = self._polarizations()
        channels = tuple(itertools.product(polarizations, self.orders))
        entries = [1 if axis.kind == "whole" else len(axis.values) for axis in axes]
        shape = (*entries, len(polarizations), len(self.orders))
        # A whole range has one value, which holds at both its ends.
        full_shape = (len(axes[0].values), len(axes[1].values), len(channels))
        weights = np.broadcast_to(self._term_weights(shape).reshape(*entries, -1), full_shape)
        efficiencies = _per_term(table.efficiency or [0.0], shape, "efficiency")
        targets = np.broadcast_to(efficiencies.reshape(*entries, -1), full_shape)
        return TermGrid(
            axes,
            channels,
            self._light_at,
            period,
            weights,
            targets,
            self._aim,
            self.roughness,
            table.band_tolerance,
            self._stack,
        )

    def _polarizations(self) -> list[Polarization | None]:
        """Those that the terms run over. None stands for that of [light]."""
        table = self.table
        if not (table.retardance or table.contrast):
            return [*table.polarizations] if table.polarizations else [None]
        pair: list[Polarization | None] = [*table.polarizations] if table.polarizations else ["TE", "TM"]
        if len(pair) != 2 or pair[0] == pair[1]:
            raise InputError(
                f'objective.polarizations: a {self.polarimetric_keys[-1]} compares two, such as ["TE", "TM"]'
            )
        return pair

    def _polarimetric_targets(self, grid: TermGrid) -> "PolarimetricTargets":
        # Most objectives aim at efficiencies alone, so this loads late.
        from hpcgrating.design.polarimetry import PolarimetricTargets

        table = self.table
        if grid.whole or (grid.ranges and table.check_band):
            raise InputError(
                f"objective.{self.polarimetric_keys[0]}: the check of a band covers efficiencies alone; "
                "list the wavelengths and angles, or give a range its points and write check_band = false"
            )
        wavelengths, angles = grid.weights.shape[:2]
        orders = len(self.orders)
        polarizations = len(grid.channels) // orders
        shape = (wavelengths, angles, polarizations, orders)
        # A retardance or a contrast belongs to a pair of terms that differ only in polarisation.
        of_pairs = (wavelengths, angles, 1, orders)
        numbers = np.arange(math.prod(shape)).reshape(shape)
        pairs = np.moveaxis(numbers, 2, 3).reshape(-1, 2) if polarizations == 2 else np.empty((0, 2), int)
        contrasts = None if table.contrast is None else _per_term(table.contrast, of_pairs, "contrast")
        phases = _angles_per_term(table.phase, shape, "phase")
        retardances = _angles_per_term(table.retardance, of_pairs, "retardance")
        # A target sums its squared misses. Beside a mean efficiency they are a mean too.
        weights = table.penalty * grid.weights.ravel() / (1.0 if table.kind == "target" else grid.weights.sum())
        return PolarimetricTargets(phases, retardances, contrasts, pairs, weights)

    def _light_at(
        self, wavelength: float | None, angle: float | None, polarization: Polarization | None
    ) -> Illumination:
        held = self._lighting.nominal.angle if self.table.fixed_angle else None
        return self._lighting.at(wavelength, held if angle is None else angle, polarization)

    def _read_measured(self, attachments: Attachments) -> "list[Measurement]":
        # Only a fit needs the readers.
        from hpcgrating.case.files.measurements import read_measurements
        from hpcgrating.case.files.table import Layout

        key = "objective.measured"
        given = self.table.measured
        lighting = self._lighting
        source = validation.validated(schema.Measured, {"file": given} if isinstance(given, str) else given, key)
        self._source = source.file
        text = attachments.text(source.file, key)
        layout = Layout(key, source.unit, source.columns)
        polarization = str(lighting.nominal.polarization)
        classical = abs(math.sin(lighting.nominal.azimuth)) < 1e-15
        return read_measurements(
            text, source.file, lighting.period, self.orders, polarization, layout, self.notes, classical
        )

    def _refuse_contradictions(self) -> None:
        table = self.table
        aimed = table.efficiency is not None or table.measured is not None
        if "penalty" in table.model_fields_set and not self.polarimetric_keys:
            raise InputError("objective.penalty: it weighs a phase, a retardance or a contrast, and there is none")
        if self.polarimetric_keys and table.measured is not None:
            raise InputError(
                f"objective.{self.polarimetric_keys[0]}: a fit to measured efficiencies has no other aim; remove it"
            )
        if self.polarimetric_keys and table.fabrication_error:
            raise InputError(
                f"objective.{self.polarimetric_keys[0]}: it does not go with fabrication_error; remove one"
            )
        if table.kind == "target" and not (table.efficiency or table.measured or self.polarimetric_keys):
            raise InputError('objective.efficiency: missing; kind = "target" needs it, as in efficiency = 0.6')
        if table.kind != "target" and aimed:
            raise InputError(
                f'objective.kind: "{table.kind}" takes no efficiency or measured curve; write kind = "target"'
            )
        if table.kind == "target" and table.combine != "mean":
            raise InputError(
                f'objective.combine: "{table.combine}" goes with "maximize" or "minimize"; a target sums squared misses'
            )
        repeated = validation.given_keys(table, "efficiency", "wavelengths", "angles", "polarizations")
        if table.measured is not None and repeated:
            raise InputError(f"objective.{repeated[0]}: the measured file and [light] already say this; remove it")

    def goal(self) -> Goal:
        """The terms and the merit to minimise. A whole range is represented by its first samples."""
        if self.grid is None:
            return self._fit_goal()
        goal = self.grid.goal(self.grid.first_positions)
        return goal if self.polarimetric_targets is None else self._with_targets(goal, self.polarimetric_targets)

    def _with_targets(self, goal: Goal, targets: "PolarimetricTargets") -> Goal:
        # Most objectives aim at efficiencies alone, so these load late.
        from hpcgrating.design.channels import require_own_amplitude
        from hpcgrating.design.polarimetry import with_targets

        if self.table.phase or self.table.retardance:
            for light, _ in goal.terms:
                require_own_amplitude(light)
        if self.table.kind == "target" and not self.table.efficiency:
            return replace(goal, merit=with_targets(None, targets), targets=None)
        return replace(goal, merit=with_targets(goal.merit, targets))

    def _fit_goal(self) -> Goal:
        """The goal with a term for each measured efficiency."""
        terms = [Term(self._light_at(point.wavelength, point.angle, None), point.order) for point in self._measured]
        for (light, order), point in zip(terms, self._measured, strict=True):
            require_propagation(light, order, self._lighting.period, f" ({self._source}, line {point.line})")
        targets = np.array([point.efficiency for point in self._measured])
        merit = self._aim.merit_of(self._weights, np.ones(len(terms)), targets)
        return Goal(tuple(terms), self._weights, merit, self.roughness, self._stack, is_fit=True, targets=targets)
