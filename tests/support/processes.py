"""Real processes and real MPI."""

import functools
import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

import hpcgrating as hg

ROOT = Path(__file__).parents[2]
PROGRAM = [sys.executable, "-m", "hpcgrating"]
ENVIRONMENT = os.environ | {
    "PYTHONPATH": str(ROOT),
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


def run(words, status=0, timeout=300, **environment):
    words = [str(word) for word in words]
    done = subprocess.run(
        words, capture_output=True, text=True, timeout=timeout, env=ENVIRONMENT | environment, stdin=subprocess.DEVNULL
    )
    assert done.returncode == status or (status is None and done.returncode), done.stdout + done.stderr
    return done


def run_json(words, **options):
    return json.loads(run([*words, "--json"], **options).stdout)


def start(words, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "stdin": subprocess.DEVNULL}
    return subprocess.Popen([str(word) for word in words], text=True, env=ENVIRONMENT, **pipes, **options)


@functools.cache
def _works(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, env=ENVIRONMENT).returncode == 0


def mpiexec(ranks):
    launcher = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    if not launcher or not _works("from mpi4py import MPI"):
        pytest.skip("no MPI; `make test-cluster` installs one")
    return [launcher, "-n", ranks]


def has_petsc():
    return _works("from hpcgrating.core.linalg.petsc import obstacle; assert obstacle() is None")


def need_petsc():
    if not has_petsc():
        pytest.skip("no complex PETSc; `make cluster` installs one")


def wait_until(condition, seconds=180, explain=str):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, f"gave up waiting\n{explain()}"
        time.sleep(0.02)


def starts_done(path):
    return hg.status(path, top=1).starts_done if Path(path).exists() else 0
