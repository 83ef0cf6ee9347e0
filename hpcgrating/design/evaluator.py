"""A goal as a function of the design variables, at a given level."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcgrating.core.arrays import Array, Complex, Real
from hpcgrating.core.communicator import SERIAL, Communicator
from hpcgrating.core.lazy import cached_property
from hpcgrating.core.linalg.factors import Backend
from hpcgrating.design.channels import Channel, channels_of, projection_of
from hpcgrating.design.goal import Goal, Term
from hpcgrating.design.merits import OfAmplitudes
from hpcgrating.design.space import Space
from hpcgrating.errors import GratingError
from hpcgrating.model.light.outgoing import Outgoing
from hpcgrating.model.light.problem import FieldProblem
from hpcgrating.model.structure.structure import Structure
from hpcgrating.solvers.batch import Batch, hardest_of, method_for_designs
from hpcgrating.solvers.response import Response
from hpcgrating.solvers.settings import Resources


def are_distributed(problems: int, ranks: int, backend: str) -> bool:
    """Whether there are enough field problems to give each rank its own, and not to work on each together."""
    return ranks > 1 and 2 * problems > max(ranks, 2) and backend != "petsc"


class _Share(NamedTuple):
    """What a rank does of some solves.

    Attributes:
        channels: Its own solves.
        resources: What it solves them with.
        summing: The communicator over which the ranks' results add up.
        problems: Those of all the ranks, with the hardest first.
    """

    channels: list[Channel]
    resources: Resources
    summing: Communicator
    problems: list[FieldProblem]


def _share_of(channels: list[Channel], resources: Resources) -> _Share:
    problems = [channel.outgoing.problem for channel in channels]
    problems = list(dict.fromkeys([hardest_of(problems), *problems]))
    communicator = resources.communicator
    if are_distributed(len(channels), communicator.size, resources.settings.backend):
        return _Share(channels[communicator.rank :: communicator.size], resources.alone(), communicator, problems)
    return _Share(channels, resources, SERIAL, problems)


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
    """A goal as a function of a design x, of the shape (variables,), and a level. Its calls are collective.

    Attributes:
        resources: Those of all its ranks.
        method: The one that sets the levels.
        channels: This rank's field problems, each with the terms that it adds to.
        summing: The communicator over which the ranks' results add up.
        raises_kappa: Whether any field problem changes a material to keep its κ away from 0.
        solves_per_value: The field problems of one evaluation, on all ranks together.
    """

    def __init__(self, goal: Goal, resources: Resources, space: Space) -> None:
        self.goal = goal
        self.space = space
        self.resources = resources
        self.communicator = resources.communicator
        self.settings = resources.settings
        channels = channels_of(goal.terms, goal, space.size)
        self.solves_per_value = len(channels)
        self._share = _share_of(channels, resources)
        self.channels = self._share.channels
        self.summing = self._share.summing
        self.raises_kappa = any(problem.raises_kappa for problem in self._share.problems)
        self.method = method_for_designs(resources, space.typical, self._share.problems)
        # An optimiser holds two evaluations: its current design and a trial.
        self._held = 2 * math.ceil(len(channels) / self.summing.size)
        self._latest = self._batch_on(space.typical, self._share, self._held)
        self._typical = self._latest
        # By level. They are kept only where the size of a problem does not depend on the design.
        self._backends: dict[int, Backend | None] = {}
        self._unknowns: dict[int, int] = {}
        self._sizes_vary = space.typical.variation is not None

    @property
    def rounding(self) -> float:
        """What rounding does to the least exact of the goal's efficiencies."""
        return self._typical.rounding

    def _batch_on(self, structure: Structure, share: _Share, held: int) -> Batch:
        batch = Batch(share.resources, self.method, structure, share.problems, held, self._share.problems[0])
        # The ranks may solve apart, but they refine together.
        batch.communicator = self.communicator
        return batch

    def batch(self, x: Real) -> Batch:
        """The goal's field problems at a design."""
        structure = self.space.structure(x)
        if structure is not self._latest.structure:
            self._latest = self._latest.on(structure)
        return self._latest

    def response(
        self, channel: Channel, batch: Batch, x: Real, level: int, backend: Backend | None, derivatives: bool
    ) -> Response:
        """Solve one channel of a batch at the design x. The last three arguments are those of `Batch.respond`."""
        if channel.displacement is not None:
            batch = batch.on(self.space.build(x + channel.displacement))
        outgoing = channel.outgoing
        if batch.structure.stack is not self.goal.stack:
            outgoing = Outgoing(outgoing.problem, batch.structure.stack, outgoing.orders)
        return batch.respond(level, outgoing, channel.incidents, backend, derivatives)

    def survey(self, terms: Sequence[Term], x: Real, level: int) -> Survey:
        """The values of any number of terms at a design. No factorisation is kept, and evanescent orders get 0."""
        carried = [
            at for at, (light, order) in enumerate(terms) if order.number in light.propagating(order.transmitted)
        ]
        channels = channels_of([terms[at] for at in carried], self.goal, x.size)
        sums = np.zeros((2, len(carried)), complex)
        values = np.zeros((2, len(terms)), complex)
        if channels:
            share = _share_of(channels, self.resources)
            batch = self._batch_on(self.space.structure(x), share, held=1)
            backend = batch.plan(level, derivatives=0)
            for channel in share.channels:
                response = self.response(channel, batch, x, level, backend, derivatives=False)
                response.close()
                amplitudes = response.amplitudes.reshape(-1, channel.outgoing.components).sum(axis=1)
                sums[:, channel.terms] += [channel.mixing.dot(response.efficiencies), channel.mixing.dot(amplitudes)]
            # What is done next depends on these, so every rank must have the same last bits.
            values[:, carried] = self.communicator.broadcast(share.summing.sum(sums))
        if not np.isfinite(values).all():
            raise GratingError("the efficiencies are not finite at this profile")
        return Survey(values[0].real, values[1], len(channels))

    def level_for(self, x: Real, tolerance: float) -> int:
        """The level that is likely to meet a tolerance at a design."""
        return self.batch(x).leader.level_for(tolerance)

    def unknowns(self, x: Real, level: int) -> int:
        """The size of the hardest problem at a design and a level."""
        if self._sizes_vary or level not in self._unknowns:
            self._unknowns[level] = self.batch(x).leader.unknowns(level)
        return self._unknowns[level]

    def backend(self, x: Real, level: int) -> Backend | None:
        """The linear solver for an evaluation. Raises `TooLargeError` if that would not fit."""
        if self._sizes_vary or level not in self._backends:
            self._backends[level] = self.batch(x).plan(level, derivatives=2)
        return self._backends[level]

    def __call__(self, x: Real, level: int) -> "Evaluation":
        return Evaluation(self, x, level)


class Evaluation:
    """The goal at one design and level. Derivatives reuse the factorisations, and are computed when first read.

    Attributes:
        x: The design; shape (variables,).
        value: The merit, which is minimised.
        efficiencies: Shape (terms,).
        amplitudes: Shape (terms,); None unless the merit asks for them.
        observables: What the merit takes: the efficiencies, then the real and the imaginary parts of any amplitudes.
        lasting_error: The error of the efficiencies that no level removes: rounding, and that of a raised κ.
    """

    def __init__(self, evaluator: Evaluator, x: Real, level: int) -> None:
        self._evaluator = evaluator
        self.level = level
        self.x = np.array(x, float)
        goal = evaluator.goal
        batch = evaluator.batch(self.x)
        backend = evaluator.backend(self.x, level)
        self._responses = list[Response]()
        self._projections = list[Complex]()
        efficiencies = np.zeros(len(goal.terms))
        for channel in evaluator.channels:
            response = evaluator.response(channel, batch, self.x, level, backend, derivatives=True)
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
            self._error_of_raised_kappa(batch, backend) if evaluator.raises_kappa else 0
        )

    def _error_of_raised_kappa(self, batch: Batch, backend: Backend | None) -> float:
        """Twice what the efficiencies change by when κ is raised further, as in a solve."""
        evaluator = self._evaluator
        changes = np.zeros(self.efficiencies.size)
        for channel, response in zip(evaluator.channels, self._responses, strict=True):
            outgoing = channel.outgoing
            if outgoing.problem.raises_kappa:
                changed = Outgoing(outgoing.problem.with_kappa_raised_further(), evaluator.goal.stack, outgoing.orders)
                other = evaluator.response(
                    channel._replace(outgoing=changed), batch, self.x, self.level, backend, False
                )
                other.close()
                changes[channel.terms] += channel.mixing.dot(np.abs(other.efficiencies - response.efficiencies))
        return 2 * float(evaluator.summing.sum(changes).max())

    def change_from(self, other: "Evaluation") -> float:
        """The largest difference of an observable from that in another evaluation."""
        return float(np.abs(self.observables - other.observables).max())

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
        rates = self._projected([response.attenuated_gradients for response in self._responses], (self.x.size,))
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
            hessian += (weights @ response.attenuated_hessians.reshape(-1, size * size)).real
        total = self._evaluator.summing.sum(hessian).reshape(size, size)
        return total if self._curvature is None else total + self._curvature(self._observable_jacobian)

    def close(self) -> None:
        """Free the factorisations. It is collective."""
        for response in self._responses:
            response.close()
