"""Dry runs against what the job then does. Their times are compared in the benchmarks."""

from pathlib import Path

import pytest

import hpcgrating as hg
from tests.support.cases import ALUMINIUM, GLASS, grating, littrow
from tests.support.stacks import film
from tests.support.variables import deflector


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"solver__unknowns": 1200},
        {"index": ALUMINIUM, "polarization": "TM", "coatings": [film(1.4, 0.03)]},
        {"index": GLASS, "tolerance": 1e-3, "profile": {"kind": "echelette", "blaze_angle": "20 deg"}},
        {"index": GLASS, "tolerance": 1e-4, "profile": {"kind": "lamellar", "depth": 0.2}, "solver__method": "auto"},
    ],
)
def test_it_names_the_method_and_about_the_unknowns_of_a_solve(changes):
    forecast, solution = hg.dry_run(grating(**changes), "solve"), hg.solve(grating(**changes))
    assert (forecast.method, forecast.backend) == (solution.method, solution.backend)
    assert forecast.unknowns == pytest.approx(solution.unknowns, rel=0.35)


def test_more_ranks_share_the_memory_and_the_time_of_a_large_matrix():
    case = littrow(solver__unknowns=60_000)
    few, many, replicated = (
        hg.dry_run(case.updated({"solver.backend": backend}), ranks=ranks)
        for backend, ranks in (("petsc", 8), ("auto", 97), ("lapack", 8))
    )
    assert (few.grid, many.grid, replicated.grid, few.timed) == ((2, 4), (8, 12), None, False)
    matrix = 16 * 60_000**2
    assert matrix / 8 < few.memory_per_rank < matrix < replicated.memory_per_rank
    assert many.memory_per_rank < few.memory_per_rank / 3
    assert many.seconds < few.seconds / 3


@pytest.mark.parametrize("case", [littrow(profile__harmonics=2), deflector(1)], ids=["Fourier", "named"])
def test_a_campaign_takes_its_starts_in_rounds(case):
    forecast = hg.dry_run(case, "campaign", ranks=5, group_size=2, starts=3)
    assert forecast.ranks == 2
    assert forecast.total_seconds == 2 * forecast.seconds > 0


def test_the_command_writes_nothing(command):
    Path("case.toml").write_text(littrow(profile__harmonics=2).to_toml())
    assert "memory a rank" in command("campaign", "case.toml", "-o", "run.h5", "--starts", 2, "--dry-run")
    assert command("optimize", "case.toml", "--dry-run", "--ranks", 4, "--json")["ranks"] == 4
    assert [path.name for path in Path().iterdir()] == ["case.toml"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["solve", "--ranks", 4], "goes with --dry-run"),
        (["solve", "--dry-run", "--ranks", 0], "at least 1"),
        (["campaign", "--starts", 2], "--output"),
        (["campaign", "--starts", 2, "--dry-run", "--group-size", 2], "--group-size"),
    ],
)
def test_bad_options(command, words, message):
    Path("case.toml").write_text(littrow().to_toml())
    command(words[0], "case.toml", *words[1:], status=2)
    assert message in command.stderr
