import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hpcgrating as hg
from hpcgrating.core.communicator import SERIAL
from hpcgrating.core.linalg.choice import sharing_of
from hpcgrating.core.linalg.grid import CyclicLayout, near_square
from hpcgrating.core.linalg.residuals import Sketch


def test_every_number_of_ranks_gets_a_near_square_grid_that_wastes_few():
    assert [tuple(near_square(ranks)) for ranks in (2, 32, 96, 128, 512)] == [
        (1, 2),
        (4, 8),
        (8, 12),
        (8, 16),
        (16, 32),
    ]
    for ranks in range(1, 2049):
        shape = near_square(ranks)
        assert shape.height <= shape.width <= 3 * shape.height
        assert ranks * (0.95 if ranks >= 64 else 0.8) <= shape.ranks <= ranks


@given(st.integers(1, 700), st.integers(1, 40), st.integers(1, 70))
def test_each_equation_has_one_column_which_is_in_its_writers_column_of_the_grid(size, ranks, block):
    layout = CyclicLayout(size, near_square(ranks), block)
    assert sorted(layout.equations) == list(range(layout.padded_size))
    for column in range(layout.shape.width):
        held = layout.equations[layout.cyclic_part(layout.padded_size, column, layout.shape.width)]
        assert held.size == layout.local_width
        assert set(held[held < size] // layout.rows_per_rank // layout.shape.height) <= {column}
    assert layout.cyclic_part(layout.padded_size, 0, layout.shape.height).size == layout.local_height


def test_a_share_that_scalapack_cannot_count_is_refused_with_ranks_that_can():
    with pytest.raises(hg.InputError, match="at least 6 ranks"):
        sharing_of("petsc", 2, 100_000, 0, 0)
    assert sharing_of("petsc", 6, 100_000, 0, 0).copies < 1.01


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_a_sketch_passes_a_solution_and_catches_one_wrong_entry(seed, transposed):
    random = np.random.default_rng(seed)
    matrix, solutions = (random.normal(size=(rows, 200)).view(complex) for rows in (100, 3))
    sides, sketch = solutions @ (matrix if transposed else matrix.T), Sketch(matrix, SERIAL)
    sketch.check(solutions, sides, transposed)
    with pytest.raises(hg.GratingError, match="residual"):
        sketch.check(solutions, sides, not transposed)
    solutions[seed % 3, random.integers(100)] += 1e-8
    with pytest.raises(hg.GratingError, match="residual"):
        sketch.check(solutions, sides, transposed)
