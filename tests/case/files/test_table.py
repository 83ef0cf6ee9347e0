import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpcgrating import InputError
from hpcgrating.case.files.materials import read_material
from hpcgrating.case.files.measurements import read_measurements
from hpcgrating.case.files.profiles import ScanOptions, read_profile
from hpcgrating.case.files.table import read_table
from hpcgrating.case.files.text import MAX_FILE_BYTES, decode, read_text
from hpcgrating.model.light.outgoing import Order

rows = st.lists(st.tuples(st.floats(-1e4, 1e4), st.floats(-1, 1)), min_size=2, max_size=8)


@settings(max_examples=300)
@given(
    rows,
    st.sampled_from(
        [(",", "."), (", ", "."), (";", "."), (";", ","), ("\t", "."), ("\t", ","), ("  ", "."), (" ", ",")]
    ),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    st.sampled_from([[], ["Scan 12, taken 2026-01-05"], ["# made by a tool", ""], ["sep=;"]]),
    st.sampled_from([("x (µm)", "Z [Å]"), ("X/um", "z_angstrom"), ("x [UM]", "height (Å)")]),
    st.sampled_from(["{:.6f}", "{:.6E}"]),
    st.booleans(),
)
def test_however_it_is_saved_it_reads_the_same(rows, marks, encoding, ending, title, header, form, quoted):
    separator, decimal = marks
    cells = [[form.format(value).replace(".", decimal) for value in row] for row in rows]
    lines = [separator.join(f'"{cell}"' if quoted else cell for cell in row) for row in cells]
    text = ending.join([*title, separator.join(header), *lines, separator * 2, ""])
    table = read_table(decode(text.encode(encoding), "f"), "f")
    assert table.values == pytest.approx(np.array(rows), rel=1e-6, abs=1e-6)
    assert table.units[0] in ("μm", "um")
    assert table.units[1] in ("å", "angstrom")


@settings(max_examples=300)
@given(
    st.one_of(
        st.binary(max_size=60),
        st.text('0123456789.,;e-\t\n "#(nm)', max_size=80).map(lambda t: f"x (nm),n\n{t}".encode()),
    )
)
def test_any_bytes_are_read_or_refused_cleanly(data):
    readers = [
        lambda text: read_profile(text, "f.csv", 1e-8, ScanOptions()).points,
        lambda text: read_material(text, "f.csv").index(5e-9),
        lambda text: read_material(text, "f.yml").index(5e-9),
        lambda text: [point.efficiency for point in read_measurements(text, "f.csv", 1e-6, [Order(0)])],
    ]
    for reader in readers:
        try:
            assert np.isfinite(reader(decode(data, "f"))).all()
        except InputError as error:
            assert str(error)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('"1,200.5",2\n"1,300.5",3', [[1200.5, 2], [1300.5, 3]]),
        ("1.200,5;2\n1.300;3", [[1200.5, 2], [1300, 3]]),
        ("1 200,5;2\n1 300;3", [[1200.5, 2], [1300, 3]]),
        ('"0,5","1,25"\n"0,6","2"', [[0.5, 1.25], [0.6, 2]]),
        (";1,5;2\n;2,5;3", [[1.5, 2], [2.5, 3]]),
        ("9.76e-009 1D-3\n2 −3", [[9.76e-9, 1e-3], [2, -3]]),
        ("－1．5，2\n3，４", [[-1.5, 2], [3, 4]]),
        ("when,x,y,note\n2026-01-05,1,2,fine\n2026-01-06,3,4,\n2026-01-07,5,6,check this", [[1, 2], [3, 4], [5, 6]]),
        ("Points,2\n1,2\n3,4", [[1, 2], [3, 4]]),
        ("angle (deg),0,1\n1,2,3\n4,5,6", [[1, 2, 3], [4, 5, 6]]),
        ("300 nm,45%\n310 nm,50 %", [[300, 45], [310, 50]]),
    ],
)
def test_numbers_as_spreadsheets_write_them(text, expected):
    assert read_table(decode(text.encode(), "f"), "f").values.tolist() == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,200\t2\n1,300\t3", "decimals or thousands"),
        ("1,5;2\n2.5;3", "mixes decimal points"),
        ("0,1\n0,5,1,5\n1,2", "separate the columns with semicolons"),
        ("x,y\n1,2\n2,#DIV/0!\n3,4", "line 3"),
        ("x,y\n1,oops\n2,3\n3,4", "line 2"),
        ("x,y\n1,2\n2,3\n4", "line 4"),
        *((f"x,y\n{cell},2\n2,3\n3,4", "line 2") for cell in ("1.5-", "(1.5)", "ca. 1", "inf", "#DIV/0!")),
        ("x (nm),y (nm)\noops,2\n2,3\n3,4", "line 2"),
        ("x,y\n1,2\n2,3\n#REF!,4", "line 4"),
        ("x\ty\tz\n1\t2\t3\n2\t3\t#VALUE!\n3\t4\t5", "line 3"),
        ("1 nm,2\n2 um,3", "mixes the units"),
        ("1,2\n1e999,3", "line 2"),
        ("just words", "holds no table"),
        ("PK\x03\x04", "save it as CSV"),
    ],
)
def test_what_is_ambiguous_or_damaged_is_named(text, message):
    with pytest.raises(InputError, match=message):
        read_table(decode(text.encode(), "f"), "f")


def test_a_file_past_the_limit_is_refused(folder):
    with (folder / "huge.csv").open("wb") as file:
        file.truncate(100 * MAX_FILE_BYTES)
    with pytest.raises(InputError, match="limit of 16 MiB"):
        read_text(folder / "huge.csv")
