"""What this installation has, whether it works, and what to do if not."""

import importlib.util
import os
import platform
import subprocess
import sys
import warnings
from typing import Any

import h5py
import numpy as np
import threadpoolctl

import hpcgrating as api
from hpcgrating.core import jit, launch
from hpcgrating.core.communicator import Communicator
from hpcgrating.core.linalg import petsc
from hpcgrating.core.memory import node_memory
from hpcgrating.errors import GratingError
from hpcgrating.output.wording import counted
from hpcgrating.runs.header import package_versions

_TRIAL = {
    "profile": {"sin": [0.03, -0.01], "cos": [0.02, 0.01]},
    "light": {"wavenumber": 20, "angle": "20 deg"},
    "objective": {"order": -1},
}
_AGREEMENT = 1e-9
_WAITING_SECONDS = 60
# Before this version, SciPy's nnls gets some problems wrong.
_LEAST_SCIPY = (1, 16)


def _mpi(notes: list[str]) -> str:
    try:
        return launch.library_name(launch.load_mpi())
    except (ImportError, RuntimeError, OSError):
        notes.append(
            "without MPI only one rank can run; `pip install mpi4py`, and `mpich` too if the system has no MPI"
        )
        return "not available"


def _may_load_petsc(communicator: Communicator) -> bool:
    """PETSc starts MPI, which may abort or hang outside a job. So a process that is alone lets another try first."""
    if communicator.size > 1 or importlib.util.find_spec("petsc4py") is None:
        return True
    trial = [sys.executable, "-c", "from hpcgrating.core.linalg.petsc import obstacle; obstacle()"]
    try:
        with launch.ignoring_launcher():
            return subprocess.run(trial, capture_output=True, timeout=_WAITING_SECONDS).returncode == 0
    except subprocess.TimeoutExpired:
        return False


def _petsc(notes: list[str]) -> str:
    obstacle = petsc.obstacle()
    if obstacle:
        notes.append(f"one problem cannot be spread over the memory of several nodes: {obstacle}")
    try:
        library = petsc.load_petsc()
    except (ImportError, RuntimeError, OSError):
        return "not available"
    scalapack = "with" if library.Sys.hasExternalPackage("scalapack") else "without"
    return (
        f"{'.'.join(map(str, library.Sys.getVersion()))}, {np.dtype(library.ScalarType)} scalars, {scalapack} ScaLAPACK"
    )


def _trial(communicator: Communicator, backend: str, problems: list[str]) -> str:
    """The verdict on a small solve, checked against one rank's LAPACK and against the conservation of energy."""
    case = api.Case(_TRIAL)
    try:
        alone = api.solve(case, 2)
        together = api.solve(case.updated({"solver.backend": backend}), 2, comm=communicator.comm)
    except GratingError as error:
        problems.append(f"the trial solve with {backend} failed: {error}")
        return "failed"
    gaps = [abs(together.energy_defect)]
    for expected, found in ((alone.gradient, together.gradient), (alone.hessian, together.hessian)):
        assert expected is not None
        assert found is not None
        gaps.append(np.abs(expected - found).max() / np.abs(expected).max())
    gap = max(communicator.allgather(max(gaps)))
    if not gap < _AGREEMENT:
        problems.append(f"the trial solve with {backend} is wrong by {gap:.1e}; suspect the BLAS or PETSc build")
    return f"value, gradient and Hessian on {counted(communicator.size, 'rank')} agree to {gap:.0e}"


def _layout(communicator: Communicator, problems: list[str]) -> list[str]:
    lines = []
    for host in dict.fromkeys(host for host, _ in communicator.layout):
        masks = [cores for other, cores in communicator.layout if other == host]
        cores = len(set().union(*masks))
        lines.append(f"{host}: {counted(len(masks), 'rank')} on {counted(cores, 'core')}")
        if len(masks) > cores:
            problems.append(
                f"{host} has more ranks than cores, so they slow each other; start fewer, or bind them apart"
            )
    return lines


def examine(communicator: Communicator) -> dict[str, Any]:
    """The findings on this installation, by name. It is collective.

    "problems" lists what makes answers wrong or runs slow, and "notes" what this installation cannot do.
    """
    problems: list[str] = []
    notes: list[str] = []
    started = launch.detect()
    versions = package_versions()
    findings: dict[str, Any] = {"versions": ", ".join(f"{name} {version}" for name, version in versions.items())}
    if tuple(map(int, versions["scipy"].split(".")[:2])) < _LEAST_SCIPY:
        problems.append(f"SciPy {versions['scipy']} can give wrong steps along a design's constraints; upgrade it")
    loads_petsc = _may_load_petsc(communicator)
    if loads_petsc:
        findings["petsc"] = _petsc(notes)
    else:
        findings["petsc"] = "not tried"
        notes.append("PETSc or its MPI does not start here without a launcher; run doctor in a job, on two ranks")
    findings["mpi"] = _mpi(notes)
    findings |= {
        "launcher": started.launcher if started else "none",
        "ranks": communicator.size,
        "layout": _layout(communicator, problems),
    }
    findings["threads_per_rank"] = communicator.cores_per_rank
    findings["processor"] = (
        f"{platform.machine()} {jit.processor_name()}, {os.cpu_count()} cores, {node_memory() / 2**30:.0f} GiB"
    )
    findings["hdf5"] = h5py.version.hdf5_version
    findings["blas"] = [
        f"{library['internal_api']} {library['version']} ({library.get('architecture', 'generic')})"
        for library in threadpoolctl.threadpool_info()
        if library["user_api"] == "blas"
    ]
    findings["cache"] = str(jit.cache_folder() or "none")
    if jit.cache_folder() is None:
        problems.append("no folder for compiled code is writable, so every run compiles; set HPCGRATING_CACHE_DIR")
    if any(theirs != versions for theirs in communicator.allgather(versions)):
        problems.append("the ranks have different package versions; give all nodes the same environment")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        has_petsc = loads_petsc and not any(communicator.allgather(petsc.obstacle()))
        for backend in ("lapack", "petsc") if has_petsc else ("lapack",):
            findings[f"trial_{backend}"] = _trial(communicator, backend, problems)
    return findings | {"notes": notes, "problems": problems}
