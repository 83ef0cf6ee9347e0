import math

import numpy as np
import pytest

import hpcgrating as hg
from hpcgrating.case.case import setup_of
from hpcgrating.core.communicator import SERIAL
from hpcgrating.core.linalg.compressed import PeriodicFields, compressed_factors
from hpcgrating.solvers.integral.methods import SpectralMethod
from tests.support.cases import ALUMINIUM, GLASS, grating

NODES, BORDER = 256, 2


def noise(random, *shape):
    return random.normal(size=shape) + 1j * random.normal(size=shape)


def local_operator(random, fields):
    """Each block multiplies by a smooth function and then smooths, so it is banded between Fourier modes."""
    x, modes = np.arange(NODES) / NODES, np.fft.fftfreq(NODES, 1 / NODES)
    smoothing = np.fft.ifft(np.fft.fft(np.eye(NODES)) / (1 + np.abs(modes)))
    matrix = np.eye(fields * NODES + BORDER, dtype=complex)
    for row, column in np.ndindex(fields, fields):
        block = matrix[row * NODES : (row + 1) * NODES, column * NODES : (column + 1) * NODES]
        block += smoothing * np.exp(noise(random, 1) * np.cos(2 * np.pi * x)) / 4
    matrix[-BORDER:, :-BORDER] = 1 / NODES
    return matrix


def assert_solves(matrix, fields, count=3, accuracy=1e-12):
    factors = compressed_factors(matrix.copy(), PeriodicFields(fields, NODES, 3.4))
    given = noise(np.random.default_rng(1), count, len(matrix)) * np.geomspace(1e-60, 1e60, count)[:, None]
    for solve, acting in ((factors.solve, matrix), (factors.solve_transposed, matrix.T)):
        expected = np.linalg.solve(acting, given.T).T
        assert (np.linalg.norm(solve(given) - expected, axis=1) < accuracy * np.linalg.norm(expected, axis=1)).all()
    assert not factors.solve(np.zeros((1, len(matrix)))).any()
    return factors


@pytest.mark.parametrize("fields", [1, 2, 4])
def test_a_local_operator_is_solved_to_rounding_without_the_plain_lu(fields):
    assert assert_solves(local_operator(np.random.default_rng(fields), fields), fields).is_compressed


def test_a_matrix_without_any_structure_is_solved_too():
    assert_solves(noise(np.random.default_rng(0), 2 * NODES, 2 * NODES), 2, accuracy=1e-10)


def test_a_large_entry_that_the_compression_overlooks_is_not_lost():
    matrix = local_operator(np.random.default_rng(0), 2)
    fast, slow = np.exp(2j * np.pi * np.outer([126, 2], np.arange(NODES) / NODES))
    matrix[:NODES, :NODES] += 5 * (np.outer(fast, slow.conj()) + np.outer(slow, fast.conj())) / NODES
    assert_solves(matrix, 2)


def test_a_matrix_too_ill_conditioned_for_single_precision_gets_the_plain_lu():
    matrix = local_operator(np.random.default_rng(0), 1)
    left, values, right = np.linalg.svd(matrix)
    values[-1] = 1e-9
    assert not assert_solves((left * values) @ right, 1, accuracy=1e-5).is_compressed


def test_many_right_hand_sides_get_the_plain_lu():
    assert not assert_solves(local_operator(np.random.default_rng(0), 1), 1, count=40).is_compressed


def test_a_singular_matrix_is_refused():
    with pytest.raises(hg.GratingError, match="singular"):
        compressed_factors(np.zeros((NODES, NODES), complex), PeriodicFields(1, NODES, 0.0))


@pytest.mark.parametrize(
    "changes",
    [
        {"k": 1100.0, "angle": 1.2},
        {"k": 2 * math.pi * 170, "angle": 0.0, "polarization": "TM"},
        {"k": 350.0, "index": GLASS, "polarization": "TM"},
        {"k": 170.0, "index": GLASS, "light__azimuth": "30 deg"},
        {"k": 60.0, "index": ALUMINIUM},
    ],
    ids=["oblique", "at an anomaly", "glass", "conical", "metal"],
)
def test_gratings_get_what_the_plain_lu_gives(changes):
    case = grating(tolerance=0.5, solver__unknowns=1024, objective__order=-1, **changes)
    setup = setup_of(case)
    problem = setup.lighting.nominal.parts[0].problem
    incidents = np.eye(len(problem.components), dtype=complex)
    method = SpectralMethod(setup.resources(SERIAL), setup.structure, problem)
    level = method.level_for(1e-8)
    system = method.system(level, problem, incidents, method.plan(level))
    assert system.factors.is_compressed
    found, expected = (hg.solve(case.updated({"solver.backend": name}), 2) for name in ("auto", "lapack"))
    assert [w.efficiency for w in found.orders] == pytest.approx([w.efficiency for w in expected.orders], abs=1e-12)
    for mine, theirs in ((found.gradient, expected.gradient), (found.hessian, expected.hessian)):
        assert np.abs(mine - theirs).max() < 1e-9 * np.abs(theirs).max()
