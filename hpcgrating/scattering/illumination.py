"""Light on a material, and its reduction to scalar problems."""

import functools
import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from hpcgrating.errors import InputError
from hpcgrating.green.orders import Medium
from hpcgrating.scattering.boundaries.base import Boundary
from hpcgrating.scattering.boundaries.conductor_te import conductor_te
from hpcgrating.scattering.boundaries.conductor_tm import conductor_tm
from hpcgrating.scattering.boundaries.interface import interface
from hpcgrating.scattering.outgoing import Order

Polarization = Literal["TE", "TM", "unpolarized", "s", "p"]
# Periods of more wavelengths than this are beyond any dense solver.
MAX_WAVENUMBER = 1e6


def describe_wavelength(wavelength: float, period: float | None) -> str:
    """A wavelength in periods, in words: in nm if the period, in metres, is known."""
    return f"{wavelength:.6g} periods" if period is None else f"{wavelength * period * 1e9:.6g} nm"


class Part(NamedTuple):
    """A scalar problem, and the share of the incident power that it carries."""

    name: str
    share: float
    boundary: Boundary


@dataclass(frozen=True)
class Illumination:
    """A plane wave with the vacuum wavenumber `wavenumber`/period. A substrate of None is a perfect conductor.

    The wave runs along (sin θ cos φ, -cos θ, sin θ sin φ), with θ the angle, φ the azimuth and z along the grooves.
    """

    wavenumber: float
    angle: float
    polarization: Polarization = "TE"
    azimuth: float = 0.0
    cover: float = 1.0
    substrate: complex | None = None

    def __post_init__(self) -> None:
        if not abs(self.angle) < math.pi / 2 or math.cos(self.angle) < 1e-6:
            raise InputError(
                f"light.angle: {math.degrees(self.angle):.8g} deg is at or past grazing; "
                "it is measured from the normal and must lie between -90 and 90 deg"
            )
        if not 1e-6 <= self.wavenumber * max(self.cover, abs(self.substrate or 0)) <= MAX_WAVENUMBER:
            raise InputError(
                f"light: the period is {self.wavenumber / (2 * math.pi):.3g} wavelengths, which is too "
                f"{'small' if self.wavenumber < 1e-6 else 'large'} to solve; "
                "check the units of the period and the wavelength"
            )
        if self._axial and self.substrate is not None:
            raise InputError('light.azimuth: the conical mount needs material = "pec"; real materials couple TE and TM')

    @property
    def _axial(self) -> float:
        """The sine of the angle out of the plane across the grooves."""
        axial = math.sin(self.angle) * math.sin(self.azimuth)
        return axial if abs(axial) > 1e-15 else 0.0

    @functools.cached_property
    def media(self) -> tuple[Medium, ...]:
        k = self.wavenumber * self.cover
        alpha = k * math.sin(self.angle) * math.cos(self.azimuth)
        cover = Medium(complex(k * math.sqrt(1 - self._axial**2)), alpha)
        return (cover,) if self.substrate is None else (cover, Medium(self.wavenumber * complex(self.substrate), alpha))

    @functools.cached_property
    def parts(self) -> tuple[Part, ...]:
        # An s wave has E_z = cos φ.
        along_grooves = min(1.0, math.cos(self.azimuth) ** 2 / (1 - self._axial**2))
        te = {"TE": 1.0, "TM": 0.0, "unpolarized": 0.5, "s": along_grooves, "p": 1 - along_grooves}[self.polarization]
        cover = self.media[0]
        if len(self.media) == 1:
            boundaries = conductor_te(cover), conductor_tm(cover)
        else:
            boundaries = interface(cover, self.media[1], magnetic=False), interface(cover, self.media[1], magnetic=True)
        parts = Part("TE", te, boundaries[0]), Part("TM", 1 - te, boundaries[1])
        return tuple(part for part in parts if part.share > 1e-16)

    def propagating(self, transmitted: bool) -> list[int]:
        return self.media[transmitted].propagating.tolist() if transmitted < len(self.media) else []

    def require(self, order: Order, where: str = "") -> None:
        """Refuse an order that carries no power."""
        numbers = self.propagating(order.transmitted)
        if order.number not in numbers:
            side = "transmitted" if order.transmitted else "reflected"
            listed = ", ".join(map(str, numbers)) if len(numbers) <= 30 else f"{numbers[0]} to {numbers[-1]}"
            those = f"those that do are {listed}" if numbers else "this material transmits nothing"
            raise InputError(f"objective.order: the {side} order {order.number} does not propagate{where}; {those}")

    def exit_angles(self, transmitted: bool) -> list[float]:
        """Of each propagating order, from the normal and towards +x, as seen along the grooves."""
        medium = self.media[transmitted]
        return np.arctan2(medium.tangential(medium.propagating), medium.normal(medium.propagating).real).tolist()
