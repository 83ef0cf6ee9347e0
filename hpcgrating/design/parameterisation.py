"""What a design may vary: its variables, their constraints, and the problems to solve at each point."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from hpcgrating.core.arrays import Array, Real
from hpcgrating.design.minimisers.model import ConstraintSet
from hpcgrating.design.starts import profile_from_cube
from hpcgrating.model.geometry.constraints import ShapeConstraints
from hpcgrating.model.geometry.fourier import FourierProfile, phasors
from hpcgrating.model.geometry.shapes import Profile
from hpcgrating.model.light.illumination import Illumination
from hpcgrating.model.structure.building import build_structure, outline_structure
from hpcgrating.model.structure.stack import Stack
from hpcgrating.model.structure.structure import Structure

# A recombined start is a multiple of a good design, in the first range, plus one of a fresh start, in the second.
_KEPT_MULTIPLES = (0.7, 1.3)
_FRESH_MULTIPLES = (0.1, 0.7)
# The shift that best aligns two profiles is found on a grid, and then improved by Newton's method.
_SHIFTS_PER_HARMONIC = 16
_NEWTON_STEPS = 3
# A level is trusted over so many radians of the incident wave, but at most over so many periods.
_TRUSTED_PHASE = 0.1
_TRUSTED_LENGTH = 0.02
# No Fourier coefficient of a groove exceeds 2/π of its depth.
_COEFFICIENT_PER_DEPTH = 0.64
# Constraints that are less than half used are not linearised, so SciPy sees this slack for them.
_WIDEST_SLACK = 0.5
# Two profiles are one design if, after a shift, they agree to this share.
_SAME_SHAPE = 0.01
# Keeps nearly flat profiles from differing by their rounding; in periods.
_LEAST_DISTANCE = 1e-6


class Parameterisation(ABC):
    """The map from the design variables x to what is solved: a structure, and its materials and light.

    A point has the shape (variables,), in periods and radians. The structure brings the velocities with which a method
    turns its adjoint into a gradient in x.

    Attributes:
        names: One for each variable, such as "profile.depth".
        start: The case's own point.
        constraints: Those that a design must meet.
        scales: The units that an optimiser works in, which are powers of 2; shape (variables,). None stands for the
            period.
        dimension: That of the unit cube from which starts are drawn.
        moves_light: Whether `illumination` depends on x. The methods give values then, but no derivatives.
    """

    names: Sequence[str]
    start: Real
    constraints: ConstraintSet
    scales: Real | None = None
    dimension: int
    moves_light = False

    def __init__(self) -> None:
        self._last: tuple[bytes, Structure] | None = None

    @property
    def size(self) -> int:
        """The number of variables."""
        return len(self.names)

    @abstractmethod
    def build(self, x: Real) -> Structure:
        """A new structure for the point x. Raises `InputError` if there is none."""

    def structure(self, x: Real) -> Structure:
        """The structure at x. The last is kept, since the constraints and several levels ask for it."""
        key = x.tobytes()
        if self._last is None or key != self._last[0]:
            self._last = key, self.build(x)
        return self._last[1]

    def illumination(self, x: Real, light: Illumination) -> Illumination:
        """One of a goal's lights as it is at x: its wavelength over the period, its direction and its indices."""
        return light

    @abstractmethod
    def profile(self, x: Real) -> Profile:
        """The groove profile at x."""

    @property
    @abstractmethod
    def typical(self) -> Structure:
        """A structure that has the regions and the interfaces of most others."""

    @property
    @abstractmethod
    def plainest(self) -> Real:
        """A point within the constraints whose structure is likely to need few unknowns."""

    @abstractmethod
    def error_bounds(self, relative: float, length: float, angle: float) -> Real:
        """Each variable's largest error of manufacture; shape (variables,).

        Args:
            relative: The share of its own size by which each variable may be off.
            length: What is added to that for a length or a duty cycle, in periods.
            angle: What is added for an angle, in radians.
        """

    @abstractmethod
    def trusted_step(self, wavenumber: float) -> Real | float:
        """How far a variable may move before the level that was confirmed must be confirmed again."""

    @abstractmethod
    def for_scipy(self) -> tuple[Real, list[dict[str, Any]]]:
        """The bounds, shape (2, variables); and the other constraints, as `scipy.optimize.minimize` takes them."""

    @abstractmethod
    def are_alike(self, reference: Real, others: Real, up_to_shifts: bool) -> Array:
        """Whether each row of `others` is the same design as the reference, perhaps but for a shift along x."""

    @abstractmethod
    def random_start(self, seed: int, deepest: float) -> Real:
        """The case's own point, but with the profile's coefficients or edges drawn at random, up to such a depth."""

    @abstractmethod
    def from_cube(self, point: Real) -> Real:
        """A start within the constraints, from a point of the unit cube."""

    def shift(self, x: Real) -> Real:
        """The unit vector at x that shifts the profile along the period; zeros if that is no symmetry.

        Along it the gradient of an efficiency is nothing but error.
        """
        return np.zeros(x.size)

    @abstractmethod
    def recombined(self, first: Real, second: Real, random: np.random.Generator) -> Real:
        """A start near the first of two good designs, which may take after the second. It may break the constraints."""


class FourierCoefficients(Parameterisation):
    """A profile's Fourier coefficients A1, B1, A2, B2, ..., under a fixed stack.

    Args:
        stack: The layers around the profile.
        profile: The case's own.
        constraints: Those on the profile's shape.
        deepest: The greatest depth of a start, in periods.
    """

    constraints: ShapeConstraints

    def __init__(self, stack: Stack, profile: FourierProfile, constraints: ShapeConstraints, deepest: float) -> None:
        super().__init__()
        harmonics = profile.harmonics
        self.start = profile.coefficients
        self._stack = stack
        self.constraints = constraints
        self._deepest = deepest
        self.dimension = 2 * harmonics + 1
        self.names = [f"profile.{name}.{at}" for at in range(harmonics) for name in ("sin", "cos")]
        self._shift_rates = np.arange(1, harmonics + 1)[:, None] * np.array([-1.0, 1.0])

    def build(self, x: Real) -> Structure:
        return build_structure(self._stack, FourierProfile(x))

    def profile(self, x: Real) -> FourierProfile:
        return FourierProfile(x)

    @functools.cached_property
    def typical(self) -> Structure:  # type: ignore[override]
        return outline_structure(self._stack)

    @property
    def plainest(self) -> Real:
        return self.constraints.restore(np.zeros(self.size))

    def error_bounds(self, relative: float, length: float, angle: float) -> Real:
        return relative * np.abs(self.start) + length

    def trusted_step(self, wavenumber: float) -> float:
        return min(_TRUSTED_PHASE / wavenumber, _TRUSTED_LENGTH)

    def for_scipy(self) -> tuple[Real, list[dict[str, Any]]]:
        def tightest(x: Real) -> tuple[float, Real]:
            """The slack of the tightest constraint, and its gradient."""
            values, rows, _ = self.constraints.linearise(np.asarray(x, float))
            if values.size and values[0] > -_WIDEST_SLACK:
                return -values[0], -rows[0]
            return _WIDEST_SLACK, np.zeros(len(x))

        depth = self.constraints.max_depth or max(self._deepest, 2 * FourierProfile(self.start).depth)
        bounds = np.outer([-1, 1], np.full(self.size, _COEFFICIENT_PER_DEPTH * depth))
        inequality = {"type": "ineq", "fun": lambda x: tightest(x)[0], "jac": lambda x: tightest(x)[1]}
        return bounds, [] if self.constraints == ShapeConstraints() else [inequality]

    @staticmethod
    def are_alike(reference: Real, others: Real, up_to_shifts: bool) -> Array:
        allowed = _SAME_SHAPE * np.linalg.norm(reference) + _LEAST_DISTANCE
        if not up_to_shifts:
            return np.linalg.norm(others - reference, axis=1) <= allowed
        # The sizes of the harmonics are quick to compare, and no shift changes them.
        alike = np.linalg.norm(np.abs(phasors(others)) - np.abs(phasors(reference)), axis=1) <= allowed
        alike[alike] = shift_distances(reference, others[alike]) <= allowed
        return alike

    def random_start(self, seed: int, deepest: float) -> Real:
        return profile_from_cube(np.random.default_rng(seed).random(self.dimension), deepest, self.constraints)

    def from_cube(self, point: Real) -> Real:
        return profile_from_cube(point, self._deepest, self.constraints)

    def shift(self, x: Real) -> Real:
        # A shift turns each harmonic's pair (A, B) along (-B, A), as fast as the harmonic's number.
        along = (x.reshape(-1, 2)[:, ::-1] * self._shift_rates).ravel()
        return along * ((along @ along + 1e-300) ** -0.5 if self._stack.follows_shifts else 0.0)

    def recombined(self, first: Real, second: Real, random: np.random.Generator) -> Real:
        fresh_multiple = random.uniform(*_FRESH_MULTIPLES)
        kept = first * random.uniform(*_KEPT_MULTIPLES)
        return kept + fresh_multiple * self.from_cube(random.random(self.dimension))


def shift_distances(reference: Real, others: Real) -> Real:
    """The least distance between vectors of Fourier coefficients, over all shifts along x; shape (others,).

    `reference` has the shape (coefficients,), and `others` (others, coefficients).
    """
    mine = phasors(reference)
    theirs = phasors(others)
    rates = 2j * np.pi * np.arange(1, mine.size + 1)
    overlap = theirs * mine.conj()
    count = _SHIFTS_PER_HARMONIC * mine.size
    shifts = np.arange(count) / count
    best = shifts[(overlap @ np.exp(np.outer(rates, shifts))).real.argmax(axis=1)]
    for _ in range(_NEWTON_STEPS):
        turned = overlap * np.exp(np.outer(best, rates))
        best -= (turned @ rates).real / np.minimum((turned @ rates**2).real, -1e-300)
    return np.linalg.norm(theirs * np.exp(np.outer(best, rates)) - mine, axis=1)
