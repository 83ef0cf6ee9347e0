"""The result of solving one grating in one light."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from hpcgrating.core.arrays import Array, Complex, Real
from hpcgrating.core.display import Kept, Shown, plotted
from hpcgrating.model.light.rays import FIGURES, Rays


@dataclass(frozen=True)
class DiffractedOrder:
    """One propagating diffraction order: a plane wave that leaves the grating.

    Attributes:
        order: Its number n. Its wavenumber along x is the incident wave's plus 2πn over the period.
        transmitted: False if it goes back into the medium that the light came from, and True if into the other.
        efficiency: The share of the incident power that it carries, from 0 to 1.
        angle: In radians from the normal, positive towards +x, as seen along the grooves.
        amplitudes: Under "TE" the Rayleigh coefficient of E_z for a unit incident TE wave, and under "TM" that of H_z
            for a TM wave. Phases are taken at x = y = 0.
    """

    order: int
    transmitted: bool
    efficiency: float
    angle: float
    amplitudes: dict[str, complex]
    _rays: Kept[Rays | None] = None

    def __post_init__(self, *kept: object) -> None:
        (vars(self)["_rays"],) = kept

    def _own_row(self, array_of: Callable[[Rays], Array | None]) -> Any:
        """This order's row in one of the arrays of all orders; None if there is no such array."""
        if self._rays is None:
            return None
        values = array_of(self._rays)
        return None if values is None else values[self._rays.place(self.order, self.transmitted)]

    @property
    def direction(self) -> Real:
        """The unit vector (x, y, z) along which the wave runs; y points into the cover, and z along the grooves."""
        return self._own_row(lambda rays: rays.directions)

    @property
    def jones(self) -> Complex | None:
        """The 2 × 2 Jones matrix from the incident (s, p) to this wave's.

        It is scaled so that a squared norm is an efficiency. It is None if only TE or only TM was solved for;
        `solve(case, jones=True)` always gives it.
        """
        return self._own_row(lambda rays: rays.jones)

    @property
    def stokes(self) -> Real:
        """The Stokes parameters S0 to S3 in the case's light; shape (4,).

        S0 is the efficiency, S1 is s less p, and S3 is right- less left-circular.
        """
        return self._own_row(lambda rays: rays.stokes)

    def _figure(self, name: str) -> float:
        if self._rays is None:
            return math.nan
        return float(self._rays.figures[FIGURES.index(name), self._rays.place(self.order, self.transmitted)])

    @property
    def angular_dispersion(self) -> float:
        """d(angle)/d(wavelength), with the incidence and indices held; in radians per `Solution.wavelength_unit`."""
        return self._figure("angular_dispersion")

    @property
    def anamorphic_factor(self) -> float:
        """The width of this beam over that of the incident one, across the grooves: cos(angle)/cos(incidence)."""
        return self._figure("anamorphic_factor")

    @property
    def free_spectral_range(self) -> float:
        """The wavelength over |order|, in `Solution.wavelength_unit`: the range above it that the next order spares."""
        return self._figure("free_spectral_range")

    @property
    def degree_of_polarization(self) -> float:
        """The polarised share of this order's power, from 0 to 1. It is 1 unless the case's light is unpolarised."""
        return self._figure("degree_of_polarization")


@dataclass(frozen=True)
class SecondOpinion:
    """The comparison of a solution with that of another method.

    Attributes:
        method: The other method, as a value of `solver.method`.
        error_estimate: That method's own estimate of its absolute error.
        difference: The largest between the two, in any efficiency or absorbed share.
        agrees: Whether the difference is within the sum of the two error estimates.
    """

    method: str
    error_estimate: float
    difference: float
    agrees: bool


@dataclass(frozen=True)
class RoughnessEffect:
    """What a model of rough interfaces did to a solution. The error estimate does not cover it.

    Attributes:
        model: "nevot-croce" or "debye-waller".
        lost: The share of the incident power that it took from the orders.
        out_of_range: The reasons, in words, why the model does not hold here; empty if it does.
    """

    model: str
    lost: float
    out_of_range: list[str]


@dataclass(frozen=True)
class Solution(Shown):
    """The efficiencies and amplitudes of one grating in one light, with derivatives if they were asked for.

    Efficiencies and absorbed shares are fractions of the incident power. Derivatives are those of the objective's first
    order, per period for a length and per radian for an angle.

    Attributes:
        orders: All propagating orders, the reflected ones first.
        absorbed: The share that is absorbed, computed from the fields and not as a remainder.
        energy_defect: 1 less all efficiencies and `absorbed`. It is a check, not an error estimate.
        error_estimate: The estimated absolute error, which covers every efficiency and absorbed share.
        tolerance_met: Whether that estimate is within the solver's tolerance.
        unknowns: The size of the linear system, or of a slab's matrices; the larger, if TE and TM differ.
        ranks: The number of MPI ranks that the solve was given; 1 without MPI.
        backend: The name of the linear solver.
        gradient: The first derivatives of the efficiency, with the shape (variables,); None if not asked for.
        hessian: Its second derivatives, with the shape (variables, variables); None if not asked for.
        amplitude_gradient: The first derivatives of the order's complex amplitudes, under "TE" and "TM".
        amplitude_hessian: Their second derivatives, likewise.
        derivative_error: The estimated error of the efficiency's derivatives, relative to their largest entry, and at
            most 1. None without derivatives.
        notes: What was done to the inputs, which the error estimate does not cover.
        absorbed_by: `absorbed` split among the lossy layers, by their keys in the case. Each share comes from the
            fields on that layer's own boundary.
        method: The value of `solver.method` that ran. If TE and TM took different ones, they are joined by "+".
        second_opinion: The comparison with another method, if one was asked for.
        variable_names: The variables of the derivatives, if the case names any. Otherwise these are the Fourier
            coefficients (A1, B1, A2, ...), with A the sines.
        roughness: What a model of roughness did, if the case has one. The orders then have its factors, while the
            absorbed shares and the energy defect remain those of the smooth structure.
        wavelength_unit: "nm" or "period", the unit of wavelengths in the orders' figures.
    """

    orders: list[DiffractedOrder]
    absorbed: float
    energy_defect: float
    error_estimate: float
    tolerance_met: bool
    unknowns: int
    ranks: int
    backend: str
    gradient: Real | None = None
    hessian: Real | None = None
    amplitude_gradient: dict[str, Complex] = field(default_factory=dict)
    amplitude_hessian: dict[str, Complex] = field(default_factory=dict)
    derivative_error: float | None = None
    notes: list[str] = field(default_factory=list)
    absorbed_by: dict[str, float] = field(default_factory=dict)
    method: str = "spectral"
    second_opinion: SecondOpinion | None = None
    variable_names: list[str] | None = None
    roughness: RoughnessEffect | None = None
    wavelength_unit: str = "period"

    @property
    def methods(self) -> list[str]:
        """The methods that ran: one, or two if TE and TM took different ones."""
        return self.method.split("+")

    @property
    def reflected(self) -> dict[int, float]:
        """The efficiency of each reflected order, by its number."""
        return {wave.order: wave.efficiency for wave in self.orders if not wave.transmitted}

    @property
    def transmitted(self) -> dict[int, float]:
        """The efficiency of each transmitted order, by its number; empty if none propagates."""
        return {wave.order: wave.efficiency for wave in self.orders if wave.transmitted}

    def plot(self, ax: Any = None) -> Any:
        """Draw the efficiency of each order.

        Args:
            ax: The Matplotlib axes to draw on; by default those of a new figure.

        Returns:
            The axes.
        """
        return plotted(self, ax)

    def to_dict(self) -> dict[str, Any]:
        """The solution as plain values, as `solve --json` prints it. A complex number is a pair [real, imaginary]."""
        document: dict[str, Any] = {
            "reflected": {str(order): value for order, value in self.reflected.items()},
            "transmitted": {str(order): value for order, value in self.transmitted.items()},
            "absorbed": self.absorbed,
            "energy_defect": self.energy_defect,
            "error_estimate": self.error_estimate,
            "tolerance_met": self.tolerance_met,
            "unknowns": self.unknowns,
            "ranks": self.ranks,
            "backend": self.backend,
            "method": self.method,
        }
        if self.second_opinion is not None:
            document["second_opinion"] = asdict(self.second_opinion)
        if self.roughness is not None:
            document["roughness"] = asdict(self.roughness)
        document["wavelength_unit"] = self.wavelength_unit
        document["absorbed_by"] = dict(self.absorbed_by)
        document["notes"] = list(self.notes)
        document["orders"] = [_order_as_dict(wave) for wave in self.orders]
        if self.variable_names is not None:
            document["variable_names"] = list(self.variable_names)
        if self.gradient is not None:
            document |= {"gradient": self.gradient.tolist(), "amplitude_gradient": _pairs(self.amplitude_gradient)}
            document["derivative_error"] = self.derivative_error
        if self.hessian is not None:
            document |= {"hessian": self.hessian.tolist(), "amplitude_hessian": _pairs(self.amplitude_hessian)}
        return document


def _order_as_dict(wave: DiffractedOrder) -> dict[str, Any]:
    return {
        "order": wave.order,
        "side": "transmitted" if wave.transmitted else "reflected",
        "efficiency": wave.efficiency,
        "angle_deg": math.degrees(wave.angle),
        "amplitudes": _pairs(wave.amplitudes),
        "direction": _listed(wave.direction),
        "jones": None if wave.jones is None else _pair(wave.jones),
        "stokes": _listed(wave.stokes),
        **{name: _finite(wave._figure(name)) for name in FIGURES},
    }


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _listed(values: Real | None) -> list[float] | None:
    return None if values is None else values.tolist()


def _pair(values: Any) -> Any:
    return np.stack([np.real(values), np.imag(values)], axis=-1).tolist()


def _pairs(by_polarization: dict[str, Any]) -> dict[str, Any]:
    return {name: _pair(values) for name, values in by_polarization.items()}
