"""The figure that each command draws."""

import base64
import io
import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from hpcgrating.case.case import Case, setup_of
from hpcgrating.case.files.text import write_whole
from hpcgrating.core.arrays import Array, Real
from hpcgrating.model.geometry.fourier import FourierProfile, phasors
from hpcgrating.model.light.problem import E, FieldProblem
from hpcgrating.model.solution import Solution
from hpcgrating.model.structure.stack import SUBSTRATE
from hpcgrating.output import drawing, headlines, stack_drawing, sweep_drawing, wording
from hpcgrating.runs.designs import Design
from hpcgrating.runs.summary import RunStatus
from hpcgrating.solvers.choice import GENERAL, fixed_method
from hpcgrating.solvers.integral.methods import IntegralMethod
from hpcgrating.solvers.integral.near_field import near_field
from hpcgrating.solvers.method import METHODS
from hpcgrating.solvers.settings import Resources
from hpcgrating.studies.sweeps import Sweep
from hpcgrating.studies.tolerances import ToleranceStudy

_DPI = 150
# This level packs a PNG in about half the time of the usual one, and adds up to a fifth to its size.
_QUICK_PNG = {"compress_level": 3}
_DESIGNS_DRAWN = 3

_SLOW_FIELD_SECONDS = 2.0
# No more accuracy than an eye can use.
_FIELD_TOLERANCE = 1e-4
# The field is shown so far beyond the layers: two wavelengths, at most this many periods, and less in an opaque
# substrate.
_WIDEST_MARGIN = 0.6
_OPAQUE_SHARE = 0.15
# The points at which the field is evaluated.
_COLUMNS = 200
_FEWEST_ROWS = 90
_MOST_ROWS = 400
_ROWS_PER_WAVELENGTH = 20
_ROWS_PER_LAYER = 6
# A conductor is painted over the field, in this colour and on a grid of about the picture's own pixels.
_CONDUCTOR_RGBA = np.array([178, 178, 178, 255], np.uint8)
_CONDUCTOR_COLUMNS = 1000
_CONDUCTOR_ROWS = 600


def embedded(figure: Figure) -> str:
    """A figure as a PNG in base 64."""
    buffer = io.BytesIO()
    figure.set_dpi(_DPI)
    # Not by `savefig`, which draws all twice: once for the layout alone.
    FigureCanvasAgg(figure).print_png(buffer, pil_kwargs=dict(_QUICK_PNG))
    return base64.b64encode(buffer.getvalue()).decode()


def save(figure: Figure, path: Path) -> None:
    """Write a figure in the format that the path's suffix names."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format=path.suffix[1:].lower(), dpi=_DPI)
    write_whole(path, buffer.getvalue())


def aligned(profile: FourierProfile) -> FourierProfile:
    """A profile shifted to put its first harmonic's crest at x = 1/2, so that designs can be compared by eye."""
    return profile.shifted(0.5 - np.angle(phasors(profile.coefficients)[0]) / (2 * math.pi))


def solution_figure(case: Case, solution: Solution) -> Figure:
    """A grating in section, beside the efficiencies of its orders."""
    figure, (shape, orders) = drawing.panels(2)
    if setup_of(case).layers.stack.is_bare:
        drawing.draw_profiles(shape, case, {"profile": case.profile})
    else:
        stack_drawing.draw_stack(shape, case)
    drawing.draw_orders(orders, solution)
    return figure


def design_figure(case: Case, design: Design, solution: Solution) -> Figure:
    """A design with its start, its orders and its convergence. `solution` is of the design, in the case's light."""
    bare = setup_of(case).layers.stack.is_bare
    figure, (shape, *stack, orders, convergence) = drawing.panels(3) if bare else drawing.panels(2, rows=2)
    for axes in stack:
        stack_drawing.draw_stack(axes, design.applied_to(case))
    drawing.draw_profiles(shape, case, {"optimised": design.profile, "start": design.initial})
    drawing.draw_orders(orders, solution)
    drawing.draw_convergence(convergence, design)
    return figure


def run_figure(run: RunStatus) -> Figure:
    """A campaign's best profiles, beside the spread of efficiency over its starts."""
    figure, (shapes, spread) = drawing.panels(2)
    profiles = {}
    for rank, design in enumerate(run.optima[:_DESIGNS_DRAWN], 1):
        profile: Any = design.profile
        name = f"{rank}: {headlines.headline(run.case, design)}"
        profiles[name] = aligned(profile) if headlines.ignores_shifts(run.case) else profile
    drawing.draw_profiles(shapes, run.case, profiles)
    drawing.draw_spread(spread, run.efficiencies, wording.mean_name(run.case))
    return figure


def sweep_figure(sweep: Sweep) -> Figure:
    """A sweep's leading orders as curves, or the first of them as a map."""
    figure, (axes,) = drawing.panels(1, width=drawing.LONE_WIDTH)
    sweep_drawing.draw_sweep(axes, sweep)
    return figure


def tolerance_figure(case: Case, study: ToleranceStudy) -> Figure:
    """The spread of efficiency under errors, beside the nominal and the worst profile."""
    figure, (spread, shapes) = drawing.panels(2)
    drawing.draw_tolerance(spread, *headlines.studied_figure(case, study))
    drawing.draw_profiles(shapes, case, {"nominal": case.profile, "worst found": study.worst_profile})
    return figure


def _continued(intensity: Real, hidden: Array) -> Real:
    """Carry the nearest values into a conductor, so that its edge is not drawn as a staircase."""
    known = ~hidden
    values = np.where(known, intensity, 0.0)
    # Bicubic interpolation reaches two cells along each axis, and a third is for the edge's own place in a cell.
    for axis in (0, 1) * 3:
        along_values = np.moveaxis(values, axis, 0)
        along_known = np.moveaxis(known, axis, 0)
        for to, source in ((np.s_[1:], np.s_[:-1]), (np.s_[:-1], np.s_[1:])):
            reached = along_known[source] & ~along_known[to]
            along_values[to][reached] = along_values[source][reached]
            along_known[to][reached] = True
    return values


def _field_method(case: Case, problem: FieldProblem) -> IntegralMethod:
    """Only the integral methods give the field between the interfaces."""
    setup = setup_of(case)
    settings = replace(setup.solver_settings, tolerance=_FIELD_TOLERANCE, backend="auto")
    kind = fixed_method(settings) or GENERAL
    if issubclass(kind, IntegralMethod):
        kind.require(settings, setup.structure, problem)
        return kind(Resources(settings), setup.structure, problem)
    GENERAL.require(settings, setup.structure, problem)
    return GENERAL(Resources(replace(settings, unknowns=None)), setup.structure, problem)


def field_is_slow(case: Case) -> bool:
    """Whether the near field may take minutes. Evaluating it takes several times as long as the solve."""
    parts = setup_of(case).lighting.nominal.parts
    return sum(_field_method(case, part.problem).likely_seconds() for part in parts) > _SLOW_FIELD_SECONDS


def needs_another_method(solution: Solution) -> bool:
    """Whether no integral method had a part in a solution, so that its time says nothing of the near field's."""
    return not any(issubclass(METHODS[name], IntegralMethod) for name in solution.methods)


def _cell_centres(count: int) -> Real:
    return (np.arange(count) + 0.5) / count


def _field_heights(case: Case) -> Real:
    """The heights of the picture's rows, in periods and from the bottom up."""
    setup = setup_of(case)
    wavelength = setup.lighting.wavelength
    lowest, highest = stack_drawing.height_range(setup.structure)
    margin = min(2 * wavelength, _WIDEST_MARGIN)
    substrate = setup.lighting.nominal.parts[0].problem.optics.media[SUBSTRATE]
    low = lowest - margin * (1.0 if substrate and substrate.transparent else _OPAQUE_SHARE)
    high = highest + margin
    for_waves = math.ceil(_ROWS_PER_WAVELENGTH * (high - low) / wavelength)
    for_layers = _ROWS_PER_LAYER * len(setup.structure.stack.layers)
    return np.linspace(low, high, min(_MOST_ROWS, max(_FEWEST_ROWS, for_waves, for_layers)))


def _in_conductor(case: Case, x: Real, y: Real) -> Array:
    """Whether each point of a grid lies in a perfect conductor; shape (y, x)."""
    setup = setup_of(case)
    indices = setup.lighting.nominal.indices
    layers = setup.structure.stack.layers
    conductors = [region for region, layer in enumerate(layers) if indices[layer.material] is None]
    if not conductors:
        return np.zeros((y.size, x.size), bool)
    return np.isin(setup.structure.regions_at(x + 1j * y[:, None]), conductors)


def _draw_intensity(axes: Axes, intensity: Real, painted: Array, extent: tuple[float, ...]) -> AxesImage:
    """The image of an intensity, under grey wherever the finer grid `painted` is true."""
    look: dict[str, Any] = {"origin": "lower", "extent": extent, "aspect": "auto"}
    image = axes.imshow(intensity, cmap="magma", vmin=0, interpolation="bicubic", **look)
    if painted.any():
        axes.imshow(painted[..., None] * _CONDUCTOR_RGBA, **look)
    return image


def field_figure(case: Case) -> Figure:
    """One period of |u|² for each component of each part of the light, through all layers and a little beyond."""
    setup = setup_of(case)
    structure = setup.structure
    scale, unit = wording.length_unit(case)
    x = _cell_centres(_COLUMNS)
    y = _field_heights(case)
    hidden = _in_conductor(case, x, y)
    painted = _in_conductor(case, _cell_centres(_CONDUCTOR_COLUMNS), np.linspace(y[0], y[-1], _CONDUCTOR_ROWS))

    intensities = []
    for part in setup.lighting.nominal.parts:
        fields = near_field(_field_method(case, part.problem), part.incident, x, y).values
        for component, field in zip(part.problem.components, fields, strict=True):
            label = f"{part.name}: $|{'E' if component == E else 'H'}_z|^2$ / incident"
            intensities.append((label, np.abs(field) ** 2))

    count = len(intensities)
    width = drawing.LONE_WIDTH if count == 1 else drawing.PAIRED_WIDTH
    figure, panels = drawing.panels(min(count, 2), math.ceil(count / 2), width)
    extent = (0.0, scale, y[0] * scale, y[-1] * scale)
    for axes, (label, intensity) in zip(panels, intensities, strict=False):
        image = _draw_intensity(axes, _continued(intensity, hidden) if hidden.any() else intensity, painted, extent)
        stack_drawing.draw_interfaces(axes, structure, scale, "white", 1.2 if structure.stack.is_bare else 0.5)
        axes.set(xlabel=f"x ({unit})", ylabel=f"y ({unit})", xlim=extent[:2], ylim=extent[2:])
        drawing.add_colour_bar(axes, image, label)
    return figure
