"""Single panels. Curves differ in dash as well as colour, so that they stay apart in grey."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.layout_engine import TightLayoutEngine
from matplotlib.ticker import MaxNLocator

from hpcgrating.case.case import Case
from hpcgrating.core.arrays import Real
from hpcgrating.model.geometry.shapes import Profile
from hpcgrating.output import wording

if TYPE_CHECKING:
    from hpcgrating.model.solution import Solution
    from hpcgrating.runs.designs import Design
    from hpcgrating.studies.tolerances import WorstTerm

_COLOURS = ("#000000", "#0072b2", "#d55e00", "#009e73", "#999999")
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
# In inches.
PANEL_WIDTH = 4.4
PAIRED_WIDTH = 4.8
LONE_WIDTH = 6.6
_PANEL_HEIGHT = 3.4
# Smaller values are zeros, which a logarithmic axis cannot show.
_LEAST_ON_LOG_AXIS = 1e-30
# With more points than these, markers would merge.
_MARKED_ITERATIONS = 60
_MARKED_STARTS = 30
_MOST_STEPS_OF_SPREAD = 2000
_MOST_BINS = 40
# In per cent. It gives a histogram of equal samples a width.
_SPAN_MARGIN = 1e-7


def style(index: int) -> dict[str, Any]:
    """The colour, dash and width of the curve with this number, as keywords for `Axes.plot`."""
    cycle, colour = divmod(index, len(_COLOURS))
    dash = (colour + cycle) % len(_DASHES)
    return {"color": _COLOURS[colour], "linestyle": _DASHES[dash], "linewidth": 1.5}


def panels(columns: int, rows: int = 1, width: float = PANEL_WIDTH) -> tuple[Figure, list[Axes]]:
    """A figure that needs no display, and its panels row by row. `width` is that of one panel, in inches."""
    figure = Figure(
        figsize=(width * columns, _PANEL_HEIGHT * rows), layout=TightLayoutEngine(pad=0.5, w_pad=1, h_pad=1)
    )
    # This layout measures the labels once, where the constrained one does so twice. So the panels start near their
    # final size, at which they already have their final ticks.
    start = {"left": 0.65 / (width * columns), "right": 0.98, "bottom": 0.15 / rows, "top": 1 - 0.08 / rows}
    axes = list(figure.subplots(rows, columns, squeeze=False).ravel())
    figure.subplots_adjust(**start)
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def add_colour_bar(axes: Axes, image: ScalarMappable, label: str) -> None:
    """Put a narrow scale of an image's colours beside its panel."""
    axes.figure.colorbar(image, ax=axes, label=label, fraction=0.05, pad=0.04)


def legend_above(axes: Axes, columns: int = 3) -> None:
    """Put the legend above a panel, where it can hide no data."""
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, frameon=False, fontsize=8.5, columnspacing=1.2)


def draw_profiles(axes: Axes, case: Case, profiles: Mapping[str, Profile], columns: int = 3) -> None:
    """Draw one period of each named profile, in the case's unit of length. The legend has so many `columns`."""
    scale, unit = wording.length_unit(case)
    for index, (name, profile) in enumerate(profiles.items()):
        x, y = profile.outline().T * scale
        axes.plot(x, y, label=name, **style(index))
    axes.set(xlabel=f"x ({unit})", ylabel=f"height ({unit})")
    if len(profiles) > 1:
        legend_above(axes, columns)


def draw_orders(axes: Axes, solution: "Solution") -> None:
    """Draw each order's efficiency as a bar, with the reflected and the transmitted side by side."""
    both = bool(solution.transmitted)
    width = 0.4 if both else 0.8
    offset = width / 2 if both else 0.0
    filled: dict[str, Any] = {"color": _COLOURS[1]}
    hatched: dict[str, Any] = {"color": "white", "edgecolor": "black", "hatch": "////"}
    shown = replace(solution, orders=wording.visible_orders(solution))
    sides = ("reflected", shown.reflected, -offset, filled), ("transmitted", shown.transmitted, offset, hatched)
    for name, orders, shift, look in sides:
        if orders:
            heights = 100 * np.array(list(orders.values()))
            axes.bar(np.array(list(orders)) + shift, heights, width, label=name, **look)
    axes.set(xlabel="diffraction order", ylabel="efficiency (%)")
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    if both:
        legend_above(axes)


def draw_convergence(axes: Axes, design: "Design") -> None:
    """Draw an optimisation's gradient norm, and its objective's distance from the last, against the iteration."""
    history = design.history
    gap = np.abs(history["objective"] - design.objective)
    curves = ("gradient norm (per period)", history["gradient_norm"], "o"), ("objective less its last value", gap, "s")
    is_marked = len(history) < _MARKED_ITERATIONS
    for index, (name, values, marker) in enumerate(curves):
        shown = np.where(values > _LEAST_ON_LOG_AXIS, values, np.nan)
        axes.plot(shown, label=name, marker=marker if is_marked else "", markersize=4, **style(index))
    axes.set(
        xlabel="iteration",
        ylabel="distance from the optimum",
        yscale="log" if np.any(history["gradient_norm"] > _LEAST_ON_LOG_AXIS) else "linear",
    )
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    legend_above(axes, 1)


def draw_spread(axes: Axes, efficiencies: Real, name: str) -> None:
    """Draw how many starts reach each efficiency. `efficiencies` has one or NaN for each start; `name` labels them."""
    ordered = 100 * np.sort(efficiencies[~np.isnan(efficiencies)])[::-1]
    ranks = np.geomspace(1, max(ordered.size, 1), _MOST_STEPS_OF_SPREAD).round().astype(int)
    shown = np.unique(ranks)[: ordered.size]
    marker = "o" if ordered.size < _MARKED_STARTS else ""
    axes.plot(shown, ordered[shown - 1], drawstyle="steps-post", marker=marker, **style(0))
    axes.set(
        xlabel="starts that reach at least this",
        ylabel=f"{name} (%)",
        xscale="log" if ordered.size > _MARKED_STARTS else "linear",
    )


def draw_tolerance(axes: Axes, name: str, study: "WorstTerm") -> None:
    """Draw a histogram of the samples of the efficiency called `name`, with its nominal and worst values."""
    samples = 100 * study.samples
    span = (samples.min() - _SPAN_MARGIN, samples.max() + _SPAN_MARGIN)
    bins = min(_MOST_BINS, math.ceil(samples.size**0.5))
    axes.hist(samples, bins=bins, range=span, color="0.75", label="Monte Carlo")
    axes.axvline(100 * study.nominal, label="nominal", **style(0))
    axes.axvline(100 * study.worst, label="worst found", **style(2))
    axes.set(xlabel=f"{name} (%)", ylabel="samples")
    axes.ticklabel_format(axis="x", useOffset=False)
    axes.xaxis.set_major_locator(MaxNLocator(5))
    legend_above(axes)
