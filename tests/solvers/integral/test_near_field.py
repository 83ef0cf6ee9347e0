import math

import numpy as np
import pytest

import hpcgrating as hg
from hpcgrating.case.case import setup_of
from hpcgrating.core.communicator import SERIAL
from hpcgrating.model.light.medium import Medium
from hpcgrating.solvers.integral.methods import SpectralMethod
from hpcgrating.solvers.integral.near_field import near_field
from hpcgrating.solvers.integral.representation import Boundary, represented_field
from tests.support.cases import GLASS, grating
from tests.support.stacks import film, stack

X = (np.arange(64) + 0.5) / 64


def field_of(setup, part, x, y):
    return near_field(
        SpectralMethod(setup.resources(SERIAL), setup.structure, part.problem), part.incident, x, y
    ).values


def field(case, heights):
    setup = setup_of(case)
    part = setup.lighting.nominal.parts[0]
    return field_of(setup, part, X, np.array(heights))[0]


@pytest.mark.parametrize("profile", [None, {"kind": "lamellar", "depth": 0.1}])
@pytest.mark.parametrize(("index", "polarization"), [(None, "TE"), (None, "TM"), (GLASS, "TM")])
@pytest.mark.parametrize("k", [12.0, 4 * math.pi / (1 + math.sin(0.4)) * (1 + 1e-5)])
def test_away_from_the_profile_it_is_the_rayleigh_expansion(profile, index, polarization, k):
    case = grating(k, 0.4, polarization, index, profile, 1e-5)
    above, below = field(case, [0.3, -0.3])
    above = above - np.exp(1j * k * (math.sin(0.4) * X - math.cos(0.4) * 0.3))
    for wave in hg.solve(case).orders:
        direction = k * (1.5 if wave.transmitted else 1) * np.exp(1j * wave.angle)
        found = np.mean(
            (below if wave.transmitted else above) * np.exp(-1j * (direction.imag * X + direction.real * 0.3))
        )
        assert found == pytest.approx(wave.amplitudes[polarization], abs=1e-2)


def test_up_to_a_flat_mirror_it_is_a_standing_wave():
    heights = np.array([-0.01, 1e-4, 0.002, 0.005, 0.1])
    expected = np.where(heights > 0, 2 * np.abs(np.sin(12 * math.cos(0.4) * heights)), 0)
    assert np.abs(np.abs(field(grating(profile={}), heights)) - expected[:, None]).max() < 1e-3


@pytest.mark.parametrize("side", ["cover", "substrate"])
@pytest.mark.parametrize("azimuth", [0.0, 0.7])
@pytest.mark.parametrize("profile", [{"sin": [0.05]}, {"kind": "lamellar", "depth": 0.1, "material": {"index": 2.2}}])
def test_in_a_stack_it_is_continuous_across_every_interface(side, azimuth, profile):
    """Each region has a representation of its own, and under the floor there are only plane waves."""
    films = [film(1.8, 0.1), film(1.2 + 0.2j, 0.2)]
    case = stack(profile, 1.45, 7.0, 0.4, azimuth, "p", 1e-4, coatings=[film(1.4, 0.15)], underlayers=films)
    setup = setup_of(case.updated({"light.incident_from": side}))
    x, y = np.array([0.27, 0.8]), np.linspace(-0.6, 0.5, 551)
    values = field_of(setup, setup.lighting.nominal.parts[0], x, y)
    assert np.abs(values).max(axis=(0, 2)).min() > 0.1
    # A jump would show whole, and a kink in proportion to the step.
    assert np.abs(np.diff(values, 2, axis=1)).max() < 0.04


def test_under_flat_films_it_is_the_transmitted_orders():
    case = stack({"sin": [0.05]}, 1.45, 7.0, 0.4, underlayers=[film(1.8, 0.1), film(1.2 + 0.2j, 0.2)])
    found = field(case, [-3.0])[0]
    for wave in (wave for wave in hg.solve(case).orders if wave.transmitted):
        along, up, _ = 7.0 * 1.45 * wave.direction
        assert np.mean(found * np.exp(-1j * (along * X - 3.0 * up))) == pytest.approx(wave.amplitudes["TE"], abs=1e-7)


@pytest.mark.parametrize("k", [12.0, 300.0, 20 + 3j, 10 + 126j])
def test_the_representation_is_the_plain_sum_over_the_boundary(k):
    along = np.arange(600) / 600
    points, normals = along + 0.05j * np.sin(2 * np.pi * along), 1j - 0.1 * np.pi * np.cos(2 * np.pi * along)
    values = np.exp(1j * np.outer([1.3, 1.3 + 2 * np.pi], along))
    targets = (np.array([0.1, 0.55, 0.7]) + 1j * np.array([-0.2, -0.06, 0.01, 0.06, 0.07, 0.4])[:, None]).ravel()
    boundary = Boundary(points, normals, np.full(600, 1 / 600), values)
    found = represented_field(Medium(complex(k), 1.3), targets, boundary, 1 / 600)[0]
    apart = targets[:, None] - points
    green, along_x, along_y = hg.green_function(k, 1.3, apart.real, apart.imag)
    expected = (-(along_x * normals.real + along_y * normals.imag) * values[0] - green * values[1]).mean(axis=1)
    assert found == pytest.approx(expected, abs=1e-5)
