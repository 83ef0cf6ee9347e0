"""Campaigns: the cost of a start, two ranks against one, a large run file, and how much rank 0 can take in."""

import contextlib
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import hpcgrating as hg
from analysis.common import best_times, default_launcher, launched, lu, table, whole_process
from hpcgrating.core import launch
from hpcgrating.core.timing import SECONDS
from hpcgrating.runs.campaign_state import CampaignState
from hpcgrating.runs.dispatch import TO_COORDINATOR, TO_LEADER, Coordinator, Report, batch_size
from hpcgrating.runs.header import SOBOL, Header
from hpcgrating.runs.records import Batch, joined
from hpcgrating.runs.run_reader import RunReader

CASE = hg.load_example("littrow", {"constraints.max_depth": 0.5})
STARTS = 1000
MANY = 100_000
_MINUTE = 60


def _messages(source: Path, starts: int) -> tuple[list[Report], np.dtype, float]:
    """Copies of real results, as many in each report as a rank that computed them would send; and a start's time."""
    with RunReader(source) as run:
        found = [run.result(index) for index in range(run.commit["results"])]
    results = [Batch(np.array([row]), history) for row, history in found]
    row_type = results[0].rows.dtype
    pace = float(np.mean([row["seconds"] for row, _ in found]))
    size = batch_size(pace)
    reports = []
    for first in range(0, starts, size):
        numbers = range(first, min(first + size, starts))
        rows, history = joined([results[number % len(results)] for number in numbers], row_type)
        rows["start"] = numbers
        reports.append(Report(rows.tobytes(), history.tobytes(), wanted=size))
    return reports, row_type, pace


def feed(source: Path, target: Path, starts: int) -> None:
    """On two ranks. Rank 1 sends ready-made reports without a pause, so that rank 0 is the bottleneck."""
    comm = launch.world()
    (reports, row_type, pace) = _messages(source, starts)
    comm.Barrier()
    if comm.Get_rank() == 1:
        for report in [*reports, Report(b"", b"", final=True)]:
            comm.send((1, report), 0, TO_COORDINATOR)
            while comm.iprobe(0, TO_LEADER):
                comm.recv(source=0)
        return
    with contextlib.ExitStack() as resources:
        clock = time.perf_counter()
        state = CampaignState(target, Header(CASE, SOBOL, 0, 0, starts), 2.0, resources)
        Coordinator(comm, [1], state, row_type, np.inf, lambda: None).close()
        print(json.dumps([starts / (time.perf_counter() - clock), pace]))


def cost_of_a_start(run: Path) -> float:
    """Returns its seconds."""
    hg.campaign(CASE, run.with_name("warm-up.h5"), 3)
    SECONDS.clear()
    # The unit is sampled all through the campaign, since the machine's speed drifts.
    unit = lu()
    samples = []
    due = 0

    def sample(done: int, *_: float) -> None:
        nonlocal due
        if done >= due:
            due += 20
            samples.append(best_times(unit, rounds=3, seconds=0)[0])

    clock = time.perf_counter()
    best = hg.campaign(CASE, run, STARTS, progress=sample).best
    seconds = time.perf_counter() - clock
    row = [1e3 * seconds / STARTS, seconds / STARTS / float(np.median(samples)), 100 * SECONDS["checkpoints"] / seconds]
    header = ["ms a start", "LU units a start", "checkpoints (% of the time)", "best efficiency (%)"]
    table(f"{STARTS} Littrow starts with max_depth = 0.5", header, [[*row, f"{100 * best.efficiency:.4f}"]])
    return seconds / STARTS


def two_ranks(case: Path, many: int) -> None:
    def seconds(starts: int, ranks: int) -> float:
        run = case.with_name("timed.h5")
        run.unlink(missing_ok=True)
        words = ["-m", "hpcgrating", "campaign", case, "-o", run, "--starts", starts]
        return whole_process(launched(default_launcher(), ranks, *words))[0]

    rounds = [[[seconds(starts, ranks) for ranks in (1, 2)] for starts in (many, 2)] for _ in range(3)]
    whole, start_up = np.min(rounds, axis=0)
    times = {"the whole command": whole, "start-up: the same with 2 starts": start_up, "the rest": whole - start_up}
    rows = [[name, one, two, one / two] for name, (one, two) in times.items()]
    table(f"{many} such starts under `mpiexec`, best of three", ["", "1 rank (s)", "2 ranks (s)", "speed-up"], rows)


def large_files(case: Path, source: Path) -> None:
    rows = []
    program = [sys.executable, "-m", "hpcgrating"]
    for starts in (STARTS, MANY):
        run = case.with_name(f"{starts}.h5")
        command = launched(default_launcher(), 2, "-m", "analysis.bench.campaigns", source, run, starts)
        per_second, pace = json.loads(subprocess.check_output(command))
        status = whole_process([*program, "status", run])
        resume = whole_process([*program, "campaign", case, "-o", run, "--starts", starts + 1])
        rows.append([starts, run.stat().st_size / 1e6, *status, *resume])
    header = ["starts", "file (MB)", "status (s)", "status (peak MB)", "one more start (s)", "its peak MB"]
    table("Run files filled with copies of real results; whole processes", header, rows)
    header = ["results a second", "ms a start", "ranks that this would feed (a projection)"]
    table("Rank 0 taking in results and checkpointing", header, [[per_second, 1e3 * pace, per_second * pace]])


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        case = Path(folder, "case.toml")
        run = Path(folder, "run.h5")
        case.write_text(CASE.to_toml())
        two_ranks(case, 100 * round(_MINUTE / cost_of_a_start(run) / 100))
        large_files(case, run)


if __name__ == "__main__":
    feed(Path(sys.argv[1]), Path(sys.argv[2]), int(sys.argv[3]))
