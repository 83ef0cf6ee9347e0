"""The paper's five methods, run from the same starts, with every iterate kept."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import hpcgrating as hg
from hpcgrating.case.case import setup_of
from hpcgrating.core.communicator import SERIAL
from hpcgrating.design.evaluator import Evaluator
from hpcgrating.design.group_evaluator import GroupEvaluator
from hpcgrating.design.local_search import HISTORY, LocalSearch
from hpcgrating.output import figures

METHODS = {
    "gradient": {"optimizer.method": "gradient"},
    "Newton": {"optimizer.method": "newton"},
    "Newton, m = 2": {"optimizer.method": "newton", "optimizer.hessian_every": 2},
    "BFGS": {"optimizer.method": "bfgs"},
    "BFGS-Hessian": {"optimizer.method": "bfgs-hessian"},
}
# As in the paper, the Galerkin mesh stays the same through a run.
_GALERKIN_ELEMENTS = 96


@dataclass(frozen=True)
class Run:
    iterates: np.ndarray
    history: np.ndarray
    status: str

    @property
    def profile(self) -> hg.FourierProfile:
        return hg.FourierProfile(self.iterates[-1])

    @property
    def efficiency(self) -> float:
        return float(self.history["efficiency"][-1])

    def first_within(self, distance: float, efficiency: float | None = None) -> int | None:
        """The first iterate whose efficiency is this near to the one given; by default to the run's last."""
        near = np.abs(self.history["efficiency"] - (self.efficiency if efficiency is None else efficiency)) <= distance
        return int(near.argmax()) if near.any() else None


def optimise(case: hg.Case) -> Run:
    setup = setup_of(case)
    start = setup.single_start()
    evaluator = GroupEvaluator(Evaluator(setup.goal, setup.resources(SERIAL), setup.parameterisation))
    search = LocalSearch(evaluator, setup.minimiser, track_curvature=True)
    progress = search.begin(start)
    iterates = {0: progress.start}
    for _ in search.steps(progress):
        iterates[progress.state.iteration] = progress.state.x
    return Run(np.array(list(iterates.values())), np.array(progress.history, HISTORY), progress.state.status)


@dataclass(frozen=True)
class Experiment:
    solver: str
    starts: int
    folder: Path

    def case(self, example: str, changes: dict[str, Any] | None = None) -> hg.Case:
        galerkin = {"solver": {"method": "galerkin", "unknowns": _GALERKIN_ELEMENTS, "tolerance": 1e-9}}
        return hg.load_example(example, (galerkin if self.solver == "galerkin" else {}) | (changes or {}))

    def compare(self, example: str, changes: dict[str, Any] | None = None) -> dict[str, list[Run]]:
        """An untimed run from each start builds its tables first, so that no method pays for the others."""
        runs: dict[str, list[Run]] = {name: [] for name in METHODS}
        for seed in range(self.starts):
            case = self.case(example, (changes or {}) | {"optimizer.seed": seed})
            optimise(case)
            for name, method in METHODS.items():
                runs[name].append(optimise(case.updated(method)))
        return runs

    def save(self, figure: Figure, name: str) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        for letter, axes in zip("abcdefghijkl", figure.axes, strict=False):
            axes.annotate(f"({letter})", (0, 1), (-42, 6), xycoords="axes fraction", textcoords="offset points")
        for form in ("pdf", "png"):
            figures.save(figure, self.folder / f"{name}.{form}")


def median(values: Iterable[float]) -> float:
    known = [value for value in values if math.isfinite(value)]
    return float(np.median(known)) if known else math.nan
