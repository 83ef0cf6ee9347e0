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

import itertools
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from hpcgrating.core.arrays import Complex, Real
from hpcgrating.core.memory import TABLES
from hpcgrating.model.light.problem import FieldProblem
from hpcgrating.model.structure.bands import Slicing, slice_structure
from hpcgrating.model.structure.structure import Structure
from hpcgrating.solvers.layered import cascade, dense
from hpcgrating.solvers.layered.cascade import Powers, Slab
from hpcgrating.solvers.layered.flat import Bands, FlatSlab, Waves, for_matrices, numbers
from hpcgrating.solvers.layered.pile import Ends, Pile
from hpcgrating.solvers.response import Response

# Makes the slabs of a patterned band, from the top down.
SlabMaker = Callable[[Bands], Sequence[Slab]]


def _leading_films(bands: Sequence[Bands]) -> list[Bands]:
    """The flat films before the first patterned band."""
    return list(itertools.takewhile(lambda band: not band[0].segments, bands))


def _slabs(waves: Waves, bands: Sequence[Bands], slabs_of: SlabMaker) -> list[Slab]:
    """The slabs of some bands. Those of a band that is repeated are made once."""
    made = {band: slabs_of(band) if band[0].segments else [FlatSlab(waves, band)] for band in dict.fromkeys(bands)}
    return [slab for band in bands for slab in made[band]]


def _cross(first: Complex, second: Complex) -> Complex:
    """Q₁P₂ - P₁Q₂ of two fields of flat films, which is the same on all their faces."""
    return first[1] * second[0] - first[0] * second[1]


def _joined(fields: Complex) -> Complex:
    """Columns (P, Q) of the shape (2n, columns), from the shape (2, n, columns)."""
    return np.concatenate((fields[0], fields[1]), axis=-2)


def _parted(fields: Complex) -> Complex:
    """The inverse of `_joined`."""
    return fields.reshape(*fields.shape[:-2], 2, -1, fields.shape[-1]).swapaxes(0, -3)


def _incident(waves: Waves, rising: Complex, top: Any) -> Complex:
    """The amplitudes at the height `top` of the falling waves that make up each unit incident component.

    `rising` has the shape (2, n), and the falling waves are (P, -Q) of those. The result has the shape (n, components).
    """
    basis = waves.basis
    phase = np.exp(-1j * waves.of_problems("beta") * top)
    if waves.polarizations == (0,) and not waves.is_conical:
        return (phase * basis.incident(False))[..., None]
    h_z = phase * waves.of_problems("incident_index") * basis.incident(True)
    if not waves.is_conical:
        return -h_z[..., None]
    # Each function has E_z = cos·s - sin·P_p·p and H_z = -sin·Q_s·s - cos·p.
    cosine = waves.a / waves.tangential
    sine = waves.g / waves.tangential
    from_p = sine * rising[0, ..., waves.count :]
    from_s = sine * rising[1, ..., : waves.count]
    e_z, h_z = np.array([phase * basis.incident(False), h_z])[..., None] / (cosine**2 + from_p * from_s)[..., None]
    cosine, from_p, from_s = cosine[..., None], from_p[..., None], from_s[..., None]
    return np.block([[cosine * e_z, -from_p * h_z], [-from_s * e_z, -cosine * h_z]])


def _coefficients(waves: Waves, side: int, fields: Complex, height: Any) -> Complex:
    """The Rayleigh coefficients of one side's orders; shape (waves, orders, components).

    `side` is 0 for the reflected and 1 for the transmitted ones. Their `fields` (2, n, waves) are those at `height`.
    """
    outgoing = waves.outgoings[0]
    places = outgoing.sides[side]
    count = waves.count
    phases = np.exp((1j if waves.problem.from_substrate else -1j) * height * waves.rises.take(places, axis=-1))
    found = np.empty((*phases.shape[:-1], fields.shape[-1], places.size, outgoing.components), complex)
    for at, polarization in enumerate(waves.polarizations):
        along_grooves = waves.rotated(fields[polarization])[..., at * count : (at + 1) * count, :]
        harmonics = waves.basis.harmonics(outgoing.numbers[places], along_grooves, bool(polarization))
        factors = phases / waves.of_problems("incident_index") if polarization else phases
        found[..., at] = dense.transposed(harmonics * factors[..., None])
    return found


def _absorbed_in_films(waves: Waves, films: Sequence[Bands], fields: Complex, found: Powers) -> None:
    """Add to `found` what some flat films take, from the fields on their faces; shape (faces, 2, n, waves)."""
    powers = cascade.upward_power(_joined(fields.swapaxes(0, 1)))
    for film, taken in zip(films, powers[1:] - powers[:-1], strict=True):
        for kind in waves.lossy(film[0].kinds):
            cascade.add_powers(found, kind, taken)


def shared_by_stack(structure: Structure, problem: FieldProblem, slicing: Slicing) -> Hashable | None:
    """What all points of a stack must have in common, besides the size of their basis; None if it has sloping sides."""
    if slicing.pattern is None:
        return None
    materials = tuple(index and (index.imag > 0, index.real > 0) for index in problem.indices)
    return slicing.pattern, structure.stack.layers, materials, problem.components, bool(problem.axial)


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


def level_pile(waves: Waves, slicings: Sequence[Slicing], incidents: Complex, slabs_of: SlabMaker) -> Pile:
    """The pile of slabs with level faces that each point's slicing makes, in which every flat film is a slab too."""
    slabs = _slabs(waves, list(zip(*(slicing.bands for slicing in slicings), strict=True)), slabs_of)
    heights = numbers([slicing.top for slicing in slicings]), numbers([slicing.bottom for slicing in slicings])
    identity = np.eye(2 * waves.size).reshape(2, waves.size, -1)
    rising = waves.plane_fields(slicings[0].above)
    leaving = waves.plane_fields(slicings[0].below) * waves.reversal
    outgoing = waves.outgoings[0]
    ends = Ends(
        rising=cascade.diagonal_span(rising),
        leaving=cascade.diagonal_span(leaving),
        arriving=_joined((rising * waves.reversal)[..., None] * _incident(waves, rising, heights[0])),
        readouts=[_coefficients(waves, side, identity, heights[side]) for side in range(len(outgoing.sides))],
    )
    return Pile(outgoing, incidents, slabs, ends)


def phase_gradients(response: Response, top: Real, bottom: Real) -> Complex:
    """The part of the gradients that the outer faces add by shifting the phases; shape (amplitudes, variables).

    `top` and `bottom` are their upward velocities as the light sees them; shape (variables,).
    """
    velocities = (-bottom, -top) if response.outgoing.problem.from_substrate else (top, bottom)
    return response.phase_rates(*velocities) * response.amplitudes[:, None]


def solve_slicings(waves: Waves, slicings: Sequence[Slicing], slabs_of: SlabMaker) -> tuple[Complex, Powers]:
    """The Rayleigh coefficients of each point's sliced structure, and the share of the power in each lossy kind.

    The coefficients have the shape (incident components, orders, outgoing components).
    """
    above, below = slicings[0].above, slicings[0].below
    top = numbers([slicing.top for slicing in slicings])
    bands = list(zip(*(slicing.bands for slicing in slicings), strict=True))
    lower = _leading_films(bands[::-1])[::-1]
    upper = _leading_films(bands[: len(bands) - len(lower)])
    slabs = _slabs(waves, bands[len(upper) : len(bands) - len(lower)], slabs_of)

    leaving = waves.through_films(lower, waves.plane_fields(below) * waves.reversal)
    if slabs:
        span, transfer = slabs[-1].climb_from_films(leaving[0])
        spans, transfers = cascade.climb(slabs[:-1], span)
        transfers.append(transfer)
    else:
        spans, transfers = [cascade.diagonal_span(leaving[0])], []

    # Above the slabs the field is `arriving`, which has the incident wave, and some multiple of `escaping`.
    rising = waves.plane_fields(above)
    falling = rising * waves.reversal
    incident = _incident(waves, rising, top)
    escaping = rising[None]
    direct = falling[..., None] * incident
    arriving = direct[None]
    if upper:
        escaping = waves.through_films(upper[::-1], falling)[::-1] * waves.reversal
        # Any field through the films will do, if it is scaled to have the incident wave's falling part.
        passing = waves.through_films(upper, np.ones_like(rising) * waves.reversal)
        arriving = (passing * (_cross(rising, falling) / _cross(rising, passing[0])))[..., None] * incident
    near = escaping[-1, ..., None]
    span = _parted(spans[0])
    on_top = dense.solve(_cross(near, span), _cross(near, arriving[-1]))
    coefficients = cascade.descend(transfers, on_top)
    weights = near.conj()
    scattered = weights * (span @ on_top - arriving[-1])
    norms = (weights * near).real
    multiples = (scattered[0] + scattered[1]) / (norms[0] + norms[1])

    reflected = escaping[0, ..., None] * multiples + (arriving[0] - direct)
    transmitted = leaving[-1, ..., None] * coefficients[-1]
    values = [_coefficients(waves, 0, reflected, top)]
    if len(waves.outgoings[0].sides) == 2:
        values.append(_coefficients(waves, 1, transmitted, numbers([slicing.bottom for slicing in slicings])))

    absorbed = Powers()
    if waves.problem.absorbs:
        lowest = leaving[..., None] * coefficients[-1]
        on_tops = map(np.matmul, spans[: len(slabs)], coefficients)
        absorbed = cascade.absorbed_in(slabs, np.array([*on_tops, _joined(lowest[0])]))
        _absorbed_in_films(waves, upper, arriving + escaping[..., None] * multiples, absorbed)
        _absorbed_in_films(waves, lower, lowest, absorbed)
        for kind in waves.lossy([below]):
            cascade.add_powers(absorbed, kind, -cascade.upward_power(_joined(transmitted)))
        index_over_kappa = waves.of_problems("incident_index") / waves.of_problems("incident_kappa")
        incident_power = for_matrices(waves.of_problems("beta") * waves.k * index_over_kappa**2)
        absorbed = {kind: form / incident_power for kind, form in absorbed.items()}
    return np.concatenate(values, axis=-2), absorbed
