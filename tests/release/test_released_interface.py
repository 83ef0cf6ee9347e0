"""A program written against a release runs on every later one. The pinned files are never edited."""

import json
from pathlib import Path

import pytest

import hpcgrating as hg
from tests.support import interface
from tests.support.cases import littrow

# Commit 6a505c1 is pinned under its version, 1.0.0, which commit 1a3cc6e has too.
RELEASED = {
    path.stem.removeprefix("interface-"): json.loads(path.read_text(encoding="utf-8"))
    for path in sorted(Path(__file__).parent.glob("interface-*.json"))
}


def each(part):
    """Every entry of that part of the interface, in every release."""
    return pytest.mark.parametrize(("release", "name"), [(at, name) for at in RELEASED for name in RELEASED[at][part]])


def assert_takes_the_same_calls(now, released):
    """Positional parameters keep their places, all keep their defaults, and new ones are optional."""
    positional = [row for row in released if row[1] != "KEYWORD_ONLY"]
    assert now[: len(positional)] == positional
    assert all(row in now for row in released)
    assert all(row[2] is not None for row in now if row not in released)


@each("functions")
def test_functions(release, name):
    assert_takes_the_same_calls(interface.python_names()["functions"][name], RELEASED[release]["functions"][name])


@each("classes")
def test_classes(release, name):
    now, released = interface.python_names()["classes"][name], RELEASED[release]["classes"][name]
    assert set(released["bases"]) <= set(now["bases"])
    assert set(released["attributes"]) <= set(now["attributes"])
    assert_takes_the_same_calls(now["init"], released["init"])
    for method, signature in released["methods"].items():
        assert_takes_the_same_calls(now["methods"][method], signature)


@each("flags")
def test_flags(release, name):
    now, released = interface.flags()[name], RELEASED[release]["flags"][name]
    for flag, was in released.items():
        assert all(now[flag][key] == was[key] for key in was.keys() - {"choices", "required"}), flag
        assert set(was.get("choices", [])) <= set(now[flag]["choices"])
    assert all(released[flag]["required"] for flag in now if now[flag]["required"])


@each("case_keys")
def test_case_keys(release, name):
    now, released = interface.case_keys()[name], RELEASED[release]["case_keys"][name]
    for key, was in released.items():
        assert set(was["words"]) <= set(now[key]["words"])
        # Its default method has since become a choice among several, which all meet the same tolerance.
        if (release, name, key) != ("1.0.0", "solver", "method"):
            assert was["default"] in (None, now[key]["default"]), key
    assert all(released[key]["default"] is None for key in now if now[key]["default"] is None)


def test_json_keys_and_their_types():
    now = interface.json_keys()
    for released in RELEASED.values():
        for command, paths in released["json_keys"].items():
            assert set(paths) <= set(now[command]), command


@pytest.mark.parametrize("release", RELEASED)
def test_the_version_is_above_the_released_one(release):
    now, released = hg.__version__, RELEASED[release].get("version", release)
    assert [*map(int, now.split("."))] > [*map(int, released.split("."))]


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


@pytest.mark.parametrize("release", RELEASED)
def test_the_released_examples_are_still_there(release):
    first = "aluminium band echelette littrow maximize-k20 maximize-k30 splitter target-60 target-65"
    assert all(isinstance(hg.load_example(name), hg.Case) for name in RELEASED[release].get("examples", first.split()))
