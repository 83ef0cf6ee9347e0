"""Following functions of one variable closely enough to know their means and their extremes. No gratings here.

The functions may have square-root cusps at known breaks. Between two breaks the variable is taken as the cosine of an
angle, in which such a cusp is smooth. Panels of five points in that angle are halved until a parabola through three of
them predicts the other two, and then around each narrow resonance that a fit in that angle finds.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from hpcgrating.core.arrays import Array, Real
from hpcgrating.design.poles import Fit, fit_poles, windows

# The parabola through the points 0, 2 and 4 of a panel, at its points 1 and 3; and Boole's rule on all five.
_PREDICTION = np.array([[3, 0, 6, 0, -1], [-1, 0, 6, 0, 3]]) / 8
_RULE = np.array([7, 32, 12, 32, 7]) / 90
# As a share of the stretch between two breaks.
_NARROWEST_PANEL = 2.0**-36
# Unless the breaks are many, each stretch begins with so many panels, whose points are enough for a fit.
_PANELS_FOR_A_FIT = 4
# The panel that holds a pole is halved so many times before the next fit, which then knows the pole better.
_HALVINGS_PER_FIT = 3
# A resonance is found if its full width is so many times the step between the points, times a fit's residual.
_LEAST_SIGNAL = 100.0
# As shares of the whole range: a line is sharp if its panels are narrower than the first, and reaches as far as the
# second.
_SHARP_PANEL = 1e-4
_SHARP_REACH = 2e-3
# Extremes are sought at the tops of parabolas, so many times over, where a top promises a tolerance over this more.
_POLISHINGS = 3
_GAINS_PER_TOLERANCE = 100


class CurveScan(NamedTuple):
    """Some functions at enough points to give their means and their extremes.

    Attributes:
        places: The points, ascending; shape (points,).
        values: Shape (points, functions).
        weights: Those of the points in a mean; shape (points,). They add up to 1.
        missed: The largest miss that was left, in units of the tolerances; at most 1 unless the points ran out.
        narrowest_line: The full width of a resonance that is sure to be found, if it changes an amplitude by 1.
        on_sharp_lines: Whether each point lies on or beside a line of less than about 1e-4 of the range.
    """

    places: Real
    values: Array
    weights: Real
    missed: float
    narrowest_line: float
    on_sharp_lines: Array


class Amplitudes(NamedTuple):
    """The functions in which resonances are sought.

    Attributes:
        columns: Those that are complex amplitudes.
        error: The error of their values.
        agreed: Makes one finding of those of all processes that scan together. A fit hangs on its last bits.
    """

    columns: slice
    error: float
    agreed: Callable[[Any], Any] = lambda found: found


class _Panel(NamedTuple):
    """The part from `begin` to `end`, of 0 to 1, of the stretch between two breaks."""

    left: float
    right: float
    begin: float
    end: float

    @property
    def angles(self) -> Real:
        """Those of its five points."""
        return np.pi * np.linspace(self.begin, self.end, 5)

    @property
    def places(self) -> list[float]:
        """Its five points."""
        share = (1 - np.cos(self.angles)) / 2
        # In this form the ends are the breaks themselves, to the last bit.
        return (self.left * (1 - share) + self.right * share).tolist()

    @property
    def weights(self) -> Real:
        """Their weights in an integral, up to a factor that all panels share."""
        return _RULE * np.sin(self.angles) * (self.right - self.left) * (self.end - self.begin)

    def halves(self) -> list["_Panel"]:
        """The two panels that refine it."""
        middle = (self.begin + self.end) / 2
        return [self._replace(end=middle), self._replace(begin=middle)]


class _Scanner:
    """The state of one scan: the functions' values so far, and the panels that need no halving for their parabolas."""

    def __init__(self, functions: Callable[[Real], Array], tolerances: Real, most_points: int) -> None:
        self._functions = functions
        self._tolerances = tolerances
        self._most_points = most_points
        self._known: dict[float, Array] = {}
        self._fits: dict[tuple[float, ...], list[Fit]] = {}
        # Each with the miss of its parabola, in units of the tolerances.
        self.settled: dict[_Panel, float] = {}

    @property
    def places(self) -> Real:
        """All that have values, ascending."""
        return np.array(sorted(self._known))

    @property
    def has_points_left(self) -> bool:
        """Whether more points may be spent."""
        return len(self._known) < self._most_points

    def values(self, places: Iterable[float]) -> Array:
        """The functions at some places, of which the new ones are evaluated together; shape (places, functions)."""
        places = list(places)
        if new := sorted(set(places) - self._known.keys()):
            self._known.update(zip(new, self._functions(np.array(new)), strict=True))
        return np.array([self._known[place] for place in places])

    def settle(self, pending: list[_Panel]) -> None:
        """Halve these panels until their parabolas are good enough, or the points run out."""
        while pending:
            panels = pending
            pending = []
            values = self.values(place for panel in panels for place in panel.places).reshape(len(panels), 5, -1)
            misses = (np.abs(_PREDICTION @ values - values[:, 1::2]) / self._tolerances).max(axis=(1, 2))
            for at in np.argsort(-misses, kind="stable"):
                panel = panels[at]
                has_points_left = len(self._known) + 2 * len(pending) < self._most_points
                if misses[at] > 1 and has_points_left and panel.end - panel.begin > _NARROWEST_PANEL:
                    pending += panel.halves()
                else:
                    self.settled[panel] = float(misses[at])

    def seek_poles(self, amplitudes: Amplitudes) -> tuple[dict[_Panel, complex], float]:
        """The settled panels that hide a pole, each with that pole's angle; and the `narrowest_line` of a scan."""
        tolerance = float(self._tolerances[amplitudes.columns].min())
        hiding = {}
        narrowest = 0.0
        for _, stretch in itertools.groupby(sorted(self.settled), key=lambda panel: panel.left):
            panels = list(stretch)
            # The breaks themselves are left out, since an order may have ceased to propagate there.
            angles = np.concatenate([panel.angles[:-1] for panel in panels])[1:]
            places = np.concatenate([panel.places[:-1] for panel in panels])[1:]
            # For each point, the weakest signal that shows: to the parabolas, or to the best fit that takes it in.
            residuals = np.full(places.size, tolerance)
            for window in windows(places.size):
                key = tuple(places[window].tolist())
                if key not in self._fits:
                    curves = self.values(key)[:, amplitudes.columns].T
                    self._fits[key] = [fit_poles(angles[window], each, amplitudes.error, tolerance) for each in curves]
                residuals[window] = np.minimum(residuals[window], max(fit.residual for fit in self._fits[key]))
                for pole in (pole for fit in self._fits[key] for pole in fit.poles):
                    hiding[next(panel for panel in panels if pole.real <= np.pi * panel.end)] = pole
            narrowest = max(narrowest, _LEAST_SIGNAL * float((residuals * np.gradient(places)).max()))
        return {panel: pole for panel, pole in hiding.items() if panel.end - panel.begin > _NARROWEST_PANEL}, narrowest

    def close_in(self, hiding: dict[_Panel, complex]) -> None:
        """Replace each of these panels by some that shrink towards its pole."""
        pending = []
        for panel, pole in hiding.items():
            del self.settled[panel]
            for _ in range(_HALVINGS_PER_FIT):
                before, after = panel.halves()
                panel, other = (before, after) if pole.real < np.pi * before.end else (after, before)
                pending.append(other)
            pending.append(panel)
        self.settle(pending)


def scan_curve(
    functions: Callable[[Real], Array],
    breaks: Sequence[float],
    tolerances: Real,
    extremes: Sequence[tuple[slice, int]],
    least_panels: int,
    most_points: int,
    amplitudes: Amplitudes | None = None,
) -> CurveScan:
    """Follow some functions from the first break to the last.

    Args:
        functions: Gives values[place, function] for many places at once.
        breaks: The two ends and the cusps between them, ascending.
        tolerances: How far a parabola may miss each function; shape (functions,).
        extremes: Groups of functions, each with -1 if its least value is to be located closely, or +1 for its largest.
        least_panels: Into how many panels, at least, the whole range is first divided.
        most_points: About how many points may be spent on halving panels.
        amplitudes: Where to seek resonances. Without it none are sought, and the scan's `narrowest_line` is infinite.
    """
    scanner = _Scanner(functions, tolerances, most_points)
    scanner.settle(_first_panels(breaks, least_panels))
    narrowest = math.inf
    while amplitudes is not None:
        hiding, narrowest = amplitudes.agreed(scanner.seek_poles(amplitudes))
        if not hiding:
            break
        if not scanner.has_points_left:
            # A resonance that is known but was not followed may be as wide as a step.
            narrowest = max(narrowest, *(np.diff(panel.places).max() for panel in hiding))
            break
        scanner.close_in(hiding)
    for _ in range(_POLISHINGS):
        places = scanner.places
        values = scanner.values(places.tolist()).real
        scanner.values(
            top for group, sign in extremes for top in _tops(places, sign * values[:, group], tolerances[group].min())
        )
    places = scanner.places
    weights = np.zeros(places.size)
    is_sharp = np.zeros(places.size, bool)
    span = breaks[-1] - breaks[0]
    for panel in scanner.settled:
        np.add.at(weights, np.searchsorted(places, panel.places), panel.weights)
        if (panel.end - panel.begin) * (panel.right - panel.left) < _SHARP_PANEL * span:
            is_sharp |= np.abs(places - panel.places[2]) < _SHARP_REACH * span
    missed = max(scanner.settled.values())
    values = scanner.values(places.tolist())
    return CurveScan(places, values, weights / weights.sum(), missed, float(narrowest), is_sharp)


def _first_panels(breaks: Sequence[float], least: int) -> list[_Panel]:
    fewest = _PANELS_FOR_A_FIT if len(breaks) - 1 <= least else 1
    panels = []
    for left, right in itertools.pairwise(breaks):
        wanted = max(fewest, least * (right - left) / (breaks[-1] - breaks[0]))
        # A power of two, so that neighbouring panels and their halves share their points exactly.
        count = 2 ** math.ceil(math.log2(wanted))
        panels += [_Panel(left, right, at / count, (at + 1) / count) for at in range(count)]
    return panels


def _tops(places: Real, values: Real, tolerance: float) -> list[float]:
    """Where parabolas through neighbouring points rise above all of values[place, function]."""
    before = np.diff(places)[:-1, None]
    after = np.diff(places)[1:, None]
    rising = np.diff(values, axis=0)[:-1] / before
    falling = np.diff(values, axis=0)[1:] / after
    peaks = (rising > 0) & (falling < 0)
    bend = np.where(peaks, (rising - falling) / (before + after), 1.0)
    slope = rising - bend * before
    higher = values[1:-1] + slope**2 / (4 * bend) > values.max() + tolerance / _GAINS_PER_TOLERANCE
    return (places[1:-1, None] + slope / (2 * bend))[peaks & higher].tolist()
