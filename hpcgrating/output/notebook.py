"""Cases and results as a notebook shows them: HTML with its pictures inside, and no script."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from importlib import resources
from typing import Any

import jinja2

from hpcgrating.case.case import Case
from hpcgrating.model.solution import Solution
from hpcgrating.output import drawing, figures, headlines, order_tables, plots, sweep_tables, wording
from hpcgrating.runs.designs import Design
from hpcgrating.runs.summary import RunStatus
from hpcgrating.studies.sweeps import Sweep

_MOST_ROWS = 30


@dataclass
class _Card:
    """What the template shows. `picture` is a PNG in base 64, which `caption` describes."""

    title: str = ""
    caption: str = ""
    picture: str = ""
    table: list[list[str]] = field(default_factory=list)
    pairs: Mapping[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def _picture(subject: object) -> str:
    figure, (axes,) = drawing.panels(1, width=drawing.LONE_WIDTH)
    plots.plot(subject, axes)
    return figures.embedded(figure)


def _of_case(case: Case) -> _Card:
    pairs = {"grating": wording.describe_grating(case), "light": wording.describe_light(case)}
    if case.variables:
        pairs["variables"] = ", ".join(case.to_dict()["variables"])
    return _Card(case.title, "One period of the grating", _picture(case), pairs=pairs, notes=case.notes)


def _of_solution(solution: Solution) -> _Card:
    lit = wording.lit_orders(solution)
    decimals = min(4, order_tables.decimals_of(solution))
    shown = sorted(order_tables.strongest(lit), key=lambda wave: (wave.transmitted, wave.order))
    pairs = order_tables.summary(solution, decimals)
    if len(shown) < len(lit):
        pairs["other orders"] = f"{len(solution.orders) - len(shown)}, all weaker"
    faults = solution.roughness.out_of_range if solution.roughness else []
    notes = solution.notes + [f"the model of roughness is out of its range: {fault}" for fault in faults]
    return _Card(table=order_tables.figures_table(solution, shown, decimals), pairs=pairs, notes=notes)


def _of_sweep(sweep: Sweep) -> _Card:
    caption = f"Efficiency against {' and '.join(axis.key for axis in sweep.axes)}"
    notes = sweep.notes + sweep.refusals[:1]
    return _Card(caption=caption, picture=_picture(sweep), pairs=sweep_tables.summary(sweep), notes=notes)


def _of_design(design: Design) -> _Card:
    if design.case is None:
        return _Card(pairs={"status": design.status, "efficiency": wording.percent(design.efficiency)})
    table = headlines.design_table(design.case, design)
    if len(table) > _MOST_ROWS:
        table[_MOST_ROWS:] = [[f"and {len(table) - _MOST_ROWS} more"]]
    pairs = headlines.design_summary(design.case, design, 4)
    notes = [*design.case.notes, design.reason] if design.reason else design.case.notes
    return _Card(design.case.title, "One period of the design", _picture(design), table, pairs, notes)


def _of_run(run: RunStatus) -> _Card:
    table = headlines.ranking_table(run) if run.optima else []
    return _Card(run.case.title, table=table, pairs={"starts": headlines.run_summary(run)})


_CARDS: dict[type, Callable[[Any], _Card]] = {
    Case: _of_case,
    Solution: _of_solution,
    Sweep: _of_sweep,
    Design: _of_design,
    RunStatus: _of_run,
}


@functools.cache
def _template() -> jinja2.Template:
    text = (resources.files("hpcgrating.output") / "notebook.html").read_text(encoding="utf-8")
    return jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined).from_string(text)


def as_html(subject: object) -> str:
    """The HTML that a notebook shows for a case, a solution, a sweep, a design or a run."""
    card = next(make for kind, make in _CARDS.items() if isinstance(subject, kind))
    return _template().render(card=card(subject))
