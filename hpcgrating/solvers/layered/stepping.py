"""Fields carried up through a band of weak contrast, in plane waves and small steps.

Between the Gauss nodes of the steps they drift exactly, as in a homogeneous lossless medium. At each node the rest of
the permittivity gives them a kick, which is a product with a Toeplitz matrix. With τ the tangential wave vector:

    (H_x, H_z) += i (δ_z E_z, -δ_x E_x + ξ D_y)        -E_∥ -= i τ (η D_y + ξ E_x),      D_y = τ H_s

δ is the excess of ε, η that of 1/ε, and ξ couples E_x to D_y on sloping sides. The two kicks change places from one
node to the next, so that a step is symmetric.

    bottom   drift   node 0: δ_z δ_x ξ η   drift   node 1: η ξ δ_x δ_z   drift   top

Lengths are times k. The fields are columns (P, Q) of the shape (2n, columns), laid out as in `flat`. The patterns δ_z,
δ_x, η and ξ are Fourier series of the shape (steps, patterns, 2 nodes, 2·orders - 1), from the lowest step up.
"""

import math

import numpy as np

from hpcgrating.core.arrays import Complex, Real
from hpcgrating.core.jit import inline, kernel
from hpcgrating.solvers.layered.moments import NODE_OFFSET

# The patterns of a march. Those at the end that it does not need may be missing.
DELTA_Z, DELTA_X, ETA, SKEW = range(4)
# Which of s and p waves a march has.
ONLY_S, ONLY_P, BOTH = range(3)
# The ways that fields drift: between an end of the march and a node, between a step's nodes, and from step to step.
_AT_END, _IN_STEP, _BETWEEN_STEPS = range(3)


@kernel("f8[:, :, ::1](f8[::1], f8, f8, i8)")
def drift_factors(squares: Real, permittivity: float, step: float, waves: int) -> Real:
    """The factors by which each row of the fields drifts over each of the three ways d; shape (3, n, 3).

    They are cos(bd), and the rates from Q to P and from P to Q times sin(bd)/b.

    Args:
        squares: b² of each order; shape (orders,).
        permittivity: That of the medium in which the fields drift.
        step: The height of a step, times k.
        waves: `ONLY_S`, `ONLY_P` or `BOTH`.
    """
    factors = np.empty((3, squares.size * (2 if waves == BOTH else 1), 3))
    for way, share in enumerate((0.5 - NODE_OFFSET, 2 * NODE_OFFSET, 1 - 2 * NODE_OFFSET)):
        for row in range(factors.shape[1]):
            square = squares[row % squares.size]
            phase = share * step * math.sqrt(abs(square))
            cosine, sine = (math.cos(phase), math.sin(phase)) if square > 0 else (math.cosh(phase), math.sinh(phase))
            sine = share * step * (sine / phase if phase else 1.0)
            is_p = waves == ONLY_P or row >= squares.size
            factors[way, row, 0] = cosine
            factors[way, row, 1] = sine * square / permittivity if is_p else sine
            factors[way, row, 2] = sine * permittivity if is_p else sine * square
    return factors


@inline
def _drift(fields: Complex, factors: Real) -> None:
    """Carry the fields over one way in place, with its factors; shape (n, 3)."""
    size = len(factors)
    for row in range(size):
        cosine = factors[row, 0]
        to_first = factors[row, 1]
        to_second = factors[row, 2]
        for j in range(fields.shape[1]):
            p = fields[row, j]
            q = fields[size + row, j]
            fields[row, j] = complex(cosine * p.real - to_first * q.imag, cosine * p.imag + to_first * q.real)
            fields[size + row, j] = complex(cosine * q.real - to_second * p.imag, cosine * q.imag + to_second * p.real)


@inline
def _expand(matrix: Complex, series: Complex) -> None:
    """Fill `matrix` with the transpose of a series' Toeplitz matrix, whose rows are stretches of the series."""
    count = len(matrix)
    for row in range(count):
        stretch = series[count - 1 - row :]
        target = matrix[row]
        for j in range(count):
            target[j] = stretch[j]


@inline
def _scale(target: Complex, weights: Real, source: Complex, keep: bool) -> None:
    """Row by row, target = weights·source, added to the target if that is kept."""
    for row in range(len(target)):
        weight = weights[row]
        if keep:
            for j in range(target.shape[1]):
                target[row, j] += complex(weight * source[row, j].real, weight * source[row, j].imag)
        else:
            for j in range(target.shape[1]):
                target[row, j] = complex(weight * source[row, j].real, weight * source[row, j].imag)


@inline
def _add_times_i(target: Complex, weights: Real, source: Complex) -> None:
    """Row by row, target += i·weights·source."""
    for row in range(len(target)):
        weight = weights[row]
        for j in range(target.shape[1]):
            target[row, j] += complex(-weight * source[row, j].imag, weight * source[row, j].real)


@kernel("void(c16[:, ::1], c16[:, :, :, ::1], f8[:, :, ::1], f8[:, :, :, ::1], i8, c16[:, :, :, :, ::1])")
def march(fields: Complex, patterns: Complex, drifts: Real, mixing: Real, waves: int, record: Complex) -> None:
    """Carry columns (P, Q) up through the steps of `patterns`, in place.

    Args:
        fields: Shape (2n, columns).
        patterns: Shape (steps, patterns, 2, 2·orders - 1).
        drifts: From `drift_factors`.
        mixing: Shape (2, 3, polarisations, orders). mixing[0, pattern] has the weights of the rows of P in the field
            that a pattern multiplies (of Q, for η); mixing[1, pattern] those with which the product is added to Q
            (to P).
        waves: `ONLY_S`, `ONLY_P` or `BOTH`.
        record: Unless it is empty, it gets the fields that the patterns multiply; shape (steps, 3, 2, orders, columns).
    """
    count = (patterns.shape[3] + 1) // 2
    half = len(fields) // 2
    matrix = np.empty((count, count), np.complex128)
    product = np.empty((count, fields.shape[1]), np.complex128)
    source = np.empty_like(product)
    # Each kick: its pattern, the field that it takes, and the one that it changes.
    kicks = (
        (DELTA_Z, DELTA_Z, DELTA_Z),
        (DELTA_X, DELTA_X, DELTA_X),
        (SKEW, ETA, DELTA_X),
        (SKEW, DELTA_X, ETA),
        (ETA, ETA, ETA),
    )
    for step in range(len(patterns)):
        for node in range(2):
            if node:
                way = _IN_STEP
            elif step:
                way = _BETWEEN_STEPS
            else:
                way = _AT_END
            _drift(fields, drifts[way])
            for turn in range(5):
                pattern, taken, changed = kicks[4 - turn if node else turn]
                unaffected = ONLY_P if pattern == DELTA_Z else ONLY_S
                if pattern >= patterns.shape[1] or waves == unaffected:
                    continue
                # η reads Q and changes P; the others read P and change Q.
                taken_from = half if taken == ETA else 0
                added_to = 0 if changed == ETA else half
                for wave in range(half // count):
                    rows = fields[taken_from + wave * count :][:count]
                    _scale(source, mixing[0, taken, wave], rows, wave > 0)
                if len(record) and pattern != SKEW:
                    _scale(record[step, pattern, node], np.ones(count), source, False)
                _expand(matrix, patterns[step, pattern, node])
                np.dot(matrix.T, source, product)
                weights = mixing[0 if pattern == SKEW else 1, changed]
                for wave in range(half // count):
                    rows = fields[added_to + wave * count :][:count]
                    _add_times_i(rows, weights[wave], product)
    _drift(fields, drifts[_AT_END])
