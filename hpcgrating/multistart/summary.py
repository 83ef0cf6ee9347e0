"""What a run file amounts to: its progress and its distinct optima."""

import math
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from hpcgrating.arrays import Array, Real
from hpcgrating.case.case import Case
from hpcgrating.design.local_search import UNRESOLVED
from hpcgrating.geometry.fourier import phasors
from hpcgrating.multistart.claim import being_written
from hpcgrating.multistart.records import Design, design_from
from hpcgrating.multistart.run_reader import RunReader

# Two designs are one if their objectives agree this well and, after a shift, their profiles agree to this share.
_SAME_OBJECTIVE, _SAME_SHAPE = 1e-5, 0.01
_SHOWN = 20


@dataclass(frozen=True)
class RunStatus:
    """A run file as of its last checkpoint.

    `efficiencies` is indexed by start number, with NaN where a start is unfinished or failed. `starts_done` counts
    failed starts too. `optima` are the best distinct designs, best first; `failures` has the first few reasons why
    starts failed or are unresolved, and `missing` the first few runs of starts without a result, as (first, last).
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

    @property
    def best(self) -> Design | None:
        return self.optima[0] if self.optima else None

    def to_dict(self) -> dict[str, Any]:
        """As `status --json` prints it."""
        names = "starts_done starts_requested starts_in_progress running seed statuses jobs"
        return {name: getattr(self, name) for name in names.split()} | {
            "failures": {str(start): reason for start, reason in self.failures.items()},
            "missing": [list(gap) for gap in self.missing],
            "best": self.best and self.best.to_dict(),
            "optima": [design.to_dict() for design in self.optima],
            "efficiencies": [None if math.isnan(value) else value for value in self.efficiencies.tolist()],
        }


def shift_distances(reference: Real, others: Real) -> Real:
    """The least distance between coefficient vectors over all shifts along x."""
    mine, theirs = phasors(reference), phasors(others)
    rates = 2j * np.pi * np.arange(1, mine.size + 1)
    overlap, shifts = theirs * mine.conj(), np.arange(16 * mine.size) / (16 * mine.size)
    best = shifts[(overlap @ np.exp(np.outer(rates, shifts))).real.argmax(axis=1)]
    for _ in range(3):
        turned = overlap * np.exp(np.outer(best, rates))
        best -= (turned @ rates).real / np.minimum((turned @ rates**2).real, -1e-300)
    return np.linalg.norm(theirs * np.exp(np.outer(best, rates)) - mine, axis=1)


def _claim_twins(run: RunReader, row: Any, free: Array) -> int:
    """Mark the results that are the same design as a row, and count them."""
    allowed = _SAME_SHAPE * np.linalg.norm(row["coefficients"]) + 1e-6
    sizes, found = np.abs(phasors(row["coefficients"])), 0
    for first, rows in run.chunks("results"):
        near = np.flatnonzero(
            free[first : first + len(rows)] & (np.abs(rows["objective"] - row["objective"]) < _SAME_OBJECTIVE)
        )
        shapes = rows["coefficients"][near]
        alike = np.linalg.norm(np.abs(phasors(shapes)) - sizes, axis=1) <= allowed
        twins = near[alike][shift_distances(row["coefficients"], shapes[alike]) <= allowed]
        free[first + twins] = False
        found += twins.size
    return found


def _gaps(starts: Array, first: int, stop: int) -> list[tuple[int, int]]:
    fences = np.concatenate([[first - 1], np.sort(starts), [stop]])
    return [(int(fences[at] + 1), int(fences[at + 1] - 1)) for at in np.flatnonzero(np.diff(fences) > 1)[:_SHOWN]]


def summarise(path: Path, top: int) -> RunStatus:
    running = being_written(path)
    with RunReader(path) as run:
        header, statuses, failures = run.header, Counter[str](), dict[int, str]()
        efficiencies, ranks = np.full(header.stop, np.nan), np.empty(run.commit["results"])
        starts = np.empty(ranks.size, int)
        for first, rows in run.chunks("results"):
            efficiencies[rows["start"]], starts[first : first + len(rows)] = rows["efficiency"], rows["start"]
            # A design that no finer resolution confirmed must not win by its error.
            doubt = np.where(rows["status"] == UNRESOLVED.encode(), np.minimum(rows["error_estimate"], 1e3), 0)
            ranks[first : first + len(rows)] = rows["objective"] + doubt
            statuses.update(
                {name.decode(): int(n) for name, n in zip(*np.unique(rows["status"], return_counts=True), strict=True)}
            )
            for row in rows[rows["reason"] != b""][: _SHOWN - len(failures)]:
                failures[int(row["start"])] = row["reason"].decode(errors="ignore")
        order, free, optima = np.lexsort((starts, ranks)), ~np.isnan(ranks), list[Design]()
        while free.any() and len(optima) < top:
            index = int(order[free[order].argmax()])
            row, history = run.result(index)
            optima.append(design_from(row, history, _claim_twins(run, row, free)))
            free[index] = False
        counts = header.stop - header.first, ranks.size, len(run.unfinished.rows)
        ends = dict(statuses), failures, _gaps(starts, header.first, header.stop)
        return RunStatus(header.case, header.seed, *counts, running, *ends, optima, efficiencies, header.jobs)
