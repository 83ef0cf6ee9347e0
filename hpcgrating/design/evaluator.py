"""A goal as a function of the design variables, at a given resolution."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcgrating.arrays import Array, Complex, Real
from hpcgrating.design.channels import Channel, channels_of, projection_of
from hpcgrating.design.goal import Goal, Term
from hpcgrating.design.merits import OfAmplitudes
from hpcgrating.design.schemes import Scheme, hardest_of, scheme_for
from hpcgrating.design.space import Space
from hpcgrating.errors import GratingError, TooLargeError
from hpcgrating.linalg.factors import Backend
from hpcgrating.runtime.communicator import SERIAL, Communicator
from hpcgrating.runtime.lazy import cached_property
from hpcgrating.scattering.estimates import rounding_error
from hpcgrating.scattering.outgoing import Outgoing
from hpcgrating.scattering.problem import FieldProblem
from hpcgrating.scattering.response import Response
from hpcgrating.scattering.solver import Solver


def are_dealt_out(problems: int, ranks: int, backend: str) -> bool:
    """Whether there are enough field problems for the ranks to deal them out, and not work on each together."""
    return ranks > 1 and 2 * problems > max(ranks, 2) and backend != "petsc"


def _dealt_out(channels: list[Channel], scheme: Scheme) -> tuple[list[Channel], Scheme, Communicator]:
    """This rank's field problems, the scheme for them, and the communicator over which their results add up."""
    communicator = scheme.solver.communicator
    if are_dealt_out(len(channels), communicator.size, scheme.solver.settings.backend):
        return channels[communicator.rank :: communicator.size], scheme.alone(), communicator
    return channels, scheme, SERIAL


def _problems_of(channels: list[Channel]) -> list[FieldProblem]:
    return list(dict.fromkeys(channel.outgoing.problem for channel in channels))


class Survey(NamedTuple):
    """The values of some terms at one design, without derivatives.

    Attributes:
        efficiencies: Shape (terms,).
        amplitudes: Averaged over polarisations; shape (terms,).
        solves: How many field problems were solved for them.
    """

    efficiencies: Real
    amplitudes: Complex
    solves: int


class Evaluator:
    """A goal as a function of a design x, of the shape (variables,), and a resolution. Its calls are collective.

    Attributes:
        whole_solver: The solver on the whole communicator.
        channels: This rank's field problems, each with the terms that it adds to.
        scheme: The method that solves them.
        summing: The communicator over which the ranks' results add up.
        hardest: The field problem that sets the resolution.
        raises_kappa: Whether any field problem changes a material to keep its κ away from 0.
        solves_per_value: The field problems of one evaluation, on all ranks together.
    """

    def __init__(self, goal: Goal, solver: Solver, space: Space) -> None:
        self.goal = goal
        self.space = space
        self.communicator = solver.communicator
        self.whole_solver = solver
        channels = channels_of(goal.terms, goal, space.size)
        self.solves_per_value = len(channels)
        self._problems = _problems_of(channels)
        self.hardest = hardest_of(self._problems)
        self.raises_kappa = any(problem.raises_kappa for problem in self._problems)
        self._whole_scheme = scheme_for(solver, space.typical, self._problems)
        self.channels, self.scheme, self.summing = _dealt_out(channels, self._whole_scheme)
        self.settings = solver.settings
        # An optimiser holds two evaluations: its current design and a trial.
        self._held = 2 * math.ceil(len(channels) / self.summing.size)
        # By resolution. They are kept only where the size of a problem does not depend on the design.
        self._backends: dict[int, Backend | None] = {}
        self._unknowns: dict[int, int] = {}
        self._sizes_vary = space.typical.variation is not None

    @cached_property
    def rounding(self) -> float:
        """What rounding does to the least exact of the goal's efficiencies."""
        return max(rounding_error(self.space.typical, problem) for problem in self._problems)

    def response(
        self, channel: Channel, scheme: Scheme, x: Real, resolution: int, backend: Backend | None, derivatives: bool
    ) -> Response:
        """Solve one channel at a design. The last three arguments are those of `Scheme.respond`."""
        if channel.displacement is None:
            structure = self.space.structure(x)
        else:
            structure = self.space.build(x + channel.displacement)
        outgoing = channel.outgoing
        if structure.stack is not self.goal.stack:
            outgoing = Outgoing(outgoing.problem, structure.stack, outgoing.orders)
        return scheme.respond(structure, outgoing, channel.incidents, resolution, backend, derivatives)

    def survey(self, terms: Sequence[Term], x: Real, resolution: int) -> Survey:
        """The values of any number of terms at a design. No factorisation is kept, and evanescent orders get 0."""
        carried = [
            at for at, (light, order) in enumerate(terms) if order.number in light.propagating(order.transmitted)
        ]
        channels = channels_of([terms[at] for at in carried], self.goal, x.size)
        sums = np.zeros((2, len(carried)), complex)
        values = np.zeros((2, len(terms)), complex)
        if channels:
            mine, working, summing = _dealt_out(channels, self._whole_scheme)
            backend = working.plan(self.space.structure(x), hardest_of(_problems_of(channels)), resolution, 0)
            for channel in mine:
                response = self.response(channel, working, x, resolution, backend, derivatives=False)
                response.close()
                amplitudes = response.amplitudes.reshape(-1, channel.outgoing.components).sum(axis=1)
                sums[:, channel.terms] += [channel.mixing.dot(response.efficiencies), channel.mixing.dot(amplitudes)]
            # What is done next depends on these, so every rank must have the same last bits.
            values[:, carried] = self.communicator.broadcast(summing.sum(sums))
        if not np.isfinite(values).all():
            raise GratingError("the efficiencies are not finite at this profile")
        return Survey(values[0].real, values[1], len(channels))

    def affordable_guess(self, x: Real, tolerance: float) -> int:
        """The resolution of `guess`, or the finest one below it that fits."""
        resolution = self.guess(x, tolerance)
        while True:
            try:
                self.scheme.plan(self.space.structure(x), self.hardest, resolution, derivatives=0)
                return resolution
            except TooLargeError:
                if self.coarser(x, resolution) == resolution:
                    raise
                resolution = self.coarser(x, resolution)

    def error(self, fine: "Evaluation", coarse: "Evaluation") -> float:
        """The error estimate of the observables in the finer of two evaluations of one design."""
        change = float(np.abs(fine.observables - coarse.observables).max())
        return self.error_from(change, fine.x, fine.resolution)

    def error_from(self, change: float, x: Real, resolution: int) -> float:
        """The error at a resolution whose results differ by `change` from a coarser one's, with what the two share."""
        structure = self.space.structure(x)
        return max(self.scheme.error(structure, problem, resolution, change) for problem in self._problems)

    def error_at_fixed_resolution(self, point: "Evaluation") -> float:
        """The error of a point's efficiencies: against a finer resolution if one fits, or else a coarser one."""

        def change(resolution: int) -> float:
            other = self.survey(self.goal.terms, point.x, resolution)
            return self.communicator.broadcast(float(np.abs(other.efficiencies - point.efficiencies).max()))

        try:
            # The finer one has an error too.
            apart = 2 * change(self.finer(point.x, point.resolution))
        except TooLargeError:
            apart = change(self.coarser(point.x, point.resolution))
        return self.error_from(apart, point.x, point.resolution)

    def guess(self, x: Real, tolerance: float) -> int:
        """The resolution that is likely to meet a tolerance at a design."""
        return self.scheme.guess(self.space.structure(x), self.hardest, tolerance)

    def finer(self, x: Real, resolution: int) -> int:
        """The next resolution up, at a design."""
        return self.scheme.finer(self.space.structure(x), resolution)

    def coarser(self, x: Real, resolution: int) -> int:
        """The next resolution down, at a design."""
        return self.scheme.coarser(self.space.structure(x), resolution)

    def unknowns(self, x: Real, resolution: int) -> int:
        """The size of the hardest problem at a design and a resolution."""
        if self._sizes_vary or resolution not in self._unknowns:
            self._unknowns[resolution] = self.scheme.unknowns(self.space.structure(x), self.hardest, resolution)
        return self._unknowns[resolution]

    def backend(self, x: Real, resolution: int) -> Backend | None:
        """The linear solver for an evaluation. Raises `TooLargeError` if that would not fit."""
        if self._sizes_vary or resolution not in self._backends:
            structure = self.space.structure(x)
            self._backends[resolution] = self.scheme.plan(structure, self.hardest, resolution, 2, self._held)
        return self._backends[resolution]

    def __call__(self, x: Real, resolution: int) -> "Evaluation":
        return Evaluation(self, x, resolution)


class Evaluation:
    """The goal at one design and resolution. Derivatives reuse the factorisations, and are computed when first read.

    Attributes:
        x: The design; shape (variables,).
        value: The merit, which is minimised.
        efficiencies: Shape (terms,).
        amplitudes: Shape (terms,); None unless the merit asks for them.
        observables: What the merit takes: the efficiencies, then the real and the imaginary parts of any amplitudes.
        lasting_error: The error of the efficiencies that no resolution removes: rounding, and that of a raised κ.
    """

    def __init__(self, evaluator: Evaluator, x: Real, resolution: int) -> None:
        self._evaluator = evaluator
        self.resolution = resolution
        self.x = np.array(x, float)
        goal = evaluator.goal
        backend = evaluator.backend(self.x, resolution)
        self._responses = list[Response]()
        self._projections = list[Complex]()
        efficiencies = np.zeros(len(goal.terms))
        for channel in evaluator.channels:
            response = evaluator.response(channel, evaluator.scheme, self.x, resolution, backend, derivatives=True)
            efficiencies[channel.terms] += channel.mixing.dot(response.efficiencies)
            self._responses.append(response)
        self.efficiencies: Real = evaluator.summing.sum(efficiencies)
        self.observables = self.efficiencies
        self.amplitudes = None
        if isinstance(goal.merit, OfAmplitudes):
            pairs = zip(evaluator.channels, self._responses, strict=True)
            self._projections = [projection_of(channel, response.outgoing, goal.terms) for channel, response in pairs]
            self.amplitudes = self._projected([response.amplitudes for response in self._responses], ())
            self.observables = np.concatenate([self.efficiencies, self.amplitudes.real, self.amplitudes.imag])
        self.value, self._slopes, self._curvature = goal.merit(self.observables)
        if not abs(self.value) < np.inf:
            raise GratingError("the objective is not finite at this profile")
        self.lasting_error = evaluator.rounding + (
            self._error_of_raised_kappa(backend) if evaluator.raises_kappa else 0
        )

    def _error_of_raised_kappa(self, backend: Backend | None) -> float:
        """Twice what the efficiencies change by when κ is raised further, as in a solve."""
        evaluator = self._evaluator
        changes = np.zeros(self.efficiencies.size)
        for channel, response in zip(evaluator.channels, self._responses, strict=True):
            outgoing = channel.outgoing
            if outgoing.problem.raises_kappa:
                changed = Outgoing(outgoing.problem.with_kappa_raised_further(), evaluator.goal.stack, outgoing.orders)
                other = evaluator.response(
                    channel._replace(outgoing=changed), evaluator.scheme, self.x, self.resolution, backend, False
                )
                other.close()
                changes[channel.terms] += channel.mixing.dot(np.abs(other.efficiencies - response.efficiencies))
        return 2 * float(evaluator.summing.sum(changes).max())

    def _projected(self, arrays: list[Array], shape: tuple[int, ...]) -> Complex:
        """From the amplitudes of each response, or their gradients, those of the terms."""
        total = np.zeros((self.efficiencies.size, *shape), complex)
        for channel, projection, array in zip(self._evaluator.channels, self._projections, arrays, strict=True):
            total[channel.terms] += projection.dot(array)
        return self._evaluator.summing.sum(total)

    @cached_property
    def sensitivity(self) -> float:
        """The most that the value changes for a unit of error in every observable."""
        return float(np.abs(self._slopes).sum())

    @cached_property
    def jacobian(self) -> Real:
        """The gradients of the terms' efficiencies; shape (terms, variables)."""
        jacobian = np.zeros((self.efficiencies.size, self.x.size))
        for channel, response in zip(self._evaluator.channels, self._responses, strict=True):
            jacobian[channel.terms] += channel.mixing.dot(response.efficiency_gradients)
        return self._evaluator.summing.sum(jacobian)

    @cached_property
    def _observable_jacobian(self) -> Real:
        if self.amplitudes is None:
            return self.jacobian
        rates = self._projected([response.faded_gradients for response in self._responses], (self.x.size,))
        return np.vstack([self.jacobian, rates.real, rates.imag])

    @cached_property
    def gradient(self) -> Real:
        """The gradient of the value; shape (variables,)."""
        return self._slopes.dot(self._observable_jacobian)

    @cached_property
    def hessian(self) -> Real:
        """The Hessian of the value; shape (variables, variables)."""
        size = self.x.size
        count = self.efficiencies.size
        channels = self._evaluator.channels
        hessian = np.zeros(size * size)
        for channel, response in zip(channels, self._responses, strict=True):
            weights = self._slopes[:count][channel.terms] @ channel.mixing
            hessian += weights @ response.efficiency_hessians.reshape(-1, size * size)
        for channel, response, projection in zip(channels, self._responses, self._projections, strict=False):
            complex_slopes = self._slopes[count : 2 * count] - 1j * self._slopes[2 * count :]
            weights = complex_slopes[channel.terms] @ projection
            hessian += (weights @ response.faded_hessians.reshape(-1, size * size)).real
        total = self._evaluator.summing.sum(hessian).reshape(size, size)
        return total if self._curvature is None else total + self._curvature(self._observable_jacobian)

    def close(self) -> None:
        """Free the factorisations. It is collective."""
        for response in self._responses:
            response.close()
