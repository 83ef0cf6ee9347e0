"""Damaged run files: the damage is found and named, and the sound starts are recovered."""

import os
import random
import shutil
import signal
from pathlib import Path

import h5py
import pytest

import hpcgrating as hg
from tests.support.cases import littrow
from tests.support.processes import PROGRAM, ROOT, run
from tests.support.runs import results

CASE, STARTS = littrow(profile__harmonics=2, solver__tolerance=1e-6), 24
pytestmark = pytest.mark.usefixtures("folder")


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    path = tmp_path_factory.mktemp("whole") / "run.h5"
    hg.campaign(CASE, path, STARTS)
    return path


def offset(path, name, row=0):
    with h5py.File(path) as file:
        return file[name].id.get_offset() + row * file[name].dtype.itemsize


def damage(path, at, zeros=0):
    """Copy the file to bad.h5 with one bit flipped, or with so many bytes lost."""
    data = bytearray(Path(path).read_bytes())
    data[at : at + (zeros or 1)] = bytes(len(data[at : at + zeros])) or [data[at] ^ 4]
    Path("bad.h5").write_bytes(data)
    return bytes(data)


def history_of_row(path, row):
    with h5py.File(path) as file:
        return offset(path, "history", file["results"][row]["history_first"])


@pytest.mark.parametrize(
    ("place", "named", "lost"),
    [
        (lambda path: offset(path, "results", 5) + 60, "row 5 of the results", [5]),
        (lambda path: offset(path, "checksums", 7), "its `checksums`", []),
        (lambda path: history_of_row(path, 9) + 3, "the history of start 9", [9]),
        (lambda path: offset(path, "commit") + 8, "the commit record", []),
        (lambda path: path.read_bytes().index(b"harmonics = 2") + 12, "its `case`", []),
        (lambda path: path.read_bytes().index(b'"host"') + 2, "its `jobs`", []),
        (lambda path: offset(path, "manifest") + 200, "its `manifest`", []),
        (lambda path: offset(path, "manifest_copy") + 200, "its `manifest_copy`", []),
        (lambda path: path.read_bytes().index(b"error_estimate"), "the layout of `results`", []),
        (lambda path: 1, "its HDF5 structure", []),
    ],
)
def test_one_flipped_bit_is_named_and_costs_at_most_its_start(whole, place, named, lost):
    before = damage(whole, place(whole))
    for attempt in (
        hg.status,
        hg.load_design,
        lambda bad: hg.campaign(CASE, bad, 30),
        lambda bad: hg.merge([bad], "m.h5"),
    ):
        with pytest.raises(hg.InputError, match=f"{named}.*hpcgrating recover"):
            attempt("bad.h5")
    recovery = hg.recover("bad.h5", "new.h5")
    assert Path("bad.h5").read_bytes() == before
    assert [part.startswith(named) for part in recovery.damage] == [True]
    assert results("new.h5") == {start: row for start, row in results(whole).items() if start not in lost}
    hg.campaign(CASE, "new.h5", STARTS)
    assert results("new.h5") == results(whole)


def test_no_damage_anywhere_changes_a_result_in_silence(whole):
    dice, size, expected, found = random.Random(0), whole.stat().st_size, results(whole), 0
    summary = hg.status(whole).to_dict()
    for trial in range(60):
        damage(whole, dice.randrange(size), zeros=(0, 0, 512)[trial % 3])
        try:
            assert hg.status("bad.h5").to_dict() == summary
        except hg.InputError:
            found += 1
            hg.recover("bad.h5", f"{trial}.h5")
            assert results(f"{trial}.h5").items() <= expected.items()
    assert found > 40


def test_a_lost_block_of_text_does_not_hang_the_reader(whole):
    damage(whole, whole.read_bytes().index(b"GCOL") + 16, zeros=512)
    assert "its HDF5 structure" in run([*PROGRAM, "status", "bad.h5"], status=2, timeout=60).stderr


def test_a_flipped_bit_in_the_type_of_a_text_does_not_crash_it(whole):
    damage(whole, whole.read_bytes().index(b"sampler\0") + len("sampler\0") + 1)
    assert "its HDF5 structure" in run([*PROGRAM, "recover", "bad.h5", "-o", "new.h5"]).stdout
    assert results("new.h5") == results(whole)


def test_a_repacked_file_is_recovered_too(whole):
    with h5py.File(whole) as source, h5py.File("packed.h5", "w") as packed:
        packed.attrs.update(source.attrs)
        for name in sorted(source):
            source.copy(name, packed)
    assert hg.status("packed.h5").starts_done == STARTS
    damage("packed.h5", offset("packed.h5", "results", 2) + 40)
    assert hg.recover("bad.h5", "new.h5").damage == ["row 2 of the results"]
    assert results("new.h5") == {start: row for start, row in results(whole).items() if start != 2}


def test_without_either_manifest_the_results_are_still_checked_and_kept(whole):
    damage(whole, offset(whole, "manifest") + 99)
    damage("bad.h5", offset(whole, "manifest_copy") + 99)
    assert not hg.recover("bad.h5", "new.h5").had_checksums
    assert results("new.h5") == results(whole)


def test_everything_before_the_results_may_be_lost(whole, command):
    damage(whole, 0, zeros=offset(whole, "results"))
    assert "damaged: its HDF5 structure" in command("recover", "bad.h5", "-o", "new.h5")
    assert results("new.h5") == results(whole)


def test_a_file_that_is_cut_short_keeps_its_first_starts(whole, command):
    Path("bad.h5").write_bytes(whole.read_bytes()[: history_of_row(whole, 10) + 9])
    found = command("recover", "bad.h5", "-o", "new.h5", "--json")
    assert (found["missing"], found["damage"][-1]) == ([[10, STARTS - 1]], f"the history of starts 10 to {STARTS - 1}")


@pytest.mark.parametrize(("part", "kept"), [("unfinished", 0), ("manifest", 1)])
def test_an_unfinished_start_is_kept_only_if_it_is_sound(part, kept):
    with pytest.raises(hg.Stopped):
        hg.optimize(CASE, "run.h5", progress=lambda *step: signal.raise_signal(signal.SIGUSR1))
    with h5py.File("run.h5") as file:
        row = file["commit"]["checkpoint"] % 2 * file["unfinished"].shape[1] * (part == "unfinished")
    damage("run.h5", offset("run.h5", part, row) + 70)
    with pytest.raises(hg.InputError, match=part):
        hg.status("bad.h5")
    assert hg.recover("bad.h5", "new.h5").status.starts_in_progress == kept
    assert hg.optimize(CASE, "new.h5").efficiency == hg.optimize(CASE).efficiency


def test_what_a_user_adds_is_no_damage(whole):
    with h5py.File(shutil.copy(whole, "run.h5"), "r+") as file:
        file.attrs["note"], file["mine"] = "measured on Tuesday", [1, 2, 3]
    assert hg.status("run.h5").starts_done == STARTS
    assert hg.recover("run.h5", "new.h5").damage == []


@pytest.mark.parametrize(
    ("name", "dataset", "skipped", "zeros", "kept"),
    [
        ("finished.h5", "results", 16, 0, [2, 3]),
        ("finished.h5", "results", 0, 300, [2, 3]),
        ("finished.h5", "history", 0, 100, [1, 2, 3]),
        ("finished.h5", "commit", 0, 48, [0, 1, 2, 3]),
        ("finished.h5", "commit", 9, 0, [0, 1, 2, 3]),
        ("stopped-design.h5", "unfinished", 0, None, []),
    ],
)
def test_gross_damage_is_found_in_a_file_without_checksums(command, name, dataset, skipped, zeros, kept):
    released = ROOT / "tests/release/runs" / name
    with h5py.File(released) as file:
        damage(released, offset(released, dataset) + skipped, file[dataset].nbytes if zeros is None else zeros)
    with pytest.raises(hg.InputError, match="damaged"):
        hg.merge(["bad.h5"], "merged.h5")
    assert "without checksums" in command("recover", "bad.h5", "-o", "new.h5")
    assert results("new.h5") == {start: results(released)[start] for start in kept}
    assert hg.status("new.h5").starts_in_progress == 0


def test_recover_overwrites_nothing_and_refuses_what_is_no_run_file(whole):
    Path("notes.h5").write_text("notes")
    for source, output, message in ((whole, "notes.h5", "exists"), ("notes.h5", "new.h5", "nothing can be recovered")):
        with pytest.raises(hg.InputError, match=message):
            hg.recover(source, output)
    assert (Path("notes.h5").read_text(), Path("new.h5").exists()) == ("notes", False)


def test_a_platform_that_cannot_write_run_files_is_told_so_at_once(monkeypatch):
    monkeypatch.delattr(os, "pwrite")
    with pytest.raises(hg.GratingError, match="WSL"):
        hg.campaign(CASE, "run.h5", 1)
    assert list(Path().iterdir()) == []
