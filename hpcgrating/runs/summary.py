"""What a run file amounts to: its progress and its distinct optima."""

import math
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from hpcgrating.case.case import Case, setup_of
from hpcgrating.core.arrays import Array, Real
from hpcgrating.core.display import Shown, plotted
from hpcgrating.runs.designs import Design
from hpcgrating.runs.lock import being_written
from hpcgrating.runs.ranking import STANDING, best_designs, standings
from hpcgrating.runs.records import flaws
from hpcgrating.runs.run_reader import RunReader

# A status lists so many failures, and so many runs of missing starts.
_SHOWN = 20


@dataclass(frozen=True)
class RunStatus(Shown):
    """The progress and the best designs of a campaign or an optimisation, as of its run file's last checkpoint.

    Attributes:
        case: The case that is optimised.
        seed: The seed from which the starts are drawn.
        starts_requested: How many starts the run is to have.
        starts_done: How many have ended, the failed ones included.
        starts_in_progress: How many are unfinished, with a saved state to resume from.
        running: Whether a job is writing the file.
        statuses: How many starts ended with each `Design.status`, or as "failed".
        failures: Why starts failed or are unresolved, by start number, for the first 20.
        missing: The first 20 runs of starts without a result, each as its first and last number.
        optima: The best distinct designs, best first. On a range of wavelengths or angles they rank by their `band`.
        efficiencies: Each start's mean efficiency, from 0 to 1, indexed by start number from 0; NaN where a start is
            unfinished, failed or not part of the run.
        jobs: For each job that has worked on the file: its time, command, host, ranks, versions and SLURM details.
        error_estimate: The largest estimated error in an efficiency, among the starts that are neither failed nor
            unresolved.
        iterations_in_progress: The steps that the unfinished starts have taken, added up.
    """

    case: Case = field(repr=False)
    seed: int
    starts_requested: int
    starts_done: int
    starts_in_progress: int
    running: bool
    statuses: dict[str, int]
    failures: dict[int, str]
    missing: list[tuple[int, int]]
    optima: list[Design]
    efficiencies: Real = field(repr=False)
    jobs: list[dict[str, Any]] = field(repr=False)
    error_estimate: float = 0.0
    iterations_in_progress: int = 0

    @property
    def best(self) -> Design | None:
        """The best design; None if no start has given one yet."""
        return self.optima[0] if self.optima else None

    def plot(self, ax: Any = None) -> Any:
        """Draw how many starts reach each efficiency.

        Args:
            ax: The Matplotlib axes to draw on; by default those of a new figure.

        Returns:
            The axes.
        """
        return plotted(self, ax)

    def to_dict(self) -> dict[str, Any]:
        """The status in plain numbers, lists and dictionaries, as `status --json` prints it."""
        return {
            "starts_done": self.starts_done,
            "starts_requested": self.starts_requested,
            "starts_in_progress": self.starts_in_progress,
            "running": self.running,
            "seed": self.seed,
            "statuses": self.statuses,
            "error_estimate": self.error_estimate,
            "jobs": self.jobs,
            "iterations_in_progress": self.iterations_in_progress,
            "failures": {str(start): reason for start, reason in self.failures.items()},
            "missing": [list(gap) for gap in self.missing],
            "best": self.best and self.best.to_dict(),
            "optima": [design.to_dict() for design in self.optima],
            "efficiencies": [None if math.isnan(value) else value for value in self.efficiencies.tolist()],
        }


def _gaps(starts: Array, first: int, stop: int) -> list[tuple[int, int]]:
    """The first few runs of numbers in range(first, stop) that are not among `starts`, as (first, last)."""
    fences = np.concatenate([[first - 1], np.sort(starts), [stop]])
    return [(int(fences[at] + 1), int(fences[at + 1] - 1)) for at in np.flatnonzero(np.diff(fences) > 1)[:_SHOWN]]


def summarise(path: Path, top: int) -> RunStatus:
    """The status of a run file, with its `top` best distinct designs."""
    running = being_written(path)
    with RunReader(path) as run:
        header = run.header
        statuses = Counter[str]()
        failures = dict[int, str]()
        efficiencies = np.full(header.stop, np.nan)
        standing = np.empty(run.commit["results"], STANDING)
        error = 0.0
        for first, rows in run.chunks():
            efficiencies[rows["start"]] = rows["efficiency"]
            standing[first : first + len(rows)] = standings(rows, setup_of(header.case).has_range)
            error = float(rows["error_estimate"][flaws(rows["status"]) == 0].max(initial=error))
            for status, count in zip(*np.unique(rows["status"], return_counts=True), strict=True):
                statuses[status.decode()] += int(count)
            for row in rows[rows["reason"] != b""][: _SHOWN - len(failures)]:
                failures[int(row["start"])] = row["reason"].decode(errors="ignore")
        return RunStatus(
            case=header.case,
            seed=header.seed,
            starts_requested=header.stop - header.first,
            starts_done=standing.size,
            starts_in_progress=len(run.unfinished.rows),
            running=running,
            statuses=dict(statuses),
            failures=failures,
            missing=_gaps(standing["start"], header.first, header.stop),
            optima=best_designs(run, standing, top),
            efficiencies=efficiencies,
            jobs=header.jobs,
            error_estimate=error,
            iterations_in_progress=int(run.unfinished.rows["iteration"].sum()),
        )
