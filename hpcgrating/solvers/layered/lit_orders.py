"""Cheap guesses of where a structure sends light, which tell what a window of orders must hold.

Two windows that both miss a bright order agree well with each other, and are both wrong. Geometrical optics finds the
orders into which facets reflect, even where a multilayer's resonance is too sharp to guess. The first Born
approximation finds those that ripples, bars and other fine features light.

A facet with the unit normal N reflects the wave vector K into the order -(K·N) N_x/π. In Born's approximation an order
with the change Q of the wave vector takes |k² ∬ ε exp(-iQ·r)|² / 4ββ_n, and the integral is a sum over the sides.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from hpcgrating.core.arrays import Complex, Integers, Real
from hpcgrating.core.jit import kernel
from hpcgrating.core.memory import TABLES
from hpcgrating.model.light.problem import FieldProblem
from hpcgrating.model.structure.segments import segments_of
from hpcgrating.model.structure.structure import Structure

# Born's sum is over the interfaces nearest to the light that have about this many sides times orders.
_BORN_TERMS = 50_000
# A perfect conductor counts as a very good one.
_CONDUCTOR_PERMITTIVITY = 1e9
# Sides whose angles agree to so many decimals are parallel.
_ANGLE_DECIMALS = 9
_BYTES_PER_SIDE = 80


class Sides(NamedTuple):
    """All straight pieces of a structure's interfaces, those nearest to the light first.

    Parallel sides reflect together, so they form a group.

    Attributes:
        starts: The point x + iy at which each side begins; shape (sides,).
        chords: From there to its end; shape (sides,).
        materials: Those on the left and on the right; shape (2, sides).
        groups: The number of each side's group; shape (sides,).
        tangents: Each group's unit tangent; shape (groups,).
        extents: The length that each group covers along its tangent; shape (groups,).
        interface_ends: The number of sides up to the end of each interface; shape (interfaces,).
        nbytes: About the memory that this takes.
    """

    starts: Complex
    chords: Complex
    materials: Integers
    groups: Integers
    tangents: Complex
    extents: Real
    interface_ends: Integers
    nbytes: int

    def jumps(self, problem: FieldProblem) -> Complex:
        """The permittivity on the right of each side less that on its left; shape (sides,)."""
        permittivities = np.array(
            [material.permittivity if material else _CONDUCTOR_PERMITTIVITY for material in problem.materials]
        )
        return permittivities[self.materials[1]] - permittivities[self.materials[0]] + 0j


def _sides(structure: Structure, upside_down: bool) -> Sides:
    interfaces = segments_of(structure, upside_down)
    if upside_down:
        interfaces.reverse()
    segments = [segment for listed in interfaces for segment in listed]
    starts, chords, left, right = map(np.array, zip(*segments, strict=True))
    angles, groups = np.unique(np.round(np.angle(chords), _ANGLE_DECIMALS), return_inverse=True)
    tangents = np.exp(1j * angles)
    lengths = np.abs(chords)
    places = (starts / tangents[groups]).real
    first = np.full(angles.size, np.inf)
    last = np.full(angles.size, -np.inf)
    np.minimum.at(first, groups, places)
    np.maximum.at(last, groups, places + lengths)
    materials = np.array([layer.material for layer in structure.stack.layers])[[left, right]]
    extents = np.minimum(last - first, np.bincount(groups, lengths))
    ends = np.cumsum(list(map(len, interfaces)))
    return Sides(starts, chords, materials, groups, tangents, extents, ends, _BYTES_PER_SIDE * groups.size)


def sides_of(structure: Structure, problem: FieldProblem) -> Sides:
    """A structure's sides as the light sees them. They are kept between the points of a sweep."""
    return TABLES.get(("sides", structure, problem.from_substrate), _sides, structure, problem.from_substrate)


def facet_reflections(sides: Sides, problem: FieldProblem) -> tuple[Real, Real]:
    """The order into which each group of sides reflects, and at most what share of the power; each (groups,).

    The orders are not whole numbers.
    """
    normals = 1j * sides.tangents
    across = problem.alpha * normals.real - problem.beta * normals.imag
    # Fresnel's coefficient for a weak step, with all the sides of a group in phase.
    steps = np.bincount(sides.groups, np.abs(sides.chords * sides.jumps(problem))) / sides.extents
    amplitudes = np.minimum(1, steps * problem.wavenumber**2 / (4 * across**2 + 1e-300))
    shares = np.minimum(1, amplitudes**2 * np.abs(across) * sides.extents / problem.beta)
    return -across * normals.real / np.pi, shares


@kernel("f8[::1](c16[::1], c16[::1], c16[::1], i8[::1], f8[::1], f8)")
def _born(starts: Complex, chords: Complex, jumps: Complex, orders: Integers, betas: Real, beta: float) -> Real:
    """The larger of |∬ ε exp(-iQ·r)|² for each order's reflected and transmitted wave, where Q is the change of K."""
    found = np.zeros(orders.size)
    for at, order in enumerate(orders):
        if order == 0:
            continue
        for sense in range(-1, 2, 2):
            along = 2 * math.pi * order
            up = beta + sense * betas[at]
            total = 0j
            for side in range(starts.size):
                middle = starts[side] + chords[side] / 2
                chord = chords[side]
                phase = (along * chord.real + up * chord.imag) / 2
                size = (along * chord.imag - up * chord.real) * (math.sin(phase) / phase if phase else 1.0)
                total += jumps[side] * cmath.rect(size, -along * middle.real - up * middle.imag)
            found[at] = max(found[at], (total.real**2 + total.imag**2) / (along**2 + up**2) ** 2)
    return found


def born_efficiencies(sides: Sides, problem: FieldProblem) -> tuple[Integers, Real]:
    """The orders that propagate where the light comes from, and about the most that each takes on either side."""
    medium = problem.optics.media[int(problem.from_substrate)]
    assert medium is not None
    orders = medium.propagating
    ends = sides.interface_ends
    affordable = int(np.searchsorted(ends, _BORN_TERMS / orders.size))
    count = ends[max(0, affordable - 1)]
    jumps = sides.jumps(problem)[:count]
    # Nothing reflects more than a step of this size is guessed to.
    jumps *= problem.wavenumber**2 / np.maximum(1, np.abs(jumps))
    betas = medium.normal(orders).real.copy()
    strengths = _born(sides.starts[:count], sides.chords[:count], jumps, orders, betas, problem.beta)
    # Nearer to grazing than the critical angle, an order's field no longer grows.
    critical_beta = np.abs(jumps).max() ** 0.5
    return orders, np.minimum(1, strengths / (4 * problem.beta * np.maximum(betas, critical_beta)))
