"""The pieces of work that the benchmarks time."""

import itertools
import timeit
from collections.abc import Callable
from typing import Any

import numpy as np

import hpcgrating as hg
from hpcgrating.case.case import setup_of
from hpcgrating.core.communicator import SERIAL
from hpcgrating.core.memory import TABLES
from hpcgrating.core.timing import SECONDS
from hpcgrating.design.evaluator import Evaluator


def efficiencies(solution: hg.Solution) -> dict[tuple[int, bool], float]:
    return {(wave.order, wave.transmitted): wave.efficiency for wave in solution.orders}


def reference(case: hg.Case) -> dict[tuple[int, bool], float]:
    """Converged efficiencies. The tests hold the solver against independent methods."""
    return efficiencies(hg.solve(case.updated({"solver": {"tolerance": 1e-12}})))


def error(found: dict[tuple[int, bool], float], exact: dict[tuple[int, bool], float]) -> float:
    """The largest over all orders."""
    return float(max(abs(found[order] - value) for order, value in exact.items()))


def cold(case: hg.Case) -> Callable[[], hg.Solution]:
    """A whole `solve`, with its tables and its error estimate."""
    return with_tables(lambda: hg.solve(case))


def with_tables(work: Callable[[], Any]) -> Callable[[], Any]:
    def afresh() -> Any:
        TABLES.clear()
        return work()

    return afresh


def phases(work: Callable[[], Any], repeats: int = 300) -> np.ndarray:
    """Of the fastest call: seconds in assembly, in factorisation, in solves, and in all."""

    def once() -> list[float]:
        SECONDS.clear()
        whole = timeit.timeit(work, number=1)
        return [*(SECONDS[phase] for phase in ("assembly", "factorisation", "solves")), whole]

    return np.array(min((once() for _ in range(repeats)), key=lambda seconds: seconds[-1]))


def fewest_nodes(case: hg.Case, tolerance: float, least: int = 16) -> tuple[int, float]:
    """The first even number at which every order is within the tolerance, and the error there."""
    exact = reference(case)
    fields = len(setup_of(case).lighting.nominal.media)
    for nodes in range(least, 2000, 2):
        fixed = case.updated({"solver.unknowns": fields * nodes, "solver.tolerance": 0.99})
        if (found := error(efficiencies(hg.solve(fixed)), exact)) <= tolerance:
            return nodes, found
    raise RuntimeError(f"no resolution reaches {tolerance:g}")


def further_profile(case: hg.Case, nodes: int, wanted: str) -> Callable[[], Any]:
    """What an optimiser pays for the "value", "gradient" or "hessian" of one more profile. Only the table is kept."""
    setup = setup_of(case)
    x = np.array(setup.series.coefficients)
    evaluator = Evaluator(setup.goal, setup.resources(SERIAL), setup.parameterisation)

    # Two in turn, since an evaluator keeps the last structure.
    profiles = itertools.cycle([x, x * (1 + 1e-15)])

    def evaluate() -> Any:
        point = evaluator(next(profiles), nodes)
        return (point.gradient, point.hessian) if wanted == "hessian" else getattr(point, wanted)

    return evaluate
