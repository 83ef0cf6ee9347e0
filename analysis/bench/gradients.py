"""What a gradient in named variables costs, in plain solves of the same structure at the same level."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

import hpcgrating as hg
from analysis.common import ALUMINIUM, best_times, table
from hpcgrating.case.case import setup_of
from hpcgrating.core.communicator import SERIAL
from hpcgrating.design.evaluator import Evaluator
from hpcgrating.model.light.outgoing import Outgoing
from hpcgrating.solvers.batch import Job
from hpcgrating.solvers.layered.method import LayeredMethod

_FILMS = {f"underlayers.{key}.thickness": [0.01, 1] for key in ("0", "1.films.0", "1.films.1")}


def _polygon(vertices: int) -> hg.Case:
    x = np.arange(vertices) / vertices
    points = np.column_stack([x, 0.05 * np.sin(2 * np.pi * x) + 0.3 * (np.arange(vertices) % 2) / vertices])
    changes = {"profile": {"points": points}, "variables": {"profile.points": [-1, 1]}, "light.polarization": "TM"}
    return hg.load_example("aluminium", changes | {"constraints": None, "grating.material": {"index": ALUMINIUM}})


def _cases() -> dict[str, hg.Case]:
    shape = {"profile.depth": [0.1, 2], "profile.duty_cycle": [0.1, 0.9]}
    lamellar = {"profile.kind": "lamellar", "profile.depth": "630 nm", "profile.duty_cycle": 0.33}
    blaze = {"variables": {"profile.blaze_angle": ["-2 deg", "-0.1 deg"], "profile.apex_angle": ["170 deg", "178 deg"]}}
    protected = {"variables": {"coatings.0.thickness": [0.001, 0.1]}, "objective": {"order": 0}}
    return {
        "aluminium polygon, TM, 4 vertices": _polygon(4),
        "the same, 24 vertices": _polygon(24),
        "trapezoid on 21 films": hg.load_example("compressor", {"variables": shape | _FILMS}),
        "lamellar on 21 films": hg.load_example("compressor", lamellar | {"variables": shape | _FILMS}),
        "2 silicon bars, TM": hg.load_example("deflector", {"profile.ridges": 2}),
        "12 silicon bars, TM": hg.load_example("deflector", {"profile.ridges": 12}),
        "echelette in X-rays": hg.load_example("soft-x-ray", blaze | {"objective": {"order": -1}}),
        "smooth, coated aluminium": hg.load_example("protected-aluminium", protected),
    }


def _row(name: str, case: hg.Case) -> list[Any]:
    setup = setup_of(case)
    start = hg.Problem(case).start
    evaluator = Evaluator(setup.goal, setup.resources(SERIAL), setup.parameterisation)
    parameterisation = setup.parameterisation
    tolerance = setup.solver_settings.tolerance
    method = evaluator.method
    level = evaluator.level_for(start, tolerance)
    points = itertools.cycle([start, start + 1e-7 * parameterisation.scales])

    def plain() -> None:
        if not issubclass(method, LayeredMethod):
            evaluator.survey(setup.goal.terms, next(points), level)
            return
        structure = parameterisation.build(next(points))
        for part in setup.lighting.nominal.parts:
            own = method(evaluator.resources, structure, part.problem)
            own.coefficients([Job(own, level, Outgoing(part.problem, structure.stack))])

    with_gradient: Callable[[], Any] = lambda: evaluator(next(points), level).gradient  # noqa: E731
    solve, both = best_times(plain, with_gradient, rounds=7)
    return [name, method.name, parameterisation.size, evaluator.unknowns(start, level), 1e3 * solve, both / solve - 1]


def main() -> None:
    header = ["structure", "method", "variables", "unknowns", "a solve (ms)", "the gradient, in solves"]
    table("Gradients in named variables", header, itertools.starmap(_row, _cases().items()))
