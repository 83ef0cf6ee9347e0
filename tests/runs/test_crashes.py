"""Kills, signals, full disks and rival writers, with real processes."""

import ctypes
import json
import os
import random
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

import hpcgrating as hg
from hpcgrating.runs import lock
from tests.support.cases import littrow
from tests.support.processes import PROGRAM, run, start, starts_done, wait_until
from tests.support.runs import results

STARTS = 300
CASE = littrow(profile__harmonics=2, solver__tolerance=1e-6)
ARGUMENTS = ["campaign", "case.toml", "-o", "run.h5", "--checkpoint-every", "0.02", "--starts"]
# Runs the program, but dies by SIGKILL halfway through its n-th write to a file, or just before its n-th sync.
DIE_IN_WRITE = """
import os, signal, sys
from hpcgrating.cli.main import main
left, write, sync = int(sys.argv.pop(1)), os.pwrite, os.fsync
def counted(last_act):
    global left
    left -= 1
    if not left:
        last_act()
        os.kill(os.getpid(), signal.SIGKILL)
def pwrite(file, data, at):
    # A write within one sector is all or nothing.
    counted(lambda: write(file, data[: len(data) // 2 if len(data) > 64 else 0], at))
    return write(file, data, at)
os.pwrite, os.fsync = pwrite, lambda file: (counted(lambda: None), sync(file))
main()
"""


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    path = tmp_path_factory.mktemp("undisturbed") / "run.h5"
    hg.campaign(CASE, path, STARTS)
    return results(path)


@pytest.fixture(autouse=True)
def case_file(folder):
    Path("case.toml").write_text(CASE.to_toml())


def survivors(undisturbed, at_least):
    found = results("run.h5") if Path("run.h5").exists() else {}
    assert len(found) == starts_done("run.h5") >= at_least
    assert found.items() <= undisturbed.items()
    return len(found)


def test_kills_at_random_instants_lose_nothing(undisturbed):
    dice, done = random.Random(0), 0
    for _ in range(8):
        process = start([*PROGRAM, *ARGUMENTS, STARTS])
        wait_until(lambda: starts_done("run.h5") > done or process.poll() is not None)  # noqa: B023
        time.sleep(dice.uniform(0, 0.05))
        seen = starts_done("run.h5")
        process.kill()
        process.communicate()
        done = survivors(undisturbed, seen)
    run([*PROGRAM, *ARGUMENTS, STARTS])
    assert results("run.h5") == undisturbed


def test_kills_inside_writes_lose_nothing(undisturbed):
    done = most = 0
    # The first few dozen writes make or copy the file; seven in a row then cover every step of a checkpoint.
    for write in (3, 60, 12, 25, *range(50, 57)):
        run([sys.executable, "-c", DIE_IN_WRITE, write, *ARGUMENTS, STARTS], status=-signal.SIGKILL)
        done = survivors(undisturbed, done)
        most = max(most, done)
        if done > STARTS // 2:
            # On a slow disk many starts pass between writes, and the next run could end before its kill.
            Path("run.h5").unlink()
            done = 0
    assert most
    run([*PROGRAM, *ARGUMENTS, STARTS])
    assert results("run.h5") == undisturbed
    assert sorted(path.name for path in Path().iterdir()) == ["case.toml", "run.h5"]


def test_half_a_copy_beside_a_finished_file_is_removed():
    hg.campaign(CASE, "run.h5", 2)
    Path(".run.h5.partial").write_bytes(b"half")
    hg.campaign(CASE, "run.h5", 2)
    assert sorted(path.name for path in Path().iterdir()) == ["case.toml", "run.h5"]


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGUSR1, signal.SIGINT])
def test_a_signal_checkpoints_and_exits_with_75(number, undisturbed):
    process = start([*PROGRAM, *ARGUMENTS, 10**6, "--json"])
    wait_until(lambda: starts_done("run.h5"))
    process.send_signal(number)
    out, err = process.communicate(timeout=60)
    assert process.returncode == 75
    assert number.name in err
    assert json.loads(out)["starts_done"] == starts_done("run.h5")
    hg.campaign(CASE, "run.h5", STARTS)
    assert results("run.h5").items() >= undisturbed.items()


def test_the_wall_time_stops_a_run(command):
    assert command(*ARGUMENTS, 10**6, "--walltime", "0.5s", "--json", status=75)["starts_requested"] == 10**6
    assert "wall time" in command.stderr


def test_status_reads_while_a_second_writer_is_refused():
    process = start([*PROGRAM, *ARGUMENTS, 10**6])
    try:
        wait_until(lambda: starts_done("run.h5"))
        assert hg.status("run.h5").running
        assert f"being written by process {process.pid}" in run([*PROGRAM, *ARGUMENTS, 10**6], status=2).stderr
        # Reading goes on across the first growth of the file.
        wait_until(lambda: starts_done("run.h5") > 300)
    finally:
        process.kill()
        process.communicate()
    assert not hg.status("run.h5").running


def test_a_lock_from_another_node_holds_only_while_it_beats(monkeypatch):
    monkeypatch.setattr(lock, "STALE_SECONDS", 1.0)
    Path("run.h5.lock").write_text(json.dumps({"machine": "node7", "pid": 1}))
    threading.Timer(0.5, os.utime, ["run.h5.lock"]).start()
    with pytest.raises(hg.InputError, match="node7"):
        hg.campaign(CASE, "run.h5", 1)
    assert hg.campaign(CASE, "run.h5", 1).starts_done == 1


def test_a_writer_whose_lock_was_taken_stops():
    with pytest.raises(hg.GratingError, match="taken over"):
        hg.campaign(
            CASE, "run.h5", 10**6, checkpoint_every=0, progress=lambda *counts: Path("run.h5.lock").write_text("{}")
        )


def test_it_needs_no_file_locks():
    """Another process's lock makes every attempt to lock fail, as some file systems do."""
    import fcntl

    hg.campaign(CASE, "run.h5", 2)
    with Path("run.h5").open("rb") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        run([*PROGRAM, *ARGUMENTS, 4], HDF5_USE_FILE_LOCKING="TRUE")
    assert starts_done("run.h5") == 4


def test_a_full_disk_keeps_the_last_checkpoint(undisturbed):
    Path("disk").mkdir()
    private = ["unshare", "--mount", *(["--map-root-user"] if os.geteuid() else []), "sh", "-c"]
    if (
        not sys.platform.startswith("linux")
        or subprocess.run([*private, "mount -t tmpfs tmpfs disk"], capture_output=True).returncode
    ):
        pytest.skip("cannot mount a small file system")
    campaign = " ".join([*PROGRAM, *ARGUMENTS, str(STARTS)]).replace("run.h5", "disk/run.h5")
    done = run(
        [*private, f"mount -t tmpfs -o size=100k tmpfs disk; {campaign}; code=$?; cp disk/run.h5 .; exit $code"],
        status=1,
    )
    assert "No space left" in done.stderr
    assert "Traceback" not in done.stderr
    assert survivors(undisturbed, 1) < STARTS
    hg.campaign(CASE, "run.h5", STARTS)
    assert results("run.h5") == undisturbed


def test_a_lock_beats_while_a_library_keeps_the_gil(monkeypatch):
    monkeypatch.setattr(lock, "_BEAT_SECONDS", 0.05)
    with lock.RunLock(Path("run.h5")):
        time.sleep(0.2)
        # A call through PyDLL keeps the GIL, as PETSc's do. The file is copied before Python can run a thread.
        ctypes.PyDLL(None).system(b"touch began; sleep 1; cp -p run.h5.lock seen")
    assert Path("seen").stat().st_mtime > Path("began").stat().st_mtime + 0.2
