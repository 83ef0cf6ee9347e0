"""Run files that releases wrote, beside what they read from them. They are never written anew.

Those in the folder 1a3cc6e are of that commit and of format version 2. The others are of 6a505c1 and of version 1.
"""

import json
import shutil
from pathlib import Path

import h5py
import pytest

import hpcgrating as hg
from tests.support.runs import results

RUNS = Path(__file__).with_name("runs")
AS_READ = {
    name: read
    for path in sorted(RUNS.glob("as-read-by-*.json"))
    for name, read in json.loads(path.read_text(encoding="utf-8")).items()
}
VERSION_2 = [name for name in AS_READ if name.startswith("1a3cc6e/")]

# The three samples of stopped-band.h5 hide a dip, and the scan's fit is rough.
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
        hg.campaign(run.case, path, starts, seed=run.seed, strategy="adaptive" if sampler == "adaptive" else "sobol")
    return hg.status(path)


def assert_ends_as_released(path, name, starts):
    """A whole band's efficiencies depend on its samples, which a later release may place otherwise."""
    if bands := AS_READ[name].get("resumed_bands"):
        assert [hg.load_design(path, at).band.objective for at in range(starts)] == pytest.approx(bands, abs=1e-3)
    else:
        assert hg.status(path).efficiencies[:starts] == pytest.approx(AS_READ[name]["resumed"][:starts], abs=1e-4)


@pytest.mark.parametrize("name", AS_READ)
def test_it_opens_whole_and_unchanged(name):
    released, run = dict(AS_READ[name]["status"]), hg.status(copied(name))
    assert (run.case.to_dict(), run.case.files) == (released.pop("case"), released.pop("files"))
    best, designs = released.pop("best"), released.pop("optima")
    assert holds(run.to_dict(), released)
    found = {design.start: design.to_dict() for design in run.optima}
    assert holds(found, {design["start"]: design for design in designs})
    # The designs of a band without its check may change places, since they now rank by the whole band.
    assert name == "stopped-band.h5" or holds(run.to_dict()["best"], best)
    assert Path("run.h5").read_bytes() == (RUNS / name).read_bytes()


@pytest.mark.parametrize("name", AS_READ)
def test_it_resumes_to_the_end_that_the_release_reached(name):
    before = results(copied(name))
    run = resume("run.h5")
    assert run.statuses == {"converged": run.starts_requested}
    assert_ends_as_released("run.h5", name, run.starts_requested)
    assert holds(results("run.h5"), before)


@pytest.mark.parametrize(
    "name",
    [
        *("finished.h5", "stopped-material.h5", "stopped-band.h5"),
        *(f"1a3cc6e/{name}.h5" for name in ("modal", "stopped-coated", "stopped-whole-band", "stopped-adaptive")),
    ],
)
def test_it_merges_with_new_starts_and_then_resumes(name):
    old, strategy = hg.status(copied(name)), "adaptive" if "adaptive" in name else "sobol"
    hg.campaign(old.case, "new.h5", 1, first=old.starts_requested, seed=old.seed, strategy=strategy)
    merged = hg.merge(["run.h5", "new.h5"], "merged.h5")
    assert (merged.starts_done, merged.starts_in_progress) == (old.starts_done + 1, old.starts_in_progress)
    assert holds(results("merged.h5"), results("run.h5") | results("new.h5"))
    resume("merged.h5")
    # Adaptive starts that have yet to begin learn from the new one too.
    begun = old.starts_done + old.starts_in_progress
    assert_ends_as_released("merged.h5", name, begun if strategy == "adaptive" else old.starts_requested)


@pytest.mark.parametrize(
    ("name", "light", "error"),
    [
        ("finished.h5", {}, 1e-6),
        ("stopped-material.h5", {}, 1e-6),
        ("scan.h5", {}, 1e-6),
        ("1a3cc6e/modal.h5", {}, 2e-5),
        ("1a3cc6e/stopped-coated.h5", {}, 2e-6),
        ("1a3cc6e/stopped-adaptive.h5", {}, 1e-6),
        ("1a3cc6e/retardance.h5", {"light.polarization": "unpolarized"}, 2e-4),
    ],
)
def test_its_design_solves_to_the_stored_efficiency(name, light, error):
    case = hg.load_run(copied(name)).updated(light)
    aim = case.to_dict()["objective"]
    solved = getattr(hg.solve(case), aim.get("side", "reflected"))[aim["order"]]
    assert solved == pytest.approx(AS_READ[name]["status"]["best"]["efficiency"], abs=error)


@pytest.mark.parametrize("name", ["1a3cc6e/whole-band.h5", "1a3cc6e/stopped-whole-band.h5"])
def test_its_design_solves_to_the_stored_band(name):
    best = AS_READ[name]["status"]["best"]
    at = [f"{wavelength!r} nm" for wavelength in (*best["samples"]["wavelengths"], best["band"]["at"])]
    case = hg.load_run(copied(name))
    solved = [hg.solve(case.updated({"light.wavelength": wavelength})).reflected[-1] for wavelength in at]
    assert solved == pytest.approx([*best["efficiencies"], best["band"]["min"]], abs=1e-5)


@pytest.mark.parametrize("name", ["finished.h5", *VERSION_2])
def test_it_gets_a_report_and_a_tolerance_study(name, command):
    command("report", copied(name), "-o", "report.html")
    assert "</html>" in Path("report.html").read_text(encoding="utf-8")
    study = command("tolerance", "run.h5", "--relative", "1%", "--samples", 2, "--json")
    best = AS_READ[name]["status"]["best"]
    if "band" in best:
        assert study["band"]["min"] == pytest.approx(best["band"]["min"], abs=1e-3)
    else:
        assert study["nominal_efficiency"] == pytest.approx(best["efficiency"], abs=2e-4)


@pytest.mark.parametrize("name", VERSION_2)
def test_its_checksums_hold(name):
    recovery = hg.recover(copied(name), "mended.h5")
    assert (recovery.had_checksums, recovery.damage) == (True, [])
    released = results("run.h5")
    # A mended file has the columns of today, which may be more.
    mended = {at: {name: row[name] for name in released[at]} for at, row in results("mended.h5").items()}
    assert mended == released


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
