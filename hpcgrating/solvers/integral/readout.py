"""From the boundary values of a system to the amplitudes of the orders.

With g = exp(-i(α_n x + b_n y)), the order n has the amplitude u_n = (-i/2β_n) Σ s ∫ (gσ - u N·∇g), over the interfaces
of the medium through which it leaves.
"""

import weakref
from typing import NamedTuple

import numpy as np

from hpcgrating.core.arrays import Complex, Integers
from hpcgrating.model.light.outgoing import Order, Outgoing
from hpcgrating.solvers.integral.equations import Equations, layer_factors
from hpcgrating.solvers.integral.floor import Floor, products
from hpcgrating.solvers.integral.layout import Sources
from hpcgrating.solvers.integral.meshes.mesh import PlaneWaves
from hpcgrating.solvers.integral.system import System

# Thousands of orders at once would take as much memory as the matrix.
_CHUNK_ORDERS = 64


class _Chunk(NamedTuple):
    """A few orders that leave through the same medium: their places in the list of all, and their test functions."""

    places: Integers
    upwards: bool
    waves: PlaneWaves


# A design reads the same orders at every step.
_CHUNKS: weakref.WeakKeyDictionary[Outgoing, list[_Chunk]] = weakref.WeakKeyDictionary()


def _chunks_of(outgoing: Outgoing) -> list[_Chunk]:
    if chunks := _CHUNKS.get(outgoing):
        return chunks
    chunks = []
    for on_side, upwards in zip(outgoing.sides, outgoing.upwards, strict=False):
        for start in range(0, on_side.size, _CHUNK_ORDERS):
            places = on_side[start : start + _CHUNK_ORDERS]
            rises = outgoing.rises[places]
            sizes = (-0.5j if upwards else 0.5j) / rises
            waves = PlaneWaves(outgoing.problem.alpha, outgoing.numbers[places], rises, sizes)
            chunks.append(_Chunk(places, upwards, waves))
    _CHUNKS[outgoing] = chunks
    return chunks


def _rows_of_chunk(outgoing: Outgoing, chunk: _Chunk, equations: Equations, sources: Sources) -> Complex:
    """The rows that give a chunk's amplitudes; shape (orders, components, unknowns)."""
    rows = np.zeros((chunk.places.size, outgoing.components, equations.layout.size), complex)
    if equations.floor and not chunk.upwards:
        _write_through_floor(rows, outgoing, chunk, equations, sources)
        return rows
    region = 0 if chunk.upwards else equations.structure.bottom
    for side in sources.sides.get(region, ()):
        mesh = equations.meshes[side.interface]
        columns = sources.columns[side.interface]
        material = equations.material(side.region)
        for component in range(outgoing.components):
            layers = columns.destinations(rows[:, component, columns.span], component)
            mesh.write_wave_layers(chunk.waves, layer_factors(material, side.sign, component), layers)
    return rows


def leaving_floor(outgoing: Outgoing, floor: Floor, places: Integers) -> Complex:
    """The map from the floor's modes to the amplitudes of some orders; shape (orders, components, modes)."""
    leaving = floor.modes.leaving[outgoing.numbers[places] - floor.modes.orders[0]]
    return leaving * np.exp(-1j * floor.substrate_height * outgoing.rises[places])[:, None, None]


def _write_through_floor(
    rows: Complex, outgoing: Outgoing, chunk: _Chunk, equations: Equations, sources: Sources
) -> None:
    """Fill in the rows of orders that pass the flat films on their way down."""
    floor = equations.floor
    assert floor is not None
    modes = floor.modes
    in_floor = chunk.waves.orders - modes.orders[0]
    leaving = leaving_floor(outgoing, floor, chunk.places)
    from_moments = products(leaving, modes.from_moments[in_floor])
    span = slice(in_floor.min(), in_floor.max() + 1)
    for side in sources.sides.get(floor.region, ()):
        columns = sources.columns[side.interface]
        moments = equations.floor_moments(span, side, columns)[in_floor - span.start]
        rows[:, :, columns.span] = products(from_moments, moments)
    if sources is not equations.layout.unknowns:
        return
    # The modes of the orders that the floor keeps are unknowns of their own, in its border.
    for row in np.flatnonzero(modes.kept[in_floor]):
        first = equations.layout.borders[floor.region].start + np.searchsorted(floor.kept, in_floor[row])
        for mode in range(outgoing.components):
            column = first + equations.borders[floor.region].mode_columns(mode).start
            rows[row, :, column] = leaving[row, :, mode]


def readout_rows(outgoing: Outgoing, equations: Equations, sources: Sources) -> Complex:
    """The matrix from unknowns, or from mismatches, to amplitudes; shape (orders·components, unknowns)."""
    chunks = _chunks_of(outgoing)
    if len(chunks) == 1:
        return _rows_of_chunk(outgoing, chunks[0], equations, sources).reshape(-1, equations.layout.size)
    rows = np.empty((outgoing.count, outgoing.components, equations.layout.size), complex)
    for chunk in chunks:
        rows[chunk.places] = _rows_of_chunk(outgoing, chunk, equations, sources)
    return rows.reshape(-1, equations.layout.size)


def with_floors_share(outgoing: Outgoing, amplitudes: Complex, system: System) -> Complex:
    """The amplitudes plus, in place, what flat films send straight back when lit from the substrate."""
    floor = system.equations.floor
    if floor and outgoing.problem.from_substrate and Order(0) in outgoing.orders:
        returning = floor.incident_phase**2 * system.incidents @ floor.modes.lit[2].T
        by_order = amplitudes.reshape(len(returning), -1, outgoing.components)
        by_order[:, outgoing.orders.index(Order(0))] += returning
    return amplitudes


def read_amplitudes(outgoing: Outgoing, system: System) -> Complex:
    """The amplitudes in a solved system; shape (waves·orders·components,). The ranks share the orders."""
    equations = system.equations
    communicator = equations.communicator
    found = np.zeros((outgoing.count, outgoing.components, len(system.solutions)), complex)
    for chunk in _chunks_of(outgoing)[communicator.rank :: communicator.size]:
        rows = _rows_of_chunk(outgoing, chunk, equations, equations.layout.unknowns)
        found[chunk.places] = rows @ system.solutions.T
    by_wave = communicator.sum(found).transpose(2, 0, 1)
    return with_floors_share(outgoing, by_wave.ravel(), system)
