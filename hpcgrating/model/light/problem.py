"""Maxwell's equations as a problem for the fields along the grooves.

With the factor exp(iγz) taken out, E = E_z and H = H_z/n each obey Helmholtz's equation with κ² = k²ε - γ². H_z is in
the units of E, and n is the index that the light comes from, so unit waves of E and of H carry the same power.

Across an interface each component u is continuous, and so is its flux q, which gives the normal derivative:

    N·∇u = ρ q + χ dũ,      ũ being the other component, and d the derivative along the interface

On a perfect conductor E and the flux of H are zero. Im ∫ Σ ū q is the power that crosses an interface upwards.
If γ = 0, or if there is one medium only, χ drops out and each component is a problem of its own.
"""

import cmath
import math
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np

from hpcgrating.core.arrays import Complex
from hpcgrating.core.lazy import cached_property
from hpcgrating.model.light.medium import Medium
from hpcgrating.model.light.optics import Optics
from hpcgrating.model.structure.stack import COVER, SUBSTRATE

E, H = range(2)
# At κ = 0 the two components no longer determine the field: rounding grows as γ²/κ² in the cover or the substrate,
# and as its square in a film. So κ²/γ² is kept this large, at the price of a slightly different permittivity.
_LEAST_OUTSIDE = 1e-8
_LEAST_INSIDE = 2e-6
# So many times the change of permittivity moves a result by more than half of what the change itself did.
_CAUTION = 3.0
# A relative permittivity in the axes x, y, z, by rows.
Tensor = tuple[tuple[complex, ...], ...]


def transverse_wavenumber(wavenumber: complex, axial: float) -> complex:
    """κ = √(k² - γ²), the wavenumber in the plane across the grooves, with Im κ ≥ 0."""
    if not axial:
        return complex(wavenumber)
    kappa = cmath.sqrt((wavenumber - axial) * (wavenumber + axial))
    return -kappa if kappa.imag < 0 else kappa


class Material(NamedTuple):
    """A material that light can enter, as one field problem sees it.

    Attributes:
        medium: Its κ, with the incident wave's α.
        permittivity: The square of its index; slightly changed where κ had to be raised.
        rho, chi: ρ and χ for each of the problem's components.
    """

    medium: Medium
    permittivity: complex
    rho: tuple[complex, ...]
    chi: tuple[complex, ...]


@dataclass(frozen=True)
class FieldProblem:
    """The boundary value problem of one component, or of both where they are coupled, in one light.

    Attributes:
        wavenumber: k in vacuum, times the period.
        alpha, axial: The incident wave's α along x and γ along the grooves, times the period.
        indices: Each material's refractive index, or None for a perfect conductor.
        components: (E,), (H,) or (E, H).
        from_substrate: Whether the light comes from below.
        caution: A factor on the least κ², for finding out what that does.
        tensors: The number and the permittivity of each anisotropic material. Its index only sets the resolution.
    """

    wavenumber: float
    alpha: float
    axial: float
    indices: tuple[complex | None, ...]
    components: tuple[int, ...]
    from_substrate: bool = False
    caution: float = 1.0
    tensors: tuple[tuple[int, Tensor], ...] = ()

    @property
    def is_coupled(self) -> bool:
        """Whether E and H are solved for together."""
        return len(self.components) == 2

    @cached_property
    def incident_index(self) -> float:
        """The real refractive index of the medium that the light comes from."""
        index = self.indices[SUBSTRATE if self.from_substrate else COVER]
        assert index is not None
        return index.real

    @cached_property
    def incident_kappa(self) -> float:
        """κ in the medium that the light comes from."""
        return transverse_wavenumber(self.wavenumber * self.incident_index, self.axial).real

    @cached_property
    def beta(self) -> float:
        """The incident wave's normal wavenumber β > 0.

        The wave is exp(i(αx - βy)) from the cover, or exp(i(αx + βy)) from the substrate.
        """
        return math.sqrt((self.incident_kappa - self.alpha) * (self.incident_kappa + self.alpha))

    @cached_property
    def conductors(self) -> tuple[int, ...]:
        """The numbers of the materials that are perfect conductors."""
        return tuple(material for material, index in enumerate(self.indices) if index is None)

    @cached_property
    def absorbs(self) -> bool:
        """Whether any material has loss."""
        return any(index is not None and index.imag > 0 for index in self.indices)

    @cached_property
    def materials(self) -> tuple[Material | None, ...]:
        """The materials by their numbers, with None for a perfect conductor."""
        return tuple(None if n is None else self._material(at, n) for at, n in enumerate(self.indices))

    @cached_property
    def material_table(self) -> Complex:
        """Each material's κ and permittivity, which are 0 for a perfect conductor; shape (2, materials)."""
        wavenumbers = [material.medium.k if material else 0j for material in self.materials]
        return np.array([wavenumbers, [material.permittivity if material else 0j for material in self.materials]])

    def _least_kappa(self, material: int, index: complex) -> float:
        if not self.is_coupled or index == self.incident_index:
            return 0.0
        return abs(self.axial) * math.sqrt(self.caution * (_LEAST_OUTSIDE if material <= SUBSTRATE else _LEAST_INSIDE))

    @property
    def raises_kappa(self) -> bool:
        """Whether a material is changed to keep its κ away from 0."""
        return self.is_coupled and any(
            abs(transverse_wavenumber(self.wavenumber * index, self.axial)) < self._least_kappa(material, index)
            for material, index in enumerate(self.indices)
            if index is not None
        )

    def with_kappa_raised_further(self) -> "FieldProblem":
        """The problem whose result differs from this one's by at least half the error that raising κ has caused."""
        return replace(self, caution=_CAUTION)

    def _material(self, number: int, index: complex) -> Material:
        k = self.wavenumber
        axial = self.axial
        incident = self.incident_index
        kappa = transverse_wavenumber(k * index, axial)
        permittivity = complex(index) ** 2
        least = self._least_kappa(number, index)
        if abs(kappa) < least:
            kappa = least * (kappa / abs(kappa) if kappa else 1j)
            permittivity = (kappa**2 + axial**2) / k**2
        ratio = (kappa / self.incident_kappa) ** 2
        rho = (ratio * incident**2 / permittivity if axial else 1.0, ratio)
        chi = (axial * incident / (k * permittivity), -axial / (k * incident)) if self.is_coupled else (0.0,)
        return Material(Medium(kappa, self.alpha), permittivity, tuple(rho[c] for c in self.components), chi)

    @cached_property
    def optics(self) -> Optics:
        """What a discretisation needs to know of this problem."""
        crossing = H in self.components
        media = tuple(material and material.medium for material in self.materials)
        return Optics(
            media,
            tuple(material and (material.permittivity if crossing else 1.0) for material in self.materials),
            max(self.incident_kappa, cast(Medium, media[COVER]).k.real),
        )

    @cached_property
    def has_anomalies(self) -> bool:
        """Whether an order grazes in any material."""
        return any(medium.grazing.size for medium in self.optics.media if medium is not None)
