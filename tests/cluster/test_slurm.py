"""The scripts of jobs/ on a real one-node SLURM, in a network namespace of its own."""

import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

import hpcgrating as hg
from tests.support.cases import littrow
from tests.support.processes import ENVIRONMENT, ROOT, need_petsc, run, starts_done, wait_until
from tests.support.runs import results

CASE = littrow(profile__harmonics=3, solver__tolerance=1e-7)


class Slurm:
    def __init__(self, pid, folder):
        self.inside = ["nsenter", "--target", pid, "--net"]
        self.environment = {
            "SLURM_CONF": f"{folder}/slurm.conf",
            "OMPI_MCA_oob_tcp_if_include": "lo",
            "HPCGRATING_PYTHON": sys.executable,
        }

    def __call__(self, *words, status=0, **environment):
        return run([*self.inside, *words], status, **self.environment, **environment)

    def submit(self, *words, **environment):
        return self(ROOT / "jobs/submit", "--ntasks=2", *words, **environment).stdout.split()

    def field(self, job, name):
        return self("scontrol", "-o", "show", "job", job).stdout.split(f" {name}=")[1].split()[0]

    def finish(self, job):
        wait_until(lambda: self.field(job, "JobState") not in ("PENDING", "RUNNING", "COMPLETING"))
        assert self.field(job, "JobState") == "COMPLETED", [path.read_text() for path in Path().glob("slurm-*.out")]


@pytest.fixture(scope="module")
def slurm(tmp_path_factory):
    if not shutil.which("slurmctld", path="/usr/sbin:" + os.environ["PATH"]) or os.geteuid():
        pytest.skip("needs root and SLURM; `make cluster` installs it")
    # munge refuses a socket in a folder that not everyone may enter.
    folder = Path(subprocess.check_output(["mktemp", "-d", "/tmp/slurm.XXXXXX"], text=True).strip())
    folder.chmod(0o755)
    words = ["unshare", "-n", Path(__file__).with_name("with-slurm"), folder, "sh", "-c", "echo $$; cat"]
    server = subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=ENVIRONMENT)
    cluster = Slurm(int(server.stdout.readline()), folder)
    yield cluster
    cluster("scancel", "--me")
    server.communicate()
    shutil.rmtree(folder, ignore_errors=True)


@pytest.fixture(autouse=True)
def case_file(folder):
    Path("case.toml").write_text(CASE.to_toml())


def test_one_design(slurm):
    need_petsc()
    slurm.finish(*slurm.submit("design", "case.toml", "run.h5", "--set", "solver.backend=petsc"))
    run_status = hg.status("run.h5")
    assert run_status.best.efficiency == pytest.approx(hg.optimize(CASE).efficiency, abs=1e-10)
    assert run_status.jobs[0]["ranks"] == 2


@pytest.mark.parametrize("launcher", ["srun --mpi=pmix", "mpiexec"])
def test_a_campaign_is_signalled_requeues_itself_and_resumes(slurm, launcher):
    (job,) = slurm.submit(
        "campaign", "case.toml", "run.h5", 600, "--checkpoint-every", "0.05", HPCGRATING_LAUNCHER=launcher
    )
    wait_until(lambda: starts_done("run.h5"))
    slurm("scancel", "--batch", "--signal=USR1", job)
    wait_until(lambda: slurm.field(job, "JobState") == "PENDING")
    assert 0 < starts_done("run.h5") < 600
    # SLURM refuses the credential of a job that restarts within a second or so of its end.
    time.sleep(3)
    slurm("scontrol", "update", f"jobid={job}", "StartTime=now")
    slurm.finish(job)
    assert [job["slurm"].get("SLURM_RESTART_COUNT") for job in hg.status("run.h5").jobs] == [None, "1"]
    hg.campaign(CASE, "alone.h5", 600)
    assert results("run.h5") == results("alone.h5")


def test_a_cancelled_campaign_stays_cancelled(slurm):
    words = ["sbatch", "--parsable", "--ntasks=2", ROOT / "jobs/campaign.sbatch", "case.toml", "run.h5", 10**6]
    job = slurm(*words, "--checkpoint-every", "0.05").stdout.strip()
    wait_until(lambda: starts_done("run.h5"))
    slurm("scancel", job)
    wait_until(lambda: slurm.field(job, "JobState") == "CANCELLED")
    assert not hg.status("run.h5").running


def test_an_array_and_its_merge(slurm):
    slurm.finish(slurm.submit("--array=0-1", "array", "case.toml", "parts", 6)[1])
    hg.campaign(CASE, "alone.h5", 12)
    assert results("parts/merged.h5") == results("alone.h5")
    Path("parts/part-1.h5").unlink()
    (job,) = slurm.submit("merge", "parts")
    wait_until(lambda: slurm.field(job, "JobState") == "FAILED")
    assert "only 1 of the 2 tasks" in Path(f"slurm-{job}.out").read_text()


def test_the_scaling_study(slurm):
    need_petsc()
    slurm.finish(*slurm.submit("scaling", "--unknowns=200", "--rounds=1", "--methods", "galerkin", "--output=."))
    strong = json.loads(Path("scaling.json").read_text())["strong"]
    assert [len(entry["peak_mib"]) for entry in strong] == [1, 1, 2]
    assert strong[2]["hessian_trace"] == pytest.approx(strong[0]["hessian_trace"], rel=1e-10)
