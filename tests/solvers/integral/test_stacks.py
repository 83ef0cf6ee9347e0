"""Smooth stacks: coatings, flat films, and light from below."""

import cmath
import math

import numpy as np
import pytest

import hpcgrating as hg
from tests.support import rayleigh
from tests.support.cases import ALUMINIUM
from tests.support.stacks import by_order, film, material, random_smooth, stack

WAVY = {"sin": [0.06, 0.02], "cos": [0.03]}
SHALLOW = {"sin": [0.02, 0.003], "cos": [0.01]}


@pytest.mark.parametrize("seed", range(30))
def test_random_stacks_agree_with_rayleighs_method(seed):
    case, independent = random_smooth(seed)
    solution, (jones, absorbed), tables = hg.solve(case), independent(), case.to_dict()
    assert by_order(solution).keys() == jones.keys()
    assert max(np.abs(wave.jones - jones[wave.order, wave.transmitted]).max() for wave in solution.orders) < 1e-8
    names = [f"coatings.{at}" for at in reversed(range(len(tables["coatings"])))]
    names += [*(f"underlayers.{at}" for at in range(len(tables["underlayers"]))), "substrate"]
    shares = [solution.absorbed_by.get(name, 0.0) for name in names[:-1]]
    assert shares == pytest.approx([form.trace().real / 2 for form in absorbed[:-1]], abs=1e-8)
    assert abs(solution.energy_defect) < 1e-9


@pytest.mark.parametrize("seed", range(100, 160))
def test_the_estimate_is_not_below_the_error_on_random_stacks(seed):
    random = np.random.default_rng(seed)
    case = random_smooth(seed)[0]
    # Deeper than Rayleigh's method allows, unless that would cut or crease a coating.
    if all(coating.keys() == {"material", "thickness"} for coating in case.to_dict()["coatings"]):
        case = case.with_profile(hg.FourierProfile(case.profile.coefficients * random.uniform(1, 8)))
    exact = hg.solve(case.updated({"solver.tolerance": 1e-10}))
    rough = hg.solve(case.updated({"solver.tolerance": 10 ** random.uniform(-7, -1.5)}))
    errors = [abs(value - by_order(exact)[order]) for order, value in by_order(rough).items()]
    errors += [abs(value - exact.absorbed_by[name]) for name, value in rough.absorbed_by.items()]
    assert max(errors) <= rough.error_estimate + exact.error_estimate


def test_wu_and_lus_corrugated_slab():
    """Wu and Lu, JOSA A 26, 2444 (2009)."""
    slab = [film(math.sqrt(11.4), 0.1 / math.pi)]
    solution = hg.solve(stack({"cos": [-0.4 / math.pi]}, 1.0, 2 * math.pi, math.pi / 6, underlayers=slab))
    assert solution.reflected == pytest.approx({-1: 0.03989897, 0: 0.47833249}, abs=2e-8)


def airy(k, angle, polarization, indices, thicknesses):
    """The reflection of flat films, with its phase on the top one, by Airy's formula from the bottom up."""
    betas = [k * cmath.sqrt(index**2 - (indices[0] * math.sin(angle)) ** 2) for index in indices]
    rates = [beta / (index**2 if polarization == "TM" else 1) for beta, index in zip(betas, indices, strict=True)]
    reflection = 0
    for at in reversed(range(len(indices) - 1)):
        beneath = reflection * cmath.exp(2j * betas[at + 1] * [*thicknesses, 0][at])
        fresnel = (rates[at] - rates[at + 1]) / (rates[at] + rates[at + 1])
        reflection = (fresnel + beneath) / (1 + fresnel * beneath)
    return reflection


@pytest.mark.parametrize("polarization", ["TE", "TM"])
@pytest.mark.parametrize("coated", range(4))
@pytest.mark.parametrize("side", ["cover", "substrate"])
def test_flat_films_obey_airys_formula_as_coatings_or_underlayers(polarization, coated, side):
    indices, thicknesses = [2.3, 0.2 + 3j, 1.38], [0.11, 0.01, 0.4]
    films = list(map(film, indices, thicknesses))
    layers = {"coatings": films[:coated][::-1], "underlayers": films[coated:], "light__incident_from": side}
    solution = hg.solve(stack({"kind": "flat"}, 1.5, 5.0, 0.5, polarization=polarization, tolerance=1e-11, **layers))
    if side == "cover":
        expected, phase = airy(5.0, 0.5, polarization, [1, *indices, 1.5], thicknesses), sum(thicknesses[:coated])
    else:
        expected = airy(5.0, 0.5, polarization, [1.5, *indices[::-1], 1], thicknesses[::-1])
        phase = 1.5 * sum(thicknesses[coated:])
    found = next(wave for wave in solution.orders if (wave.order, wave.transmitted) == (0, False))
    assert found.amplitudes[polarization] == pytest.approx(
        expected * cmath.exp(-10j * math.cos(0.5) * phase), abs=1e-10
    )


def test_a_quarter_wave_mirror_of_forty_films_has_its_known_reflectance_and_no_unknowns():
    pair = [film(2.0, 0.25), film(1.6, 0.3125)]
    case = stack({"kind": "flat"}, 1.5, math.pi, 0.0, tolerance=1e-12, underlayers=[{"repeat": 20, "films": pair}])
    admittance, solution = 1.5 * (2.0 / 1.6) ** 40, hg.solve(case)
    assert solution.reflected[0] == pytest.approx(((1 - admittance) / (1 + admittance)) ** 2, abs=1e-12)
    assert solution.unknowns == hg.solve(case.updated({"underlayers": pair[:1]})).unknowns


def test_thick_metal_and_many_films_lose_no_digits():
    behind = [film(ALUMINIUM, 50.0), {"repeat": 500, "films": [film(1.4, 0.3), film(2.3, 0.2)]}]
    found = hg.solve(stack(WAVY, 1.5, polarization="TM", underlayers=behind))
    assert found.reflected == pytest.approx(hg.solve(stack(WAVY, ALUMINIUM, polarization="TM")).reflected, abs=1e-9)
    assert max(found.transmitted.values()) == 0


@pytest.mark.parametrize(("polarization", "azimuth"), [("TE", 0.0), ("TM", 0.0), ("s", 0.7)])
@pytest.mark.parametrize("growth", ["vertical", "normal"])
def test_a_vanishing_film_has_an_effect_in_proportion_to_its_thickness(polarization, azimuth, growth):
    bare = stack(WAVY, ALUMINIUM, polarization=polarization, azimuth=azimuth, tolerance=1e-10)
    values = [
        np.array(list(hg.solve(bare.updated({"coatings": [film(1.8, t, growth=growth)]})).reflected.values()))
        for t in (0.0, 1e-5, 1e-7)
    ]
    assert list(values[0]) == list(hg.solve(bare).reflected.values())
    assert (values[2] - values[0]) / 1e-7 == pytest.approx((values[1] - values[0]) / 1e-5, rel=5e-3, abs=2e-3)
    assert np.abs(values[1] - values[0]).max() > 1e-6


@pytest.mark.parametrize("polarization", ["TE", "TM"])
def test_films_of_their_neighbours_material_change_nothing(polarization):
    bare = stack(WAVY, 1.7, polarization=polarization)
    layers = {"coatings": [film(1.7, 0.002), film(1.0, 0.1, growth="normal")], "underlayers": [film(1.7, 0.01)] * 2}
    assert by_order(hg.solve(bare.updated(layers))) == pytest.approx(by_order(hg.solve(bare)), abs=2e-9)


@pytest.mark.parametrize("polarization", ["TE", "TM"])
@pytest.mark.parametrize("where", ["coatings", "underlayers"])
@pytest.mark.parametrize("side", ["cover", "substrate"])
def test_an_anomaly_in_a_film_is_no_special_point(polarization, where, side):
    """Orders ±2 graze in the film, exactly and nearly."""

    def at(index):
        layers = {where: [film(index, 0.15), film(1.2, 0.1)], "light__incident_from": side}
        case = stack(WAVY, 2.0, 2 * math.pi / 0.75, 0.0, polarization=polarization, tolerance=1e-10, **layers)
        return np.array(list(by_order(hg.solve(case)).values()))

    far = at(1.5 + 1e-4), at(1.5 - 1e-4)
    assert at(1.5) == pytest.approx(sum(far) / 2, abs=2e-7)
    assert (at(1.5 + 1e-6) - at(1.5 - 1e-6)) / 2e-6 == pytest.approx((far[0] - far[1]) / 2e-4, abs=3e-4)


def test_an_order_that_the_flat_films_guide_exactly():
    """A symmetric slab under the ridges guides order 1, so that the floor's reflection is infinite."""
    k, alpha = 3.2, 2 * math.pi + 3.2 * math.sin(0.1)
    inside, outside = math.sqrt((2.5 * k) ** 2 - alpha**2), math.sqrt(alpha**2 - (1.45 * k) ** 2)
    thickness, shape = 2 * math.atan(outside / inside) / inside, hg.FourierProfile.from_series(**SHALLOW)
    floor = shape.lowest - 0.1
    surfaces = [shape.height(rayleigh.X), rayleigh.flat(floor), rayleigh.flat(floor - thickness)]
    jones = rayleigh.solve(k, 0.1, 0.0, [1, 1.45, 2.5, 1.45], surfaces)[0]
    solution = hg.solve(stack(SHALLOW, 1.45, k, 0.1, underlayers=[film(1.45, 0.1), film(2.5, thickness)]))
    assert solution.unknowns % 2 == 1
    assert by_order(solution) == pytest.approx(
        {order: abs(matrix[0, 0]) ** 2 for order, matrix in jones.items()}, abs=1e-9
    )


def test_a_guided_mode_resonance_reflects_everything_and_its_band_is_found():
    """A lossless, symmetric grating with one order reflects all light somewhere in each resonance."""
    band = {"objective.wavelengths": {"from": "760 nm", "to": "840 nm"}, "objective.kind": "minimize"}
    case = hg.load_example("resonant-filter", band | {"profile.depth": "10 nm"})
    with pytest.warns(hg.AccuracyWarning, match="rises to 100.0 %"):
        found = hg.Problem(case).band(case.profile.coefficients)
    assert found.max == pytest.approx(1, abs=1e-3)
    assert found.mean < 0.15


@pytest.mark.parametrize("polarization", ["TE", "TM"])
def test_light_from_below_is_light_from_above_on_the_structure_upside_down(polarization):
    films = [film(2.1, 0.08), film(0.2 + 3j, 0.01)]
    below = stack(WAVY, 1.45, polarization=polarization, coatings=films, light__incident_from="substrate")
    flipped = {key: [-value for value in values] for key, values in WAVY.items()}
    above = stack(flipped, 1.0, polarization=polarization, coatings=films[::-1], grating__cover=1.45)
    assert by_order(hg.solve(below)) == pytest.approx(by_order(hg.solve(above)), abs=2e-9)


def test_littrow_and_anomalies_from_below_are_those_of_the_substrate():
    case = stack(WAVY, 1.5, light__incident_from="substrate", light__littrow=-1)
    back = next(wave for wave in hg.solve(case).orders if (wave.order, wave.transmitted) == (-1, False))
    assert math.sin(back.angle) == pytest.approx(-math.pi / (9 * 1.5))
    spectrum = hg.sweep(case.updated({"light.angle": 0}), wavelength=[0.9, 1.6], points=2)
    assert {(round(a.position, 9), a.transmitted) for a in spectrum.anomalies} == {(1.0, True), (1.5, False)}


@pytest.mark.parametrize(("ridge", "substrate"), [(1.7, 1.45), (3.5, 1.45), (1.6, ALUMINIUM), (1.6, None)])
def test_smooth_ridges_of_their_own_material_are_the_limit_of_a_thin_residual_film(ridge, substrate):
    own = hg.solve(stack(WAVY | {"material": material(ridge)}, substrate, polarization="TM", tolerance=1e-7))
    residual = hg.solve(stack(WAVY, substrate, polarization="TM", tolerance=1e-7, underlayers=[film(ridge, 1e-8)]))
    assert by_order(own) == pytest.approx(by_order(residual), abs=1e-6)
    # An inclusion of the cover's material puts the same structure on curved panels.
    nothing = [{"material": material(1.0), "points": [[0, 0.5], [0.1, 0.5], [0, 0.6]]}]
    panels = stack(
        WAVY | {"material": material(ridge)}, substrate, polarization="TM", tolerance=1e-6, inclusions=nothing
    )
    assert by_order(own) == pytest.approx(by_order(hg.solve(panels)), abs=2e-7)


def test_a_plasmon_in_the_cusp_of_a_smooth_ridge_is_refused():
    case = stack(WAVY | {"material": material(ALUMINIUM)}, polarization="TM", tolerance=1e-6)
    with pytest.raises(hg.InputError, match="put an underlayer of the same material"):
        hg.solve(case)
    assert hg.solve(case.updated({"light.polarization": "TE"})).tolerance_met


def test_the_repeats_of_a_film_absorb_together_and_a_clear_substrate_still_transmits():
    pair = [film(1.45, 0.1), film(2.3 + 0.01j, 0.07)]
    grouped = hg.solve(stack(WAVY, 1.5 + 1e-6j, coatings=[{"repeat": 3, "films": pair}]))
    listed = hg.solve(stack(WAVY, 1.5 + 1e-6j, coatings=pair * 3))
    assert list(grouped.absorbed_by) == ["coatings.0.films.1", "substrate"]
    assert grouped.absorbed_by["coatings.0.films.1"] == pytest.approx(
        sum(listed.absorbed_by[f"coatings.{n}"] for n in (1, 3, 5))
    )
    assert abs(grouped.absorbed_by["substrate"]) < 1e-5 < grouped.transmitted[0]
    assert abs(grouped.energy_defect) < 1e-9


@pytest.mark.parametrize("azimuth", [0.0, 0.6])
def test_a_slightly_lossy_substrate_gets_no_more_than_comes_through_the_films(azimuth):
    case = stack({"kind": "flat"}, 1.5 + 1e-4j, 60.0, azimuth=azimuth, polarization="p", underlayers=[film(1.5, 50)])
    solution = hg.solve(case)
    assert sum(by_order(solution).values()) == pytest.approx(1, abs=1e-9)
    assert [wave.stokes[0] for wave in solution.orders] == pytest.approx(list(by_order(solution).values()), abs=1e-12)
    assert hg.Problem(case.updated({"objective": {"order": 0, "side": "transmitted"}})).efficiencies(
        [0, 0]
    ) == pytest.approx(solution.transmitted[0])
