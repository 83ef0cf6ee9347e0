"""What a run file says of itself, and whether two runs are the same one."""

import os
import socket
import sys
from dataclasses import dataclass, field
from datetime import UTC, datetime
from importlib import metadata
from typing import Any

import numpy as np

from hpcgrating.case.case import Case, setup_of
from hpcgrating.core.arrays import Real
from hpcgrating.version import __version__

# The samplers: how a run chooses its starts.
SOBOL = "sobol"
ADAPTIVE = "adaptive"
LIST = "list"
SINGLE = "single"
# These change how a run is computed or shown, not what it finds. The seed is compared on its own.
_INCIDENTAL = {"solver.backend", "optimizer.seed", "optimizer.track_curvature"}
# A layer that spells out one of these is the same as one that does not.
_LAYER_DEFAULTS = [("growth", "vertical"), ("repeat", 1), ("kind", "fourier")]


@dataclass(frozen=True)
class Header:
    """What a run is: its case, how its starts are chosen, and which of them are wanted.

    Attributes:
        case: The case that every start optimises.
        sampler: `SOBOL`, `ADAPTIVE`, `LIST` or `SINGLE`.
        seed: The seed of the Sobol sequence and of the adaptive draws.
        first: The number of the first start that is wanted.
        stop: One more than that of the last.
        listed: With `LIST`, the user's own starts, shape (starts, variables), in periods and radians.
        jobs: The record of each job that has worked on the run, as `this_job` makes it.
    """

    case: Case
    sampler: str
    seed: int
    first: int
    stop: int
    listed: Real | None = None
    jobs: list[dict[str, Any]] = field(default_factory=list)

    def difference(self, other: "Header") -> str | None:
        """The first thing in which this run differs from the other, in words; None if they may share a file."""
        if self.sampler != other.sampler:
            kinds = {
                SOBOL: "a Sobol campaign",
                ADAPTIVE: "an adaptive campaign (--strategy adaptive)",
                LIST: "a campaign from a list",
                SINGLE: "one optimisation",
            }
            return f"it holds {kinds[self.sampler]}, not {kinds[other.sampler]}"
        mine = _settings(self.case)
        theirs = _settings(other.case)
        for key in sorted(mine.keys() | theirs.keys()):
            if mine.get(key) != theirs.get(key) and key not in _INCIDENTAL:
                return f"its case has {key} = {str(mine.get(key))[:60]}, not {str(theirs.get(key))[:60]}"
        for name, text in self.case.files.items():
            if other.case.files.get(name) != text:
                return f"its copy of {name} differs"
        if self.listed is not None and other.listed is not None:
            common = min(len(self.listed), len(other.listed))
            return None if np.array_equal(self.listed[:common], other.listed[:common]) else "its list of starts differs"
        return None if self.seed == other.seed else f"its seed is {self.seed}, not {other.seed}"

    def united(self, other: "Header") -> "Header":
        """The header of a file that holds this run and another part of it: the starts and the jobs of both."""
        listed = max(self.listed, other.listed, key=lambda rows: 0 if rows is None else len(rows))
        jobs = self.jobs + [job for job in other.jobs if job not in self.jobs]
        first = min(self.first, other.first)
        stop = max(self.stop, other.stop)
        return Header(self.case, self.sampler, self.seed, first, stop, listed, jobs)


def _settings(case: Case) -> dict[str, Any]:
    """A case's settings by dotted key, in a form that is equal for cases which mean the same."""
    tables = {name: dict(table) for name, table in setup_of(case).tables.items()}
    tables["profile"] = {"kind": "fourier"} | case.to_dict().get("profile", {})
    settings = {f"{name}.{key}": value for name, table in tables.items() for key, value in table.items()}
    # Fourier coefficients are designed by an integral method, whose default was once named.
    if settings["solver.method"] == "auto" and not case.to_dict().get("variables"):
        settings["solver.method"] = "spectral"
    settings["optimizer.method"] = setup_of(case).optimizer_method
    # Their order counts too.
    settings["variables"] = list(case.to_dict().get("variables", {}).items())
    for name in ("coatings", "underlayers", "inclusions"):
        given = _by_path(name, case.to_dict().get(name, []))
        settings |= {
            key: value for key, value in given.items() if (key.rpartition(".")[2], value) not in _LAYER_DEFAULTS
        }
    return settings


def _by_path(path: str, value: Any) -> dict[str, Any]:
    """The values in tables and in lists of tables, under their dotted keys."""
    if isinstance(value, list) and all(isinstance(item, dict) for item in value):
        value = dict(enumerate(value))
    if not isinstance(value, dict):
        return {path: value}
    return {key: leaf for name, item in value.items() for key, leaf in _by_path(f"{path}.{name}", item).items()}


def package_versions() -> dict[str, str]:
    """The versions of hpcgrating, Python and the numerical libraries that are installed, by name."""
    versions = {"hpcgrating": __version__, "python": sys.version.split()[0]}
    for name in ("numpy", "scipy", "numba", "h5py", "mpi4py", "petsc4py"):
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            continue
    return versions


def this_job(ranks: int, group_size: int) -> dict[str, Any]:
    """The record of this job for a run file: its time, command, host, ranks, versions and SLURM variables."""
    slurm = ("SLURM_JOB_ID", "SLURM_ARRAY_TASK_ID", "SLURM_RESTART_COUNT", "SLURM_JOB_NODELIST", "SLURM_CLUSTER_NAME")
    return {
        "started": datetime.now(UTC).isoformat(timespec="milliseconds"),
        "command": list(sys.argv),
        "host": socket.gethostname(),
        "ranks": ranks,
        "group_size": group_size,
        "versions": package_versions(),
        "slurm": {name: os.environ[name] for name in slurm if name in os.environ},
    }
