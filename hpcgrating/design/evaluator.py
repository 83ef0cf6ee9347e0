"""A goal as a function of the design variables, at a given level."""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hpcgrating.core.arrays import Array, Complex, Real
from hpcgrating.core.communicator import SERIAL, Communicator
from hpcgrating.core.lazy import cached_property
from hpcgrating.core.linalg.factors import Backend
from hpcgrating.design.channels import Channel, channels_of, projection_of
from hpcgrating.design.goal import Goal, Term
from hpcgrating.design.merits import OfAmplitudes
from hpcgrating.design.parameterisation import Parameterisation
from hpcgrating.errors import GratingError, InputError
from hpcgrating.model.light.outgoing import Outgoing
from hpcgrating.model.light.problem import FieldProblem
from hpcgrating.model.structure.structure import Structure
from hpcgrating.solvers.batch import Job, Work, results_of_all, run_alone
from hpcgrating.solvers.common_levels import CommonLevels, hardest_of, method_for_designs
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


def _values_of(job: Job) -> Work[tuple[Real, Complex]]:
    """The efficiencies of a response, and its amplitudes summed over their components. Nothing else of it is kept."""
    (response,) = yield [job]
    response.close()
    return response.efficiencies, response.amplitudes.reshape(-1, job.outgoing.components).sum(axis=1)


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

    def __init__(self, goal: Goal, resources: Resources, parameterisation: Parameterisation) -> None:
        self.parameterisation = parameterisation
        self.resources = resources
        self.communicator = resources.communicator
        self.settings = resources.settings
        self._take(goal)
        self.method = method_for_designs(resources, parameterisation.typical, self._share.problems)
        self._latest = self._levels_on(parameterisation.typical, self._share, self._held)
        self._typical = self._latest
        # By level. They are kept only where the size of a problem does not depend on the design.
        self._backends: dict[int, Backend | None] = {}
        self._unknowns: dict[int, int] = {}
        self._sizes_vary = parameterisation.typical.variation is not None or parameterisation.moves_light

    def _take(self, goal: Goal) -> None:
        self.goal = goal
        channels = channels_of(goal.terms, goal, self.parameterisation.size)
        self.solves_per_value = len(channels)
        self._share = _share_of(channels, self.resources)
        self.channels = self._share.channels
        self.summing = self._share.summing
        self.raises_kappa = any(problem.raises_kappa for problem in self._share.problems)
        # An optimiser holds two evaluations: its current design and a trial.
        self._held = 2 * math.ceil(len(channels) / self.summing.size)

    def _in_light_of(self, x: Real) -> "Evaluator":
        """The evaluator whose goal has the lights of the design x."""
        other = copy.copy(self)
        other._take(replace(self.goal, terms=tuple(self._lit(self.goal.terms, x))))
        return other

    @property
    def rounding(self) -> float:
        """What rounding does to the least exact of the goal's efficiencies."""
        return self._typical.rounding

    def _levels_on(self, structure: Structure, share: _Share, held: int) -> CommonLevels:
        leading = self._share.problems[0]
        return CommonLevels(share.resources, self.method, structure, share.problems, held, leading, self.communicator)

    def levels(self, x: Real) -> CommonLevels:
        """The goal's field problems at a design."""
        structure = self.parameterisation.structure(x)
        if self.parameterisation.moves_light:
            own = self._in_light_of(x)
            return own._levels_on(structure, own._share, own._held)
        if structure is not self._latest.structure:
            self._latest = self._latest.on(structure)
        return self._latest

    def _lit(self, terms: Sequence[Term], x: Real) -> Sequence[Term]:
        """Some terms in the light that they have at the design x."""
        if not self.parameterisation.moves_light:
            return terms
        return [Term(self.parameterisation.illumination(x, light), order) for light, order in terms]

    def job(
        self, channel: Channel, levels: CommonLevels, x: Real, level: int, backend: Backend | None, derivatives: bool
    ) -> Job:
        """The job of one channel at the design x. The last three arguments are those of `CommonLevels.job`."""
        if channel.displacement is not None:
            levels = levels.on(self.parameterisation.build(x + channel.displacement))
        outgoing = channel.outgoing
        if levels.structure.stack is not self.goal.stack:
            outgoing = Outgoing(outgoing.problem, levels.structure.stack, outgoing.orders)
        return levels.job(level, outgoing, channel.incidents, backend, derivatives)

    def survey(self, terms: Sequence[Term], x: Real, level: int) -> Survey:
        """The values of any number of terms at a design. No factorisation is kept, and evanescent orders get 0."""
        terms = self._lit(terms, x)
        carried = [
            at for at, (light, order) in enumerate(terms) if order.number in light.propagating(order.transmitted)
        ]
        channels = channels_of([terms[at] for at in carried], self.goal, x.size)
        sums = np.zeros((2, len(carried)), complex)
        values = np.zeros((2, len(terms)), complex)
        if channels:
            share = _share_of(channels, self.resources)
            levels = self._levels_on(self.parameterisation.structure(x), share, held=1)
            backend = levels.plan(level, derivatives=0)
            jobs = (self.job(channel, levels, x, level, backend, derivatives=False) for channel in share.channels)
            for channel, found in zip(share.channels, results_of_all(map(_values_of, jobs)), strict=True):
                sums[:, channel.terms] += [channel.mixing.dot(each) for each in found]
            # What is done next depends on these, so every rank must have the same last bits.
            values[:, carried] = self.communicator.broadcast(share.summing.sum(sums))
        if not np.isfinite(values).all():
            raise GratingError("the efficiencies are not finite at this profile")
        return Survey(values[0].real, values[1], len(channels))

    def by_term(self, arrays: Sequence[Real], shape: tuple[int, ...]) -> Real:
        """From the efficiencies of this rank's channels, or their gradients, those of the terms; (terms, *shape)."""
        if self.solves_per_value == 1:
            return self.channels[0].mixing.dot(arrays[0])
        total = np.zeros((len(self.goal.terms), *shape))
        for channel, array in zip(self.channels, arrays, strict=True):
            total[channel.terms] += channel.mixing.dot(array)
        return self.summing.sum(total)

    def level_for(self, x: Real, tolerance: float) -> int:
        """The level that is likely to meet a tolerance at a design."""
        return self.levels(x).leader.level_for(tolerance)

    def unknowns(self, x: Real, level: int) -> int:
        """The size of the hardest problem at a design and a level."""
        if self._sizes_vary or level not in self._unknowns:
            self._unknowns[level] = self.levels(x).leader.unknowns(level)
        return self._unknowns[level]

    def backend(self, levels: CommonLevels, level: int) -> Backend | None:
        """The linear solver for an evaluation. Raises `TooLargeError` if that would not fit."""
        if self._sizes_vary or level not in self._backends:
            self._backends[level] = levels.plan(level, derivatives=2)
        return self._backends[level]

    def evaluate(self, x: Real, levels: CommonLevels, level: int) -> Work["Evaluation"]:
        """The goal at the design x, whose `levels` these are, as work for a batch."""
        backend = self.backend(levels, level)
        own = self._in_light_of(x) if self.parameterisation.moves_light else self
        responses = yield [own.job(channel, levels, x, level, backend, derivatives=True) for channel in own.channels]
        point = Evaluation(own, x, level, responses)
        if own.raises_kappa:
            point.lasting_error += yield from own._error_of_raised_kappa(point, levels, backend)
        return point

    def __call__(self, x: Real, level: int) -> "Evaluation":
        x = np.array(x, float)
        return run_alone(self.evaluate(x, self.levels(x), level))

    def _error_of_raised_kappa(self, point: "Evaluation", levels: CommonLevels, backend: Backend | None) -> Work[float]:
        """Twice what the efficiencies change by when κ is raised further, as in a solve."""
        changes = np.zeros(point.efficiencies.size)
        for channel, response in zip(self.channels, point.responses, strict=True):
            outgoing = channel.outgoing
            if outgoing.problem.raises_kappa:
                changed = Outgoing(outgoing.problem.with_kappa_raised_further(), self.goal.stack, outgoing.orders)
                job = self.job(channel._replace(outgoing=changed), levels, point.x, point.level, backend, False)
                efficiencies, _ = yield from _values_of(job)
                changes[channel.terms] += channel.mixing.dot(np.abs(efficiencies - response.efficiencies))
        return 2 * float(self.summing.sum(changes).max())


class Evaluation:
    """The goal at one design and level. Derivatives reuse the factorisations, and are computed when first read.

    Attributes:
        x: The design; shape (variables,).
        responses: One for each of this rank's channels.
        value: The merit, which is minimised.
        efficiencies: Shape (terms,).
        amplitudes: Shape (terms,); None unless the merit asks for them.
        observables: What the merit takes: the efficiencies, then the real and the imaginary parts of any amplitudes.
        lasting_error: The error of the efficiencies that no level removes: rounding, and that of a raised κ.
    """

    def __init__(self, evaluator: Evaluator, x: Real, level: int, responses: Sequence[Response]) -> None:
        self._evaluator = evaluator
        self.level = level
        self.x = x
        goal = evaluator.goal
        self.responses = responses
        self._projections: Sequence[Complex] = ()
        self.efficiencies = evaluator.by_term([response.efficiencies for response in responses], ())
        self.observables = self.efficiencies
        self.amplitudes = None
        if isinstance(goal.merit, OfAmplitudes):
            pairs = zip(evaluator.channels, self.responses, strict=True)
            self._projections = [projection_of(channel, response.outgoing, goal.terms) for channel, response in pairs]
            self.amplitudes = self._projected([response.amplitudes for response in self.responses], ())
            self.observables = np.concatenate([self.efficiencies, self.amplitudes.real, self.amplitudes.imag])
        self.value, self._slopes, self._curvature = goal.merit(self.observables)
        if not abs(self.value) < np.inf:
            raise GratingError("the objective is not finite at this profile")
        self.lasting_error = evaluator.rounding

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
        if self._evaluator.parameterisation.moves_light:
            raise InputError("variables: the methods have no derivatives in the light or in a material")
        return self._evaluator.by_term([response.efficiency_gradients for response in self.responses], self.x.shape)

    @cached_property
    def _observable_jacobian(self) -> Real:
        if self.amplitudes is None:
            return self.jacobian
        rates = self._projected([response.attenuated_gradients for response in self.responses], (self.x.size,))
        return np.vstack([self.jacobian, rates.real, rates.imag])

    @cached_property
    def gradient(self) -> Real:
        """The gradient of the value; shape (variables,)."""
        return self._slopes.dot(self._observable_jacobian)

    @cached_property
    def hessian(self) -> Real:
        """The Hessian of the value; shape (variables, variables)."""
        # Reading the Jacobian refuses variables that have no derivatives.
        count, size = self.jacobian.shape
        channels = self._evaluator.channels
        hessian = np.zeros(size * size)
        for channel, response in zip(channels, self.responses, strict=True):
            weights = self._slopes[:count][channel.terms] @ channel.mixing
            hessian += weights @ response.efficiency_hessians.reshape(-1, size * size)
        for channel, response, projection in zip(channels, self.responses, self._projections, strict=False):
            complex_slopes = self._slopes[count : 2 * count] - 1j * self._slopes[2 * count :]
            weights = complex_slopes[channel.terms] @ projection
            hessian += (weights @ response.attenuated_hessians.reshape(-1, size * size)).real
        total = self._evaluator.summing.sum(hessian).reshape(size, size)
        return total if self._curvature is None else total + self._curvature(self._observable_jacobian)

    def close(self) -> None:
        """Free the factorisations. It is collective."""
        for response in self.responses:
            response.close()
