"""Figures of merit: functions of the efficiencies, to be minimised, with their gradient and Hessian."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from hpcgrating.core.arrays import Array, Real
from hpcgrating.core.registry import register

# From the Jacobian J of a merit's inputs, of shape (inputs, variables), to JᵀHJ. The Hessian H itself is never formed,
# since there may be thousands of inputs.
Curvature = Callable[[Real], Real]
# From the efficiencies, of shape (terms,), to the value, its gradient by them, and its curvature or None for zero.
Merit = Callable[[Real], tuple[float, Real, Curvature | None]]
# Every `Combination`, by its name.
COMBINATIONS: dict[str, type["Combination"]] = {}
# A combination of scaled variables that acts this much more weakly than another is lost in the error of a gradient.
_LEAST_STRENGTH = 1e-6
# Orders that all have no light have the uniformity 0.
_DARK = 1e-300


class OfAmplitudes:
    """A merit that takes the terms' efficiencies, then the real parts of their amplitudes, then the imaginary ones."""

    def __init__(self, merit: Merit) -> None:
        self._merit = merit

    def __call__(self, observables: Real) -> tuple[float, Real, Curvature | None]:
        return self._merit(observables)


def weighted_gram(rows: Array, weights: Array) -> Array:
    """Σ w r rᵀ over the rows r, of shape (rows, variables), with the weights w; shape (variables, variables)."""
    return (rows.T * weights) @ rows


def on_part(merit: Merit, part: slice) -> Merit:
    """A merit that takes only this part of its inputs."""

    def of_all(inputs: Real) -> tuple[float, Real, Curvature | None]:
        gradient = np.zeros(inputs.size)
        value, gradient[part], curvature = merit(inputs[part])
        return value, gradient, None if curvature is None else lambda rates: curvature(rates[part])

    return of_all


class Combination(ABC):
    """A way to make one figure of the terms' efficiencies. A subclass that sets `name` is an `objective.combine`.

    Args:
        sign: -1 if the efficiencies are to be high, and 1 if they are to be low. The merit is minimised.
        softness: The case's `objective.softness`, an efficiency.

    Attributes:
        follows_worst: Whether the figure is that of the worst term. A band's samples then seek its dips, and summaries
            lead with it.
    """

    name: ClassVar[str]
    follows_worst: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        register(COMBINATIONS, cls)

    def __init__(self, sign: float, softness: float) -> None:
        self.sign = sign
        self.softness = softness

    @abstractmethod
    def merit(self, weights: Real, shares: Real) -> Merit:
        """The merit of terms with these weights, which stand for these shares of any whole band; both (terms,)."""

    def of_band(self, efficiencies: Real, weights: Real, shares: Real) -> float:
        """The figure by which a campaign ranks a band, from all the points of its check; all (points,)."""
        return self.merit(weights, shares)(efficiencies)[0]


class Mean(Combination):
    """The merit sign·Σ w e/Σ w of the efficiencies e."""

    name = "mean"

    def merit(self, weights: Real, shares: Real) -> Merit:
        gradient = self.sign * weights * shares / (weights * shares).sum()
        return lambda efficiencies: (float(gradient.dot(efficiencies)), gradient, None)


class Worst(Combination):
    """A smooth form of the worst efficiency: softness·log(Σ w exp(sign·e/softness)/Σ w).

    For equal weights it is within softness·log(terms) of the worst term.
    """

    name = "worst"
    follows_worst = True

    def merit(self, weights: Real, shares: Real) -> Merit:
        # A narrow dip is as bad as a wide one, so the shares of a band do not count.
        normalised = weights / weights.sum()
        counted = weights > 0
        sign = self.sign
        softness = self.softness

        def of_terms(efficiencies: Real) -> tuple[float, Real, Curvature]:
            exponents = np.where(counted, sign * efficiencies / softness, -np.inf)
            terms = normalised * np.exp(exponents - exponents.max())
            softmax = terms / terms.sum()
            value = softness * (exponents.max() + np.log(terms.sum()))
            return (
                float(value),
                sign * softmax,
                lambda rates: weighted_gram(rates - softmax @ rates, softmax / softness),
            )

        return of_terms

    def of_band(self, efficiencies: Real, weights: Real, shares: Real) -> float:
        return float((self.sign * efficiencies)[weights > 0].max())


def squared_distance(weights: Real, targets: Real) -> Merit:
    """The merit Σ w (e - target)² of the efficiencies e."""

    def merit(efficiencies: Real) -> tuple[float, Real, Curvature]:
        misses = efficiencies - targets
        return float(weights @ misses**2), 2 * weights * misses, lambda rates: weighted_gram(rates, 2 * weights)

    return merit


def uniformity(least: Any, largest: Any) -> Any:
    """1 - (max - min)/(max + min) of some efficiencies, from their extremes: numbers, or arrays of them."""
    return 2 * least / (least + largest + _DARK)


def standard_errors(jacobian: Real, weights: Real, residual: float) -> Real:
    """The standard errors of a least-squares fit's variables, if its misses are independent noise.

    A variable that the terms do not fix has infinity; and all have NaN without a term to spare.

    Args:
        jacobian: The gradients of the efficiencies at the fit; shape (terms, variables).
        weights: The w in Σ w (e - target)²; shape (terms,).
        residual: That sum at the fit.
    """
    spare = np.count_nonzero(weights) - jacobian.shape[1]
    if spare <= 0:
        return np.full(jacobian.shape[1], np.nan)
    _, strengths, directions = np.linalg.svd(np.sqrt(weights)[:, None] * jacobian, full_matrices=False)
    is_fixed = strengths > _LEAST_STRENGTH * strengths[0]
    errors = np.sqrt(residual / spare * ((directions[is_fixed].T / strengths[is_fixed]) ** 2).sum(axis=1))
    is_loose = np.abs(directions[~is_fixed]).max(axis=0, initial=0.0) > _LEAST_STRENGTH**0.5
    return np.where(is_loose, np.inf, errors)
