"""How singular the field is at each junction of a structure. Near one it goes as r^ν."""

import cmath
import functools
import itertools
import math
from collections.abc import Sequence
from typing import cast

import numpy as np

from hpcgrating.core.arrays import Complex, Real
from hpcgrating.core.jit import kernel
from hpcgrating.model.structure.structure import Junction

# Where Newton's method sets out to find exponents.
_GUESSES = np.array([0.7, 0.3 + 0.2j, 0.3 - 0.2j, 0.2 + 0.8j, 0.2 - 0.8j, 0.3 + 3j, 0.3 - 3j])
# In its effect on an exponent, a perfect conductor is this permittivity.
_CONDUCTOR = 1e5j


@kernel("f8[::1](f8[::1], c16[::1], c16[::1])")
def _plasmon_exponents(turns: Real, contrasts: Complex, guesses: Complex) -> Real:
    """The least Re ν > 0 with sin(πν) = ±λ sin(turn·ν), λ = (ε - 1)/(ε + 1): the exponent at a corner in TM.

    Near ε = -1 it falls towards 0, and the field gathers at the corner.
    """
    least = np.ones(turns.size)
    for at, turn in enumerate(turns):
        for start in range(2 * guesses.size):
            mismatch = (contrasts[at] - 1) / (contrasts[at] + 1 + 1e-12j) * (-1) ** start
            nu = guesses[start // 2]
            for _ in range(60):
                value = cmath.sin(math.pi * nu) - mismatch * cmath.sin(turn * nu)
                # Newton's method on value/ν, which lacks the root at 0.
                slope = nu * (math.pi * cmath.cos(math.pi * nu) - mismatch * turn * cmath.cos(turn * nu)) - value
                if slope == 0:
                    break
                step = nu * value / slope
                nu -= step / max(1, 2 * abs(step))
                if abs(step) < 1e-8:
                    least[at] = min(least[at], abs(nu.real))
                    break
    return least


def junction_exponent(angles: Sequence[float], permittivities: Sequence[complex]) -> float:
    """The least Re ν > 0, up to 1, at which a static field r^ν Φ(θ) comes back to itself round a junction.

    The arguments give each sector's opening in radians and its permittivity, in their order round the junction.
    """

    def defect(nu: Complex) -> Complex:
        """2 less the trace of the matrix that takes (Φ, Φ'/νε) once round, without its double root at 0."""
        a = d = 1
        b = c = 0
        for angle, epsilon in zip(angles, permittivities, strict=True):
            cos = np.cos(nu * angle)
            sin = np.sin(nu * angle)
            a, b, c, d = (
                cos * a + epsilon * sin * c,
                cos * b + epsilon * sin * d,
                cos * c - sin * a / epsilon,
                cos * d - sin * b / epsilon,
            )
        return (2 - a - d) / nu**2

    # Newton's method from all guesses at once, with damped steps and a difference for the slope.
    nu = np.append(_GUESSES, [0.1 + 0.01j, 0.45 + 0.01j])
    with np.errstate(all="ignore"):
        for _ in range(40):
            value, shifted = defect(np.array([nu, nu + 1e-7]))
            step = 1e-7 * value / (shifted - value)
            nu = nu - step / np.maximum(1, 4 * np.abs(step))
        return float(np.where(np.abs(step) < 1e-5, np.abs(nu.real), 1.0).min(initial=1.0))


@functools.lru_cache(maxsize=256)
def least_exponent(angles: tuple[float, ...], contrasts: tuple[complex | None, ...]) -> float:
    """As `junction_exponent`, where a sector's contrast may be None for a perfect conductor.

    Conductors part a junction into wedges that know nothing of each other.
    """
    if None not in contrasts:
        return junction_exponent(angles, cast(tuple[complex, ...], contrasts)) if len(set(contrasts)) > 1 else 1.0
    first = contrasts.index(None)
    sectors = list(zip(angles, contrasts, strict=True))
    exponents = [1.0]
    for conducts, wedge in itertools.groupby(sectors[first:] + sectors[:first], lambda sector: sector[1] is None):
        if not conducts:
            exponents.append(junction_exponent(*zip((1.0, _CONDUCTOR), *wedge, strict=True)))
    return min(exponents)


def singularities(junctions: Sequence[Junction], contrasts: Sequence[complex | None]) -> tuple[Real, Real]:
    """For each junction, the power of a distance r and the log10 of the factor in the error that it causes within r.

    `contrasts` are by region. The error is a product of the singularities of the field and of the adjoint density.
    Collocation misjudges even the first of them, so at a slight bend it is of first order in the angle.
    """
    turns = np.zeros(len(junctions))
    ratios = np.ones(len(junctions), complex)
    hollow = np.zeros(len(junctions), bool)
    bounds = np.ones(len(junctions))
    for at, (_, angles, regions) in enumerate(junctions):
        around = [contrasts[region] for region in regions]
        if len(angles) == 2:
            turns[at] = abs(math.pi - angles[0])
            # In a conductor's hollow only the adjoint's singularity is strong.
            hollow[at] = None in around and angles[around.index(None)] > math.pi
            ratios[at] = 1 if around[0] is None or around[1] is None else around[0] / around[1]
        elif angles:
            turns[at] = max(math.pi / 2, max(angles) - math.pi)
            bounds[at] = least_exponent(tuple(round(angle, 6) for angle in angles), tuple(around))
    strongest = np.minimum(np.pi / (np.pi + turns), bounds)
    plasmonic = ratios.real < 0
    if plasmonic.any():
        strongest[plasmonic] = np.minimum(
            strongest[plasmonic], _plasmon_exponents(turns[plasmonic], ratios[plasmonic], _GUESSES)
        )
    exponents = strongest + np.where(hollow, np.pi / np.maximum(np.pi - turns, np.pi / 2), strongest)
    return exponents, np.log10(np.clip(turns / np.pi, 1e-30, 0.5))
