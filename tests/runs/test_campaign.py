import shutil
import signal
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hpcgrating as hg
from hpcgrating.design.parameterisation import shift_distances
from hpcgrating.runs.runner import group_colours
from tests.support.cases import littrow
from tests.support.processes import PROGRAM, run
from tests.support.runs import results

pytestmark = pytest.mark.usefixtures("folder")


def test_four_hundred_littrow_starts_reach_the_best_known_design():
    run = hg.campaign(littrow(), "run.h5", 400)
    assert run.best.efficiency > 0.9966
    assert run.statuses == {"converged": 400}
    assert max(hg.FourierProfile(row["coefficients"]).depth for row in results("run.h5").values()) <= 0.2


@pytest.mark.parametrize(("name", "known"), [("maximize-k20", 0.906), ("maximize-k30", 0.777)])
def test_the_papers_maximisations_reach_what_the_manual_claims(name, known):
    assert hg.campaign(hg.load_example(name), "run.h5", 300).best.efficiency > known


def test_a_start_depends_only_on_the_seed_and_its_number():
    hg.campaign(littrow(), "whole.h5", 12, seed=3)
    hg.campaign(littrow(), "pieces.h5", 4, seed=3, first=7)
    hg.campaign(littrow(), "pieces.h5", 5, seed=3)
    assert hg.campaign(littrow(), "pieces.h5", 12, seed=3).starts_done == 12
    assert results("pieces.h5") == results("whole.h5")
    assert not np.array_equal(
        hg.campaign(littrow(), "other.h5", 12, seed=4).efficiencies, hg.status("whole.h5").efficiencies
    )


def test_a_finished_file_is_left_alone():
    hg.campaign(littrow(), "run.h5", 4)
    before = Path("run.h5").read_bytes()
    assert hg.campaign(littrow(solver__backend="lapack", optimizer__hessian_every=1), "run.h5", 2).starts_done == 4
    assert Path("run.h5").read_bytes() == before


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: hg.campaign(littrow(constraints__max_depth=0.3), "run.h5", 4), "constraints.max_depth = 0.2, not 0.3"),
        (lambda: hg.campaign(littrow(), "run.h5", 4, seed=1), "seed is 0, not 1"),
        (lambda: hg.optimize(littrow(), "run.h5"), "not one optimisation"),
        (lambda: hg.campaign(littrow(), "run.h5", np.zeros((1, 10))), "from a list"),
    ],
)
def test_another_run_is_refused_and_nothing_is_lost(attempt, message):
    hg.campaign(littrow(), "run.h5", 2)
    before = Path("run.h5").read_bytes()
    with pytest.raises(hg.InputError, match=message):
        attempt()
    assert Path("run.h5").read_bytes() == before
    assert [path.name for path in Path().iterdir()] == ["run.h5"]


def test_foreign_and_damaged_files_are_never_overwritten():
    hg.campaign(littrow(), "run.h5", 2)
    Path("cut.h5").write_bytes(Path("run.h5").read_bytes()[:3000])
    Path("notes.h5").write_text("my notes")
    h5py.File("other.h5", "w").close()
    with h5py.File("run.h5", "r+") as file:
        file.attrs["format_version"] = 99
    for name, message in (
        ("cut.h5", "damaged"),
        ("notes.h5", "not a run file"),
        ("other.h5", "not a run file"),
        ("run.h5", "upgrade"),
    ):
        before = Path(name).read_bytes()
        with pytest.raises(hg.InputError, match=message):
            hg.campaign(littrow(), name, 2)
        assert Path(name).read_bytes() == before


def test_a_failed_start_is_recorded_and_the_others_go_on():
    starts = np.full((3, 10), 0.005)
    starts[1] = 50
    run = hg.campaign(littrow(constraints__max_depth=None, solver__max_unknowns=500), "run.h5", starts)
    assert run.statuses == {"converged": 2, "failed": 1}
    assert "max_unknowns" in run.failures[1]
    assert run.to_dict()["efficiencies"][1] is None


def test_designs_that_differ_by_a_shift_are_one():
    first, second = (
        hg.FourierProfile(x) for x in (np.full(10, 0.005), [0.02, 0.03, 0.03, 0.02, 0, 0.01, -0.03, 0, -0.02, -0.02])
    )
    starts = [first.shifted(shift).coefficients for shift in (0, 0.21, 0.6)] + [second.coefficients]
    optima = hg.campaign(littrow(), "run.h5", starts).optima
    assert sorted(design.found for design in optima) == [1, 3]
    assert optima[0].objective < optima[1].objective


def test_a_mirror_image_is_no_shift():
    x = np.array([0.03, 0.01, 0.02, -0.01, 0.0, 0.02])
    others = np.array([hg.FourierProfile(x).shifted(0.37).coefficients, x * [-1, 1, -1, 1, -1, 1]])
    shifted, mirrored = shift_distances(x, others)
    assert shifted < 1e-12 < 1e-2 < mirrored


def test_merging_gives_the_whole_campaign():
    hg.campaign(littrow(), "whole.h5", 12)
    for name, first, starts in (("a.h5", 0, 5), ("b.h5", 3, 4), ("c.h5", 9, 3)):
        hg.campaign(littrow(), name, starts, first=first)
    hg.merge(["c.h5", "b.h5"], "merged.h5")
    merged = hg.merge(["a.h5", "b.h5"], "merged.h5")
    assert np.flatnonzero(np.isnan(merged.efficiencies)).tolist() == [7, 8]
    assert merged.missing == [(7, 8)]
    hg.campaign(littrow(), "merged.h5", 12)
    assert results("merged.h5") == results("whole.h5")
    hg.campaign(littrow(), "alien.h5", 1, seed=9)
    with pytest.raises(hg.InputError, match="seed"):
        hg.merge(["alien.h5"], "merged.h5")
    assert results("merged.h5") == results("whole.h5")


@pytest.mark.parametrize("method", ["gradient", "newton", "bfgs", "bfgs-hessian"])
def test_an_optimisation_stopped_at_every_step_ends_as_an_undisturbed_one(method):
    case = littrow(optimizer__method=method, optimizer__hessian_every=2, constraints__max_depth=0.08)
    hg.optimize(case, "whole.h5")
    stops = 0
    while True:
        try:
            hg.optimize(case, "pieces.h5", progress=lambda *step: signal.raise_signal(signal.SIGTERM))
            break
        except hg.Stopped:
            stops += 1
    assert stops >= hg.load_design("whole.h5").iterations
    assert results("pieces.h5") == results("whole.h5")


def test_a_run_file_carries_the_files_of_its_case():
    Path("metal.csv").write_text("wavelength (nm),n,k\n200,0.12,2.3\n400,0.49,4.86\n")
    case = littrow(grating__material={"file": "metal.csv"}, profile__harmonics=2)
    design = hg.optimize(case, "run.h5")
    Path("metal.csv").write_text("wavelength (nm),n,k\n200,1,1\n400,1,1\n")
    assert hg.solve(hg.load_run("run.h5")).reflected[1] == pytest.approx(design.efficiency, abs=1e-8)
    with pytest.raises(hg.InputError, match=r"copy of metal\.csv differs"):
        hg.optimize(hg.Case(case.to_dict()), "run.h5")


def test_a_version_1_run_file_opens_and_resumes():
    """The fixture has three finished starts and one begun. Every later release must read it; never write it anew."""
    shutil.copy(Path(__file__).with_name("version-1.h5"), "run.h5")
    run, before = hg.status("run.h5"), results("run.h5")
    assert (run.starts_done, run.starts_in_progress, run.starts_requested, run.seed) == (3, 1, 5, 7)
    assert list(run.case.files) == ["metal.csv"]
    assert len(run.best.history) == run.best.iterations + 1
    assert hg.solve(hg.load_run("run.h5")).reflected[1] == pytest.approx(run.best.efficiency, abs=1e-8)
    assert hg.campaign(run.case, "run.h5", 5, seed=7).statuses == {"converged": 5}
    assert results("run.h5").items() >= before.items()


def test_a_long_run_does_not_feed_on_discretisation_error(folder):
    """These starts reach 100 %, along a valley in which too few nodes give more than that."""
    case = littrow(light__polarization="TM", profile__harmonics=10)
    for start in (2, 9):
        design = hg.campaign(case, f"{start}.h5", 1, first=start).best
        assert design.status == "converged"
        assert design.efficiency == pytest.approx(1, abs=1e-7)


def test_newton_does_not_wander_among_equally_good_designs(folder):
    """With twenty variables, 100 % is a whole valley. These starts reach it within some tens of steps."""
    case = littrow(light__polarization="TM", profile__harmonics=10)
    for start in (0, 1, 13):
        design = hg.campaign(case, f"{start}.h5", 1, first=start).best
        assert design.efficiency == pytest.approx(1, abs=2e-8)
        assert design.iterations < 150


def test_a_gradient_that_needs_more_nodes_than_the_value_gets_them(folder):
    design = hg.campaign(hg.load_example("target-65"), "run.h5", 1, first=26).best
    assert design.status == "converged"
    assert design.iterations < 100


def short_of_memory(path, megabytes):
    """Six starts on a node so small that some fail, or cannot be confirmed."""
    Path("case.toml").write_text(littrow().to_toml())
    words = [*PROGRAM, "campaign", "case.toml", "-o", path, "--starts", "6"]
    return run(words, SLURM_MEM_PER_NODE=str(megabytes))


def test_starts_spoilt_by_the_machine_say_why_and_can_be_done_again():
    hg.campaign(littrow(), "whole.h5", 6)
    spoilt = short_of_memory("run.h5", 2)
    assert "starts are unresolved" in spoilt.stderr
    assert all("memory" in reason for reason in hg.status("run.h5").failures.values())
    for order in (["run.h5", "whole.h5"], ["whole.h5", "run.h5"]):
        hg.merge(order, merged := f"from-{order[0]}")
        assert results(merged) == results("whole.h5")
    assert hg.campaign(littrow(), "run.h5", 6, retry=True).statuses == {"converged": 6}
    assert results("run.h5") == results("whole.h5")


def test_a_retry_keeps_the_sound_results():
    short_of_memory("run.h5", 3)
    assert hg.status("run.h5").statuses.keys() == {"converged", "unresolved"}
    hg.campaign(littrow(), "run.h5", 6, retry=True)
    hg.campaign(littrow(), "whole.h5", 6)
    assert results("run.h5") == results("whole.h5")


def test_lists_that_differ_beyond_the_first_file_do_not_merge():
    for name, rows in (("short.h5", [1]), ("a.h5", [1, 2]), ("b.h5", [1, 3])):
        hg.campaign(littrow(), name, np.outer(rows, np.full(10, 0.002)))
    with pytest.raises(hg.InputError, match="list of starts differs"):
        hg.merge(["short.h5", "a.h5", "b.h5"], "merged.h5")


@pytest.mark.parametrize("length", [4096, None])
def test_lost_blocks_of_the_disk_are_noticed(length):
    hg.campaign(littrow(), "run.h5", 20)
    with h5py.File("run.h5") as file:
        offset = file["results"].id.get_offset() + 1000
    data = bytearray(Path("run.h5").read_bytes())
    data[offset : length and offset + length] = bytes(length or len(data) - offset)
    Path("run.h5").write_bytes(data)
    for attempt in (lambda: hg.status("run.h5"), lambda: hg.campaign(littrow(), "run.h5", 30)):
        with pytest.raises(hg.InputError, match="damaged"):
            attempt()
    assert Path("run.h5").read_bytes() == data


@given(st.integers(1, 600), st.integers(1, 40))
def test_no_group_is_short_and_groups_begin_where_nodes_do(ranks, size):
    size = min(size, ranks)
    colours = np.array(group_colours(ranks, size))
    assert np.bincount(colours)[1:].min() >= size
    assert np.count_nonzero(colours == 0) == (ranks // size > 16)
    assert all(rank == 1 or rank % size == 0 for rank in np.flatnonzero(np.diff(colours)) + 1)


def test_scipys_statistics_are_loaded_only_to_draw_sobol_points():
    hg.campaign(hg.load_example("littrow"), "finished.h5", 2)
    code = """
import sys
import hpcgrating as hg
case = hg.load_example("littrow")
design = hg.optimize(case)
hg.campaign(case, "listed.h5", [design.x])
hg.campaign(case, "finished.h5", 2)
print("scipy.stats" in sys.modules)
hg.campaign(case, "finished.h5", 3)
print("scipy.stats" in sys.modules)
"""
    assert run([sys.executable, "-c", code]).stdout.split() == ["False", "True"]
