"""Two designs for whole bands: a dielectric compressor grating, and a free polygon in aluminium."""

from pathlib import Path

import numpy as np

import hpcgrating as hg
from analysis.common import RESULTS, table

_SWEPT_POINTS = 81


def _row(name: str, case: hg.Case, design: hg.Design, order: int) -> list[str]:
    """With the worst of a plain sweep at a tighter tolerance, which knows nothing of the design's samples."""
    holding = design.applied_to(case)
    objective = case.to_dict()["objective"]
    ends = objective["wavelengths"]
    hg.export(holding, RESULTS / f"{name.replace(' ', '-')}.toml")
    sweep = hg.sweep(
        holding.updated({"solver.tolerance": 1e-5}),
        wavelength=[ends["from"], ends["to"]],
        points=_SWEPT_POINTS,
        fixed_angle=objective.get("fixed_angle", False),
    )
    return [
        name,
        *(f"{100 * value:.2f}" for value in (design.band.min, sweep.reflected[order].min(), design.band.mean)),
    ]


def _show(title: str, rows: list[list[str]]) -> None:
    table(title, ["design", "worst (%)", f"worst of {_SWEPT_POINTS} swept points (%)", "mean (%)"], rows)


def compressor(folder: Path) -> None:
    case = hg.load_example("compressor-band")
    design = hg.optimize(case)
    _show("A compressor grating in TE, from 1033 to 1073 nm", [_row("compressor", case, design, -1)])
    tables = design.applied_to(case).to_dict()
    print(tables["profile"], tables["underlayers"])


def aluminium(folder: Path) -> None:
    """All keep the example's depth and slope. The polygon's features are as large as the smooth ones' radius."""
    rows = []
    for harmonics, starts in ((5, 12), (10, 4), (20, 4)):
        case = hg.load_example("band", {"profile.harmonics": harmonics})
        best = hg.campaign(case, folder / f"smooth-{harmonics}.h5", starts).best
        rows.append(_row(f"{harmonics} harmonics", case, best, 1))
    case = hg.load_example("band-polygon")
    design = hg.optimize(case)
    _show("Aluminium, unpolarised, from 250 to 400 nm", [*rows, _row("free polygon", case, design, 1)])
    print(np.round(design.profile.points * case.period * 1e9, 1).tolist(), "nm")
