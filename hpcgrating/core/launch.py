"""Finding out whether a launcher started this process, and joining its MPI world. It runs before NumPy is imported."""

import contextlib
import os
import re
import subprocess
import sys
from collections.abc import Iterator
from typing import Any, NamedTuple

from hpcgrating.core import slurm
from hpcgrating.errors import GratingError


class _Launcher(NamedTuple):
    """A launcher's name in messages, and the environment variables in which it gives the size and the rank."""

    name: str
    size_variable: str
    rank_variable: str


# An mpiexec inside a SLURM job sets SLURM's variables for its own daemons, so SLURM's come last.
_MPIEXECS = (
    _Launcher("Open MPI's mpiexec", "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    _Launcher("MVAPICH's mpirun_rsh", "MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
)
_PMI = _Launcher("MPICH's mpiexec or srun --mpi=pmi2", "PMI_SIZE", "PMI_RANK")
_SRUN = _Launcher("srun", "SLURM_STEP_NUM_TASKS", "SLURM_PROCID")
_LAUNCHERS_VARIABLES = ("SLURM_", "PMI_", "PMIX_", "PALS_", "OMPI_COMM_WORLD_", "OMPI_MCA_ess", "OMPI_MCA_orte_")
_WHICH_LAUNCHER = (
    "Use that MPI's own mpiexec, or srun --mpi=pmix for Open MPI and --mpi=pmi2 for MPICH. "
    "For independent copies, set HPCGRATING_SERIAL=1"
)


class Launch(NamedTuple):
    """How this process was started: the launcher's name, the number of ranks (0 if it does not tell), and this rank."""

    launcher: str
    size: int
    rank: int


def _announced(*launchers: _Launcher) -> Launch | None:
    """The launch by the first of these launchers whose variables are set."""
    for launcher in launchers:
        size = os.environ.get(launcher.size_variable, "")
        rank = os.environ.get(launcher.rank_variable, "")
        if size.isdigit() and rank.isdigit():
            return Launch(launcher.name, int(size), int(rank))
    return None


def _by_mpiexec() -> Launch | None:
    # Only MPICH's own launcher counts the ranks of a node.
    if "MPI_LOCALNRANKS" in os.environ:
        return _announced(*_MPIEXECS, _PMI)
    return _announced(*_MPIEXECS)


def detect() -> Launch | None:
    """The launch that the environment tells of; None if there is none, or if HPCGRATING_SERIAL=1 says to ignore it."""
    if os.environ.get("HPCGRATING_SERIAL") == "1":
        return None
    if launch := _by_mpiexec():
        return launch
    if slurm.step_is_inherited():
        return None
    if launch := _announced(_PMI, _SRUN):
        return launch
    for rank in ("PMIX_RANK", "PALS_RANKID"):
        if os.environ.get(rank, "").isdigit():
            return Launch("a PMIx launcher", 0, int(os.environ[rank]))
    return None


@contextlib.contextmanager
def ignoring_launcher() -> Iterator[None]:
    """A context in which `detect` finds no launcher, for work that one process does alone, whoever started it."""
    previous = os.environ.get("HPCGRATING_SERIAL")
    os.environ["HPCGRATING_SERIAL"] = "1"
    try:
        yield
    finally:
        if previous is None:
            del os.environ["HPCGRATING_SERIAL"]
        else:
            os.environ["HPCGRATING_SERIAL"] = previous


def fit_thread_pools() -> None:
    """Limit OpenBLAS, before it loads, to this rank's share of the node's cores.

    It starts a thread for every core when it loads, which unbound ranks would each do.
    """
    counts = [os.environ.get(name, "") for name in ("OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS")]
    neighbours = next((int(count) for count in counts if count.isdigit()), 1)
    if neighbours > 1 and "OMP_NUM_THREADS" not in os.environ:
        os.environ.setdefault("OPENBLAS_NUM_THREADS", str(max(1, (os.cpu_count() or 1) // neighbours)))


def load_mpi() -> Any:
    """mpi4py's module, without starting MPI. If `start_mpi` does, it ends with the process."""
    if "mpi4py.MPI" not in sys.modules:
        import mpi4py

        mpi4py.rc(initialize=False, finalize=True)
    from mpi4py import MPI

    return MPI


def library_name(mpi: Any) -> str:
    """The name and version of the MPI library behind mpi4py's module, in one short line."""
    return " ".join(mpi.Get_library_version().strip("\0").splitlines()[0].split(",")[0].split())


@contextlib.contextmanager
def _launcher_hidden() -> Iterator[None]:
    """A context without the launchers' variables, in which MPI starts as a world of one."""
    hidden = {name: os.environ.pop(name) for name in list(os.environ) if name.startswith(_LAUNCHERS_VARIABLES)}
    try:
        yield
    finally:
        os.environ.update({name: value for name, value in hidden.items() if name not in os.environ})


def _open_mpi_speaks_pmi(version: tuple[int, ...]) -> bool:
    """Whether Open MPI is built on SLURM's PMI libraries, as it may be before version 5. True if that is unknown."""
    try:
        components = subprocess.run(["ompi_info", "--parsable"], capture_output=True, text=True, timeout=60, check=True)
    except (OSError, subprocess.SubprocessError):
        return True
    is_this_library = f"ompi:version:full:{'.'.join(map(str, version))}" in components.stdout
    return not is_this_library or bool(re.search(r"^mca:pmix:(s1|s2|cray):", components.stdout, re.MULTILINE))


def _would_abort(mpi: Any) -> bool:
    """Whether srun offers no interface that the library speaks, which then ends the process with no word of ours."""
    if _by_mpiexec() or not _announced(_SRUN) or "PALS_RANKID" in os.environ:
        return False
    vendor, version = mpi.get_vendor()
    if "PMIX_RANK" not in os.environ:
        return vendor == "Open MPI" and (version >= (5,) or not _open_mpi_speaks_pmi(version))
    build = mpi.Get_library_version().lower()
    return vendor == "MPICH" and "mpich configure" in build and "pmix" not in build and not _announced(_PMI)


def start_mpi() -> Any:
    """mpi4py's module, with MPI started. A process that has no other ranks gets a world of its own."""
    mpi = load_mpi()
    launch = detect()
    if mpi.Is_initialized():
        return mpi
    is_alone = launch is None or (launch.size == 1 and not _by_mpiexec())
    if launch and not is_alone and _would_abort(mpi):
        raise GratingError(
            f"srun started {launch.size} ranks, but MPI ({library_name(mpi)}) cannot join them: the launcher does not "
            f"match the library. {_WHICH_LAUNCHER}"
        )
    # Only the main thread calls MPI. Asked for more, Open MPI drops a UCX without threads, and so the fast network.
    level = os.environ.get("MPI4PY_RC_THREAD_LEVEL", "funneled").upper()
    with _launcher_hidden() if is_alone else contextlib.nullcontext():
        mpi.Init_thread(getattr(mpi, f"THREAD_{level}", mpi.THREAD_FUNNELED))
    return mpi


def world() -> Any:
    """MPI's world communicator under a launcher; None, without touching MPI, for a single process."""
    launch = detect()
    if launch is None or launch.size == 1:
        return None
    try:
        load_mpi()
    except (ImportError, RuntimeError, OSError) as error:
        raise GratingError(
            f"{launch.launcher} started several ranks, but mpi4py cannot be loaded ({str(error).splitlines()[0]}). "
            "Load the MPI module and `pip install mpi4py`; with no MPI at hand, `pip install mpi4py mpich`"
        ) from error
    mpi = start_mpi()
    size = mpi.COMM_WORLD.Get_size()
    matches = size == launch.size if launch.size else size > launch.rank
    if not matches:
        raise GratingError(
            f"{launch.launcher} started {launch.size or 'several'} ranks, but MPI ({library_name(mpi)}) "
            f"sees a world of {size}: the launcher does not match the library. {_WHICH_LAUNCHER}"
        )
    return mpi.COMM_WORLD
