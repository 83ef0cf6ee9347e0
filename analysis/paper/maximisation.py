"""The two maximisations: iterations and time until each method is near the maximum that it finds."""

import numpy as np
from matplotlib.ticker import MaxNLocator

from analysis.common import table
from analysis.paper.experiment import Experiment, Run, median
from hpcgrating.output import drawing, figures

PROBLEMS = ("maximize-k20", "maximize-k30")
_DISTANCES = (1e-2, 1e-3, 1e-6)
_SHOWN = 13


def _milliseconds(runs: list[Run], distance: float) -> np.ndarray:
    return np.array([1e3 * run.history["seconds"][run.first_within(distance)] for run in runs])


def _row(name: str, runs: list[Run]) -> list:
    efficiencies = [100 * run.efficiency for run in runs]
    costs = [
        f"{median(run.first_within(distance) for run in runs):g} / {median(_milliseconds(runs, distance)):.1f}"
        for distance in _DISTANCES
    ]
    converged = sum(run.status == "converged" for run in runs)
    return [name, converged, f"{median(efficiencies):.2f}", f"{max(efficiencies):.2f}", *costs]


def _draw(experiment: Experiment, example: str, runs: dict[str, list[Run]]) -> None:
    figure, (climb, gap, times, shapes) = drawing.panels(2, 2)
    for at, (name, each) in enumerate(runs.items()):
        efficiency = each[0].history["efficiency"]
        look = drawing.style(at) | {"marker": "os^vD"[at], "markersize": 3.5}
        climb.plot(100 * efficiency[:_SHOWN], label=name, **look)
        distance = np.abs(efficiency[-1] - efficiency[:_SHOWN])
        gap.semilogy(np.where(distance > 1e-10, distance, np.nan), **look)
    gap.set(xlabel="iteration", ylabel="last efficiency less this one")
    for axes in (climb, gap):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    climb.set(xlabel="iteration", ylabel="efficiency (%)")
    climb.legend(frameon=False, fontsize=8.5, loc="lower right")
    times.boxplot(
        [_milliseconds(each, _DISTANCES[0]) for each in runs.values()],
        medianprops={"color": "black", "linewidth": 1.5},
        flierprops={"markersize": 3},
    )
    times.set_xticks(range(1, len(runs) + 1), [name.replace(", ", "\n").replace("-", "-\n") for name in runs], size=8.5)
    times.set(ylabel=f"time to within $10^{{-2}}$, {experiment.starts} starts (ms)", ylim=(0, None))
    profiles = {name: figures.aligned(each[0].profile) for name, each in runs.items()}
    drawing.draw_profiles(shapes, experiment.case(example), profiles)
    shapes.get_legend().remove()
    experiment.save(figure, example)


def run(experiment: Experiment) -> None:
    header = ["method", "converged", "median (%)", "best (%)", *(f"to {distance:.0e}" for distance in _DISTANCES)]
    for example in PROBLEMS:
        runs = experiment.compare(example)
        title = f"{example}: median iterations / ms to near each run's own maximum, of {experiment.starts} starts"
        table(title, header, (_row(name, each) for name, each in runs.items()))
        _draw(experiment, example, runs)
