"""The rules of docs/architecture.md on who may import whom."""

import ast
import graphlib
import re

import pytest

from hpcgrating.core.jit import KERNEL_PACKAGES
from tests.support.processes import ROOT

TABLE = (ROOT / "docs/architecture.md").read_text(encoding="utf-8").partition("\n## ")[0]
PACKAGES = re.findall(r"^\| `(\w+)` \|", TABLE, re.MULTILINE)
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path.read_text(encoding="utf-8")
    for path in (ROOT / "hpcgrating").rglob("*.py")
}
# Any module may import these, and they import nothing.
LEAVES = {"hpcgrating.errors", "hpcgrating.version"}
FAMILIES = ("hpcgrating.solvers.integral", "hpcgrating.solvers.layered")


def imported_by(code):
    """The package's modules that some code imports: in any form, at any depth, and for type checking too."""
    found = set()
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            found |= {name if name in SOURCES else node.module for name in names}
    return found & SOURCES.keys()


def height_of(module):
    """The top of the package has the public calls, so it stands with `api`."""
    package = [*module.split("."), "api"][1].replace("__main__", "cli")
    return -1 if module in LEAVES else PACKAGES.index(package)


def family_of(module):
    return next((family for family in FAMILIES if module.startswith(family)), None)


def faults(sources):
    graph = {module: imported_by(code) for module, code in sources.items()}
    found = [
        f"{module} imports {other}"
        for module, others in graph.items()
        for other in others
        if height_of(other) > height_of(module) or {family_of(module), family_of(other)} == set(FAMILIES)
    ]
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        found.append(f"a cycle: {error.args[1]}")
    return found


def test_the_table_has_every_package():
    assert {module.split(".")[1] for module in SOURCES if module.count(".") > 1} == set(PACKAGES)


def test_imports_go_one_way():
    assert faults(SOURCES) == []


@pytest.mark.parametrize(
    ("module", "code"),
    [
        ("output.tables", "import hpcgrating as api"),
        ("output.tables", "import hpcgrating.api.solving"),
        ("output.tables", "from hpcgrating import solve"),
        ("output.tables", "from hpcgrating import api"),
        ("model.solution", "def late():\n    from hpcgrating.solvers.choice import candidates"),
        ("solvers.layered.dense", "from hpcgrating.solvers.integral.green import bessel"),
    ],
)
def test_the_check_sees_every_form_of_import(module, code):
    assert len(faults({f"hpcgrating.{module}": code})) == 1


def test_the_check_sees_a_cycle():
    pair = {"hpcgrating.core.lazy": "import hpcgrating.core.jit", "hpcgrating.core.jit": "import hpcgrating.core.lazy"}
    assert faults(pair)[0].startswith("a cycle")


def test_every_kernel_lies_where_a_change_to_it_starts_a_new_cache():
    with_kernels = {module.split(".")[1] for module, code in SOURCES.items() if "hpcgrating.core.jit import" in code}
    assert with_kernels == set(KERNEL_PACKAGES)
