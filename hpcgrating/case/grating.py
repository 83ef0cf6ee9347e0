"""The grating of a case and its light: the part of a `Setup` that says what is to be solved."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from hpcgrating.case import schema, validation
from hpcgrating.case.attachments import Attachments
from hpcgrating.case.constraints import constraints_of
from hpcgrating.case.layers import Layers, read_layers
from hpcgrating.case.lighting import Lighting, period_in_metres
from hpcgrating.case.materials import Materials
from hpcgrating.case.profile import CaseProfile, build_profile
from hpcgrating.case.roughness import CaseRoughness, roughness_of
from hpcgrating.core.lazy import cached_property
from hpcgrating.errors import InputError
from hpcgrating.model.geometry.shapes import Profile
from hpcgrating.model.structure.building import build_structure
from hpcgrating.model.structure.structure import Structure

if TYPE_CHECKING:
    from hpcgrating.case.profile_file import Shift
    from hpcgrating.design.named_constraints import CaseConstraints
    from hpcgrating.design.named_variables import NamedVariables


class GratingSetup:
    """A case's profile, layers and light, and the structure that they make.

    The tables are checked at once, but for those that it shares with a setup `like` it. Each part is built, and its
    files are read, when it is first needed.

    Attributes:
        document: The case's tables, with only their names checked.
        tables: Those of `schema.TABLES` by name, with defaults filled in, so that cases which mean the same are equal.
        period: In metres; None if the case works with period 1.
    """

    def __init__(self, tables: dict[str, Any], attachments: Attachments, like: GratingSetup | None = None) -> None:
        self._given = tables
        self._attachments = attachments
        self.document: schema.Document = self._document(like)
        self.tables: dict[str, Any] = {}
        for name, model in schema.TABLES.items():
            if like and self._shares(like, name):
                self.tables[name] = like.tables[name]
            elif (table := getattr(self.document, name)) is not None:
                self.tables[name] = validation.validated(model, table, name)
        self.period: float | None = (
            like.period if like and self._shares(like, "grating") else period_in_metres(self.tables["grating"])
        )
        self._shape_constraints, self._min_feature = constraints_of(self.tables["constraints"], self.period)

    def _shares(self, like: GratingSetup, name: str) -> bool:
        """Whether another setup has checked the very table that this one has under a name, or the same defaults."""
        return name in like.tables and self._given.get(name) is like._given.get(name)

    def _document(self, like: GratingSetup | None) -> schema.Document:
        """The document only checks that tables are tables, so that of `like` serves if no more than those changed."""
        if like and self._given.keys() == like._given.keys():
            changed = {name: table for name, table in self._given.items() if table is not like._given[name]}
            if all(isinstance(table, dict) and isinstance(like._given[name], dict) for name, table in changed.items()):
                return like.document.model_copy(update=changed)
        return validation.validated(schema.Document, self._given, "")

    @cached_property
    def shape(self) -> CaseProfile:
        """The profile, with how it was obtained."""
        return build_profile(self.document.profile, self.period, self._attachments)

    @cached_property
    def layers(self) -> Layers:
        """The films and inclusions, with all materials."""
        materials = Materials(self.tables["grating"], self.period, self._attachments)
        return read_layers(self.document, materials, self.period, self._attachments)

    @cached_property
    def roughness(self) -> CaseRoughness:
        """The model of the interfaces' roughness."""
        if not self.layers.heights:
            return CaseRoughness()
        if self.document.variables:
            is_designed = any("profile" in name for name in self.document.variables)
        else:
            is_designed = "objective" in self.tables
        model = self.tables["grating"].roughness_model
        return roughness_of(model, self.layers.heights, self.layers.stack, self.shape, is_designed)

    @cached_property
    def lighting(self) -> Lighting:
        """The incident light and its mount."""
        return Lighting(self.tables["grating"], self.tables["light"], self.layers.materials, self.roughness.mirror)

    @cached_property
    def variables(self) -> NamedVariables | None:
        """The variables that the case names. Without any it is None, and no file is read."""
        if not self.document.variables:
            return None
        # Only a design needs this.
        from hpcgrating.case.variables import named_variables

        return named_variables(self.document.variables, self.shape, self.layers, self._case_constraints, self.lighting)

    @cached_property
    def structure(self) -> Structure:
        """The regions and interfaces that a method solves."""
        stack = self.layers.stack
        if stack.inclusions and self.shape.recentred:
            raise InputError(
                "inclusions: a profile that is fitted with harmonics is moved to the mean height 0, so their place "
                "beside it is in doubt; export the fit as a case, and place them on its coefficients"
            )
        named = self.variables
        structure = build_structure(stack, self.shape.profile) if named is None else named.build(named.start)
        if structure.bottom < stack.base_region and self.layers.materials.is_conductor(stack.ridge or 0):
            raise InputError(
                "profile.material: smooth ridges have no gaps between them, so a perfect conductor would hide all "
                "beneath; make it grating.material, or give the profile corners"
            )
        return structure

    @cached_property
    def height(self) -> float:
        """The depth of the grooves plus the thicknesses of all films, in periods."""
        stack = self.layers.stack
        coated = sum(coating.thickness for coating in stack.coatings)
        return self.shape.profile.depth + sum(film.thickness for film in stack.underlayers) + coated

    @property
    def treated_profiles(self) -> dict[str, tuple[Profile, Shift]]:
        """The profiles that lie off the points of their files, with how far, by their keys."""
        shapes = {"profile": self.shape} | {f"{key}.profile": shape for key, shape in self.layers.surfaces.items()}
        return {key: (shape.profile, shape.shift) for key, shape in shapes.items() if shape.shift}

    @property
    def _case_constraints(self) -> CaseConstraints:
        # Only a design needs this.
        from hpcgrating.design.named_constraints import CaseConstraints

        return CaseConstraints(self._shape_constraints, self._min_feature)
