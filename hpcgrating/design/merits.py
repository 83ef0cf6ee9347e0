"""Figures of merit: functions of the efficiencies, to be minimised, with their gradient and Hessian."""

from collections.abc import Callable

import numpy as np

from hpcgrating.arrays import Real

Merit = Callable[[Real], tuple[float, Real, Real | None]]


def weighted_mean(weights: Real, sign: float) -> Merit:
    """sign·Σ w e/Σ w; the sign is -1 to maximise."""
    gradient = sign * weights / weights.sum()
    return lambda efficiencies: (float(gradient @ efficiencies), gradient, None)


def smooth_worst(weights: Real, sign: float, softness: float) -> Merit:
    """softness·log(Σ w exp(sign·e/softness)/Σ w): within softness·log(terms) of the worst term, for equal weights."""
    shares, counted = weights / weights.sum(), weights > 0

    def merit(efficiencies: Real) -> tuple[float, Real, Real]:
        exponents = np.where(counted, sign * efficiencies / softness, -np.inf)
        terms = shares * np.exp(exponents - exponents.max())
        pull = terms / terms.sum()
        value = softness * (exponents.max() + np.log(terms.sum()))
        return float(value), sign * pull, (np.diag(pull) - np.outer(pull, pull)) / softness

    return merit


def squared_distance(weights: Real, targets: Real) -> Merit:
    """Σ w (e - target)²."""
    hessian = np.diag(2 * weights)

    def merit(efficiencies: Real) -> tuple[float, Real, Real]:
        misses = efficiencies - targets
        return float(weights @ misses**2), 2 * weights * misses, hessian

    return merit
