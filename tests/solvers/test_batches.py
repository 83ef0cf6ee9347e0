"""A batch gives each problem what it would get alone, in bounded memory."""

import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hpcgrating as hg
from hpcgrating.case.case import setup_of
from hpcgrating.core.communicator import SERIAL
from hpcgrating.design.checked import CheckedFunction, refined_evaluation
from hpcgrating.design.evaluator import Evaluator
from hpcgrating.design.named_variables import NamedVariables
from hpcgrating.errors import InputError
from hpcgrating.model.light.outgoing import Order, Outgoing
from hpcgrating.solvers import batch
from hpcgrating.solvers.layered.fourier_method import FourierMethod
from hpcgrating.solvers.layered.method import LayeredMethod
from hpcgrating.solvers.layered.modal_method import ModalMethod
from hpcgrating.solvers.method import BreakdownError
from hpcgrating.solvers.solving import solve_grating

pytestmark = pytest.mark.filterwarnings("ignore::hpcgrating.AccuracyWarning")
GLASS = {"index": 1.45}
LOSSY = {"index": [2.0, 0.2]}
BARS = hg.Case(
    {
        "grating": {"material": GLASS},
        "profile": {"kind": "lamellar", "depth": 0.4, "duty_cycle": 0.45},
        "light": {"wavelength": 0.8, "angle": "20 deg"},
        "solver": {"tolerance": 1e-4},
    }
)
BURIED = {"material": {"index": [1.7, 0.05]}, "points": [[0.6, 0.1], [0.8, 0.1], [0.8, 0.25], [0.6, 0.25]]}
FILMS = [{"material": LOSSY, "thickness": 0.05}, {"material": {"index": 1.9}, "thickness": 0.1}]
# Each list has alternatives, of which a case takes one.
FEATURES = [
    [{}, {"light.angle": "0 deg"}, {"light.littrow": -1}, {"light.azimuth": "35 deg"}],
    [{"light.polarization": name} for name in ("TE", "TM", "unpolarized", "p")],
    [{}, {"profile.material": LOSSY}, {"profile.material": {"index": 2.2}}],
    [{}, {"light.incident_from": "substrate"}, {"grating.material": LOSSY}, {"grating.material": "pec"}],
    [{}, {"underlayers": FILMS}, {"underlayers": [{"repeat": 2, "films": FILMS}]}],
    [{}, {"inclusions": [BURIED]}, {"coatings": [FILMS[0] | {"thickness": 0.3, "profile": {"kind": "flat"}}]}],
]
CASES = st.tuples(*map(st.sampled_from, FEATURES)).map(
    lambda chosen: BARS.updated({"profile.material": GLASS} | {k: v for part in chosen for k, v in part.items()})
)


@pytest.fixture(scope="module")
def stacks():
    """The sizes of the stacks that the layered methods are given."""
    sizes = []
    with pytest.MonkeyPatch.context() as patch:
        for name in ("solve", "respond"):
            real = getattr(LayeredMethod, name)
            patch.setattr(
                LayeredMethod, name, lambda self, jobs, real=real: sizes.append(len(jobs)) or real(self, jobs)
            )
        yield sizes


def in_large_stacks(works):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(batch, "STACK_BYTES", 1 << 30)
        patch.setattr(batch, "_WAITING_BYTES", 1 << 30)
        return list(batch.results_of_all(works))


def neighbours(case):
    """Cases so near to each other that most have the same degrees, though they differ in all that a stack allows."""
    for step in (0, 1e-3, 2e-3):
        changes = {"light.wavelength": 0.8 + step, "profile.depth": 0.4 + 9 * step, "profile.duty_cycle": 0.45 + step}
        ridges = case.to_dict()["profile"]["material"]
        if ridges != GLASS:
            changes["profile.material"] = {"index": (np.array(ridges["index"]) * (1 + step)).tolist()}
        yield case.updated(changes)


def work_of(case):
    setup = setup_of(case)
    return solve_grating(setup.resources(SERIAL), setup.structure, setup.lighting.nominal, jones=True)


@settings(max_examples=40)
@given(CASES, st.sampled_from(["modal", "modal", "fourier"]))
def test_a_stack_gives_what_its_problems_give_alone(stacks, case, method):
    cases = list(neighbours(case.updated({"solver.method": method, "solver.tolerance": 1e-3})))
    stacks.clear()
    together = [found.solution() for found in in_large_stacks(map(work_of, cases))]
    assert max(stacks) > 1
    for found, own in zip(together, cases, strict=True):
        alone = hg.solve(own, jones=True)
        assert (found.unknowns, found.error_estimate) == pytest.approx((alone.unknowns, alone.error_estimate), abs=1e-9)
        assert found.absorbed_by == pytest.approx(alone.absorbed_by, abs=1e-9)
        for one, other in zip(found.orders, alone.orders, strict=True):
            assert one.jones == pytest.approx(other.jones, abs=1e-9)


@settings(max_examples=25)
@given(CASES)
def test_stacked_gradients_are_those_of_single_problems(stacks, case):
    variables = {"profile.depth": [0.3, 0.5], "profile.duty_cycle": [0.3, 0.55]}
    case = case.updated({"variables": variables, "objective.order": [0, -1], "solver.method": "modal"})
    wavelengths = [0.6, 0.601, 0.602]
    setup = setup_of(case.updated({"objective.wavelengths": wavelengths}))
    evaluator = Evaluator(setup.goal, setup.resources(SERIAL), setup.parameterisation)
    points = [setup.own_design, setup.own_design + 1e-3]
    stacks.clear()
    together = in_large_stacks(evaluator.evaluate(x, evaluator.levels(x), 0) for x in points)
    assert max(stacks) > 1
    for at, wavelength in enumerate(wavelengths):
        own = setup_of(case.updated({"light.wavelength": wavelength}))
        for x, found in zip(points, together, strict=True):
            alone = Evaluator(own.goal, own.resources(SERIAL), own.parameterisation)(x, 0)
            assert found.efficiencies.reshape(3, -1)[at] == pytest.approx(alone.efficiencies, abs=1e-9)
            assert found.jacobian.reshape(3, -1, 2)[at] == pytest.approx(alone.jacobian, abs=1e-7)


def test_a_problem_that_breaks_down_leaves_the_others_of_its_stack(monkeypatch):
    cases = list(neighbours(BARS.updated({"profile.material": GLASS})))
    doomed = setup_of(cases[1]).structure
    real = ModalMethod.coefficients

    def coefficients(self, jobs):
        if any(job.method.structure is doomed for job in jobs):
            raise BreakdownError("no modes")
        return real(self, jobs)

    monkeypatch.setattr(ModalMethod, "coefficients", coefficients)
    found = list(batch.run_batch(map(work_of, cases)))
    assert [each.method for each in found[::2]] == ["modal", "modal"]
    assert "modal" not in found[1].method
    fixed = [case.updated({"solver.method": "modal"}) for case in cases]
    doomed = setup_of(fixed[1]).structure
    assert [isinstance(each, BreakdownError) for each in batch.run_batch(map(work_of, fixed))] == [False, True, False]


def test_sloping_sides_are_not_stacked():
    setup = setup_of(BARS.updated({"profile.kind": "echelette", "profile.blaze_angle": "10 deg"}))
    assert (
        FourierMethod(setup.resources(SERIAL), setup.structure, setup.lighting.nominal.problems[0]).stack_key(0) is None
    )


def test_work_is_begun_only_as_far_as_it_may_wait():
    begun = 0

    def works():
        nonlocal begun
        while True:
            begun += 1
            yield work_of(BARS)

    assert next(batch.run_batch(works())).method == "modal"
    assert 1 < begun <= 256


def test_work_that_is_partly_of_another_method_does_not_wait(folder):
    """Silver is a dielectric at the first wavelength, and at the second a metal, which the integral method takes."""
    Path("silver.csv").write_text("wavelength (nm), n, k\n250, 1.5, 1.3\n290, 1.5, 1.3\n600, 0.06, 4\n650, 0.06, 4\n")
    silver = {"profile.material": {"file": "silver.csv"}, "grating.period": "500 nm", "light.wavelength": "280 nm"}
    objective = {"objective": {"order": 0, "wavelengths": ["280 nm", "600 nm"]}, "light.polarization": "TM"}
    tables = hg.Case(BARS.to_dict()).updated({"variables": {"profile.depth": [0.1, 0.5]}} | objective | silver)
    setup = setup_of(tables)
    evaluator = Evaluator(setup.goal, setup.resources(SERIAL), setup.parameterisation)
    x = setup.own_design
    works = iter([evaluator.evaluate(x, evaluator.levels(x), 0) for _ in range(3)])
    first = next(batch.results_of_all(works))
    assert len({type(response) for response in first.responses}) == 2
    assert len(list(works)) == 2


def test_a_stack_takes_about_the_memory_that_it_is_allowed():
    setup = setup_of(BARS.updated({"light.wavelength": 0.2, "light.azimuth": "30 deg"}))
    light = setup.lighting.nominal
    resources = setup.resources(SERIAL)
    batch.run_alone(solve_grating(resources, setup.structure, light))
    tracemalloc.start()
    errors = [
        found.error_estimate
        for found in batch.run_batch(solve_grating(resources, setup.structure, light) for _ in range(40))
    ]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert max(errors) < 1e-4
    assert peak < 3 * batch.STACK_BYTES


class WithLight(NamedVariables):
    """The depth, and with it a tilt of the light and a rise of the substrate's index."""

    moves_light = True

    def illumination(self, x, light):
        return replace(light, angle=light.angle + x[0] - 0.4, substrate=light.substrate + x[0] - 0.4)


def test_a_parameterisation_can_carry_the_light_and_the_materials():
    case = BARS.updated({"variables": {"profile.depth": [0.2, 0.8]}, "objective.order": -1, "solver.tolerance": 1e-7})
    setup = setup_of(case)
    variables = setup.parameterisation
    variables.__class__ = WithLight
    evaluator = Evaluator(setup.goal, setup.resources(SERIAL), variables)
    x = np.array([0.6])
    moved = {"profile.depth": 0.6, "light.angle": f"{np.radians(20) + 0.2} rad", "grating.material.index": 1.65}
    expected = hg.solve(case.updated(moved)).reflected[-1]
    refined = batch.run_alone(refined_evaluation(evaluator, x))
    assert refined.result.efficiencies == pytest.approx([expected], abs=2e-7)
    assert evaluator.survey(setup.goal.terms, x, refined.level).efficiencies == pytest.approx([expected], abs=2e-7)
    for name in ("gradient", "hessian"):
        with pytest.raises(InputError, match="no derivatives in the light"):
            getattr(CheckedFunction(evaluator)(x), name)


def test_tensors_and_order_pairs_are_refused_and_not_dropped():
    setup = setup_of(BARS)
    light = replace(setup.lighting.nominal, tensors=((1, ((2.1, 0, 0), (0, 2.1, 0), (0, 0, 2.3))),))
    with pytest.raises(InputError, match="anisotropic"):
        batch.run_alone(solve_grating(setup.resources(SERIAL), setup.structure, light))
    with pytest.raises(InputError, match="one period"):
        Outgoing(light.problems[0], setup.structure.stack, [Order(0, second=1)])
