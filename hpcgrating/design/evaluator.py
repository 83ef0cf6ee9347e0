"""A goal as a function of the Fourier coefficients, at a given resolution."""

from typing import NamedTuple

import numpy as np

from hpcgrating.arrays import Integers, Real
from hpcgrating.design.goal import Goal
from hpcgrating.errors import GratingError
from hpcgrating.geometry.fourier import FourierProfile
from hpcgrating.linalg.factors import Backend
from hpcgrating.runtime.lazy import cached_property
from hpcgrating.runtime.team import ALONE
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


def _channels(goal: Goal, variables: int) -> list[_Channel]:
    uses: dict[Boundary, list[tuple[int, Order, float]]] = {}
    for index, (light, order) in enumerate(goal.terms):
        for part in light.parts:
            uses.setdefault(part.boundary, []).append((index, order, part.share))
    # These 2d points give a Gaussian mean exactly up to third order.
    axes = np.sqrt(2) * goal.roughness * np.eye(variables)
    displacements = [*axes, *-axes] if goal.roughness else [None]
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
        terms = run if run.stop - run.start == len(numbers) else np.array(numbers)
        channels += [_Channel(outgoing, displacement, terms, mixing) for displacement in displacements]
    return channels


class Evaluator:
    """Collective. With enough scalar problems the ranks deal them out; otherwise they work on each together."""

    def __init__(self, goal: Goal, solver: Solver, variables: int) -> None:
        self.goal, self.team = goal, solver.team
        channels = _channels(goal, variables)
        self.solves_per_value = len(channels)
        self._boundaries = list(dict.fromkeys(channel.outgoing.boundary for channel in channels))
        dealt = self.team.size > 1 and 2 * len(channels) > self.team.size and len(channels) > 1
        dealt = dealt and solver.settings.backend != "petsc"
        self.channels = channels[self.team.rank :: self.team.size] if dealt else channels
        self.solver, self.summing = (solver.alone(), self.team) if dealt else (solver, ALONE)
        self._held = 2 * -(-len(channels) // self.summing.size)
        self._hardest = max(self._boundaries, key=lambda b: max(m.k.real for m in b.media if m.transparent))
        self._backends: dict[int, Backend] = {}
        for boundary in self._boundaries:
            self.family = solver.discretisation(FourierProfile([0.0, 0.0]), boundary)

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
