"""A study of a design reports what the design was made for."""

from pathlib import Path

import numpy as np
import pytest

import hpcgrating as hg
from hpcgrating.design.evaluator import Evaluator

ORDERS = [-1, 0, 1]


def splitter(**objective):
    """Ridges that give three transmitted orders about the same light."""
    tables = {
        "grating": {"period": "3 um", "material": {"index": 1.457}},
        "profile": {"kind": "lamellar", "depth": "440 nm", "duty_cycle": 0.5},
        "light": {"wavelength": "633 nm", "incident_from": "substrate"},
        "objective": {"kind": "target", "side": "transmitted", "order": ORDERS, "efficiency": 0.27} | objective,
        "variables": {"profile.depth": ["300 nm", "600 nm"]},
        "solver": {"tolerance": 1e-4},
    }
    return hg.Case(tables)


def orders_at(case, depth):
    transmitted = hg.solve(case.updated({"profile.depth": f"{depth} nm"})).transmitted
    return np.array([transmitted[order] for order in ORDERS])


def test_a_splitter_is_studied_by_its_uniformity():
    case = splitter()
    study = hg.tolerance(case, relative=0.05, samples=10)
    nominal, *ends = (orders_at(case, 440 * share) for share in (1, 0.95, 1.05))
    uniformities = [1 - np.ptp(orders) / (orders.max() + orders.min()) for orders in (nominal, *ends)]
    assert (study.uniformity.nominal, study.uniformity.worst) == pytest.approx(
        (uniformities[0], min(uniformities)), abs=1e-3
    )
    assert (study.worst_term.worst, study.strongest_term.worst) == pytest.approx((np.min(ends), np.max(ends)), abs=3e-4)
    assert study.misses["efficiency"].worst == pytest.approx(np.abs(np.array(ends) - 0.27).max(), abs=3e-4)


@pytest.mark.parametrize(("kind", "worst"), [("maximize", np.min), ("minimize", np.max)])
def test_a_mean_of_several_terms_has_its_worst_term(kind, worst):
    case = splitter().updated({"objective.kind": kind, "objective.efficiency": None})
    study = hg.tolerance(case, relative=0.05, samples=4)
    assert study.worst_term.worst == pytest.approx(worst([orders_at(case, 418), orders_at(case, 462)]), abs=3e-4)
    assert study.uniformity is None


@pytest.mark.parametrize(
    ("efficiency", "figure"), [(0.27, "uniformity"), ([0.2, 0.4, 0.2], "largest miss of the efficiency")]
)
def test_the_commands_lead_with_that_figure(command, efficiency, figure):
    hg.export(splitter(efficiency=efficiency), "case.toml")
    summary = command("optimize", "case.toml", "-o", "run.h5")
    assert summary.index(figure.removesuffix(" of the efficiency")) < summary.index("mean of 3 terms")
    lines = command("tolerance", "run.h5", "--samples", 4).splitlines()
    assert next(line for line in lines if line.startswith("figure")).endswith(figure)
    command("report", "run.h5", "-o", "report.html")
    assert f"the {figure} goes from" in Path("report.html").read_text(encoding="utf-8")


def test_errors_that_take_a_film_away_are_refused_by_name_before_any_solve(monkeypatch):
    film = {"material": {"index": 2}, "thickness": "10 nm"}
    variables = {"profile.depth": ["300 nm", "600 nm"], "underlayers.0.thickness": ["10 nm", "50 nm"]}
    case = splitter().updated({"underlayers": [film], "variables": variables})
    monkeypatch.setattr(Evaluator, "job", lambda *_, **__: pytest.fail("a problem was solved"))
    with pytest.raises(hg.InputError, match=r"with underlayers\.0\.thickness lower by the full error"):
        hg.tolerance(case, absolute="10 nm")
