import math
import pickle

import pytest
from hypothesis import given
from hypothesis import strategies as st

import hpcgrating as hg
from hpcgrating.case import schema
from hpcgrating.case.case import example_text, example_texts, setup_of
from hpcgrating.case.profile import KINDS
from tests.support.cases import littrow

BAD = [
    ({"light.wavelenght": "3 nm"}, 'light.wavelenght: unknown key; did you mean "wavelength"'),
    ({"solvers.method": "x"}, 'did you mean "solver"'),
    ({"optimizer.max_depth": 1}, r"belongs in \[constraints\]"),
    ({"profile.sin": [0.1, math.nan]}, r"profile.sin\[1\]: should be a finite number"),
    ({"profile.sin": [30]}, "fraction of the period"),
    ({"profile.sin": [0.01] * 6}, "fewer than the 6"),
    ({"profile.harmonics": 10**6}, "less than or equal to 500"),
    ({"profile.harmonics": True}, "valid integer"),
    ({"profile.kind": "echelete"}, 'did you mean "echelette"'),
    ({"profile.kind": "trapezoid", "profile.depth": 0.5, "profile.wall_angle": "20 deg"}, "walls meet"),
    ({"profile.kind": "file", "profile.file": "nowhere.csv"}, "profile.file: cannot read"),
    ({"light.wavelength": 300}, "needs a unit"),
    ({"light.wavelength": "-3 nm"}, "above 0"),
    ({"light.wavelength": "300 furlongs"}, "unknown unit"),
    ({"light.wavelength": "1,064 nm"}, "could mean 1.064 or 1064"),
    ({"light.wavelength": "1e-9 nm"}, "too large"),
    ({"light.angle": "95 deg"}, "past grazing"),
    ({"light.angle": "-90 deg"}, "past grazing"),
    ({"light.angle": "3 deg", "light.littrow": 1}, "keep one"),
    ({"light.littrow": 12}, "up to ±11"),
    ({"light.polarization": "circular"}, "'TE', 'TM'"),
    ({"grating.period": None}, "grating has no size"),
    ({"grating.period": 1667}, "needs a unit"),
    ({"grating.material": "gold"}, "is no material"),
    ({"grating.material.database": "main/Al/Nobody"}, "Rakic"),
    ({"objective.kind": "target"}, "objective.efficiency: missing"),
    ({"objective.efficiency": 0.5}, 'write kind = "target"'),
    ({"objective.kind": "target", "objective.efficiency": 60}, "less than or equal to 1"),
    ({"objective.order": [0, 1], "objective.angles": ["1 deg", "2 deg"], "objective.weights": [1, 2]}, "ambiguous"),
    ({"constraints.max_depth": 0}, "above 0"),
    ({"constraints.max_slope": 1}, "needs a unit"),
    ({"solver.tolerance": 0}, "greater than 0"),
]


@pytest.mark.parametrize(("changes", "message"), BAD)
def test_bad_input_names_its_key_and_cause(changes, message):
    with pytest.raises(hg.InputError, match=message):
        hg.load_example("littrow", changes)


@pytest.mark.parametrize(
    "changes",
    [
        {"profile": {"kind": "sinusoid", "depth": 0.2}, "light__wavelength": "0.02 nm"},
        {"solver__unknowns": 10**7},
        {"profile": {"kind": "lamellar", "depth": 0.2}, "light__wavelength": "0.02 nm"},
    ],
)
def test_a_problem_too_large_for_memory_is_refused(changes):
    with pytest.raises(hg.InputError, match="GiB"):
        hg.solve(littrow(**changes))


@pytest.mark.parametrize(
    "period", ["1.667 µm", "1.667μm", "1.667 UM", "16670 Å", "16670 Å", "1667NM", "0,001667 mm", "1.667e-6 m"]
)
def test_lengths_in_any_spelling(period):
    assert littrow(grating__period=period).period == pytest.approx(1667e-9)


@pytest.mark.parametrize("angle", ["-30 deg", "−30°", "-30 º", "-30 Degrees", "-523.5987756 mrad", "-0.5235987756rad"])
def test_angles_in_any_spelling(angle):
    assert setup_of(littrow(light__angle=angle)).lighting.nominal.angle == pytest.approx(-math.pi / 6)


@pytest.mark.parametrize(
    "changes",
    [
        {"light__wavelength": "4.132806614 eV"},
        {"light__wavenumber": 2 * math.pi * 1667 / 300},
        {"grating__lines_per_mm": 1e6 / 1667},
    ],
)
def test_other_ways_to_say_the_same_light(changes):
    light = setup_of(littrow(**changes)).lighting.nominal
    assert (light.wavenumber, math.degrees(light.angle)) == pytest.approx((34.91356636, -5.1625718))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_case_file_as_windows_saves_it(folder, encoding):
    text = (
        example_text("littrow")
        .replace('"1667 nm"', '"1.667 µm"')
        .replace("[light]", "[Light]")
        .replace('"newton"', '"Newton"')
    )
    (folder / "case.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert hg.load_case("case.toml").period == pytest.approx(1667e-9)


def test_a_title_in_an_unknown_code_page_is_announced(folder):
    (folder / "case.toml").write_bytes('title = "Решётка"\n[light]\nwavelength = 1'.encode("cp1251"))
    with pytest.warns(UnicodeWarning, match="save it as UTF-8"):
        hg.load_case("case.toml")


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("a = “TE”", "straight quotes"),
        ("a = 0,5", "decimal point"),
        ("a = 300 nm", "go in quotes"),
        ('a = "C:\\Users"', "paths"),
    ],
)
def test_common_toml_slips_get_a_hint(folder, line, hint):
    (folder / "case.toml").write_text(f"[light]\n{line}\n")
    with pytest.raises(hg.InputError, match=f"line 2.*{hint}"):
        hg.load_case("case.toml")


@pytest.mark.parametrize("name", example_texts())
def test_examples_survive_being_written_and_sent(folder, name):
    case = hg.load_example(name)
    (folder / "case.toml").write_text(case.to_toml())
    assert hg.load_case("case.toml").to_dict() == pickle.loads(pickle.dumps(case)).to_dict() == case.to_dict()
    assert setup_of(case).goal.terms


KEYS = [
    f"{name}.{key}"
    for name, table in [*schema.TABLES.items(), *(("profile", s) for s in KINDS.values())]
    for key in table.model_fields
]
scalars = st.one_of(
    st.integers(),
    st.floats(),
    st.booleans(),
    st.text(max_size=4),
    st.sampled_from(["0 nm", "1e400 eV", "0 eV", "90 deg", "5 nm"]),
)
values = st.one_of(
    scalars, st.lists(scalars, max_size=3), st.dictionaries(st.sampled_from(["index", "from", "to", "points"]), scalars)
)


@pytest.mark.parametrize("key", sorted(set(KEYS)))
@given(value=values)
def test_any_value_is_taken_or_refused_cleanly(key, value):
    try:
        assert setup_of(hg.load_example("littrow", {key: value})).goal.terms
    except hg.InputError as error:
        assert "\n" not in str(error) or isinstance(value, str | list | dict)
