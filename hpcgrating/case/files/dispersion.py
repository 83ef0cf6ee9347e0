"""A material's index against the wavelength, whichever file it came from."""

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from hpcgrating.core.arrays import Real
from hpcgrating.errors import InputError

# A measured loss near 0 scatters to either side. Below 0 it counts as such scatter up to this share of the material's
# contrast with vacuum; or up to the second share, in data that show no real loss anywhere and so may be n - ik.
_SCATTER = 0.05
_ROUNDING = 1e-4
# Wavelengths that differ by less than this share differ by the rounding of their units.
_SAME_WAVELENGTH = 1e-12


def checked_index(index: complex, where: str) -> complex:
    """The index n + ik, once it is known to be physical."""
    if index.imag < 0:
        raise InputError(
            f"{where}: the index has the negative imaginary part {index.imag:g}, which is gain. The sign convention "
            f"here is n + ik with the time factor exp(-iωt), so a lossy material has k > 0: "
            f"write [{index.real:g}, {-index.imag:g}]"
        )
    if not (index.real >= 0 and 1e-6 < abs(index) < math.inf):
        raise InputError(f"{where}: the index {index:g} is not physical; n must not be negative, nor n and k both 0")
    return index


def index_of_permittivity(permittivity: complex, where: str) -> complex:
    """The root of a relative permittivity, once that is known to be physical."""
    if permittivity.imag < 0:
        raise InputError(
            f"{where}: the negative imaginary part {permittivity.imag:g} is gain. The time factor here is exp(-iωt), "
            f"so a lossy material has one above 0: write [{permittivity.real:g}, {-permittivity.imag:g}]"
        )
    # The sign of a zero would choose the other root.
    return checked_index(cmath.sqrt(complex(permittivity.real, abs(permittivity.imag))), where)


@dataclass(frozen=True)
class Curve:
    """One optical constant against the vacuum wavelength.

    Attributes:
        shortest: Where the data begin, in metres.
        longest: Where they end, in metres.
        at: The value at a wavelength in metres.
        least: The least value in a table; NaN for a formula.
        largest: The largest value in a table; NaN for a formula.
    """

    shortest: float
    longest: float
    at: Callable[[float], float]
    least: float = math.nan
    largest: float = math.nan


def interpolated(wavelengths: Real, values: Real, name: str) -> Curve:
    """The curve that is linear between the rows of the file `name`, whose wavelengths are in metres.

    Rows may be in any order. Repeated ones are averaged, and those with NaN are left out.
    """
    present = ~np.isnan(wavelengths + values)
    if not present.any() or wavelengths[present].min() <= 0:
        raise InputError(f"{name}: the table needs rows, and wavelengths above 0")
    knots, groups = np.unique(wavelengths[present], return_inverse=True)
    means = np.bincount(groups, values[present]) / np.bincount(groups)
    return Curve(knots[0], knots[-1], lambda at: float(np.interp(at, knots, means)), means.min(), means.max())


def through_every_row(wavelengths: Real, values: Real) -> Curve:
    """The curve that is linear between rows in any order, as the refractiveindex package draws it.

    At a repeated wavelength it steps from the first such row to the last, and has the value of the last.
    """
    order = np.argsort(wavelengths, kind="stable")
    knots = wavelengths[order]
    heights = values[order]
    # A step lies just below its wavelength, so that rounding does not choose the side.
    repeated = np.isin(knots, knots[1:][np.diff(knots) == 0])
    moved = np.where(repeated, knots * (1 - _SAME_WAVELENGTH), knots)
    return Curve(knots[0], knots[-1], lambda at: float(np.interp(at, moved, heights)), heights.min(), heights.max())


@dataclass(frozen=True)
class Dispersion:
    """A material's optical constants against the vacuum wavelength. They are never extrapolated.

    Attributes:
        name: The file or formula, for messages.
        real: n, or the real part of the permittivity.
        loss: k, or the imaginary part of the permittivity; None if the material is lossless.
        permittivity: Whether the curves are those of the relative permittivity.
        remarks: What was done to the file.
        doubts: What else was done, and may make a result wrong.
        sign_advice: How to read this file with the opposite sign of the loss, if there is a way.
    """

    name: str
    real: Curve
    loss: Curve | None
    permittivity: bool = False
    remarks: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    sign_advice: str = ""

    @property
    def _loss_name(self) -> str:
        return "the permittivity's imaginary part" if self.permittivity else "k"

    @property
    def notes(self) -> list[str]:
        """The remarks and the doubts, and a word on any negative loss."""
        notes = self.remarks + self.doubts
        if self.loss is not None and self.loss.least < 0:
            notes.append(
                f"{self.name}: {self._loss_name} falls to {self.loss.least:.2g} in places; "
                "where that is the scatter of a measurement, it is taken as 0"
            )
        return notes

    @property
    def span(self) -> tuple[float, float]:
        """The shortest and the longest wavelength that all its data cover, in metres."""
        curves = [self.real] if self.loss is None else [self.real, self.loss]
        return max(curve.shortest for curve in curves), min(curve.longest for curve in curves)

    def index(self, wavelength: float) -> complex:
        """n + ik at a vacuum wavelength in metres."""
        shortest, longest = self.span
        where = f"{self.name} at {wavelength * 1e9:.6g} nm"
        if not shortest * (1 - _SAME_WAVELENGTH) <= wavelength <= longest * (1 + _SAME_WAVELENGTH):
            covered = f"{shortest * 1e9:.6g} to {longest * 1e9:.6g} nm" if shortest <= longest else "no common range"
            raise InputError(
                f"{where}: the data cover {covered} and are never extrapolated; "
                "use other data, or a constant {index = [n, k]}"
            )
        try:
            real = float(self.real.at(wavelength))
        except (ArithmeticError, TypeError, ValueError) as error:
            raise InputError(f"{where}: the dispersion formula gives no real index; check its coefficients") from error
        value = complex(real, self._loss_at(wavelength, abs(real - 1), where))
        return checked_index(cmath.sqrt(value) if self.permittivity else value, where)

    def _loss_at(self, wavelength: float, contrast: float, where: str) -> float:
        """The loss, with scatter below 0 taken as 0. `contrast` is how far the real part lies from 1."""
        if self.loss is None:
            return 0.0
        loss = self.loss.at(wavelength)
        mostly_positive = self.loss.largest > -self.loss.least
        if loss >= -(_SCATTER if mostly_positive else _ROUNDING) * contrast:
            return loss if loss > 0 else 0.0
        advice = "The data are unsound here; use other data, or a constant {index = [n, k]}"
        if self.sign_advice and not mostly_positive:
            advice = f"The sign convention here is n + ik, with loss above 0; for the other one, {self.sign_advice}"
        raise InputError(f"{where}: {self._loss_name} is {loss:g}, which is gain. {advice}")
