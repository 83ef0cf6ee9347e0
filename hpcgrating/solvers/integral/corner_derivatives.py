"""Gradients on a structure with corners: the derivative of the discrete equations, whose panels move with it.

The usual boundary formula goes as r^(2ν-2) at a corner, which on a metal is not even integrable. Here the adjoint
weighs the change of each equation instead, as forces on the panels. That takes one pass over all pairs of a node and a
panel, for any number of variables. Beside Green's function there are only plane waves: the incident one, the outgoing
ones, the floor's, and those that graze.
"""

import functools
import itertools
from collections.abc import Iterator
from time import perf_counter
from typing import Any, NamedTuple, cast

import numpy as np

from hpcgrating.core.arrays import Complex, Real
from hpcgrating.core.lazy import cached_property
from hpcgrating.core.timing import lap
from hpcgrating.model.light.medium import plane_waves
from hpcgrating.model.structure.kinematics import kinematics_of
from hpcgrating.solvers.integral.adjoint import IntegralResponse
from hpcgrating.solvers.integral.border import mode_green
from hpcgrating.solvers.integral.layout import Side
from hpcgrating.solvers.integral.meshes.moving_panels import MovingPanels, Targets, Waves
from hpcgrating.solvers.integral.meshes.panel_forces import TRACE
from hpcgrating.solvers.integral.meshes.panels import PanelMesh

# The orders that are evaluated at once, since there may be thousands.
_CHUNK = 256


class _WaveSum(NamedTuple):
    """Σ_n weights[row, component, n]·exp(iα_n x + iβ_n Δ), with Δ = y - base; or G_n(Δ) exp(iα_n x) if `is_green`."""

    alphas: Real
    betas: Complex
    base: float
    weights: Complex
    is_green: bool = False

    def over(self, height: float, accuracy: float) -> "_WaveSum":
        """Without the waves that have died away beneath a height."""
        alive = self.betas.imag * (height - self.base) < accuracy
        return self._replace(alphas=self.alphas[alive], betas=self.betas[alive], weights=self.weights[..., alive])

    @property
    def rate(self) -> float:
        """The largest wavenumber among the waves."""
        return float(np.hypot(self.alphas, np.abs(self.betas)).max(initial=0.0))

    def at(self, points: Complex) -> Complex:
        """The values and their two derivatives; shape (3, rows, components, points)."""
        x = points.real.copy()
        heights = points.imag - self.base
        if self.is_green:
            phases = np.exp(1j * np.outer(self.alphas, x))
            green, waves = mode_green(self.betas, heights)
            weights = self.weights
            green = green * phases
            return np.array([weights @ green, (1j * self.alphas * weights) @ green, weights @ (waves * phases) / -2])
        factors = np.array([np.ones(self.alphas.size), 1j * self.alphas, 1j * self.betas])[:, None, None] * self.weights
        total = np.zeros((*factors.shape[:3], x.size), complex)
        for first in range(0, self.alphas.size, _CHUNK):
            some = slice(first, first + _CHUNK)
            total += factors[..., some] @ plane_waves(-self.alphas[some], -self.betas[some], x, heights)
        return total


def _sum_over(listed: list[_WaveSum], accuracy: float, height: float) -> tuple[float, Waves]:
    """The largest wavenumber of the waves that reach above a height, and a function that sums them."""
    alive = [series.over(height, accuracy) for series in listed]
    return max(series.rate for series in alive), lambda points: np.sum([s.at(points) for s in alive], axis=0)


class CornerResponse(IntegralResponse):
    """The response of a structure with corners, with gradients from the forces on its moving panels.

    The ranks share the pairs of a node and a panel by their rows, as they do in assembly.
    """

    def _fields(self, moving: MovingPanels, side: Side) -> Complex:
        """The series of one side's fields, times its sign; shape (waves·components, 4, nodes)."""
        material = self._equations.material(side.region)
        mesh = moving.mesh
        nothing = np.zeros((len(self.system.solutions), mesh.size), complex)
        traces, fluxes = (
            np.stack([nothing if field is None else field for field in listed], axis=1)
            for listed in self.system.boundary_values(self.system.solutions, side.interface)
        )
        along = mesh.derivative(traces, 0.0)
        chi = np.array(material.chi)[:, None]
        normal = np.array(material.rho)[:, None] * fluxes + chi * along[:, ::-1]
        fields = np.stack([normal, along, traces, chi * traces[:, ::-1]], axis=2)
        return side.sign * moving.series(fields).reshape(-1, 4, mesh.size)

    def _on_rows(self, side: Side) -> Complex:
        """The adjoints on one side's equations; shape (adjoints, components, nodes)."""
        return np.stack([self.adjoints[:, rows] for rows in self._equations.layout.equations[side]], axis=1)

    def _of_border(self, vectors: Complex, region: int) -> Complex:
        """A region's own entries; shape (vectors, components, entries of each)."""
        return vectors[:, self._equations.layout.borders[region]].reshape(len(vectors), self._equations.components, -1)

    def _test_functions(self, region: int) -> Iterator[_WaveSum]:
        """The w whose moments of the region's fields count for each amplitude, beside Green's function."""
        equations = self._equations
        outgoing = self.outgoing
        floor = self._equations.floor
        if floor is not None and region != floor.region:
            floor = None
        is_cover = region == 0
        is_substrate = region == self.structure.bottom and floor is None
        leave = np.where(outgoing.rises.real > 0, is_cover, is_substrate)
        if leave.any():
            scales = np.diag(-0.5j * np.sign(outgoing.rises.real) / outgoing.rises)[:, leave]
            weights = np.einsum("on,cd->ocdn", scales, np.eye(outgoing.components))
            yield _WaveSum(
                -outgoing.alphas[leave], -outgoing.rises[leave], 0.0, weights.reshape(-1, *weights.shape[2:])
            )
        if floor is not None:
            modes = floor.modes
            weights = self.floor_adjoint.on_moments.swapaxes(1, 2)
            yield _WaveSum(-modes.alphas[floor.active], modes.betas[floor.active], floor.height, weights)
        if border := equations.borders.get(region):
            own = -self._of_border(self.adjoints, region)
            grazing = border.medium.tangential(border.medium.grazing)
            yield _WaveSum(-grazing, 0j * grazing, 0.0, own[..., : grazing.size])
            if floor is not None:
                kept = -floor.modes.alphas[floor.kept], floor.modes.betas[floor.kept], floor.height
                yield _WaveSum(*kept, own[..., grazing.size : border.moments], is_green=True)

    def _added_waves(self, region: int) -> Iterator[_WaveSum]:
        """What the region's equations hold beside its layers, for each incident wave."""
        equations = self._equations
        system = self.system
        problem = self.outgoing.problem
        floor = self._equations.floor
        if region == equations.lit_region:
            rise = problem.beta * (1 if problem.from_substrate else -1)
            yield _WaveSum(np.array([problem.alpha]), np.array([rise + 0j]), 0.0, -system.incidents[:, :, None])
        if border := equations.borders.get(region):
            grazing = border.medium.tangential(border.medium.grazing)
            yield _WaveSum(grazing, 0j * grazing, 0.0, self._of_border(system.solutions, region)[..., : grazing.size])
        if floor is None or region != floor.region:
            return
        modes = floor.modes
        amplitudes = system.floor_amplitudes[floor.active]
        values, slopes = ((part[floor.active] @ amplitudes).T for part in (modes.values, modes.slopes))
        if problem.from_substrate:
            for total, lit in zip((values, slopes), modes.lit, strict=False):
                total[..., modes.zeroth.start - floor.active.start] += floor.incident_phase * system.incidents @ lit.T
        kept = modes.kept[floor.active]
        alphas = modes.alphas[floor.active]
        betas = modes.betas[floor.active]
        yield _WaveSum(alphas, betas, floor.height, 0.5j / np.where(kept, np.inf, betas) * slopes - values / 2)
        yield _WaveSum(alphas[kept], betas[kept], floor.height, slopes[..., kept], is_green=True)

    def _near_grazing(self, region: int, moving: list[MovingPanels], fields: list[Complex]) -> Iterator[Complex]:
        """For each side, what the forces on its targets lack, since G without its grazing terms is no solution.

        On the sources the same is made up for by the border's test functions. Shape (2, waves, components, targets).
        """
        medium = self._equations.material(region).medium
        alphas = medium.tangential(medium.grazing)
        betas = medium.normal(medium.grazing)
        moments = 0
        for part, series in zip(moving, fields, strict=True):
            mesh = part.mesh
            tests = np.exp(-1j * np.outer(alphas, part.mesh.x))
            tests = np.array([tests * mesh.normal_x, tests * mesh.normal_y])
            moments = moments + np.einsum("xnj,fj->xfn", part.against_series(tests), series[:, TRACE])
        for part in moving:
            waves = -0.5j * betas[:, None] * np.exp(1j * np.outer(alphas, part.targets.points.sum(axis=1).real))
            yield (moments @ waves).reshape(2, len(self.system.solutions), self._equations.components, -1)

    def _add_layers(
        self, region: int, moving: list[MovingPanels], fields: list[Complex], adjoints: list[Complex]
    ) -> None:
        """The forces of Green's function. `adjoints` are the multipliers of each side's targets."""
        equations = self._equations
        medium = self._equations.material(region).medium
        tested: list[tuple[MovingPanels | None, Targets, Complex]] = [
            (part, part.targets, weights) for part, weights in zip(moving, adjoints, strict=True)
        ]
        border = equations.borders.get(region)
        if border and border.inside.size:
            inside = Targets.standing(border.points)
            tested.append((None, inside, -self._of_border(self.adjoints, region)[..., border.moments :]))
        for (owner, targets, weights), (source, series) in itertools.product(tested, zip(moving, fields, strict=True)):
            mine = self._communicator.share(len(targets.points))
            on_targets = source.add_green_forces(series, medium, targets, weights, slice(mine.start, mine.stop))
            if owner is not None:
                owner.add_target_forces(on_targets)

    def _add_waves(
        self, region: int, moving: list[MovingPanels], fields: list[Complex], adjoints: list[Complex]
    ) -> None:
        """The forces of the plane waves: those that test the fields, and those that the equations hold."""
        medium = self._equations.material(region).medium
        added = list(self._added_waves(region))
        tests = [series for series in self._test_functions(region) if series.alphas.size]
        lacking: Iterator[Any] = itertools.repeat(0.0)
        if medium.grazing.size:
            lacking = self._near_grazing(region, moving, fields)
        for part, series, weights, slopes in zip(moving, fields, adjoints, lacking, strict=False):
            if tests:
                part.add_wave_forces(series, medium.k, functools.partial(_sum_over, tests, part.mesh.accuracy))
            if added:
                slopes = slopes + sum(waves.at(part.targets.points.sum(axis=1))[1:] for waves in added)
                forces = np.einsum("xwct,act->twax", slopes, weights).reshape(weights.shape[-1], -1, 1, 2)
                part.add_target_forces(np.repeat(forces, 2, axis=2))

    @cached_property
    def _relative_gradients(self) -> Complex:
        equations = self._equations
        structure = self.structure
        communicator = self._communicator
        outputs = len(self.system.solutions) * len(self.adjoints)
        clock = perf_counter()
        interfaces = {
            at: MovingPanels(cast(PanelMesh, equations.meshes[at]), structure.edges[at], structure, outputs)
            for at, sides in enumerate(equations.layout.sides_of)
            if sides
        }
        for turn, (region, sides) in enumerate(equations.layout.unknowns.sides.items()):
            moving = [interfaces[side.interface] for side in sides]
            fields = list(map(self._fields, moving, sides))
            adjoints = [-part.at_targets(self._on_rows(side)) for part, side in zip(moving, sides, strict=True)]
            self._add_layers(region, moving, fields, adjoints)
            if turn % communicator.size == communicator.rank:
                self._add_waves(region, moving, fields, adjoints)
        kinematics = kinematics_of(structure)
        floor = np.zeros(kinematics.variables) if kinematics.floor is None else kinematics.floor.velocity
        gradients = communicator.sum(np.sum([part.gradients(floor) for part in interfaces.values()], axis=0))
        lap("derivative integrals", clock)
        return gradients
