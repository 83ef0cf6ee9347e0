"""Run files that release 1.0.0 wrote, beside what it read from them. They are never written anew."""

import json
import shutil
from pathlib import Path

import h5py
import pytest

import hpcgrating as hg
from tests.support.runs import results

RUNS = Path(__file__).with_name("runs")
AS_READ = json.loads((RUNS / "as-read-by-1.0.0.json").read_text(encoding="utf-8"))

# The band's three samples hide a dip, and the scan's fit is rough.
pytestmark = [pytest.mark.usefixtures("folder"), pytest.mark.filterwarnings("ignore::hpcgrating.AccuracyWarning")]


def holds(now, released):
    """Whether everything released is there, to rounding. Tables may have gained keys."""
    if isinstance(released, dict):
        return all(key in now and holds(now[key], value) for key, value in released.items())
    if isinstance(released, list):
        return len(now) == len(released) and all(map(holds, now, released))
    return now == (pytest.approx(released, rel=1e-12, abs=0, nan_ok=True) if isinstance(released, float) else released)


def copied(name, copy="run.h5"):
    return shutil.copy(RUNS / name, copy)


def resume(path):
    run = hg.status(path)
    with h5py.File(path) as file:
        sampler = file.attrs["sampler"]
        starts = file["listed_starts"][()] if sampler == "list" else run.starts_requested
    if sampler == "single":
        hg.optimize(run.case, path)
    else:
        hg.campaign(run.case, path, starts, seed=run.seed)
    return hg.status(path)


@pytest.mark.parametrize("name", AS_READ)
def test_it_opens_whole_and_unchanged(name):
    released, run = dict(AS_READ[name]["status"]), hg.status(copied(name))
    assert (run.case.to_dict(), run.case.files) == (released.pop("case"), released.pop("files"))
    best, designs = released.pop("best"), released.pop("optima")
    assert holds(run.to_dict(), released)
    found = {design.start: design.to_dict() for design in run.optima}
    assert holds(found, {design["start"]: design for design in designs})
    # A band's designs may change places, since they rank by the whole band.
    assert "band" in name or holds(run.to_dict()["best"], best)
    assert Path("run.h5").read_bytes() == (RUNS / name).read_bytes()


@pytest.mark.parametrize("name", AS_READ)
def test_it_resumes_to_the_end_that_the_release_reached(name):
    before = results(copied(name))
    run = resume("run.h5")
    assert run.statuses == {"converged": run.starts_requested}
    assert run.efficiencies == pytest.approx(AS_READ[name]["resumed"], abs=1e-4)
    assert holds(results("run.h5"), before)


@pytest.mark.parametrize("name", ["finished.h5", "stopped-material.h5", "stopped-band.h5"])
def test_it_merges_with_new_starts_and_then_resumes(name):
    old = hg.status(copied(name))
    hg.campaign(old.case, "new.h5", 1, first=4, seed=old.seed)
    merged = hg.merge(["run.h5", "new.h5"], "merged.h5")
    assert (merged.starts_done, merged.starts_in_progress) == (old.starts_done + 1, old.starts_in_progress)
    assert holds(results("merged.h5"), results("run.h5") | results("new.h5"))
    assert resume("merged.h5").efficiencies[:4] == pytest.approx(AS_READ[name]["resumed"], abs=1e-4)


@pytest.mark.parametrize("name", ["finished.h5", "stopped-material.h5", "scan.h5"])
def test_its_design_solves_to_the_stored_efficiency(name):
    case = hg.load_run(copied(name))
    assert hg.solve(case).reflected[1] == pytest.approx(AS_READ[name]["status"]["best"]["efficiency"], abs=1e-6)


def test_a_band_that_was_stored_without_its_check_gets_one_as_it_is_read_and_is_kept_as_version_2():
    old = hg.status(copied("stopped-band.h5"))
    curve = hg.sweep(hg.load_run("run.h5"), wavelength=["280 nm", "340 nm"], points=241).reflected[1]
    assert curve.min() - 0.01 < old.best.band.min <= curve.min() + 1e-5
    assert hg.load_design("run.h5", old.best.start).band == old.best.band
    worsts = [design.band.min for design in resume("run.h5").optima]
    assert worsts == sorted(worsts, reverse=True)
    with h5py.File("run.h5") as file:
        assert file.attrs["format_version"] == 2


def test_a_file_that_is_now_refused_does_not_lock_up_the_results_made_with_it():
    with h5py.File(copied("stopped-material.h5"), "r+") as file:
        del file["files/0"]
        file["files/0"] = "# all in nm\n# all in um\n200,0.12,2.3\n400,0.49,4.86\n"
        file["files/0"].attrs["name"] = "metal.csv"
    assert hg.status("run.h5").best.efficiency == AS_READ["stopped-material.h5"]["status"]["best"]["efficiency"]
    with pytest.raises(hg.InputError, match=r"grating\.material\.unit"):
        hg.load_run("run.h5")
