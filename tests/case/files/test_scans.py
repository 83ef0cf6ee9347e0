"""The random scans come from NumPy's seeds, so that they are the same whichever tests run beside them."""

import numpy as np
import pytest

import hpcgrating as hg
from hpcgrating.case.case import setup_of
from tests.support.scans import GRID, Faults, as_case, distance, heights, random_groove, scanned

KINDS = ["smooth", "blazed", "trapezoid"]
USUAL = {"points_per_period": (100, 1500), "stretch": (0.97, 1.03), "tilt": (-1, 1), "noise": (0, 0.01)}


def seeds(count):
    return pytest.mark.parametrize("seed", range(count))


def drawn(seed, **ranges):
    """A kind of groove, the seed, a depth, and faults from within these ranges."""
    random = np.random.default_rng([seed, 1])
    values = {name: random.uniform(*ends) for name, ends in (USUAL | ranges).items()}
    values["specks"] = round(values.get("specks", 0))
    if values["periods"] == 1:
        values["points_per_period"] = round(values["points_per_period"])
    return KINDS[seed % 3], seed, random.uniform(0.01, 0.25), Faults(**values)


def recovered(kind, seed, depth, fault, **keys):
    """The case, and its profile's r.m.s. distance from the true groove as a share of the depth."""
    random = np.random.default_rng(seed)
    groove = random_groove(kind, random, depth)
    case = as_case(*scanned(groove, depth, fault, random), **keys)
    return case, distance(case.profile, groove) / depth


def sine(x):
    return 0.075 * np.sin(2 * np.pi * x)


def sine_scan(**fault):
    return scanned(sine, 0.15, Faults(**fault), np.random.default_rng(1))


@seeds(45)
def test_a_long_scan_with_every_fault_gives_the_groove_back(seed):
    assert recovered(*drawn(seed, periods=(3, 12), bow=(-2, 2), specks=(0, 6)))[1] < 0.01


@seeds(45)
def test_a_short_scan_gives_the_groove_back_or_says_how_far_it_may_be_off(seed):
    kind, _, depth, fault = drawn(seed, periods=(1.05, 3), bow=(-0.1, 0.1), specks=(0, 1))
    case, off = recovered(kind, seed, depth, fault)
    assert off < 0.02 + 1.5 * setup_of(case).shape.shift.ambiguity / depth


@seeds(21)
def test_the_scans_own_period_settles_a_short_scan(seed):
    case, off = recovered(*drawn(seed, periods=(1.05, 1.5), stretch=(1.03, 1.03)), scan_period="1.03 um")
    assert off < 0.01
    assert setup_of(case).shape.shift.ambiguity == 0


@seeds(45)
def test_one_period_of_many_noisy_points(seed):
    ranges = {"points_per_period": (300, 5000), "tilt": (-0.1, 0.1), "noise": (0.001, 0.01), "specks": (0, 1)}
    kind, _, depth, fault = drawn(seed, periods=(1, 1), stretch=(1, 1), **ranges)
    case, off = recovered(kind, seed, depth, fault)
    assert off < 0.02 + 1.5 * setup_of(case).shape.shift.ambiguity / depth
    assert len(case.profile.points) < 80


@seeds(45)
def test_one_exact_period_keeps_every_point(seed):
    random = np.random.default_rng(seed)
    groove = random_groove(KINDS[seed % 3], random, 0.1)
    x, y = scanned(groove, 0.1, Faults(1, random.integers(20, 500), tilt=random.uniform(-0.1, 0.1)), random)
    found = np.interp(x, *as_case(x, y).profile.points.T, period=1)
    assert found == pytest.approx(groove(x), abs=1e-4)


@pytest.mark.parametrize(("seed", "noise"), list(enumerate(np.linspace(0.05, 0.3, 12))))
def test_noise_is_not_taken_for_the_groove_nor_the_groove_for_noise(seed, noise):
    """A blazed X-ray groove under noise of up to a third of its depth keeps the harmonics that make its orders."""
    random = np.random.default_rng(seed)
    groove = random_groove("blazed", random, 0.006)
    profile = as_case(*scanned(groove, 0.006, Faults(12.4, 500.2, tilt=3, noise=noise), random)).profile
    found, true = (np.abs(np.fft.rfft(values))[1:4] for values in (heights(profile), groove(GRID)))
    assert found == pytest.approx(true, abs=0.04 * true[0])
    assert len(profile.points) < 10


@pytest.mark.parametrize("periods", [1, 1.3, 4])
@pytest.mark.parametrize("noise", [0, 0.005])
def test_a_narrow_ridge_is_no_dust(periods, noise):
    def ridge(x):
        return np.interp(x, [0.58, 0.59, 0.61, 0.62], [0, 0.1, 0.1, 0], period=1)

    case = as_case(*scanned(ridge, 0.1, Faults(periods, 400, noise=noise), np.random.default_rng(0)))
    assert distance(case.profile, ridge) < 0.001


def test_a_spike_that_repeats_is_the_groove_and_a_lone_one_can_be_kept():
    def toothed(x):
        return sine(x) + np.interp(x, [0.59, 0.6, 0.61], [0, 0.08, 0], period=1)

    def off(periods, **keys):
        case = as_case(*scanned(toothed, 0.15, Faults(periods, 400, noise=0.002), np.random.default_rng(0)), **keys)
        return distance(case.profile, toothed), " ".join(case.notes)

    assert off(2.2)[0] < 5e-4
    assert "profile.remove_dust = false" in off(1.4)[1]
    assert off(1.4, remove_dust=False)[0] < 5e-4


def test_each_step_can_be_left_out():
    x, y = sine_scan(periods=3.5, tilt=0.3, bow=1, specks=2)
    assert distance(as_case(x, y).profile, sine) < 3e-4
    for key, word in (("remove_dust", "dust"), ("remove_bow", "bow"), ("remove_tilt", "tilt")):
        assert word in " ".join(as_case(x, y).notes)
        assert word not in " ".join(as_case(x, y, **{key: False}).notes)
        assert distance(as_case(x, y, **{key: False}).profile, sine) > 2e-3
    assert distance(as_case(x, y, average=False).profile, sine) < 3e-4


def test_rows_missing_from_the_first_period_come_from_the_others():
    x, y = sine_scan(periods=3.2)
    kept = (x < 0.1) | (x > 0.45)
    assert distance(as_case(x[kept], y[kept]).profile, sine) < 2e-4


def test_a_dense_scan_whose_x_has_too_few_digits():
    x, y = sine_scan(periods=3, points_per_period=3000, noise=0.005, specks=3, speck_width=0.001)
    assert distance(as_case(x.round(3), y).profile, sine) < 3e-4


def test_exact_samples_of_several_periods_stay_a_series():
    x = np.arange(97) / 32
    text = "x (um),y (um)\n" + "".join(
        f"{a!r},{b!r}\n" for a, b in zip(x.tolist(), (sine(x) + 0.1 * x).tolist(), strict=True)
    )
    tables = as_case(x, sine(x)).to_dict()
    assert hg.Case(tables, files={"scan.txt": text}).profile.sin == pytest.approx([0.075], abs=1e-12)


@pytest.mark.parametrize("stretch", [0.88, 1.1, 1.4])
def test_a_scan_of_another_period_is_refused_until_the_case_says_so(stretch):
    x, y = sine_scan(periods=5, stretch=stretch, noise=0.003)
    with pytest.raises(hg.InputError, match=r"does not repeat.*profile\.scan_period"):
        as_case(x, y)
    assert distance(as_case(x, y, scan_period=stretch).profile, sine) < 3e-4


def test_an_overlap_on_a_flat_cannot_show_a_scale_error():
    x = np.arange(241) / 200
    case = as_case(
        1.02 * x, np.interp(x, [0.3, 0.35, 0.7, 0.75], [0, 0.15, 0.15, 0], period=1), {"solver": {"tolerance": 1e-4}}
    )
    with pytest.warns(hg.AccuracyWarning, match=r"leaves the groove open.*profile\.scan_period"):
        hg.solve(case)


@pytest.mark.parametrize("keys", [{"simplify": "20 nm"}, {"harmonics": 1}])
def test_a_treatment_that_matters_is_measured_and_announced_by_every_call(keys):
    def groove(x):
        return sine(x) + 0.01 * np.cos(6 * np.pi * x)

    x = np.arange(400) / 100
    case = as_case(x, groove(x), {"solver": {"tolerance": 1e-4}, "objective": {"order": 1}}, **keys)
    assert setup_of(case).shape.shift.rms == pytest.approx(np.std(heights(case.profile) - groove(GRID)), rel=0.02)
    calls = [lambda: hg.solve(case), lambda: hg.sweep(case, angle=["5 deg"])]
    for call in calls + [lambda: hg.tolerance(case, samples=2)] * ("harmonics" in keys):
        with pytest.warns(hg.AccuracyWarning, match="moved the profile by .* the error estimate does not cover"):
            call()


def test_whether_a_treatment_matters_depends_on_the_wavelength():
    case = as_case(*sine_scan(periods=2, noise=0.005), {"solver": {"tolerance": 1e-3}}, harmonics=2)
    assert any("moved the profile" in note for note in hg.solve(case).notes)
    with pytest.warns(hg.AccuracyWarning, match="rad of phase"):
        hg.sweep(case, wavelength=["600 nm", "100 nm"])


def speck(x, centre, width, height):
    return height * np.exp(-(((x - centre) / width) ** 2))


@pytest.mark.parametrize("step", [1e-9, 0.0015], ids=["rough", "in steps"])
def test_dust_in_one_period_that_has_no_white_noise(step):
    x, y = sine_scan(periods=1, points_per_period=1024, roughness=0.005)
    assert distance(as_case(x, np.round((y + speck(x, 0.3, 0.01, 0.12)) / step) * step).profile, sine) < 0.0015


@pytest.mark.parametrize("periods", [1, 1.4])
def test_a_speck_too_wide_to_judge_is_announced(periods):
    x, y = sine_scan(periods=periods, noise=0.003)
    case = as_case(x, y + speck(x, 0.7, 0.04, 0.09), {"solver": {"tolerance": 1e-3}})
    with pytest.warns(hg.AccuracyWarning, match="the error estimate does not cover"):
        hg.solve(case)


@pytest.mark.parametrize("periods", [1, 1.5, 1.6, 2, 2.3])
@pytest.mark.parametrize("roughness", [0.005, 0.015])
def test_narrow_ridges_on_a_rough_flat(periods, roughness):
    def ridge(x):
        return np.interp(x, [0.55, 0.56, 0.61, 0.62], [0, 0.1, 0.1, 0], period=1)

    fault = Faults(periods, 450, noise=0.002, roughness=roughness)
    assert distance(as_case(*scanned(ridge, 0.1, fault, np.random.default_rng(0))).profile, ridge) < 0.003


def test_a_speck_ten_times_as_high_as_the_groove():
    random = np.random.default_rng(0)
    groove = random_groove("blazed", random, 0.01)
    x, y = scanned(groove, 0.01, Faults(2, 512, noise=0.01), random)
    assert distance(as_case(x, y + speck(x, 0.7, 0.04, 0.1)).profile, groove) < 2e-4


@seeds(40)
def test_roughness_on_a_flat_overlap_gives_no_scale_error_in_silence(seed):
    def bars(x):
        return np.interp(x, [0.3, 0.31, 0.7, 0.71], [0, 0.1, 0.1, 0], period=1)

    fault = Faults(1.1, 465, tilt=0.3, noise=0.002, roughness=0.005)
    case = as_case(*scanned(bars, 0.1, fault, np.random.default_rng(seed)))
    assert distance(case.profile, bars) < 0.003 + setup_of(case).shape.shift.ambiguity
