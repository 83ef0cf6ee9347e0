"""Waves that are much shorter than the light: those of a narrow gap between metals, or of a thin metal film, in TM.

A sliver of thickness d carries a static wave with the wavenumber log(r_a r_b)/2d, where r = (ε - ε')/(ε + ε') at its
two faces. Corners launch it, and the panels along the sliver must follow it until it has died away.
"""

import cmath
from collections.abc import Sequence

import numpy as np

from hpcgrating.core.arrays import Complex
from hpcgrating.model.structure.structure import Edge, Structure

# A sliver is at least this many times as long as it is thick.
_SLENDER = 2.0
# A plasmon of one face that is shorter than the light by more than this dies away beside the corner that launched it.
_SHORTEST_ON_A_FACE = 3.0
# A sliver's wave needs panels of its own once its wavenumber is so many times the light's.
_MUCH_SHORTER = 1.5


def reflection(sliver: complex, beyond: complex | None) -> complex:
    """The static reflection coefficient r at a sliver's face, from the permittivities within and beyond it.

    None is a perfect conductor.
    """
    return -1 if beyond is None else (sliver - beyond) / (sliver + beyond + 1e-12j)


def _boundary(structure: Structure, region: int) -> list[tuple[Edge, int, int]]:
    """Each edge of a region, with +1 if the region is on its left, and the region beyond."""
    return [
        (edge, 1, below) if region == above else (edge, -1, above)
        for (above, below), edges in zip(structure.interfaces, structure.edges, strict=True)
        for edge in edges
        if region in (above, below)
    ]


def _gaps(start: complex, chord: complex, starts: Complex, chords: Complex) -> Complex:
    """The distance to each side that faces this one across a sliver on its left; infinite for the others."""
    tangent = chord / abs(chord)
    middles = starts + chords / 2 - start
    reach = 1 + int(np.abs(chords.real).max())
    middles = (middles - np.rint((middles - chord / 2).real) + np.arange(-reach, reach + 1)[:, None]) / tangent
    halves = chords / tangent / 2
    left = np.maximum((middles + halves).real, 0)
    right = np.minimum((middles - halves).real, abs(chord))
    facing = halves.real < -np.abs(halves.imag)
    gaps = middles.imag + ((left + right) / 2 - middles.real) * halves.imag / np.where(facing, halves.real, 1)
    return np.where(facing & (gaps > 0) & (right - left > _SLENDER * gaps), gaps, np.inf).min(axis=0)


def plasmon_wavenumbers(structure: Structure, contrasts: Sequence[complex | None], k: float) -> dict[Edge, complex]:
    """The complex wavenumber along each edge that carries a wave much shorter than 2π/k.

    `contrasts` are the permittivities by region, with None for a perfect conductor.
    """
    found: dict[Edge, complex] = {}
    regions = {region for pair in structure.interfaces for region in pair}
    if not any(complex(contrasts[region] or 0).real < 0 for region in regions):
        return found
    for region in sorted(regions):
        sliver = contrasts[region]
        if sliver is None:
            continue
        boundary = _boundary(structure, region)
        chords = np.array([sense * edge.chord for edge, sense, _ in boundary])
        starts = np.array(
            [structure.junctions[edge.start if sense > 0 else edge.stop].point for edge, sense, _ in boundary]
        )
        for (edge, _, beyond), start, chord in zip(boundary, starts, chords, strict=True):
            gaps = _gaps(start, chord, starts, chords)
            opposite = int(gaps.argmin())
            both = reflection(sliver, contrasts[beyond]) * reflection(sliver, contrasts[boundary[opposite][2]])
            static = cmath.log(both or 1e-300) / (2 * float(gaps[opposite]))
            wavenumber = static
            if sliver.real > 0:
                # Light adds to the static wave's rate, by no more than this in a gap between good metals.
                metal = max(abs(contrasts[beyond] or 1), 1)
                wavenumber += (k * abs(static) * metal**0.5) ** 0.5
            travels = static.real > abs(static.imag) / 2
            if travels and wavenumber.real > max(_MUCH_SHORTER * k, found.get(edge, 0j).real):
                found[edge] = complex(wavenumber.real, abs(static.imag))
    return found


def surface_plasmon_ratio(structure: Structure, contrasts: Sequence[complex | None]) -> float:
    """How much shorter than the light the plasmon of a single metal face may be."""
    ratios = [1.0]
    for pair in {(contrasts[above], contrasts[below]) for above, below in structure.interfaces}:
        metal, other = sorted((complex(value or 1) for value in pair), key=lambda value: value.real)
        if metal.real < 0 < other.real:
            ratios.append(cmath.sqrt(metal / (metal + other + 1e-12j)).real)
    return min(max(ratios), _SHORTEST_ON_A_FACE)
