"""Every output with the longest name, with one that is too long, and on a disk that is or becomes full."""

import contextlib
import errno
import pickle
import resource
import sys
from pathlib import Path

import pytest

import hpcgrating as hg
from hpcgrating.case.files.text import beside
from tests.support.cases import littrow
from tests.support.processes import PROGRAM, run

CASE = littrow(profile__harmonics=1, profile__sin=[0.03], solver__tolerance=1e-4, optimizer__max_iterations=2)
LAMELLAR = ["--set", "profile={kind = 'lamellar', depth = 0.1}", "--aperture", "1mm", "1mm"]
SWEEP = ["sweep", "case.toml", "--wavelength", "300nm", "310nm", "--points", "20"]
# A command up to its output, and the output's suffix.
OUTPUTS = [
    ([*SWEEP, "-o"], ".csv"),
    ([*SWEEP, "-o"], ".h5"),
    (["solve", "case.toml", "--plot"], ".png"),
    (["export", "case.toml", "-o"], ".ggp"),
    (["export", "case.toml", "-o"], ".toml"),
    (["export", "case.toml", *LAMELLAR, "-o"], ".gds"),
    (["report", "case.toml", "-o"], ".html"),
    (["optimize", "case.toml", "-o"], ".h5"),
    (["campaign", "case.toml", "--starts", "2", "-o"], ".h5"),
    (["merge", "run.h5", "-o"], ".h5"),
    (["recover", "run.h5", "-o"], ".h5"),
]
each_output = pytest.mark.parametrize(("words", "suffix"), OUTPUTS, ids=[words[0] + end for words, end in OUTPUTS])


@pytest.fixture(autouse=True)
def _inputs(folder):
    Path("case.toml").write_text(CASE.to_toml())
    hg.campaign(CASE, "run.h5", 2)


def name_of(length, suffix):
    """A name of so many bytes, most of them in characters of two."""
    return "x" * ((length - len(suffix)) % 2) + "µ" * ((length - len(suffix)) // 2) + suffix


def names():
    return {path.name for path in Path().iterdir()}


@contextlib.contextmanager
def room_for(size):
    """As on a full disk, no file can grow beyond so many bytes."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@each_output
def test_names_up_to_the_longest_work_and_longer_ones_are_refused(command, words, suffix):
    command(*words, name_of(256, suffix), status=2)
    assert f"cannot write {name_of(256, suffix)}: its name is too long" in command.stderr
    command(*words, name_of(255, suffix))
    assert names() == {"case.toml", "run.h5", name_of(255, suffix)}


@each_output
def test_a_full_disk_is_refused_before_the_work(command, words, suffix):
    with room_for(0):
        assert not command(*words, f"out{suffix}", status=2)
    assert f"cannot write out{suffix}" in command.stderr
    assert names() == {"case.toml", "run.h5"}


@each_output
def test_a_write_that_fails_later_names_the_file_and_leaves_the_old_one(command, words, suffix):
    output = Path(f"out{suffix}")
    command(*words, output)
    if words[0] in ("optimize", "campaign", "recover"):
        output.unlink()
    before = {name: Path(name).read_bytes() for name in names()}
    with room_for(min(1000, len(before.get(output.name, "?" * 2000)) // 2)):
        command(*words, output, status=1)
    assert f"{output}: " in command.stderr
    assert {name: Path(name).read_bytes() for name in names()} == before


def test_a_sweep_that_cannot_be_saved_is_printed_in_full(command):
    command(*SWEEP, "-o", "out.csv")
    with room_for(100):
        assert command(*SWEEP, "-o", "lost.h5", status=1) == Path("out.csv").read_text()
        assert len(command(*SWEEP, "-o", "lost.h5", "--json", status=1)["wavelengths"]) == 20


def test_one_failed_output_spares_the_others(command):
    command(*SWEEP, "--plot", "first.pdf")
    with room_for(Path("first.pdf").stat().st_size + 1000):
        command(*SWEEP, "--points", "200", "--figures", "-o", "out.json", "--plot", "out.pdf", status=1)
    assert {"out.json", "out.pdf"} & names() == {"out.pdf"}


def test_an_exported_case_and_its_files_are_replaced_together():
    def export(rows, title=""):
        text = "nm,n,k\n" + "".join(f"{200 + row},1,2\n" for row in range(0, 300, 300 // rows))
        tables = CASE.updated({"title": title}).to_dict()
        tables["grating"]["material"] = {"file": "metal.csv"}
        hg.export(hg.Case(tables, files={"metal.csv": text}), name_of(255, ".toml"))

    export(3)
    assert hg.load_case(name_of(255, ".toml")).files
    before = {name: Path(name).read_bytes() for name in names()}
    with room_for(1000), pytest.raises(OSError, match=name_of(255, ".toml")) as caught:
        export(5, "long" * 300)
    assert {name: Path(name).read_bytes() for name in names()} == before
    # Errors travel between ranks.
    copy = pickle.loads(pickle.dumps(caught.value))
    assert (str(copy), copy.errno, isinstance(copy, hg.GratingError)) == (str(caught.value), errno.EFBIG, True)


def test_the_report_of_a_run_file_with_the_longest_name(command):
    Path("run.h5").rename(name_of(255, ".h5"))
    assert Path(command("report", name_of(255, ".h5"), "--json")["output"]).is_file()


def test_shortened_names_stay_apart():
    assert beside(Path("run.h5"), "run.h5", ".lock") == Path("run.h5.lock")
    assert len({beside(Path("run.h5"), "x" * 252 + end, ".lock") for end in "ab"}) == 2


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
def test_standard_output_on_a_full_disk():
    done = run(["sh", "-c", '"$@" > /dev/full', "sh", *PROGRAM, "solve", "case.toml"], status=1)
    assert done.stderr == "error: cannot write standard output: No space left on device\n"
