import pytest
from hypothesis import given
from hypothesis import strategies as st
from refractiveindex import RefractiveIndexMaterial

from hpcgrating import InputError
from hpcgrating.files.database import database_file
from hpcgrating.files.materials import read_material
from hpcgrating.files.text import read_text

SAME_METAL = {
    "a.yml": "DATA:\n  - type: tabulated nk\n    data: |\n      0.4 0.5 4\n      0.2 0.1 2\n      0.2 0.1 2\n",
    "b.YAML": "DATA:\n- type: tabulated k\n  data: |\n    0.1 1\n    0.5 5\n"
    "- type: tabulated n\n  data: |\n    0.2 0.1\n    0.4 0.5",
    "c.nk": "; a metal\n;  Lambda (A)  n  k\n;----\n2000.0 0.1 2\n4000.0 0.5 4\n",
    "d.nk": "; 1998 data, no header\n2000.0 0.1 2\n4000.0 0.5 4\n",
    "e.csv": "k;Wavelength [µm];N\n2;0,2;0,1\n4;0,4;0,5\n",
    "f.txt": " X Density=2.7\n Energy(eV), Delta, Beta\n 6.1992099217  0.9  2\n 3.0996049608  0.5  4\n",
    "g.csv": "wl,n\n0.2,0.1\n0.4,0.5\n\nwl,k\n0.1,1\n0.5,5\n",
    "h.txt": "# wl (nm) n\n200 0.1\n400 0.5\n# wl (nm) k\n200 2\n400 4\n",
    "i.csv": "wl (um),n,wl (nm),k\n0.2,0.1,100,1\n0.4,0.5,500,5\n",
    "j.csv": "λ (nm),Re(n),Im(n),source\n200,0.1,2,ours\n400,0.5,4,theirs\n",
}
NOT_N_AND_K = ["no,ne", "er,ei", "Re(e),Im(e)", "real,imag", "index,alpha (1/cm)"]
# One entry of the database for each of its nine formulas.
FORMULAS = [
    (1, "main/AgBr/Polyanskiy", 2507),
    (2, "main/AgGaS2/Boyd-e", 2425),
    (3, "main/BeAl6O10/Pestryakov-β", 600),
    (4, "main/Ag3AsS3/Hulme-e", 1647),
    (5, "main/H2O/Bashkatov", 506),
    (6, "main/Ar/Bideau-Mehu", 282),
    (7, "main/Si/Edwards", 7806),
    (8, "main/TlBr/Schroter", 592),
    (9, "organic/urea/Rosker-e", 600),
]


@pytest.mark.parametrize("name", SAME_METAL)
@given(share=st.floats(0.001, 0.999))
def test_every_layout_gives_the_same_index(name, share):
    index = read_material(SAME_METAL[name], name).index((200 + 200 * share) * 1e-9)
    assert index == pytest.approx(complex(0.1 + 0.4 * share, 2 + 2 * share), abs=1e-8)


@pytest.mark.parametrize("name", SAME_METAL)
@pytest.mark.parametrize("wavelength", [199e-9, 401e-9])
def test_nothing_is_extrapolated(name, wavelength):
    with pytest.raises(InputError, match="cover 200 to 400 nm"):
        read_material(SAME_METAL[name], name).index(wavelength)


@pytest.mark.parametrize(("number", "entry", "nanometres"), FORMULAS)
def test_formulas_agree_with_the_refractiveindex_package(number, entry, nanometres):
    text = read_text(database_file(entry))
    assert f"formula {number}" in text
    expected = RefractiveIndexMaterial(*entry.split("/")).get_refractive_index(nanometres)
    assert read_material(text, "x.yml").index(nanometres * 1e-9).real == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("main/Al", "page may be .*Rakic"),
        ("main/Alu/Rakic", "book may be Al"),
        ("main/co/Johnson", "may be (CO, Co|Co, CO)$"),
    ],
)
def test_a_wrong_database_entry_gets_the_choices(entry, message):
    with pytest.raises(InputError, match=message):
        database_file(entry)


def test_fused_silica_at_the_helium_d_line():
    silica = read_material(read_text(database_file("main/sio2/malitson")), "x.yml")
    assert silica.index(587.56e-9) == pytest.approx(1.45846, abs=1e-5)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.yml", "DATA:\n- type: tabulated n2\n  data: 0.3 1e-20", "nonlinear index"),
        ("a.yml", "DATA:\n- type: tabulated k\n  data: 0.3 1", "no real index"),
        ("a.yml", "DATA:\n- type: tabulated nk\n  data: 0.3 1", "should hold 3"),
        ("a.yml", "DATA:\n- type: formula 3\n  wavelength_range: 0.1 1\n  coefficients: -2", "no real index"),
        ("a.yml", "DATA: [", "not valid YAML"),
        ("a.csv", "200,0.1,2\n400,0.5,4", "needs a unit"),
        ("a.csv", "nm,n,k\n200,0.1,-2\n400,0.5,-4", "sign convention"),
        ("a.csv", "nm,eps1,eps2\n200,-3,2\n400,-9,4", "not an index"),
        *(("a.csv", f"wl (nm),{names}\n200,1.5,1.6\n400,1.5,1.6", "cannot tell") for names in NOT_N_AND_K),
        ("a.txt", "# wl (nm) n\n200 0.1\n400 0.5\n# the loss\n200 2\n300 3\n400 4", "line 5: a second block"),
        ("a.nk", "; wavelengths in nm\n; lambda n k\n200 0.1 2\n4000 0.5 4", "needs a unit"),
    ],
)
def test_bad_files_are_named(name, text, message):
    with pytest.raises(InputError, match=message):
        read_material(text, name).index(300e-9)
