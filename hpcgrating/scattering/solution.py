"""The result of solving one grating in one light."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hpcgrating.arrays import Complex, Real
from hpcgrating.geometry.shapes import Profile
from hpcgrating.scattering.illumination import Illumination
from hpcgrating.scattering.outgoing import Order
from hpcgrating.scattering.solver import Solver


@dataclass(frozen=True)
class DiffractedOrder:
    """One outgoing plane wave.

    `angle` is in radians from the normal, positive towards +x. `amplitudes` has the Rayleigh coefficient of E_z under
    "TE" and of H_z under "TM", for a unit incident wave, with the phase taken at x = y = 0.
    """

    order: int
    transmitted: bool
    efficiency: float
    angle: float
    amplitudes: dict[str, complex]


@dataclass(frozen=True)
class Solution:
    """Efficiencies, with derivatives in (A1, B1, A2, B2, ...) if they were asked for.

    `error_estimate` is absolute and covers every efficiency. `energy_defect` is the incident power less the reflected
    power and the power that flows into the surface; it is a check, not an error estimate. The derivatives are those
    of the objective's first order; `derivative_error` is relative to their largest entry, and at most 1.
    `notes` says what was done to the inputs, which the error estimate does not cover.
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

    @property
    def reflected(self) -> dict[int, float]:
        return {wave.order: wave.efficiency for wave in self.orders if not wave.transmitted}

    @property
    def transmitted(self) -> dict[int, float]:
        return {wave.order: wave.efficiency for wave in self.orders if wave.transmitted}

    def to_dict(self) -> dict[str, Any]:
        """As `solve --json` prints it. A complex number is a pair [real, imaginary]."""
        document: dict[str, Any] = {
            "reflected": {str(order): value for order, value in self.reflected.items()},
            "transmitted": {str(order): value for order, value in self.transmitted.items()},
        }
        for name in ("absorbed", "energy_defect", "error_estimate", "tolerance_met", "unknowns", "ranks", "backend"):
            document[name] = getattr(self, name)
        document["notes"] = list(self.notes)
        document["orders"] = [
            {
                "order": wave.order,
                "side": "transmitted" if wave.transmitted else "reflected",
                "efficiency": wave.efficiency,
                "angle_deg": math.degrees(wave.angle),
                "amplitudes": _pairs(wave.amplitudes),
            }
            for wave in self.orders
        ]
        if self.gradient is not None:
            document |= {"gradient": self.gradient.tolist(), "amplitude_gradient": _pairs(self.amplitude_gradient)}
            document["derivative_error"] = self.derivative_error
        if self.hessian is not None:
            document |= {"hessian": self.hessian.tolist(), "amplitude_hessian": _pairs(self.amplitude_hessian)}
        return document


def _pairs(by_polarization: dict[str, Any]) -> dict[str, Any]:
    return {name: np.stack([np.real(z), np.imag(z)], axis=-1).tolist() for name, z in by_polarization.items()}


def solve_grating(
    solver: Solver, profile: Profile, light: Illumination, watched: Sequence[Order] = (), derivatives: int = 0
) -> Solution:
    for part in light.parts:
        solver.discretisation(profile, part.boundary)
    results = {part.name: solver.converge(profile, part.boundary, watched, derivatives) for part in light.parts}
    first = next(iter(results.values()))

    def mixed(values: Any) -> Any:
        return sum(part.share * value for part, value in zip(light.parts, values, strict=True))

    efficiencies = mixed(result.efficiencies for result in results.values()).tolist()
    angles = [angle for side in range(len(light.media)) for angle in light.exit_angles(bool(side))]
    orders = [
        DiffractedOrder(
            *order, efficiencies[at], angles[at], {n: complex(r.amplitudes[at]) for n, r in results.items()}
        )
        for at, order in enumerate(first.outgoing.orders)
    ]
    passed = sum(wave.efficiency for wave in orders if wave.transmitted)
    lost = mixed(result.inflow for result in results.values()) - passed
    lossy = light.media[-1].k.imag > 0
    error = mixed(result.error for result in results.values())
    extra: dict[str, Any] = {}
    for level, name in enumerate(("gradient", "hessian")[:derivatives]):
        extra[name] = mixed(result.efficiency_derivatives[level][0] for result in results.values())
        extra[f"amplitude_{name}"] = {n: result.amplitude_derivatives[level][0] for n, result in results.items()}
        change = mixed(result.derivative_changes[level] for result in results.values())
        relative = change and change / max(change, float(np.abs(extra[name]).max()))
        extra["derivative_error"] = max(relative, extra.get("derivative_error", 0.0))
    return Solution(
        orders=orders,
        absorbed=lost if lossy else 0.0,
        energy_defect=1 - sum(efficiencies) - (lost if lossy else 0.0),
        error_estimate=error,
        tolerance_met=error <= solver.settings.tolerance,
        unknowns=max(result.unknowns for result in results.values()),
        ranks=solver.team.size,
        backend=first.backend,
        **extra,
    )
