"""The phase of an order along a sweep, and its derivatives in the frequency."""

from typing import NamedTuple

import numpy as np

from hpcgrating.core.arrays import Complex, Integers, Real

# In nm per fs.
_LIGHT_SPEED = 299.792458
# Derivatives come from the quartic through so many points.
_STENCIL = 5
# A phase that turns by more than this between two points may have turned by anything.
_LARGEST_STEP = np.pi / 2
# In radians. Five phases that lie further than this from a parabola have something between them.
_LARGEST_KINK = 0.1


class Delays(NamedTuple):
    """The derivatives of a phase φ in the angular frequency ω, at each point of a sweep.

    Attributes:
        group_delay: dφ/dω, in fs.
        dispersion: d²φ/dω², in fs².
        error: The estimated error of `dispersion`, in fs².
    """

    group_delay: Real
    dispersion: Real
    error: Real


def unwrapped_phases(amplitudes: Complex) -> Real:
    """The phases of a line of amplitudes, in radians and without jumps of 2π; NaN where an amplitude is NaN or 0."""
    phases = np.full(amplitudes.shape, np.nan)
    present = np.abs(amplitudes) > 0
    phases[present] = np.unwrap(np.angle(amplitudes[present]))
    return phases


def delays(wavelengths: Real, amplitudes: Complex, phase_errors: Real, round_trips: Real) -> Delays:
    """The group delay and its dispersion along one line, from the quartic through the five points around each.

    The error is the change from the parabola through three, and what the errors of the phases can add. All are NaN
    where the points do not follow the phase, or one of the five has none.

    Args:
        wavelengths: In nm and in any order, shape (points,) like the other arguments; NaN at a refused point.
        amplitudes: One order's complex amplitudes.
        phase_errors: The errors of their phases, in radians.
        round_trips: Bounds on the phase through the structure and back, in radians. Where that turns by whole circles
            between points, the phases look smooth but are aliased.
    """
    found = np.full((3, wavelengths.size), np.nan)
    known = np.isfinite(wavelengths)
    frequencies, firsts, places = np.unique(
        2 * np.pi * _LIGHT_SPEED / wavelengths[known], return_index=True, return_inverse=True
    )
    if frequencies.size >= _STENCIL:
        phases = unwrapped_phases(amplitudes[known][firsts])
        around, weights = _stencils(frequencies, _STENCIL)
        near, near_weights = _stencils(frequencies, 3)
        rises = phases[around] - phases[:, None]
        slope, curvature = np.einsum("pdk,pk->dp", weights, rises)
        near_slope, near_curvature = np.einsum("pdk,pk->dp", near_weights, phases[near] - phases[:, None])
        # At any one point the two may agree by chance.
        error = np.fmax.reduce(np.abs(curvature - near_curvature)[near], axis=1)
        error += np.einsum("pk,pk->p", np.abs(weights[:, 1]), phase_errors[known][firsts][around])
        offsets = frequencies[around] - frequencies[:, None]
        kinks = rises - near_slope[:, None] * offsets - near_curvature[:, None] * offsets**2 / 2
        turns = np.diff(offsets) * (round_trips[known][firsts] / frequencies)[:, None]
        is_followed = ((np.abs(np.diff(rises)) < _LARGEST_STEP) & (turns < np.pi)).all(axis=1)
        is_followed &= (np.abs(kinks) < _LARGEST_KINK).all(axis=1)
        found[:, known] = np.where(is_followed, [slope, curvature, error], np.nan)[:, places]
    return Delays(*found)


def _stencils(places: Real, size: int) -> tuple[Integers, Real]:
    """For each place the numbers of `size` around it, and their weights[place, derivative 1 or 2, neighbour]."""
    firsts = np.clip(np.arange(places.size) - size // 2, 0, places.size - size)
    around = firsts[:, None] + np.arange(size)
    offsets = places[around] - places[:, None]
    widths = np.ptp(offsets, axis=1)[:, None, None]
    to_coefficients = np.linalg.inv((offsets[:, :, None] / widths) ** np.arange(size))
    return around, to_coefficients[:, 1:3] * np.array([[1.0], [2.0]]) / widths ** np.array([[1], [2]])
