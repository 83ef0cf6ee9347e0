import numpy as np
import pytest
from scipy import integrate

import hpcgrating as hg
from hpcgrating.core.quadrature import gauss_rule
from hpcgrating.model.light.medium import Medium
from hpcgrating.model.structure.stack import BARE
from hpcgrating.model.structure.surfaces import surfaces_of
from hpcgrating.solvers.integral.meshes.galerkin import GalerkinMesh
from hpcgrating.solvers.integral.meshes.log_weights import gauss_log_corrections, zeta_corrections
from hpcgrating.solvers.integral.meshes.mesh import NO_MATRIX
from hpcgrating.solvers.integral.meshes.spectral import SpectralMesh
from tests.support.cases import COS, SIN, efficiencies, grating
from tests.support.chandezon import rayleigh_coefficients

FLAT = surfaces_of(BARE, hg.FourierProfile([0.0, 0.0]))[0]


@pytest.mark.parametrize("order", [24, 48, 192])
def test_zeta_rule_integrates_a_logarithm(order):
    h, j, weights = 0.1, np.arange(1, 200), zeta_corrections(order)
    bump = np.exp(-((h * np.arange(200)) ** 2))
    rule = 2 * bump[1:] @ np.log(j * h) + np.log(h / (2 * np.pi)) + 2 * weights @ bump[: order + 1] - weights[0]
    assert h * rule == pytest.approx(-np.sqrt(np.pi) / 2 * (np.euler_gamma + 2 * np.log(2)), abs=1e-14)


@pytest.mark.parametrize("start", [0, 1, 4])
def test_corrected_gauss_rule_is_exact_on_polynomials(start):
    nodes, weights = gauss_rule(6)
    found = (weights * np.log(start + nodes) + gauss_log_corrections(6, start)) @ (1 + nodes**5)
    assert found == pytest.approx(
        integrate.quad(lambda t: (1 + t**5) * np.log(start + t), 0, 1, epsabs=1e-13)[0], abs=1e-12
    )


@pytest.mark.parametrize("k", [9.0, 3 + 60j])
def test_on_a_flat_surface_the_single_layer_has_its_known_eigenvalues(k):
    medium, matrix = Medium(complex(k), 1.1), np.empty((48, 48), complex)
    mesh = SpectralMesh(FLAT, 48)
    mesh.fill(medium, 0, matrix, NO_MATRIX)
    orders = np.arange(-6, 7)
    waves = np.exp(2j * np.pi * np.outer(mesh.x, orders))
    assert np.abs(matrix @ waves - waves * 0.5j / medium.normal(orders)).max() < 1e-12


def test_galerkin_entries_match_their_fourier_series():
    """On a flat surface an entry is Σ (i/2β_n) times the hats' spectra, which tests the singular integrals."""
    medium, matrix, orders = Medium(9 + 0j, 1.1), np.empty((32, 32), complex), np.arange(-20000, 20001)
    GalerkinMesh(FLAT, 32).fill(medium, 0, matrix, NO_MATRIX)
    spectrum = 0.5j / medium.normal(orders) * np.sinc(orders / 32) ** 4 / 32
    expected = np.exp(2j * np.pi * np.outer(np.arange(32), orders) / 32) @ spectrum
    assert np.abs(matrix[:, 0] - expected).max() < 1e-6 * np.abs(expected).max()


def test_galerkin_efficiencies_converge_at_fifth_order():
    exact = rayleigh_coefficients(SIN, COS, 12.0, 0.4, "TE")[0][0]
    cases = (grating(tolerance=1e-3, solver__method="galerkin", solver__unknowns=n) for n in (32, 64, 128))
    errors = np.array([abs(hg.solve(case).reflected[0] - abs(exact) ** 2) for case in cases])
    assert np.log2(errors[:-1] / errors[1:]) == pytest.approx(5, abs=0.3)


def test_spectral_efficiencies_converge_exponentially():
    exact = abs(rayleigh_coefficients(SIN, COS, 30.0, 0.4, "TE")[0][0]) ** 2
    errors = [
        abs(hg.solve(grating(30.0, tolerance=0.5, solver__unknowns=n)).reflected[0] - exact) for n in (16, 32, 64)
    ]
    assert errors[0] > 1e-6 > errors[1] > 1e-12 > errors[2]


def test_galerkin_reaches_a_tolerance():
    assert (
        np.abs(efficiencies(grating(tolerance=1e-8, solver__method="galerkin")) - efficiencies(grating())).max() < 1e-8
    )


@pytest.mark.parametrize(
    "case", [{"polarization": "TM"}, {"index": 1.5}, {"profile": {"kind": "lamellar", "depth": 0.1}}]
)
def test_galerkin_says_what_it_does_not_cover(case):
    with pytest.raises(hg.InputError, match="perfect conductor in TE"):
        hg.solve(grating(solver__method="galerkin", **case))
