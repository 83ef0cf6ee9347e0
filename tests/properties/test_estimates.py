"""The estimate of "auto" against the true error. `python -m analysis.properties` tries many more structures."""

import pytest

from tests.support.hard_structures import FAMILIES, error_and_solution, hard_structure

# Some references take half a minute. These seeds are of quick ones.
SEEDS = dict.fromkeys(FAMILIES, (0, 1, 2)) | {"guided": (0, 1, 18), "fine features": (1,), "rough in X-rays": (0,)}


@pytest.mark.parametrize(("family", "seed"), [(family, seed) for family, seeds in SEEDS.items() for seed in seeds])
def test_the_estimate_is_not_below_the_error(family, seed):
    error, solution = error_and_solution(hard_structure(family, seed))
    assert error <= solution.error_estimate < 1e-2
