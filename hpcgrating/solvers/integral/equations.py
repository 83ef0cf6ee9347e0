"""The boundary integral equations of a structure on its meshes.

On every interface of a region, each component obeys Green's identity in that region's medium:

    u/2 + Σ s(Vσ - Ku) + (the floor's and the border's terms) = the incident wave, if the light comes from there

The sum runs over the region's interfaces, with s = +1 where it lies above, and σ = N·∇u = ρq + χ dũ. These equations
hold no hypersingular operator, and their condition number grows only as the number of nodes.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any

import numpy as np

from hpcgrating.core.arrays import Complex, Real
from hpcgrating.core.communicator import Communicator
from hpcgrating.model.light.medium import plane_wave
from hpcgrating.model.light.problem import FieldProblem, Material
from hpcgrating.model.structure.structure import Structure
from hpcgrating.solvers.integral.border import Border
from hpcgrating.solvers.integral.floor import Floor, products
from hpcgrating.solvers.integral.layer_store import LayerStore
from hpcgrating.solvers.integral.layout import Columns, Run, Side, Sources, layout_of
from hpcgrating.solvers.integral.meshes.mesh import NO_MATRIX, Layers, Mesh

# Gives the zeros in which to write some rows and columns.
Allocate = Callable[[slice, slice], Complex]
# Stands for the interface in the equations at the points inside inclusions.
_INSIDE = -1
_NO_POINTS = np.empty(0, complex)
# Some rows, the side that they act on, and their entries.
Written = tuple[slice, Side, Complex]
# Layers that have been written, with the factors that they were given there.
_Known = dict[Hashable, tuple[Layers, Sequence[complex]]]


def layer_factors(material: Material, sign: int, component: int) -> tuple[complex, complex, complex]:
    """The factors on the single, the double and the tangential layer in s(Vσ - Ku)."""
    return sign * material.rho[component], -sign, sign * material.chi[component]


class Equations:
    """Writes the equations of one field problem, given a mesh for each interface. Each rank writes its share of rows.

    Attributes:
        floor: The flat films beneath the meshes; None if there are none.
        borders: The further unknowns of each region that has any.
        layout: The numbering of the unknowns and the equations.
    """

    def __init__(
        self,
        structure: Structure,
        meshes: Sequence[Mesh],
        problem: FieldProblem,
        communicator: Communicator,
        store: LayerStore | None = None,
    ) -> None:
        self._store = store
        self.structure = structure
        self.meshes = meshes
        self.problem = problem
        self.communicator = communicator
        self.components = len(problem.components)
        self.floor = None if structure.floor is None else Floor(structure, meshes, problem)
        has_borders = self.floor or problem.has_anomalies or structure.stack.inclusions
        self.borders = self._borders() if has_borders else {}
        self.layout = layout_of(
            structure.stack,
            structure.interfaces,
            problem.conductors,
            problem.components,
            tuple([mesh.size for mesh in meshes]),
            tuple([(region, border.size) for region, border in self.borders.items()]),
        )
        # The floor's moments, while they are few.
        self._moments: dict[tuple[Side, int], Complex] = {}
        self._runs = self.layout.runs(communicator)
        if structure.stack.inclusions:
            self._runs = self._runs + self._runs_inside()

    def material(self, region: int) -> Material:
        """The material of a region that light enters."""
        material = self.problem.materials[self.structure.stack.layers[region].material]
        assert material is not None
        return material

    def _borders(self) -> dict[int, Border]:
        structure = self.structure
        borders = {}
        for region, medium in self.problem.optics.met_in(structure).items():
            holes = (below for above, below in structure.interfaces if above == region)
            inside = [structure.inside_inclusions.get(hole, _NO_POINTS) for hole in holes if structure.stack.inclusions]
            floor = self.floor if region == structure.bottom else None
            borders[region] = Border(medium, self.components, floor, np.concatenate([_NO_POINTS, *inside]))
        return {region: border for region, border in borders.items() if border.size}

    def _runs_inside(self) -> list[Run]:
        runs = []
        for region, border in self.borders.items():
            if not border.inside.size:
                continue
            for component in range(self.components):
                start = self.layout.borders[region].start + component * border.per_component + border.moments
                rows = self.layout.owned(slice(start, start + border.inside.size), self.communicator)
                if rows.stop > rows.start:
                    runs.append(Run(Side(_INSIDE, region, 0), component, rows, rows.start - start))
        return runs

    def _targets(self, side: Side) -> Any:
        return self.borders[side.region].points if side.interface == _INSIDE else self.meshes[side.interface]

    def place(self, entries: Complex, layers: Layers, source: Side, columns: Columns, component: int) -> None:
        """Write s ∫ (wσ - u N·∇w) for one component, given the layers of w, into rows that cover an interface."""
        factors = layer_factors(self.material(source.region), source.sign, component)
        for kind, destination in enumerate(columns.destinations(entries, component)):
            if destination is not NO_MATRIX:
                np.multiply(layers[kind], factors[kind], out=destination)

    def write(self, sources: Sources, allocate: Allocate) -> list[Written]:
        """This rank's equations, as they act on some sides."""
        written = self._write_runs(self._runs, sources, allocate)
        if self.borders:
            written += self._write_moments(sources, allocate)
        return written

    def write_in_pieces(self, sources: Sources, allocate: Allocate, rows: int) -> Iterator[Written]:
        """The equations of `write`, so many `rows` at a time, for a caller that keeps none of them."""
        for run in self._runs:
            for top in range(run.rows.start, run.rows.stop, rows):
                piece = run._replace(
                    rows=slice(top, min(top + rows, run.rows.stop)), first=run.first + top - run.rows.start
                )
                yield from self._write_runs([piece], sources, allocate)
        yield from self._write_moments(sources, allocate)

    def _write_runs(self, runs: Sequence[Run], sources: Sources, allocate: Allocate) -> list[Written]:
        pieces = []
        # One component on one mesh has nothing to share.
        known = _Known() if len(self.meshes) * self.components > 1 else None
        for run in runs:
            for source in sources.sides.get(run.side.region, ()):
                columns = sources.columns[source.interface]
                entries = allocate(run.rows, columns.span)
                self._write_layers(run, source, columns.destinations(entries, run.component), known)
                pieces.append((run, source, entries))
        # The term u/2 comes last, since until here a block may be copied.
        written = []
        for run, source, entries in pieces:
            trace = sources.columns[source.interface].traces[run.component]
            if trace and source == run.side:
                self.meshes[source.interface].add_mass(entries[:, trace], run.first, 0.5)
            written.append((run.rows, source, entries))
        if self.floor:
            self._add_reflections([piece for piece in pieces if piece[1].region == self.floor.region], sources)
        return written

    def _write_layers(self, run: Run, source: Side, layers: Layers, known: _Known | None) -> None:
        """Write s(Vσ - Ku). The two components share their layers, and so do the faces of a film and its repeats."""
        targets = self._targets(run.side)
        mesh = self.meshes[source.interface]
        material = self.material(source.region)
        factors = layer_factors(material, source.sign, run.component)
        if known is not None:
            key = (id(material), targets.placement(mesh), run.first, *map(len, layers))
            earlier, old_factors = known.setdefault(key, (layers, factors))
            if earlier is not layers:
                for layer, old, factor, old_factor in zip(layers, earlier, factors, old_factors, strict=True):
                    if len(layer):
                        np.multiply(old, factor / old_factor, out=layer)
                return
        if self._store is None:
            targets.fill_from(mesh, material.medium, run.first, layers)
        else:
            self._store.fill(targets, mesh, material.medium, run.first, layers)
        for kind, layer in enumerate(layers):
            if layer is not NO_MATRIX and factors[kind] != 1:
                np.multiply(layer, factors[kind], out=layer)

    def floor_moments(self, places: slice, source: Side, columns: Columns) -> Complex:
        """Rows that give m for some of the floor's orders; shape (orders, components, the interface's columns)."""
        assert self.floor is not None
        modes = self.floor.modes
        mesh = self.meshes[source.interface]
        active = self.floor.active
        if (known := self._moments.get((source, id(columns)))) is not None:
            return known[places.start - active.start : places.stop - active.start]
        layers = mesh.decaying_waves(
            modes.orders[places], modes.betas[places], self.floor.height, self.problem.alpha, columns.kinds
        )
        moments = np.empty((len(layers.single), self.components, columns.span.stop - columns.span.start), complex)
        if self.components > 1:
            moments[:] = 0
        for component in range(self.components):
            self.place(moments[:, component], layers, source, columns, component)
        if places == active:
            self._moments[source, id(columns)] = moments
        return moments

    def _add_reflections(self, written: list[tuple[Run, Side, Complex]], sources: Sources) -> None:
        assert self.floor is not None
        modes = self.floor.modes
        for places in self.floor.chunks():
            reflected = {}
            rising = {}
            for run, source, entries in written:
                if source not in reflected:
                    moments = self.floor_moments(places, source, sources.columns[source.interface])
                    reflected[source] = products(modes.reflections[places], moments)
                if run.side not in rising:
                    waves = modes.orders[places], modes.betas[places], self.floor.height, self.problem.alpha
                    rising[run.side] = self._targets(run.side).rising_waves(*waves)
                mine = rising[run.side][:, run.first : run.first + len(entries)]
                np.add(entries, mine.T @ reflected[source][:, run.component], out=entries)

    def _write_moments(self, sources: Sources, allocate: Allocate) -> Iterator[Written]:
        for region, border in self.borders.items():
            if not border.moments:
                continue
            for source in sources.sides.get(region, ()):
                columns = sources.columns[source.interface]
                layers = border.moment_layers(self.meshes[source.interface])
                for component in range(self.components):
                    start = self.layout.borders[region].start + component * border.per_component
                    rows = self.layout.owned(slice(start, start + border.moments), self.communicator)
                    if rows.stop > rows.start:
                        entries = allocate(rows, columns.span)
                        mine = Layers(*(layer[rows.start - start : rows.stop - start] for layer in layers))
                        self.place(entries, mine, source, columns, component)
                        yield rows, source, entries

    def write_borders(self, allocate: Allocate, incidents: Complex) -> Complex:
        """Write the borders' columns. Gives the right-hand side of each incident wave, whole on every rank."""
        given = np.zeros((len(incidents), self.layout.size), complex)
        for region, border in self.borders.items():
            own = self.layout.borders[region]
            pieces = [(own, border.corner())]
            for side in self.layout.unknowns.sides[region]:
                mesh = self.meshes[side.interface]
                for component in range(self.components):
                    columns = border.columns(mesh.x, mesh.y, mesh.gauge(self.problem.alpha), component)
                    if border.inside.size:
                        columns[border.inside_columns(component)] = border.absorbers(mesh.x, mesh.y)
                    pieces.append((self.layout.equations[side][component], mesh.smooth(columns).T))
            for rows, entries in pieces:
                given[:, rows] = -incidents @ entries[:, border.size :].T
                mine = self.layout.owned(rows, self.communicator)
                if mine.stop > mine.start:
                    allocate(mine, own)[:] = entries[mine.start - rows.start : mine.stop - rows.start, : border.size]
        if (lit := self.lit_region) is not None:
            self._add_incident_waves(given, incidents, lit)
        return given

    @property
    def lit_region(self) -> int | None:
        """The region whose equations have the incident wave; None if the light comes through a floor."""
        if not self.problem.from_substrate:
            return 0
        return self.structure.bottom if self.structure.floor is None else None

    def incident_wave(self, x: Real, y: Real, periodic: bool) -> Complex:
        """The unit wave at some points; if `periodic`, without its factor exp(iαx)."""
        problem = self.problem
        rise = problem.beta if problem.from_substrate else -problem.beta
        return plane_wave(0.0 if periodic else problem.alpha, rise, x, y)

    def _add_incident_waves(self, given: Complex, incidents: Complex, region: int) -> None:
        for side in self.layout.unknowns.sides[region]:
            mesh = self.meshes[side.interface]
            wave = mesh.smooth(self.incident_wave(mesh.x, mesh.y, mesh.periodic))
            for component, rows in enumerate(self.layout.equations[side]):
                np.multiply(incidents[:, component : component + 1], wave, given[:, rows])
        if border := self.borders.get(region):
            wave = self.incident_wave(border.inside.real, border.inside.imag, periodic=False)
            own = given[:, self.layout.borders[region]]
            for component in range(self.components):
                own[:, border.inside_columns(component)] = np.outer(incidents[:, component], wave)
