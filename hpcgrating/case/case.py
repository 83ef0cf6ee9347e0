"""A validated case: everything that defines a computation."""

import copy
import functools
import math
import os
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Any

from hpcgrating.case import schema
from hpcgrating.case.attachments import Attachments
from hpcgrating.case.document import normalised, overridden, parse_toml
from hpcgrating.case.lighting import Lighting
from hpcgrating.case.objective import Objective
from hpcgrating.case.profile import build_profile, positive_length
from hpcgrating.design.goal import Goal
from hpcgrating.errors import InputError
from hpcgrating.files import units
from hpcgrating.files.text import read_text
from hpcgrating.geometry.fourier import FourierProfile
from hpcgrating.geometry.limits import ShapeLimits
from hpcgrating.geometry.shapes import Profile
from hpcgrating.scattering.solver import SolverSettings

StrPath = str | os.PathLike[str]


class Case:
    """The tables of a case file, as nested dictionaries. Bad input raises `InputError`.

    Files that it names are read from `folder`, unless `files` already has their text.
    """

    def __init__(self, tables: Mapping[str, Any], folder: StrPath = ".", files: Mapping[str, str] | None = None) -> None:
        self._tables = normalised(tables)
        self._attachments = Attachments(Path(folder).absolute(), files or {})
        document = schema.validated(schema.Document, self._tables, "")
        grating = schema.validated(schema.Grating, document.grating, "grating")
        self._lighting = Lighting(grating, schema.validated(schema.Light, document.light, "light"), self._attachments)
        self._shape = build_profile(document.profile, self.period, self._attachments)
        self._objective = None
        if document.objective is not None:
            table = schema.validated(schema.Objective, document.objective, "objective")
            self._objective = Objective(table, self._lighting, self._attachments)
        self._limits = _limits(schema.validated(schema.Constraints, document.constraints, "constraints"), self.period)
        self._optimizer = schema.validated(schema.Optimizer, document.optimizer, "optimizer")
        self._max_step, self._start_depth = (
            None if value is None else positive_length(value, self.period, f"optimizer.{key}")
            for key, value in (("max_step", self._optimizer.max_step), ("start_depth", self._optimizer.start_depth))
        )
        solver = schema.validated(schema.Solver, document.solver, "solver")
        # A target is met only as closely as its efficiency is known.
        aims = self._objective is not None and self._objective.table.efficiency is not None
        tolerance = solver.tolerance or (1e-11 if aims and solver.method == "spectral" and not solver.unknowns else 1e-8)
        self._solver = SolverSettings(solver.method, tolerance, solver.unknowns, solver.backend, solver.max_unknowns)

    @property
    def title(self) -> str:
        return self._tables.get("title", "")

    @property
    def period(self) -> float | None:
        """In metres; None if the case works with period 1."""
        return self._lighting.period

    @property
    def profile(self) -> Profile:
        return self._shape.profile

    @property
    def notes(self) -> list[str]:
        """What was done to a profile on the way in, with the error of any fit."""
        return list(self._shape.notes)

    @property
    def files(self) -> dict[str, str]:
        """The text of each file that the case names."""
        return dict(self._attachments.used)

    def to_dict(self) -> dict[str, Any]:
        return copy.deepcopy(self._tables)

    def to_toml(self) -> str:
        import tomli_w

        return tomli_w.dumps(self._tables)

    def updated(self, changes: Mapping[str, Any]) -> "Case":
        """A copy with dotted keys set, as `--set` does: {"light.wavelength": "310 nm"}. None removes a key."""
        return Case(overridden(self._tables, changes), self._attachments.folder, self.files)

    def with_profile(self, profile: Profile) -> "Case":
        if isinstance(profile, FourierProfile):
            return self.updated({"profile": {"kind": "fourier", "sin": profile.sin, "cos": profile.cos}})
        return self.updated({"profile": {"kind": "polygon", "points": profile.points}})

    def __reduce__(self) -> tuple[Any, ...]:
        return Case, (self._tables, self._attachments.folder, self.files)

    def __repr__(self) -> str:
        return f"Case({self._tables!r})"

    @functools.cached_property
    def _goal(self) -> Goal:
        if self._objective is None:
            raise InputError('the case needs an [objective] table for this, such as kind = "maximize" and order = 1')
        return self._objective.goal()

    @property
    def _series(self) -> FourierProfile:
        if not isinstance(self.profile, FourierProfile):
            raise InputError("profile: this needs a smooth profile; set profile.harmonics to fit the polygon with harmonics")
        return self.profile


def _limits(table: schema.Constraints, period: float | None) -> ShapeLimits:
    depth, radius = (
        None if value is None else positive_length(value, period, f"constraints.{key}")
        for key, value in (("max_depth", table.max_depth), ("min_radius", table.min_radius))
    )
    if table.max_slope is None:
        return ShapeLimits(depth, None, radius)
    slope = units.angle(table.max_slope, "constraints.max_slope")
    if not 0 < slope < math.pi / 2:
        raise InputError("constraints.max_slope: must lie between 0 and 90 deg")
    return ShapeLimits(depth, math.tan(slope), radius)


def load_case(path: StrPath, changes: Mapping[str, Any] | None = None) -> Case:
    """Read a case file. `changes` are as in `Case.updated`, and apply before anything is checked."""
    tables = normalised(parse_toml(read_text(Path(path)), str(path)))
    return Case(overridden(tables, changes or {}), Path(path).parent)


def example_texts() -> dict[str, str]:
    folder = resources.files("hpcgrating") / "examples"
    cases = sorted((entry for entry in folder.iterdir() if entry.name.endswith(".toml")), key=lambda entry: entry.name)
    return {entry.name.removesuffix(".toml"): entry.read_text(encoding="utf-8") for entry in cases}


def example_text(name: str) -> str:
    texts = example_texts()
    if name.lower() not in texts:
        raise InputError(f'there is no example "{name}"; {schema.suggestion(name.lower(), list(texts))}')
    return texts[name.lower()]


def load_example(name: str, changes: Mapping[str, Any] | None = None) -> Case:
    return Case(overridden(parse_toml(example_text(name), name), changes or {}))
