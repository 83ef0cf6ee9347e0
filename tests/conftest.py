import json
import os

import pytest
from hypothesis import HealthCheck, settings

from hpcgrating.cli.main import main

# Seeded, and with no deadline: the first example may compile.
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"nothing may be skipped in CI: {report.longrepr}"
    return report


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def command(folder, capsys):
    """Runs the command line in this process and an empty folder; gives standard output, parsed under --json."""

    def run(*words, status=0):
        words = [str(word) for word in words]
        found = main(words)
        out, run.stderr = capsys.readouterr()
        assert found == status, run.stderr
        assert "Traceback" not in run.stderr
        return json.loads(out, parse_constant=pytest.fail) if "--json" in words and out else out

    return run
