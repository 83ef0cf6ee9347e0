"""Named variables in the case, the optimiser, campaigns and every command."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize

import hpcgrating as hg
from hpcgrating.case.case import setup_of
from hpcgrating.case.files.starts import read_named_starts
from hpcgrating.design.evaluator import Evaluation
from tests.support.stacks import film, material, stack
from tests.support.variables import coated_trapezoid, deflector


def widths(edges):
    return np.diff(edges, append=edges[0] + 1)


@pytest.fixture
def visited(monkeypatch):
    """Every point at which a goal is evaluated."""
    points, evaluate = [], Evaluation.__init__

    def recording(self, evaluator, x, *others):
        points.append(np.array(x))
        evaluate(self, evaluator, x, *others)

    monkeypatch.setattr(Evaluation, "__init__", recording)
    return points


def test_names_follow_the_table_with_lists_expanded():
    variables = {"profile.cos.1": [-1, 1], "coatings.0.films.1.thickness": [0.01, 0.1], "profile.sin": [-1, 1]}
    coatings = [{"repeat": 2, "films": [film(1.3, 0.02), film(1.6, 0.03)]}]
    case = stack({"sin": [0.05], "harmonics": 2}, coatings=coatings, variables=variables)
    names = ["profile.cos.1", "coatings.0.films.1.thickness", "profile.sin.0", "profile.sin.1"]
    assert case.variables == dict(zip(names, [0, 0.03, 0.05, 0], strict=True))
    assert hg.solve(case).to_dict()["variable_names"] == names
    assert "variable_names" not in hg.solve(case.updated({"variables": None})).to_dict()


def test_keys_without_quotes_and_from_the_command_line(command):
    text = coated_trapezoid(variables=None).to_toml() + '[variables]\nprofile.depth = ["100 nm", "700 nm"]\n'
    Path("case.toml").write_text(text)
    found = command("solve", "case.toml", "--set", "variables.profile.duty_cycle=[0.2, 0.8]", "--json")
    assert found["variable_names"] == ["profile.depth", "profile.duty_cycle"]


@pytest.mark.parametrize(
    ("variables", "words"),
    [
        ({"profile.dept": [0.1, 1]}, 'did you mean "profile.depth"'),
        ({"profile.edges": [0, 1]}, "not a variable of this structure"),
        ({"underlayers.2.thickness": [0.1, 1]}, "no such film"),
        ({"grating.period": ["1 um", "2 um"]}, "are held"),
        ({"profile.depth": [0.5, 0.1]}, "lower bound must come first"),
        ({"profile.depth": 0.5}, "give its two bounds"),
        ({"profile.depth": [0.1, 0.2, 0.3]}, "give its two bounds"),
        ({"profile.depth": [100, 900]}, "a bare number is a fraction of the period"),
        ({"profile.depth": [-2, -1]}, "no shape between these bounds"),
        ({"profile.depth": [0.1, True]}, "should be a number"),
        ({"profile.wall_angle": [70, 90]}, "needs a unit"),
        ({"profile.duty_cycle": ["100 nm", "400 nm"]}, "a ratio is a number"),
    ],
)
def test_bad_variables_are_refused(variables, words):
    with pytest.raises(hg.InputError, match=words):
        coated_trapezoid(variables=variables)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"variables.profile.edges.1": [0, 1]}, "named twice"),
        ({"variables": {"profile.edges.6": [0, 1]}}, r"last entry of that list is profile\.edges\.5"),
        ({"profile.edges": [0.1, 0.2]}, "3 ridges have 6 edges"),
        ({"constraints.min_radius": 0.1}, "use min_feature"),
        ({"constraints.min_feature": 0.2}, "no structure near"),
        ({"constraints.max_slope": "60 deg"}, "no structure near"),
        ({"objective.fabrication_error": 0.01}, "hpcgrating tolerance"),
        ({"variables": None}, r"\[variables\]"),
    ],
)
def test_designs_that_cannot_be_are_refused(changes, words):
    with pytest.raises(hg.InputError, match=words):
        hg.optimize(deflector(**changes))


def test_values_go_into_the_case_with_their_units():
    case = coated_trapezoid().with_variables({"profile.wall_angle": math.radians(80), "profile.depth": 0.5})
    assert case.to_dict()["profile"] == {
        "kind": "trapezoid",
        "depth": "400 nm",
        "duty_cycle": 0.45,
        "wall_angle": "80 deg",
    }
    with pytest.raises(hg.InputError, match="not among the variables"):
        case.with_variables({"profile.height": 0.1})
    assert list(case.with_profile(hg.FourierProfile([0.1, 0])).variables) == ["underlayers.1.thickness"]


@pytest.mark.parametrize("method", ["bfgs", "newton", "gradient"])
def test_each_method_finds_the_optimum_of_a_scan(method):
    profile = {"kind": "lamellar", "depth": 0.9, "duty_cycle": 0.5}
    case = stack(profile, 1.45, 5.0, 0.68, method="auto", tolerance=1e-7, variables={"profile.depth": [0.5, 2.5]})
    case = case.updated({"objective": {"order": -1, "side": "transmitted"}, "optimizer.method": method})
    design = hg.optimize(case)
    scan = [
        hg.solve(case.with_variables([depth])).transmitted[-1] for depth in design.x[0] + np.linspace(-0.3, 0.3, 61)
    ]
    assert design.status == "converged"
    assert np.argmax(scan) == 30
    assert design.efficiency == pytest.approx(scan[30], abs=1e-7)


def test_bfgs_takes_no_hessian(monkeypatch):
    monkeypatch.setattr(Evaluation, "hessian", property(lambda self: pytest.fail("a Hessian was taken")))
    assert hg.optimize(deflector()).status == "converged"
    assert hg.optimize(deflector(**{"optimizer.method": "gradient", "optimizer.max_iterations": 20})).iterations


def test_a_symmetric_start_is_left():
    case = stack({"harmonics": 1}, None, 9.0, 0.3, variables={"profile.sin": [-0.2, 0.2]}, objective={"order": -1})
    assert hg.optimize(case.updated({"profile.sin": [0.0]})).efficiency > 0.3


@pytest.mark.parametrize("seed", range(3))
def test_min_feature_holds_at_every_point_across_the_end_too(visited, seed):
    design = hg.optimize(deflector(4, **{"constraints.min_feature": 0.07, "optimizer.seed": seed}))
    assert min(widths(x).min() for x in visited) >= 0.07 - 1e-12
    assert widths(design.x).min() == pytest.approx(0.07, abs=1e-9)
    assert design.efficiency == pytest.approx(hg.solve(design.applied_to(deflector(4))).transmitted[1], abs=2e-3)


def test_a_trapezoid_keeps_its_bounds_and_its_narrowest_width(visited):
    case = coated_trapezoid(**{"constraints.min_feature": "250 nm", "constraints.max_depth": "400 nm"})
    design, (low, high) = hg.optimize(case), np.transpose(hg.Problem(case).bounds)
    depth, duty, wall, _ = np.transpose(visited)
    assert (np.minimum(duty, 1 - duty) - depth / np.tan(wall)).min() >= 250 / 800 - 1e-12
    assert depth.max() <= 0.5 + 1e-12
    assert ((low <= visited) & (visited <= high)).all()
    assert design.status == "converged"
    assert design.efficiency > design.history["efficiency"][0] + 0.02


def test_a_free_polygon_keeps_the_released_limits(visited):
    points = [[0, 0], [0.25, 0.03], [0.5, 0.06], [0.75, 0.04]]
    case = stack({"points": points}, None, 14.0, -0.2, tolerance=1e-4, variables={"profile.points": [-0.5, 1]})
    constraints = {"max_depth": 0.15, "max_slope": "35 deg", "min_feature": 0.05}
    design = hg.optimize(
        case.updated({"objective": {"order": 1}, "constraints": constraints, "optimizer.max_iterations": 40})
    )
    for x in visited:
        sides = hg.PolygonProfile(x.reshape(-1, 2), keeps_straight=True).sides
        assert np.ptp(x[1::2]) <= 0.15 + 1e-12
        assert np.abs(np.angle(sides)).max() <= math.radians(35) + 1e-11
        assert np.abs(sides).min() >= 0.05 - 1e-12
    assert design.efficiency > 2 * design.history["efficiency"][0]
    assert design.to_dict()["points"] == design.profile.points.tolist()


def test_a_profile_never_crosses_the_top_of_its_coating(visited):
    variables = {"profile.sin": [-0.3, 0.3], "coatings.0.thickness": [0.01, 0.08]}
    case = stack({"sin": [0.02]}, 2.0, 9.0, 0.3, tolerance=1e-6, coatings=[film(1.2, 0.05, profile={"kind": "flat"})])
    design = hg.optimize(case.updated({"variables": variables, "objective": {"order": -1, "side": "transmitted"}}))
    assert all(abs(amplitude) < thickness for amplitude, thickness in visited)
    assert design.status == "converged"
    assert design.x == pytest.approx([0.98 * 0.08, 0.08], abs=1e-4)


def test_fourier_coefficients_beside_a_film_keep_their_limits(visited):
    variables = {"profile.sin": [-0.3, 0.3], "profile.cos": [-0.3, 0.3], "coatings.0.thickness": [0.0, 0.2]}
    case = stack({"sin": [0.02, 0.01]}, 0.28 + 3.61j, 12.0, -0.25, tolerance=1e-6, coatings=[film(1.39, 0.03)])
    more = {"objective": {"order": 1}, "constraints.max_slope": "25 deg", "optimizer.method": "newton"}
    design = hg.optimize(case.updated({"variables": variables} | more))
    slopes = [hg.FourierProfile.from_series(x[:2], x[2:4]).max_slope for x in visited]
    assert max(slopes) == pytest.approx(math.tan(math.radians(25)), abs=1e-11)
    assert design.status == "converged"


def test_a_start_outside_its_bounds_is_moved_with_a_warning():
    case = deflector(**{"variables.profile.depth": [0.3, 0.4], "profile.edges": [0.1, 0.2, 0.4, 0.5, 0.7, 0.8]})
    with pytest.warns(hg.AccuracyWarning, match="profile.depth lies outside"):
        design = hg.optimize(case.updated({"optimizer.max_iterations": 0}))
    assert design.variables["profile.depth"] == 0.3


def test_scipy_takes_a_problem():
    problem = hg.Problem(deflector(**{"constraints.min_feature": 0.08}))
    assert problem.variable_names == [f"profile.edges.{at}" for at in range(6)]
    arguments = {"jac": problem.gradient, "bounds": problem.bounds, "constraints": problem.constraints}
    found = minimize(problem.value, problem.start, **arguments, options={"ftol": 1e-4})
    assert widths(found.x).min() >= 0.08 - 1e-6
    assert found.fun < problem.value(problem.start) - 0.05
    assert hg.taylor_test(problem, found.x + 0.01 * problem.scales, {"profile.edges.2": 1}).orders[1] > 1.8


def test_a_whole_band():
    case = deflector(2, objective={"order": 1, "side": "transmitted", "combine": "worst", "band_tolerance": 5e-3})
    case = case.updated({"objective.wavelengths": {"from": 0.84, "to": 0.88}, "optimizer.max_iterations": 15})
    design = hg.optimize(case)
    sweep = hg.sweep(design.applied_to(case), wavelength=[0.84, 0.88], points=81)
    assert design.band.min == pytest.approx(sweep.transmitted[1].min(), abs=5e-3)


def measured(case, noise, seed):
    random, lines = np.random.default_rng(seed), ["wavelength (nm), T-1"]
    spectrum = hg.sweep(case, wavelength=["450 nm", "750 nm"], points=16)
    values = spectrum.transmitted[-1] + noise * random.normal(size=16)
    return "\n".join(lines + [f"{at}, {value}" for at, value in zip(spectrum.wavelengths, values, strict=True)])


def test_a_fit_recovers_a_trapezoid_and_its_film_within_the_uncertainties(folder):
    truth = coated_trapezoid(**{"solver.tolerance": 1e-5})
    Path("measured.csv").write_text(measured(truth, 3e-4, 0))
    start = truth.with_variables(np.array(list(truth.variables.values())) * [1.05, 0.96, 1.03, 0.95])
    fit = start.updated({"objective.kind": "target", "objective.measured": str(folder / "measured.csv")})
    design = hg.optimize(fit.updated({"solver.tolerance": 1e-4}), "fit.h5")
    misses = [(design.variables[name] - value) / design.uncertainties[name] for name, value in truth.variables.items()]
    assert 0.05 < np.abs(misses).max() < 3.5
    assert design.uncertainties["profile.depth"] * 800 < 3
    assert hg.load_design("fit.h5").to_dict()["uncertainties"] == design.uncertainties


def test_the_uncertainty_is_the_spread_over_repeated_measurements(folder):
    changes = {"profile": {"kind": "lamellar", "depth": "300 nm"}, "solver.tolerance": 1e-6}
    truth = coated_trapezoid(**changes, variables={"profile.depth": ["100 nm", "700 nm"]})
    designs = []
    for seed in range(24):
        Path("measured.csv").write_text(measured(truth, 2e-3, seed))
        designs.append(
            hg.optimize(truth.updated({"objective.kind": "target", "objective.measured": str(folder / "measured.csv")}))
        )
    spread = np.std([design.variables["profile.depth"] for design in designs], ddof=1)
    assert np.mean([design.uncertainties["profile.depth"] for design in designs]) == pytest.approx(spread, rel=0.35)


def test_a_variable_that_the_measurements_do_not_fix_has_no_certainty(folder):
    changes = {"profile": {"kind": "lamellar", "depth": "300 nm"}, "underlayers": [film(1.45, "60 nm")]}
    variables = {"profile.depth": ["100 nm", "700 nm"], "underlayers.0.thickness": ["10 nm", "100 nm"]}
    truth = coated_trapezoid(**changes, variables=variables, **{"solver.tolerance": 1e-8})
    Path("measured.csv").write_text(measured(truth, 1e-3, 0))
    design = hg.optimize(
        truth.updated({"objective.kind": "target", "objective.measured": str(folder / "measured.csv")})
    )
    assert design.uncertainties["underlayers.0.thickness"] == math.inf
    assert design.uncertainties["profile.depth"] < 1e-2


def test_tolerances_of_lengths_and_angles():
    case = coated_trapezoid()
    study = hg.tolerance(case, absolute="4 nm", angular="1 deg", samples=5)
    assert study.bounds == pytest.approx([0.005, 0.005, math.radians(1), 0.005])
    errors = np.subtract(list(study.worst_variables.values()), list(case.variables.values()))
    gradient = hg.solve(case, 1).gradient
    assert errors == pytest.approx(-np.sign(gradient) * study.bounds)
    assert study.worst_efficiency == pytest.approx(
        hg.solve(case.with_variables(study.worst_variables)).transmitted[-1], abs=2e-4
    )
    bars = deflector(**{"profile.edges": [0.1, 0.2, 0.4, 0.5, 0.7, 0.9]})
    assert hg.tolerance(bars, samples=2).bounds == pytest.approx(0.05 * np.array([0.1, 0.1, 0.1, 0.1, 0.2, 0.2]))


def test_shifted_bars_are_one_design_unless_the_phase_counts(folder):
    case, edges = deflector(**{"optimizer.max_iterations": 0}), np.array([0.05, 0.15, 0.3, 0.5, 0.6, 0.75])
    starts = [edges, edges + 0.1, np.append(edges[2:], edges[:2] + 1) - 0.25]
    assert [design.found for design in hg.campaign(case, "same.h5", starts).optima] == [3]
    assert len(hg.campaign(case.updated({"objective.phase": "0 deg"}), "phase.h5", starts).optima) == 3
    some = case.updated({"profile.edges": edges, "variables": {"profile.edges.1": [0, 1]}})
    assert len(hg.campaign(some, "some.h5", [[0.1], [0.2]]).optima) == 2


def test_the_commands_speak_in_names_and_units(command):
    case = coated_trapezoid(**{"optimizer.max_iterations": 3, "solver.tolerance": 1e-3})
    Path("case.toml").write_text(case.to_toml())
    header = "underlayers.1.thickness (nm), profile.wall_angle (deg), profile.depth (um), profile.duty_cycle (%)"
    Path("starts.csv").write_text(f"{header}\n100, 80, 0.32, 40\n150, 85, 0.4, 55\n")
    run = command("campaign", "case.toml", "-o", "run.h5", "--starts-file", "starts.csv", "--json")
    first = hg.load_design("run.h5", 0)
    assert first.initial.depth == pytest.approx(0.4)
    assert list(run["best"]["variables"]) == list(case.variables)
    assert run["best"]["variables"]["profile.wall_angle"] < 1.6
    for words in (
        ["status", "run.h5"],
        ["tolerance", "run.h5", "--samples", "2"],
        ["optimize", "run.h5", "--plot", "a.png"],
    ):
        assert "profile.wall_angle" in (text := command(*words))
        assert "deg" in text
    command("export", "run.h5", "-o", "best.toml")
    assert hg.load_case("best.toml").variables == pytest.approx(run["best"]["variables"], rel=1e-13)
    assert command("solve", "best.toml", "--json")["transmitted"]["-1"] == pytest.approx(
        run["best"]["efficiency"], abs=1e-3
    )
    json.dumps(hg.status("run.h5").to_dict())


def test_a_report_on_bars(command):
    hg.campaign(deflector(2), "run.h5", 3)
    command("report", "run.h5")
    page = Path("run.html").read_text(encoding="utf-8")
    assert "profile.edges.3" in page
    assert "Not computed" not in page


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("0.1, 0.4, 80, 0.1\n", "no header"),
        (
            "profile.depth, profile.duty_cycle, profile.wall_angle, underlayers.1.thickness\n0.1, 0.4, 80, 0.1\n",
            "name its unit",
        ),
        (
            "profile.depth (nm), profile.duty_cycle, profile.wall_angle (deg), underlayers.1.thickness\n1, 0.4, 80, 5",
            "each length",
        ),
        (
            "profile.depth, profile.duty_cycle, profile.wall_angle (deg), underlayers.10.thickness\n1, 0.4, 80, 1",
            "underlayers.1.thickness",
        ),
    ],
)
def test_starts_in_doubt_are_refused(command, text, words):
    Path("case.toml").write_text(coated_trapezoid().to_toml())
    Path("starts.csv").write_text(text)
    command("campaign", "case.toml", "-o", "run.h5", "--starts-file", "starts.csv", status=2)
    assert words in command.stderr


def test_a_run_with_other_bounds_is_another_run(folder):
    hg.campaign(deflector(1), "run.h5", 1)
    with pytest.raises(hg.InputError, match="variables"):
        hg.campaign(deflector(1, **{"variables.profile.edges": [0, 0.9]}), "run.h5", 2)


@pytest.mark.parametrize("seed", range(20))
def test_any_point_is_restored_to_one_that_can_be_built(seed):
    random = np.random.default_rng(seed)
    profile = [
        {"kind": "trapezoid", "depth": 0.2, "wall_angle": "80 deg"},
        {"kind": "echelette", "blaze_angle": "-10 deg"},
        {"points": [[0, 0], [0.3, 0.1], [0.6, 0.15]]},
        {"sin": [0.03, 0.01]},
    ][seed % 4] | {"material": material(1.8)}
    coatings = [[], [film(1.3, 0.02)], [film(1.3, 0.02, growth="normal")], [film(1.3, 0.3, profile={"kind": "flat"})]]
    variables = {
        f"profile.{key}": ["-170 deg", "170 deg"] if "angle" in key else [-1, 1]
        for key in profile.keys() - {"kind", "material"}
    }
    layers = coatings[random.integers(4)]
    case = stack(profile, coatings=layers, variables=variables | ({"coatings.0.thickness": [0, 0.4]} if layers else {}))
    parameterisation = setup_of(case).variables
    for x in random.uniform(*(1.3 * parameterisation.constraints.bounds), (5, parameterisation.size)):
        restored = parameterisation.constraints.restore(x)
        assert np.array_equal(parameterisation.constraints.restore(restored), restored)
        assert case.with_variables(restored).variables == pytest.approx(
            dict(zip(parameterisation.names, restored, strict=True))
        )


def test_a_weak_order_is_followed_at_a_loose_tolerance():
    case = stack({"kind": "lamellar", "depth": 0.02, "duty_cycle": 0.4}, 1.45, 7.0, 0.35, tolerance=1e-3, method="auto")
    case = case.updated({"variables": {"profile.depth": [0, 0.5]}, "objective": {"order": -1}})
    scan = [hg.solve(case.with_variables([depth])).reflected[-1] for depth in np.linspace(0.02, 0.4, 20)]
    assert hg.optimize(case).efficiency > max(scan) - 1e-3


@pytest.mark.parametrize("limit", [{"max_depth": "200 nm"}, {"max_slope": "60 deg"}, {"min_feature": "10 nm"}])
def test_a_constraint_that_no_variable_can_meet_is_refused(limit):
    case = coated_trapezoid(variables={"underlayers.1.thickness": [0.1, 0.2]}, constraints=limit)
    with pytest.raises(hg.InputError, match=next(iter(limit))):
        hg.optimize(case)


def test_a_damaged_row_of_a_single_column_is_no_comment():
    quantities = {"profile.depth": "length"}
    assert read_named_starts("profile.depth\n0,5 # deep\n# or\n0,25\n", "f", None, quantities).tolist() == [
        [0.5],
        [0.25],
    ]
    with pytest.raises(hg.InputError, match="line 2"):
        read_named_starts("profile.depth\n#DIV/0!\n0.25\n", "f", None, quantities)


def test_starts_of_a_single_variable_by_file_and_by_name(command):
    case = coated_trapezoid(variables={"profile.depth": [0.1, 0.9]}, **{"optimizer.max_iterations": 0})
    Path("case.toml").write_text(case.to_toml())
    Path("starts.csv").write_text("profile.depth (nm)\n200\n400\n")
    by_file = command("campaign", "case.toml", "-o", "file.h5", "--starts-file", "starts.csv", "--json")
    by_name = hg.campaign(case, "names.h5", [{"profile.depth": "200 nm"}, {"profile.depth": 0.5}])
    assert by_name.efficiencies == pytest.approx(by_file["efficiencies"], abs=1e-12)
    assert sorted(design.x[0] for design in by_name.optima) == pytest.approx([0.25, 0.5])
