"""The bundled database against the refractiveindex package, and YAML files that are malformed."""

import pickle
import re
from collections import Counter

import numpy as np
import pytest
import refractiveindex
from hypothesis import given, settings
from hypothesis import strategies as st

import hpcgrating as hg
from hpcgrating.case.files.database import database_file, listings
from hpcgrating.case.files.materials import read_material
from hpcgrating.case.files.text import read_text

TABLE = "DATA:\n- type: tabulated nk\n  data: |\n    0.2 1.5 0\n    {}\n    0.6 1.5 0\n"
FORMULA = "DATA:\n- type: formula {}\n  wavelength_range: {}\n  coefficients: {}\n"


def mirror(entry, **options):
    grating = {"period": "400 nm", "material": {"database": entry}}
    return hg.Case({"grating": grating, "light": {"wavelength": "633 nm"}}, **options)


def page_of(entry):
    return read_material(read_text(database_file(entry)), "page.yml")


def telling_microns(text, shortest, longest):
    """Wavelengths over a page's range, and at and around each row that is repeated or out of order."""
    rows = np.array(re.findall(r"^ +(\d[\d.eE+-]*) +-?\d", text, re.MULTILINE), float)
    knots, counts = np.unique(rows, return_counts=True)
    odd = np.flatnonzero((counts > 1) | np.isin(knots, rows[1:][np.diff(rows) < 0]))[:20]
    beside = [(knots[odd] + knots[np.clip(odd + side, 0, len(knots) - 1)]) / 2 for side in (-1, 0, 1)]
    return np.clip(np.concatenate([np.geomspace(shortest, longest, 9), *beside]), shortest, longest)


def compare(entry, page):
    """What became of each wavelength of one page. Any difference that the manual does not list fails."""
    text = read_text(database_file(entry))
    try:
        theirs = page.material()
    except IndexError:
        with pytest.raises(hg.InputError, match="lacks a coefficient"):
            read_material(text, "page.yml")
        return ["incomplete formula"]
    if not re.search("type: (formula|tabulated n)", text):
        with pytest.raises(hg.InputError, match="no real index"):
            read_material(text, "page.yml")
        return ["k alone"]
    ours = read_material(text, "page.yml")
    if ours.span[0] > ours.span[1]:
        with pytest.raises(ValueError, match="do not overlap"):
            theirs.get_wl_range()
        return ["no common range"]
    span = theirs.get_wl_range("um")
    assert np.multiply(ours.span, 1e6) == pytest.approx(span, rel=1e-14), entry
    microns = telling_microns(text, *span)
    expected = theirs.get_refractive_index(microns, "um") + 0j * microns
    try:
        expected.imag = theirs.get_extinction_coefficient(microns, "um")
    except refractiveindex.NoExtinctionCoefficient:
        assert ours.loss is None, entry
    outcomes = []
    for micron, index in zip(microns.tolist(), expected.tolist(), strict=True):
        try:
            found = ours.index(micron * 1e-6)
        except hg.InputError:
            assert index.imag < 0 or not 0 < index.real < np.inf, (entry, micron)
            outcomes.append("gain" if index.imag < 0 else "no physical n")
            continue
        assert abs(found.real - index.real) <= 1e-8 * index.real, (entry, micron)
        assert abs(found.imag - max(index.imag, 0)) <= 1e-8 * abs(index.imag) + 1e-14, (entry, micron)
        outcomes.append("k taken as 0" if index.imag < 0 else "equal")
    return outcomes


def test_every_page_gives_what_the_package_gives():
    pages = {f"{page.shelf}/{page.book}/{page.page}": page for page in refractiveindex.search()}
    assert [listing.entry for listing in listings()] == list(pages)
    outcomes = Counter()
    for listing in listings():
        assert listing.path == database_file(listing.entry)
        with np.errstate(all="ignore"):
            outcomes.update(compare(listing.entry, pages[listing.entry]))
    assert outcomes["equal"] > 0.99 * outcomes.total(), outcomes


@pytest.mark.parametrize(("formula", "n"), [("MgO", 1.726), ("ZrO2", 2.141)])
def test_a_search_gives_the_pages_that_the_catalogue_misplaces(formula, n):
    found = {page.entry: page.index for page in hg.find_materials(formula, "633 nm")}
    assert found[f"main/{formula}/Synowicki"].real == pytest.approx(n, abs=1e-3)


def test_a_search_lists_a_page_once():
    assert [page.entry for page in hg.find_materials("Q-SK15S")] == ["specs/HIKARI-optical/Q-SK15S"]


def test_a_space_in_a_name_is_an_underscore():
    assert database_file("main/SiO2/Rodriguez-de Marcos") == database_file("main/SiO2/Rodriguez-de_Marcos")


@pytest.mark.parametrize("entry", ["main/MgO/Synowicki", "main/zro2/synowicki"])
def test_a_case_that_stored_the_wrong_page_opens_and_warns(entry, command):
    wrong = {f"database:{entry}.yml": read_text(database_file("main/As2S3/Synowicki"))}
    design = {"objective.order": 0, "profile.sin": [0.01], "optimizer.max_iterations": 1, "solver.tolerance": 1e-4}
    case = pickle.loads(pickle.dumps(mirror(entry, files=wrong).updated(design)))
    with pytest.warns(hg.AccuracyWarning, match="those of As2S3"):
        hg.optimize(case, "run.h5")
    for words in (["status"], ["solve"], ["merge", "-o", "all.h5"], ["recover", "-o", "new.h5"]):
        command(*words, "run.h5")
        assert re.search("warning: .*those of As2S3", command.stderr)
    command("export", "run.h5", "-o", "right.toml")
    assert hg.load_case("right.toml").files == mirror(entry).files != wrong
    assert not hg.load_case("right.toml").notes + mirror("main/As2S3/Synowicki").notes


def test_the_glass_catalogues_are_noted_as_relative_to_air():
    makers = re.compile(r"specs/(schott|ohara|hikari|hoya|sumita|cdgm|lzos)/optical|specs/vitron")
    for listing in listings():
        if makers.search(listing.path.as_posix()):
            assert "relative to air" in read_material(read_text(listing.path), "page.yml").notes[0], listing.entry
    assert "relative to air" in hg.solve(mirror("specs/SCHOTT-optical/N-BK7")).notes[0]
    assert page_of("specs/SCHOTT-optical/N-BK7").index(587.56e-9).real == pytest.approx(1.5168, abs=1e-5)
    assert not page_of("main/Au/Johnson").notes


@pytest.mark.parametrize(
    ("fields", "noted"),
    [("n_absolute: false", True), ("wavelength_vacuum: false", True), ("n_absolute: true\n  nd: 1.5", False)],
)
def test_a_page_can_say_whether_it_is_relative_to_air(fields, noted):
    assert bool(read_material(TABLE.format("") + f"SPECS:\n  {fields}", "a.yml").notes) == noted


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("# nothing\n", "is empty"),
        ("- 1\n- 2", "no key DATA"),
        ("0.5 1.5 0", "no key DATA"),
        ("[a]: 1", "no key DATA"),
        ("DATA:", "DATA is empty"),
        ("DATA: []", "DATA is empty"),
        ("DATA: 3", "line 1: DATA must be a list"),
        ("DATA:\n  type: tabulated n", "line 2: DATA must be a list"),
        ("DATA:\n- 0.5 1.5", "line 2: DATA must be a list"),
        ("DATA:\n- data: 0.5 1.5", "line 2: this entry of DATA has no type"),
        ("DATA:\n- type: [n]", "type must be plain text"),
        ("DATA:\n- type: tabulated", "is none of"),
        ("DATA:\n- type: tabulated n", "has no data"),
        ("DATA:\n- type: tabulated n\n  data:", "data is empty"),
        ("DATA:\n- type: formula 1\n  coefficients: 1", "has no wavelength_range"),
        (
            "DATA:\n- type: tabulated k\n  data: 0.3 1\n  type: tabulated n\n  data: 0.3 2",
            "line 4: type is given twice",
        ),
        ("DATA:\n\t- type: x", "not valid YAML on line 2"),
        ("DATA: \x01", "not valid YAML"),
        (TABLE.format("0.4 abc 0"), "line 5: cannot read 'abc'"),
        (TABLE.format("0.4 nan 0"), "line 5: cannot read 'nan'"),
        (TABLE.format("0,4 1,5 0"), "line 5: .*decimal points"),
        (TABLE.format("-0.4 1.5 0"), "line 5: wavelengths must be above 0"),
        (TABLE.format("0.4 1.5"), "line 5: .*should hold 3"),
        (FORMULA.format(1, "0.3", "1"), "line 3: wavelength_range must be"),
        (FORMULA.format(1, "2 0.3", "1"), "line 3: wavelength_range must be"),
        (FORMULA.format(1, "0.3 2", ""), "coefficients is empty"),
        (FORMULA.format(1, "0.3 2", "[0, 1]"), "coefficients must be plain text"),
        (FORMULA.format(8, "0.3 2", "0.1 0 0 0 1"), "has 4 coefficients"),
        (FORMULA.format(2, "0.3 2", "3.6453 2.2057 0.1879 1.8377"), "line 4: .*lacks a coefficient"),
        (FORMULA.format(4, "0.3 2", "1 1 2"), "lacks a coefficient"),
        (FORMULA.format(10, "0.3 2", "1"), "is none of"),
    ],
)
def test_a_malformed_page_is_described(text, message):
    with pytest.raises(hg.InputError, match=rf"^a\.yml.*{message}") as caught:
        read_material(text, "a.yml")
    assert "Error" not in str(caught.value)


@settings(max_examples=500)
@given(st.integers(0, 150), st.integers(0, 30), st.text("-:[]{}|>&*!#,.'\n\t 019eé", max_size=4))
def test_no_damage_to_a_page_shows_a_python_exception(start, length, inserted):
    text = FORMULA.format(4, "0.2 0.6", "1 1 2 0.1 2") + TABLE.format("").removeprefix("DATA:\n")
    message = ""
    try:
        read_material(text[:start] + inserted + text[start + length :], "a.yml").index(4e-7)
    except hg.InputError as error:
        message = str(error)
    assert "Error" not in message
