"""Rough interfaces, by the factors of Névot and Croce or of Debye and Waller. It is a model, not a solution.

Each order of the smooth grating is weakened as a mirror of the same layers would be: one that is flat, and is lit so
that it turns the wave vector along the normal by as much as that order does. A transmitted order takes the mirror's
transmission at the light's own angle. The mirror is solved by Parratt's recursion, with a factor at each interface:

                    on Fresnel's r       on Fresnel's t
    Névot-Croce     exp(-2 σ² k k')      exp(+σ² (k - k')² / 2)
    Debye-Waller    exp(-2 σ² k²)        exp(-σ² (k - k')² / 2), with the real parts of k and k'

k and k' are the normal wavenumbers before and behind the interface, and σ is its r.m.s. height. Lengths are in periods.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from hpcgrating.core.arrays import Array, Complex, Real

RoughnessModel = Literal["nevot-croce", "debye-waller"]
MODEL_NAMES = {"nevot-croce": "Névot-Croce", "debye-waller": "Debye-Waller"}
# A mirror whose factor has to be changed by more than this, to lie within what roughness can do, is near a zero.
_NOTICEABLE_CHANGE = 0.05
# An order with less than this share of the outgoing light does not decide whether the model holds.
_FAINT = 0.01
# Roughness of the first r.m.s. phase takes a thousandth of an order's light, and of the second nearly two thirds.
_HARMLESS_PHASE = 0.03
_LARGEST_PHASE = 1.0
# An order that is so many times as strong as the mirror's reflection has another cause.
_MOST_GAIN = 2.0
_TINY = 1e-300


class Roughness(NamedTuple):
    """The mirror that stands in for a grating.

    `materials` has the numbers of its layers from the cover down, `thicknesses` those of all but the first and last,
    and `heights` the r.m.s. height of each interface. If the structure `is_flat`, it is its own mirror.
    """

    model: RoughnessModel
    materials: tuple[int, ...]
    thicknesses: tuple[float, ...]
    heights: tuple[float, ...]
    is_flat: bool

    @property
    def is_layered(self) -> bool:
        """Whether the mirror has any film between the cover and the substrate."""
        return bool(self.thicknesses)


class Damping(NamedTuple):
    """What roughness does to some orders. Each array has a row for each.

    `shares` is the power that is left, for incident s and p light. `phases` is the r.m.s. phase that the roughest
    interface gives the order, in radians. `mirror` is the larger of the smooth mirror's two efficiencies; it is 0 where
    the mirror's factor could not be used as it is.
    """

    shares: Real
    phases: Real
    mirror: Real


def damping(
    roughness: Roughness,
    wavenumber: float,
    indices: Sequence[complex | None],
    from_substrate: bool,
    normals: tuple[float, Real],
    transmitted: Array,
) -> Damping:
    """What a model of roughness does to some orders.

    Args:
        roughness: The model and its mirror.
        wavenumber: That in vacuum, times the period.
        indices: The refractive index of each material, or None for a perfect conductor.
        from_substrate: Whether the light comes from below.
        normals: The sizes of the normal wavenumbers of the incident wave, and of the orders.
        transmitted: Whether each order is.
    """
    incident, outgoing = normals
    way = slice(None, None, -1 if from_substrate else 1)
    layers = [indices[material] for material in roughness.materials[way]]
    mirror_normals = np.where(transmitted, incident, (incident + outgoing) / 2)
    mirror = _Mirror(layers, roughness.thicknesses[way], wavenumber, mirror_normals)
    smooth = np.where(transmitted[:, None], *mirror.efficiencies(roughness.model, [0.0] * len(roughness.heights)))
    passed, returned = mirror.efficiencies(roughness.model, roughness.heights[way])

    def over_smooth(transmission: Real, reflection: Real) -> Real:
        rough = np.where(transmitted[:, None], transmission, reflection)
        return np.where(smooth > _TINY, rough / np.maximum(smooth, _TINY), 1.0)

    shares = over_smooth(passed, returned)
    highest = max(roughness.heights)
    phases = highest * np.abs(np.where(transmitted, incident - outgoing, incident + outgoing))
    if roughness.is_flat:
        # Névot and Croce's factors conserve energy only to first order in σ².
        bounded = over_smooth(np.clip(1 - returned, 0.0, passed), np.minimum(returned, 1.0))
    else:
        # A grating need not share its mirror's zeros, beside which the ratio takes any value.
        least = np.exp(-((2 * highest * mirror.largest_normals[:, None]) ** 2)) if roughness.is_layered else 0.0
        bounded = np.clip(shares, least, 1.0)
    is_usable = np.abs(bounded - shares).max(axis=1) <= _NOTICEABLE_CHANGE
    return Damping(bounded, phases, is_usable * smooth.max(axis=1))


def range_faults(roughness: Roughness, found: Damping, smooth: Real | None = None) -> list[str]:
    """The reasons, in words, why the model does not hold for some orders; empty if it does.

    `found` is what it did to them. Given their `smooth` efficiencies, faint ones do not count.
    """
    counts = np.ones(found.phases.size, bool) if smooth is None else smooth > _FAINT * smooth.sum()
    faults = []
    if (found.phases[counts] > _LARGEST_PHASE).any():
        faults.append(f"it gives an order more than {_LARGEST_PHASE:g} rad of phase, r.m.s., so most light is diffuse")
    is_layered_grating = roughness.is_layered and not roughness.is_flat
    weakest_mirror = smooth / _MOST_GAIN if is_layered_grating and smooth is not None else 0.0
    if (counts & (found.mirror <= weakest_mirror) & (found.phases > _HARMLESS_PHASE)).any():
        faults.append(
            "the grating does not act as a flat mirror of its layers does, from which the factors come"
            if is_layered_grating
            else f"its factor for an order is more than {100 * _NOTICEABLE_CHANGE:g} % above what can be used"
        )
    return faults


class _Mirror:
    """Flat layers, in the order in which the light meets them, lit with each of some normal wavenumbers."""

    def __init__(
        self, indices: Sequence[complex | None], thicknesses: Sequence[float], wavenumber: float, normals: Real
    ) -> None:
        self._ends_in_conductor = None in indices
        entered = np.array(indices[: indices.index(None)] if self._ends_in_conductor else indices, complex)
        permittivities = entered[:, None] ** 2
        # Shape (layers, waves).
        self._normals = np.sqrt(wavenumber**2 * (permittivities - permittivities[0]) + normals**2)
        self._admittances = np.stack([self._normals, self._normals / permittivities], axis=-1)
        # Across each layer. The outer ones have no thickness.
        depths = np.array([0.0, *thicknesses, 0.0])[: entered.size]
        self._passages = np.exp(1j * self._normals * depths[:, None])[..., None]

    @property
    def largest_normals(self) -> Real:
        """For each wave, its largest real normal wavenumber in any layer."""
        return self._normals.real.max(axis=0)

    def efficiencies(self, model: RoughnessModel, heights: Sequence[float]) -> tuple[Real, Real]:
        """The transmitted and the reflected share, each of the shape (waves, 2) for s and p."""
        last = len(self._normals) - 1
        reflected = np.zeros(self._admittances.shape[1:], complex)
        transmitted = np.full_like(reflected, not self._ends_in_conductor)
        if self._ends_in_conductor:
            # No light enters it, so it has no k', and only Debye and Waller's factor applies.
            reflected += np.exp(-2 * (heights[last] * self._normals[last].real) ** 2)[:, None] * [-1, 1]
        for at in reversed(range(last)):
            r, t = self._fresnel(at, model, heights[at])
            returning = reflected * self._passages[at + 1] ** 2
            transmitted = t * self._passages[at + 1] * transmitted / (1 + r * returning)
            reflected = (r + returning) / (1 + r * returning)
        flux = self._admittances[last].real / self._admittances[0].real
        return flux * np.abs(transmitted) ** 2, np.abs(reflected) ** 2

    def _fresnel(self, at: int, model: RoughnessModel, height: float) -> tuple[Complex, Complex]:
        """r and t of the interface behind a layer."""
        near, far = self._admittances[at : at + 2]
        r = (near - far) / (near + far + _TINY)
        if not height:
            return r, 1 + r
        before, behind = height * self._normals[at : at + 2, :, None]
        if model == "nevot-croce":
            exponents = -2 * before * behind, (before - behind) ** 2 / 2
        else:
            exponents = -2 * before.real**2, -((before.real - behind.real) ** 2) / 2
        # Far outside the model's range they would overflow.
        on_r, on_t = (np.exp(np.minimum(exponent.real, 1.0) + 1j * exponent.imag) for exponent in exponents)
        return r * on_r, (1 + r) * on_t
