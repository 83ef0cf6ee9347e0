"""The computations behind a report."""

import math
import shlex
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

from hpcgrating.api import accuracy
from hpcgrating.api.problem import Problem
from hpcgrating.api.solving import solve
from hpcgrating.api.sweeping import sweep
from hpcgrating.api.tolerancing import tolerance
from hpcgrating.case.case import Case, setup_of
from hpcgrating.case.files.text import check_output, write_whole
from hpcgrating.design.band import Band
from hpcgrating.design.local_search import UNRESOLVED
from hpcgrating.errors import AccuracyWarning, InputError
from hpcgrating.output import figures, page
from hpcgrating.runs.header import ADAPTIVE, LIST, SINGLE
from hpcgrating.runs.ranking import with_band
from hpcgrating.runs.run_reader import RunReader
from hpcgrating.runs.summary import RunStatus, summarise

_SPECTRUM_POINTS = 81
_DESIGNS = 3
_RANKED = 10
# Random profiles for the tolerance: fewer where each costs many terms.
_SAMPLES = 200
_FEWEST_SAMPLES = 30
_SAMPLED_TERMS = 500
# No more accuracy than an eye can use.
_FOR_PICTURES = 1e-4


def _for_pictures(case: Case) -> Case:
    loose = max(setup_of(case).solver_settings.tolerance, _FOR_PICTURES)
    return case.updated({"solver.tolerance": loose, "solver.backend": "auto"})


def _spectral_range(case: Case) -> list[float]:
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


def _spectra(cases: list[Case], bands: list[Band | None]) -> page.Section:
    period = cases[0].period
    objective = setup_of(cases[0]).objective
    shortest, longest = _spectral_range(cases[0])
    # A dip may be narrower than the curve's steps.
    dips = [band.at / (period * 1e9 if period else 1) for band in bands if band and band.unit != "deg"]
    points = np.sort([*np.linspace(shortest, longest, _SPECTRUM_POINTS), *dips]).tolist()
    wavelengths = points if period is None else [f"{point * period!r} m" for point in points]
    fixed = bool(objective and objective.table.fixed_angle)
    sweeps = [sweep(_for_pictures(case), wavelength=wavelengths, fixed_angle=fixed) for case in cases]
    return page.spectra(cases[0], sweeps, fixed)


def _tolerance(case: Case) -> page.Section:
    setup = setup_of(case)
    if setup.band_grid is not None and len(setup.band_grid.ranges) == 2:
        raise InputError("over both wavelengths and angles this takes long, and is left to `hpcgrating tolerance`")
    terms = len(setup.goal.terms) if setup.objective else 1
    samples = min(_SAMPLES, max(_FEWEST_SAMPLES, _SAMPLED_TERMS // terms))
    return page.tolerance(case, tolerance(_for_pictures(case), samples=samples))


def _near_field(case: Case) -> page.Section:
    if figures.field_is_slow(case) and figures.needs_another_method(solve(_for_pictures(case))):
        raise InputError("it needs an integral method, which is slow here, and is left to `hpcgrating solve --field`")
    return page.near_field(case)


def _optional(title: str, build: Callable[[], page.Section]) -> page.Section:
    try:
        return build()
    except InputError as error:
        return page.Section(title, f"Not computed: {error}.")


def _studies(cases: list[Case], bands: list[Band | None]) -> list[page.Section]:
    return [
        _optional("Spectra", lambda: _spectra(cases, bands)),
        _optional("Tolerance", lambda: _tolerance(cases[0])),
        _optional("Near field", lambda: _near_field(cases[0])),
    ]


def _on_case(case: Case) -> list[page.Section]:
    bands: list[Band | None] = []

    def whole_band() -> page.Section:
        band = Problem(case).band(setup_of(case).own_design)
        bands.append(band)
        return page.band_of_case(case, band)

    sections = [page.orders(case, solve(case), drawn=True)]
    if setup_of(case).band_grid is not None:
        sections.insert(0, _optional("What it delivers", whole_band))
    return sections + _studies([case], bands)


def _on_run(run: RunStatus) -> list[page.Section]:
    shown = [with_band(run.case, run.optima[0]), *run.optima[1:_DESIGNS]]
    accuracy.check_samples(run.case, shown[0].band, shown[0].efficiencies, reason=shown[0].reason)
    cases = [design.applied_to(run.case) for design in shown]
    solution = solve(cases[0])
    return [
        *([page.delivery(run.case, shown[0])] if shown[0].efficiencies.size > 1 else []),
        *([page.designs(run)] if run.starts_requested > 1 else []),
        page.coefficients(run.case, shown[0], solution),
        page.orders(cases[0], solution, drawn=False),
        *_studies(cases, [design.band for design in shown]),
    ]


def _repeat_command(path: Path) -> str:
    with RunReader(path) as run:
        header = run.header
    if header.sampler == SINGLE:
        return f"hpcgrating optimize case.toml -o {shlex.quote(path.name)}"
    count = header.stop - header.first
    starts = "--starts-file starts.csv" if header.sampler == LIST else f"--starts {count} --seed {header.seed}"
    starts += f" --strategy {ADAPTIVE}" * (header.sampler == ADAPTIVE)
    first = f" --first {header.first}" if header.first else ""
    return f"hpcgrating campaign case.toml -o {shlex.quote(path.name)} {starts}{first}"


def write_report(source: Path | Case, path: Path) -> None:
    """On a run file or a case. Warnings go on the page as well, since its readers do not see the terminal."""
    check_output(path, (".html", ".htm"))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AccuracyWarning)
        if isinstance(source, Case):
            case = source
            sections = _on_case(source)
            notes = source.notes
            name = "Grating report"
            command = "hpcgrating solve case.toml"
            jobs = []
        else:
            run = summarise(source, _RANKED)
            accuracy.check_tolerance(run.case, run.error_estimate, " of the least exact start")
            if run.best is None:
                raise InputError(f"{source} holds no finished design yet")
            if run.best.status == UNRESOLVED:
                accuracy.warn(f"the best design is {run.best.status}: {run.best.reason}")
            case = run.case
            sections = _on_run(run)
            notes = run.best.applied_to(run.case).notes
            name = source.name
            command = _repeat_command(source)
            jobs = run.jobs
    warned = {str(warning.message): warning.category for warning in caught}
    doubts = [message for message, category in warned.items() if category is AccuracyWarning]
    html = page.rendered(case, name, page.cautions(doubts, notes) + sections, command, jobs)
    write_whole(path, html.encode(errors="replace"))
    for message, category in warned.items():
        warnings.warn(message, category, stacklevel=3)
