"""Materials by permittivity and by formula, and the search of the database."""

import pickle
import subprocess
import sys

import periodictable.xsf
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hpcgrating as hg
from hpcgrating.case.case import setup_of


def mirror(material, wavelength="13.5 nm"):
    grating = {"period": "20 nm", "material": material}
    return hg.Case({"grating": grating, "profile": {"kind": "flat"}, "light": {"wavelength": wavelength}})


def index(*arguments):
    return setup_of(mirror(*arguments)).lighting.nominal.substrate


@pytest.mark.parametrize(
    ("formula", "density", "published"),
    # The CXRO's values at 13.5 nm.
    [("Au", 19.3, 0.899 + 0.052j), ("Mo", 10.22, 0.9238 + 0.0064j), ("Si", 2.33, 0.9990 + 0.0018j)],
)
def test_published_indices_in_the_euv(formula, density, published):
    assert index({"formula": formula, "density": density}) == pytest.approx(published, abs=6e-4)


@given(st.sampled_from(["Au", "SiO2", "Si3N4", "B4C", "C5H8O2", "Ca(OH)2", "Pt", "D2O"]), st.floats(35, 29_000))
def test_it_is_the_librarys_own_index_with_our_sign(formula, energy):
    theirs = periodictable.xsf.index_of_refraction(formula, density=2.2, energy=energy / 1e3)
    ours = index({"formula": formula, "density": 2.2}, f"{energy!r} eV")
    assert (1 - ours.real, ours.imag) == pytest.approx((1 - theirs.real, -theirs.imag), rel=1e-6)


def test_the_notes_give_the_source_the_range_and_an_elements_own_density():
    (note,) = mirror({"formula": "Au"}).notes
    assert "19.3 g/cm³, that of the bulk" in note
    assert "Henke" in note
    assert "29.3 to 30000 eV" in note


@pytest.mark.parametrize(
    ("permittivity", "root"), [([-2.56, 0], 1.6j), ([-2.56, -0.0], 1.6j), (2.25, 1.5), ([-8, 6], 1 + 3j)]
)
def test_a_permittivity_is_the_square_of_the_index(permittivity, root):
    assert index({"permittivity": permittivity}) == pytest.approx(root, abs=1e-15)


@pytest.mark.parametrize(
    ("material", "wavelength", "message"),
    [
        ({"permittivity": [-2.56, -3.63]}, "500 nm", r"is gain.*write \[-2.56, 3.63\]"),
        ({"permittivity": 0}, "500 nm", "not physical"),
        ({"permittivity": 2, "index": 1.5}, "500 nm", "say the same thing"),
        ({"formula": "Au", "density": 19.3}, "500 nm", "never extrapolated"),
        ({"formula": "Au", "density": 19.3}, "40 keV", "never extrapolated"),
        ({"formula": "Au", "density": 19300}, "13 nm", "density"),
        ({"formula": "SiO2"}, "13 nm", "grating.material.density: missing"),
        ({"formula": "gold"}, "13 nm", 'grating.material.formula: cannot read the formula "gold"'),
        ({"formula": ""}, "13 nm", "cannot read the formula"),
        ({"formula": "(" * 190}, "13 nm", "cannot read the formula"),
        ({"formula": "Pu", "density": 19}, "13 nm", "end at uranium"),
        ({"index": 1.5, "density": 2}, "13 nm", "it goes with a formula"),
    ],
)
def test_a_bad_material_is_refused(material, wavelength, message):
    with pytest.raises(hg.InputError, match=message):
        mirror(material, wavelength)


def test_another_formula_does_not_inherit_the_density():
    gold = mirror({"formula": "Au", "density": 19.3})
    assert gold.updated({"grating.material.formula": "C"}).to_dict()["grating"]["material"] == {"formula": "C"}
    assert gold.updated({"grating.material.index": 1.5}).to_dict()["grating"]["material"] == {"index": 1.5}


def test_a_case_carries_its_factors_and_needs_no_library_to_read_them():
    case = mirror({"formula": "Au", "density": 19.3})
    code = (
        "import pickle, sys; sys.modules['periodictable'] = None; import hpcgrating as hg;"
        "print(hg.solve(pickle.load(sys.stdin.buffer)).reflected[0])"
    )
    found = subprocess.run([sys.executable, "-c", code], input=pickle.dumps(case), capture_output=True, check=True)
    n = index({"formula": "Au", "density": 19.3})
    assert float(found.stdout) == pytest.approx(abs((1 - n) / (1 + n)) ** 2, abs=1e-9)


@pytest.mark.parametrize(
    ("name", "entry"),
    [
        ("Al", "main/Al/Rakic"),
        ("aluminium", "main/Al/Rakic"),
        ("GOLD", "main/Au/Johnson"),
        ("silica", "main/SiO2/Malitson"),
        ("malitson", "main/SiO2/Malitson"),
        ("n-bk7", "specs/SCHOTT-optical/N-BK7"),
    ],
)
def test_a_search_finds_pages_that_a_case_can_use(name, entry):
    pages = hg.find_materials(name, "633 nm")
    assert entry in [page.entry for page in pages]
    for page in pages[:3]:
        assert page.shortest_nm <= 633 <= page.longest_nm
        assert index({"database": page.entry}, "633 nm") == pytest.approx(page.index)


def test_a_formula_finds_that_material_alone():
    assert {page.entry.split("/")[1] for page in hg.find_materials("Co")} == {"Co"}
    assert {page.entry.split("/")[1] for page in hg.find_materials("CO")} == {"CO"}


def test_the_command_shows_each_pages_range(command):
    pages = {page["entry"]: page for page in command("materials", "silver", "--json")["pages"]}
    assert (pages["main/Ag/Johnson"]["shortest_nm"], pages["main/Ag/Johnson"]["longest_nm"]) == (187.9, 1937)
    assert "187.9 to 1937" in command("materials", "Ag")
    assert "main/Ag/Johnson" not in command("materials", "Ag", "--wavelength", "500", "eV")
    assert command("materials", "unobtainium", "--json", status=1) == {"pages": []}
    command("materials", "Ag", "--wavelength", "500", status=2)


def test_silicon_absorbs_fully_just_above_its_k_edge():
    # In Henke's table f2 is 4.16 at the edge and 4.09 at 1860 eV, and β goes as f2 over the energy squared.
    near, far = (index({"formula": "Si"}, f"{energy} eV").imag * energy**2 for energy in (1840, 1860))
    assert near / far == pytest.approx(4.16 / 4.09, abs=3e-3)


def test_a_gas_is_not_taken_for_its_liquid():
    with pytest.raises(hg.InputError, match="density: missing"):
        index({"formula": "N2"})
    assert "bulk" not in mirror({"formula": "Au@10"}).notes[0]
