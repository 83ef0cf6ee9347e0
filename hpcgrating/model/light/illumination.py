"""A plane wave on the materials of a grating, and the field problems that it sets."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcgrating.core.arrays import Array, Complex, Integers, Real
from hpcgrating.core.lazy import cached_property
from hpcgrating.errors import InputError
from hpcgrating.model.light.medium import Medium
from hpcgrating.model.light.outgoing import Order
from hpcgrating.model.light.polarization import NAMED_STATES, Jones, Polarization
from hpcgrating.model.light.problem import E, FieldProblem, H, Tensor
from hpcgrating.model.light.roughness import Damping, Roughness, damping

# Periods of more wavelengths than this are beyond any dense solver.
MAX_WAVENUMBER = 1e6
_MIN_WAVENUMBER = 1e-6
# Light whose angle has a smaller cosine counts as grazing.
_LEAST_COSINE = 1e-6
# A share of the power, or a sine, that is no larger than this is rounding.
_ROUNDING = 1e-15


def describe_wavelength(wavelength: float, period: float | None) -> str:
    """A wavelength in periods, in words: in nm if the period, in metres, is known."""
    return f"{wavelength:.6g} periods" if period is None else f"{wavelength * period * 1e9:.6g} nm"


# The amplitudes of E and H in an incident wave, with unit norm; or that of a problem's only component.
Incident = tuple[complex, ...]
_COMPONENT_NAMES = ("TE", "TM")
# The polarisations whose E and H are the same in any mount, as `Illumination.states` gives them.
_STATES: dict[Polarization, tuple[tuple[float, Incident], ...]] = {
    "TE": ((1.0, (1.0, 0.0)),),
    "TM": ((1.0, (0.0, 1.0)),),
    "unpolarized": ((0.5, (1.0, 0.0)), (0.5, (0.0, 1.0))),
}


class Part(NamedTuple):
    """An incident wave in a field problem, and the share of the power that it carries. The parts' powers add up."""

    name: str
    share: float
    problem: FieldProblem
    incident: Incident = (1.0,)


@dataclass(frozen=True)
class Illumination:
    """A plane wave, and the refractive indices that it meets. An index of None is a perfect conductor.

    The wave runs along (sin θ cos φ, -cos θ, sin θ sin φ), with z along the grooves; from the substrate it has +cos θ.

    Attributes:
        wavenumber: That in vacuum, times the period.
        angle: θ, in radians from the normal.
        polarization: A state's name, or a Jones vector.
        azimuth: φ, in radians; 0 is the classical mount.
        cover, substrate: Their indices.
        inner: The indices of a stack's further materials.
        from_substrate: Whether the light comes from below.
        roughness: That of the interfaces, which the model treats as a loss of incident light for each order.
        tensors: As in `FieldProblem`.
    """

    wavenumber: float
    angle: float
    polarization: Polarization = "TE"
    azimuth: float = 0.0
    cover: float = 1.0
    substrate: complex | None = None
    inner: tuple[complex | None, ...] = ()
    from_substrate: bool = False
    roughness: Roughness | None = None
    tensors: tuple[tuple[int, Tensor], ...] = ()

    def __post_init__(self) -> None:
        if not abs(self.angle) < math.pi / 2 or math.cos(self.angle) < _LEAST_COSINE:
            raise InputError(
                f"light.angle: {math.degrees(self.angle):.8g} deg is at or past grazing; "
                "it is measured from the normal and must lie between -90 and 90 deg"
            )
        if not _MIN_WAVENUMBER <= self.wavenumber * max(abs(index or 0) for index in self.indices) <= MAX_WAVENUMBER:
            raise InputError(
                f"light: the period is {self.wavenumber / (2 * math.pi):.3g} wavelengths, which is too "
                f"{'small' if self.wavenumber < _MIN_WAVENUMBER else 'large'} to solve; "
                "check the units of the period and the wavelength"
            )

    @cached_property
    def indices(self) -> tuple[complex | None, ...]:
        """The refractive index of each material, by its number."""
        return self.cover, self.substrate, *self.inner

    @property
    def incident_index(self) -> float:
        """The real refractive index of the medium that the light comes from."""
        return complex(self.substrate or 0).real if self.from_substrate else self.cover

    @property
    def axial_sine(self) -> float:
        """The sine of the angle out of the plane across the grooves."""
        axial = math.sin(self.angle) * math.sin(self.azimuth)
        return axial if abs(axial) > _ROUNDING else 0.0

    @cached_property
    def problems(self) -> tuple[FieldProblem, ...]:
        """The field problems of this mount: one for TE and one for TM; or one for both, where it couples them."""
        k = self.wavenumber * self.incident_index
        wave = self.wavenumber, k * math.sin(self.angle) * math.cos(self.azimuth), k * self.axial_sine
        coupled = self.tensors or (self.axial_sine and len(set(self.indices) - {None}) > 1)
        groups = [(E, H)] if coupled else [(E,), (H,)]
        return tuple(
            FieldProblem(*wave, self.indices, each, self.from_substrate, tensors=self.tensors) for each in groups
        )

    @cached_property
    def media(self) -> tuple[Medium, ...]:
        """The medium of the reflected orders, and that of the transmitted ones unless it is a perfect conductor."""
        outer = self.parts[0].problem.optics.media[:2]
        if self.from_substrate:
            outer = outer[::-1]
        return tuple(medium for medium in outer if medium is not None)

    @property
    def jones_to_components(self) -> Real:
        """The rotation from the incident wave's (s, p) to its (E, H)."""
        s_z = math.cos(self.azimuth)
        p_z = math.sin(self.azimuth) * math.cos(self.angle) * (-1 if self.from_substrate else 1)
        return np.array([[s_z, p_z], [-p_z, s_z]]) / math.hypot(s_z, p_z)

    @cached_property
    def states(self) -> tuple[tuple[float, Incident], ...]:
        """The light as a mixture of waves: the share of each, and its E and H."""
        if self.polarization in _STATES:
            return _STATES[self.polarization]
        jones = self.polarization if isinstance(self.polarization, Jones) else NAMED_STATES[self.polarization]
        components: Complex = self.jones_to_components @ np.array(jones, complex)
        return ((1.0, tuple((components / np.linalg.norm(components)).tolist())),)

    @cached_property
    def parts(self) -> tuple[Part, ...]:
        """The incident waves that must be solved for. Their efficiencies, weighted by their shares, add up."""
        if len(self.problems) == 2:
            return tuple(Part(name, share, self.problems[c]) for c, (name, share) in self.component_shares.items())
        names: tuple[str, ...]
        if len(self.states) == 2:
            names = _COMPONENT_NAMES
        elif isinstance(self.polarization, Jones):
            names = ("Jones vector",)
        else:
            names = (self.polarization,)
        return tuple(
            Part(name, share, self.problems[0], wave) for name, (share, wave) in zip(names, self.states, strict=True)
        )

    @cached_property
    def component_shares(self) -> dict[int, tuple[str, float]]:
        """For E and for H, if the light has any of it: "TE" or "TM", and its share of the power."""
        te = min(1.0, sum(share * abs(wave[E]) ** 2 for share, wave in self.states))
        return {c: (_COMPONENT_NAMES[c], share) for c, share in enumerate((te, 1 - te)) if share > _ROUNDING}

    def damping(self, numbers: Integers, transmitted: Array) -> Damping:
        """What the roughness does to the propagating orders with these numbers, each transmitted or not."""
        assert self.roughness is not None
        normals = np.where(transmitted, self.media[-1].normal(numbers).real, self.media[0].normal(numbers).real)
        waves = self.problems[0].beta, normals
        return damping(self.roughness, self.wavenumber, self.indices, self.from_substrate, waves, transmitted)

    def filters(self, shares: Real, problem: FieldProblem) -> Real:
        """The matrices on a problem's incident components that leave these `shares` of the power of s and of p.

        `shares` has the shape (orders, 2), and the result (orders, components, components).
        """
        rotation = self.jones_to_components[list(problem.components)]
        return np.einsum("ik,nk,jk->nij", rotation, np.sqrt(shares), rotation)

    def reaching(self, order: Order, problem: FieldProblem, incident: Incident) -> Incident:
        """The wave that gives a smooth grating the amplitude of an order that this one gives the rough grating."""
        if self.roughness is None:
            return incident
        shares = self.damping(np.array([order.number]), np.array([order.transmitted])).shares
        return tuple((self.filters(shares, problem)[0] @ incident).tolist())

    def propagating(self, transmitted: bool) -> list[int]:
        """The numbers of the transmitted orders that carry power away, or those of the reflected ones."""
        return self.media[transmitted].propagating.tolist() if transmitted < len(self.media) else []

    def require(self, order: Order, where: str = "") -> None:
        """Raise `InputError` for an order that carries no power. `where` says in the message in what light."""
        numbers = self.propagating(order.transmitted)
        if order.number not in numbers:
            side = "transmitted" if order.transmitted else "reflected"
            listed = ", ".join(map(str, numbers)) if len(numbers) <= 30 else f"{numbers[0]} to {numbers[-1]}"
            those = f"those that do are {listed}" if numbers else "nothing is transmitted"
            raise InputError(f"objective.order: the {side} order {order.number} does not propagate{where}; {those}")
