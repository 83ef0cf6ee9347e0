"""The [objective] table, made into a goal."""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from hpcgrating.arrays import Real
from hpcgrating.case import schema
from hpcgrating.case.attachments import Attachments
from hpcgrating.case.lighting import Lighting
from hpcgrating.case.profile import height_error
from hpcgrating.design import merits
from hpcgrating.design.goal import Goal, Term
from hpcgrating.errors import InputError
from hpcgrating.files import units
from hpcgrating.files.measurements import Measurement, read_measurements
from hpcgrating.scattering.illumination import Polarization
from hpcgrating.scattering.outgoing import Order


def _axis(given: Any, key: str, convert: Callable[[Any, str], float]) -> list[float] | list[None]:
    if given is None:
        return [None]
    if isinstance(given, dict):
        span = schema.validated(schema.Span, given, key)
        return np.linspace(convert(span.start, f"{key}.from"), convert(span.to, f"{key}.to"), span.points).tolist()
    return [convert(value, key) for value in schema.validated(schema.Quantities, {"values": given}, key).values]


def _per_term(values: list[float], shape: tuple[int, ...], key: str) -> Real:
    """One value for all, one for each term, or one for each entry of a single axis."""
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


class Objective:
    """Checked when the case is read, except for whether its orders propagate, which `solve` does not need."""

    def __init__(self, table: schema.Objective, lighting: Lighting, attachments: Attachments) -> None:
        self.table, self._lighting, period = table, lighting, lighting.period
        if len(table.side) not in (1, len(table.order)):
            raise InputError("objective.side: give one side, or one for each order")
        self.orders = [Order(n, side == "transmitted") for n, side in zip(table.order, itertools.cycle(table.side))]
        if len(set(self.orders)) < len(self.orders):
            raise InputError("objective.order: an order is listed twice; list each once, and use objective.weights")
        self._refuse_contradictions()
        error = table.fabrication_error
        self._roughness = height_error(error, period, "objective.fabrication_error") if error else 0.0
        self._polarizations: list[Polarization | None] = [*table.polarizations] if table.polarizations else [None]
        shape: tuple[int, ...]
        if table.measured is not None:
            text = attachments.text(table.measured, "objective.measured")
            self._points = read_measurements(text, table.measured, period, self.orders, lighting.nominal.polarization)
            shape = (len(self._points), 1, 1, 1)
        else:
            wavelengths = _axis(
                table.wavelengths, "objective.wavelengths", lambda v, key: units.wavelength(v, period, key)
            )
            angles = _axis(table.angles, "objective.angles", units.angle)
            shape = (len(wavelengths), len(angles), len(self._polarizations), len(self.orders))
        if not 0 < math.prod(shape) <= schema.MAX_TERMS:
            raise InputError(f"objective: it has {math.prod(shape)} terms, and may have 1 to {schema.MAX_TERMS}")
        self._weights = _per_term(table.weights, shape, "weights")
        if not self._weights.any():
            raise InputError("objective.weights: all are 0; at least one must be above 0")
        if table.measured is None:
            targets = _per_term(table.efficiency or [0.0], shape, "efficiency").tolist()
            grid = itertools.product(wavelengths, angles, self._polarizations, self.orders)
            self._points = [Measurement(w, a, order, e, 0) for (w, a, _, order), e in zip(grid, targets, strict=True)]

    def _refuse_contradictions(self) -> None:
        table = self.table
        aimed = table.efficiency is not None or table.measured is not None
        if table.kind == "target" and not (table.efficiency or table.measured):
            raise InputError('objective.efficiency: missing; kind = "target" needs it, as in efficiency = 0.6')
        if table.kind != "target" and aimed:
            raise InputError(
                f'objective.kind: "{table.kind}" takes no efficiency or measured curve; write kind = "target"'
            )
        if table.kind == "target" and table.combine == "worst":
            raise InputError(
                'objective.combine: "worst" goes with "maximize" or "minimize"; a target sums squared misses'
            )
        for key in ("efficiency", "wavelengths", "angles", "polarizations"):
            if table.measured is not None and getattr(table, key) is not None:
                raise InputError(f"objective.{key}: the measured file and [light] already say this; remove it")

    def goal(self) -> Goal:
        table, lighting, terms = self.table, self._lighting, []
        polarizations = itertools.cycle([name for name in self._polarizations for _ in self.orders])
        for point, polarization in zip(self._points, polarizations, strict=False):
            angle = lighting.nominal.angle if point.angle is None and table.fixed_angle else point.angle
            light = lighting.at(point.wavelength, angle, polarization)
            where = f" at {lighting.describe(2 * math.pi / light.wavenumber)} and {math.degrees(light.angle):.4g} deg"
            light.require(point.order, where + (f" ({table.measured}, line {point.line})" if point.line else ""))
            terms.append(Term(light, point.order))
        sign = -1.0 if table.kind == "maximize" else 1.0
        if table.kind == "target":
            merit = merits.squared_distance(self._weights, np.array([point.efficiency for point in self._points]))
        elif table.combine == "worst":
            merit = merits.smooth_worst(self._weights, sign, table.softness)
        else:
            merit = merits.weighted_mean(self._weights, sign)
        return Goal(tuple(terms), self._weights, merit, self._roughness)
