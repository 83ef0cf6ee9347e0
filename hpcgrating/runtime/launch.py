"""Finding out whether a launcher started this process, and joining its MPI world. It runs before NumPy is imported."""

import os
from typing import Any, NamedTuple

from hpcgrating.errors import GratingError

# An mpiexec inside a SLURM job sets SLURM's variables for its own daemons, so SLURM's come last.
_LAUNCHERS = (
    ("Open MPI's mpiexec", "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("MPICH's mpiexec or srun --mpi=pmi2", "PMI_SIZE", "PMI_RANK"),
    ("MVAPICH's mpirun_rsh", "MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("srun", "SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)


class Launch(NamedTuple):
    launcher: str
    size: int
    rank: int


def detect() -> Launch | None:
    if os.environ.get("HPCGRATING_SERIAL") == "1":
        return None
    for launcher, size, rank in _LAUNCHERS:
        if os.environ.get(size, "").isdigit() and os.environ.get(rank, "").isdigit():
            return Launch(launcher, int(os.environ[size]), int(os.environ[rank]))
    # Other launchers give a rank but no size; 0 stands for that.
    for rank in ("PMIX_RANK", "PALS_RANKID"):
        if os.environ.get(rank, "").isdigit():
            return Launch("a PMIx launcher", 0, int(os.environ[rank]))
    return None


def fit_thread_pools() -> None:
    """OpenBLAS starts a thread for every core when it loads, which unbound ranks would each do."""
    counts = [os.environ.get(name, "") for name in ("OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS")]
    neighbours = next((int(count) for count in counts if count.isdigit()), 1)
    if neighbours > 1 and "OMP_NUM_THREADS" not in os.environ:
        os.environ.setdefault("OPENBLAS_NUM_THREADS", str(max(1, (os.cpu_count() or 1) // neighbours)))


def world() -> Any:
    """MPI's world communicator under a launcher; None, without touching MPI, for a single process."""
    launch = detect()
    if launch is None or launch.size == 1:
        return None
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError) as error:
        raise GratingError(
            f"{launch.launcher} started several ranks, but mpi4py cannot be loaded ({str(error).splitlines()[0]}). "
            "Load the MPI module and `pip install mpi4py`; with no MPI at hand, `pip install mpi4py mpich`"
        ) from error
    size = MPI.COMM_WORLD.Get_size()
    if size != (launch.size or max(size, launch.rank + 1)):
        library = MPI.Get_library_version().splitlines()[0].split(",")[0].strip("\0 ")
        raise GratingError(
            f"{launch.launcher} started {launch.size or 'several'} ranks, but MPI ({' '.join(library.split())}) "
            f"sees a world of {size}: the launcher does not match the library. Use that MPI's own mpiexec, or "
            "srun --mpi=pmix for Open MPI and --mpi=pmi2 for MPICH. For independent copies, set HPCGRATING_SERIAL=1"
        )
    return MPI.COMM_WORLD
