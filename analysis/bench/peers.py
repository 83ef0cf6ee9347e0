"""Time against error, beside gratinglab, meent, the Galerkin method and the bare LU."""

import functools
import itertools
import tempfile
import time
from collections.abc import Callable, Iterable
from pathlib import Path

import hpcgrating as hg
from analysis.bench import rivals, timed
from analysis.bench.curves import Trial, draw_curves
from analysis.common import ALUMINIUM, GLASS, RESULTS, best_times, littrow_case, lu, table

SINUSOID = hg.Case(
    {
        "profile": {"kind": "sinusoid", "depth": 0.15},
        "light": {"wavenumber": 30, "angle": "30 deg"},
        "objective": {"order": -1},
    }
)
_MINUTE = 60.0


def _search(build: Callable, series: Iterable[tuple[int, ...]], case: hg.Case, target: float) -> list[Trial]:
    """Try settings from the cheapest on, until one reaches the target or the next would take over a minute."""
    exact = timed.reference(case)
    trials = []
    for settings in series:
        solve = build(*settings)
        clock = time.perf_counter()
        found = solve()
        trials.append(Trial(time.perf_counter() - clock, timed.error(found, exact), settings))
        if trials[-1].error <= target or trials[-1].seconds > _MINUTE / 2.2:
            break
    return trials


def _ours(case: hg.Case, tolerances: Iterable[float]) -> list[Trial]:
    exact = timed.reference(case)
    trials = []
    for tolerance in tolerances:
        solve = timed.cold(case.updated({"solver.tolerance": tolerance}))
        error = timed.error(timed.efficiencies(solve()), exact)
        trials.append(Trial(best_times(solve, rounds=3)[0], max(error, 1e-15), ()))
    return trials


def _duel(name: str, case: hg.Case, tolerance: float, build: Callable, trials: list[Trial]) -> list:
    best = min(trials, key=lambda trial: trial.error)
    solve = timed.cold(case.updated({"solver.tolerance": tolerance}))
    further = timed.further_profile(case, timed.fewest_nodes(case, tolerance)[0], "value")
    ours = [solve, timed.with_tables(further), further]
    if best.seconds < 10:
        theirs, *seconds = best_times(build(*best.settings), *ours, rounds=7, seconds=0.1)
    else:
        theirs = best.seconds
        seconds = best_times(*ours)
    rival = [" × ".join(str(setting or "default") for setting in best.settings), best.error, theirs]
    return [name, *rival, *(f"{1e3 * time:.3g} ms, {theirs / time:,.0f}×" for time in seconds)]


def _profiles() -> None:
    glass = littrow_case(grating__material={"index": GLASS})
    further = timed.further_profile(SINUSOID, timed.fewest_nodes(SINUSOID, 1e-7)[0], "value")
    rows = []
    for name, work, warm in (
        ("sinusoid, further profile", further, None),
        ("glass, TE, cold", timed.cold(glass), lambda: hg.solve(glass)),
    ):
        assembly, *solving, whole = 1e6 * timed.phases(work)
        filling = 1e6 * timed.phases(warm)[0] if warm else assembly
        rows.append([name, assembly - filling, filling, *solving, whole - assembly - sum(solving), whole])
    table("Where the time goes, in µs", ["", "tables", "filling", "LU", "solves", "the rest", "whole"], rows)


def _own_methods() -> None:
    rows = []
    for method in ("spectral", "galerkin"):
        case = SINUSOID.updated({"solver": {"method": method, "tolerance": 1e-7}})
        nodes, error = timed.fewest_nodes(case, 1e-7)
        seconds = best_times(timed.cold(case), timed.further_profile(case, nodes, "value"), lu(nodes))
        rows.append([method, nodes, error, *(1e3 * time for time in seconds)])
    header = ["method", "nodes", "error", "cold (ms)", "further profile (ms)", "its LU alone (ms)"]
    table("The sinusoid at 1e-7 by both discretisations", header, rows)


def main() -> None:
    header = ["case", "its settings", "its error", "its time (s)", "cold", "cold, unchecked", "further profile"]
    tolerances = [1e-2, 1e-4, 1e-6, 1e-8, 1e-10, 1e-12]
    curves = {}
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, material, target in (("conductor", "pec", 1e-7), ("aluminium", {"index": ALUMINIUM}, 1e-5)):
            case = SINUSOID.updated({"grating.material": material})
            build = functools.partial(rivals.gratinglab, case, Path(folder))
            series = [(points, points // share) for points in range(160, 1000, 40) for share in (6, 4, 3)]
            trials = _search(build, series, case, target)
            rows.append(_duel(f"{name}, TE", case, 1e-7, build, trials))
            if material == "pec":
                rows.append(_duel("the same", case, 1e-7, build, _search(build, [(800, None)], case, target)))
            curves[f"sinusoid, {name}, TE"] = {"hpcgrating": _ours(case, tolerances), "gratinglab": trials}
    galerkin = _ours(SINUSOID.updated({"solver.method": "galerkin"}), tolerances[:4])
    curves["sinusoid, conductor, TE"]["hpcgrating, Galerkin"] = galerkin
    table("gratinglab (points × terms) on a sinusoid; ours at 1e-7", header, rows)
    _own_methods()

    grid = itertools.product((12, 15, 18, 24, 32), (20, 40, 60, 80, 120, 160, 240))
    series = sorted(grid, key=lambda settings: settings[0] ** 2 * settings[1])
    series += [(40, 240), (48, 240), (96, 80), (128, 80), (160, 80), (200, 80), (256, 80)]
    rows = []
    for (name, index), polarization in itertools.product((("glass", GLASS), ("aluminium", ALUMINIUM)), ("TE", "TM")):
        case = littrow_case(grating__material={"index": index}, light__polarization=polarization)
        build = functools.partial(rivals.meent, case)
        trials = _search(build, series, case, 1e-4)
        rows.append(_duel(f"{name}, {polarization}", case, 1e-8, build, trials))
        curves[f"Littrow profile, {name}, {polarization}"] = {"hpcgrating": _ours(case, tolerances), "meent": trials}
    table("meent (± orders × layers) at 1e-4, or at its best within a minute; ours at 1e-8", header, rows)
    _profiles()
    draw_curves(curves, RESULTS / "peers.png", (3e-4, 100), (1e-16, 1))
