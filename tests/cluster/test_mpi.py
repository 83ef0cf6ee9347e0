"""Real mpiexec and real PETSc."""

import json
import signal
import sys
from pathlib import Path

import numpy as np
import pytest

import hpcgrating as hg
from tests.support.cases import grating, littrow
from tests.support.processes import (
    PROGRAM,
    has_petsc,
    mpiexec,
    need_petsc,
    run,
    run_json,
    start,
    starts_done,
    wait_until,
)
from tests.support.runs import results
from tests.support.variables import deflector

CASE = littrow(profile__harmonics=3, solver__tolerance=1e-7)
CAMPAIGN = [*PROGRAM, "campaign", "case.toml", "-o", "run.h5", "--checkpoint-every", "0.05", "--starts"]
PETSC = ["--set", "solver.backend=petsc"]


@pytest.fixture(autouse=True)
def case_files(folder):
    Path("case.toml").write_text(CASE.to_toml())
    Path("shaped.toml").write_text(grating(objective__order=-1).to_toml())


@pytest.mark.parametrize("ranks", [1, 2, 3, 4, 6])
@pytest.mark.parametrize("backend", ["lapack", "petsc"])
def test_value_gradient_and_hessian_agree(ranks, backend):
    if backend == "petsc":
        need_petsc()
    gaps = json.loads(run([*mpiexec(ranks), sys.executable, "-m", "tests.cluster.agreement", backend]).stdout)
    assert len(gaps) == 17
    assert {name: gap for name, gap in gaps.items() if not gap < 1e-10} == {}


def test_auto_keeps_a_small_problem_off_petsc_and_gives_it_a_large_one():
    need_petsc()
    solve = [*mpiexec(2), *PROGRAM, "solve", "shaped.toml"]
    small, large = run_json(solve), run_json([*solve, "--set", "solver.unknowns=1700"])
    assert (small["backend"], small["ranks"], large["backend"]) == ("lapack", 2, "petsc")
    assert small["reflected"] == pytest.approx(large["reflected"], abs=1e-10)


@pytest.mark.parametrize(
    "options", ["-ksp_type gmres -pc_type none -ksp_gmres_restart 200", "-pc_factor_mat_solver_type mumps"]
)
def test_petscs_options_are_honoured(options):
    need_petsc()
    words = [*mpiexec(2), *PROGRAM, "solve", "shaped.toml", "--derivatives", 2, *PETSC]
    found = run_json(words, PETSC_OPTIONS=f"{options} -ksp_view ascii:view.txt")
    assert options.split()[1] in Path("view.txt").read_text()
    assert found["gradient"] == pytest.approx(hg.solve(hg.load_case("shaped.toml"), 1).gradient, abs=1e-8)


def test_a_bad_solve_is_caught_by_its_residual():
    need_petsc()
    done = run([*mpiexec(2), *PROGRAM, "solve", "shaped.toml", *PETSC], status=1, PETSC_OPTIONS="-pc_type jacobi")
    assert done.stderr.count("relative residual") == 1


@pytest.mark.parametrize("options", ["", "-ksp_type gmres", "-pc_factor_mat_solver_type mumps"])
def test_factors_are_freed(options):
    need_petsc()
    code = """
import numpy as np, psutil
from mpi4py import MPI
from hpcgrating.core.linalg.choice import choose_backend
from hpcgrating.core.communicator import Communicator
communicator, sizes = Communicator(MPI.COMM_WORLD), []
with communicator.working():
    for _ in range(24):
        backend = choose_backend("petsc", communicator, 600, 0, 0)
        rows = backend.allocate(600, backend.communicator)
        rows[:] = np.eye(600)[communicator.share(600)]
        factors = backend.factorise(rows, backend.communicator)
        factors.solve(np.ones((2, 600), complex))
        factors.close()
        sizes.append(psutil.Process().memory_info().rss / rows.nbytes)
assert sizes[-1] - sizes[3] < 5, sizes
"""
    run([*mpiexec(2), sys.executable, "-c", code], PETSC_OPTIONS=options)


@pytest.mark.parametrize(
    ("ranks", "options"),
    [
        (1, ""),
        (2, "-mat_scalapack_grid_height 2"),
        (4, "-mat_scalapack_block_sizes 4"),
        (7, "-mat_scalapack_block_sizes 3,3"),
        (5, "-ksp_type gmres -mat_scalapack_block_sizes 8"),
    ],
)
def test_matrices_that_are_swapped_in_small_pieces_solve_both_ways(ranks, options):
    """With fewer rows than ranks too, and with ranks that the grid leaves over."""
    need_petsc()
    words = [*mpiexec(ranks), sys.executable, "-m", "tests.cluster.factors", 3000, 1, 2, 5, 16, 53, 131]
    assert float(run(words, PETSC_OPTIONS=options).stdout) < 1e-11


def test_damaged_factors_are_caught_by_the_residual():
    need_petsc()
    code = """
import numpy as np, pytest
from mpi4py import MPI
from hpcgrating import GratingError
from hpcgrating.core.linalg.choice import choose_backend
from hpcgrating.core.communicator import Communicator
backend = choose_backend("petsc", Communicator(MPI.COMM_WORLD), 200, 0, 0)
rows = backend.allocate(200, backend.communicator)
rows[:] = np.random.default_rng(1).normal(size=(200, 200))[backend.communicator.share(200)]
factors = backend.factorise(rows, backend.communicator)
rows[3, 5] += 1e-6 * backend.communicator.rank
for solve in (factors.solve, factors.solve_transposed):
    with pytest.raises(GratingError, match="relative residual"):
        solve(np.ones((1, 200), complex))
"""
    run([*mpiexec(2), sys.executable, "-c", code])


def test_loading_petsc_takes_no_signals_and_asks_mpi_for_no_threads():
    need_petsc()
    code = """
from hpcgrating.core.linalg.petsc import load_petsc
from hpcgrating.core import launch
caught = lambda: [line for line in open("/proc/self/status") if line.startswith("SigCgt")]
launch.world()
before = caught()
load_petsc()
from mpi4py import MPI
assert (caught(), MPI.Query_thread()) == (before, MPI.THREAD_FUNNELED)
"""
    run([*mpiexec(2), sys.executable, "-c", code])


def test_commands_that_need_no_mpi_do_not_join_it():
    hg.campaign(CASE, "run.h5", 1)
    Path("hidden/mpi4py").mkdir(parents=True)
    Path("hidden/mpi4py/__init__.py").write_text("raise SystemExit(9)")
    assert run_json([*mpiexec(2), *PROGRAM, "status", "run.h5"], PYTHONPATH="hidden")["starts_done"] == 1
    forecast = run_json([*mpiexec(2), *PROGRAM, "optimize", "case.toml", "--dry-run", *PETSC], PYTHONPATH="hidden")
    assert forecast["grid"] == [1, 2]
    run([*mpiexec(2), *PROGRAM, "report", "shaped.toml", *([] if not has_petsc() else PETSC)], timeout=120)


def test_without_petsc_it_says_what_to_install():
    Path("hidden/petsc4py").mkdir(parents=True)
    Path("hidden/petsc4py/__init__.py").write_text("raise ImportError('not here')")
    solve = [*mpiexec(2), *PROGRAM, "solve", "shaped.toml"]
    assert "make cluster" in run([*solve, *PETSC], status=2, PYTHONPATH="hidden").stderr
    done = run([*solve, "--set", "solver.unknowns=1700", "--json"], PYTHONPATH="hidden")
    assert json.loads(done.stdout)["backend"] == "lapack"
    assert done.stderr.count("warning: every rank factorises") == 1


@pytest.mark.parametrize("backend", ["lapack", "petsc"])
def test_one_optimisation_on_three_ranks(backend):
    if backend == "petsc":
        need_petsc()
    found = run_json(
        [*mpiexec(3), *PROGRAM, "optimize", "case.toml", "-o", "run.h5", "--set", f"solver.backend={backend}"]
    )
    assert (found["status"], found["efficiency"]) == (
        "converged",
        pytest.approx(hg.optimize(CASE).efficiency, abs=1e-10),
    )


def test_a_campaign_does_not_depend_on_the_ranks():
    hg.campaign(CASE, "alone.h5", 90)
    for ranks, starts in ((4, 2), (2, 40), (3, 90)):
        assert run_json([*mpiexec(ranks), *CAMPAIGN, starts])["starts_done"] == starts
    assert results("run.h5") == results("alone.h5")


@pytest.mark.parametrize(
    ("ranks", "few"), [(4, 16), (3, 16), (4, 1)], ids=["even", "uneven", "rank 0 only coordinates"]
)
def test_groups_share_starts_and_survive_a_failure(ranks, few):
    starts = [[0.01 * (at + 1), 0.02, 0, 0.01, 0.003, 0] for at in range(5)] + [[50] * 6]
    Path("starts.csv").write_text("\n".join(",".join(map(str, row)) for row in starts))
    case = CASE.updated({"constraints": {}, "solver.max_unknowns": 500})
    Path("case.toml").write_text(case.updated({"solver.backend": "petsc" if has_petsc() else "lapack"}).to_toml())
    code = f"from hpcgrating.runs import runner; runner._FEW_GROUPS = {few}; import hpcgrating.__main__"
    found = run_json(
        [*mpiexec(ranks), sys.executable, "-c", code, *CAMPAIGN[3:-1], "--starts-file", "starts.csv", "--group-size", 2]
    )
    assert found["efficiencies"][:5] == pytest.approx(hg.campaign(case, "alone.h5", starts).efficiencies[:5], abs=1e-7)
    assert list(found["failures"]) == ["5"]


def test_a_signal_to_one_rank_stops_all_and_the_run_resumes():
    import psutil

    process = start([*mpiexec(3), *CAMPAIGN, 10**6])
    wait_until(lambda: starts_done("run.h5") > 10)
    ranks = [
        child for child in psutil.Process(process.pid).children(recursive=True) if child.cmdline()[0] == sys.executable
    ]
    ranks[-1].send_signal(signal.SIGUSR1)
    assert process.communicate(timeout=120)[1].count("stopped by SIGUSR1") == 1
    assert process.returncode == 75
    starts = max(results("run.h5")) + 5
    hg.campaign(CASE, "run.h5", starts)
    hg.campaign(CASE, "alone.h5", starts)
    assert results("run.h5") == results("alone.h5")


def test_sweeps_and_tolerances_do_not_depend_on_the_ranks():
    case = hg.load_case("shaped.toml")
    sweep = run_json([*mpiexec(3), *PROGRAM, "sweep", "shaped.toml", "--angle", "-20deg", "20deg", "--points", 7])
    assert sweep == json.loads(json.dumps(hg.sweep(case, angle=["-20 deg", "20 deg"], points=7).to_dict()))
    assert (
        run_json([*mpiexec(3), *PROGRAM, "tolerance", "shaped.toml", "--samples", 10])
        == hg.tolerance(case, samples=10).to_dict()
    )


@pytest.mark.parametrize("backend", ["lapack", "petsc"])
def test_a_map_and_an_adaptive_sweep_do_not_depend_on_the_ranks(backend):
    if backend == "petsc":
        need_petsc()
    Path("filter.toml").write_text(hg.load_example("resonant-filter", {"solver.backend": backend}).to_toml())
    case, sweep = hg.load_example("resonant-filter"), [*mpiexec(2), *PROGRAM, "sweep", "filter.toml"]
    depths, energies = (
        ["--vary", "profile.depth", "-10nm", "30nm", 3],
        ["--vary", "light.wavelength", "1.5eV", "1.6eV", 9],
    )
    plane = json.loads(run([*sweep, *depths, *energies, "--json"], status=1).stdout)
    with pytest.warns(hg.AccuracyWarning, match="9 of 27 points have no result"):
        alone = hg.sweep(case, vary={depths[1]: depths[2:4], energies[1]: energies[2:4]}, points=[3, 9])
    assert np.array(plane["reflected"]["0"], float) == pytest.approx(alone.reflected[0], abs=1e-9, nan_ok=True)
    line = run_json([*sweep, *energies, "--adaptive", 0.05])
    again = hg.sweep(case, vary={energies[1]: [f"{energy!r} eV" for energy in line["axes"][0]["values"]]})
    assert line["reflected"]["0"] == pytest.approx(again.reflected[0], abs=1e-8)
    assert max(line["reflected"]["0"]) > 0.95


@pytest.mark.parametrize(
    "words",
    [["solve", "missing.toml"], ["optimize", "case.toml", "--set", "objective.order=9"], ["solve", "--nonsense"]],
)
def test_bad_input_gets_one_message(words):
    assert run([*mpiexec(3), *PROGRAM, *words], status=2).stderr.count("error:") == 1


@pytest.mark.parametrize(("culprit", "command"), [(0, ["solve", "shaped.toml"]), (2, ["optimize", "case.toml"])])
def test_an_error_on_one_rank_ends_all(culprit, command):
    code = f"""
from mpi4py import MPI
from hpcgrating.solvers.integral.meshes.spectral import SpectralMesh
if MPI.COMM_WORLD.rank == {culprit}:
    def fill(*arguments):
        raise MemoryError("this node is full")
    SpectralMesh.fill = fill
import hpcgrating.__main__
"""
    done = run(
        [*mpiexec(3), sys.executable, "-c", code, *command, "--set", "solver.backend=lapack"], status=None, timeout=90
    )
    assert done.stderr.count(f"error on rank {culprit}: this node is full") == 1


def test_a_launcher_that_does_not_match_is_refused():
    mpiexec(1)
    done = run([*CAMPAIGN, 2], status=1, SLURM_STEP_NUM_TASKS="4", SLURM_PROCID="0")
    assert "does not match the library" in done.stderr
    assert not Path("run.h5").exists()


def test_doctor():
    found = run_json([*mpiexec(1), *PROGRAM, "doctor"])
    assert (found["problems"], "trial_petsc" in found) == ([], has_petsc())
    crowded = run_json([*mpiexec(2), "taskset", "-c", "0", *PROGRAM, "doctor"], status=1)
    assert (crowded["ranks"], crowded["threads_per_rank"]) == (2, 1)
    assert ["more ranks than cores" in problem for problem in crowded["problems"]] == [True]


@pytest.mark.parametrize(
    ("ranks", "words"),
    [(3, ["optimize"]), (2, ["optimize", *PETSC]), (4, ["campaign", "-o", "run.h5", "--starts", 2, "--group-size", 2])],
)
def test_a_whole_band_on_several_ranks(ranks, words):
    if "solver.backend=petsc" in words:
        need_petsc()
    objective = {
        "order": 1,
        "combine": "worst",
        "wavelengths": {"from": "280 nm", "to": "340 nm"},
        "band_tolerance": 1e-4,
    }
    case = CASE.updated({"objective": objective, "profile.harmonics": 2, "light.polarization": "TM"})
    Path("band.toml").write_text(case.to_toml())
    found = run_json([*mpiexec(ranks), *PROGRAM, words[0], "band.toml", *words[1:]])
    alone = hg.optimize(case) if words[0] == "optimize" else hg.campaign(case, "alone.h5", 2).best
    band = found.get("best", found)["band"]
    assert (band["min"], band["mean"]) == pytest.approx((alone.band.min, alone.band.mean), abs=1e-5)


@pytest.mark.parametrize(("ranks", "group_size"), [(2, 1), (4, 2)])
def test_an_adaptive_campaign_on_several_ranks(ranks, group_size):
    """Which starts it tries depends on the timing, but each is the optimisation that one rank would make of it."""
    case = deflector(2, **{"light.polarization": "unpolarized", "optimizer.max_iterations": 8})
    Path("case.toml").write_text(case.to_toml())
    run([*mpiexec(ranks), *CAMPAIGN, 16, "--strategy", "adaptive", "--group-size", group_size])
    found = results("run.h5")
    assert sorted(found) == list(range(16))
    finished = [row for row in found.values() if row["status"] != b"abandoned"]
    again = hg.campaign(case, "again.h5", [row["initial"] for row in finished])
    assert again.efficiencies == pytest.approx([row["efficiency"] for row in finished], abs=1e-7)
