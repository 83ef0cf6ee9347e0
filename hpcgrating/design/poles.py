"""Resonances that fall between the points of a curve, found as the poles of a rational fit. No gratings here.

A resonance of the half-width w is a pole that far from the axis. At a distance d it changes an efficiency by as little
as (w/d)², but an amplitude by w/d, so a fit to the amplitudes finds it from afar.
"""

import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hpcgrating.core.arrays import Complex, Real

# Poles are looked for among so many neighbouring points, and need at least so many.
_WINDOW = 32
_FEWEST = 8
_LEAST_NOISE = 1e-13
# SciPy takes a pole for spurious if its residue, over its distance from the points, is this share of the curve's size.
_SPURIOUS_RESIDUE = 1e-13
# A fit with half as many terms as points goes through any values. One with so many terms fewer has to earn its error.
_SPARE_TERMS = 2
# A pole's signal is its residue over the step and the fit's residual. Noise makes none above the first number. The
# place of such a pole is in doubt by the second number of steps, over its signal.
_CLEAR_SIGNAL = 10.0
_DOUBT = 30.0


class Fit(NamedTuple):
    """What a rational fit tells of a curve between its points.

    Attributes:
        poles: Those that lie nearer to the axis than the points do to each other, and that matter.
        residual: The error that the fit leaves, or that of the points if it is more. A weaker signal goes unseen.
    """

    poles: list[complex]
    residual: float


def windows(points: int) -> Iterator[slice]:
    """Overlapping runs of so many points, each of which gets one fit. There are none if the points are too few."""
    if points >= _FEWEST:
        for first in range(0, max(1, points - _WINDOW // 2), _WINDOW // 2):
            yield slice(first, first + _WINDOW)


def fit_poles(places: Real, curve: Complex, error: float, tolerance: float) -> Fit:
    """The fit to one window of a curve that is smooth there.

    Args:
        places: Where the curve is known, ascending; shape (points,).
        curve: Its complex values; shape (points,).
        error: That of the values.
        tolerance: The least change of the curve for which a resonance counts.
    """
    from scipy.interpolate import AAA

    size = np.abs(curve).max()
    noise = max(error, _LEAST_NOISE)
    if not size > noise:
        return Fit([], noise)
    span = np.ptp(places)
    most_terms = places.size // 2
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        # A fit that stops short of its tolerance still has the poles that matter.
        warnings.simplefilter("ignore", RuntimeWarning)
        scaled = (places - places[0]) / span
        fit = AAA(scaled, curve, rtol=noise / size, max_terms=most_terms, clean_up=False)
        residual = max(noise, float(fit.errors[: most_terms - _SPARE_TERMS].min()))
        # Cleaning up loads scipy.stats, which is slow, so it is left out where it could find nothing.
        distances = np.abs(fit.poles()[:, None] - scaled).min(axis=1)
        if (np.abs(fit.residues()) < _SPURIOUS_RESIDUE * size * distances).any():
            fit.clean_up(_SPURIOUS_RESIDUE)
        poles = places[0] + span * fit.poles()
        strengths = span * np.abs(fit.residues())
    after = np.clip(np.searchsorted(places, poles.real), 1, places.size - 1)
    steps = places[after] - places[after - 1]
    widths = np.abs(poles.imag)
    is_hidden = (places[0] < poles.real) & (poles.real < places[-1]) & (widths < steps)
    # From afar a line may be much narrower, and so much higher, than the fit has it.
    signals = strengths / (residual * steps)
    least_widths = widths - _DOUBT * steps / np.where(signals > _CLEAR_SIGNAL, signals, np.inf)
    matters = (strengths > tolerance * least_widths) & (strengths > noise * steps)
    return Fit(poles[is_hidden & matters].tolist(), residual)
