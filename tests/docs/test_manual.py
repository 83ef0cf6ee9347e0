import argparse
import re
from pathlib import Path

import pytest

from hpcgrating.case import schema
from hpcgrating.case.files.measurements import read_measurements
from hpcgrating.case.profile import KINDS
from hpcgrating.cli.arguments import parser
from hpcgrating.design.local_search import HISTORY
from hpcgrating.model.light.outgoing import Order
from hpcgrating.runs.records import BAND, result_type, unfinished_type
from tests.support.manual import blocks, run_examples
from tests.support.processes import ROOT

PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
TEXT = {name: path.read_text(encoding="utf-8") for name, path in PAGES.items()}


def quoted(*pages):
    return set(re.findall(r"[\w-]+", " ".join(re.findall(r"`([^`\n]+)`", "".join(TEXT[page] for page in pages)))))


def save_named_blocks(text):
    """As a reader does with a block whose first line is a comment with a file's name."""
    for _, code in blocks(text):
        if name := re.match(r"# ([\w-]+\.(?:toml|csv))\n", code):
            Path(name[1]).write_text(code, encoding="utf-8")


@pytest.mark.parametrize("page", PAGES)
def test_the_examples_run(page, command):
    text = TEXT[page]
    save_named_blocks(text)
    ran = run_examples(text, command)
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


def test_every_key_option_and_field_is_described():
    keys = {key for table in [*schema.TABLES.values(), *KINDS.values(), schema.Material] for key in table.model_fields}
    assert keys <= quoted("case-file.md", "input-files.md")
    assert {key for table in (schema.Coating, schema.Group, schema.Inclusion) for key in table.model_fields} <= quoted(
        "layers.md"
    )
    commands = next(action for action in parser()._actions if isinstance(action, argparse._SubParsersAction)).choices
    options = {name for sub in commands.values() for action in sub._actions for name in action.option_strings[-1:]}
    assert {*commands, *options} <= quoted("commands.md", "sweeps.md")
    assert {
        *HISTORY.names,
        *result_type(2, 1, True, 1, True, True).names,
        *unfinished_type(2, 1, True).names,
    } <= quoted("run-file.md")
    assert set(BAND.names) <= quoted("commands.md")
