"""Figures of merit that aim at a phase, a retardance or a contrast, beside or in place of the efficiencies."""

import math
from typing import NamedTuple

import numpy as np

from hpcgrating.core.arrays import Complex, Integers, Real
from hpcgrating.design.merits import Curvature, Merit, OfAmplitudes, on_part, weighted_gram

# An order this faint has no phase to speak of, and must not make the derivatives overflow.
_FAINTEST = 1e-24


class PolarimetricTargets(NamedTuple):
    """The targets for the terms' phases, and for the retardances and contrasts of pairs of terms.

    A kind of target that is not aimed at is None.

    Attributes:
        phases: In radians; shape (terms,).
        retardances: The phase of a pair's second term less that of its first, in radians; shape (pairs,).
        contrasts: The first term's efficiency less the second's, over their sum; shape (pairs,).
        pairs: The numbers of terms that differ only in their polarisation; shape (pairs, 2).
        weights: Those of the squared misses; shape (terms,). A pair has the mean of its two.
    """

    phases: Real | None
    retardances: Real | None
    contrasts: Real | None
    pairs: Integers
    weights: Real

    def reached(self, efficiencies: Real, amplitudes: Complex | None) -> dict[str, tuple[Real, Real]]:
        """For each quantity aimed at, its values and their misses. Angles are in degrees, near their targets."""
        found = {}
        if amplitudes is not None:
            phases = np.angle(amplitudes)
            differences = phases[self.pairs[:, 1]] - phases[self.pairs[:, 0]]
            for name, values, targets in (
                ("phase", phases, self.phases),
                ("retardance", differences, self.retardances),
            ):
                if targets is not None:
                    misses = _wrapped(values - targets)
                    found[f"{name}_deg"] = np.degrees(targets + misses), np.degrees(misses)
        if self.contrasts is not None:
            contrasts = _contrasts(efficiencies, self.pairs)
            found["contrast"] = contrasts, contrasts - self.contrasts
        return found


def _wrapped(angles: Real) -> Real:
    return (angles + math.pi) % (2 * math.pi) - math.pi


def _contrasts(efficiencies: Real, pairs: Integers) -> Real:
    first, second = efficiencies[pairs.T]
    return (first - second) / (first + second + _FAINTEST)


def _angle_misses(members: Integers, signs: Real, targets: Real, weights: Real) -> Merit:
    """The merit of the weighted squared misses of sums of phases. A miss is taken the short way round.

    Args:
        members: The terms in each sum; shape (sums, members). No term is in two sums.
        signs: The sign of each member's phase; shape (members,).
        targets: In radians; shape (sums,).
        weights: Shape (sums,).
    """

    def merit(observables: Real) -> tuple[float, Real, Curvature]:
        count = observables.size // 3
        real = count + members
        imaginary = 2 * count + members
        amplitudes = observables[real] + 1j * observables[imaginary]
        misses = _wrapped(np.angle(amplitudes) @ signs - targets)
        # A phase is Im log a.
        reciprocals = amplitudes.conj() / (np.abs(amplitudes) ** 2 + _FAINTEST)
        by_phase = np.outer(2 * weights * misses, signs)
        gradient = np.zeros(observables.size)
        gradient[real] = by_phase * reciprocals.imag
        gradient[imaginary] = by_phase * reciprocals.real

        def curvature(rates: Real) -> Real:
            of_logarithms = reciprocals[..., None] * (rates[real] + 1j * rates[imaginary])
            of_phases = weighted_gram(of_logarithms.reshape(members.size, -1), by_phase.ravel()).imag
            return weighted_gram(signs @ of_logarithms.imag, 2 * weights) - of_phases

        return float(weights @ misses**2), gradient, curvature

    return merit


def _contrast_misses(pairs: Integers, targets: Real, weights: Real) -> Merit:
    """The merit of the weighted squared misses of the pairs' contrasts."""

    def merit(observables: Real) -> tuple[float, Real, Curvature]:
        first, second = observables[pairs.T]
        totals = first + second + _FAINTEST
        misses = _contrasts(observables, pairs) - targets
        slopes = 2 * np.array([second, -first]).T / totals[:, None] ** 2
        gradient = np.zeros(observables.size)
        gradient[pairs] = 2 * (weights * misses)[:, None] * slopes

        def curvature(rates: Real) -> Real:
            of_contrasts = (slopes[..., None] * rates[pairs]).sum(axis=1)
            # A contrast c has the second differential -2 dc d(total)/total.
            mixed = (of_contrasts.T * (2 * weights * misses / totals)) @ rates[pairs].sum(axis=1)
            return weighted_gram(of_contrasts, 2 * weights) - mixed - mixed.T

        return float(weights @ misses**2), gradient, curvature

    return merit


def with_targets(merit: Merit | None, targets: PolarimetricTargets) -> Merit:
    """A merit of the efficiencies, if there is one, plus the weighted squares of all misses. Angles are in radians."""
    count = targets.weights.size
    pairs = targets.pairs
    of_pairs = targets.weights[pairs].mean(axis=1)
    parts = [] if merit is None else [on_part(merit, slice(count))]
    if targets.phases is not None:
        parts.append(_angle_misses(np.arange(count)[:, None], np.ones(1), targets.phases, targets.weights))
    if targets.retardances is not None:
        parts.append(_angle_misses(pairs, np.array([-1.0, 1.0]), targets.retardances, of_pairs))
    if targets.contrasts is not None:
        parts.append(_contrast_misses(pairs, targets.contrasts, of_pairs))

    def total(observables: Real) -> tuple[float, Real, Curvature]:
        values, gradients, curvatures = zip(*(part(observables) for part in parts), strict=True)
        curved = [each for each in curvatures if each]
        return sum(values), np.sum(gradients, axis=0), lambda rates: np.sum([each(rates) for each in curved], axis=0)

    return total if targets.phases is None and targets.retardances is None else OfAmplitudes(total)
