"""The [grating] and [light] tables: the light of the case, and the same mount at other wavelengths and angles."""

import math

from hpcgrating.case import schema
from hpcgrating.case.attachments import Attachments
from hpcgrating.errors import InputError
from hpcgrating.files import units
from hpcgrating.files.dispersion import Dispersion, checked_index
from hpcgrating.files.materials import read_material
from hpcgrating.files.table import Layout
from hpcgrating.scattering.illumination import Illumination, Polarization, describe_wavelength


def _at_most_one(table: schema.Table, where: str, *keys: str) -> int:
    given = [key for key in keys if getattr(table, key) is not None]
    if len(given) > 1:
        raise InputError(f"{where}.{given[0]} and {where}.{given[1]} say the same thing; keep one")
    return len(given)


def period_in_metres(grating: schema.Grating) -> float | None:
    _at_most_one(grating, "grating", "period", "lines_per_mm")
    if grating.lines_per_mm:
        return 1e-3 / grating.lines_per_mm
    if grating.period is None or grating.period == 1:
        return None
    period = units.metres(str(grating.period), "grating.period")
    if period <= 0:
        raise InputError("grating.period: must be above 0")
    return period


def _material(given: object, period: float | None, attachments: Attachments) -> Dispersion | complex | None:
    key = "grating.material"
    if isinstance(given, str) and given.strip().lower() == "pec":
        return None
    forms = '"pec", {index = [n, k]}, {file = "Al.yml"} or {database = "main/Al/Rakic"}'
    material = schema.validated(schema.Material, given, key) if isinstance(given, dict) else schema.Material()
    if not _at_most_one(material, key, "index", "file", "database"):
        raise InputError(f"{key}: {given!r} is no material; write {forms}")
    if material.file is None and (material.unit or material.columns):
        raise InputError(f"{key}: unit and columns describe a file; remove them")
    if material.index:
        return checked_index(complex(*material.index), f"{key}.index")
    if period is None:
        raise InputError(f"{key}: tabulated data need a physical wavelength; set grating.period or lines_per_mm")
    name = material.file if material.file is not None else f"database:{material.database}.yml"
    return read_material(attachments.text(name, key), name, Layout(key, material.unit, material.columns))


class Lighting:
    """Wavelengths are in vacuum, as fractions of the period."""

    def __init__(self, grating: schema.Grating, light: schema.Light, attachments: Attachments) -> None:
        self.period = period_in_metres(grating)
        self._cover, self._light = grating.cover, light
        self._material = _material(grating.material, self.period, attachments)
        _at_most_one(light, "light", "angle", "littrow")
        _at_most_one(light, "light", "wavelength", "wavenumber")
        if light.wavenumber is not None:
            self._wavenumber = light.wavenumber
        elif light.wavelength is not None:
            self._wavenumber = 2 * math.pi / units.wavelength(light.wavelength, self.period, "light.wavelength")
        else:
            raise InputError('light.wavelength: missing; add wavelength = "300 nm", or wavenumber = 30')
        self.wavelength, self.littrow = 2 * math.pi / self._wavenumber, light.littrow
        self._azimuth = units.angle(light.azimuth, "light.azimuth")
        self._angle = units.angle(light.angle or 0, "light.angle")
        self.nominal = self.at()

    @property
    def notes(self) -> list[str]:
        """What was done to the material's data."""
        return self._material.notes if isinstance(self._material, Dispersion) else []

    @property
    def doubts(self) -> list[str]:
        """Those of the notes that may make a result wrong."""
        return self._material.doubts if isinstance(self._material, Dispersion) else []

    def describe(self, wavelength: float) -> str:
        return describe_wavelength(wavelength, self.period)

    def at(
        self, wavelength: float | None = None, angle: float | None = None, polarization: Polarization | None = None
    ) -> Illumination:
        """What is not given stays as the case has it; so a Littrow mount stays in Littrow."""
        wavenumber = self._wavenumber if wavelength is None else 2 * math.pi / wavelength
        wavelength = wavelength or self.wavelength
        if angle is None and self.littrow is not None:
            most = 2 * self._cover * abs(math.cos(self._azimuth)) / wavelength
            if abs(self.littrow) >= most:
                raise InputError(
                    f"light.littrow: order {self.littrow} cannot go back to the source at {self.describe(wavelength)}; "
                    f"the orders up to ±{math.ceil(most) - 1} can"
                )
            angle = math.asin(-self.littrow * math.pi / (wavenumber * self._cover * math.cos(self._azimuth)))
        index = self._material
        if isinstance(index, Dispersion):
            index = index.index(wavelength * (self.period or 1.0))
        angle = self._angle if angle is None else angle
        return Illumination(
            wavenumber, angle, polarization or self._light.polarization, self._azimuth, self._cover, index
        )
