"""A goal as a function of the Fourier coefficients, at a given resolution."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcgrating.arrays import Complex, Integers, Real
from hpcgrating.design.goal import Goal, Term
from hpcgrating.errors import GratingError, TooLargeError
from hpcgrating.geometry.fourier import FourierProfile
from hpcgrating.linalg.factors import Backend
from hpcgrating.runtime.lazy import cached_property
from hpcgrating.runtime.team import ALONE, Team
from hpcgrating.scattering.derivatives import Response
from hpcgrating.scattering.estimates import rounding_error
from hpcgrating.scattering.illumination import Incident
from hpcgrating.scattering.outgoing import Order, Outgoing
from hpcgrating.scattering.problem import FieldProblem
from hpcgrating.scattering.solver import Solver
from hpcgrating.scattering.system import solve_system
from hpcgrating.structure.building import build_structure, outline_structure
from hpcgrating.structure.model import Structure


class _Channel(NamedTuple):
    """One factorisation: a field problem on a displaced profile, with a row of `incidents` for each incident wave.

    mixing[i, j] takes its efficiency j, by incident wave and order, into terms[i].
    """

    outgoing: Outgoing
    incidents: Complex
    displacement: Real | None
    terms: Integers | slice
    mixing: Real


def _channels(terms: Sequence[Term], goal: Goal, variables: int) -> list[_Channel]:
    """For any terms, on the goal's stack and with its roughness."""
    uses: dict[FieldProblem, list[tuple[int, Incident, Order, float]]] = {}
    for index, (light, order) in enumerate(terms):
        for part in light.parts:
            uses.setdefault(part.problem, []).append((index, part.incident, order, part.share))
    # These 2d points give a Gaussian mean exactly up to third order.
    axes = np.sqrt(2) * goal.roughness * np.eye(variables)
    displacements = [*axes, *-axes] if goal.roughness else [None]
    channels = []
    for problem, entries in uses.items():
        numbers, incidents, orders = (list(dict.fromkeys(column)) for column in list(zip(*entries, strict=True))[:3])
        # Each term has one row, though both its polarisations may be this problem: `+=` would drop a repeated row.
        rows = {term: row for row, term in enumerate(numbers)}
        mixing = np.zeros((len(rows), len(incidents), len(orders)))
        for term, incident, order, share in entries:
            mixing[rows[term], incidents.index(incident), orders.index(order)] += share / len(displacements)
        # A slice indexes several times faster than an array.
        run = slice(numbers[0], numbers[-1] + 1)
        places = run if run.stop - run.start == len(numbers) else np.array(numbers)
        shared = Outgoing(problem, goal.stack, orders), np.array(incidents, complex)
        channels += [_Channel(*shared, shift, places, mixing.reshape(len(rows), -1)) for shift in displacements]
    return channels


def _dealt_out(channels: list[_Channel], solver: Solver) -> tuple[list[_Channel], Solver, Team]:
    """This rank's field problems, the solver for them, and the team over which their results add up.

    With enough of them the ranks deal them out; otherwise they work on each together.
    """
    team = solver.team
    if team.size > 1 and 2 * len(channels) > max(team.size, 2) and solver.settings.backend != "petsc":
        return channels[team.rank :: team.size], solver.alone(), team
    return channels, solver, ALONE


def _hardest(channels: list[_Channel]) -> FieldProblem:
    """The problem with the shortest waves, among those with the most components."""

    def hardness(problem: FieldProblem) -> tuple[int, float]:
        return len(problem.components), max(m.k.real for m in problem.optics.media if m is not None and m.transparent)

    return max((channel.outgoing.problem for channel in channels), key=hardness)


class Survey(NamedTuple):
    """For each term its efficiency and its amplitude, the latter averaged over polarisations; and their cost."""

    efficiencies: Real
    amplitudes: Complex
    solves: int


class Evaluator:
    """Collective. `solver` is for this rank's share of the work, and `whole_solver` is the team's."""

    def __init__(self, goal: Goal, solver: Solver, variables: int) -> None:
        self.goal, self.team, self.whole_solver = goal, solver.team, solver
        channels = _channels(goal.terms, goal, variables)
        self.solves_per_value = len(channels)
        self.channels, self.solver, self.summing = _dealt_out(channels, solver)
        self._held = 2 * -(-len(channels) // self.summing.size)
        self._hardest = _hardest(channels)
        self._backends: dict[int, Backend] = {}
        self._unknowns: dict[int, int] = {}
        self._outline = outline_structure(goal.stack)
        self._problems = list(dict.fromkeys(channel.outgoing.problem for channel in channels))
        for problem in self._problems:
            solver.require(self._outline, problem)
            self.family = solver.discretisation(self._outline, problem)
        self._last: tuple[bytes, Structure] = b"", self._outline

    @cached_property
    def rounding(self) -> float:
        """What rounding does to the least exact of the goal's efficiencies."""
        return max(rounding_error(self._outline, problem) for problem in self._problems)

    def structure(self, x: Real) -> Structure:
        """The goal's stack on a profile. The last is kept, since a point is asked for at several resolutions."""
        if (key := x.tobytes()) != self._last[0]:
            self._last = key, build_structure(self.goal.stack, FourierProfile(x))
        return self._last[1]

    def response(
        self, channel: _Channel, structure: Structure, resolution: int, backend: Backend, derivatives: bool
    ) -> Response:
        if channel.displacement is not None:
            displaced = FourierProfile(structure.smooth_surfaces[-1].shape.coefficients + channel.displacement)
            structure = build_structure(structure.stack, displaced)
        problem = channel.outgoing.problem
        meshes = self.family.meshes(structure, problem.optics, resolution)
        return Response(
            solve_system(structure, meshes, problem, backend, channel.incidents, derivatives), channel.outgoing
        )

    def survey(self, terms: Sequence[Term], x: Real, resolution: int) -> Survey:
        """Values alone, of any number of terms: no factorisation is kept. Evanescent orders get 0."""
        carried = [
            at for at, (light, order) in enumerate(terms) if order.number in light.propagating(order.transmitted)
        ]
        channels = _channels([terms[at] for at in carried], self.goal, x.size)
        sums, values = np.zeros((2, len(carried)), complex), np.zeros((2, len(terms)), complex)
        if channels:
            mine, working, summing = _dealt_out(channels, self.whole_solver)
            backend = working.plan(self.structure(x), _hardest(channels), resolution, derivatives=0)
            for channel in mine:
                response = self.response(channel, self.structure(x), resolution, backend, derivatives=False)
                response.system.factors.close()
                amplitudes = response.amplitudes.reshape(-1, channel.outgoing.components).sum(axis=1)
                sums[:, channel.terms] += [channel.mixing.dot(response.efficiencies), channel.mixing.dot(amplitudes)]
            # What is done next depends on these, so every rank must have the same last bits.
            values[:, carried] = self.team.broadcast(summing.sum(sums))
        if not np.isfinite(values).all():
            raise GratingError("the efficiencies are not finite at this profile")
        return Survey(values[0].real, values[1], len(channels))

    def affordable_guess(self, x: Real, tolerance: float) -> int:
        """As `guess`, but coarser where that would not fit."""
        resolution = self.guess(x, tolerance)
        while True:
            try:
                self.solver.plan(self.structure(x), self._hardest, resolution, derivatives=0)
                return resolution
            except TooLargeError:
                if self.family.coarser(resolution) == resolution:
                    raise
                resolution = self.family.coarser(resolution)

    def error_at_fixed_resolution(self, point: "Evaluation") -> float:
        """The error of a point's efficiencies: against a finer resolution if one fits, or else a coarser one."""

        def change(resolution: int) -> float:
            other = self.survey(self.goal.terms, point.x, resolution)
            return self.team.broadcast(float(np.abs(other.efficiencies - point.efficiencies).max()))

        try:
            # The finer one has an error too.
            return 2 * change(self.family.finer(point.resolution))
        except TooLargeError:
            return change(self.family.coarser(point.resolution))

    def guess(self, x: Real, tolerance: float) -> int:
        return self.solver.first_resolution(self.structure(x), self._hardest, tolerance)

    def unknowns(self, resolution: int) -> int:
        if resolution not in self._unknowns:
            self._unknowns[resolution] = self.solver.layout(self._outline, self._hardest, resolution).size
        return self._unknowns[resolution]

    def backend(self, structure: Structure, resolution: int) -> Backend:
        if resolution not in self._backends:
            self._backends[resolution] = self.solver.plan(structure, self._hardest, resolution, 2, self._held)
        return self._backends[resolution]

    def __call__(self, x: Real, resolution: int) -> "Evaluation":
        return Evaluation(self, x, resolution)


class Evaluation:
    """The goal at one profile. Derivatives reuse the factorisations, and are computed when first read."""

    def __init__(self, evaluator: Evaluator, x: Real, resolution: int) -> None:
        self._evaluator, self.resolution = evaluator, resolution
        structure = evaluator.structure(x)
        self.x, backend = structure.smooth_surfaces[-1].shape.coefficients, evaluator.backend(structure, resolution)
        self._responses = []
        efficiencies = np.zeros(len(evaluator.goal.terms))
        for channel in evaluator.channels:
            response = evaluator.response(channel, structure, resolution, backend, derivatives=True)
            efficiencies[channel.terms] += channel.mixing.dot(response.efficiencies)
            self._responses.append(response)
        self.efficiencies: Real = evaluator.summing.sum(efficiencies)
        self.value, self._slopes, self._curvatures = evaluator.goal.merit(self.efficiencies)
        if not abs(self.value) < np.inf:
            raise GratingError("the objective is not finite at this profile")

    @cached_property
    def sensitivity(self) -> float:
        return float(np.abs(self._slopes).sum())

    @cached_property
    def jacobian(self) -> Real:
        """Of the terms' efficiencies."""
        jacobian = np.zeros((self.efficiencies.size, self.x.size))
        for channel, response in zip(self._evaluator.channels, self._responses, strict=True):
            jacobian[channel.terms] += channel.mixing.dot(response.efficiency_gradients)
        return self._evaluator.summing.sum(jacobian)

    @cached_property
    def gradient(self) -> Real:
        return self._slopes.dot(self.jacobian)

    @cached_property
    def hessian(self) -> Real:
        size = self.x.size
        hessian = np.zeros(size * size)
        for channel, response in zip(self._evaluator.channels, self._responses, strict=True):
            hessian += (self._slopes[channel.terms] @ channel.mixing) @ response.efficiency_hessians.reshape(
                -1, size * size
            )
        total = self._evaluator.summing.sum(hessian).reshape(size, size)
        return total if self._curvatures is None else total + self.jacobian.T @ self._curvatures @ self.jacobian

    def close(self) -> None:
        for response in self._responses:
            response.system.factors.close()
