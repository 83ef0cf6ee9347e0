"""Results as text for a terminal or a log."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from hpcgrating.case.case import Case, setup_of
from hpcgrating.case.files.units import describe_length
from hpcgrating.core.arrays import Real
from hpcgrating.core.memory import describe_bytes
from hpcgrating.output import headlines, order_tables, sweep_tables, wording
from hpcgrating.output.terminal import Table, print_pairs, print_table
from hpcgrating.output.wording import percent

if TYPE_CHECKING:
    from hpcgrating.case.files.database_search import DatabasePage
    from hpcgrating.model.solution import Solution
    from hpcgrating.runs.designs import Design
    from hpcgrating.runs.forecasts import Forecast
    from hpcgrating.runs.recovery import Recovery
    from hpcgrating.runs.summary import RunStatus
    from hpcgrating.studies.sweeps import Sweep
    from hpcgrating.studies.tolerances import ToleranceStudy

_MOST_ROWS = 24
_WIDEST_HESSIAN = 12
_MOST_GAPS = 10
_NAMED_IN_A_DIRECTION = 4
_TIME_UNITS = {"h": 3600, "min": 60}


def show_solution(case: Case, solution: "Solution", jones: bool = False, figures: bool = False) -> None:
    """Print a grating's orders, where its power goes, and any derivatives.

    `jones` adds the Jones matrices, and `figures` each order's dispersion and the like.
    """
    print(f"{wording.describe_grating(case)}; {wording.describe_light(case)}")
    beyond = wording.beyond_the_estimate(case)
    decimals = order_tables.decimals_of(solution, beyond)
    print_table(order_tables.amplitude_table(solution, decimals))
    light = setup_of(case).lighting.nominal
    if jones or light.parts[0].problem.is_coupled or light.polarization not in ("TE", "TM", "unpolarized", "s", "p"):
        print_table(order_tables.polarization_table(solution, jones), spaced=False)
    if figures:
        print_table(order_tables.figures_table(solution, wording.lit_orders(solution), decimals), spaced=False)
    print_pairs(order_tables.summary(solution, decimals, beyond))
    if solution.gradient is not None:
        _show_derivatives(case, solution.gradient, solution.hessian)


def _show_derivatives(case: Case, gradient: Real, hessian: Real | None) -> None:
    names = wording.variable_names(case, gradient.size)
    if hessian is None:
        columns = {}
    elif gradient.size <= _WIDEST_HESSIAN:
        columns = dict(zip(names, hessian, strict=True))
    else:
        columns = {"Hessian diagonal (--json has all)": np.diag(hessian)}
    rows = [["per period or radian" if case.variables else "per period", "gradient", *columns]]
    for at, name in enumerate(names):
        rows.append([name, f"{gradient[at]:.8g}", *(f"{column[at]:.5g}" for column in columns.values())])
    print_table(rows)


def _history_table(case: Case, design: "Design") -> Table:
    """Evenly spaced iterations, and the last."""
    last = len(design.history) - 1
    every = last // _MOST_ROWS + 1
    rows = [["iteration", "objective", wording.mean_name(case), "gradient", "step", "solves", "unknowns"]]
    for at, row in enumerate(design.history):
        if at % every == 0 or at == last:
            values = f"{row['objective']:.10g}", percent(row["efficiency"])
            sizes = f"{row['gradient_norm']:.1e}", f"{row['step']:.1e}"
            rows.append([str(at), *values, *sizes, str(row["solves"]), str(row["unknowns"])])
    return rows


def show_design(case: Case, design: "Design") -> None:
    """Print an optimisation's history, its design and what that delivers."""
    print(f"{wording.describe_grating(case)}; {wording.describe_light(case)}")
    print_table(_history_table(case, design))
    terms = setup_of(case).goal.terms
    if design.samples is None and 1 < len(terms) <= _MOST_ROWS:
        rows = [["light", "order", "efficiency"]]
        for (light, order), efficiency in zip(terms, design.efficiencies, strict=True):
            rows.append([wording.describe_light(case, light), wording.order_name(order), percent(efficiency)])
        print_table(rows)
    print_table(headlines.design_table(case, design))
    print_pairs(headlines.design_summary(case, design, 6))


def show_run(run: "RunStatus") -> None:
    """Print a run's progress, its best designs and its failed starts."""
    print(headlines.run_summary(run))
    if run.missing and not run.running:
        gaps = [f"{first} to {last}" if first < last else str(first) for first, last in run.missing]
        if len(gaps) > _MOST_GAPS:
            gaps[_MOST_GAPS:] = ["..."]
        print(f"no result yet for the starts {', '.join(gaps)}")
    if run.best:
        print_table(headlines.ranking_table(run))
        print(f"the best design, from start {run.best.start}:")
        print_table(headlines.design_table(run.case, run.best))
        if run.best.band:
            print(f"the check of its band {headlines.unseen_lines(run.best.band)}")
    for start, reason in run.failures.items():
        print(f"start {start}: {reason}")
    if run.failures:
        print("once the cause is mended, `campaign --retry` does failed and unresolved starts again")


def _rough_time(seconds: float) -> str:
    """To two digits, in the largest unit of which there are at least two."""
    unit = next((unit for unit, size in _TIME_UNITS.items() if seconds >= 2 * size), "s")
    count = seconds / _TIME_UNITS.get(unit, 1)
    return f"about {float(f'{count:.2g}'):g} {unit}"


def show_forecast(forecast: "Forecast", command: str) -> None:
    """Print what a dry run expects of a `command`: "solve", "optimize" or "campaign"."""
    each = "a solve" if command == "solve" else "a start"
    grid = " on a grid of {} x {}".format(*forecast.grid) if forecast.grid else ""
    source = "from a short trial here" if forecast.timed else "a projection, for cores like this one"
    pairs = {
        "method": forecast.method,
        "unknowns": f"{forecast.unknowns:,}",
        f"ranks for {each}": forecast.ranks,
        "backend": forecast.backend + grid,
        "memory a rank": f"about {describe_bytes(forecast.memory_per_rank)}",
        f"time of {each}": f"{_rough_time(forecast.seconds)} ({source})",
    }
    if command == "campaign":
        pairs["time of the job"] = _rough_time(forecast.total_seconds)
    print_pairs(pairs)


def show_recovery(recovery: "Recovery") -> None:
    """Print what was damaged in a run file, and the run that was saved of it."""
    print("\n".join(f"damaged: {part}" for part in recovery.damage) or "no damage was found")
    if not recovery.had_checksums:
        print("without checksums a changed number can go unseen; solve any design that you rely on again")
    show_run(recovery.status)


def show_sweep(sweep: "Sweep", figures: bool = False) -> None:
    """Print a line's leading orders, with the first one's `figures` if asked; or a sample of a map."""
    if len(sweep.axes) > 1:
        print_table(sweep_tables.map_table(sweep))
        print_pairs(sweep_tables.summary(sweep))
        print("one order is shown, in per cent; -o FILE and --json have all orders, points and figures")
        return
    print_table(sweep_tables.line_table(sweep))
    if figures:
        name, table = sweep_tables.figures_table(sweep)
        print(f"the figures of {name}:")
        print_table(table)
    shown = wording.leading_curves(sweep.case, sweep.reflected, sweep.transmitted)
    if len(shown) < len(sweep.reflected) + len(sweep.transmitted):
        print("the strongest orders are shown; -o FILE.csv and --json have all")


def show_materials(pages: Sequence["DatabasePage"]) -> None:
    """Print the database's pages that a search found. There must be at least one."""
    index = [] if pages[0].index is None else ["index"]
    rows = [["database", "range (nm)", *index, "has", "source"]]
    for page in pages:
        row = [page.entry, f"{page.shortest_nm:.5g} to {page.longest_nm:.6g}"]
        if page.index is not None:
            row.append(wording.describe_index(page.index, ".5f"))
        rows.append([*row, "n, k" if page.has_loss else "n", page.description])
    print_table(rows, flush_left=True)


def _variable_errors_table(case: Case, study: "ToleranceStudy") -> Table:
    rows = [["variable", "nominal", "largest error", "worst found", "unit"]]
    columns = case.variables.items(), study.bounds, study.worst_variables.values(), wording.variable_units(case)
    for (name, nominal), bound, worst, (scale, unit) in zip(*columns, strict=True):
        rows.append([name, *(f"{scale * value:.6g}" for value in (nominal, bound, worst)), unit])
    return rows


def _directions_table(case: Case, study: "ToleranceStudy") -> Table:
    names = wording.variable_names(case, study.bounds.size)
    scale, unit = (1.0, "period or radian") if case.variables else wording.length_unit(case)
    rows = [[f"curvature (per square {unit.removesuffix('s')})", "most sensitive directions"]]
    for curvature, vector in zip(study.curvatures, study.directions, strict=True):
        largest = np.argsort(-np.abs(vector))[:_NAMED_IN_A_DIRECTION]
        rows.append([f"{curvature / scale**2:.4g}", "  ".join(f"{vector[at]:+.2f} {names[at]}" for at in largest)])
    return rows


def show_tolerance(case: Case, study: "ToleranceStudy") -> None:
    """Print what errors do to a grating's efficiency, and the directions in which it is most sensitive."""
    if case.variables:
        errors = "each variable on its own"
    else:
        errors = f"each coefficient on its own, by up to {describe_length(study.bounds.max(), case.period)}"
    print_pairs({"errors": errors, **headlines.tolerance_figures(case, study)})
    if case.variables:
        print_table(_variable_errors_table(case, study))
    print_table(_directions_table(case, study))


def show_findings(findings: dict[str, Any]) -> None:
    """Print what `doctor` found."""
    pairs = {name.replace("_", " "): value for name, value in findings.items()}
    print_pairs(pairs | {"problems": findings["problems"] or "none"})
