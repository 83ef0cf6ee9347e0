import argparse
import re

import pytest

import hpcgrating as hg
from hpcgrating.case import schema
from hpcgrating.cli.arguments import parser
from hpcgrating.design.local_search import HISTORY
from hpcgrating.files.measurements import read_measurements
from hpcgrating.multistart.records import result_type, unfinished_type
from hpcgrating.scattering.outgoing import Order
from tests.support.manual import blocks, run_examples
from tests.support.processes import ROOT

PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
TEXT = {name: path.read_text(encoding="utf-8") for name, path in PAGES.items()}


def quoted(*pages):
    return set(re.findall(r"[\w-]+", " ".join(re.findall(r"`([^`\n]+)`", "".join(TEXT[page] for page in pages)))))


@pytest.mark.parametrize("page", PAGES)
def test_the_examples_run(page, command):
    text, ran = TEXT[page], run_examples(TEXT[page], command)
    assert (ran["python"], ran["toml"]) == (text.count("```python"), text.count("```toml"))
    # A command in a block of another kind, or behind a prompt, would go untried.
    assert ran["sh"] == len(re.findall(r"^\W*hpcgrating ", "".join(code for _, code in blocks(text)), re.MULTILINE))


def test_the_sample_of_measured_efficiencies_reads():
    points = read_measurements(dict(blocks(TEXT["input-files.md"]))["text"], "sample", None, [Order(1)])
    assert [point.efficiency for point in points] == pytest.approx([0.402, 0.41])


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for name, _, anchor in (link.partition("#") for link in re.findall(r"\]\(([^)]+)\)", TEXT[page])):
        target = PAGES[page].parent / name if name else PAGES[page]
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_every_key_option_name_and_field_is_described():
    keys = {key for table in [*schema.TABLES.values(), *schema.SHAPES.values()] for key in table.model_fields}
    assert keys <= quoted("case-file.md", "input-files.md")
    commands = next(action for action in parser()._actions if isinstance(action, argparse._SubParsersAction)).choices
    options = {name for sub in commands.values() for action in sub._actions for name in action.option_strings[-1:]}
    assert {*commands, *options} <= quoted("commands.md")
    assert set(hg.__all__) - {"__version__"} <= quoted("python.md")
    assert {*HISTORY.names, *result_type(2, 1).names, *unfinished_type(2).names} <= quoted("run-file.md")


def test_layers_import_only_from_those_before_them():
    rows = re.findall(r"^\| (`\w+`(?:, `\w+`)*) \|", TEXT["architecture.md"], re.MULTILINE)
    level = {name: at for at, row in enumerate(rows) for name in re.findall(r"\w+", row)}
    for source in (ROOT / "hpcgrating").glob("*/**/*.py"):
        own = level[source.relative_to(ROOT).parts[1]]
        for imported in re.findall(r"from hpcgrating\.(\w+)", source.read_text(encoding="utf-8")):
            assert level.get(imported, -1) <= own, f"{source} imports {imported}"
