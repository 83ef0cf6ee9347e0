"""The recipes of docs/architecture.md, each against a known answer. What a test registers is taken out again."""

import math
import textwrap
from dataclasses import astuple
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import solve_triangular

import hpcgrating as hg
from hpcgrating.case import mounts, profile, schema
from hpcgrating.case.case import setup_of
from hpcgrating.case.validation import OrderNumber
from hpcgrating.core.linalg.factors import Backend, Factors
from hpcgrating.design import merits
from hpcgrating.errors import InputError
from hpcgrating.model.light.outgoing import Order
from hpcgrating.model.light.problem import FieldProblem
from hpcgrating.model.structure.stack import COVER, SUBSTRATE
from hpcgrating.solvers.batch import run_alone
from hpcgrating.solvers.choice import solve_problem
from hpcgrating.solvers.integral.meshes.spectral import Spectral, SpectralMesh
from hpcgrating.solvers.integral.methods import IntegralMethod, SpectralMethod
from hpcgrating.solvers.layered.method import LayeredMethod
from hpcgrating.solvers.method import METHODS, Demand
from hpcgrating.solvers.settings import Resources, SolverSettings
from tests.support.cases import ALUMINIUM, GLASS, grating

PAGE = Path(__file__).parents[2] / "docs/architecture.md"


@pytest.fixture(autouse=True)
def registries():
    tables = [METHODS, mounts.MOUNTS, profile.KINDS, merits.COMBINATIONS, schema.TABLES]
    before = [dict(table) for table in tables]
    yield
    for table, entries in zip(tables, before, strict=True):
        table.clear()
        table.update(entries)


def assert_same(found, expected, tolerance=1e-9):
    for one, other in zip(found.orders, expected.orders, strict=True):
        assert one.efficiency == pytest.approx(other.efficiency, abs=tolerance)
        assert one.amplitudes == pytest.approx(other.amplitudes, abs=tolerance)
    assert found.absorbed == pytest.approx(expected.absorbed, abs=tolerance)
    assert abs(found.energy_defect) < tolerance


def fresnel(problem, structure, outgoing):
    """The Rayleigh coefficients of a flat mirror, and the share of the power that enters it if it is lossy."""
    cover = problem.materials[COVER]
    substrate = problem.materials[SUBSTRATE]
    above = problem.beta / cover.rho[0]
    below = np.sqrt(substrate.medium.k**2 - problem.alpha**2) / substrate.rho[0]
    reflected = (above - below) / (above + below)
    values = np.where(outgoing.numbers == 0, np.where(outgoing.side, 1 + reflected, reflected), 0j)
    entering = {structure.stack.substrate_region: np.array([[1 - abs(reflected) ** 2]], complex)}
    return values[None, :, None], entering if problem.absorbs else {}


@pytest.mark.parametrize("index", [GLASS, ALUMINIUM])
def test_a_layered_method(index):
    class FresnelMethod(LayeredMethod):
        name = "fresnel"
        priority = 0
        best_gain = None
        expected = 1

        @classmethod
        def unsupported_reason(cls, structure, problem):
            is_bare = structure.is_smooth and structure.stack.is_bare
            is_plain = not (problem.conductors or problem.axial or problem.from_substrate)
            if is_bare and is_plain and not structure.surfaces[-1].shape.coefficients.any():
                return None
            return "covers a bare, flat dielectric or metal, lit from the cover in the classical mount"

        @classmethod
        def unsupported_derivatives(cls, structure, problem):
            return "has no derivatives"

        def model_cost(self, level):
            return Demand(unknowns=13 + level, seconds=1e-6, memory=0)

        def error_floor(self, level):
            return 0.0

        def coefficients(self, jobs):
            return fresnel(self.problem, self.structure, jobs[0].outgoing)

        def responses(self, jobs):
            raise NotImplementedError

    mirror = grating(polarization="unpolarized", index=index, profile={"kind": "flat"}, solver__method="auto")
    solution = hg.solve(mirror, second_opinion=True)
    assert (solution.method, solution.tolerance_met, solution.second_opinion.agrees) == ("fresnel", True, True)
    assert_same(solution, hg.solve(mirror.updated({"solver.method": "spectral"})))
    assert hg.sweep(mirror, wavelength=[0.3, 0.4], points=2).methods == ["fresnel"] * 2
    assert hg.dry_run(mirror, "solve").method == "fresnel"
    with pytest.raises(InputError, match="flat"):
        hg.solve(grating(index=index, solver__method="fresnel"))


class QrFactors(Factors):
    def __init__(self, rows, communicator):
        self._q, self._r = np.linalg.qr(communicator.join(rows, rows.shape[1]))

    def solve(self, rows):
        return solve_triangular(self._r, self._q.conj().T @ rows.T).T

    def solve_transposed(self, rows):
        return (self._q.conj() @ solve_triangular(self._r, rows.T, trans="T")).T

    def close(self):
        self._q = self._r = None


class OddNodes(Spectral):
    def meshes(self, structure, optics, resolution):
        return [SpectralMesh(surface, resolution | 1) for surface in structure.smooth_surfaces]

    def nodes(self, structure, optics, resolution):
        return (resolution | 1,) * len(structure.interfaces)


@pytest.mark.parametrize("name", ["qr", "odd"])
def test_a_linear_solver_or_an_integral_method(name):
    """With a coating the matrix has several blocks, and the derivatives take the transposed solve."""

    class QrMethod(SpectralMethod):
        name = "qr"
        priority = None

        def plan(self, *arguments):
            return Backend("qr", self.communicator, QrFactors, copies=3.0)

    class OddMethod(IntegralMethod):
        name = "odd"

        def choose_family(self):
            return OddNodes()

    coatings = [{"material": {"index": 1.4}, "thickness": 0.1}]
    case = grating(polarization="TM", index=ALUMINIUM, coatings=coatings, objective={"order": -1})
    own = case.updated({"solver.method": name})
    found, expected = hg.solve(own, 2), hg.solve(case, 2)
    assert found.method == name
    assert (found.backend, found.unknowns) != (expected.backend, expected.unknowns)
    assert_same(found, expected)
    assert found.gradient == pytest.approx(expected.gradient, abs=1e-7)
    assert found.hessian == pytest.approx(expected.hessian, abs=1e-5)
    assert -hg.Problem(own).gradient(case.profile.coefficients) == pytest.approx(expected.gradient, abs=1e-7)


def test_a_mount():
    class NormalExit(mounts.Mount):
        key = "normal_exit"
        value_type = OrderNumber

        def __init__(self, given):
            self.order = given

        def __str__(self):
            return f"sends order {self.order} along the normal"

        def incidence(self, wavelength, azimuth):
            return math.asin(-self.order * wavelength / math.cos(azimuth))

    # For a mount in mounts.py, this happens when the schema loads.
    schema.TABLES["light"] = mounts.with_mount_keys(schema.Light)
    case = grating(k=12.0).updated({"light.normal_exit": -1})
    assert_same(hg.solve(case), hg.solve(grating(k=12.0, angle=math.asin(2 * math.pi / 12))))
    assert hg.sweep(case, wavelength=[0.3, 0.4], points=2).figures(-1).angle_deg == pytest.approx(0, abs=1e-9)


def run_recipe(title, module):
    """Run the code under a heading of the page, as if it stood in the module."""
    section = PAGE.read_text(encoding="utf-8").split(f"### {title}\n")[1].split("\n### ")[0]
    exec(
        textwrap.dedent("\n".join(line for line in section.splitlines() if line.startswith("    "))), dict(vars(module))
    )


def test_a_name_that_is_taken_is_refused():
    run_recipe("A kind of profile", profile)
    with pytest.raises(TypeError, match='"roof", which Roof has already'):
        run_recipe("A kind of profile", profile)


def test_a_kind_of_profile():
    run_recipe("A kind of profile", profile)
    expected = hg.solve(grating(k=8.0, profile={"points": [[0, 0], [0.4, 0.2]]}, tolerance=1e-8))
    variables = {"profile.depth": [0.1, 0.3], "profile.crest": [0.2, 0.8]}
    roof = {"kind": "roof", "depth": 0.2, "crest": 0.4}
    case = grating(k=8.0, profile=roof, tolerance=1e-8, variables=variables, objective={"order": -1})
    assert_same(hg.solve(case), expected, 1e-7)
    problem = hg.Problem(case)
    assert hg.taylor_test(problem, problem.start).orders == pytest.approx([1, 2, 3], abs=0.1)


class MagneticSubstrate(FieldProblem):
    """In TE under air, with μ = n² and ε = 1 in the substrate."""

    @property
    def materials(self):
        cover, substrate = super().materials
        return cover, substrate._replace(rho=(substrate.permittivity,))


def test_a_transmission_condition():
    """By duality, exchanging ε and μ exchanges TE and TM."""
    te, tm = (setup_of(grating(polarization=name, index=ALUMINIUM)) for name in ("TE", "TM"))
    magnetic = MagneticSubstrate(*astuple(te.lighting.nominal.parts[0].problem))
    resources = Resources(SolverSettings("spectral", tolerance=1e-10))
    found = run_alone(solve_problem(resources, te.structure, magnetic, [Order(-1)], 2))
    expected = run_alone(solve_problem(resources, tm.structure, tm.lighting.nominal.parts[0].problem, [Order(-1)], 2))
    assert found.values == pytest.approx(expected.values, abs=1e-9)
    assert found.absorbed([1]) == pytest.approx(expected.absorbed([1]), abs=1e-9)
    for one, other in zip(found.derivatives.arrays, expected.derivatives.arrays, strict=True):
        assert one == pytest.approx(other, abs=1e-5)


def test_a_figure_of_merit():
    run_recipe("A figure of merit", merits)
    case = grating(objective={"order": [-1, 0], "combine": "mean-square"})
    problem = hg.Problem(case)
    reflected = hg.solve(case).reflected
    assert problem.value(problem.start) == pytest.approx(-(reflected[-1] ** 2 + reflected[0] ** 2) / 2)
    assert hg.taylor_test(problem, problem.start).orders == pytest.approx([1, 2, 3], abs=0.1)

    band = case.updated({"objective.order": 0, "objective.wavelengths": {"from": 0.7, "to": 0.8}})
    squares = hg.sweep(band, wavelength=[0.7, 0.8], points=201).reflected[0] ** 2
    assert hg.Problem(band).band(problem.start).objective == pytest.approx(-np.trapezoid(squares) / 200, abs=1e-3)
