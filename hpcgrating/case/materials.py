"""The materials of a case, numbered, with their indices at any wavelength."""

from collections.abc import Hashable

from hpcgrating.case import schema, validation
from hpcgrating.case.attachments import Attachments
from hpcgrating.case.files.dispersion import Dispersion, checked_index, index_of_permittivity
from hpcgrating.errors import InputError
from hpcgrating.model.structure.stack import COVER, SUBSTRATE

# The keys that each give a material.
MATERIAL_KEYS = ("index", "permittivity", "file", "database", "formula")
_FORMS = (
    '"pec", {index = [n, k]}, {permittivity = [real, imaginary]}, {file = "Al.yml"}, {database = "main/Al/Rakic"} '
    'or {formula = "Au", density = 19.3}'
)


def _in_words(value: complex) -> str:
    return f"{value.real:.5g} + {value.imag:.4g}i" if value.imag else f"{value.real:.5g}"


class Materials:
    """The materials of a case, by number.

    Number 0 is the cover and number 1 the substrate. Layers that name the same material get the same number.

    Attributes:
        names: Each material in words.
    """

    def __init__(self, grating: schema.Grating, period: float | None, attachments: Attachments) -> None:
        self._period = period
        self._attachments = attachments
        # By number: tabulated data, a constant index, or None for a perfect conductor.
        self._sources: list[Dispersion | complex | None] = [grating.cover]
        self._numbers: dict[Hashable, int] = {}
        self.names = [f"index {grating.cover:g}"]
        self.number(grating.material, "grating.material")

    def number(self, given: object, key: str) -> int:
        """The number of the material that a case gives under a key. A new one is added, and its file read."""
        if isinstance(given, str) and given.strip().lower() == "pec":
            return self._add(None, None, "perfect conductor")
        material = validation.validated(schema.Material, given, key) if isinstance(given, dict) else schema.Material()
        if not validation.at_most_one(material, key, *MATERIAL_KEYS):
            raise InputError(f"{key}: {given!r} is no material; write {_FORMS}")
        if material.file is None and (material.unit or material.columns):
            raise InputError(f"{key}: unit and columns describe a file; remove them")
        if material.formula is None and material.density:
            raise InputError(f"{key}.density: it goes with a formula; remove it")
        if material.index:
            index = checked_index(complex(*material.index), f"{key}.index")
            return self._add(index, index, f"index {_in_words(index)}")
        if material.permittivity:
            permittivity = complex(*material.permittivity)
            index = index_of_permittivity(permittivity, f"{key}.permittivity")
            return self._add(index, index, f"permittivity {_in_words(permittivity)}")
        return self._tabulated(material, key)

    def _tabulated(self, material: schema.Material, key: str) -> int:
        """The number of a material from a chemical formula, a file or the database."""
        if self._period is None:
            raise InputError(f"{key}: tabulated data need a physical wavelength; set grating.period or lines_per_mm")
        # A constant index needs no reader, so these load late.
        from hpcgrating.case.files.materials import read_material
        from hpcgrating.case.files.scattering_factors import material_from_factors
        from hpcgrating.case.files.table import Layout

        if material.formula is not None:
            factors = self._attachments.text(f"formula:{material.formula}", f"{key}.formula")
            table = material_from_factors(factors, material.formula, material.density, key)
            return self._add((material.formula, material.density), table, material.formula)
        name = material.file if material.file is not None else f"database:{material.database}.yml"
        identity = name, material.unit, tuple(material.columns or ())
        if identity in self._numbers:
            return self._numbers[identity]
        table = read_material(self._attachments.text(name, key), name, Layout(key, material.unit, material.columns))
        return self._add(identity, table, material.database or name)

    def _add(self, identity: Hashable, source: Dispersion | complex | None, name: str) -> int:
        if identity not in self._numbers:
            self._numbers[identity] = len(self._sources)
            self._sources.append(source)
            self.names.append(name)
        return self._numbers[identity]

    def keep_only(self, used: set[int]) -> dict[int, int]:
        """Forget the materials of layers that were left out. Gives the new number of each that is kept."""
        kept = sorted(used | {COVER, SUBSTRATE})
        self._sources = [self._sources[at] for at in kept]
        self.names = [self.names[at] for at in kept]
        self._numbers.clear()
        return {old: new for new, old in enumerate(kept)}

    def is_conductor(self, number: int) -> bool:
        """Whether the material with this number is a perfect conductor."""
        return self._sources[number] is None

    def indices(self, wavelength: float) -> list[complex | None]:
        """Each material's n + ik at a vacuum wavelength in periods; None for a perfect conductor."""
        metres = wavelength * (self._period or 1.0)
        return [source.index(metres) if isinstance(source, Dispersion) else source for source in self._sources]

    @property
    def notes(self) -> list[str]:
        """What was done to the materials' data, in words."""
        return [note for source in self._sources if isinstance(source, Dispersion) for note in source.notes]

    @property
    def doubts(self) -> list[str]:
        """Those of the notes that may make a result wrong."""
        return [doubt for source in self._sources if isinstance(source, Dispersion) for doubt in source.doubts]
