import cmath

import pytest
from hypothesis import given
from hypothesis import strategies as st
from refractiveindex import RefractiveIndexMaterial

import hpcgrating as hg
from hpcgrating import InputError
from hpcgrating.case.files.database import database_file
from hpcgrating.case.files.materials import read_material
from hpcgrating.case.files.table import Layout
from hpcgrating.case.files.text import read_text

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
    "k.txt": "wl (nm)\tn\t\tk\n200\t\t0.1\t2\n300\t0.3\t3\t\n400\t0.5\t\t\t4\n",
    "l.txt": "wl (nm)\tn\tk\n200\t\t0.1\t\t2\n400\t\t0.5\t\t4\n",
    "m.csv": "wl (nm);n;k;\n200;0,1;2;\n300;0,3;;3\n400;0,5;4;\n",
    "n.txt": "wl (nm)\tn\tk\n200\t0.1\t\n100\t\t1\n400\t0.5\t\n500\t\t5\n",
    "o.nk": "; wavelengths in nm\n; lambda n k\n200 0.1 2\n400 0.5 4",
    "p.nk": "# Units: microns\n0.2 0.1 2\n0.4 0.5 4",
    "q.nk": "; measured from 200 to 400 nm\n200 0.1 2\n400 0.5 4",
    "r.nk": "; a 20 nm film, thickness in nm, converted from eV by A. M. Smith\n; 3 to 6 eV\n2000 0.1 2\n4000 0.5 4",
    "s.txt": "# photon energy in eV, n and k follow\n6.1992099217 0.1 2\n3.0996049608 0.5 4",
    "t.csv": "# in nm\nwl,n,k\n200,0.1,2\n--,--,--\n400,0.5,4",
    "u.MAT": "VERSION*1*\nFORMAT*1*\nPOINTS*2*\nDATA1*1*2.0e2*0.1*2*\nDATA1*2*4.0e2*0.5*4*\nEOF*",
    "v.csv": "eps1,eps2,wavelength (nm),k,n\n-3.99,0.4,200,2,0.1\n-15.75,4,400,4,0.5",
    "w.nk": "; Au, 50-nm film, rate in nm/s: 0.1, by D. Windt (M)\n; thickness, nm: 20\n2000 0.1 2\n4000 0.5 4",
    "x.nk": "# thickness 20 nm wavelength in nm\n200 0.1 2\n400 0.5 4",
    "y.nk": "# converted from eV to nm\n200 0.1 2\n400 0.5 4",
    "z.nk": "200 0.1 2\n400 0.5 4\n# all in nm",
    "aa.txt": "# wavelength_nm k n\n#\n# -----\n200 2 0.1\n400 4 0.5",
    "ab.txt": "Wavelength (nm)\tT (K)\tn (300 K)\tk (300 K)\n200\t300\t0.1\t2\n400\t300\t0.5\t4",
    "ac.nk": "2000\t0.1\t2\t\n3000\t0.3\t\t3\n4000\t0.5\t4\t",
    "ad.csv": "nm,n,-k\n200,0.1,2\n400,0.5,4",
    "ae.csv": "nm,n_imag,n_real\n200,2,0.1\n400,4,0.5",
    "af.txt": "# all in nm\n200 0.1 2\n400 0.5 4",
    "ag.mat": "Name=In eV\nUnits=Wavelength,NK\nBegin of array\nPoints=2\n200 0.1 2\n400 0.5 4\nEnd of array\n1 2 3",
    "ah.mat": "Points = 2\nUNITS = eV, NK\nBegin of array\n6,1992099217 0,1 2\n3,0996049608 0,5 4\nEnd of array",
    "ai.txt": "Units=µm,NK\nBegin of array\n0.2\t0.1\t2\n0.4\t0.5\t4\nEnd of array",
    "j.csv": "λ (nm),Re(n),Im(n),source\n200,0.1,2,ours\n400,0.5,4,theirs\n",
}
SENTECH = "Units=eV,E1E2\nBegin of array\nPoints=2\n3 4 0\n5 4 0\nEnd of array\n"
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
        ("a.csv", "nm,eps1,other\n200,-3,2\n400,-9,4", "not an index"),
        ("a.csv", "nm,e1,e2\n200,-3,-2\n400,-9,-4", r'columns = \["nm", "e1", "-e2"\]'),
        ("a.txt", "nm\tn\tk\n200\t1\t\t2\n300\t\t1\n400\t1\t2", "line 3: an empty cell may be"),
        ("a.mat", "FORMAT*1*\nPOINTS*3*\nDATA1*1*200*1*2*\nDATA1*2*400*1*2*", "announces 3 points"),
        ("a.txt", "# Psi and Delta against wavelength in nm\n200 35 110\n400 35 110", "may not be n and k"),
        ("a.txt", "# column 1: wavelength in nm\n# column 2: k\n# column 3: n\n#\n#\n200 1 2\n400 1 2", "may not be"),
        ("a.mat", SENTECH.replace("eV", "1/cm"), "Units=1/cm,E1E2 is unknown"),
        ("a.mat", SENTECH.replace("E1E2", "PsiDelta"), "Units=eV,PsiDelta is unknown"),
        ("a.mat", SENTECH.replace("Units", "Name"), "no line Units="),
        ("a.mat", SENTECH.replace("=2", "=3"), "announces 3 points but has 2"),
        ("a.mat", SENTECH.replace("End of array", ""), "cut short"),
        ("a.mat", SENTECH * 2, "several arrays"),
        ("a.mat", SENTECH.replace(" 0\n", " 0 1\n"), "has 4 columns"),
        ("a.mat", SENTECH.replace("3 4 0", "3 4 0\n4 x 0"), "line 5"),
        ("a.mat", "FORMAT*2*\nDATA1*1*200*1*2*\nDATA1*2*400*1*2*", "only 1"),
        *(("a.csv", f"wl (nm),{names}\n200,1.5,1.6\n400,1.5,1.6", "cannot tell") for names in NOT_N_AND_K),
        ("a.txt", "# wl (nm) n\n200 0.1\n400 0.5\n# the loss\n200 2\n300 3\n400 4", "line 5: a second block"),
        (
            "a.nk",
            "; wavelengths in nm, energies in eV\n; lambda n k\n200 0.1 2\n4000 0.5 4",
            r"nm and ev; set grating\.material\.unit",
        ),
    ],
)
def test_bad_files_are_named(name, text, message):
    with pytest.raises(InputError, match=message):
        read_material(text, name).index(300e-9)


@pytest.mark.parametrize(
    "names",
    [
        "e1,e2",
        "e',e''",
        "Re(n^2),Im(n^2)",
        "eps1,eps2",
        "ε1,ε2",
        "ε′,ε″",
        "eps',eps''",
        "eps_r,eps_i",
        "Re(eps),Im(eps)",
        "epsilon_real,epsilon_imag",
    ],
)
@pytest.mark.parametrize("permittivity", [-2.556 + 3.6278j, 2.25 + 0j, -9 + 0j])
def test_permittivities(names, permittivity):
    row = f"{permittivity.real},{permittivity.imag}"
    assert read_material(f"E (eV),{names}\n2,{row}\n3,{row}", "a.csv").index(5e-7) == pytest.approx(
        cmath.sqrt(permittivity)
    )


@pytest.mark.parametrize(
    ("text", "unit", "columns"),
    [
        ("200 0.1 2\n400 0.5 4", "nm", None),
        ("2 0.2 7 0.1\n4 0.4 7 0.5", "µm", ["k", "wavelength", "ignore", "n"]),
        ("a,b,c\n200,0.1,-2\n400,0.5,-4", None, ["wavelength (nm)", "n", "-k"]),
        ("x (nm),a,b\n200,0.9,2\n400,0.5,4", None, ["wavelength", "delta", "beta"]),
        ("200 -8.91 1.8\n400 -8.91 1.8", "nm", ["wavelength", "eps1", "eps2"]),
        ("200\t\t0.1\t2\n400\t0.5\t4\t", "nm", ["wavelength", "n", "k"]),
        ("Units=X,Y\nBegin of array\n200 2 0.1\n400 4 0.5\nEnd of array", "nm", ["wavelength", "k", "n"]),
        ("one,200,0.1,2\ntwo,400,0.5,4", "nm", ["ignore", "wavelength", "n", "k"]),
    ],
)
def test_the_case_says_what_the_file_does_not(text, unit, columns):
    assert read_material(text, "a.txt", Layout("key", unit, columns)).index(300e-9) == pytest.approx(0.3 + 3j)


def mirror(material, wavelength="300 nm", text=""):
    tables = {"grating": {"period": "100 nm", "material": material}, "light": {"wavelength": wavelength}}
    return hg.Case(tables, files={"a.csv": text})


@pytest.mark.parametrize(
    ("material", "message"),
    [
        ({"file": "a.csv", "unit": "inch"}, "is unknown"),
        ({"file": "a.csv", "unit": "nm", "columns": ["wavelength", "n"]}, "2 names, but a.csv has 3"),
        ({"file": "a.csv", "unit": "nm", "columns": ["wavelength", "real", "imag"]}, "The names are"),
        ({"index": 1.5, "unit": "nm"}, "describe a file"),
    ],
)
def test_bad_descriptions_are_named(material, message):
    with pytest.raises(InputError, match=message):
        mirror(material, text="200,0.1,2\n400,0.5,4")


@pytest.mark.parametrize("rows", ["200,1.5,\n400,1.5,", "200,1.5,-\n400,1.5,-", "200,1.5,NaN\n400,1.5,NaN"])
def test_an_empty_column_k_is_announced_until_the_case_settles_it(rows):
    case = mirror({"file": "a.csv"}, text=f"wavelength (nm),n,k\n{rows}")
    with pytest.warns(hg.AccuracyWarning, match=r"k is empty.*grating\.material\.columns"):
        assert "k is empty" in hg.solve(case).notes[0]
    assert hg.solve(case.updated({"grating.material.columns": ["wavelength", "n"]})).reflected[0] == pytest.approx(0.04)


def test_a_permittivity_that_contradicts_n_and_k_is_announced():
    with pytest.warns(hg.AccuracyWarning, match="line 3: the permittivity is not"):
        hg.solve(mirror({"file": "a.csv"}, text="nm,n,k,e1,e2\n200,1,1,0,2\n400,1,1,5,2"))


@pytest.mark.parametrize(
    ("entry", "nanometres", "note"),
    [("main/GaP/Jellison", 633, "taken as 0"), ("organic/polyvinylpyrrolidone/Konig", 500, "took the table")],
)
def test_flawed_pages_of_the_database(entry, nanometres, note):
    solution = hg.solve(mirror({"database": entry}, f"{nanometres} nm"))
    n = RefractiveIndexMaterial(*entry.split("/")).get_refractive_index(nanometres)
    assert solution.reflected[0] == pytest.approx(((n - 1) / (n + 1)) ** 2, abs=1e-5)
    assert note in solution.notes[0]


def test_real_gain_in_the_database_gets_advice_that_can_be_followed():
    text = "DATA:\n- type: tabulated nk\n  data: |\n    0.2 1.5 -0.2\n    0.4 1.5 -0.2\n    0.6 1.5 1"
    with pytest.raises(InputError, match="unsound here; use other data"):
        read_material(text, "a.yml").index(300e-9)


@pytest.mark.parametrize("header", ["Si3N4 film\nnm\ne1e2", "# Wavelength (nm)  e1  e2\n#\n# ------------"])
def test_permittivities_whose_names_stand_apart(header):
    assert read_material(f"{header}\n400\t4\t0\n600\t4\t0", "a.mat").index(5e-7) == 2


@pytest.mark.parametrize("comment", ["Data from Palik (tabulated in eV)", "Original data by two people in nm"])
def test_a_unit_that_a_comment_may_or_may_not_give_is_a_doubt(comment):
    found = read_material(f"; {comment}\n2000 0.1 2\n4000 0.5 4", "a.nk")
    assert found.index(300e-9) == pytest.approx(0.3 + 3j)
    assert "grating.material.unit" in found.doubts[0]
