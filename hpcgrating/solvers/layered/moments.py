"""The harmonics of a pattern in a band with sloping sides, as the steps of a march see them.

A step has two Gauss nodes. Sampling the pattern there would be a staircase, whose edges light orders of their own.
So each node gets the pattern's integral over the step against its linear Lagrange function. For a polygon these are
sums over its sides, in closed form.

    moment[step, pattern, node, most + m] = ∫ L_node(y) ∫ pattern(x, y) exp(-2πimx) dx dy,      |m| ≤ most

The outer integral is over one step, with y times k. Steps are numbered from the band's bottom.
"""

import cmath
import math

import numpy as np

from hpcgrating.core.arrays import Complex
from hpcgrating.core.jit import inline, kernel

# The nodes lie this many steps from a step's middle.
NODE_OFFSET = 0.5 / math.sqrt(3)
# Below this phase the closed forms cancel, and their series take over.
_SMALL_PHASE = 0.05


@inline
def _lagrange(node: int, place: float) -> float:
    """The Lagrange function of the lower node 0 or the upper node 1, at a place in steps from the middle."""
    return 0.5 + (node - 0.5) * place / NODE_OFFSET


@inline
def _below(node: int, place: float) -> float:
    """The integral of `_lagrange` from the step's bottom."""
    return (place + 0.5) * _lagrange(node, (place - 0.5) / 2)


@inline
def _add_piece(series: Complex, start: complex, chord: complex, jumps: Complex, sheets: Complex, step: float) -> None:
    """Add a piece of a side to one step's `series`; shape (patterns, 2, harmonics).

    The piece lies within the step, and has its heights in steps from the middle.
    """
    middle = start + chord / 2
    most = series.shape[2] // 2
    shift = cmath.exp(-2j * math.pi * middle.real)
    turn = cmath.exp(1j * math.pi * chord.real)
    wave = spread = 1 + 0j
    for n in range(most + 1):
        phase = math.pi * n * chord.real
        # The means of exp(-2i·phase·t), and of i·t times that, over |t| ≤ 1/2.
        if abs(phase) < _SMALL_PHASE:
            even = 1 - phase**2 / 6 + phase**4 / 120
            odd = phase / 6 - phase**3 / 60 + phase**5 / 1680
        else:
            even = spread.imag / phase
            odd = (even - spread.real) / (2 * phase)
        for node in range(2):
            slope = (node - 0.5) * chord.imag / NODE_OFFSET
            line = wave * complex(_lagrange(node, middle.imag) * even, -slope * odd) * (step * abs(chord.imag))
            edge = line * complex(0, -math.copysign(1 / (2 * math.pi * n), chord.imag)) if n else 0j
            for pattern in range(jumps.size):
                series[pattern, node, most + n] += jumps[pattern] * edge + sheets[pattern] * line
                if n:
                    series[pattern, node, most - n] += jumps[pattern] * edge.conjugate()
                    series[pattern, node, most - n] += sheets[pattern] * line.conjugate()
        wave = wave * shift
        spread = spread * turn
    # The mean changes beneath the piece by what it covers.
    for node in range(2):
        ends = _below(node, start.imag) + _below(node, start.imag + chord.imag)
        covered = step * chord.real * (ends + 4 * _below(node, middle.imag)) / 6
        for pattern in range(jumps.size):
            series[pattern, node, most] += jumps[pattern] * covered


@kernel("c16[:, :, :, ::1](c16[:, ::1], c16[:, ::1], c16[:, ::1], c16[::1], i8, f8, i8)")
def step_moments(
    sides: Complex, jumps: Complex, sheets: Complex, means: Complex, steps: int, step: float, most: int
) -> Complex:
    """The moments of several patterns in each step of a band, upwards; shape (steps, patterns, 2, 2·most + 1).

    Args:
        sides: The start and the chord of each, with heights in steps from the band's bottom; shape (sides, 2).
        jumps: Each pattern's value on the right of a side less that on its left; shape (sides, patterns).
        sheets: The strength of a δ(x) along each side; shape (sides, patterns).
        means: The patterns' means at the band's top; shape (patterns,).
        steps: The number of steps.
        step: The weight of a whole step.
        most: The highest harmonic.
    """
    series = np.zeros((steps, means.size, 2, 2 * most + 1), np.complex128)
    changes = np.zeros((steps, means.size), np.complex128)
    for side in range(len(sides)):
        start = sides[side, 0]
        chord = sides[side, 1]
        low = min(start.imag, start.imag + chord.imag)
        high = max(start.imag, start.imag + chord.imag)
        first = min(max(int(low), 0), steps - 1)
        last = min(max(int(high), first), steps - 1)
        for at in range(first, last + 1):
            begin = 0.0
            end = 1.0
            if last > first:
                bottom = ((at if at > first else low) - start.imag) / chord.imag
                top = ((at + 1 if at < last else high) - start.imag) / chord.imag
                begin = min(bottom, top)
                end = max(bottom, top)
            piece = (end - begin) * chord
            _add_piece(series[at], start + begin * chord - 1j * (at + 0.5), piece, jumps[side], sheets[side], step)
            for pattern in range(means.size):
                changes[at, pattern] += jumps[side, pattern] * piece.real
    for pattern in range(means.size):
        mean = means[pattern]
        for at in range(steps - 1, -1, -1):
            series[at, pattern, 0, most] += 0.5 * step * mean
            series[at, pattern, 1, most] += 0.5 * step * mean
            mean += changes[at, pattern]
    return series
