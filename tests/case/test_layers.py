import dataclasses
import pickle
from pathlib import Path

import numpy as np
import pytest

import hpcgrating as hg
from tests.support.stacks import by_order, film, material, rectangle, stack

WAVY = {"sin": [0.06, 0.02], "cos": [0.03]}
OVERHANG = {"kind": "trapezoid", "depth": 0.3, "wall_angle": "120 deg"}
BOTTLE = {
    "points": [
        [0, 0],
        [0.45, 0],
        [0.45, -0.1],
        [0.1, -0.1],
        [0.1, -0.7],
        [0.9, -0.7],
        [0.9, -0.1],
        [0.55, -0.1],
        [0.55, 0],
    ]
}
BAD = [
    ({"coatings": [film(1.5, -0.1)]}, r"coatings\.0\.thickness: must not be negative"),
    ({"underlayers": [{"films": [film(1.5, 0.1), film(1.5, -1e-3)]}]}, r"underlayers\.0\.films\.1\.thickness"),
    ({"coatings": [film(1.5, 1e-12)]}, "at least 1e-09"),
    ({"coatings": [{"thickness": 0.1}]}, r"coatings\.0\.material: missing"),
    ({"coatings": [film(1.5, 0.1, thicknes=1)]}, 'did you mean "thickness"'),
    ({"coatings": [film(1.5 - 0.1j, 0.1)]}, r"coatings\.0\.material\.index: .* gain"),
    ({"coatings": [film(1.5, 0.05, profile={"kind": "flat"})]}, r"coatings\.0: its top crosses"),
    ({"profile": OVERHANG, "coatings": [film(1.5, 0.1)]}, 'crosses .* growth = "normal"'),
    ({"profile": {"kind": "lamellar", "depth": 0.3}, "coatings": [film(1.5, 0.1, profile={"sin": [0.01]})]}, "crosses"),
    ({"profile": BOTTLE, "coatings": [film(1.5, 0.07, growth="normal")]}, "close over a void"),
    ({"coatings": [film(1.5, 0.5, growth="normal")]}, r"coatings\.0: .* crease"),
    ({"coatings": [film(1.5, 0.5, growth="normal", profile={"kind": "flat"})]}, "keep one"),
    ({"coatings": [film(1.5, 0.5, profile={"kind": "lamellar"})]}, r"coatings\.0\.profile\.depth: missing"),
    ({"coatings": [film(1.5, 0.5, profile={})]}, "no shape"),
    ({"coatings": [{"repeat": 10**12, "films": [film(1.5, 0.1)]}]}, "1000 coatings"),
    ({"underlayers": [{"repeat": -1, "films": [film(1.5, 0.1)]}]}, r"underlayers\.0\.repeat"),
    ({"underlayers": [{"repeat": 3} | film(1.5, 0.1)]}, "only a group is repeated"),
    ({"grating.period": "1 um", "underlayers": [film(1.5, "1 mm")]}, "make a plate the substrate"),
    (
        {"grating.period": "1 um", "coatings.0": {"material": {"database": "main/Xx"}, "thickness": 0.1}},
        r"^coatings.0.material: the",
    ),
    ({"inclusions": [{"material": "pec", "points": []}]}, r"inclusions\.0\.points"),
    ({"underlayers": [film(1.5, 0.1, growth="normal")]}, "underlayers are flat"),
    ({"underlayers": [film(None, 0.1)]}, "make it grating.material"),
    (
        {"inclusions": [{"material": "pec", "points": [[0, 0], [1, 1], [1, 0], [0, 1]]}]},
        r"inclusions\.0\.points: .* crosses",
    ),
    ({"inclusions": [{"material": "pec", "points": [[0, 0], [0.1, 0], [0.2, 0]]}]}, "crosses or touches"),
    ({"inclusions": [{"material": "pec", "points": [[0, 0], [0.1, 0]]}]}, "3 to 2000"),
    (
        {"profile": {"kind": "lamellar", "depth": 0.1, "harmonics": 9}, "inclusions": [rectangle(2, 0, 0.1, 0, 0.1)]},
        "mean height",
    ),
    ({"profile": {"kind": "binary", "depth": 0.1, "edges": [0.1, 0.3, 0.2, 0.5]}}, "ascend"),
    ({"profile": {"kind": "binary", "depth": 0.1, "edges": [0.1, 0.3, 0.5]}}, "pairs"),
    ({"profile": {"kind": "binary", "depth": 0.1, "edges": [0, 1]}}, "whole period"),
    ({"light.incident_from": "substrate", "grating.material": material(1.5 + 1e-3j)}, "cannot come from .* absorbs"),
    ({"light.incident_from": "substrate", "grating.material": "pec"}, "cannot come from .* perfect conductor"),
    ({"profile": {"kind": "flat", "material": "pec"}}, "would hide all beneath"),
    ({"light.polarization": {"s": 0}}, "not 0"),
    ({"light.polarization": {"x": 1}}, "Jones vector"),
    ({"coatings.1.thickness": 0.1}, "no entry of that list"),
    ({"coatings": [film(1.5, 0.1)], "coatings.thickness": 0.1}, "numbered 0 to 0"),
]


@pytest.mark.parametrize(("changes", "message"), BAD)
def test_bad_layers_are_refused_as_the_case_is_read(changes, message):
    case = stack(WAVY)
    with pytest.raises(hg.InputError, match=message):
        case.updated(changes)


def test_changes_reach_into_lists():
    case = hg.load_example("compressor", {"underlayers.1.films.0.thickness": "1 nm", "coatings.0": film(2, 0.01)})
    tables = case.updated({"underlayers.1.films.1.material.database": "main/SiO2/Malitson"}).to_dict()
    assert [entry["thickness"] for entry in tables["underlayers"][1]["films"]] == ["1 nm", "233 nm"]
    assert tables["underlayers"][1]["films"][1]["material"] == {"database": "main/SiO2/Malitson"}
    assert len(tables["coatings"]) == 1
    shortened = case.updated({"underlayers.0": None, "underlayers.1.repeat": 3}).to_dict()["underlayers"]
    assert [entry["repeat"] for entry in shortened] == [3]
    assert list(stack(WAVY, profile__sin__1=0.5).profile.sin) == [0.06, 0.5]


def test_another_shape_keeps_the_ridges_material():
    case = hg.load_example("wire-grid")
    for changed in (case.with_profile(case.profile), case.updated({"profile.kind": "flat"})):
        assert changed.to_dict()["profile"]["material"] == {"database": "main/Al/Rakic"}


def test_the_slight_loss_of_a_glass_that_the_light_comes_from_is_dropped_with_a_note():
    solution = hg.solve(stack(WAVY, 1.5 + 1e-8j, light__incident_from="substrate"))
    assert by_order(solution) == by_order(hg.solve(stack(WAVY, 1.5, light__incident_from="substrate")))
    assert "taken as 0" in solution.notes[0]


def test_every_layer_follows_its_own_dispersion_in_a_sweep():
    case = hg.load_example("protected-aluminium")
    spectrum = hg.sweep(case, wavelength=["250 nm", "330 nm"])
    assert spectrum.reflected[-1][1] == pytest.approx(
        hg.solve(case.updated({"light.wavelength": "330 nm"})).reflected[-1]
    )


def test_an_exported_case_takes_the_files_of_its_layers_along(folder):
    for name, index in (("a", 1.6), ("b", 2.1)):
        Path(name).mkdir()
        Path(name, "n.csv").write_text(f"wavelength (nm),n,k\n300,{index},0\n900,{index},0.01\n")
    films = [{"material": {"file": f"{name}/n.csv"}, "thickness": "40 nm"} for name in "aba"]
    tables = {"grating": {"period": "800 nm"}, "profile": WAVY, "light": {"wavelength": "500 nm"}}
    case = hg.Case(tables | {"coatings": films[:1], "underlayers": [{"films": films[1:]}]})
    Path("elsewhere").mkdir()
    hg.export(case, "elsewhere/copy.toml")
    assert len(list(Path("elsewhere").iterdir())) == 3
    assert by_order(hg.solve(hg.load_case("elsewhere/copy.toml"))) == by_order(hg.solve(case))
    with pytest.warns(hg.AccuracyWarning, match="profile alone"):
        hg.export(case, "groove.csv")


def test_a_run_is_not_resumed_with_other_layers(folder):
    case = stack({"harmonics": 1}, objective__order=-1, constraints__max_depth=0.1, coatings=[film(2.0, 0.1)])
    hg.campaign(case, "run.h5", starts=1)
    with pytest.raises(hg.InputError, match=r"coatings\.0\.thickness = 0\.1, not 0\.2"):
        hg.campaign(case.updated({"coatings.0.thickness": 0.2}), "run.h5", starts=2)
    assert hg.campaign(case.updated({"coatings.0.growth": "vertical"}), "run.h5", starts=2).starts_done == 2
    assert hg.load_run("run.h5").to_dict()["coatings"] == case.to_dict()["coatings"]


@pytest.mark.parametrize(
    ("name", "side", "order", "least"),
    [
        ("compressor", "reflected", "-1", 0.99),
        ("gold", "reflected", "-1", 0.9),
        ("wire-grid", "transmitted", "0", 0.8),
        ("resonant-filter", "reflected", "0", 0.99),
    ],
)
def test_the_examples_do_what_their_kind_is_known_for(command, name, side, order, least):
    Path("case.toml").write_text(command("example", name))
    found = command("solve", "case.toml", "--json", "--plot", "stack.png", "--field", "field.png")
    assert found[side][order] > least
    assert min(Path(picture).stat().st_size for picture in ("stack.png", "field.png")) > 10_000


def test_the_commands_work_on_a_coated_conical_grating(command):
    case = hg.load_example("protected-aluminium", {"light.azimuth": "30 deg", "light.polarization": "left-circular"})
    Path("case.toml").write_text(case.updated({"profile.sin": ["-40 nm"], "solver.tolerance": 1e-5}).to_toml())
    printed = command("solve", "case.toml", "--jones")
    assert all(words in printed for words in ("2 coatings", "S3/S0", "p to s"))
    design = command("optimize", "case.toml", "-o", "design.h5", "--json")
    study = command("tolerance", "design.h5", "--samples", "4", "--json")
    assert study["worst"]["efficiency"] < study["nominal_efficiency"] == pytest.approx(design["efficiency"], abs=1e-5)
    command("report", "design.h5", "-o", "page.html")
    assert "Not computed" not in Path("page.html").read_text(encoding="utf-8")


def test_a_film_that_is_left_out_leaves_no_trace():
    gold = {"material": {"database": "main/Au/Johnson"}, "thickness": 0}
    bare = stack(WAVY, None, azimuth=0.5, grating__period="5 um", solver__method="galerkin", tolerance=1e-4)
    case = bare.updated({"coatings": [gold], "underlayers": [{"repeat": 0, "films": [film(1.5, 0.1)]}]})
    assert by_order(hg.solve(case)) == by_order(hg.solve(bare))


def test_setting_a_coatings_growth_or_profile_takes_the_others_place():
    buried = stack(WAVY, coatings=[film(1.5, 0.1, growth="normal")]).updated({"coatings.0.profile.kind": "flat"})
    assert buried.to_dict()["coatings"][0].keys() == {"material", "thickness", "profile"}
    assert buried.updated({"coatings.0.growth": "vertical"}).to_dict()["coatings"][0].keys() == {
        "material",
        "thickness",
        "growth",
    }


def test_a_treated_scan_as_a_coatings_top_is_announced(folder):
    x = np.arange(200) / 200
    np.savetxt(
        "top.csv", np.c_[x, 0.05 * np.abs(2 * x - 1)], delimiter=",", header="x (period),y (period)", comments=""
    )
    with pytest.warns(hg.AccuracyWarning, match=r"coatings\.0\.profile\.file: its treatment"):
        hg.solve(stack(WAVY, coatings=[film(1.5, 0.3, profile={"file": "top.csv", "harmonics": 1})]))


@pytest.mark.parametrize(
    ("polarization", "azimuth", "expected"),
    [
        ("s", 1.0, 0.2),
        ("TE", 1.0, 0.1),
        ("p", 0.0, 0.3),
        ("p", 1.0, None),
        ("left-circular", 0.0, 0.4),
        ("right-circular", 0.0, 0.5),
        ({"s": 1, "p": 1}, 0.0, None),
    ],
)
def test_measured_columns_are_matched_to_the_light(folder, polarization, azimuth, expected):
    Path("m.csv").write_text(
        "wavelength (nm),R0 TE,R0 s,R0 TM,R0 left-circular,R0 RCP\n" + "500,0.1,0.2,0.3,0.4,0.5\n" * 2
    )
    case = stack(WAVY, azimuth=azimuth, polarization=polarization, grating__period="1 um")
    changes = {"objective": {"kind": "target", "order": 0, "measured": "m.csv"}}
    if expected is None:
        with pytest.raises(hg.InputError, match=r"but light\.polarization is"):
            case.updated(changes)
    else:
        problem = hg.Problem(case.updated(changes))
        assert problem.value(problem.start) == pytest.approx(
            2 * (problem.efficiencies(problem.start)[0] - expected) ** 2
        )


def test_an_order_is_still_plain_data_and_keeps_its_polarization_when_sent():
    wave = hg.solve(stack(WAVY)).orders[0]
    assert list(dataclasses.asdict(wave)) == ["order", "transmitted", "efficiency", "angle", "amplitudes"]
    assert pickle.loads(pickle.dumps(wave)).stokes[0] == pytest.approx(wave.efficiency)
