"""A case's tables, checked and translated into the objects that the solver and the optimiser take."""

import functools
import math
from typing import Any

import numpy as np

from hpcgrating.arrays import Real
from hpcgrating.case import schema
from hpcgrating.case.attachments import Attachments
from hpcgrating.case.lighting import Lighting
from hpcgrating.case.objective import Objective
from hpcgrating.case.profile import build_profile, positive_length
from hpcgrating.design.goal import Goal
from hpcgrating.design.starts import natural_depth, profile_from_cube
from hpcgrating.errors import InputError
from hpcgrating.files import units
from hpcgrating.geometry.fourier import FourierProfile
from hpcgrating.geometry.limits import ShapeLimits
from hpcgrating.minimisers.model import Settings
from hpcgrating.runtime.team import Team
from hpcgrating.scattering.solver import DEFAULT_TOLERANCE, Solver, SolverSettings


class Setup:
    def __init__(self, tables: dict[str, Any], attachments: Attachments) -> None:
        document = schema.validated(schema.Document, tables, "")
        # With defaults filled in, so that cases which mean the same compare equal.
        self.tables: dict[str, Any] = {
            name: schema.validated(model, table, name)
            for name, model in schema.TABLES.items()
            if (table := getattr(document, name)) is not None
        }
        self.lighting = Lighting(self.tables["grating"], self.tables["light"], attachments)
        period = self.lighting.period
        self.shape = build_profile(document.profile, period, attachments)
        self.objective = (
            None if document.objective is None else Objective(self.tables["objective"], self.lighting, attachments)
        )
        self.limits = _limits(self.tables["constraints"], period)
        self.optimizer: schema.Optimizer = self.tables["optimizer"]
        self._max_step, self._start_depth = _lengths(self.optimizer, period, "optimizer", "max_step", "start_depth")
        solver: schema.Solver = self.tables["solver"]
        # A target is met only as closely as its efficiency is known.
        aims = self.objective is not None and self.objective.table.efficiency is not None
        exact = (
            aims
            and solver.method == "spectral"
            and not solver.unknowns
            and isinstance(self.shape.profile, FourierProfile)
        )
        tolerance = solver.tolerance or (1e-11 if exact else DEFAULT_TOLERANCE)
        self.solver_settings = SolverSettings(
            solver.method, tolerance, solver.unknowns, solver.backend, solver.max_unknowns
        )

    def solver(self, team: Team) -> Solver:
        return Solver(self.solver_settings, team, team.ranks_per_node)

    @functools.cached_property
    def goal(self) -> Goal:
        if self.objective is None:
            raise InputError('the case needs an [objective] table for this, such as kind = "maximize" and order = 1')
        return self.objective.goal()

    @property
    def series(self) -> FourierProfile:
        if not isinstance(self.shape.profile, FourierProfile):
            raise InputError(
                "profile: this needs a smooth profile; set profile.harmonics to fit the polygon with harmonics"
            )
        return self.shape.profile

    @property
    def minimiser(self) -> Settings:
        table, k = self.optimizer, self.goal.wavenumber
        # A step of 1/k turns the reflected phase by two radians, about as far as a quadratic model holds.
        radius = self._max_step or min(0.7 / k, 0.1)
        rate = table.warmup_rate or radius**2 / 4
        return Settings(
            table.method,
            table.hessian_every,
            table.max_iterations,
            table.gradient_tolerance,
            radius,
            table.warmup_steps,
            rate,
        )

    def start_depth(self, campaign: bool) -> float:
        """A single run starts near the depth that usually serves; a campaign also looks deeper, as far as it may."""
        return self._start_depth or natural_depth(self.goal) * (
            1.5 if not campaign else 6 if self.limits.max_depth else 3
        )

    def single_start(self) -> Real:
        if self.shape.given:
            return self.series.coefficients
        point = np.random.default_rng(self.optimizer.seed).random(self.series.coefficients.size + 1)
        return profile_from_cube(point, self.start_depth(campaign=False), self.limits)


def _lengths(table: schema.Table, period: float | None, where: str, *keys: str) -> list[float | None]:
    return [
        None if (value := getattr(table, key)) is None else positive_length(value, period, f"{where}.{key}")
        for key in keys
    ]


def _limits(table: schema.Constraints, period: float | None) -> ShapeLimits:
    depth, radius = _lengths(table, period, "constraints", "max_depth", "min_radius")
    if table.max_slope is None:
        return ShapeLimits(depth, None, radius)
    slope = units.angle(table.max_slope, "constraints.max_slope")
    if not 0 < slope < math.pi / 2:
        raise InputError("constraints.max_slope: must lie between 0 and 90 deg")
    return ShapeLimits(depth, math.tan(slope), radius)
