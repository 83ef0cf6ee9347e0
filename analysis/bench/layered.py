"""Rectangles beside meent, X-rays beside graxPy, and polygons beside the last release; all cold, with our estimate."""

import functools
import itertools
import statistics
import sys
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

import hpcgrating as hg
from analysis.bench import against_release, rivals, timed
from analysis.bench.curves import Trial, draw_curves
from analysis.common import RESULTS, best_times, table, whole_process


def _lamellar(period: float, depth: float, duty: float, index: float, wavelength: float, **light: object) -> hg.Case:
    """Ridges on glass, with lengths in nm."""
    profile = {"kind": "lamellar", "depth": depth / period, "duty_cycle": duty, "material": {"index": index}}
    light = {"wavelength": wavelength / period} | light
    return hg.Case({"grating": {"material": {"index": 1.45}}, "profile": profile, "light": light})


def _twelve_ridges() -> hg.Case:
    """A deflector's size: 325 nm of silicon on glass, for 1000 nm and 60°. Its ridges and gaps are drawn at random."""
    widths = np.random.default_rng(0).integers(1, 5, 24)
    edges = ((np.cumsum(widths) - widths[0]) / widths.sum()).tolist()
    profile = {"kind": "binary", "depth": 0.2815, "edges": edges, "material": {"index": 3.586}}
    light = {"wavelength": 0.866, "angle": "0 deg", "polarization": "TM"}
    return hg.Case({"grating": {"material": {"index": 1.45}}, "profile": profile, "light": light})


LAMELLAR = {
    **{f"silica, {p}": _lamellar(800, 1540, 0.45, 1.45, 1064, littrow=-1, polarization=p) for p in ("TE", "TM")},
    **{f"silicon, {p}": _lamellar(700, 460, 0.75, 3.48, 1550, angle="0.1 rad", polarization=p) for p in ("TE", "TM")},
    "12 silicon ridges, TM": _twelve_ridges(),
}
BLAZED = hg.load_example(
    "soft-x-ray",
    {
        "grating.material": {"index": [0.998160316, 0.000458527]},
        "coatings": [{"material": {"index": [0.995137551, 0.004762952]}, "thickness": "30 nm"}],
    },
)
MULTILAYER = hg.Case(
    {
        "grating": {"lines_per_mm": 2400, "material": {"index": [0.999959629, 4.235e-6]}},
        "profile": {"kind": "echelette", "blaze_angle": "-1.37 deg", "apex_angle": "175.38 deg"},
        "coatings": [
            {
                "repeat": 60,
                "films": [
                    {"material": {"index": [0.999890997, 5.534e-6]}, "thickness": "1.92 nm"},
                    {"material": {"index": [0.999962274, 3.52e-7]}, "thickness": "2.88 nm"},
                ],
            }
        ],
        "light": {"wavelength": "3.5 keV", "angle": "88.98138 deg", "polarization": "TM"},
    }
)
_X_RAY_TARGET = 2e-4
_SPECTRUM = 200
_ORDERS = [*range(2, 24), *range(24, 64, 2), *range(64, 128, 8), *range(128, 321, 16)]


def _exact(case: hg.Case, tolerance: float) -> rivals.Efficiencies:
    return timed.efficiencies(hg.solve(case.updated({"solver.tolerance": tolerance})))


def _trial(solve: Callable[[], rivals.Efficiencies], exact: rivals.Efficiencies, settings: tuple = ()) -> Trial:
    """An order that a code leaves out counts as 0."""
    error = timed.error(dict.fromkeys(exact, 0.0) | solve(), exact)
    return Trial(best_times(solve, rounds=2)[0], max(error, 1e-15), settings)


def _ours(case: hg.Case, exact: rivals.Efficiencies, tolerances: Iterable[float]) -> list[Trial]:
    solves = [timed.cold(case.updated({"solver.tolerance": tolerance})) for tolerance in tolerances]
    errors = [max(timed.error(timed.efficiencies(solve()), exact), 1e-15) for solve in solves]
    return [Trial(seconds, error, ()) for seconds, error in zip(best_times(*solves, rounds=3), errors, strict=True)]


def _rectangles() -> dict[str, dict[str, list[Trial]]]:
    curves = {}
    rows = []
    ratios = {1e-4: [], 1e-6: []}
    for name, case in LAMELLAR.items():
        exact = _exact(case, 1e-8)
        trials = []
        for orders in _ORDERS:
            trials.append(_trial(rivals.meent(case, orders), exact, (orders,)))
            if len(trials) > 1 and max(trial.error for trial in trials[-2:]) < 1e-6:
                break
        row = [name]
        for target, found in ratios.items():
            # The first that meets the target, though by luck and though the next may miss it again.
            best = next((trial for trial in trials if trial.error <= target), trials[-1])
            ours = timed.cold(case.updated({"solver.tolerance": target}))
            theirs, seconds = best_times(rivals.meent(case, *best.settings), ours)
            found.append(theirs / seconds)
            row += [f"{1e3 * theirs:.3g} ms (±{best.settings[0]})", f"{1e3 * seconds:.3g} ms, {theirs / seconds:.2g}×"]
        rows.append(row)
        curves[name] = {"hpcgrating": _ours(case, exact, [1e-2, 1e-3, 1e-4, 1e-5, 1e-6]), "meent": trials}
    rows.append(
        ["geometric mean", *(c for found in ratios.values() for c in ("", f"{statistics.geometric_mean(found):.2g}×"))]
    )
    table("Rectangles", ["case", "meent, 1e-4", "ours", "meent, 1e-6", "ours"], rows)
    return curves


def _spectra() -> None:
    """Each rectangle over 200 wavelengths within 5 % of its own. meent gets the orders that serve nine in ten."""
    rows = []
    for name, given in LAMELLAR.items():
        case = given.updated({"solver.tolerance": 1e-4})
        wavelengths = (case.to_dict()["light"]["wavelength"] * np.linspace(0.95, 1.05, _SPECTRUM)).tolist()
        points = [case.updated({"light.wavelength": wavelength}) for wavelength in wavelengths]
        tried = {point: _exact(point, 1e-6) for point in points[:: _SPECTRUM // 10]}

        def misses(orders: int, tried: dict = tried) -> int:
            found = (
                (dict.fromkeys(exact, 0.0) | rivals.meent(point, orders)(), exact) for point, exact in tried.items()
            )
            return sum(timed.error(*pair) > 1e-4 for pair in found)

        orders = next((orders for orders in _ORDERS if misses(orders) <= 1), _ORDERS[-1])
        solves = [rivals.meent(point, orders) for point in points]
        ours = timed.with_tables(functools.partial(hg.sweep, case, wavelength=wavelengths))
        theirs, seconds = best_times(lambda solves=solves: [solve() for solve in solves], ours, rounds=3)
        rows.append([name, orders, theirs, seconds, theirs / seconds])
    rows.append(["geometric mean", "", "", "", statistics.geometric_mean(row[-1] for row in rows)])
    table("Spectra of 200 points at 1e-4", ["case", "meent's ± orders", "meent (s)", "ours (s)", "times as fast"], rows)


def _x_rays() -> dict[str, dict[str, list[Trial]]]:
    exact = _exact(BLAZED, 5e-6)
    settings = itertools.product((10, 13, 16, 20, 25), (1.0, 0.5, 0.35, 0.25, 0.2, 0.1))
    trials = [_trial(rivals.graxpy(BLAZED, *setting), exact, setting) for setting in settings]
    best = min(trial for trial in trials if trial.error <= _X_RAY_TARGET)
    cases = [case.updated({"solver.tolerance": _X_RAY_TARGET}) for case in (BLAZED, MULTILAYER)]
    theirs, bare, stacked = best_times(rivals.graxpy(BLAZED, *best.settings), *map(timed.cold, cases), rounds=7)
    rows = [
        [f"graxPy, ±{best.settings[0]} orders, slices of {best.settings[1]} nm", best.error, "", 1e3 * theirs, "", ""]
    ]
    with tempfile.TemporaryDirectory() as folder:
        for name, case, seconds in zip(("blazed", "120 films"), cases, (bare, stacked), strict=True):
            solution = hg.solve(case)
            error = timed.error(timed.efficiencies(solution), _exact(case, 5e-6))
            Path(folder, "case.toml").write_text(case.to_toml())
            memory = whole_process([sys.executable, "-m", "hpcgrating", "solve", Path(folder, "case.toml")])[1]
            ratio = f"{theirs / bare:.2g}× as fast" if seconds == bare else f"{stacked / bare:.2g} times the blazed"
            rows.append([name, error, solution.error_estimate, 1e3 * seconds, ratio, memory])
    table("X-rays at 2e-4", ["", "error", "estimate", "ms", "ratio", "MB as a command"], rows)
    return {"blazed, 500 eV": {"hpcgrating": _ours(BLAZED, exact, [1e-3, 2e-4, 5e-5, 2e-5]), "graxPy": trials}}


def main() -> None:
    curves = _rectangles() | _x_rays()
    _spectra()
    draw_curves(curves, RESULTS / "layered.png", (2e-4, 10), (1e-11, 1e-1))
    against_release.compare("Polygons against the release", list(against_release.polygons()), rounds=2)
