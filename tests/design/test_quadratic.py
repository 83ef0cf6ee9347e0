"""The shortest step within linear constraints, which rests on SciPy's nnls."""

import numpy as np

from hpcgrating.design.minimisers.quadratic import least_distance


def test_the_shortest_step_meets_the_optimality_conditions():
    random = np.random.default_rng(0)
    for _ in range(4000):
        rows = random.normal(size=(random.integers(1, 30), random.integers(1, 12)))
        # Some step meets all constraints, many of them with equality.
        slack = random.random(len(rows)) * random.integers(0, 2, len(rows))
        excess = -rows @ random.normal(size=rows.shape[1]) - slack
        if excess.max() <= 0:
            continue
        step, multipliers = least_distance(rows, excess)
        size = 1 + multipliers.max()
        assert multipliers.min() >= 0
        assert (rows @ step + excess).max() < 1e-8 * size
        assert np.abs(step + rows.T @ multipliers).max() < 1e-8 * size
        assert np.abs(multipliers * (rows @ step + excess)).max() < 1e-8 * size**2
