"""A sweep as rows of text, each table with its header first."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from hpcgrating.core.arrays import Integers
from hpcgrating.model.light.outgoing import SIDES, Order
from hpcgrating.output import wording
from hpcgrating.output.terminal import Table
from hpcgrating.output.wording import percent

if TYPE_CHECKING:
    from hpcgrating.studies.sweeps import Sweep

_MOST_ANOMALIES = 6
_MAP_ROWS = 24
_MAP_COLUMNS = 10
# Steps below this share of the position, as in a close look at a resonance, need more digits.
_FINE_STEP = 1e-5


def _cell(value: float, form: str) -> str:
    if math.isnan(value):
        return "-"
    return percent(value) if form == "%" else format(value, form)


def _leading(sweep: "Sweep") -> Order:
    return next(iter(wording.leading_curves(sweep.case, sweep.reflected, sweep.transmitted)))


def _places(sweep: "Sweep") -> dict[str, list[str]]:
    """The columns that say where each point of a line lies."""
    columns = {} if sweep.variable in ("wavelength", "angle") else {sweep.axes[0].label: (sweep.positions, ".8g")}
    columns[f"wavelength ({sweep.wavelength_unit})"] = sweep.wavelengths, ".6g"
    columns["angle (deg)"] = sweep.angles_deg, ".4f"
    if np.any(np.abs(np.diff(sweep.positions)) < _FINE_STEP * np.abs(sweep.positions[1:])):
        name = "angle (deg)" if sweep.variable == "angle" else next(iter(columns))
        columns[name] = columns[name][0], ".12g"
    return {name: [_cell(value, form) for value in values] for name, (values, form) in columns.items()}


def _rows(columns: dict[str, list[str]]) -> Table:
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


def line_table(sweep: "Sweep") -> Table:
    """The leading orders at each point, with the anomalies nearest to it."""
    columns = _places(sweep)
    for order, values in wording.leading_curves(sweep.case, sweep.reflected, sweep.transmitted).items():
        columns[wording.order_name(order)] = [_cell(value, "%") for value in values]
    columns["error"] = [_cell(error, ".0e") for error in sweep.error_estimate]
    marks = replace(sweep, anomalies=wording.telling_anomalies(sweep)).anomalies_by_point()
    columns["anomalies"] = []
    for at in range(sweep.positions.size):
        names = [f"{wording.order_name(Order(a.order, a.transmitted))} at {a.position:.6g}" for a in marks.get(at, ())]
        if len(names) > _MOST_ANOMALIES:
            names[_MOST_ANOMALIES - 1 :] = [f"and {len(names) + 1 - _MOST_ANOMALIES} more"]
        columns["anomalies"].append(", ".join(names))
    return _rows(columns)


def figures_table(sweep: "Sweep") -> tuple[str, Table]:
    """The name of a line's leading order, and its instrument's figures."""
    from hpcgrating.studies.sweep_files import figure_columns

    order = _leading(sweep)
    figures = figure_columns(sweep, sweep.figures(order.number, SIDES[order.transmitted]))
    variable, positions = next(iter(_places(sweep).items()))
    columns = {variable: positions}
    for name, values in figures:
        heading = "leaves at (deg)" if name == "angle (deg)" else name.replace("_", " ")
        columns[heading] = [_cell(value, ".1e" if "error" in name else ".6g") for value in values]
    return wording.order_name(order), _rows(columns)


def _thinned(size: int, most: int) -> Integers:
    return np.unique(np.linspace(0, size - 1, most).round().astype(int))


def map_table(sweep: "Sweep") -> Table:
    """The leading order in per cent, at some of a map's points. The first axis runs down."""
    order = _leading(sweep)
    first, second = sweep.axes
    efficiencies = 100 * sweep.require(order.number, SIDES[order.transmitted])
    columns = _thinned(second.values.size, _MAP_COLUMNS)
    return [
        [f"{first.label} \\ {second.label}", *(f"{value:.6g}" for value in second.values[columns])],
        *(
            [f"{first.values[row]:.6g}", *(_cell(value, ".2f") for value in efficiencies[row, columns])]
            for row in _thinned(first.values.size, _MAP_ROWS)
        ),
    ]


def summary(sweep: "Sweep") -> dict[str, str]:
    """The size of a sweep, where its leading order is strongest among the points, and its error."""
    order = _leading(sweep)
    efficiencies = sweep.require(order.number, SIDES[order.transmitted])
    best = np.unravel_index(np.nanargmax(efficiencies), efficiencies.shape)
    places = [f"{axis.key} = {axis.values[at]:.8g} {axis.unit}" for axis, at in zip(sweep.axes, best, strict=True)]
    most = percent(efficiencies[best], wording.vouched_decimals(sweep.error_estimate[best]))
    refused = f", of which {len(sweep.refusals)} have no result" if sweep.refusals else ""
    return {
        "points": " × ".join(map(str, efficiencies.shape)) + refused,
        f"most in {wording.order_name(order)}": f"{most} at {', '.join(map(str.strip, places))}",
        "error estimate": f"{np.nanmax(sweep.error_estimate):.1e}" + wording.not_counting_roughness(sweep.notes),
    }
