"""The HTML report's sections, and the page made of them: its pictures are inside it, and it has no script."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib import resources
from typing import Any

import jinja2

from hpcgrating.case.case import Case, setup_of
from hpcgrating.design.band import Band
from hpcgrating.model.solution import Solution
from hpcgrating.output import drawing, figures, headlines, order_tables, sweep_drawing, wording
from hpcgrating.output.terminal import Table
from hpcgrating.output.wording import percent
from hpcgrating.runs.designs import Design
from hpcgrating.runs.summary import RunStatus
from hpcgrating.studies.sweeps import Sweep
from hpcgrating.studies.tolerances import ToleranceStudy
from hpcgrating.version import __version__

_MOST_JOBS = 20


@dataclass
class Section:
    """One part of the report.

    Attributes:
        title: Its heading.
        text: A paragraph of plain text, with any commands between backticks.
        picture: A PNG in base 64.
        table: Rows of cells, with the header first.
        items: The entries of a list.
    """

    title: str
    text: str
    picture: str | None = None
    table: Table = field(default_factory=list)
    items: list[str] = field(default_factory=list)


def _split_at_code(text: str) -> list[str]:
    """The pieces of a message: plain text, and what stood between backticks, in turn."""
    return re.split(r"`([^`]+)`", text)


def _capitalised(table: Table) -> Table:
    return [[cell[:1].upper() + cell[1:] for cell in table[0]], *table[1:]]


def _named_figures(named: Mapping[str, str | list[str]]) -> Table:
    return _capitalised([list(named), [text if isinstance(text, str) else "; ".join(text) for text in named.values()]])


def cautions(warned: list[str], notes: list[str]) -> list[Section]:
    """The sections on what was warned of and what was done to the inputs, as far as there is any."""
    sections = [
        Section("Warnings", "Read these before trusting the figures below.", items=warned),
        Section("Inputs", "What was done to them. No error estimate covers this.", items=notes),
    ]
    return [section for section in sections if section.items]


def _on_the_check(band: Band) -> str:
    return (
        f"The band's figures come from a fine check of the whole range, good to {band.error_estimate:.0e}. "
        f"It {headlines.unseen_lines(band)}."
    )


def delivery(case: Case, design: Design) -> Section:
    """The section on what a run's best design delivers over its terms or its band."""
    text = "Of the best design."
    if design.band is not None:
        text += f" {_on_the_check(design.band)}"
    return Section("What it delivers", text, table=_named_figures(headlines.design_figures(case, design)))


def band_of_case(case: Case, band: Band) -> Section:
    """The section on what a case's own profile delivers over its band."""
    return Section("What it delivers", _on_the_check(band), table=_named_figures(headlines.band_figures(case, band)))


def designs(run: RunStatus) -> Section:
    """The section on a campaign's best designs and the spread over its starts."""
    ends = ", ".join(f"{count:,} {name}" for name, count in sorted(run.statuses.items()))
    text = f"{run.starts_done:,} of {run.starts_requested:,} starts are done: {ends}. "
    if headlines.ignores_shifts(run.case):
        text += "Designs that differ by a shift count as one."
    return Section(
        "Best designs", text, figures.embedded(figures.run_figure(run)), _capitalised(headlines.ranking_table(run))
    )


def coefficients(case: Case, design: Design, solution: Solution) -> Section:
    """The section on a design's numbers and convergence. `solution` is of the design, in the case's own light."""
    text = (
        f"Start {design.start} ended as {design.status} after {design.iterations} iterations. "
        f"A finer resolution confirms its efficiencies to {design.error_estimate:.0e}."
    )
    table = _capitalised(headlines.design_table(case, design))
    picture = figures.embedded(figures.design_figure(case, design, solution))
    return Section("The best design and its convergence", text, picture, table)


def orders(case: Case, solution: Solution, drawn: bool) -> Section:
    """The section on a solution's strongest orders; if `drawn`, with a picture of the grating and its orders."""
    strongest = order_tables.strongest(solution.orders)
    text = (
        f"The strongest orders, R reflected and T transmitted, for {wording.describe_light(case)}. "
        f"The solver's error is within {solution.error_estimate:.0e}{wording.beyond_the_estimate(case)}"
        f"{wording.not_counting_roughness(solution.notes)}."
    )
    if list(solution.absorbed_by) == ["substrate"]:
        text += f" The material absorbs {percent(solution.absorbed)}."
    elif solution.absorbed_by:
        shares = ", ".join(f"{percent(share)} in {name}" for name, share in solution.absorbed_by.items())
        text += f" The layers absorb {percent(solution.absorbed)}: {shares}."
    picture = figures.embedded(figures.solution_figure(case, solution)) if drawn else None
    return Section("Efficiencies", text, picture, _capitalised(order_tables.figures_table(solution, strongest, 4)))


def spectra(case: Case, sweeps: list[Sweep], fixed_angle: bool) -> Section:
    """The section on the spectra of the best designs, given the best first. `fixed_angle` is as for the sweeps."""
    curves = wording.leading_curves(case, sweeps[0].reflected, sweeps[0].transmitted)
    figure, axes = drawing.panels(
        min(2, len(sweeps)), width=drawing.PAIRED_WIDTH if len(sweeps) > 1 else drawing.LONE_WIDTH
    )
    named = {wording.order_name(order): values for order, values in curves.items()}
    sweep_drawing.draw_curves(axes[0], sweeps[0], named, columns=3)
    lighting = setup_of(case).lighting
    text = f"The mount {lighting.mount if lighting.follows_wavelength and not fixed_angle else 'keeps its angle'}."
    if len(sweeps) > 1:
        order = next(iter(curves))
        ranked = {
            f"design {rank}": (sweep.transmitted if order.transmitted else sweep.reflected)[order.number]
            for rank, sweep in enumerate(sweeps, 1)
        }
        sweep_drawing.draw_curves(axes[1], sweeps[0], ranked, columns=2)
        text += f" Left: the best design's orders. Right: order {wording.order_name(order)} of the best designs."
    return Section("Spectra", text, figures.embedded(figure))


def tolerance(case: Case, study: ToleranceStudy) -> Section:
    """The section on what errors of 5 % do to the figure that the design is for."""
    name, figure = headlines.studied_figure(case, study)
    text = (
        f"With each {'variable' if case.variables else 'coefficient'} off by up to 5 %, "
        f"the {name} goes from {percent(figure.nominal, 2)} to "
        f"{percent(figure.samples.mean(), 2)} ± {percent(figure.samples.std(), 2)} over {figure.samples.size} random "
        f"profiles, and to {percent(figure.worst, 2)} in the worst case found."
    )
    for quantity, values in headlines.further_figures(case, study).items():
        text += f" The {quantity} is {values}."
    if study.worst_band is not None:
        clauses = [f"the {key} is {value}" for key, value in headlines.band_figures(case, study.worst_band).items()]
        text += f" For the worst profile found, {', and '.join(clauses)}."
    elif study.band is not None:
        text += " These figures are for the objective's samples alone, not for the whole band."
    return Section("Tolerance", text, figures.embedded(figures.tolerance_figure(case, study)))


def near_field(case: Case) -> Section:
    """The section on the near field, which is computed here."""
    text = "The total field over one period; the lines are the interfaces."
    return Section("Near field", text, figures.embedded(figures.field_figure(case)))


def rendered(case: Case, name: str, sections: list[Section], command: str, jobs: list[dict[str, Any]]) -> str:
    """The whole page as HTML.

    Args:
        case: It is quoted in full, with its files.
        name: The page's title, unless the case has one.
        sections: In the order in which they are shown.
        command: The command line that repeats the run.
        jobs: The run file's records of its jobs, of which the last few are listed.
    """
    template = (resources.files("hpcgrating.output") / "report.html").read_text(encoding="utf-8")
    page = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined).from_string(template)
    return page.render(
        title=case.title or name,
        summary=f"{wording.describe_grating(case)}; {wording.describe_light(case)}",
        sections=sections,
        split_at_code=_split_at_code,
        command=command,
        case=case.to_toml(),
        files=case.files,
        jobs=jobs[-_MOST_JOBS:],
        version=__version__,
    )
