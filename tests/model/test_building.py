import math

import numpy as np
import pytest

import hpcgrating as hg
from hpcgrating.case.case import setup_of
from hpcgrating.model.geometry import shapes
from hpcgrating.model.geometry.mitre import mitred
from hpcgrating.model.light.medium import Medium
from hpcgrating.solvers.integral.green.plane_table import plane_table, sum_layers
from tests.support.stacks import film, material, rectangle, stack


def random_structure(seed):
    """On a coarse grid, so that lines often coincide, touch and meet in vertices."""
    random = np.random.default_rng(seed)
    edges = np.sort(random.choice(10, 4, replace=False)) / 10
    profile = [
        {"kind": "binary", "depth": 0.2, "edges": edges},
        {"kind": "echelette", "blaze_angle": "30 deg"},
        {"cos": [0.1]},
    ]
    growths = ["vertical"] if seed % 3 == 2 else ["vertical", "normal"]
    coatings = [
        film(1.6, random.integers(1, 4) / 20, growth=str(random.choice(growths))) for _ in range(random.integers(3))
    ]
    corners = [random.integers(-5, 5, 2) / 10 for _ in range(1 + random.integers(3))]
    inclusions = [rectangle(2.5, x, x + random.integers(1, 11) / 10, y, y + 0.2) for x, y in corners]
    ridge = {"material": material(2.0)} if seed % 2 else {}
    layers = {"coatings": coatings, "underlayers": [film(1.3, 0.1), film(1.9, 0.2)], "inclusions": inclusions}
    return setup_of(stack(profile[seed % 3] | ridge, **layers)).structure


@pytest.mark.parametrize("seed", range(90))
def test_the_interfaces_enclose_what_is_painted(seed):
    """Down any vertical line, the regions change just where an edge is crossed, and as that edge says."""
    structure = random_structure(seed)
    for x in np.random.default_rng(seed).random(8):
        crossings = []
        for at, (above, below) in enumerate(structure.interfaces):
            for chain in structure.outlines(at):
                rightwards = chain[-1].real > chain[0].real
                ordered = chain if rightwards else chain[::-1]
                if (place := (x - ordered[0].real) % 1 + ordered[0].real) < ordered[-1].real - 1e-12:
                    height = np.interp(place, ordered.real, ordered.imag)
                    crossings.append((-height, *((above, below) if rightwards else (below, above))))
        depths, uppers, lowers = np.array(sorted(crossings)).T
        assert [*uppers, structure.bottom] == [0, *lowers]
        wide = np.diff(depths) > 1e-3
        assert list(structure.regions_at(x - 0.5j * (depths[1:] + depths[:-1]))[wide]) == list(lowers[:-1][wide])
    assert all(sum(junction.angles) in (0, pytest.approx(2 * math.pi)) for junction in structure.junctions)


def test_a_ridge_of_its_own_material_has_triple_junctions_and_one_of_the_substrates_has_none():
    def sectors(index):
        structure = setup_of(stack({"kind": "lamellar", "depth": 0.3, "material": material(index)}, 1.45)).structure
        return sorted(len(junction.angles) for junction in structure.junctions)

    assert (sectors(2.0), sectors(1.45)) == ([2, 2, 3, 3], [2, 2, 2, 2])


def test_a_mitred_sawtooth_is_the_same_sawtooth_moved():
    sawtooth = shapes.echelette(math.radians(30))
    normals = 1j * sawtooth.sides / np.abs(sawtooth.sides)
    assert mitred(sawtooth, 0.7).vertices == pytest.approx(sawtooth.vertices + 0.7 * normals.sum())


def test_a_mitred_trapezoid_loses_its_floor_and_keeps_its_walls():
    grown = mitred(shapes.trapezoid(0.3, 0.5, math.radians(60)), 0.5)
    assert sorted(np.degrees(np.angle(grown.sides))) == pytest.approx([-60, 0, 60])
    assert grown.vertices.imag.max() == pytest.approx(0.8)


@pytest.mark.parametrize("thickness", [1e-4, 0.05, 0.12])
def test_a_smooth_normal_coating_is_everywhere_as_thick(thickness):
    case = stack({"sin": [0.06, 0.02]}, coatings=[film(1.5, thickness, growth="normal")])
    x = np.linspace(0, 1, 41)
    heights, slopes = case.profile.derivatives(x)[:2]
    tips = x + 1j * heights + thickness * (1j - slopes) / np.hypot(1, slopes)
    assert setup_of(case).structure.surfaces[0].height(tips.real) == pytest.approx(tips.imag, abs=1e-13)


def test_a_surface_of_its_own_is_placed_by_mean_heights():
    own = {"kind": "echelette", "blaze_angle": "10 deg"}
    case = stack({"kind": "lamellar", "depth": 0.2, "duty_cycle": 0.25}, coatings=[film(1.5, 0.4, profile=own)])
    top = setup_of(case).structure.surfaces[0].vertices.imag
    assert (top.min() + top.max()) / 2 == pytest.approx(0.05 + 0.4)


def test_a_table_gives_no_number_outside_its_band():
    def at(medium, height):
        one = np.ones(1, complex)
        return sum_layers(
            plane_table(medium, 0.1).data,
            height * 1j * one,
            0 * one,
            1j * one,
            np.ones(1),
            np.ones((2, 1), complex),
            0.0,
            np.inf,
        )[0][0]

    assert np.isnan(at(Medium(9 + 0j, 1.0), 0.5))
    assert at(Medium(9 + 0j, 1.0), 0.05) == pytest.approx(-hg.green_function(9, 1.0, 0, 0.05)[[0, 2]].sum())
    assert at(Medium(1 + 900j, 1.0), 0.5) == 0
