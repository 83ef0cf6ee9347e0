"""One interface of a smooth structure as it moves: the fields' gradients on it, and the mismatches that they leave.

Moving the interface up by h leaves, for each component and with s = +1 on its last side and -1 on the other,

    in the trace:   Σ s h u_y
    in the flux:    Σ -s/ρ (κ² h u + d(h u_x + χ h ũ_y))

where ρ, χ, ũ and d are as in `problem`. Lists of jets run over the sides and, within each, over the components.

A perfect conductor prescribes only one of the two, and makes a trace or a flux vanish. A `Field` that vanishes, or that
no boundary condition reads, is None. The formulas here do not ask which: they are written with `plus`, `minus`, `times`
and `scaled`, which take None for zero and spend no work on it.
"""

from itertools import chain
from typing import NamedTuple, cast

import numpy as np

from hpcgrating.core.arrays import Complex, Integers
from hpcgrating.model.structure.kinematics import kinematics_of
from hpcgrating.solvers.integral.fields import (
    BoundaryValues,
    Field,
    minus,
    normal_derivatives,
    plus,
    scaled,
    times,
    unpacked,
)
from hpcgrating.solvers.integral.meshes.uniform import UniformMesh
from hpcgrating.solvers.integral.system import System


class Jet(NamedTuple):
    """A field u and its gradient (u_x, u_y) on an interface; or the weights of a linear function of these.

    Each part has the shape (fields, nodes), or is None for zero.
    """

    u: Field
    x: Field
    y: Field

    def rows(self, which: slice | Integers) -> "Jet":
        """The jet of some of the fields."""
        return Jet(*(None if part is None else part[which] for part in self))


def contracted(weights: list[Jet], jets: list[Jet]) -> Complex:
    """Weights times jets at each node, summed over the list and over u, x and y; shape (weights, fields, nodes)."""
    total = None
    for left, right in zip(chain(*weights), chain(*jets), strict=True):
        if left is not None and right is not None:
            total = plus(total, left[:, None] * right)
    return cast(Complex, total)


class MovingInterface:
    """An interface of a solved system, with the way in which the design variables move it.

    Attributes:
        velocities: The rise of each node relative to the floor, for a unit change of each variable; shape (variables,
            nodes).
        is_linear: Whether the heights are linear in the variables, so that `accelerations` are zero.
    """

    def __init__(self, system: System, interface: int) -> None:
        equations = system.equations
        self._system = system
        self._interface = interface
        self._alpha = equations.problem.alpha
        self._mesh = mesh = cast(UniformMesh, equations.meshes[interface])
        # Each side's material and its sign s: the mismatch is the last side's shift less the first's.
        *others, last = equations.layout.sides_of[interface]
        self._sides = [(equations.material(last.region), 1)]
        if others:
            self._sides.insert(0, (equations.material(others[0].region), -1))
        self._columns = equations.layout.mismatches.columns[interface]
        self._components = range(equations.components)
        kinematics = kinematics_of(equations.structure)
        self._floor_motion = kinematics.floor
        self._motion = kinematics.smooth(interface)
        self.velocities = self._motion.on_grid(mesh.size)
        if self._floor_motion is not None:
            self.velocities = self.velocities - self._floor_motion.velocity[:, None]
        self.is_linear = self._motion.linear and self._floor_motion is None

    def accelerations(self, density: Complex) -> Complex:
        """The second derivatives of the nodes' heights over the floor, summed with each row of weights in `density`.

        The result has the shape (rows, variables, variables).
        """
        total = self._motion.accelerations(self._mesh.x, density)
        if self._floor_motion is None:
            return total
        return total - density.sum(axis=1)[:, None, None] * self._floor_motion.acceleration

    def _along(self, field: Field, alpha: float) -> Field:
        """The derivative along the interface, of a field that carries the factor exp(iαx)."""
        return None if field is None else self._mesh.derivative(field, alpha)

    def _jet(self, trace: Field, normal: Field) -> Jet:
        """From u and σ."""
        gradient = self._mesh.gradient(self._along(trace, self._alpha), normal)
        return Jet(trace, gradient[0], gradient[1])

    def _less_mismatches(self, values: BoundaryValues, mismatches: Complex) -> BoundaryValues:
        to_nodes = self._mesh.smooth if self._mesh.has_basis else None
        traces, fluxes = values
        in_traces, in_fluxes = unpacked(mismatches, self._columns, to_nodes)
        return list(map(minus, traces, in_traces)), list(map(minus, fluxes, in_fluxes))

    def jets(self, unknowns: Complex, mismatches: Complex | None = None) -> list[Jet]:
        """The jets of the fields that rows of `unknowns` stand for.

        With `mismatches`, a row for each, the fields on the last side fall short by these.
        """
        values = self._system.boundary_values(unknowns, self._interface)
        jets: list[Jet] = []
        for material, sign in self._sides:
            if mismatches is not None and sign > 0:
                values = self._less_mismatches(values, mismatches)
            jets += map(self._jet, values[0], normal_derivatives(self._mesh, material, values))
        return jets

    def moved(self, heights: Complex, jets: list[Jet]) -> list[Jet]:
        """The jets times `heights`, of shape (directions, nodes), in the parts that the boundary conditions read."""
        for_flux = heights if any(self._columns.fluxes) else None
        for_trace = heights if any(self._columns.traces) else None
        return [Jet(times(for_flux, jet.u), times(for_flux, jet.x), times(for_trace, jet.y)) for jet in jets]

    def write_mismatch(self, moved: list[Jet], vectors: Complex) -> None:
        """Write the mismatches that `moved` jets leave into this interface's columns of `vectors`, which hold zeros."""
        own = vectors[:, self._columns.span]
        for component in self._components:
            if columns := self._columns.traces[component]:
                self._write(self._trace_mismatch(moved, component), own[:, columns])
            if columns := self._columns.fluxes[component]:
                self._write(self._flux_mismatch(moved, component), own[:, columns])

    def _write(self, field: Field, zeros: Complex) -> None:
        if field is not None:
            zeros[:] = self._mesh.sharpen(field)

    def _trace_mismatch(self, moved: list[Jet], component: int) -> Field:
        by_side = moved[component :: len(self._components)]
        return by_side[0].y if len(by_side) == 1 else minus(by_side[1].y, by_side[0].y)

    def _flux_mismatch(self, moved: list[Jet], component: int) -> Field:
        count = len(self._components)
        direct: Field = None
        tangential: Field = None
        for side, (material, sign) in enumerate(self._sides):
            jet = moved[side * count + component]
            factor = -sign / material.rho[component]
            direct = plus(direct, times(factor * material.medium.k**2, jet.u))
            tangential = plus(tangential, times(factor, jet.x))
            if count == 2:
                other = moved[side * count + 1 - component]
                tangential = plus(tangential, times(factor * material.chi[component], other.y))
        return plus(direct, self._along(tangential, self._alpha))

    def weights(self, rows: Complex) -> list[Jet]:
        """The weights on the moved jets that equal `rows` acting on mismatches: the transpose of `write_mismatch`."""
        on_traces, on_fluxes = unpacked(rows, self._columns, self._mesh.sharpen if self._mesh.has_basis else None)
        if not any(self._columns.fluxes):
            # A conductor in TE, where only the trace is prescribed.
            return [Jet(None, None, on_traces[0])]
        # Integration by parts moves the derivative d onto the weights, and changes its sign.
        by_parts = [self._along(row, -self._alpha) for row in on_fluxes]
        weights = []
        for material, sign in self._sides:
            for component in self._components:
                factor = sign / material.rho[component]
                on_u = times(-factor * material.medium.k**2, on_fluxes[component])
                on_x = scaled(factor, by_parts[component])
                on_y = scaled(sign, on_traces[component])
                if len(self._components) == 2:
                    other = 1 - component
                    on_y = plus(on_y, times(sign * material.chi[other] / material.rho[other], by_parts[other]))
                weights.append(Jet(on_u, on_x, on_y))
        return weights

    def tested(self, vectors: Complex) -> Complex:
        """The vectors with the coefficients of their trace replaced by its tested moments. The map is symmetric."""
        mesh = self._mesh
        if not mesh.has_basis:
            return vectors
        moments = mesh.smooth(mesh.smooth(vectors[:, : mesh.size]))
        return np.concatenate([moments, vectors[:, mesh.size :]], axis=1)

    def _y_derivative(self, field: Jet, kappa: complex) -> Jet:
        """The jet of u_y. By Helmholtz's equation its σ is -κ²u - d(u_x)."""
        normal = minus(times(-kappa * kappa, field.u), self._along(field.x, self._alpha))
        return self._jet(field.y, normal)

    def second_sources(self, fields: list[Jet], changes: Complex, mismatches: Complex) -> list[Jet]:
        """The jets of u'[h] + h u_y/2, with a row for each variable's direction h.

        Args:
            fields: The jets of u, for one incident wave.
            changes: The unknowns of u'; shape (variables, unknowns).
            mismatches: What u' cancels; the same shape.
        """
        kappas = [material.medium.k for material, _ in self._sides for _ in self._components]
        y_derivatives = list(map(self._y_derivative, fields, kappas))
        shifts = self.moved(0.5 * self.velocities, y_derivatives)
        pairs = zip(self.jets(changes, mismatches), shifts, strict=True)
        return [Jet(*map(plus, change, shift)) for change, shift in pairs]
