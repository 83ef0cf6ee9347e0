"""A field problem on slabs with level faces, from the incident wave to the Rayleigh coefficients.

Flat films above and beneath the patterned slabs couple no two functions of the basis, so they need no matrices.

    slicing.top      ---------   the incident and the reflected waves
                       upper     flat films: fields of the shape (faces, 2, n)
                     ---------   here the slabs' span meets arriving + escaping·multiples
                       middle    slabs, the first and the last patterned: spans of the shape (2n, n)
                     ---------
                       lower     flat films
    slicing.bottom   ---------   the transmitted waves

The cross product Q₁P₂ - P₁Q₂ with `escaping` removes the unknown multiples, and leaves n equations for the span.
"""

import cmath
import itertools
from collections.abc import Callable, Sequence

import numpy as np

from hpcgrating.core.arrays import Complex, Real
from hpcgrating.core.memory import TABLES
from hpcgrating.model.light.outgoing import Outgoing
from hpcgrating.model.light.problem import FieldProblem
from hpcgrating.model.structure.bands import Band, Slicing, slice_structure
from hpcgrating.model.structure.structure import Structure
from hpcgrating.solvers.layered import cascade, dense
from hpcgrating.solvers.layered.cascade import Powers, Slab
from hpcgrating.solvers.layered.flat import FlatSlab, Waves
from hpcgrating.solvers.layered.pile import Ends, PileResponse

# Turning a field upside down, as P and Q.
_REVERSED = np.array([[1], [-1]])


def _leading_films(bands: Sequence[Band]) -> list[Band]:
    """The flat films before the first patterned band."""
    return list(itertools.takewhile(lambda band: not band.segments, bands))


def _cross(first: Complex, second: Complex) -> Complex:
    """Q₁P₂ - P₁Q₂ of two fields of flat films, which is the same on all their faces."""
    return first[1] * second[0] - first[0] * second[1]


def _incident(waves: Waves, rising: Complex) -> Complex:
    """The amplitudes of the falling waves that make up each unit incident component; shape (n, components).

    `rising` has the shape (2, n), and the falling waves are (P, -Q) of those.
    """
    basis = waves.basis
    index = waves.problem.incident_index
    if not waves.g:
        amplitudes = -index * basis.incident(True) if waves.polarizations[0] else basis.incident(False)
        return amplitudes[:, None]
    # Each function has E_z = cos·s - sin·P_p·p and H_z = -sin·Q_s·s - cos·p.
    cosine = waves.a / waves.tangential
    sine = waves.g / waves.tangential
    from_p = sine * rising[0, waves.count :]
    from_s = sine * rising[1, : waves.count]
    e_z, h_z = np.array([basis.incident(False), index * basis.incident(True)]) / (cosine**2 + from_p * from_s)
    return np.array([[cosine * e_z, -from_s * e_z], [-from_p * h_z, -cosine * h_z]]).reshape(2, -1).T


def _coefficients(waves: Waves, outgoing: Outgoing, side: int, fields: Complex, height: float) -> Complex:
    """The Rayleigh coefficients of one side's orders; shape (waves, orders, components).

    `side` is 0 for the reflected and 1 for the transmitted ones. Their `fields` (2, n, waves) are those at `height`.
    """
    places = outgoing.sides[side]
    count = waves.count
    found = np.empty((fields.shape[-1], places.size, outgoing.components), complex)
    phases = np.exp((1j if waves.problem.from_substrate else -1j) * height * outgoing.rises[places])
    for at, polarization in enumerate(waves.polarizations):
        along_grooves = waves.rotated(fields[polarization])[at * count : (at + 1) * count]
        harmonics = waves.basis.harmonics(outgoing.numbers[places], along_grooves, bool(polarization))
        found[:, :, at] = harmonics.T * (phases / waves.problem.incident_index if polarization else phases)
    return found


def _absorbed_in_films(waves: Waves, films: Sequence[Band], fields: Complex, found: Powers) -> None:
    """Add to `found` what some flat films take, from the fields on their faces; shape (faces, 2, n, waves)."""
    powers = cascade.upward_power(fields.reshape(len(fields), -1, fields.shape[-1]))
    for film, taken in zip(films, np.diff(powers, axis=0), strict=True):
        for kind in waves.lossy(film.kinds):
            cascade.add_powers(found, kind, taken)


def slicing_of(structure: Structure, problem: FieldProblem) -> Slicing:
    """A structure's bands as the light meets them. They are kept between the points of a sweep."""
    return TABLES.get(
        ("slicing", structure, problem.from_substrate), slice_structure, structure, problem.from_substrate
    )


def unsupported_conductors(structure: Structure, problem: FieldProblem) -> str | None:
    """Why a method with level faces cannot take a problem's perfect conductors; None if it can.

    A conductor has no permittivity to expand.
    """
    if not problem.conductors:
        return None
    layers = structure.stack.layers
    inside = {layers[kind].material for band in slicing_of(structure, problem).bands for kind in band.kinds}
    if inside & set(problem.conductors) or (problem.axial and not problem.is_coupled):
        return "takes a perfect conductor only as a flat substrate under dielectrics or metals"
    return None


class LevelResponse(PileResponse):
    """The response of a pile of slabs with level faces, in which every flat film is a slab too.

    `slabs_of` makes the slabs of a patterned band, from the top down.
    """

    def __init__(
        self,
        structure: Structure,
        outgoing: Outgoing,
        incidents: Complex,
        waves: Waves,
        slabs_of: Callable[[Band], Sequence[Slab]],
    ) -> None:
        self.waves = waves
        slicing = slicing_of(structure, outgoing.problem)
        self.slicing = slicing
        identity = np.eye(2 * waves.size).reshape(2, waves.size, -1)
        made = {
            band: slabs_of(band) if band.segments else [FlatSlab(waves, band)] for band in dict.fromkeys(slicing.bands)
        }
        slabs = [slab for band in slicing.bands for slab in made[band]]
        heights = (slicing.top, slicing.bottom)
        rising = waves.plane_fields(slicing.above)
        leaving = waves.plane_fields(slicing.below) * _REVERSED
        arriving = (rising * _REVERSED)[:, :, None] * _incident(waves, rising)
        ends = Ends(
            rising=(rising[:, :, None] * np.eye(waves.size)).reshape(-1, waves.size),
            leaving=(leaving[:, :, None] * np.eye(waves.size)).reshape(-1, waves.size),
            arriving=arriving.reshape(2 * waves.size, -1) * cmath.exp(-1j * waves.problem.beta * slicing.top),
            readouts=[
                _coefficients(waves, outgoing, side, identity, heights[side]) for side in range(len(outgoing.sides))
            ],
        )
        super().__init__(structure, outgoing, incidents, slabs, ends)

    def phase_gradients(self, top: Real, bottom: Real) -> Complex:
        """The part of the gradients that the outer faces add by shifting the phases; shape (amplitudes, variables).

        `top` and `bottom` are their upward velocities as the light sees them; shape (variables,).
        """
        velocities = (-bottom, -top) if self.outgoing.problem.from_substrate else (top, bottom)
        return self.phase_rates(*velocities) * self.amplitudes[:, None]


def solve_slicing(
    waves: Waves, slicing: Slicing, outgoing: Outgoing, slabs_of: Callable[[Band], Sequence[Slab]]
) -> tuple[Complex, Powers]:
    """The Rayleigh coefficients of a sliced structure, and the share of the power that enters each lossy kind.

    Args:
        waves: The problem in its basis.
        slicing: The bands, as the light meets them.
        outgoing: The orders to read.
        slabs_of: Makes the slabs of a patterned band, from the top down.

    Returns:
        The coefficients, of the shape (incident components, orders, outgoing components), and the shares.
    """
    problem = waves.problem
    bands = slicing.bands
    size = waves.size
    lower = _leading_films(bands[::-1])[::-1]
    upper = _leading_films(bands[: len(bands) - len(lower)])
    middle = bands[len(upper) : len(bands) - len(lower)]
    made = {band: slabs_of(band) if band.segments else [FlatSlab(waves, band)] for band in dict.fromkeys(middle)}
    slabs = [slab for band in middle for slab in made[band]]

    leaving = waves.through_films(lower, waves.plane_fields(slicing.below) * _REVERSED)
    lowest_span = (leaving[0, :, :, None] * np.eye(size)).reshape(-1, size)
    spans, transfers = cascade.climb(slabs, lowest_span)

    # Above the slabs the field is `arriving`, which has the incident wave, and some multiple of `escaping`.
    rising = waves.plane_fields(slicing.above)
    falling = rising * _REVERSED
    incident = _incident(waves, rising) * cmath.exp(-1j * problem.beta * slicing.top)
    escaping = rising[None]
    arriving = falling[None, :, :, None] * incident
    if upper:
        escaping = waves.through_films(upper[::-1], falling)[::-1] * _REVERSED
        # Any field through the films will do, if it is scaled to have the incident wave's falling part.
        passing = waves.through_films(upper, np.ones((2, size), complex) * _REVERSED)
        arriving = (passing * (_cross(rising, falling) / _cross(rising, passing[0])))[..., None] * incident
    near = escaping[-1, :, :, None]
    span = spans[0].reshape(2, size, size)
    on_top = dense.solve(_cross(near, span), _cross(near, arriving[-1]))
    coefficients = cascade.descend(transfers, on_top)
    scattered = span.dot(on_top) - arriving[-1]
    multiples = (near.conj() * scattered).sum(axis=0) / (np.abs(near) ** 2).sum(axis=0)

    reflected = escaping[0, :, :, None] * multiples + (arriving[0] - falling[:, :, None] * incident)
    transmitted = leaving[-1, :, :, None] * coefficients[-1]
    values = [_coefficients(waves, outgoing, 0, reflected, slicing.top)]
    if len(outgoing.sides) == 2:
        values.append(_coefficients(waves, outgoing, 1, transmitted, slicing.bottom))

    absorbed = Powers()
    if problem.absorbs:
        absorbed = cascade.absorbed_in(slabs, np.array(list(map(np.dot, spans, coefficients))))
        _absorbed_in_films(waves, upper, arriving + escaping[..., None] * multiples, absorbed)
        _absorbed_in_films(waves, lower, leaving[..., None] * coefficients[-1], absorbed)
        for kind in waves.lossy([slicing.below]):
            cascade.add_powers(absorbed, kind, -cascade.upward_power(transmitted.reshape(2 * size, -1)))
    incident_power = problem.beta * waves.k * (problem.incident_index / problem.incident_kappa) ** 2
    return np.concatenate(values, axis=1), {kind: form / incident_power for kind, form in absorbed.items()}
