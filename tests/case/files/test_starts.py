import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpcgrating import InputError
from hpcgrating.case.files.starts import read_starts

START = [0.05, 0.01, -0.02, 0.005]
NAMES = [["A1", "B1", "A2", "B2"], ["sin 1", "cos 1", "sin 2", "cos 2"], ["Sin_1", "Cos_1", "Sin_2", "Cos_2"]]


@given(st.permutations(range(4)), st.sampled_from(NAMES), st.sampled_from([("", 1), (" (nm)", 2000), (" [µm]", 2)]))
def test_columns_go_by_their_names_and_units(order, names, unit):
    header = ["run", *(names[at] + unit[0] for at in order)]
    text = f"{','.join(header)}\n7,{','.join(repr(START[at] * unit[1]) for at in order)}"
    assert read_starts(text, "f", 2e-6, 2) == pytest.approx(np.array([START]))


@pytest.mark.parametrize("text", ["0.05 0.01 -0.02 0.005", "100 nm,20 nm,-40 nm,10 nm"])
def test_without_names_they_go_by_position(text):
    assert read_starts(text, "f", 2e-6, 2) == pytest.approx(np.array([START]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2,3", "one column for each"),
        ("A1,B1,A2,A2\n1,2,3,4", "one column for each"),
        ("1,2,3,4\n1,nan,3,4", "line 2: a coefficient is missing"),
        ("A1 (nm),B1,A2,B2\n1,2,3,4", "give each its unit"),
        ("1 nm,2 nm,3 nm,4 nm", "grating.period"),
    ],
)
def test_bad_lists_are_named(text, message):
    with pytest.raises(InputError, match=message):
        read_starts(text, "f", None, 2)


def test_a_unit_in_a_comment_counts():
    assert read_starts("# all in nm\n100 20 -40 10", "f", 2e-6, 2) == pytest.approx(np.array([START]))
