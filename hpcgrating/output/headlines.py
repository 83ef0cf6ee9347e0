"""The figures that sum up a design or a tolerance study, each named for what it is. Tables and reports share them."""

import contextlib
import re
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from hpcgrating.case.case import Case, setup_of
from hpcgrating.case.files.units import describe_length
from hpcgrating.core.arrays import Real
from hpcgrating.design.merits import uniformity
from hpcgrating.errors import InputError
from hpcgrating.output.terminal import Table
from hpcgrating.output.wording import BEYOND_ROUGHNESS, length_unit, mean_name, percent, variable_units

if TYPE_CHECKING:
    # Not at run time: `solve` does without these, and without h5py.
    from hpcgrating.design.band import Band
    from hpcgrating.runs.designs import Design
    from hpcgrating.runs.summary import RunStatus
    from hpcgrating.studies.tolerances import ToleranceStudy, WorstTerm

# A variable this near to a bound, as a share of its range, is said to have reached it.
_AT_BOUND = 1e-7
_POLARIMETRIC = {"phase", "retardance", "contrast"}
_MISS_OF_EFFICIENCY = "largest miss of the efficiency"


def ignores_shifts(case: Case) -> bool:
    """Whether designs that differ only by a shift along x count as one."""
    return setup_of(case).follows_shifts and not case.variables


def _expected(case: Case) -> str:
    return " (expected)" if setup_of(case).tables["objective"].fabrication_error else ""


def _worst_first(case: Case, figures: dict[str, str]) -> dict[str, str]:
    """The worst and the mean figure, with the one that the objective aims at in front."""
    return figures if setup_of(case).aims_at_worst else dict(reversed(figures.items()))


def band_figures(case: Case, band: "Band", decimals: int = 2) -> dict[str, str]:
    """A band's figures by name, with the one that the objective aims at first."""
    setup = setup_of(case)
    kind = setup.tables["objective"].kind
    least = f"{percent(band.min, decimals)} at {band.at:.6g} {band.unit}"
    largest = f"{percent(band.max, decimals)} at {band.max_at:.6g} {band.unit}"
    mean = percent(band.mean, decimals)
    if kind == "target":
        figures = {"uniformity": percent(uniformity(band.min, band.max), decimals)} if setup.is_splitter else {}
        figures |= {"r.m.s. miss": percent(band.objective**0.5, decimals), "least": least, "largest": largest}
        figures |= {"mean": mean}
    else:
        figures = _worst_first(case, {"worst": largest if kind == "minimize" else least, "mean": mean})
    return {f"{name} over the band{_expected(case)}": figure for name, figure in figures.items()}


def unseen_lines(band: "Band") -> str:
    """What the check of a band cannot rule out, in words that follow its name."""
    if band.narrowest_line is None:
        return "may have missed narrow resonances, since an earlier release made it; `tolerance` checks again"
    return f"may have missed resonances narrower than {band.narrowest_line:.1g} {band.unit}"


def design_figures(case: Case, design: "Design", decimals: int = 4) -> dict[str, str]:
    """What a design delivers, by name, with the efficiency that it is judged by first."""
    figures = _efficiency_figures(case, design, decimals)
    return figures | _polarimetry(case, design) if case.to_dict()["objective"].keys() & _POLARIMETRIC else figures


def _efficiency_figures(case: Case, design: "Design", decimals: int) -> dict[str, str]:
    objective = setup_of(case).tables["objective"]
    count = design.efficiencies.size
    figures = {} if design.band is None else band_figures(case, design.band)
    if count == 1:
        return figures | {f"efficiency{_expected(case)}": percent(design.efficiency, decimals)}
    if design.samples is not None:
        return figures
    least, largest = setup_of(case).weighted_extremes(design.efficiencies)
    mean = {"mean": percent(design.efficiency, decimals)}
    if objective.kind == "target":
        of_terms = _target_figures(case, design.efficiencies, decimals) | mean
    else:
        worst = largest if objective.kind == "minimize" else least
        of_terms = _worst_first(case, {"worst": percent(worst, decimals)} | mean)
    return figures | {f"{name} of {count} terms{_expected(case)}": figure for name, figure in of_terms.items()}


def _target_figures(case: Case, efficiencies: Real, decimals: int) -> dict[str, str]:
    """How well several terms meet their targets, which their mean does not tell."""
    setup = setup_of(case)
    least, largest = setup.weighted_extremes(efficiencies)
    figures = {"uniformity": percent(uniformity(least, largest), decimals)} if setup.is_splitter else {}
    # A run's results stay readable even if one of its files is now refused.
    with contextlib.suppress(InputError):
        if setup.goal.targets is not None:
            figures["largest miss"] = percent(setup.goal.largest_miss(efficiencies), decimals)
            figures["range"] = f"{percent(least, decimals)} to {percent(largest, decimals)}"
    return figures


def _short(name: str) -> str:
    """The name of a figure, without what it is taken over."""
    return re.split(" of | over ", name)[0]


def headline(case: Case, design: "Design") -> str:
    """The one figure that a design is judged by."""
    name, figure = next(iter(design_figures(case, design, 2).items()))
    return figure if name.startswith("efficiency") else f"{_short(name)} {figure.split(' at ')[0]}"


def design_summary(case: Case, design: "Design", decimals: int) -> dict[str, str]:
    """How an optimisation ended, and what it delivers."""
    of_band = f", and {design.band.error_estimate:.0e} for the band" if design.band else ""
    rough = BEYOND_ROUGHNESS if setup_of(case).layers.heights else ""
    return {
        "status": f"{design.status} after {design.iterations} iterations and {design.solves} solves",
        **design_figures(case, design, decimals),
        "error estimate": f"{design.error_estimate:.1e}{of_band}{rough}",
        **({"check of the band": unseen_lines(design.band)} if design.band else {}),
        "depth": describe_length(design.profile.depth, case.period),
    }


def run_summary(run: "RunStatus") -> str:
    """One line on how many starts are done, and how they ended."""
    if run.running:
        state = "running"
    elif run.starts_done >= run.starts_requested:
        state = "finished"
    else:
        state = "not running"
    ends = "".join(f", {count:,} {name}" for name, count in sorted(run.statuses.items()))
    begun = f", {run.starts_in_progress} more begun" if run.starts_in_progress else ""
    return f"{run.starts_done:,} of {run.starts_requested:,} starts done ({state}){ends}{begun}"


def design_table(case: Case, design: "Design") -> Table:
    """A design's numbers, with a row for each variable or harmonic."""
    parameterisation = setup_of(case).variables
    if parameterisation is None:
        return _harmonics_table(case, design)
    header = ["variable", "value", "uncertainty"] if design.uncertainties else ["variable", "value"]
    rows = [[*header, "unit", "bounds"]]
    columns = design.variables.items(), variable_units(case), parameterisation.constraints.bounds.T
    for (name, value), (scale, unit), ends in zip(*columns, strict=True):
        row = [name, f"{scale * value:.7g}"]
        if design.uncertainties:
            row.append(f"± {scale * design.uncertainties[name]:.2g}")
        bounds = f"{scale * ends[0]:.5g} to {scale * ends[1]:.5g}"
        if np.abs(ends - value).min() <= _AT_BOUND * np.ptp(ends):
            bounds += " (reached)"
        rows.append([*row, unit, bounds])
    return rows


def _harmonics_table(case: Case, design: "Design") -> Table:
    scale, unit = length_unit(case)
    rows = [["harmonic", f"sin ({unit})", f"cos ({unit})"]]
    for harmonic, (sin, cos) in enumerate(design.x.reshape(-1, 2) * scale, 1):
        rows.append([str(harmonic), f"{sin:.6f}", f"{cos:.6f}"])
    return rows


def _quantity_name(key: str) -> str:
    return key.replace("_deg", " (deg)")


def _polarimetry(case: Case, design: "Design") -> dict[str, str]:
    """The range of each quantity that the objective aims at beside the efficiencies."""
    objective = setup_of(case).objective
    reached = (
        objective.polarimetric_targets.reached(design.efficiencies, design.amplitudes)
        if objective and objective.polarimetric_targets
        else {}
    )
    return {
        _quantity_name(key): " to ".join(dict.fromkeys(f"{end:.5g}" for end in (values.min(), values.max())))
        for key, (values, _) in reached.items()
    }


def _under_errors(figure: "WorstTerm", shown: Callable[[float], str]) -> str:
    """A figure's nominal and worst value, and the one that nine samples in ten are no worse than."""
    is_worse_below = figure.worst < figure.samples.max()
    likely = np.percentile(figure.samples, 10 if is_worse_below else 90)
    return (
        f"{shown(figure.nominal)} nominal, {shown(figure.worst)} at worst, and "
        f"{'at least' if is_worse_below else 'within'} {shown(likely)} for nine samples in ten"
    )


def further_figures(case: Case, study: "ToleranceStudy") -> dict[str, str]:
    """What errors do to each figure of a study but the `studied_figure`, by name."""
    efficiencies = {
        "worst term" if study.strongest_term is None else "weakest term": study.worst_term,
        "strongest term": study.strongest_term,
        _MISS_OF_EFFICIENCY: study.misses.get("efficiency"),
    }
    _, studied = studied_figure(case, study)
    figures = {
        name: _under_errors(figure, lambda value: percent(value, 2))
        for name, figure in efficiencies.items()
        if figure is not None and figure is not studied
    }
    return figures | {
        f"largest miss of the {_quantity_name(key)}": _under_errors(miss, "{:.3g}".format)
        for key, miss in study.misses.items()
        if key != "efficiency"
    }


def ranking_table(run: "RunStatus") -> Table:
    """The ranking of a run, with a row for each of its best designs."""
    figures = [design_figures(run.case, design) for design in run.optima]
    names = list(dict.fromkeys(name for each in figures for name in each))
    # The objective is that of the samples, which is not what a band ranks by.
    by_objective = all(design.band is None for design in run.optima)
    header = ["rank", *names, "objective"] if by_objective else ["rank", *names]
    rows = [[*header, "found", "depth", "start", "status"]]
    for rank, (design, named) in enumerate(zip(run.optima, figures, strict=True), 1):
        row = [str(rank), *(named.get(name, "not checked") for name in names)]
        if by_objective:
            row.append(f"{design.objective:.8g}")
        depth = describe_length(design.profile.depth, run.case.period)
        rows.append([*row, str(design.found), depth, str(design.start), design.status])
    return rows


def studied_figure(case: Case, study: "ToleranceStudy") -> tuple[str, "WorstTerm"]:
    """The name of the figure that the objective aims at, and what the errors do to it."""
    from hpcgrating.studies.tolerances import WorstTerm

    if study.uniformity is not None:
        return "uniformity", study.uniformity
    if study.strongest_term is not None:
        return _MISS_OF_EFFICIENCY, study.misses["efficiency"]
    if study.worst_term is not None and (setup_of(case).aims_at_worst or study.misses):
        whole = study.worst_band is not None
        return "worst efficiency over the band" if whole else "efficiency of the worst term", study.worst_term
    return mean_name(case), WorstTerm(
        study.nominal_efficiency, study.worst_efficiency, study.one_at_a_time, study.samples
    )


def _spread(samples: Real) -> list[str]:
    low, high = np.percentile(samples, [5, 95])
    return [
        f"{percent(samples.mean())} ± {percent(samples.std())} over {samples.size} samples",
        f"nine in ten from {percent(low)} to {percent(high)}",
    ]


def tolerance_figures(case: Case, study: "ToleranceStudy") -> dict[str, str | list[str]]:
    """What errors do to a design, by name. For a single target, "worst" is furthest from it."""
    name, figure = studied_figure(case, study)
    figures: dict[str, str | list[str]] = {
        "figure": name,
        "nominal": percent(figure.nominal),
        "worst found": percent(figure.worst),
        "one at a time": percent(figure.one_at_a_time),
        "Monte Carlo": _spread(figure.samples),
        **further_figures(case, study),
    }
    for profile, band in (("nominal", study.band), ("worst found", study.worst_band)):
        if band is not None:
            figures[f"{profile}, whole band"] = [
                f"{_short(key)} {text}" for key, text in band_figures(case, band).items()
            ]
    return figures
