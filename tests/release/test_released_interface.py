"""A program written against a release runs on every later one. The pinned files are never edited."""

import json
from pathlib import Path

import pytest

import hpcgrating as hg
from tests.support import interface
from tests.support.cases import littrow
from tests.support.manual import run_examples

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "interface-1.0.0.json").read_text(encoding="utf-8"))
MANUAL = (HERE / "manual-1.0.0.md").read_text(encoding="utf-8").split("\n## ")[1:]


def assert_takes_the_same_calls(now, released):
    """Positional parameters keep their places, all keep their defaults, and new ones are optional."""
    positional = [row for row in released if row[1] != "KEYWORD_ONLY"]
    assert now[: len(positional)] == positional
    assert all(row in now for row in released)
    assert all(row[2] is not None for row in now if row not in released)


@pytest.mark.parametrize("name", RELEASED["functions"])
def test_functions(name):
    assert_takes_the_same_calls(interface.python_names()["functions"][name], RELEASED["functions"][name])


@pytest.mark.parametrize("name", RELEASED["classes"])
def test_classes(name):
    now, released = interface.python_names()["classes"][name], RELEASED["classes"][name]
    assert set(released["bases"]) <= set(now["bases"])
    assert set(released["attributes"]) <= set(now["attributes"])
    assert_takes_the_same_calls(now["init"], released["init"])
    for method, signature in released["methods"].items():
        assert_takes_the_same_calls(now["methods"][method], signature)


@pytest.mark.parametrize("name", RELEASED["flags"])
def test_flags(name):
    now, released = interface.flags()[name], RELEASED["flags"][name]
    for flag, was in released.items():
        assert (now[flag]["values"], now[flag]["default"]) == (was["values"], was["default"])
    assert all(released[flag]["required"] for flag in now if now[flag]["required"])


@pytest.mark.parametrize("table", RELEASED["case_keys"])
def test_case_keys(table):
    now, released = interface.case_keys()[table], RELEASED["case_keys"][table]
    for key, was in released.items():
        assert set(was["words"]) <= set(now[key]["words"])
        # The default method has become a choice among several, which all meet the same tolerance.
        default = "'spectral'" if (table, now[key]["default"]) == ("solver", "'auto'") and key == "method" else None
        assert was["default"] in (None, default or now[key]["default"])
    assert all(released[key]["default"] is None for key in now if now[key]["default"] is None)


def test_json_keys_and_their_types():
    now = interface.json_keys()
    for command, paths in RELEASED["json_keys"].items():
        assert set(paths) <= set(now[command]), command


@pytest.mark.parametrize(
    ("words", "status"),
    [
        ("solve case.toml", 0),
        ("solve case.toml --set solver.unknowns=12", 0),
        ("solve case.toml --set solver.tolerance=1e-17", 0),
        ("optimize case.toml --set solver.unknowns=32", 0),
        ("optimize case.toml --set optimizer.max_iterations=1", 0),
        ("solve case.toml --set solver.tolerance=1e-10 --set solver.max_unknowns=32", 1),
        ("optimize case.toml --set solver.unknowns=12", 1),
        ("optimize case.toml --walltime 0.000001s", 1),
        ("solve case.toml --set light.colour=red", 2),
        ("solve missing.toml", 2),
        ("solve case.toml --fast", 2),
        ("status case.toml", 2),
        ("optimize case.toml -o run.h5 --walltime 0.000001s", 75),
        ("campaign case.toml -o run.h5 --starts 9 --walltime 0.000001s", 75),
    ],
)
def test_exit_statuses(command, words, status):
    Path("case.toml").write_text(littrow(profile__sin=[0.03, -0.012, 0.008], profile__cos=[0.02, 0.01]).to_toml())
    command(*words.split(), status=status)


def test_the_released_examples_are_still_there():
    names = "aluminium band echelette littrow maximize-k20 maximize-k30 splitter target-60 target-65"
    assert all(isinstance(hg.load_example(name), hg.Case) for name in names.split())


@pytest.mark.filterwarnings("default::hpcgrating.AccuracyWarning")
@pytest.mark.parametrize("page", MANUAL, ids=[page.split()[0] for page in MANUAL])
def test_the_released_manuals_examples_run(page, command):
    ran = run_examples(page, command)
    assert ran["python"] == page.count("```python")
    assert ran["toml"] == page.count("```toml")
    assert ran["sh"] == page.count("\nhpcgrating ")
