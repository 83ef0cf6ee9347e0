import signal
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hpcgrating as hg
from hpcgrating.design.curve_scan import scan_curve
from hpcgrating.design.evaluator import Evaluator
from tests.support.cases import GLASS, grating, littrow
from tests.support.runs import results

pytestmark = pytest.mark.usefixtures("folder")
RANGE = {"from": "280 nm", "to": "340 nm"}


def small(**objective):
    """A cheap band with an anomaly in it, at 303 nm."""
    tables = {"order": 1, "wavelengths": RANGE, "combine": "worst"} | objective
    return littrow(profile__harmonics=2, light__polarization="TM", solver__tolerance=1e-6, objective=tables)


def swept(case, profile, ends=("280 nm", "340 nm"), points=601, order=1):
    """By `sweep`, which shares nothing with the band's check but the solver."""
    sweep = hg.sweep(case.with_profile(profile).updated({"solver.tolerance": 1e-5}), wavelength=ends, points=points)
    return sweep.reflected[order]


def mean_of(curve, axis=-1):
    return (curve.sum(axis) - (curve.take(0, axis) + curve.take(-1, axis)) / 2) / (curve.shape[axis] - 1)


def assert_is_true(band, case, profile, curve):
    """No point of the curve is beyond the extremes, and these are attained."""
    assert band.min - 1e-5 <= curve.min()
    assert band.max + 1e-5 >= curve.max()
    assert band.mean == pytest.approx(mean_of(curve), abs=2e-4)
    there = hg.sweep(case.with_profile(profile), wavelength=[f"{at!r} nm" for at in (band.at, band.max_at)])
    assert there.reflected[1] == pytest.approx([band.min, band.max], abs=1e-5)


@given(st.floats(0.05, 0.95), st.floats(-4, -1), st.floats(0.2, 0.8))
def test_the_scan_finds_a_narrow_resonance_beside_a_cusp(centre, exponent, cusp):
    width = 10**exponent

    def efficiency_and_amplitude(x):
        amplitude = 1 - 0.8 * width / (width - 1j * (x - centre))
        return np.column_stack([np.abs(amplitude) ** 2 + 0.1 * np.sqrt(np.abs(x - cusp)), amplitude])

    scan = scan_curve(efficiency_and_amplitude, [0, cusp, 1], np.array([1e-3, 3e-3]), [(slice(0, 1), -1)], 12, 4000)
    least = efficiency_and_amplitude(np.append(centre + width * np.linspace(-1, 1, 2001), cusp))[:, 0].real.min()
    dip = 0.96 * width * (np.arctan((1 - centre) / width) + np.arctan(centre / width))
    assert scan.values[:, 0].real.min() == pytest.approx(least, abs=2e-5)
    assert scan.weights @ scan.values[:, 0].real == pytest.approx(
        1 - dip + (cusp**1.5 + (1 - cusp) ** 1.5) / 15, abs=1e-4
    )


def test_a_scan_that_runs_out_of_points_says_so():
    scan = scan_curve(lambda x: np.sin(3000 * x)[:, None], [0, 1], np.array([1e-3]), [], 12, 300)
    assert scan.missed > 100
    assert scan.places.size < 320


def test_the_band_example_is_honest_about_its_whole_band():
    case = hg.load_example("band")
    design = hg.optimize(case)
    assert design.status == "converged"
    assert_is_true(design.band, case, design.profile, swept(case, design.profile, ("250 nm", "400 nm"), 301))
    assert design.band.min > 0.585
    assert (design.efficiencies.min(), design.efficiency) == pytest.approx(
        (design.band.min, design.band.mean), abs=1e-3
    )
    # In Littrow, orders graze at λ = Λ/(n - 1/2).
    assert all(np.abs(design.samples[:, 0] - 1e6 / 600 / n).min() < 1e-9 for n in (4.5, 5.5, 6.5))


def test_seven_samples_of_it_hide_a_dip_and_that_is_said(command):
    Path("band.toml").write_text(command("example", "band"))
    design = command("optimize", "band.toml", "--set", "objective.wavelengths.points=7", "-o", "run.h5", "--json")
    assert min(design["efficiencies"]) == pytest.approx(0.636, abs=1e-3)
    assert design["band"]["min"] == pytest.approx(0.466, abs=1e-3)
    assert design["band"]["at"] == pytest.approx(317, abs=0.5)
    assert "falls to 46.6 % at 317" in command.stderr
    assert command("status", "run.h5", "--json")["best"] == design
    assert "falls to 46.6 % at 317" in command.stderr
    with h5py.File("run.h5") as file:
        assert (file.attrs["format_version"], file["results"]["band"]["min"][0]) == (2, design["band"]["min"])


def test_twenty_harmonics_beat_the_best_ideal_echelette_over_the_whole_band():
    """That has a worst of 71.0 %."""
    start = {"kind": "echelette", "blaze_angle": "5.4 deg", "harmonics": 20}
    constraints = {"max_depth": "300 nm", "max_slope": "65 deg"}
    case = hg.load_example("band", {"profile": start, "constraints": constraints, "solver.tolerance": 1e-4})
    design = hg.optimize(case)
    assert 0.74 < design.band.min < swept(case, design.profile, ("250 nm", "400 nm"), 151).min() + 1e-4


@pytest.mark.parametrize(
    "objective",
    [
        {},
        {"combine": "mean"},
        {"kind": "minimize", "order": [1], "wavelengths": {"from": "340 nm", "to": "280 nm"}},
        {"kind": "target", "combine": "mean", "efficiency": 0.3},
        {"band_tolerance": 1e-4},
    ],
    ids=str,
)
def test_the_samples_end_in_agreement_with_the_band(objective):
    case = small(**objective)
    design, tolerance = hg.optimize(case), objective.get("band_tolerance", 1e-3)
    curve, band = swept(case, design.profile), design.band
    assert design.status == "converged"
    assert_is_true(band, case, design.profile, curve)
    assert design.efficiency == pytest.approx(band.mean, abs=tolerance)
    at_samples = hg.sweep(
        case.with_profile(design.profile), wavelength=[f"{w!r} nm" for w in design.samples[:, 0].tolist()]
    )
    assert design.efficiencies == pytest.approx(at_samples.reflected[1], abs=1e-5)
    if objective.get("kind") == "target":
        assert band.objective == pytest.approx(mean_of((curve - 0.3) ** 2), rel=0.01)
    elif objective.get("kind") == "minimize":
        assert band.objective == band.max == pytest.approx(design.efficiencies.max(), abs=tolerance)
    else:
        assert band.min == pytest.approx(design.efficiencies.min(), abs=tolerance)


def test_each_aim_wins_on_its_own_figure():
    worst, mean = (hg.optimize(small(combine=combine)).band for combine in ("worst", "mean"))
    assert (worst.objective, mean.objective) == (-worst.min, -mean.mean)
    assert worst.min > mean.min
    assert worst.mean < mean.mean


def test_a_range_of_angles_in_transmission_with_weighted_polarisations():
    objective = {"order": 0, "side": "transmitted", "angles": {"from": "-20 deg", "to": "30 deg"}}
    case = grating(
        5.0, index=GLASS, tolerance=1e-6, objective=objective | {"polarizations": ["TE", "TM"], "weights": [1, 3]}
    )
    band = hg.Problem(case).band(case.profile.coefficients)
    te, tm = (
        hg.sweep(case.updated({"light.polarization": name}), angle=["-20 deg", "30 deg"], points=401).transmitted[0]
        for name in ("TE", "TM")
    )
    assert (band.unit, band.at) == ("deg", band.min_angle_deg)
    assert 0 <= min(te.min(), tm.min()) - band.min + 1e-6 < 2e-3
    assert band.mean == pytest.approx(mean_of(te + 3 * tm) / 4, abs=1e-4)


@pytest.mark.parametrize("angles", [["-7 deg", "-4 deg"], {"from": "-7 deg", "to": "-4 deg"}], ids=["lines", "plane"])
def test_wavelengths_and_angles_together(angles):
    case = small(angles=angles, wavelengths={"from": "290 nm", "to": "310 nm"}, band_tolerance=3e-3)
    design = hg.optimize(case)
    lines = np.linspace(-7, -4, 2 if isinstance(angles, list) else 21)
    curves = np.array(
        [
            swept(case.updated({"light.angle": f"{angle} deg"}), design.profile, ("290 nm", "310 nm"), 81)
            for angle in lines
        ]
    )
    there = case.updated(
        {"light.angle": f"{design.band.min_angle_deg} deg", "light.wavelength": f"{design.band.at} nm"}
    )
    assert design.status == "converged"
    assert design.band.min == pytest.approx(hg.solve(there.with_profile(design.profile)).reflected[1], abs=1e-5)
    assert design.band.min - design.band.error_estimate <= curves.min()
    assert design.band.mean == pytest.approx(mean_of(mean_of(curves)), abs=5e-4)
    assert (design.efficiencies.min(), design.efficiency) == pytest.approx(
        (design.band.min, design.band.mean), abs=3e-3
    )


def test_a_plasmon_far_narrower_than_any_grid_is_found():
    """On a shallow, nearly lossless metal it is 1e-4 of the range wide."""
    objective = {"order": 0, "wavelengths": {"from": 0.9, "to": 1.5}}
    case = grating(angle=0.0, polarization="TM", index=0.002 + 4j, profile={"sin": [0.001]}, objective=objective)
    with pytest.warns(hg.AccuracyWarning, match="a resonance there that the samples do not follow"):
        band = hg.Problem(case.updated({"solver.tolerance": 1e-7})).band(case.profile.coefficients)
    flat_plasmon = (16 / 15) ** 0.5
    close = hg.sweep(
        case.updated({"solver.tolerance": 1e-6}), wavelength=[flat_plasmon - 2e-4, flat_plasmon + 2e-4], points=201
    )
    assert band.at == pytest.approx(flat_plasmon, abs=2e-4)
    assert close.reflected[0].min() - 0.01 < band.min <= close.reflected[0].min() + 1e-4 < 0.6


def test_a_band_stopped_at_every_step_ends_as_an_undisturbed_one():
    case = small(band_tolerance=1e-4)
    whole = hg.optimize(case, "whole.h5")
    assert len(whole.samples) > len(hg.Problem(case).efficiencies(whole.profile.coefficients))
    while True:
        try:
            hg.optimize(case, "pieces.h5", progress=lambda *step: signal.raise_signal(signal.SIGTERM))
            break
        except hg.Stopped:
            continue
    assert results("pieces.h5") == results("whole.h5")


def test_a_start_in_a_campaign_owes_nothing_to_the_samples_of_those_before_it():
    case = small(band_tolerance=1e-4)
    hg.campaign(case, "all.h5", 3)
    hg.campaign(case, "first.h5", 2)
    hg.campaign(case, "last.h5", 1, first=2)
    hg.merge(["last.h5", "first.h5"], "merged.h5")
    assert results("merged.h5") == results("all.h5")


@pytest.mark.filterwarnings("ignore::hpcgrating.AccuracyWarning")
def test_a_campaign_ranks_by_the_band_and_not_by_the_samples():
    case = small(wavelengths=RANGE | {"points": 2}).updated({"profile.harmonics": 3})
    run = hg.campaign(case, "run.h5", 10)
    delivered = [design.band.min for design in run.optima]
    assert delivered == sorted(delivered, reverse=True)
    assert [design.objective for design in run.optima] != sorted(design.objective for design in run.optima)
    assert hg.load_run("run.h5").profile.sin.tolist() == run.best.profile.sin.tolist()


def test_running_out_of_iterations_still_gives_the_true_band():
    case = small().updated({"optimizer.max_iterations": 1})
    design = hg.optimize(case)
    assert design.status == "max_iterations"
    assert_is_true(design.band, case, design.profile, swept(case, design.profile))


def test_samples_that_cannot_follow_the_band_leave_the_design_unresolved():
    # So many channels leave room for only 37 samples.
    orders = {"order": [1, 0, -1, 2, -2, 3, -3, 4, -4], "polarizations": ["TM", "TM", "TM", "p", "p", "p"]}
    case = small(combine="mean", band_tolerance=1e-6, **orders).updated({"optimizer.max_iterations": 1})
    with pytest.warns(hg.AccuracyWarning, match=r"samples miss the band.*objective\.band_tolerance"):
        assert hg.optimize(case).status == "unresolved"


def test_a_users_merit_on_a_whole_band():
    design = hg.optimize(small(), merit=lambda e: -np.log(e).mean())
    assert design.objective == pytest.approx(-np.log(design.efficiencies).mean())
    assert design.efficiencies.min() == pytest.approx(design.band.min, abs=1e-3)


@pytest.mark.parametrize(
    ("objective", "message"),
    [
        ({"order": 5, "wavelengths": {"from": "280 nm", "to": "500 nm"}}, "order 5 does not propagate at 370"),
        ({"weights": [1, 2]}, "do not fit 1 × 1 × 1 × 1 terms"),
        (
            {"wavelengths": {"from": "8 nm", "to": "300 nm"}, "angles": [f"{n} deg" for n in range(70)]},
            "give the number",
        ),
        ({"wavelengths": ["300 nm"]}, "a band needs"),
    ],
)
def test_bad_bands_are_named(objective, message):
    with pytest.raises(hg.InputError, match=message):
        hg.Problem(small(**objective)).band(np.zeros(4))


def test_a_tolerance_study_follows_the_worst_term_and_the_band():
    design = hg.optimize(small())
    study = hg.tolerance(small().with_profile(design.profile), samples=10)
    worst = study.worst_term
    assert worst.nominal == pytest.approx(design.band.min, abs=1e-3)
    assert study.nominal_efficiency == pytest.approx(design.band.mean, abs=1e-3)
    assert worst.worst <= min(worst.one_at_a_time, worst.samples.min()) < worst.nominal
    assert study.worst_band.min == pytest.approx(swept(small(), study.worst_profile).min(), abs=2e-3)
    assert study.worst_band.min == worst.worst < study.band.min


def test_a_tolerance_study_sees_the_dips_that_errors_open_between_the_samples():
    band = {"wavelengths": {"from": "500 nm", "to": "800 nm"}}
    case = small(**band).updated({"grating.period": "1 um", "light.wavelength": "600 nm", "constraints.max_depth": 0.4})
    case = case.with_profile(hg.optimize(case).profile)
    study, x = hg.tolerance(case, absolute="5 nm", samples=2), case.profile.coefficients
    singles = [hg.FourierProfile(x + step) for step in 0.005 * np.vstack([np.eye(4), -np.eye(4)])]
    least = min(swept(case, profile, ("660 nm", "680 nm"), 101).min() for profile in singles)
    assert study.worst_term.one_at_a_time <= least + 1e-4 < study.band.min - 0.2


@pytest.mark.parametrize("after", [1, 4])
def test_a_signal_during_the_check_stops_the_run_and_loses_nothing(after, monkeypatch):
    case, surveys, survey = small(band_tolerance=1e-4), [], Evaluator.survey
    hg.optimize(case, "whole.h5")

    def signalling(*arguments):
        surveys.append(arguments)
        if len(surveys) == after:
            signal.raise_signal(signal.SIGTERM)
        return survey(*arguments)

    monkeypatch.setattr(Evaluator, "survey", signalling)
    with pytest.raises(hg.Stopped):
        hg.optimize(case, "pieces.h5")
    assert len(surveys) == after
    hg.optimize(case, "pieces.h5")
    assert results("pieces.h5") == results("whole.h5")


def test_samples_keep_their_design_where_the_band_between_them_cannot_be_solved():
    Path("n.csv").write_text("nm,n,k\n280,1.5,0\n310,1.5,-0.1\n340,1.5,0\n")
    case = small(wavelengths=RANGE | {"points": 2}).updated(
        {"grating.material": {"file": "n.csv"}, "light.wavelength": "280 nm"}
    )
    with pytest.warns(hg.AccuracyWarning, match="known only at its samples; its band is not checked.*gain"):
        design = hg.optimize(case)
    assert (design.status, design.band) == ("converged", None)


def test_the_check_of_samples_can_be_left_out_but_not_that_of_a_whole_range():
    checked, unchecked = (hg.optimize(small(wavelengths=RANGE | {"points": 9}, check_band=on)) for on in (True, False))
    assert unchecked.band is None
    assert unchecked.profile.sin.tolist() == checked.profile.sin.tolist()
    with pytest.raises(hg.InputError, match="cannot do without its check"):
        small(check_band=False)
