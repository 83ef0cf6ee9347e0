"""A case's tables, checked and translated into the objects that the solver and the optimiser take.

What only a design needs is imported where it is used, so that a plain solve starts quickly.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from hpcgrating.case import schema
from hpcgrating.case.attachments import Attachments
from hpcgrating.case.constraints import require_designable
from hpcgrating.case.document import BESIDE_THE_SHAPE, overridden
from hpcgrating.case.grating import GratingSetup
from hpcgrating.case.lengths import optional_length
from hpcgrating.case.lighting import Lighting
from hpcgrating.case.profile import CaseProfile
from hpcgrating.case.solver import solver_settings_of
from hpcgrating.core.arrays import Real
from hpcgrating.core.communicator import Communicator
from hpcgrating.core.lazy import cached_property
from hpcgrating.design.merits import COMBINATIONS, Merit
from hpcgrating.errors import InputError
from hpcgrating.model.geometry.constraints import ShapeConstraints
from hpcgrating.model.geometry.fourier import FourierProfile
from hpcgrating.model.structure.structure import Structure
from hpcgrating.solvers.settings import Resources, SolverSettings

if TYPE_CHECKING:
    from hpcgrating.case.objective import Objective
    from hpcgrating.design.goal import Goal
    from hpcgrating.design.minimisers.model import Method, Settings
    from hpcgrating.design.parameterisation import Parameterisation
    from hpcgrating.design.term_grid import TermGrid


class Setup(GratingSetup):
    """The solver's view of a case: its grating, and the settings, the goal and the variables that go with it.

    The tables are checked at once. The files that they name are read by `check`, or else when first needed.

    Attributes:
        optimizer: The [optimizer] table.
    """

    def __init__(self, tables: dict[str, Any], attachments: Attachments, like: Setup | None = None) -> None:
        super().__init__(tables, attachments, like)
        self.optimizer: schema.Optimizer = self.tables["optimizer"]
        self._max_step = optional_length(self.optimizer.max_step, self.period, "optimizer.max_step")
        self._start_depth = optional_length(self.optimizer.start_depth, self.period, "optimizer.start_depth")

    def changed(self, changes: Mapping[str, Any], like: Setup) -> Setup:
        """A copy with dotted keys set, not yet checked. It shares what `like` has built, where that is the same."""
        other = Setup(overridden(self._given, changes), self._attachments, self)
        # A cached property keeps its value among the instance's attributes.
        built = vars(like)
        vars(other).update({name: built[name] for name in other._parts_like(like) if name in built})
        return other

    def _parts_like(self, like: Setup) -> list[str]:
        """The names of the parts that would be built the same for another setup."""
        differing = {name for name in self._given | like._given if self._given.get(name) != like._given.get(name)}
        if differing <= {"light", "solver"}:
            # The scales of variables depend on the light, but a structure's geometry does not.
            return ["shape", "layers", "roughness", "structure"]
        if "profile" not in differing:
            return ["shape"] if self.period == like.period else []
        if differing - {"profile", "light", "solver"}:
            return []
        if any(self.document.profile.get(key) != like.document.profile.get(key) for key in BESIDE_THE_SHAPE):
            return []
        # The light carries the model of roughness, which depends on the grooves' depth.
        is_smooth = "layers" in vars(like) and not like.layers.heights
        return ["layers", "lighting"] if is_smooth and "light" not in differing else ["layers"]

    def check(self) -> tuple[Lighting, CaseProfile, Structure, Objective | None]:
        """Build and return the parts that can be at fault, so that any `InputError` is raised now."""
        return self.lighting, self.shape, self.structure, self.objective

    @property
    def notes(self) -> list[str]:
        """What was done to the inputs, in words."""
        return [
            *self.shape.notes,
            *self.layers.notes,
            *self.lighting.notes,
            *self.roughness.notes(self.period),
            *(self.objective.notes if self.objective else []),
        ]

    # The solver.

    @cached_property
    def solver_settings(self) -> SolverSettings:
        """The [solver] table, with the tolerance that suits the case if it names none."""
        return solver_settings_of(self)

    def resources(self, communicator: Communicator) -> Resources:
        """The settings, with these ranks and their memory."""
        return Resources(self.solver_settings, communicator)

    # What a design aims at.

    @cached_property
    def objective(self) -> Objective | None:
        """The [objective] table with its terms; None if the case has none."""
        if "objective" not in self.tables:
            return None
        from hpcgrating.case.objective import Objective

        return Objective(self.tables["objective"], self.lighting, self.layers.stack, self._attachments)

    @cached_property
    def goal(self) -> Goal:
        """The terms and the merit to minimise. A case without an objective raises `InputError`."""
        if self.objective is None:
            raise InputError('the case needs an [objective] table for this, such as kind = "maximize" and order = 1')
        return self.objective.goal()

    def goal_with(self, merit: Merit | None) -> Goal:
        """The goal, with a user's merit in place of its own if there is one."""
        from hpcgrating.design.merits import OfAmplitudes

        if isinstance(merit, OfAmplitudes) and (self.goal.roughness or self.band_grid):
            raise InputError(
                "a merit of amplitudes goes with neither objective.fabrication_error nor the check of a band; list "
                "the wavelengths and angles, or give a range its points and write objective.check_band = false"
            )
        return self.goal if merit is None else replace(self.goal, merit=merit, is_fit=False)

    @property
    def has_range(self) -> bool:
        """Whether the objective is written with a range whose band is to be checked. This reads no file."""
        table = self.tables.get("objective")
        if table is None:
            return False
        ranges = [axis for axis in (table.wavelengths, table.angles) if isinstance(axis, dict)]
        return any("points" not in axis or table.check_band for axis in ranges)

    @property
    def band_grid(self) -> TermGrid | None:
        """The objective's terms, if they lie on a range of wavelengths or angles."""
        grid = self.objective.grid if self.has_range and self.objective else None
        return grid if grid and grid.ranges else None

    @property
    def aims_at_worst(self) -> bool:
        """Whether the objective is that of its worst term. This reads no file."""
        return COMBINATIONS[self.tables["objective"].combine].follows_worst

    @property
    def is_splitter(self) -> bool:
        """Whether the objective asks for equal light in several orders. This reads no file."""
        table = self.tables["objective"]
        targets = set(table.efficiency or ())
        return len(table.order) > 1 and len(targets) == 1 and targets != {0}

    def weighted_extremes(self, efficiencies: Real) -> tuple[float, float]:
        """The least and the largest of a design's efficiencies[term], among the terms that have any weight."""
        if 0 in self.tables["objective"].weights:
            grid = self.band_grid
            # On whole ranges a design has samples of its own, and only its channels are known to repeat.
            weights = grid.weights.max(axis=(0, 1)) if grid and grid.whole else self.goal.weights
            efficiencies = efficiencies[np.resize(weights, efficiencies.size) > 0]
        return float(efficiencies.min()), float(efficiencies.max())

    # What a design may vary.

    @cached_property
    def parameterisation(self) -> Parameterisation:
        """What a design may vary: the named variables, or else the profile's Fourier coefficients."""
        from hpcgrating.design.parameterisation import FourierCoefficients

        if self.variables is None:
            if self._min_feature is not None:
                raise InputError("constraints.min_feature: it limits the shapes in [variables]; here use min_radius")
            return FourierCoefficients(
                self.layers.stack, self.series, self.constraints, self.start_depth(campaign=True)
            )
        if self.objective and self.objective.roughness:
            raise InputError(
                "objective.fabrication_error: it is an error of the Fourier coefficients, and does not go with "
                "[variables]; judge such a design with `hpcgrating tolerance`"
            )
        require_designable(self.variables.geometry, self._case_constraints)
        return self.variables

    @property
    def series(self) -> FourierProfile:
        """The profile as a Fourier series whose coefficients can vary. Any other raises `InputError`."""
        if not isinstance(self.shape.profile, FourierProfile):
            raise InputError(
                "profile: this needs a smooth profile; set profile.harmonics to fit the polygon with harmonics, "
                "or name what is to vary in a [variables] table"
            )
        self.structure.require_variables()
        return self.shape.profile

    @cached_property
    def constraints(self) -> ShapeConstraints:
        """The case's constraints on the profile, tightened so that its coatings have room."""
        if not self.layers.stack.coatings:
            return self._shape_constraints
        from hpcgrating.model.structure.room import with_room_for

        roughness = self.objective.roughness if self.objective else 0.0
        harmonics = self.shape.profile.harmonics if isinstance(self.shape.profile, FourierProfile) else 0
        return with_room_for(self.layers.stack, self._shape_constraints, math.sqrt(2) * roughness, harmonics)

    @property
    def follows_shifts(self) -> bool:
        """Whether profiles that differ by a shift along x are the same design. A bare case reads no file for this."""
        if "objective" in self.tables and self.tables["objective"].phase is not None:
            return False
        return not (self.document.coatings or self.document.inclusions) or self.layers.stack.follows_shifts

    @property
    def own_design(self) -> Real:
        """The case's own values of its variables, in periods and radians."""
        return self.series.coefficients if self.variables is None else self.variables.start

    # How a design is sought.

    @property
    def minimiser(self) -> Settings:
        """The settings of the local search."""
        from hpcgrating.case.optimizer import named_radius, series_radius, settings_of

        is_named = self.variables is not None
        if is_named:
            radius = named_radius(self._max_step, self.lighting)
        else:
            radius = self._max_step or series_radius(self.goal.wavenumber)
        return settings_of(self.optimizer, radius, is_named, self.solver_settings.tolerance)

    @property
    def optimizer_method(self) -> Method:
        """The method of the local search. This reads no file."""
        from hpcgrating.case.optimizer import method_of

        return method_of(self.optimizer, bool(self.document.variables))

    def start_depth(self, campaign: bool) -> float:
        """The depth, in periods, up to which random starts are drawn: for a campaign, or for a single run."""
        from hpcgrating.case.starts import campaign_depth, single_run_depth

        if self._start_depth:
            return self._start_depth
        return campaign_depth(self.goal, self.constraints) if campaign else single_run_depth(self.goal)

    def single_start(self) -> Real:
        """The point at which a single run starts: the case's own, with what it leaves open drawn."""
        if self.shape.given:
            return self.own_design.copy()
        return self.parameterisation.random_start(self.optimizer.seed, self.start_depth(campaign=False))
