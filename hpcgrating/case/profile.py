"""The kinds of [profile]: the keys of each, and the profile that it makes of them."""

from abc import abstractmethod
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from hpcgrating.case import schema, validation
from hpcgrating.case.attachments import Attachments
from hpcgrating.case.files import units
from hpcgrating.case.lengths import signed_length
from hpcgrating.case.validation import Quantity
from hpcgrating.core.arrays import Real
from hpcgrating.core.registry import register
from hpcgrating.errors import InputError
from hpcgrating.model.geometry import parametric, shapes
from hpcgrating.model.geometry.fourier import MAX_HARMONICS, FourierProfile
from hpcgrating.model.geometry.polygon import PolygonProfile

if TYPE_CHECKING:
    from hpcgrating.case.profile_file import Shift
    from hpcgrating.model.geometry.fitting import Fit
    from hpcgrating.model.geometry.parametric import ParametricShape

# Every kind of profile, by the name that `profile.kind` has for it.
KINDS: dict[str, type["Kind"]] = {}
# For a series that gives neither its coefficients nor their number.
_DEFAULT_HARMONICS = 5
# Points that are closer than this, in periods, are the same.
_SAME_POINT = 1e-12


@dataclass(frozen=True)
class CaseProfile:
    """A case's profile, with how it was obtained.

    Attributes:
        profile: The groove, in periods.
        given: False where the case leaves the coefficients or edges to chance.
        fit: How closely the series follows the points that it was fitted to, if it was.
        notes: What was done on the way, in words.
        shift: How far the profile lies from the points of its file, if it does.
        recentred: Whether points were made into a series, which has the mean height 0.
        parametric: How it follows from numbers that can be design variables, if it does.
    """

    profile: shapes.Profile
    given: bool = True
    fit: "Fit | None" = None
    notes: list[str] = field(default_factory=list)
    shift: "Shift | None" = None
    recentred: bool = False
    parametric: "ParametricShape | None" = None


class Kind(schema.Shape):
    """A kind of profile. Its fields are its keys, and a subclass that sets `name` can be a `profile.kind`."""

    name: ClassVar[str]

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        register(KINDS, cls)

    @abstractmethod
    def build(self, period: float | None, attachments: Attachments) -> CaseProfile:
        """The profile, given the period in metres and the case's files. Raises `InputError` if there is none."""


class Fourier(Kind):
    """A profile given by the coefficients of its sines and cosines, from the first harmonic on."""

    name = "fourier"
    sin: Annotated[list[Quantity], Field(max_length=MAX_HARMONICS)] = []
    cos: Annotated[list[Quantity], Field(max_length=MAX_HARMONICS)] = []

    def build(self, period: float | None, attachments: Attachments) -> CaseProfile:
        sin = _lengths(self.sin, period, "profile.sin")
        cos = _lengths(self.cos, period, "profile.cos")
        longest = max(len(sin), len(cos))
        if self.harmonics and self.harmonics < longest:
            raise InputError(
                f"profile.harmonics: {self.harmonics} is fewer than the {longest} coefficients given; raise it"
            )
        profile = FourierProfile.from_series(sin, cos, self.harmonics or longest or _DEFAULT_HARMONICS)
        return CaseProfile(profile, given=longest > 0, parametric=parametric.Series(profile.coefficients))


class Polygon(Kind):
    """A profile given by its corners (x, y)."""

    name = "polygon"
    points: schema.Points

    def build(self, period: float | None, attachments: Attachments) -> CaseProfile:
        points = [[signed_length(v, period, f"profile.points[{at}]") for v in p] for at, p in enumerate(self.points)]
        profile = PolygonProfile(points)
        return CaseProfile(profile, parametric=parametric.Polygon(without_closing_point(np.array(points), 1.0)))


class Deep(Kind):
    """A kind with a `depth`, from its highest point to its lowest."""

    depth: Quantity

    def depth_in_periods(self, period: float | None) -> float:
        """The depth, given the period in metres."""
        depth = signed_length(self.depth, period, "profile.depth")
        if depth < 0:
            raise InputError("profile.depth: must not be negative")
        return depth


class Sinusoid(Deep):
    """A cosine."""

    name = "sinusoid"

    def build(self, period: float | None, attachments: Attachments) -> CaseProfile:
        depth = self.depth_in_periods(period)
        return CaseProfile(shapes.sinusoid(depth, self.harmonics or 1), parametric=parametric.Sinusoid([depth]))


class Echelette(Kind):
    """A triangular groove, given by the slope of its blazed facet and the angle at its apex."""

    name = "echelette"
    blaze_angle: Quantity
    apex_angle: Quantity = "90 deg"

    def build(self, period: float | None, attachments: Attachments) -> CaseProfile:
        blaze = units.angle(self.blaze_angle, "profile.blaze_angle")
        return made_by(parametric.Echelette(blaze, units.angle(self.apex_angle, "profile.apex_angle")))


class Lamellar(Deep):
    """One rectangular ridge, which takes the share `duty_cycle` of the period."""

    name = "lamellar"
    duty_cycle: Annotated[float, Field(gt=0, lt=1)] = 0.5

    def build(self, period: float | None, attachments: Attachments) -> CaseProfile:
        return made_by(parametric.Trapezoid([self.depth_in_periods(period), self.duty_cycle]))


class Trapezoid(Lamellar):
    """One ridge with sloping walls."""

    name = "trapezoid"
    wall_angle: Quantity

    def build(self, period: float | None, attachments: Attachments) -> CaseProfile:
        depth = self.depth_in_periods(period)
        return made_by(
            parametric.Trapezoid([depth, self.duty_cycle, units.angle(self.wall_angle, "profile.wall_angle")])
        )


class File(Kind, schema.ProfileFile):
    """A profile that is read from a file."""

    name = "file"

    def build(self, period: float | None, attachments: Attachments) -> CaseProfile:
        # The readers and the treatment of scans load only for a profile that needs them.
        from hpcgrating.case.profile_file import read_profile_file

        found = read_profile_file(self, period, attachments)
        recentred = isinstance(found.profile, FourierProfile)
        return CaseProfile(found.profile, fit=found.fit, notes=found.notes, shift=found.shift, recentred=recentred)


class Flat(Kind):
    """No grooves: a mirror, or the flat top of a coating."""

    name = "flat"

    def build(self, period: float | None, attachments: Attachments) -> CaseProfile:
        return CaseProfile(FourierProfile.from_series(harmonics=self.harmonics or 1))


class Binary(Deep):
    """Rectangular ridges of one depth, given by the x of their edges, or by their number if they are to be designed."""

    name = "binary"
    edges: Annotated[list[Quantity], Field(min_length=2, max_length=1000)] | None = None
    ridges: Annotated[int, Field(ge=1, le=500)] | None = None

    def build(self, period: float | None, attachments: Attachments) -> CaseProfile:
        depth = self.depth_in_periods(period)
        edges = self._edges(period)
        return CaseProfile(
            shapes.binary(depth, edges), given=self.edges is not None, parametric=parametric.Binary(depth, edges)
        )

    def _edges(self, period: float | None) -> list[float]:
        if self.edges is None:
            if self.ridges is None:
                raise InputError("profile.edges: missing; list them, or give the number of ridges to design as ridges")
            return ((np.arange(2 * self.ridges) + 0.5) / (2 * self.ridges)).tolist()
        if self.ridges is not None and 2 * self.ridges != len(self.edges):
            raise InputError(
                f"profile.ridges: {self.ridges} ridges have {2 * self.ridges} edges, not {len(self.edges)}"
            )
        return _lengths(self.edges, period, "profile.edges")


def made_by(shape: "ParametricShape") -> CaseProfile:
    """The profile that a parametric shape makes of its own values, which can then be design variables."""
    return CaseProfile(shape.build(shape.values), parametric=shape)


def build_profile(table: dict[str, Any], period: float | None, attachments: Attachments) -> CaseProfile:
    """The profile that a [profile] table describes. The period is in metres."""
    kind = validation.validated(KINDS[_kind_of(table)], table, "profile")
    try:
        built = kind.build(period, attachments)
        if isinstance(built.profile, PolygonProfile) and kind.harmonics:
            return _fitted(built.profile, kind.harmonics, period)
    except InputError as error:
        raise InputError(str(error) if str(error).startswith("profile") else f"profile: {error}") from error
    return built


def _kind_of(table: dict[str, Any]) -> str:
    """The kind that a table names, or else that its keys imply."""
    if "kind" in table:
        kind = str(table["kind"]).strip().lower()
        if kind not in KINDS:
            raise InputError(f'profile.kind: unknown kind "{kind}"; {validation.suggestion(kind, list(KINDS))}')
        return kind
    if "file" in table:
        return "file"
    return "polygon" if "points" in table else "fourier"


def _fitted(polygon: PolygonProfile, harmonics: int, period: float | None) -> CaseProfile:
    # Few profiles are fitted, so this loads late.
    from hpcgrating.case.profile_file import describe_fit
    from hpcgrating.model.geometry.fitting import fit_harmonics

    fit = fit_harmonics(polygon.points, harmonics, samples=False)
    return CaseProfile(fit.profile, fit=fit, notes=[describe_fit(fit, period)], recentred=True)


def _lengths(values: list[float | str], period: float | None, key: str) -> list[float]:
    return [signed_length(value, period, f"{key}[{at}]") for at, value in enumerate(values)]


def without_closing_point(points: Real, shift: float) -> Real:
    """Rows (x, y), less a last one that repeats the first `shift` periods further along x."""
    is_closed = len(points) > 1 and np.abs(points[-1] - points[0] - [shift, 0]).max() < _SAME_POINT
    return points[:-1] if is_closed else points
