"""`Problem` against plain solves. `python -m analysis.properties` tries many more combinations of features."""

import pytest

from tests.support.random_problems import disagreements, random_problem


@pytest.mark.parametrize("seed", range(24))
def test_a_problem_equals_plain_solves_and_its_slopes_their_differences(seed):
    found = disagreements(random_problem(seed), seed)
    assert {name: share for name, share in found.items() if not share <= 1} == {}
