"""A mesh of panels as it moves: the forces on it are gathered, and then weighed with the variables' velocities."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre, polynomial
from scipy.linalg import block_diag

from hpcgrating.core.arrays import Complex, Integers, Real
from hpcgrating.core.quadrature import gauss_rule
from hpcgrating.model.light.medium import Medium
from hpcgrating.model.structure.kinematics import kinematics_of
from hpcgrating.model.structure.structure import Edge, Structure
from hpcgrating.solvers.integral.meshes.grading import MAX_DEGREE
from hpcgrating.solvers.integral.meshes.panel_forces import VELOCITY_TERMS, add_forces
from hpcgrating.solvers.integral.meshes.panel_integrals import rules, to_series
from hpcgrating.solvers.integral.meshes.panels import PanelMesh, Points, junction_of, points_and_normals, wave_rule
from hpcgrating.solvers.integral.meshes.side_tests import rule_for_tests

# A function's values and its two derivatives at points above a height; shape (3, adjoints, components, points).
Waves = Callable[[Complex], Complex]


@functools.cache
def _to_series(count: int) -> Real:
    """A contiguous copy of `to_series`."""
    return to_series(count).copy()


@functools.lru_cache(maxsize=256)
def _polynomials_at(t: bytes) -> Real:
    return legendre.legvander(np.frombuffer(t), MAX_DEGREE - 1)


class Targets(NamedTuple):
    """Points at which equations are tested, as `add_forces` takes them.

    Attributes:
        points: Each one's anchor and its offset from that; shape (targets, 2).
        homes: The panel on which each lies, or -1.
        junctions: The junction with which each moves, or -1.
        places: Its t in [-1, 1] on that panel.
        lowest, highest: The heights between which all lie.
    """

    points: Complex
    homes: Integers
    junctions: Integers
    places: Real
    lowest: float
    highest: float

    @classmethod
    def standing(cls, points: Points) -> "Targets":
        """Targets that lie on no panel, and do not move."""
        nowhere = np.full(points.size, -1)
        return cls(points.targets, nowhere, nowhere, np.zeros(points.size), points.lowest, points.highest)


class MovingPanels:
    """The forces on one interface's panels, summed so far; see `panel_forces`.

    An output is one amplitude for one incident wave.

    Attributes:
        forces: As `add_forces` has them on panels; shape (panels, outputs, VELOCITY_TERMS + 1, 2).
        targets: The points at which the mesh's equations are tested.
    """

    def __init__(self, mesh: PanelMesh, edges: Sequence[Edge], structure: Structure, outputs: int) -> None:
        self.mesh = mesh
        self._kinematics = kinematics_of(structure)
        self._edges = [edge for edge, panels in zip(edges, mesh.by_edge, strict=True) for _ in panels]
        pairs = list(zip(mesh.panels, self._edges, strict=True))
        self._junctions = np.array([junction_of(panel, edge, structure) for panel, edge in pairs])
        self._terms = np.array([VELOCITY_TERMS if edge.surface else len(panel.shape) for panel, edge in pairs])
        self.forces = np.zeros((len(pairs), outputs, VELOCITY_TERMS + 1, 2), complex)
        self._series = [_to_series(panel.nodes) for panel in mesh.panels]
        self.targets, self._projection = self._tested_points()
        self._at_targets = legendre.legvander(self.targets.places, VELOCITY_TERMS - 1)
        self._first_targets = np.searchsorted(self.targets.homes, np.arange(len(pairs)))

    def _tested_points(self) -> tuple[Targets, Real | None]:
        """The nodes; or on a side, the points from which Galerkin's rows are projected, with that projection."""
        mesh = self.mesh
        places = [2 * gauss_rule(panel.nodes)[0] - 1 for panel in self.mesh.panels]
        points = mesh.targets
        homes = mesh.homes
        projection = None
        if any(panel.is_side for panel in mesh.panels):
            blocks = [np.eye(panel.nodes) for panel in mesh.panels]
            for at, panel in enumerate(mesh.panels):
                if panel.is_side:
                    places[at], blocks[at] = rule_for_tests(panel.nodes)
            homes = np.repeat(np.arange(len(places)), list(map(len, places)))
            projection = block_diag(*blocks)
            offsets = [polynomial.polyval(t, panel.shape) for t, panel in zip(places, mesh.panels, strict=True)]
            points = np.column_stack([mesh.arrays.frames[homes, 0], np.concatenate(offsets)])
        targets = Targets(points, homes, self._junctions[homes], np.concatenate(places), mesh.lowest, mesh.highest)
        return targets, projection

    def at_targets(self, adjoints: Complex) -> Complex:
        """Multipliers of the mesh's rows, as those of its `targets`."""
        return adjoints if self._projection is None else adjoints @ self._projection

    def series(self, fields: Complex) -> Complex:
        """Legendre's coefficients on each panel, from values at the nodes."""
        pairs = zip(self._series, self.mesh.with_columns(), strict=True)
        return np.concatenate([fields[..., columns] @ matrix for matrix, (_, columns) in pairs], axis=-1)

    def against_series(self, functions: Complex) -> Complex:
        """Rows that integrate smooth functions, given at the nodes, against a field's series."""
        mesh = self.mesh
        degrees = np.arange(mesh.size) - mesh.arrays.firsts[mesh.homes]
        lengths = 2 * np.abs(mesh.arrays.frames[mesh.homes, 2])
        return self.series(functions) * (lengths / (2 * degrees + 1))

    def add_green_forces(
        self, fields: Complex, medium: Medium, targets: Targets, adjoints: Complex, rows: slice
    ) -> Complex:
        """Add the forces between these panels and some rows of the targets, and give those on the targets.

        `fields` and the result are as in `add_forces`; `adjoints` has the shape (adjoints, components, targets).
        """
        sources = self.mesh.as_sources(medium, targets.lowest, targets.highest)
        homes = targets.homes if targets is self.targets else np.full(targets.homes.size, -1)
        on_targets = np.zeros((homes.size, self.forces.shape[1], 2, 2), complex)
        add_forces(
            sources.table,
            tuple(rules()),
            tuple(sources.panels),
            (self._junctions, self._terms),
            fields,
            (targets.points[rows], homes[rows], targets.junctions[rows], targets.places[rows]),
            np.ascontiguousarray(adjoints.transpose(2, 0, 1)[rows]),
            sources.k,
            sources.accuracy,
            self.forces,
            on_targets[rows],
        )
        return on_targets

    def add_target_forces(self, on_targets: Complex) -> None:
        """Add forces on the targets' offsets and junctions; shape (targets, outputs, 2, 2)."""
        by_term = self._at_targets[:, None, :, None] * on_targets[:, :, :1]
        self.forces += np.add.reduceat(np.concatenate([by_term, on_targets[:, :, 1:]], axis=2), self._first_targets)

    def add_wave_forces(self, fields: Complex, k: complex, waves_over: Callable[[float], tuple[float, Waves]]) -> None:
        """Add the forces of test functions w that are sums of plane waves.

        Args:
            fields: As in `add_forces`.
            k: The medium's wavenumber.
            waves_over: For a height, the largest wavenumber of the waves that reach above it, and their sums.
        """
        for at, (panel, columns) in enumerate(self.mesh.with_columns()):
            rate, waves = waves_over(self.mesh.bottoms[at])
            t, shares = wave_rule(panel, rate)
            t = np.append(t, [-1.0, 1.0])
            weights = shares.sum(axis=1) * abs(panel.shape[1])
            points, normals = points_and_normals(panel, t)
            value, along_x, along_y = waves(points)
            polynomials = _polynomials_at(t.tobytes())
            sigma, along, trace, stepped = (fields[..., columns] @ polynomials[:, : panel.nodes].T).swapaxes(0, 1)
            # The last two points are the panel's ends, where the steps of the fields act.
            sigma[:, -2:] = stepped[:, -2:]
            along[:, -2:] = trace[:, -2:]
            trace[:, -2:] = 0
            by_wave = np.array([sigma, along, k * k * trace]) * np.append(weights, [1.0, -1.0])
            by_wave = by_wave.reshape(3, -1, value.shape[1], t.size)
            partners = np.array([[along_x, along_y, value * normals.real], [along_y, -along_x, value * normals.imag]])
            forces = np.einsum("fwcp,xfacp->waxp", by_wave, partners).reshape(-1, 2, t.size)
            self.forces[at, :, :-1] += (forces @ polynomials[:, :VELOCITY_TERMS]).swapaxes(1, 2)
            self.forces[at, :, -1] += forces.sum(axis=2)

    def gradients(self, floor: Real) -> Complex:
        """The work of the forces for a unit change of each variable; shape (outputs, variables).

        Velocities are taken relative to the floor, whose own are `floor`.
        """
        kinematics = self._kinematics
        panels = self.mesh.panels
        velocities = np.zeros((len(floor), len(panels), VELOCITY_TERMS + 1), complex)
        velocities[:, :, -1] = kinematics.junctions[:, self._junctions] - 1j * floor[:, None]
        for at, (panel, edge, count) in enumerate(zip(panels, self._edges, self._terms.tolist(), strict=True)):
            offsets = np.vander(2 * gauss_rule(count)[0] - 1, len(panel.shape), increasing=True) @ panel.shape
            velocities[:, at, :count] = kinematics.along(edge, self._junctions[at], offsets) @ _to_series(count)
        planar = velocities.view(float).reshape(len(floor), -1)
        return self.forces.swapaxes(0, 1).reshape(self.forces.shape[1], -1) @ planar.T
