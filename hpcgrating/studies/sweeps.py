"""Efficiencies against wavelength or angle."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from hpcgrating.arrays import Array, Real
from hpcgrating.case.lighting import Lighting
from hpcgrating.case.setup import Setup
from hpcgrating.runtime.team import Team
from hpcgrating.scattering.anomalies import find_anomalies
from hpcgrating.scattering.illumination import Illumination
from hpcgrating.scattering.solution import Solution, solve_grating

Variable = Literal["wavelength", "angle"]


@dataclass(frozen=True)
class Anomaly:
    """An order grazes the surface at `position`, in the unit of the swept variable."""

    position: float
    order: int
    transmitted: bool


@dataclass(frozen=True)
class Sweep:
    """Wavelengths are in `wavelength_unit` ("nm" or "period") and angles in degrees.

    `reflected[n]` has order n's efficiency at each point, and 0 where it does not propagate. `methods` says
    which one ran at each point.
    """

    variable: Variable
    wavelengths: Real
    wavelength_unit: str
    angles_deg: Real
    reflected: dict[int, Real]
    transmitted: dict[int, Real]
    absorbed: Real
    error_estimate: Real
    tolerance_met: Array
    anomalies: list[Anomaly]
    methods: list[str] = field(default_factory=list)

    @property
    def positions(self) -> Real:
        return self.wavelengths if self.variable == "wavelength" else self.angles_deg

    def anomalies_by_point(self) -> dict[int, list[Anomaly]]:
        """Each anomaly under the point nearest to it."""
        nearest: dict[int, list[Anomaly]] = {}
        for anomaly in self.anomalies:
            nearest.setdefault(int(np.abs(self.positions - anomaly.position).argmin()), []).append(anomaly)
        return nearest

    def to_dict(self) -> dict[str, Any]:
        """As `sweep --json` prints it."""
        arrays = ("wavelengths", "angles_deg", "absorbed", "error_estimate", "tolerance_met")
        document: dict[str, Any] = {"variable": self.variable, "wavelength_unit": self.wavelength_unit}
        document["methods"] = list(self.methods)
        for side in ("reflected", "transmitted"):
            document[side] = {str(order): values.tolist() for order, values in getattr(self, side).items()}
        document["anomalies"] = [
            {"position": a.position, "order": a.order, "side": "transmitted" if a.transmitted else "reflected"}
            for a in self.anomalies
        ]
        return document | {name: getattr(self, name).tolist() for name in arrays}

    def to_csv(self) -> str:
        """The last column counts the anomalies nearest to each row."""
        columns = {f"wavelength ({self.wavelength_unit})": self.wavelengths, "angle (deg)": self.angles_deg}
        columns |= {f"R{order:+d}": values for order, values in self.reflected.items()}
        columns |= {f"T{order:+d}": values for order, values in self.transmitted.items()}
        nearest = self.anomalies_by_point()
        columns |= {"absorbed": self.absorbed, "error_estimate": self.error_estimate}
        columns["anomalies"] = np.array([len(nearest.get(point, ())) for point in range(self.absorbed.size)])
        rows = zip(*(column.tolist() for column in columns.values()), strict=True)
        return "".join(",".join(map(str, row)) + "\n" for row in [columns, *rows])


def light_at(lighting: Lighting, variable: Variable, value: float, fixed_angle: bool) -> Illumination:
    """The light at one point of a sweep."""
    if variable == "angle":
        return lighting.at(angle=value)
    return lighting.at(value, lighting.nominal.angle if fixed_angle else None)


def run_sweep(team: Team, setup: Setup, variable: Variable, values: Sequence[float], fixed_angle: bool) -> Sweep:
    """Values are fractions of the period, or radians. Ranks take whole points, unless PETSc is asked for."""
    lighting = setup.lighting
    along = functools.partial(light_at, lighting, variable, fixed_angle=fixed_angle)
    lights = [along(value) for value in values]
    solutions: list[Solution]
    if setup.solver_settings.backend == "petsc":
        engine = setup.engine(team)
        solutions = [solve_grating(engine, setup.structure, light) for light in lights]
    else:
        alone = setup.engine(team, alone=True)
        solutions = team.map(lambda at: solve_grating(alone, setup.structure, lights[at]), len(lights))

    def by_order(side: str) -> dict[int, Real]:
        tables = [getattr(solution, side) for solution in solutions]
        return {order: np.array([table.get(order, 0.0) for table in tables]) for order in sorted(set().union(*tables))}

    to_unit, unit = (1.0, "period") if lighting.period is None else (lighting.period * 1e9, "nm")
    scale = to_unit if variable == "wavelength" else 180 / math.pi
    return Sweep(
        variable,
        np.array([2 * math.pi / light.wavenumber for light in lights]) * to_unit,
        unit,
        np.degrees([light.angle for light in lights]),
        by_order("reflected"),
        by_order("transmitted"),
        np.array([solution.absorbed for solution in solutions]),
        np.array([solution.error_estimate for solution in solutions]),
        np.array([solution.tolerance_met for solution in solutions]),
        [Anomaly(scale * position, *order) for position, order in find_anomalies(along, values)],
        [solution.method for solution in solutions],
    )
