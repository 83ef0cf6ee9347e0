"""What a job will need, found on one core and without MPI: its unknowns, its memory and, roughly, its time."""

import contextlib
import math
from dataclasses import asdict, dataclass, replace
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
import psutil
from scipy.linalg.lapack import zgetrf

from hpcgrating.case.case import setup_of
from hpcgrating.case.setup import Setup
from hpcgrating.core.arrays import Real
from hpcgrating.core.communicator import SERIAL
from hpcgrating.core.linalg.cost import FITTED_RATE, lu_operations
from hpcgrating.design.evaluator import Evaluator, are_distributed
from hpcgrating.design.local_search import Progress
from hpcgrating.design.minimisers.model import RUNNING
from hpcgrating.errors import Stopped
from hpcgrating.runs.header import SINGLE, Header
from hpcgrating.runs.runner import Schedule, run_starts
from hpcgrating.runs.sampling import Sampler
from hpcgrating.solvers.choice import first_choice, require
from hpcgrating.solvers.method import Demand

# What compiled kernels, BLAS's buffers, MPI and PETSc add to a process that has only read its case.
_KERNEL_BYTES = 70 << 20
_MPI_BYTES = 20 << 20
_PETSC_BYTES = 50 << 20
# Real starts are timed for so many seconds, if the model expects an evaluation to take less than a tenth of that.
_TRIAL_SECONDS = 5.0
# The size of a campaign's problems is the largest among so many of its first starts.
_SAMPLED_STARTS = 8
# The evaluations that a start usually takes: a number, and more for each variable.
_NEWTON_EVALUATIONS = (15, 1.5)
_BFGS_EVALUATIONS = (20, 4.0)
# A start that runs out of iterations takes so many evaluations for each, and a few more to confirm its design.
_EVALUATIONS_PER_ITERATION = 1.3
_FINAL_EVALUATIONS = 3
# A start that outlasts the trial is taken to need at least so many times as long as it has had.
_LEAST_OVERRUN = 1.5


@dataclass(frozen=True)
class Forecast:
    """What a job is expected to need, as `dry_run` finds it. The times are rough.

    Attributes:
        method: The numerical method that would run.
        unknowns: The size of the discretised problem at the finest resolution that is expected.
        backend: The linear solver: "lapack" or "petsc".
        ranks: The MPI ranks that work on one solve or start.
        grid: The (height, width) of their process grid if ScaLAPACK is used, and otherwise None.
        memory_per_rank: The peak memory of one rank at that resolution, in bytes.
        seconds: The time of one solve or start.
        total_seconds: The wall time of the whole job.
        timed: Whether the times were scaled from real starts on this machine, rather than projected by a model.
    """

    method: str
    unknowns: int
    backend: str
    ranks: int
    grid: tuple[int, int] | None
    memory_per_rank: int
    seconds: float
    total_seconds: float
    timed: bool

    def to_dict(self) -> dict[str, Any]:
        """The forecast in plain values, as `--dry-run --json` prints it."""
        return asdict(self) | {"grid": self.grid and list(self.grid)}


class _Step(NamedTuple):
    """A timed start after one of its steps."""

    seconds: float
    iterations: int
    has_ended: bool


def _machine_slowness() -> float:
    """The time of an LU here, over that on the machine of the models."""
    size = 800
    times = []
    matrix = np.random.default_rng(0).normal(size=(size, 2 * size)).view(complex).T
    for _ in range(3):
        clock = perf_counter()
        zgetrf(matrix)
        times.append(perf_counter() - clock)
    # A matrix of this size reaches about two thirds of the rate of a large one.
    return min(times) / 1.5 / (lu_operations(size) / FITTED_RATE)


def _forecast(method: str, finest: Demand, ranks: int, seconds: float, rounds: int) -> Forecast:
    """The forecast of a job that takes `seconds` so many `rounds` in a row. This process stands for an idle rank."""
    sharing = finest.sharing
    idle = psutil.Process().memory_info().rss + _KERNEL_BYTES
    if ranks > 1:
        idle += _MPI_BYTES
    if sharing.name == "petsc":
        idle += _PETSC_BYTES
    memory = int(idle + finest.memory)
    grid = sharing.grid and (sharing.grid.height, sharing.grid.width)
    return Forecast(method, finest.unknowns, sharing.name, ranks, grid, memory, seconds, rounds * seconds, timed=False)


def forecast_solve(setup: Setup, ranks: int, derivatives: int) -> Forecast:
    """The model's forecast of one solve on so many ranks, with 0, 1 or 2 orders of `derivatives`."""
    resources = setup.resources(SERIAL)
    demands = []
    for part in setup.lighting.nominal.parts:
        require(resources.settings, setup.structure, part.problem, derivatives)
        chosen = first_choice(resources, setup.structure, part.problem, derivatives)
        demands += [(chosen.name, chosen.demand(level, ranks, derivatives)) for level in chosen.likely_levels()]
    seconds = sum(demand.seconds + demand.table_seconds for _, demand in demands) * _machine_slowness()
    method, finest = max(demands, key=lambda named: named[1].memory)
    return _forecast(method, finest, ranks, seconds, rounds=1)


def _design_demand(evaluator: Evaluator, x: Real, level: int, ranks: int) -> Demand:
    """The demand of one evaluation, which solves all the goal's field problems."""
    problems = evaluator.solves_per_value
    if are_distributed(problems, ranks, evaluator.settings.backend):
        problems = math.ceil(problems / ranks)
        ranks = 1
    demand = evaluator.levels(x).leader.demand(level, ranks, derivatives=2, held=2 * problems)
    return demand._replace(seconds=problems * demand.seconds)


def _timed_start(header: Header, evaluations: float) -> float:
    """The mean seconds of the starts that end within the trial; NaN if not even one step does.

    If no start ends, the pace of the first is carried on for so many `evaluations`.
    """
    steps: list[_Step] = []

    def note(progress: Progress) -> None:
        steps.append(_Step(progress.seconds, progress.state.iteration, progress.state.status != RUNNING))

    with contextlib.suppress(Stopped):
        run_starts(SERIAL, header, None, None, Schedule(walltime=_TRIAL_SECONDS, on_step=note))
    if not steps:
        return math.nan
    if finished := [step.seconds for step in steps if step.has_ended]:
        return float(np.mean(finished))
    last = steps[-1]
    return last.seconds * max(_LEAST_OVERRUN, evaluations / max(last.iterations, 1))


def _expected_evaluations(setup: Setup, variables: int) -> float:
    least, per_variable = _NEWTON_EVALUATIONS if setup.optimizer_method == "newton" else _BFGS_EVALUATIONS
    most = _EVALUATIONS_PER_ITERATION * setup.optimizer.max_iterations + _FINAL_EVALUATIONS
    return min(least + per_variable * variables, most)


def _without_petsc(setup: Setup, method: str) -> dict[str, Any]:
    """Changes to a case that keep the method and the tolerance which it has with PETSc."""
    return {"solver.backend": "lapack", "solver.method": method, "solver.tolerance": setup.solver_settings.tolerance}


def forecast_starts(header: Header, ranks: int, group_size: int) -> Forecast:
    """The forecast of a header's starts on so many `ranks`, in groups of `group_size`.

    If evaluations are quick, real starts are timed for a few seconds, and the model only scales that to the group.
    """
    setup = setup_of(header.case)
    sampler = Sampler(header)
    evaluator = Evaluator(setup.goal, setup.resources(SERIAL), setup.parameterisation)
    numbers = range(header.first, header.stop)
    starts = [
        setup.parameterisation.constraints.restore(np.array(sampler(number))) for number in numbers[:_SAMPLED_STARTS]
    ]
    guesses = [(x, evaluator.level_for(x, setup.solver_settings.tolerance)) for x in starts]
    x, level = max(guesses, key=lambda guess: evaluator.unknowns(*guess))
    finest = _design_demand(evaluator, x, evaluator.levels(x).finer(level), group_size)
    shared = _design_demand(evaluator, x, level, group_size).seconds
    # A trial runs here, where there may be no PETSc.
    trial = replace(header, case=header.case.updated(_without_petsc(setup, evaluator.method.name)))
    serial = Evaluator(setup.goal, setup_of(trial.case).resources(SERIAL), setup.parameterisation)
    alone = _design_demand(serial, x, level, ranks=1).seconds
    evaluations = _expected_evaluations(setup, x.size)
    slowness = _machine_slowness()
    rounds = 1 if header.sampler == SINGLE else math.ceil(len(numbers) / (ranks // group_size))
    # Before the trial, whose own arrays would count as the size of an idle process.
    forecast = _forecast(evaluator.method.name, finest, group_size, evaluations * shared * slowness, rounds)
    if alone * slowness >= _TRIAL_SECONDS / 10:
        return forecast
    # One gradient loads the kernels, or compiles them, before the clock starts.
    serial(x, level).gradient.sum()
    seconds = _timed_start(trial, evaluations) * shared / alone
    if math.isnan(seconds):
        return forecast
    return replace(forecast, seconds=seconds, total_seconds=rounds * seconds, timed=True)
