"""The [[coatings]], [[underlayers]] and [[inclusions]] of a case, and the ridges' material, made into a stack."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from hpcgrating.case import schema, validation
from hpcgrating.case.attachments import Attachments
from hpcgrating.case.document import BESIDE_THE_SHAPE
from hpcgrating.case.files import units
from hpcgrating.case.lengths import DEEPEST, height_error, signed_length
from hpcgrating.case.materials import Materials
from hpcgrating.case.profile import CaseProfile, build_profile, without_closing_point
from hpcgrating.errors import InputError
from hpcgrating.model.geometry.parametric import Loop, ParametricShape
from hpcgrating.model.geometry.polygon import closed_polygon
from hpcgrating.model.structure.stack import BARE, COVER, SUBSTRATE, THINNEST, Coating, Film, Inclusion, Stack

MAX_COATINGS = 1000
MAX_UNDERLAYERS = 2000
# How deeply groups of films may be nested.
_DEEPEST_GROUP = 4
_Film = TypeVar("_Film", Film, Coating)
_Layer = TypeVar("_Layer", Film, Coating, Inclusion)


def _expanded(
    tables: list[dict[str, Any]], key: str, read: Callable[[dict[str, Any], str], _Film], most: int
) -> list[_Film]:
    """At most `most` films from the tables under a key, with groups repeated, less those without thickness."""
    films: list[_Film] = []
    for at, table in enumerate(tables):
        where = f"{key}.{at}"
        if "films" in table or "repeat" in table:
            if key.count(".films") >= _DEEPEST_GROUP:
                raise InputError(f"{where}: groups may be nested {_DEEPEST_GROUP} deep")
            if "films" not in table:
                raise InputError(f"{where}.repeat: only a group is repeated; write repeat beside films = [{{...}}]")
            group = validation.validated(schema.Group, table, where)
            films += _expanded(group.films, f"{where}.films", read, most) * min(group.repeat, most + 1)
        else:
            film = read(table, where)
            if film.thickness:
                films.append(film)
        if len(films) > most:
            raise InputError(f"{where}: there may be {most} {key.partition('.')[0]} in all, and this makes more")
    return films


class Layers(NamedTuple):
    """All of a case's structure but its profile. The dictionaries go by the key of a table, such as "coatings.0".

    Attributes:
        stack: The geometry, with materials as numbers.
        materials: What these numbers stand for.
        surfaces: The tops of the coatings that have a profile of their own.
        outlines: The parametric shapes of the inclusions.
        heights: The r.m.s. roughness, in periods, of the top of each table that gives one.
        remarks: What the layers that are left out have changed, in words.
    """

    stack: Stack
    materials: Materials
    surfaces: dict[str, CaseProfile]
    outlines: dict[str, ParametricShape]
    heights: dict[str, float]
    remarks: list[str]

    @property
    def notes(self) -> list[str]:
        """The remarks, and what was done to the coatings' own profiles."""
        return self.remarks + [f"{key}: {note}" for key, surface in self.surfaces.items() for note in surface.notes]

    @property
    def parametrics(self) -> dict[str, ParametricShape]:
        """The parametric shapes of the coatings' own tops and of the inclusions, by key."""
        tops = {f"{key}.profile": surface.parametric for key, surface in self.surfaces.items() if surface.parametric}
        return tops | self.outlines


def read_layers(document: schema.Document, materials: Materials, period: float | None, files: Attachments) -> Layers:
    """The layers of a case, whose period is in metres. Their materials are added to `materials`."""
    return _LayerReader(materials, period, files).read(document)


def _renumbered(layers: list[_Layer], numbers: dict[int, int]) -> tuple[_Layer, ...]:
    return tuple(layer._replace(material=numbers[layer.material]) for layer in layers)


class _LayerReader:
    """Reads the layers one by one, and gathers what they have beside their place in the stack."""

    def __init__(self, materials: Materials, period: float | None, attachments: Attachments) -> None:
        self._materials = materials
        self._period = period
        self._attachments = attachments
        self._surfaces: dict[str, CaseProfile] = {}
        self._outlines: dict[str, ParametricShape] = {}
        self._heights: dict[str, float] = {}
        self._first_underlayer: Film | None = None

    def read(self, document: schema.Document) -> Layers:
        """All the layers of a case."""
        self._read_roughness(document.grating.get("roughness"), "grating")
        self._read_roughness(document.profile.get("roughness"), "profile")
        given = document.profile.get("material")
        ridge = None if given is None else self._materials.number(given, "profile.material")
        coatings = _expanded(document.coatings, "coatings", self._coating, MAX_COATINGS)
        underlayers = _expanded(document.underlayers, "underlayers", self._underlayer, MAX_UNDERLAYERS)
        inclusions = [self._inclusion(table, f"inclusions.{at}") for at, table in enumerate(document.inclusions)]
        remarks = self._on_default_ridges(underlayers) if ridge is None else []

        layers: list[Coating | Film | Inclusion] = [*coatings, *underlayers, *inclusions]
        numbers = self._materials.keep_only({ridge or COVER, *(layer.material for layer in layers)})
        stack = Stack(
            _renumbered(coatings, numbers),
            None if ridge is None else numbers[ridge],
            _renumbered(underlayers, numbers),
            _renumbered(inclusions, numbers),
        )
        if stack.is_bare:
            # One object for all bare cases lets them share what is cached.
            stack = BARE
        return Layers(stack, self._materials, self._surfaces, self._outlines, self._heights, remarks)

    def _on_default_ridges(self, underlayers: list[Film]) -> list[str]:
        """A note if the ridges have changed their material, because the underlayer that is listed first is left out."""
        listed = self._first_underlayer
        name, material = underlayers[0][:2] if underlayers else ("the substrate", SUBSTRATE)
        if listed is None or listed.material == material:
            return []
        return [
            f"{listed.name} is left out, since its thickness or its repeat is 0, so the ridges are of the material of "
            f"{name} ({self._materials.names[material]}); profile.material sets their own"
        ]

    def _read_roughness(self, given: object, key: str) -> None:
        if given is None:
            return
        where = f"{key}.roughness"
        height = validation.validated(schema.Height, {"roughness": given}, key).roughness
        size = signed_length(height, self._period, where)
        if size < 0:
            raise InputError(f"{where}: must not be negative")
        if size:
            # A large bare number has lost its unit.
            self._heights[key] = size if isinstance(height, str) else height_error(height, self._period, where)

    def _film(self, film: schema.Film, key: str) -> Film:
        self._read_roughness(film.roughness, key)
        if units.length(film.thickness, self._period, f"{key}.thickness") > DEEPEST and isinstance(film.thickness, str):
            raise InputError(f"{key}.thickness: a film may be {DEEPEST} periods thick; make a plate the substrate")
        thickness = signed_length(film.thickness, self._period, f"{key}.thickness")
        if thickness < 0:
            raise InputError(f"{key}.thickness: must not be negative")
        if 0 < thickness < THINNEST:
            raise InputError(
                f"{key}.thickness: a film must be 0 or at least {THINNEST:g} periods thick; check its unit"
            )
        return Film(key, self._materials.number(film.material, f"{key}.material"), thickness)

    def _underlayer(self, table: dict[str, Any], key: str) -> Film:
        for name in ("growth", "profile"):
            if name in table:
                raise InputError(f"{key}.{name}: underlayers are flat; a film that follows a surface is a coating")
        film = self._film(validation.validated(schema.Film, table, key), key)
        if self._materials.is_conductor(film.material):
            raise InputError(f"{key}.material: no light passes a perfect conductor; make it grating.material")
        self._first_underlayer = self._first_underlayer or film
        return film

    def _coating(self, table: dict[str, Any], key: str) -> Coating:
        coating = validation.validated(schema.Coating, table, key)
        film = self._film(coating, key)
        if coating.profile is None:
            return Coating(*film, coating.growth)
        if "growth" in table:
            raise InputError(f"{key}: growth and profile both say where its top lies; keep one")
        for name in BESIDE_THE_SHAPE:
            if name in coating.profile:
                raise InputError(f"{key}.profile.{name}: it belongs in the coating itself, as {key}.{name}")
        try:
            own = build_profile(coating.profile, self._period, self._attachments)
        except InputError as error:
            raise InputError(re.sub(r"(?<![\w./-])profile(?=[.:])", f"{key}.profile", str(error))) from error
        if not own.given:
            raise InputError(f'{key}.profile: it has no shape; give sin or cos, or write kind = "flat"')
        if not film.thickness:
            raise InputError(f"{key}.thickness: must be above 0 for a coating with a profile of its own")
        self._surfaces[key] = own
        return Coating(*film, surface=own.profile)

    def _inclusion(self, table: dict[str, Any], key: str) -> Inclusion:
        inclusion = validation.validated(schema.Inclusion, table, key)
        points = [
            [signed_length(value, self._period, f"{key}.points[{at}]") for value in point]
            for at, point in enumerate(inclusion.points)
        ]
        try:
            vertices = closed_polygon(np.array(points))
        except InputError as error:
            raise InputError(f"{key}.points: {error}") from error
        self._outlines[key] = Loop(without_closing_point(np.array(points), 0.0))
        return Inclusion(key, self._materials.number(inclusion.material, f"{key}.material"), vertices)
