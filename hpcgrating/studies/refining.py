"""Where a curve needs more points: at its bends, and at resonances that fall between the points. No gratings here."""

import itertools
from collections.abc import Sequence

import numpy as np

from hpcgrating.core.arrays import Complex, Real
from hpcgrating.design.poles import fit_poles, windows

# No step is halved below this share of the whole range.
_NARROWEST_STEP = 1e-12
# A bend counts from so many times the error of its points on.
_ABOVE_NOISE = 4.0


def at_bends(places: Real, values: Real, errors: Real, tolerance: float) -> list[float]:
    """The middles of the steps on which a straight line may miss some curve by more than the tolerance, worst first.

    Args:
        places: Where the curves are known, ascending, shape (points,).
        values: The curves, shape (points, curves).
        errors: The error of the values at each place, shape (points,).
        tolerance: The largest miss that is allowed, in the unit of the values.
    """
    steps = np.diff(places)
    if steps.size < 2:
        return (places[:-1] + steps / 2).tolist()
    slopes = np.diff(values, axis=0) / steps[:, None]
    turns = np.abs(np.diff(slopes, axis=0)).max(axis=1)
    noise = _ABOVE_NOISE * errors[1:-1] * (1 / steps[:-1] + 1 / steps[1:])
    curvatures = np.where(turns > noise, 2 * turns / (steps[:-1] + steps[1:]), 0.0)
    # Each step takes the larger curvature of its two ends. A parabola would miss by half of this.
    misses = np.maximum(np.append(0.0, curvatures), np.append(curvatures, 0.0)) * steps**2 / 4
    wanted = (misses > tolerance) & (steps > _NARROWEST_STEP * np.ptp(places))
    return (places[:-1] + steps / 2)[wanted][np.argsort(-misses[wanted], kind="stable")].tolist()


def at_poles(places: Real, amplitudes: Complex, errors: Real, breaks: Sequence[float], tolerance: float) -> list[float]:
    """The centres and flanks of resonances that are narrower than the steps.

    Args:
        places: Where the curves are known, ascending, shape (points,).
        amplitudes: The complex curves, shape (points, curves).
        errors: The error at each place, shape (points,).
        breaks: Ascending places between which the curves are smooth.
        tolerance: The least change of an amplitude for which a resonance counts.
    """
    found: list[float] = []
    for left, right in itertools.pairwise([-np.inf, *breaks, np.inf]):
        inside = np.flatnonzero((left < places) & (places < right))
        for window in map(inside.__getitem__, windows(inside.size)):
            for curve in amplitudes[window].T:
                for pole in fit_poles(places[window], curve, float(errors[window].max()), tolerance).poles:
                    width = abs(pole.imag)
                    # Other curves and windows see the same pole.
                    if not any(abs(pole.real - other) < width / 2 for other in found):
                        found += [pole.real, pole.real - width, pole.real + width]
    return [place for place in found if places[0] < place < places[-1]]
