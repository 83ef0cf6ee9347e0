"""The space that a design moves in: its variables, their limits, and the structure at each point."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from hpcgrating.core.arrays import Real
from hpcgrating.design.minimisers.model import Limits
from hpcgrating.design.starts import profile_from_cube
from hpcgrating.model.geometry.fourier import FourierProfile, phasors
from hpcgrating.model.geometry.limits import ShapeLimits
from hpcgrating.model.geometry.shapes import Profile
from hpcgrating.model.structure.building import build_structure, outline_structure
from hpcgrating.model.structure.stack import Stack
from hpcgrating.model.structure.structure import Structure

# A recombined start is a multiple of a good design, in the first range, plus one of a fresh start, in the second.
_KEPT_MULTIPLES = (0.7, 1.3)
_FRESH_MULTIPLES = (0.1, 0.7)
# The shift that best aligns two profiles is found on a grid, and then improved by Newton's method.
_SHIFTS_PER_HARMONIC = 16
_NEWTON_STEPS = 3


class Space(ABC):
    """The design variables: their names, their limits, and the structure at each point x.

    A point has the shape (variables,), in periods and radians.

    Attributes:
        names: One for each variable, such as "profile.depth".
        limits: The constraints that a design must meet.
        scales: The units that an optimiser works in, which are powers of 2; shape (variables,). None stands for the
            period.
        dimension: That of the unit cube from which starts are drawn.
    """

    names: Sequence[str]
    limits: Limits
    scales: Real | None = None
    dimension: int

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
        """The structure at x. The last is kept, since a point is asked for by its limits and at several resolutions."""
        key = x.tobytes()
        if self._last is None or key != self._last[0]:
            self._last = key, self.build(x)
        return self._last[1]

    @abstractmethod
    def profile(self, x: Real) -> Profile:
        """The groove profile at x."""

    @property
    @abstractmethod
    def typical(self) -> Structure:
        """A structure that has the regions and the interfaces of most others in the space."""

    @property
    @abstractmethod
    def plainest(self) -> Real:
        """A point within the limits whose structure is likely to need few unknowns."""

    @abstractmethod
    def from_cube(self, point: Real) -> Real:
        """A start within the limits, from a point of the unit cube."""

    def shift(self, x: Real) -> Real:
        """The unit vector at x that shifts the profile along the period; zeros if that is no symmetry of the space.

        Along it the gradient of an efficiency is nothing but error.
        """
        return np.zeros(x.size)

    @abstractmethod
    def recombined(self, first: Real, second: Real, random: np.random.Generator) -> Real:
        """A start near the first of two good designs, which may take after the second. It may break the limits."""


class SeriesSpace(Space):
    """The space of a profile's Fourier coefficients A1, B1, A2, B2, ..., under a fixed stack.

    Args:
        stack: The layers around the profile.
        harmonics: Half the number of variables.
        limits: Those on the profile's shape.
        deepest: The greatest depth of a start, in periods.
    """

    limits: ShapeLimits

    def __init__(self, stack: Stack, harmonics: int, limits: ShapeLimits, deepest: float) -> None:
        super().__init__()
        self._stack = stack
        self.limits = limits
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
        return self.limits.restore(np.zeros(self.size))

    def from_cube(self, point: Real) -> Real:
        return profile_from_cube(point, self._deepest, self.limits)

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
