"""An objective's terms: wavelengths × angles × channels, where a channel is one order in one polarisation.

Either axis is a list, a range with its samples given, or a whole range, whose samples the optimiser chooses. A
*position* is a pair of coordinates that count along the two axes' values from 0. On a range it may lie between them;
a whole range has only its two ends as values, and so runs from 0 to 1. Arrays of positions have the shape (n, 2).
"""

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from hpcgrating.core.arrays import Integers, Real
from hpcgrating.design import merits
from hpcgrating.design.goal import Goal, Term
from hpcgrating.design.interpolation import LinearInterpolation
from hpcgrating.errors import InputError
from hpcgrating.model.light.anomalies import find_anomalies
from hpcgrating.model.light.illumination import Illumination, describe_wavelength
from hpcgrating.model.light.outgoing import Order
from hpcgrating.model.light.polarization import Polarization
from hpcgrating.model.structure.stack import Stack

MAX_TERMS = 2000
WAVELENGTH = 0
ANGLE = 1
# Run files keep room for so many samples on a line and on a plane, so these belong to their format.
_LINE_SAMPLES = 400
_PLANE_SAMPLES = 1000
# The first samples divide a whole range at least this finely: alone, or with the other axis whole too.
_LINE_STEPS = 16
_PLANE_STEPS = 6
# An order that grazes twice within such a share of a range is missed.
_ANOMALY_STEPS = 32
# Among more anomalies than this each is too weak to matter.
_MOST_ANOMALIES = 200
# Anomalies whose coordinates are closer than this are one.
_SAME_ANOMALY = 1e-9


class Axis(NamedTuple):
    """One axis of a grid: wavelengths in periods, or angles in radians. The lone value None is that of the mount."""

    values: tuple[float | None, ...]
    kind: Literal["list", "sampled", "whole"] = "list"

    def at(self, coordinate: float) -> float | None:
        """The wavelength or angle at a coordinate, linear between the `values`."""
        below = int(coordinate)
        value = self.values[below]
        if value is None or coordinate == below:
            return value
        return value + (coordinate - below) * (float(self.values[below + 1] or 0) - value)


@dataclass(frozen=True)
class Aim:
    """How efficiencies become the number to minimise.

    Attributes:
        kind: Whether they are to be high, low, or near their targets.
        combine: The name of their `Combination`. Targets take none.
        softness: The difference in efficiency over which a worst case is smoothed.
        merit: A user's own, which replaces the rest.
    """

    kind: Literal["maximize", "minimize", "target"]
    combine: str
    softness: float
    merit: merits.Merit | None = None

    @property
    def combination(self) -> merits.Combination:
        """The one that `combine` names."""
        return merits.COMBINATIONS[self.combine](-1.0 if self.kind == "maximize" else 1.0, self.softness)

    def merit_of(self, weights: Real, shares: Real, targets: Real) -> merits.Merit:
        """The merit of terms with these weights and targets, and these shares of the whole ranges; all (terms,)."""
        if self.merit is not None:
            return self.merit
        if self.kind == "target":
            return merits.squared_distance(weights * shares, targets)
        return self.combination.merit(weights, shares)


@dataclass(frozen=True, eq=False)
class TermGrid:
    """An objective at any wavelength and angle of its two axes, from which goals on given samples are made.

    Attributes:
        axes: The wavelengths and the angles.
        channels: The polarisation and the order of each term at one position. None is the case's own polarisation.
        light_at: Gives the light for a wavelength, an angle and a polarisation.
        period: In metres, if the case has one.
        weights: At the axes' values; shape (wavelengths, angles, channels).
        targets: The efficiencies aimed at, in the same shape.
        aim: How the terms are combined.
        roughness: The r.m.s. fabrication error, as in `Goal`.
        tolerance: On whole ranges the samples must give the worst and the mean efficiency to within this.
        stack: The layers around the profile.
    """

    axes: tuple[Axis, Axis]
    channels: tuple[tuple[Polarization | None, Order], ...]
    light_at: Callable[[float | None, float | None, Polarization | None], Illumination]
    period: float | None
    weights: Real
    targets: Real
    aim: Aim
    roughness: float
    tolerance: float
    stack: Stack

    @property
    def ranges(self) -> tuple[int, ...]:
        """The axes that are ranges, sampled or whole."""
        return tuple(at for at, axis in enumerate(self.axes) if axis.kind != "list")

    @property
    def whole(self) -> tuple[int, ...]:
        """The axes that are whole ranges."""
        return tuple(at for at, axis in enumerate(self.axes) if axis.kind == "whole")

    @property
    def most_samples(self) -> int:
        """How many positions a goal on whole ranges may have; 0 if there are no such ranges."""
        if not self.whole:
            return 0
        lines = len(self.axes[1 - self.whole[0]].values)
        wanted = _PLANE_SAMPLES if len(self.whole) == 2 else _LINE_SAMPLES * lines
        return min(wanted, MAX_TERMS // len(self.channels))

    def with_merit(self, merit: merits.Merit | None) -> "TermGrid":
        """A copy that minimises a user's merit; with None, what its aim says."""
        return replace(self, aim=replace(self.aim, merit=merit))

    def light(self, position: Real, polarization: Polarization | None = None) -> Illumination:
        """The incident light at one position, of shape (2,)."""
        wavelength, angle = (axis.at(float(at)) for axis, at in zip(self.axes, position, strict=True))
        return self.light_at(wavelength, angle, polarization)

    def described(self, positions: Real) -> Real:
        """Positions as a user reads them: rows of the wavelength, in nm or else periods, and the angle in degrees."""
        scale = 1.0 if self.period is None else self.period * 1e9
        rows = [
            (2 * math.pi / light.wavenumber * scale, math.degrees(light.angle)) for light in map(self.light, positions)
        ]
        # Without the last digit, an end of the range is the number that the user wrote.
        return np.array([[float(f"{value:.15g}") for value in row] for row in rows])

    def terms(self, positions: Real) -> list[Term]:
        """The terms at these positions: for each in turn, one for each channel."""
        return [
            Term(self.light(position, polarization), order)
            for position in positions
            for polarization, order in self.channels
        ]

    def between(self, table: Real, positions: Real) -> Real:
        """`weights` or `targets` at the positions, linear between the axes' values; shape (positions, channels)."""
        below = positions.astype(int)
        above = np.minimum(below + 1, np.array(table.shape[:2]) - 1)
        wavelength_share, angle_share = (positions - below).T[:, :, None]

        def between_angles(wavelengths: Integers) -> Real:
            first = table[wavelengths, below[:, ANGLE]]
            return first + angle_share * (table[wavelengths, above[:, ANGLE]] - first)

        lower = between_angles(below[:, WAVELENGTH])
        upper = between_angles(above[:, WAVELENGTH])
        return lower + wavelength_share * (upper - lower)

    def goal(self, positions: Real) -> Goal:
        """The objective on these samples, whose orders must all propagate."""
        terms = self.terms(positions)
        for light, order in terms:
            require_propagation(light, order, self.period)
        weights = self.between(self.weights, positions).ravel()
        shares = np.repeat(LinearInterpolation(positions, self.whole).shares, len(self.channels))
        targets = self.between(self.targets, positions).ravel()
        merit = self.aim.merit_of(weights, shares, targets)
        aimed_at = targets if self.aim.kind == "target" else None
        return Goal(tuple(terms), weights * shares, merit, self.roughness, self.stack, targets=aimed_at)

    def anomalies(self, axis: int, other: float) -> list[float]:
        """The coordinates strictly inside a range at which an order grazes, with the other axis at `other`."""
        last = len(self.axes[axis].values) - 1

        def light_at(coordinate: float) -> Illumination:
            return self.light(np.array([coordinate, other] if axis == WAVELENGTH else [other, coordinate]))

        counts = [sum(len(light_at(end).propagating(side)) for side in (False, True)) for end in (0, last)]
        if abs(counts[0] - counts[1]) > 2 * _MOST_ANOMALIES:
            return []
        distinct = [0.0]
        for coordinate, _ in find_anomalies(light_at, np.linspace(0, last, _ANOMALY_STEPS + 1).tolist()):
            # In Littrow two orders graze together.
            if min(coordinate - distinct[-1], last - coordinate) > _SAME_ANOMALY:
                distinct.append(coordinate)
        return distinct[1:] if len(distinct) <= _MOST_ANOMALIES else []

    @functools.cached_property
    def first_positions(self) -> Real:
        """The samples to begin with: those given; or a whole range's ends, its anomalies, and even steps between."""
        if not self.whole:
            return np.array(list(itertools.product(*(range(len(axis.values)) for axis in self.axes))), float)
        along = self.whole[0]
        if len(self.whole) == 1:
            steps = _LINE_STEPS
            others = list(range(len(self.axes[1 - along].values)))
        else:
            steps = _PLANE_STEPS
            others = np.linspace(0, 1, steps + 1).tolist()
        positions = []
        for other in others:
            places = _even_steps([0.0, *self.anomalies(along, other), 1.0], steps)
            positions += [(at, other) if along == WAVELENGTH else (other, at) for at in places]
        if 2 * len(positions) > self.most_samples:
            raise InputError(
                f"objective: the whole range needs {len(positions)} samples to begin with, and with its other terms "
                f"may begin with {self.most_samples // 2}; narrow it, or give the number of samples as points"
            )
        return sorted_positions(np.array(positions))


def _even_steps(breaks: list[float], steps: int) -> list[float]:
    """The breaks, and between each two of them even steps no longer than 1/steps."""
    pieces = [np.linspace(a, b, math.ceil((b - a) * steps), endpoint=False) for a, b in itertools.pairwise(breaks)]
    return [*np.concatenate(pieces), breaks[-1]]


def sorted_positions(positions: Real) -> Real:
    """The positions by wavelength and then by angle, as the terms of a grid are."""
    return positions[np.lexsort((positions[:, ANGLE], positions[:, WAVELENGTH]))]


def require_propagation(light: Illumination, order: Order, period: float | None, source: str = "") -> None:
    """Raise `InputError` for a term whose order carries no power.

    The period is in metres. The message names the wavelength and the angle, and after them the `source`.
    """
    if order.number not in light.propagating(order.transmitted):
        length = describe_wavelength(2 * math.pi / light.wavenumber, period)
        light.require(order, f" at {length} and {math.degrees(light.angle):.4g} deg{source}")
