"""Plane waves in flat films, order by order.

An s wave has a field u = E_s, and a p wave u = H_s. Both u and w = u_y/η are continuous, where η is 1 for s and the
permittivity for p. A solution is carried from the far side of the films to the near one. That is the way in which it
grows, so thick metals and evanescent orders lose no digits.
"""

import cmath

import numpy as np

from hpcgrating.core.arrays import Complex, Integers, Real
from hpcgrating.core.jit import kernel

S, P = range(2)
# Numbers much smaller than this are slow to work with.
_LOST = 1e-140
# Below this phase across a film, exp(2iβt) - 1 would lose digits.
_SMALL_PHASE = 0.1


@kernel("c16[:, :, :, ::1](c16[:, :, ::1], c16[:, ::1], c16[:, ::1], f8[::1], i8[::1])")
def fields_in_films(far: Complex, betas: Complex, etas: Complex, thicknesses: Real, sequence: Integers) -> Complex:
    """(u, w) on every face of a pile of films, the near one first; shape (faces, orders, waves, 2).

    Args:
        far: (u, w) on the far face, up to a factor, with y running from there to the near one; shape (orders, waves,
            2).
        betas: The normal wavenumbers in each distinct film; shape (films, orders).
        etas: η in each; shape (films, waves).
        thicknesses: Of each, in periods.
        sequence: The numbers of the distinct films as they lie, from the near side.
    """
    orders = far.shape[0]
    waves = far.shape[1]
    fields = np.empty((sequence.size + 1, orders, waves, 2), np.complex128)
    # For each distinct film, exp(iβt), and that times the three entries of its transfer matrix.
    steps = np.empty((thicknesses.size, 4), np.complex128)
    shrinks = np.empty(sequence.size, np.complex128)
    for n in range(orders):
        for wave in range(waves):
            for film, thickness in enumerate(thicknesses):
                beta = betas[film, n]
                eta = etas[film, wave]
                phase = beta * thickness
                passage = cmath.exp(1j * phase)
                if abs(phase.real) + abs(phase.imag) > _SMALL_PHASE:
                    sine = (passage * passage - 1) / (2j * beta)
                else:
                    sine = passage * (cmath.sin(phase) / beta if phase != 0 else thickness + 0j)
                steps[film, 0] = passage
                steps[film, 1] = 0.5 * (1 + passage * passage)
                steps[film, 2] = eta * sine
                steps[film, 3] = -beta * beta * sine / eta
            u = far[n, wave, 0]
            w = far[n, wave, 1]
            fields[-1, n, wave, 0] = u
            fields[-1, n, wave, 1] = w
            for at in range(sequence.size - 1, -1, -1):
                film = sequence[at]
                u, w = steps[film, 1] * u + steps[film, 2] * w, steps[film, 1] * w + steps[film, 3] * u
                scale = 1 / (abs(u.real) + abs(u.imag) + abs(w.real) + abs(w.imag))
                u = complex(scale * u.real, scale * u.imag)
                w = complex(scale * w.real, scale * w.imag)
                fields[at, n, wave, 0] = u
                fields[at, n, wave, 1] = w
                shrinks[at] = scale * steps[film, 0]
            # Each face has had a size of its own so far. Far down, an evanescent order is exactly 0.
            size = 1 + 0j
            for at in range(sequence.size):
                size = size * shrinks[at] if abs(size.real) + abs(size.imag) > _LOST else 0j
                fields[at + 1, n, wave, 0] *= size
                fields[at + 1, n, wave, 1] *= size
    return fields
