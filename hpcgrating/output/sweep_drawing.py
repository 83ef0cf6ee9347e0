"""A sweep as curves, or as a map in colour."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from hpcgrating.core.arrays import Real
from hpcgrating.model.light.outgoing import SIDES, Order
from hpcgrating.output import drawing, wording
from hpcgrating.studies.sweeps import Side, Sweep

# Curves that stay under this efficiency get an axis of their own height.
_LOW = 0.5
# An axis of efficiency ends a little above 100 %, or above such curves by this factor.
_FULL_HEIGHT = 103
_HEADROOM = 1.08
_MOST_GUIDES = 60


def _chosen_curves(sweep: Sweep, order: int | None, side: Side) -> dict[Order, Real]:
    if order is not None:
        return {Order(order, side == "transmitted"): sweep.require(order, side)}
    leading = wording.leading_curves(sweep.case, sweep.reflected, sweep.transmitted)
    # The default side shows both.
    if side == "reflected":
        return leading
    on_side = {order: values for order, values in leading.items() if SIDES[order.transmitted] == side}
    return on_side or {Order(0, True): sweep.require(0, side)}


def draw_sweep(axes: Axes, sweep: Sweep, order: int | None = None, side: Side = "reflected") -> None:
    """Draw one order of a sweep; by default the leading orders of a line, or the first of them on a map."""
    curves = _chosen_curves(sweep, order, side)
    named = {wording.order_name(order): values for order, values in curves.items()}
    if len(sweep.axes) == 1:
        draw_curves(axes, sweep, named, columns=6)
    else:
        _draw_map(axes, sweep, *next(iter(named.items())))


def draw_curves(axes: Axes, sweep: Sweep, curves: Mapping[str, Real], columns: int = 4) -> None:
    """Draw named efficiencies, each with a value for every point of a line, and mark the line's anomalies."""
    ascending = np.argsort(sweep.positions, kind="stable")
    # Lines that are there already, such as those of another sweep, keep their looks to themselves.
    earlier = sum(line.get_gid() == "efficiency" for line in axes.lines)
    for index, (name, values) in enumerate(curves.items(), earlier):
        look = drawing.style(index)
        look["marker"] = "o" if ascending.size == 1 else ""
        axes.plot(sweep.positions[ascending], 100 * values[ascending], label=name, gid="efficiency", **look)
    _mark_anomalies(axes, sweep)
    highest = max(np.nanmax(np.asarray(line.get_ydata())) for line in axes.lines if line.get_gid() == "efficiency")
    top = _FULL_HEIGHT if highest > 100 * _LOW else max(_HEADROOM * highest, 1e-9)
    axes.set(xlabel=wording.axis_name(sweep.axes[0]), ylabel="efficiency (%)", ylim=(0, top))
    drawing.legend_above(axes, columns)


def _mark_anomalies(axes: Axes, sweep: Sweep) -> None:
    if places := [anomaly.position for anomaly in wording.telling_anomalies(sweep)]:
        look: dict[str, Any] = {"color": "0.35", "marker": "v", "linestyle": "", "markersize": 4, "clip_on": False}
        label = "" if any(line.get_label() == "anomaly" for line in axes.lines) else "anomaly"
        axes.plot(places, np.ones(len(places)), transform=axes.get_xaxis_transform(), label=label, **look)
        for place in places[:_MOST_GUIDES]:
            axes.axvline(place, color="0.88", linewidth=0.6, zorder=0)


def _draw_map(axes: Axes, sweep: Sweep, name: str, efficiencies: Real) -> None:
    """The first axis runs across. Points that were refused stay blank."""
    across, columns = np.unique(sweep.axes[0].values, return_index=True)
    up, rows = np.unique(sweep.axes[1].values, return_index=True)
    percent = 100 * efficiencies[np.ix_(columns, rows)].T
    mesh = axes.pcolormesh(_cell_edges(across), _cell_edges(up), percent, cmap="viridis", vmin=0, rasterized=True)
    axes.set(xlabel=wording.axis_name(sweep.axes[0]), ylabel=wording.axis_name(sweep.axes[1]))
    drawing.add_colour_bar(axes, mesh, f"efficiency of {name} (%)")


def _cell_edges(centres: Real) -> Real:
    if centres.size == 1:
        return centres + np.array([-0.01, 0.01]) * (abs(centres[0]) or 1)
    middles = (centres[:-1] + centres[1:]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])
