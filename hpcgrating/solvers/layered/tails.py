"""What the orders outside a window do to those inside it, to second order in the contrast.

A jump J of the permittivity across a sloping side has the harmonics J/2πl. Each drives a wave that clings to the side,
with the wave vector K = (α_l, 2πl·N_y/N_x, γ), and the jump scatters that back. All of them together act as a sheet
J·R·δ(x) on the side, where

    R = J Σ T_l/(2πl)²ε,       T = (k²ε - KK)/(K² - k²ε)

With it the error falls several times, and in TM no longer as slowly as 1/orders. Parallel sides that lie close
together, as those of a thin film, drive the same waves.

Results have the shape (sides, 4), with a column for each pattern of `stepping`: T_zz, T_xx, -(1 + T_yy) and -T_xy.
"""

import cmath
import math

import numpy as np

from hpcgrating.core.arrays import Complex, Integers, Real
from hpcgrating.core.jit import inline, kernel

# Orders are summed out to this many times the window's ends, and the rest are taken as one.
_REACH = 4
# Near an order into which a side reflects, K² - k²ε is kept from falling below this share of its second-order part.
_RESONANT = 0.3
# Sides whose directions differ by less than this angle are parallel.
_PARALLEL = 1e-8
# A side whose normal has a smaller x component than this is level, and has no harmonics.
_LEVEL = 1e-12


@inline
def _tensor(order: float, normal: complex, alpha: float, axial: float, square: float, into: Real) -> None:
    """Fill `into` with T_zz, T_xx, -(1 + T_yy) and -T_xy of one order, where `square` is k²ε.

    The 1 takes back what the product of 1/ε and D_y has put in.
    """
    rate = 2 * math.pi * order
    across = normal.real**2
    detuning = across * rate * (rate + 2 * alpha) + (rate * normal.imag) ** 2
    least = _RESONANT * rate**2
    scale = 1 / detuning if abs(detuning) > least else detuning / least**2
    into[0] = (square - axial**2) * across * scale
    into[1] = (square - (alpha + rate) ** 2) * across * scale
    into[2] = -(square * across + detuning - (rate * normal.imag) ** 2) * scale
    into[3] = (alpha + rate) * rate * normal.real * normal.imag * scale


@kernel("Tuple((c16[:, ::1], f8[:, ::1]))(c16[::1], c16[::1], c16[::1], i8[::1], UniTuple(i8, 2), UniTuple(f8, 3))")
def tail_responses(
    starts: Complex,
    chords: Complex,
    jumps: Complex,
    by_angle: Integers,
    ends: tuple[int, int],
    light: tuple[float, ...],
) -> tuple[Complex, Real]:
    """R·ε for each side and pattern; and the real part that says on which face the waves lie. Each is (sides, 4).

    Args:
        starts: The point x + iy at which each side begins; shape (sides,).
        chords: From there to its end; shape (sides,).
        jumps: The permittivity on its right less that on its left; shape (sides,).
        by_angle: The sides' numbers, so that parallel ones are together.
        ends: The first order outside the window on either side.
        light: α, γ and k²ε.
    """
    responses = np.zeros((starts.size, 4), np.complex128)
    tensor = np.empty(4)
    turns = np.empty(starts.size, np.complex128)
    waves = np.empty(starts.size, np.complex128)
    faces = np.zeros((starts.size, 4))
    first = 0
    while first < by_angle.size:
        chord = chords[by_angle[first]]
        stop = first + 1
        while stop < by_angle.size and abs(cmath.phase(chords[by_angle[stop]] / chord)) < _PARALLEL:
            stop += 1
        group = by_angle[first:stop]
        first = stop
        normal = 1j * chord / abs(chord)
        if abs(normal.real) <= _LEVEL:
            continue
        for end in ends:
            if end == 0:
                continue
            for side in group:
                # Where the side's line crosses y = 0.
                place = starts[side].real - starts[side].imag * chord.real / chord.imag
                turns[side] = cmath.exp(2j * math.pi * place)
                waves[side] = cmath.exp(2j * math.pi * abs(end) * place)
            for count in range(abs(end), _REACH * abs(end) + 1):
                is_rest = count == _REACH * abs(end)
                _tensor(math.copysign(count * (2 if is_rest else 1), end), normal, light[0], light[1], light[2], tensor)
                weight = 1 / (2 * math.pi) ** 2 / (count - 0.5 if is_rest else count**2)
                even = 0j
                odd = 0j
                for side in group:
                    even = even + jumps[side] * waves[side].real
                    odd = odd + jumps[side] * waves[side].imag
                for side in group:
                    drive = weight * (jumps[side] if is_rest else waves[side].real * even + waves[side].imag * odd)
                    # Summed over the sides this part cancels, so it only moves the loss from one film to another.
                    uneven = 0.0 if is_rest else weight * (waves[side].imag * even.imag - waves[side].real * odd.imag)
                    waves[side] *= turns[side]
                    for pattern in range(4):
                        responses[side, pattern] += complex(tensor[pattern] * drive.real, tensor[pattern] * drive.imag)
                        faces[side, pattern] += tensor[pattern] * (drive.real - math.copysign(1.0, end) * uneven)
    return responses, faces
