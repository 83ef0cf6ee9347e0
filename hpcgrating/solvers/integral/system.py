"""The linear system of one field problem, factorised and solved, and the fields that its solutions stand for."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from time import perf_counter

import numpy as np

from hpcgrating.core.arrays import Complex
from hpcgrating.core.lazy import cached_property
from hpcgrating.core.linalg.blocks import Block, Tridiagonal
from hpcgrating.core.linalg.compressed import PeriodicFields, compressed_factors
from hpcgrating.core.linalg.factors import Backend, ColumnScaled, Factors
from hpcgrating.core.timing import lap
from hpcgrating.model.light.problem import FieldProblem
from hpcgrating.model.structure.structure import Structure
from hpcgrating.solvers.integral.equations import Equations, Written
from hpcgrating.solvers.integral.fields import BoundaryValues, unpacked
from hpcgrating.solvers.integral.floor import products
from hpcgrating.solvers.integral.layer_store import LayerStore
from hpcgrating.solvers.integral.layout import Layout
from hpcgrating.solvers.integral.meshes.mesh import Mesh

# From so many unknowns on, the equations that derivatives need are written anew for each use, so many rows at a time.
STREAMED_FROM = 1500
_STREAMED_ROWS = 96
# A graded mesh's flux columns are scaled to this over their weights, which makes them about as large as the traces'.
_FLUX_SCALE = 0.1


@dataclass
class System:
    """The equations of a field problem with their factors, and their solutions for some incident waves.

    Attributes:
        incidents: The components of each incident wave; shape (waves, components).
        solutions: The unknowns for each, numbered as in `equations.layout`; shape (waves, unknowns).
        _kept: Copies of the blocks that also act on mismatches, if derivatives were announced.
    """

    equations: Equations
    factors: Factors
    backend: Backend
    incidents: Complex
    solutions: Complex
    _kept: list[Block]

    def boundary_values(self, vectors: Complex, interface: int) -> BoundaryValues:
        """The traces and fluxes at an interface's nodes, from vectors of the shape (fields, unknowns)."""
        mesh = self.equations.meshes[interface]
        columns = self.equations.layout.unknowns.columns[interface]
        return unpacked(vectors, columns, mesh.smooth if mesh.has_basis else None)

    def on_mismatches(self) -> Iterable[Block]:
        """This rank's equations as they act on mismatches. On a conductor that takes further layers.

        Those of a large system are written anew for each use, in pieces, so that they take no second matrix.
        """
        layout = self.equations.layout
        if not layout.on_conductors.sides:
            return self._kept
        if layout.size < STREAMED_FROM:
            return self._kept + self._on_conductors
        written = self.equations.write_in_pieces(layout.on_conductors, _zeros, _STREAMED_ROWS)
        return itertools.chain(self._kept, map(self._as_block, written))

    def _as_block(self, written: Written) -> Block:
        rows, source, entries = written
        return Block(rows, self.equations.layout.on_conductors.columns[source.interface].span, entries)

    @cached_property
    def _on_conductors(self) -> list[Block]:
        clock = perf_counter()
        written = self.equations.write(self.equations.layout.on_conductors, _zeros)
        lap("assembly", clock)
        return [self._as_block(piece) for piece in written]

    @cached_property
    def floor_amplitudes(self) -> Complex:
        """The amplitudes of the flat films' modes in the floor's orders; shape (orders, modes, incident waves)."""
        equations = self.equations
        floor = self.equations.floor
        assert floor is not None
        modes = floor.modes
        unknowns = equations.layout.unknowns
        amplitudes = np.zeros((modes.orders.size, equations.components, len(self.solutions)), complex)
        for places, side in itertools.product(floor.chunks(), unknowns.sides[floor.region]):
            columns = unknowns.columns[side.interface]
            moments = equations.floor_moments(places, side, columns)
            applied = moments.reshape(-1, moments.shape[-1]) @ self.solutions[:, columns.span].T
            amplitudes[places] += products(modes.from_moments[places], applied.reshape(amplitudes[places].shape))
        if floor.kept.size:
            # The amplitudes of these orders are unknowns of their own.
            own = self.solutions[:, equations.layout.borders[floor.region]]
            for mode in range(equations.components):
                amplitudes[floor.kept, mode] = own[:, equations.borders[floor.region].mode_columns(mode)].T
        return amplitudes


def _zeros(rows: slice, columns: slice) -> Complex:
    return np.zeros((rows.stop - rows.start, columns.stop - columns.start), complex)


def _balanced_factors(matrix: Tridiagonal, equations: Equations) -> Factors:
    """Factors after a scaling of the columns. The flux columns of tiny panels would mislead the pivoting."""
    scales = np.ones(equations.layout.size)
    for mesh, columns in zip(equations.meshes, equations.layout.unknowns.columns, strict=True):
        for flux in filter(None, columns.fluxes):
            scales[columns.span][flux] = _FLUX_SCALE / mesh.weights
    matrix.scale_columns(scales)
    return ColumnScaled(matrix.factorise(), scales)


def _blocks_below_interfaces(written: list[Written], layout: Layout) -> list[Block]:
    """Copies of the blocks that act on the lower side of an interface that light passes, where mismatches live."""
    blocks = []
    for rows, source, entries in written:
        if source.sign < 0 and len(layout.sides_of[source.interface]) == 2:
            blocks.append(Block(rows, layout.unknowns.columns[source.interface].span, entries.copy()))
    return blocks


def _factors(matrix: Tridiagonal, equations: Equations) -> Factors:
    layout = equations.layout
    mesh = equations.meshes[0]
    if mesh.graded:
        return _balanced_factors(matrix, equations)
    if matrix.backend.may_compress:
        fields = PeriodicFields(layout.per_node[0], mesh.size, slowest=-equations.problem.alpha / (2 * np.pi))
        return compressed_factors(matrix.diagonals.pop(), fields)
    return matrix.factorise()


def solve_system(
    structure: Structure,
    meshes: Sequence[Mesh],
    problem: FieldProblem,
    backend: Backend,
    incidents: Complex,
    for_derivatives: bool = False,
    store: LayerStore | None = None,
) -> System:
    """Assemble, factorise and solve. Collective over the backend's communicator.

    Args:
        meshes: One for each of the structure's interfaces.
        incidents: The components of each incident wave; shape (waves, components).
        for_derivatives: Whether to keep the blocks that the derivatives of a smooth structure need.
        store: Where layers may be found, and are left for the other polarisation.
    """
    clock = perf_counter()
    equations = Equations(structure, meshes, problem, backend.communicator, store)
    layout = equations.layout
    matrix = Tridiagonal(layout.groups, backend)
    written = equations.write(layout.unknowns, matrix.block)
    given = equations.write_borders(matrix.block, incidents)
    kept = _blocks_below_interfaces(written, layout) if for_derivatives else []
    # These views would keep each part of the matrix alive beside its factors.
    written.clear()
    clock = lap("assembly", clock)
    factors = _factors(matrix, equations)
    clock = lap("factorisation", clock)
    solutions = factors.solve(given)
    lap("solves", clock)
    return System(equations, factors, backend, incidents, solutions, kept)
