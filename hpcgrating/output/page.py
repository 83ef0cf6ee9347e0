"""The HTML report: one page with its pictures inside, and no script."""

import base64
import math
import shlex
from collections.abc import Callable
from dataclasses import dataclass, field
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

import hpcgrating as api
from hpcgrating.case.case import Case, setup_of
from hpcgrating.case.profile import describe_length
from hpcgrating.errors import InputError
from hpcgrating.files.text import check_output, write_whole
from hpcgrating.multistart.header import LIST, SINGLE
from hpcgrating.multistart.run_reader import RunReader
from hpcgrating.output import drawing, figures, wording
from hpcgrating.output.wording import percent
from hpcgrating.scattering.outgoing import Order

_SPECTRUM_POINTS, _SAMPLES, _DESIGNS = 81, 200, 3


@dataclass
class _Section:
    title: str
    text: str
    picture: str | None = None
    table: list[list[str]] = field(default_factory=list)


def _embedded(figure: Figure) -> str:
    return base64.b64encode(figures.rendered(figure, "png")).decode()


def _designs(run: "api.RunStatus") -> _Section:
    ends = ", ".join(f"{count:,} {name}" for name, count in sorted(run.statuses.items()))
    text = f"{run.starts_done:,} of {run.starts_requested:,} starts are done: {ends}. "
    text += "Designs that differ by a shift count as one."
    rows = [
        [
            str(rank),
            percent(d.efficiency),
            f"{d.objective:.8g}",
            str(d.found),
            describe_length(d.profile.depth, run.case.period),
            str(d.start),
            d.status,
        ]
        for rank, d in enumerate(run.optima, 1)
    ]
    header = ["Rank", "Efficiency", "Objective", "Found", "Depth", "Start", "Status"]
    return _Section("Best designs", text, _embedded(figures.run_figure(run)), [header, *rows])


def _coefficients(case: Case, design: "api.Design") -> _Section:
    scale, unit = wording.length_unit(case)
    text = (
        f"Start {design.start} ended as {design.status} after {design.iterations} iterations. "
        f"A finer resolution confirms its efficiencies to {design.error_estimate:.0e}."
    )
    pairs = enumerate(zip(design.profile.sin * scale, design.profile.cos * scale, strict=True), 1)
    rows = [[str(number), f"{sin:.6f}", f"{cos:.6f}"] for number, (sin, cos) in pairs]
    picture = _embedded(figures.design_figure(case, design))
    return _Section(
        "The best design and its convergence", text, picture, [["Harmonic", f"sin ({unit})", f"cos ({unit})"], *rows]
    )


def _orders(case: Case, drawn: bool) -> _Section:
    solution = api.solve(case)
    strongest = sorted(solution.orders, key=lambda wave: -wave.efficiency)[:12]
    rows = [
        [wording.order_name(Order(w.order, w.transmitted)), f"{math.degrees(w.angle):.3f}", percent(w.efficiency)]
        for w in strongest
    ]
    text = f"The strongest orders, R reflected and T transmitted, to within {solution.error_estimate:.0e}."
    text += f" The material absorbs {percent(solution.absorbed)}." if solution.absorbed else ""
    picture = _embedded(figures.solution_figure(case, solution)) if drawn else None
    return _Section("Efficiencies", text, picture, [["Order", "Angle (deg)", "Efficiency"], *rows])


def _band(case: Case) -> list[float]:
    """A quarter either way around the objective's wavelengths, or as much of that as the mount and the data allow."""
    setup = setup_of(case)
    terms = setup.goal.terms if setup.objective else ()
    used = [setup.lighting.wavelength, *(2 * math.pi / term.light.wavenumber for term in terms)]
    ends = []
    for end, sign in ((min(used), -1), (max(used), 1)):
        for margin in (0.25, 0.1, 0.03, 0.0):
            try:
                setup.lighting.at(end * (1 + sign * margin))
                break
            except InputError:
                continue
        ends.append(end * (1 + sign * margin))
    return ends


def _spectra(cases: list[Case]) -> _Section:
    first = cases[0]
    ends: list[float | str] = [end if first.period is None else f"{end * first.period!r} m" for end in _band(first)]
    setup = setup_of(first)
    fixed = bool(setup.objective and setup.objective.table.fixed_angle)
    sweeps = [
        api.sweep(figures.for_pictures(c), wavelength=ends, points=_SPECTRUM_POINTS, fixed_angle=fixed) for c in cases
    ]
    curves = wording.leading_curves(first, sweeps[0].reflected, sweeps[0].transmitted)
    figure, axes = drawing.panels(min(2, len(cases)), width=4.8 if len(cases) > 1 else 6.6)
    drawing.draw_curves(axes[0], sweeps[0], {wording.order_name(order): values for order, values in curves.items()}, 3)
    text = f"The mount {'stays in Littrow' if setup.lighting.littrow is not None and not fixed else 'keeps its angle'}."
    if len(cases) > 1:
        order = next(iter(curves))
        ranked = {
            f"design {at}": (s.transmitted if order.transmitted else s.reflected)[order.number]
            for at, s in enumerate(sweeps, 1)
        }
        drawing.draw_curves(axes[1], sweeps[0], ranked, 2)
        text += f" Left: the best design's orders. Right: order {wording.order_name(order)} of the best designs."
    return _Section("Spectra", text, _embedded(figure))


def _tolerance(case: Case) -> _Section:
    study = api.tolerance(figures.for_pictures(case), samples=_SAMPLES)
    text = (
        f"With each coefficient off by up to 5 %, the efficiency of {percent(study.nominal_efficiency, 2)} becomes "
        f"{percent(study.samples.mean(), 2)} ± {percent(study.samples.std(), 2)} over {_SAMPLES} random profiles, and "
        f"{percent(study.worst_efficiency, 2)} in the worst case found."
    )
    return _Section("Tolerance", text, _embedded(figures.tolerance_figure(case, study)))


def _near_field(case: Case) -> _Section:
    return _Section(
        "Near field", "The total field over one period; the line is the profile.", _embedded(figures.field_figure(case))
    )


def _optional(title: str, build: Callable[[], _Section]) -> _Section:
    try:
        return build()
    except InputError as error:
        return _Section(title, f"Not computed: {error}.")


def _repeat_command(path: Path) -> str:
    with RunReader(path) as run:
        header = run.header
    if header.sampler == SINGLE:
        return f"hpcgrating optimize case.toml -o {shlex.quote(path.name)}"
    starts = (
        "--starts-file starts.csv"
        if header.sampler == LIST
        else f"--starts {header.stop - header.first} --seed {header.seed}"
    )
    return f"hpcgrating campaign case.toml -o {shlex.quote(path.name)} {starts}" + f" --first {header.first}" * bool(
        header.first
    )


def write_report(source: Path | Case, path: Path) -> None:
    check_output(path, (".html", ".htm"))
    jobs: list[dict[str, Any]] = []
    if isinstance(source, Case):
        case, cases, command = source, [source], "hpcgrating solve case.toml"
        sections, name = [_orders(source, drawn=True)], "Grating report"
    else:
        run = api.status(source)
        if run.best is None:
            raise InputError(f"{source} holds no finished design yet")
        case, jobs, command, name = run.case, run.jobs, _repeat_command(source), source.name
        cases = [case.with_profile(design.profile) for design in run.optima[:_DESIGNS]]
        sections = [_designs(run)] * (run.starts_requested > 1) + [
            _coefficients(case, run.best),
            _orders(cases[0], drawn=False),
        ]
    sections += [
        _optional("Spectra", lambda: _spectra(cases)),
        _optional("Tolerance", lambda: _tolerance(cases[0])),
        _optional("Near field", lambda: _near_field(cases[0])),
    ]
    template = (resources.files("hpcgrating.output") / "report.html").read_text(encoding="utf-8")
    page = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined).from_string(template)
    html = page.render(
        title=case.title or name,
        summary=f"{wording.describe_grating(case)}; {wording.describe_light(case)}",
        sections=sections,
        command=command,
        case=case.to_toml(),
        files=case.files,
        jobs=jobs[-20:],
        version=api.__version__,
    )
    write_whole(path, html.encode(errors="replace"))
