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
from hpcgrating.scattering.boundaries.base import Boundary
from hpcgrating.scattering.derivatives import Response
from hpcgrating.scattering.outgoing import Order, Outgoing
from hpcgrating.scattering.solver import Solver
from hpcgrating.scattering.system import System


class _Channel(NamedTuple):
    """One factorisation: a scalar problem on a displaced profile. mixing[i, j] takes its order j into terms[i]."""

    outgoing: Outgoing
    displacement: Real | None
    terms: Integers | slice
    mixing: Real


def _channels(terms: Sequence[Term], roughness: float, variables: int) -> list[_Channel]:
    uses: dict[Boundary, list[tuple[int, Order, float]]] = {}
    for index, (light, order) in enumerate(terms):
        for part in light.parts:
            uses.setdefault(part.boundary, []).append((index, order, part.share))
    # These 2d points give a Gaussian mean exactly up to third order.
    axes = np.sqrt(2) * roughness * np.eye(variables)
    displacements = [*axes, *-axes] if roughness else [None]
    channels = []
    for boundary, entries in uses.items():
        orders = list(dict.fromkeys(order for _, order, _ in entries))
        # Each term has one row, though both its polarisations may be this problem: `+=` would drop a repeated row.
        rows = {term: row for row, term in enumerate(dict.fromkeys(term for term, _, _ in entries))}
        mixing = np.zeros((len(rows), len(orders)))
        for term, order, share in entries:
            mixing[rows[term], orders.index(order)] += share / len(displacements)
        outgoing, numbers = Outgoing(boundary, orders), list(rows)
        # A slice indexes several times faster than an array.
        run = slice(numbers[0], numbers[-1] + 1)
        places = run if run.stop - run.start == len(numbers) else np.array(numbers)
        channels += [_Channel(outgoing, displacement, places, mixing) for displacement in displacements]
    return channels


def _dealt_out(channels: list[_Channel], solver: Solver) -> tuple[list[_Channel], Solver, Team]:
    """This rank's scalar problems, the solver for them, and the team over which their results add up.

    With enough of them the ranks deal them out; otherwise they work on each together.
    """
    team = solver.team
    if team.size > 1 and 2 * len(channels) > max(team.size, 2) and solver.settings.backend != "petsc":
        return channels[team.rank :: team.size], solver.alone(), team
    return channels, solver, ALONE


def _hardest(channels: list[_Channel]) -> Boundary:
    """The scalar problem with the shortest waves."""
    boundaries = (channel.outgoing.boundary for channel in channels)
    return max(boundaries, key=lambda boundary: max(medium.k.real for medium in boundary.media if medium.transparent))


class Survey(NamedTuple):
    """For each term its efficiency and its amplitude, the latter averaged over polarisations; and their cost."""

    efficiencies: Real
    amplitudes: Complex
    solves: int


def survey(terms: Sequence[Term], roughness: float, solver: Solver, x: Real, resolution: int) -> Survey:
    """Values alone, of any number of terms: no factorisation is kept. Evanescent orders get 0. Collective."""
    carried = [at for at, (light, order) in enumerate(terms) if order.number in light.propagating(order.transmitted)]
    channels = _channels([terms[at] for at in carried], roughness, x.size)
    sums, values = np.zeros((2, len(carried)), complex), np.zeros((2, len(terms)), complex)
    if channels:
        mine, working, summing = _dealt_out(channels, solver)
        backend = working.plan(FourierProfile(x), _hardest(channels), resolution, derivatives=0)
        for outgoing, displacement, places, mixing in mine:
            profile = FourierProfile(x if displacement is None else x + displacement)
            response = Response(working.system(profile, outgoing.boundary, resolution, backend), outgoing)
            response.system.factors.close()
            sums[:, places] += [mixing.dot(response.efficiencies), mixing.dot(response.amplitudes)]
        # What is done next depends on these, so every rank must have the same last bits.
        values[:, carried] = solver.team.broadcast(summing.sum(sums))
    if not np.isfinite(values).all():
        raise GratingError("the efficiencies are not finite at this profile")
    return Survey(values[0].real, values[1], len(channels))


class Evaluator:
    """Collective. `solver` is for this rank's share of the work, and `whole_solver` is the team's."""

    def __init__(self, goal: Goal, solver: Solver, variables: int) -> None:
        self.goal, self.team, self.whole_solver = goal, solver.team, solver
        channels = _channels(goal.terms, goal.roughness, variables)
        self.solves_per_value = len(channels)
        self.channels, self.solver, self.summing = _dealt_out(channels, solver)
        self._held = 2 * -(-len(channels) // self.summing.size)
        self._hardest = _hardest(channels)
        self._backends: dict[int, Backend] = {}
        for boundary in dict.fromkeys(channel.outgoing.boundary for channel in channels):
            self.family = solver.discretisation(FourierProfile([0.0, 0.0]), boundary)

    def affordable_guess(self, x: Real, tolerance: float) -> int:
        """As `guess`, but coarser where that would not fit."""
        resolution = self.guess(x, tolerance)
        while True:
            try:
                self.solver.plan(FourierProfile(x), self._hardest, resolution, derivatives=0)
                return resolution
            except TooLargeError:
                if self.family.coarser(resolution) == resolution:
                    raise
                resolution = self.family.coarser(resolution)

    def error_at_fixed_resolution(self, point: "Evaluation") -> float:
        """The error of a point's efficiencies: against a finer resolution if one fits, or else a coarser one."""

        def change(resolution: int) -> float:
            other = survey(self.goal.terms, self.goal.roughness, self.whole_solver, point.x, resolution)
            return self.team.broadcast(float(np.abs(other.efficiencies - point.efficiencies).max()))

        try:
            # The finer one has an error too.
            return 2 * change(self.family.finer(point.resolution))
        except TooLargeError:
            return change(self.family.coarser(point.resolution))

    def guess(self, x: Real, tolerance: float) -> int:
        return self.solver.first_resolution(FourierProfile(x), self._hardest, tolerance)

    def unknowns(self, resolution: int) -> int:
        return self._hardest.unknowns(resolution)

    def backend(self, profile: FourierProfile, resolution: int) -> Backend:
        if resolution not in self._backends:
            self._backends[resolution] = self.solver.plan(profile, self._hardest, resolution, 2, self._held)
        return self._backends[resolution]

    def __call__(self, x: Real, resolution: int) -> "Evaluation":
        return Evaluation(self, x, resolution)


class Evaluation:
    """The goal at one profile. Derivatives reuse the factorisations, and are computed when first read."""

    def __init__(self, evaluator: Evaluator, x: Real, resolution: int) -> None:
        self._evaluator, self.resolution = evaluator, resolution
        profile = FourierProfile(x)
        self.x, backend = profile.coefficients, evaluator.backend(profile, resolution)
        self._responses = []
        efficiencies = np.zeros(len(evaluator.goal.terms))
        for outgoing, displacement, terms, mixing in evaluator.channels:
            shape = profile if displacement is None else FourierProfile(self.x + displacement)
            mesh = evaluator.family.mesh(shape, outgoing.boundary.media, resolution)
            response = Response(System(mesh, outgoing.boundary, backend), outgoing)
            efficiencies[terms] += mixing.dot(response.efficiencies)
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
