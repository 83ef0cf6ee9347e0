import math
import warnings

import numpy as np
import periodictable.xsf
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import erf

import hpcgrating as hg

SINUSOID = hg.Case(
    {
        "grating": {"period": "1000 nm", "material": {"index": 1.5}, "roughness_model": "debye-waller"},
        "profile": {"kind": "sinusoid", "depth": "200 nm", "harmonics": 2},
        "light": {"wavelength": "450 nm", "angle": "20 deg"},
        "objective": {"order": -1},
    }
)
MO, SI = 0.9238 + 0.00644j, 0.999 + 0.00183j


def multilayer(on_mo, on_si, **light):
    films = [
        {"material": {"index": SI}, "thickness": "4.1 nm", "roughness": f"{on_si} nm"},
        {"material": {"index": MO}, "thickness": "2.8 nm", "roughness": f"{on_mo} nm"},
    ]
    return hg.Case(
        {
            "grating": {"period": "10 nm", "material": {"index": SI}, "roughness": f"{on_si} nm"},
            "profile": {"kind": "flat"},
            "underlayers": [{"repeat": 20, "films": films}],
            "light": {"wavelength": "13.5 nm"} | light,
        }
    )


def graded_reflectance(on_mo, on_si):
    """At normal incidence, with each interface an error function, by the characteristic matrices of thin slices."""
    step = 0.01
    depths = np.arange(-3, 20 * 6.9 + 3, step) + step / 2
    permittivities = 1 + (SI**2 - 1) * (1 + erf(depths / on_si / math.sqrt(2))) / 2
    for pair in range(20):
        into, out_of = (depths - 6.9 * pair - 4.1) / on_mo, (depths - 6.9 * pair - 6.9) / on_si
        permittivities += (MO**2 - SI**2) * (erf(into / math.sqrt(2)) - erf(out_of / math.sqrt(2))) / 2
    admittance = SI
    for n in np.sqrt(permittivities[::-1]):
        tangent = np.tan(2 * math.pi / 13.5 * n * step)
        admittance = (admittance - 1j * n * tangent) / (1 - 1j * admittance * tangent / n)
    return abs((1 - admittance) / (1 + admittance)) ** 2


@pytest.mark.parametrize("heights", [(0.3, 0.3), (0.2, 0.6), (0.6, 0.2)])
def test_nevot_croce_on_a_multilayer_is_what_graded_interfaces_give(heights):
    rough, smooth = hg.solve(multilayer(*heights)), hg.solve(multilayer(0, 0))
    loss = smooth.reflected[0] - graded_reflectance(*heights)
    assert loss > 0.01
    assert rough.roughness.lost == pytest.approx(loss, rel=0.02)
    assert smooth.roughness is None


@pytest.mark.parametrize("grazing", [1.0, 3.0, 6.0])
def test_a_rough_mirror_is_that_of_periodictable(grazing):
    case = hg.Case(
        {
            "grating": {"period": "1 nm", "material": {"formula": "Au", "density": 19.3}},
            "profile": {"kind": "flat", "roughness": "8 Å"},
            "light": {"wavelength": "600 eV", "grazing_angle": f"{grazing} deg"},
        }
    )
    theirs = periodictable.xsf.mirror_reflectivity("Au", density=19.3, energy=0.6, angle=grazing, roughness=8)
    assert hg.solve(case).reflected[0] == pytest.approx(theirs.item(), rel=1e-5)


@pytest.mark.parametrize(
    "changes",
    [{}, {"light.polarization": "TM"}, {"light.incident_from": "substrate"}, {"light.azimuth": "40 deg"}],
)
def test_debye_waller_is_the_mean_over_a_surface_that_is_raised_at_random(changes):
    smooth, rough = (hg.solve(SINUSOID.updated(changes | {"profile.roughness": h})) for h in (0, "5 nm"))
    indices = (1.5, 1.0) if "light.incident_from" in changes else (1.0, 1.5)
    normals = {
        (w.order, w.transmitted): 2 * math.pi / 450 * indices[w.transmitted] * abs(w.direction[1])
        for w in smooth.orders
    }
    for before, after in zip(smooth.orders, rough.orders, strict=True):
        # Transmitted orders all take the factor of the direct beam.
        turn = (
            normals[0, True] - normals[0, False]
            if after.transmitted
            else normals[after.order, False] + normals[0, False]
        )
        assert after.efficiency == pytest.approx(before.efficiency * math.exp(-((5 * turn) ** 2)), abs=1e-12)
        assert after.stokes[0] == pytest.approx(after.efficiency, abs=1e-12)
    assert rough.roughness.lost + sum(wave.efficiency for wave in rough.orders) == pytest.approx(1, abs=1e-8)
    assert abs(rough.energy_defect) < 1e-8


@pytest.mark.parametrize("model", ["nevot-croce", "Debye–Waller"])
def test_a_conductor_takes_debye_and_wallers_factor(model):
    flat = {"grating.material": "pec", "profile": {"kind": "flat", "roughness": "9 nm"}, "objective": None}
    found = hg.solve(SINUSOID.updated(flat | {"grating.roughness_model": model})).reflected[0]
    assert found == pytest.approx(math.exp(-((4 * math.pi * 9 / 450 * math.cos(math.radians(20))) ** 2)))


@given(st.floats(0, 60), st.floats(-180, 180), st.sampled_from(["s", "p"]))
def test_a_rough_mirror_does_not_depend_on_the_azimuth(angle, azimuth, polarization):
    light = {"angle": f"{angle} deg", "polarization": polarization}
    turned, plain = (hg.solve(multilayer(0.3, 0.5, azimuth=f"{turn} deg", **light)) for turn in (azimuth, 0))
    assert turned.reflected[0] == pytest.approx(plain.reflected[0], abs=1e-9)


@pytest.mark.parametrize("light", [{}, {"light.azimuth": "30 deg", "light.polarization": "right-circular"}])
def test_objectives_and_derivatives_have_the_factors(light):
    coated = {"coatings": [{"material": {"index": 2.0}, "thickness": "60 nm", "roughness": "6 nm"}]}
    case = SINUSOID.updated(coated | light | {"profile.roughness": "3 nm", "solver.tolerance": 1e-9})
    solution, problem = hg.solve(case, derivatives=2), hg.Problem(case)
    assert solution.roughness.lost > 1e-3
    assert problem.efficiencies(problem.start) == pytest.approx([solution.reflected[-1]], abs=1e-8)
    assert -problem.hessian(problem.start) == pytest.approx(solution.hessian, abs=1e-5)
    step = 1e-5 * np.array([1.0, -2.0, 0.5, 1.0])
    up, down = (hg.solve(case.with_profile(hg.FourierProfile(problem.start + sign * step))) for sign in (1, -1))
    assert solution.gradient @ step == pytest.approx((up.reflected[-1] - down.reflected[-1]) / 2, rel=1e-5)
    first, second = (next(w for w in each.orders if w.order == -1).amplitudes["TE"] for each in (up, down))
    assert solution.amplitude_gradient["TE"] @ step == pytest.approx((first - second) / 2, rel=1e-5)


def test_the_layered_methods_designs_have_the_factors_too():
    bars = {"profile": {"kind": "lamellar", "depth": "200 nm", "roughness": "8 nm"}, "solver.method": "modal"}
    case = SINUSOID.updated(bars | {"variables": {"profile.depth": ["100 nm", "300 nm"]}})
    design = hg.optimize(case)
    assert design.efficiency == pytest.approx(hg.solve(design.applied_to(case)).reflected[-1], abs=2e-6)


def test_the_result_says_that_it_is_a_model(command, folder):
    (folder / "case.toml").write_text(SINUSOID.updated({"profile.roughness": "5 nm"}).to_toml())
    found = command("solve", "case.toml", "--json")
    assert (found["roughness"]["model"], found["roughness"]["out_of_range"]) == ("debye-waller", [])
    assert "modelled, by Debye-Waller factors; the error estimate does not cover the model" in found["notes"][0]
    assert "not counting the model of roughness" in command("solve", "case.toml")
    assert command("solve", "case.toml", "--json", "--set", "profile.roughness=48 nm")["roughness"]["out_of_range"]
    assert "out of its range: it gives an order more than 1 rad" in command.stderr
    swept = command(
        "sweep", "case.toml", "--set", "profile.roughness=0", "--json", "--vary", "profile.roughness", 0, "48nm", 3
    )
    assert "modelled" in swept["notes"][0]
    assert "out of its range at some points" in command.stderr


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"coatings": [{"material": {"index": 2}, "thickness": "4 nm", "roughness": "3 nm"}]}, "as a film beside it"),
        ({"profile.depth": "8 nm", "profile.roughness": "5 nm"}, "as the grooves are deep"),
        ({"light.wavelength": "5 um", "profile.roughness": "60 nm", "objective.order": 0}, "5 % of the period"),
    ],
)
def test_a_structure_that_is_too_rough_is_warned_of_everywhere(changes, fault):
    case = SINUSOID.updated(changes)
    for call in (hg.solve, hg.Problem, lambda case: hg.sweep(case, angle=["10 deg"])):
        with pytest.warns(hg.AccuracyWarning, match=fault):
            call(case)


def test_a_grating_that_is_unlike_its_mirror_is_warned_of_and_never_gains():
    # The film is an antireflection coating when flat.
    film = {"material": {"index": math.sqrt(1.5)}, "thickness": f"{450 / 4 / math.sqrt(1.5)} nm", "roughness": "8 nm"}
    case = SINUSOID.updated({"coatings": [film], "light.angle": 0, "grating.material": {"index": 1.5}})
    case = case.updated({"profile.material": {"index": 3.5}, "profile.depth": "257 nm"})
    with pytest.warns(hg.AccuracyWarning, match="does not act as a flat mirror"):
        rough = hg.solve(case)
    smooth = hg.solve(case.updated({"coatings.0.roughness": None}))
    assert all(a.efficiency <= b.efficiency + 1e-14 for a, b in zip(rough.orders, smooth.orders, strict=True))


def test_factors_that_do_not_follow_a_variable_are_warned_of():
    film = {"material": {"index": 2.0}, "thickness": "60 nm", "roughness": "1 nm"}
    case = SINUSOID.updated({"coatings": [film], "variables": {"coatings.0.thickness": ["20 nm", "90 nm"]}})
    with pytest.warns(hg.AccuracyWarning, match="held at the case's own thicknesses"):
        hg.Problem(case)
    with warnings.catch_warnings(action="error"):
        hg.solve(case)


def test_a_new_shape_keeps_the_roughness():
    case = SINUSOID.updated({"profile.roughness": "5 nm"})
    for other in (case.with_profile(hg.FourierProfile([0.1, 0])), case.updated({"profile.kind": "flat"})):
        assert other.to_dict()["profile"]["roughness"] == "5 nm"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"profile.roughness": "-1 nm"}, "must not be negative"),
        ({"profile.roughness": 0.5}, "write a unit"),
        ({"profile.roughness": True}, "profile.roughness: should be a number"),
        ({"profile.roughness": "1 nm", "grating.roughness": "2 nm"}, "the same interface"),
        ({"grating.roughness_model": "smooth"}, "nevot-croce"),
    ],
)
def test_bad_roughness_is_refused(changes, message):
    with pytest.raises(hg.InputError, match=message):
        SINUSOID.updated(changes)


def test_a_design_from_a_flat_start_has_a_gratings_factors():
    changes = {"grating.material": {"index": 3.5}, "grating.roughness_model": "nevot-croce", "light.angle": 0}
    flat = {"profile": {"sin": [0.0], "roughness": "50 nm"}, "light.wavelength": "1550 nm"}
    case = SINUSOID.updated(changes | flat | {"objective": {"order": 1, "side": "transmitted"}})
    with pytest.warns(hg.AccuracyWarning, match="above what can be used"):
        found = hg.Problem(case).efficiencies(np.array([0.2, 0.0]))
    with pytest.warns(hg.AccuracyWarning, match="above what can be used"):
        assert found == pytest.approx([hg.solve(case.updated({"profile.sin": [0.2]})).transmitted[1]], abs=1e-7)


def test_ridges_without_a_shape_yet_are_rough_in_their_own_material():
    metal = {"harmonics": 1, "material": {"index": [0.2, 3.5]}, "roughness": "15 nm"}
    case = SINUSOID.updated({"profile": metal, "grating.roughness_model": "nevot-croce", "solver.tolerance": 1e-5})
    with pytest.warns(hg.AccuracyWarning, match="held at the case's own"):
        found = hg.Problem(case).efficiencies(np.array([0.1, 0.0]))
    with pytest.warns(hg.AccuracyWarning, match="does not act as a flat mirror"):
        assert found == pytest.approx([hg.solve(case.updated({"profile.sin": [0.1]})).reflected[-1]], abs=1e-4)


def test_a_rough_flat_interface_makes_no_light():
    grating = {"period": "200 nm", "material": {"index": 3.5}, "roughness": "60 nm"}
    case = hg.Case({"grating": grating, "profile": {"kind": "flat"}, "light": {"wavelength": "1550 nm"}})
    with pytest.warns(hg.AccuracyWarning, match="above what can be used"):
        rough = hg.solve(case)
    assert rough.reflected[0] + rough.transmitted[0] == pytest.approx(1, abs=1e-8)
