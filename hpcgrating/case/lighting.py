"""The [grating] and [light] tables: the light of the case, and the same mount at other wavelengths and angles."""

import math

from hpcgrating.case import schema, validation
from hpcgrating.case.files import units
from hpcgrating.case.materials import Materials
from hpcgrating.case.mounts import NoAngleError, mount_of
from hpcgrating.errors import InputError
from hpcgrating.model.light.illumination import Illumination, describe_wavelength
from hpcgrating.model.light.polarization import Polarization
from hpcgrating.model.light.roughness import Roughness
from hpcgrating.model.structure.stack import SUBSTRATE

# A substrate that the light comes from may have this k/n, as tabulated glasses do; it is then taken as 0.
_CLEAR = 1e-6


def period_in_metres(grating: schema.Grating) -> float | None:
    """The period that a [grating] table gives; None if it gives none, or the bare number 1."""
    validation.at_most_one(grating, "grating", "period", "lines_per_mm")
    if grating.lines_per_mm:
        return 1e-3 / grating.lines_per_mm
    if grating.period is None or grating.period == 1:
        return None
    period = units.metres(str(grating.period), "grating.period")
    if period <= 0:
        raise InputError("grating.period: must be above 0")
    return period


class Lighting:
    """The light of a case, at its own wavelength and angle or at any other.

    Wavelengths are in vacuum and in periods; angles are in radians.

    Attributes:
        period: In metres; None if the case works with period 1.
        mount: The rule that sets the angle of incidence.
        wavelength: The case's own.
        nominal: The illumination as the case has it.
    """

    def __init__(
        self, grating: schema.Grating, light: schema.Light, materials: Materials, roughness: Roughness | None = None
    ) -> None:
        self.period = period_in_metres(grating)
        self._roughness = roughness
        self._cover = grating.cover
        self._light = light
        self._materials = materials
        self._from_substrate = light.incident_from == "substrate"
        self.mount = mount_of(light)
        validation.at_most_one(light, "light", "wavelength", "wavenumber")
        if light.wavenumber is not None:
            self._wavenumber = light.wavenumber
        elif light.wavelength is not None:
            self._wavenumber = 2 * math.pi / units.wavelength(light.wavelength, self.period, "light.wavelength")
        else:
            raise InputError('light.wavelength: missing; add wavelength = "300 nm", or wavenumber = 30')
        self.wavelength = 2 * math.pi / self._wavenumber
        self._azimuth = units.angle(light.azimuth, "light.azimuth")
        self.nominal = self.at()

    @property
    def notes(self) -> list[str]:
        """What was done to the materials' data, in words."""
        notes = self._materials.notes
        substrate = self._materials.indices(self.wavelength)[SUBSTRATE] if self._from_substrate else None
        if substrate and substrate.imag:
            notes.append(f"grating.material: the light comes from it, so its k = {substrate.imag:.2g} is taken as 0")
        return notes

    @property
    def doubts(self) -> list[str]:
        """Those of the notes that may make a result wrong."""
        return self._materials.doubts

    @property
    def follows_wavelength(self) -> bool:
        """Whether the mount turns as the wavelength changes."""
        return self.mount.order is not None

    def describe(self, wavelength: float) -> str:
        """A wavelength in words, with a unit if the period is known."""
        return describe_wavelength(wavelength, self.period)

    def at(
        self, wavelength: float | None = None, angle: float | None = None, polarization: Polarization | None = None
    ) -> Illumination:
        """The illumination at another wavelength, angle or polarisation.

        What is not given stays as the case has it; so without an angle, the mount follows the wavelength.
        """
        wavenumber = self._wavenumber if wavelength is None else 2 * math.pi / wavelength
        wavelength = wavelength or self.wavelength
        _, substrate, *inner = self._materials.indices(wavelength)
        incident = self._cover
        if self._from_substrate:
            substrate = incident = self._clear_substrate(substrate, wavelength)
        if angle is None:
            try:
                angle = self.mount.incidence(wavelength / incident, self._azimuth)
            except NoAngleError as error:
                raise InputError(str(error).format(where=self.describe(wavelength))) from None
        polarization = polarization or self._light.polarization
        materials = self._cover, substrate, tuple(inner)
        return Illumination(
            wavenumber, angle, polarization, self._azimuth, *materials, self._from_substrate, self._roughness
        )

    def _clear_substrate(self, index: complex | None, wavelength: float) -> float:
        """The real index of a substrate that the light comes from. One that absorbs is refused."""
        if index is None or index.imag > _CLEAR * index.real:
            fault = "is a perfect conductor" if index is None else f"absorbs (k = {index.imag:.3g})"
            raise InputError(
                f"light.incident_from: light cannot come from a substrate that {fault} at {self.describe(wavelength)}; "
                "give grating.material a real index, or make this material an underlayer"
            )
        return index.real
