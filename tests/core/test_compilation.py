import os
import sys
from pathlib import Path

from tests.support.cases import littrow
from tests.support.processes import ENVIRONMENT, run, start

DEPTH = [sys.executable, "-c", "import hpcgrating; print(hpcgrating.FourierProfile([0.3, 0.4]).depth_bound > 1)"]


def test_processes_that_start_together_compile_once(folder, monkeypatch):
    monkeypatch.setitem(ENVIRONMENT, "HPCGRATING_CACHE_DIR", str(folder))
    monkeypatch.setitem(ENVIRONMENT, "NUMBA_DEBUG_CACHE", "1")
    outputs = [process.communicate()[0] for process in [start(DEPTH) for _ in range(4)]]
    assert all(output.endswith("True\n") for output in outputs)
    assert sorted("data saved" in output for output in outputs) == [False, False, False, True]


def test_freshly_compiled_and_cached_code_agree_to_the_last_bit(folder):
    code = "import hpcgrating as hg; print(hg.optimize(hg.load_example('littrow')).profile)"
    fresh, cached = (run([sys.executable, "-c", code], HPCGRATING_CACHE_DIR=str(folder)).stdout for _ in range(2))
    assert fresh == cached


def test_a_cut_off_cache_is_mended(folder):
    run(DEPTH, HPCGRATING_CACHE_DIR=str(folder))
    (entry,) = folder.rglob("*.nbc")
    entry.write_bytes(entry.read_bytes()[:100])
    assert run(DEPTH, HPCGRATING_CACHE_DIR=str(folder)).stdout == "True\n"
    assert "data saved" in run(DEPTH, HPCGRATING_CACHE_DIR=str(folder), NUMBA_DEBUG_CACHE="1").stdout


def test_with_no_home_to_write_to_the_cache_goes_to_a_private_folder(folder):
    """Nothing can be made under a file, not even by root."""
    nowhere = os.devnull + "/nothing"
    places = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR", "HPCGRATING_CACHE_DIR"), nowhere)
    assert run(DEPTH, TMPDIR=str(folder), **places).stdout == "True\n"
    assert list(folder.glob("hpcgrating-*/**/*.nbc"))
    assert not list(Path(sys.modules["hpcgrating"].__file__).parent.rglob("*.nbc"))


def test_a_serial_run_loads_neither_mpi_nor_petsc(folder):
    Path("case.toml").write_text(littrow().to_toml())
    code = "import sys; from hpcgrating.cli.main import main; main(sys.argv[1:]);"
    code += "print({'mpi4py', 'petsc4py'} & set(sys.modules))"
    assert run([sys.executable, "-c", code, "optimize", "case.toml"]).stdout.endswith("set()\n")
