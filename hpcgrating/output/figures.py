"""The figure that each command draws."""

import io
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from hpcgrating.case.case import Case, setup_of
from hpcgrating.files.text import write_whole
from hpcgrating.geometry.fourier import FourierProfile, phasors
from hpcgrating.multistart.records import Design
from hpcgrating.multistart.summary import RunStatus
from hpcgrating.output import drawing, headlines, wording
from hpcgrating.scattering.near_field import near_field
from hpcgrating.scattering.solution import Solution
from hpcgrating.scattering.solver import Solver
from hpcgrating.studies.sweeps import Sweep
from hpcgrating.studies.tolerances import ToleranceStudy

_DESIGNS_DRAWN = 3


def rendered(figure: Figure, form: str) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=form, dpi=150)
    return buffer.getvalue()


def save(figure: Figure, path: Path) -> None:
    write_whole(path, rendered(figure, path.suffix[1:].lower()))


def aligned(profile: FourierProfile) -> FourierProfile:
    """Shifted to put the crest of the first harmonic at x = 1/2, so that designs can be compared by eye."""
    return profile.shifted(0.5 - np.angle(phasors(profile.coefficients)[0]) / (2 * math.pi))


def solution_figure(case: Case, solution: Solution) -> Figure:
    figure, (shape, orders) = drawing.panels(2)
    drawing.draw_profiles(shape, case, {"profile": case.profile})
    drawing.draw_orders(orders, solution)
    return figure


def design_figure(case: Case, design: Design, solution: Solution) -> Figure:
    """`solution` is of the design, in the case's own light."""
    figure, (shape, orders, convergence) = drawing.panels(3)
    drawing.draw_profiles(shape, case, {"optimised": design.profile, "start": design.initial})
    drawing.draw_orders(orders, solution)
    drawing.draw_convergence(convergence, design)
    return figure


def run_figure(run: RunStatus) -> Figure:
    figure, (shapes, spread) = drawing.panels(2)
    best = enumerate(run.optima[:_DESIGNS_DRAWN], 1)
    drawing.draw_profiles(
        shapes, run.case, {f"{at}: {headlines.headline(run.case, d)}": aligned(d.profile) for at, d in best}
    )
    drawing.draw_spread(spread, run.efficiencies, wording.mean_name(run.case))
    return figure


def sweep_figure(case: Case, sweep: Sweep) -> Figure:
    figure, (axes,) = drawing.panels(1, width=6.6)
    curves = wording.leading_curves(case, sweep.reflected, sweep.transmitted)
    drawing.draw_curves(axes, sweep, {wording.order_name(order): values for order, values in curves.items()}, 6)
    return figure


def tolerance_figure(case: Case, study: ToleranceStudy) -> Figure:
    figure, (spread, shapes) = drawing.panels(2)
    drawing.draw_tolerance(spread, *headlines.studied_figure(case, study))
    drawing.draw_profiles(shapes, case, {"nominal": case.profile, "worst found": study.worst_profile})
    return figure


def field_figure(case: Case) -> Figure:
    """One period of |u|² for each scalar problem, from just under the grooves to a few wavelengths above."""
    setup, (scale, unit) = setup_of(case), wording.length_unit(case)
    light, outline = setup.lighting.nominal, case.profile.outline()
    margin = min(2 * setup.lighting.wavelength, 0.6)
    low = outline[:, 1].min() - margin * (1.0 if light.media[-1].transparent and len(light.media) > 1 else 0.15)
    x, y = (np.arange(200) + 0.5) / 200, np.linspace(low, outline[:, 1].max() + margin, 90)
    solver = Solver(replace(setup.solver_settings, tolerance=1e-4, backend="auto"))
    figure, panels = drawing.panels(len(light.parts), width=6.6 if len(light.parts) == 1 else 4.8)
    for axes, part in zip(panels, light.parts, strict=True):
        intensity = np.abs(near_field(solver, case.profile, part.boundary, x, y).values) ** 2
        if light.substrate is None:
            # Carry the surface's values down behind the conductor, so that its edge is not drawn as a staircase.
            surface = intensity[(intensity > 0).argmax(axis=0), np.arange(x.size)]
            intensity = np.where(intensity > 0, intensity, surface)
        extent = (0.0, scale, y[0] * scale, y[-1] * scale)
        image = axes.imshow(
            intensity, origin="lower", extent=extent, aspect="auto", cmap="magma", vmin=0, interpolation="bicubic"
        )
        edge = np.vstack([outline + np.array([period - math.floor(outline[0, 0]), 0]) for period in (-2, -1, 0, 1)])
        body = np.vstack([edge, [[3, y[0] - 1], [-3, y[0] - 1]]]) * scale
        axes.fill(*body.T, facecolor="0.7" if light.substrate is None else "none", edgecolor="white", linewidth=1.2)
        axes.set(xlabel=f"x ({unit})", ylabel=f"y ({unit})", xlim=extent[:2], ylim=extent[2:])
        figure.colorbar(image, label=f"{part.name}: $|{'E' if part.name == 'TE' else 'H'}_z|^2$ / incident")
    return figure
