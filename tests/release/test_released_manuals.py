"""The examples of every released manual still run. They are slow, so `make test` leaves them to `make test-release`."""

from pathlib import Path

import pytest

from tests.docs.test_manual import save_named_blocks
from tests.support.manual import run_examples

PAGES = {
    f"{path.stem}-{page.split()[0]}": page
    for path in sorted(Path(__file__).parent.glob("manual-*.md"))
    for page in path.read_text(encoding="utf-8").split("\n## ")[1:]
}


@pytest.mark.filterwarnings("default::hpcgrating.AccuracyWarning")
@pytest.mark.parametrize("name", PAGES)
def test_the_examples_run(name, command):
    page = PAGES[name]
    save_named_blocks(page)
    ran = run_examples(page, command)
    assert ran["python"] == page.count("```python")
    assert ran["toml"] == page.count("```toml")
    assert ran["sh"] == page.count("\nhpcgrating ")
