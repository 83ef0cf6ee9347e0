"""Mounts: the rules by which an instrument sets the angle of incidence θ at each wavelength.

A rule is given the wavelength in the medium that the light comes from, as a fraction of the period. With the azimuth φ,
the reflected order m then has the direction cosine sin θ cos φ + m·wavelength along x.
"""

import math
from abc import ABC, abstractmethod
from typing import Annotated, Any, ClassVar

from pydantic import Field, create_model

from hpcgrating.case.files import units
from hpcgrating.case.validation import OrderNumber, Quantity, Table, at_most_one, given_keys, validated
from hpcgrating.core.registry import register
from hpcgrating.errors import InputError

# Every mount, under its key in [light].
MOUNTS: dict[str, type["Mount"]] = {}
# A smaller cosine counts as grazing, here as in `Illumination`.
_LEAST_COSINE = 1e-6


class NoAngleError(InputError):
    """No incidence satisfies a mount. The message has the place {where} for the wavelength in words."""


class Mount(ABC):
    """A rule for the angle of incidence. It is made from the value of its key, and raises `InputError` for a bad one.

    As a string, a mount that follows the wavelength completes the report's sentence "The mount ...".

    Attributes:
        key: Its key in [light]. A subclass that sets this can be named in a case.
        value_type: What pydantic checks that value against.
        order: The order that it is meant for, which sweeps show first; None if the angle is fixed.
    """

    key: ClassVar[str]
    value_type: ClassVar[Any] = Any
    order: int | None = None

    def __init_subclass__(cls) -> None:
        register(MOUNTS, cls, "key")

    @abstractmethod
    def __init__(self, given: Any) -> None: ...

    @abstractmethod
    def incidence(self, wavelength: float, azimuth: float) -> float:
        """The angle of incidence in radians. Raises `NoAngleError` if none serves."""


class FixedAngle(Mount):
    """The same incidence at every wavelength: `angle`, in radians from the normal."""

    key = "angle"
    value_type = Quantity

    def __init__(self, given: float | str) -> None:
        self.angle = units.angle(given, "light.angle")

    def incidence(self, wavelength: float, azimuth: float) -> float:
        """The angle of incidence in radians, whatever the wavelength and azimuth."""
        return self.angle


class GrazingAngle(FixedAngle):
    """A fixed incidence that is given from the surface."""

    key = "grazing_angle"

    def __init__(self, given: float | str) -> None:
        grazing = units.angle(given, "light.grazing_angle")
        if not (0 < grazing < math.pi and math.sin(grazing) >= _LEAST_COSINE):
            raise InputError("light.grazing_angle: it is measured from the surface, and must lie between 0 and 180 deg")
        self.angle = math.pi / 2 - grazing


class Littrow(Mount):
    """The mount in which an order goes back to the source, as seen along the grooves."""

    key = "littrow"
    value_type = OrderNumber
    order: int

    def __init__(self, given: int) -> None:
        self.order = given

    def __str__(self) -> str:
        return "stays in Littrow"

    def incidence(self, wavelength: float, azimuth: float) -> float:
        """The angle of incidence in radians. Raises `NoAngleError` if the order cannot go back."""
        most = 2 * abs(math.cos(azimuth)) / wavelength
        if abs(self.order) >= most:
            raise NoAngleError(
                f"light.littrow: order {self.order} cannot go back to the source at {{where}}; "
                f"the orders up to ±{math.ceil(most) - 1} can"
            )
        return math.asin(-self.order * wavelength / (2 * math.cos(azimuth)))


class CffTable(Table):
    """light.cff: the ratio cos θ_order / cos θ that a monochromator holds, and its order."""

    value: Annotated[float, Field(ge=1e-6, le=1e6)]
    order: OrderNumber


class FixedFocus(Mount):
    """The mount of a plane grating monochromator: cos θ_order / cos θ is `cff`, with θ > 0."""

    key = "cff"
    order: int

    def __init__(self, given: object) -> None:
        table = validated(CffTable, _with_order(given, self.key, "value = 2.25"), "light.cff")
        if not table.order:
            raise InputError(
                "light.cff.order: the order 0 has cff = 1 at every angle; name another, or give light.angle"
            )
        self.cff = table.value
        self.order = table.order

    def __str__(self) -> str:
        return f"holds cff = {self.cff:g} in order {self.order}"

    def incidence(self, wavelength: float, azimuth: float) -> float:
        """The angle of incidence in radians. Raises `NoAngleError` if none gives this cff."""
        # The grating equation is (cff² - 1) sin²θ - 2 shift cos φ sin θ - (cff² - 1 + shift²) = 0.
        shift = self.order * wavelength
        square = self.cff**2 - 1
        half_linear = shift * math.cos(azimuth)
        constant = square + shift**2
        discriminant = half_linear**2 + square * constant
        if discriminant >= 0:
            # In this form neither root loses digits. Two serve only in a steep conical mount; the smaller is taken.
            large = half_linear + math.copysign(math.sqrt(discriminant), half_linear)
            roots = [-constant / large, large / square] if square else [-constant / large]
            sines = [sine for sine in roots if sine > 0 and 1 - sine**2 > _LEAST_COSINE**2]
            if sines:
                return math.asin(min(sines))
        reason = "the wavelength is too long for it"
        if half_linear * square > 0:
            reason = f"light at a positive angle needs the order {-self.order} for that"
        raise NoAngleError(
            f"light.cff: no angle of incidence gives cff = {self.cff:g} in order {self.order} at {{where}}; {reason}"
        )


class DeviationTable(Table):
    """light.deviation: the angle between the incident beam and an order."""

    angle: Quantity
    order: OrderNumber


class FixedDeviation(Mount):
    """The mount with fixed slits: θ + θ_order is `deviation`, in radians, as seen along the grooves."""

    key = "deviation"
    order: int

    def __init__(self, given: object) -> None:
        table = validated(DeviationTable, _with_order(given, self.key, 'angle = "10 deg"'), "light.deviation")
        self.deviation = units.angle(table.angle, "light.deviation.angle")
        if not abs(self.deviation) < math.pi:
            raise InputError("light.deviation.angle: it lies between the two beams, so between -180 and 180 deg")
        self.order = table.order

    def __str__(self) -> str:
        return f"holds a deviation of {math.degrees(self.deviation):.6g} deg in order {self.order}"

    def incidence(self, wavelength: float, azimuth: float) -> float:
        """The angle of incidence in radians. Raises `NoAngleError` if either beam would graze."""
        # The grating equation is 2 cos(D/2) (sin(D/2) cos θ - cos(D/2) cos φ sin θ) = order·wavelength.
        half = self.deviation / 2
        along = math.cos(half) * math.cos(azimuth)
        specular = math.atan(math.sin(half) / along)
        reach = 2 * math.cos(half) * math.copysign(math.hypot(math.sin(half), along), along)
        if abs(self.order * wavelength) < abs(reach):
            angle = specular - math.asin(self.order * wavelength / reach)
            outgoing = self.deviation - math.atan(math.tan(angle) * math.cos(azimuth))
            if min(math.cos(angle), math.cos(outgoing)) > _LEAST_COSINE:
                return angle
        raise NoAngleError(
            f"light.deviation: no angle of incidence gives {math.degrees(self.deviation):.6g} deg in order "
            f"{self.order} at {{where}}; that is past the mount's horizon, where one of the two beams grazes"
        )


def with_mount_keys(light: type[Table]) -> type[Table]:
    """The model of [light], with a key for each mount."""
    keys: dict[str, Any] = {key: (mount.value_type | None, None) for key, mount in MOUNTS.items()}
    return create_model(light.__name__, __base__=light, **keys)


def mount_of(light: Table) -> Mount:
    """The mount that a [light] table names; by default normal incidence."""
    at_most_one(light, "light", *MOUNTS)
    return next((MOUNTS[key](getattr(light, key)) for key in given_keys(light, *MOUNTS)), None) or FixedAngle(0)


def _with_order(given: object, key: str, example: str) -> object:
    if not isinstance(given, dict):
        raise InputError(f"light.{key}: it needs its order too; write {key} = {{{example}, order = -1}}")
    return given
