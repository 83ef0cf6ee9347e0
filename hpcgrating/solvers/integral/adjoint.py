"""What the integral methods' derivatives share on smooth structures and on corners: the adjoint, and the floor.

An amplitude is c·x where A x = b. With the adjoint λ = A⁻ᵀc, its derivative is that of c·x - λ·(A x - b) at fixed x.

The interfaces are moved relative to the floor, and the rise of the whole structure then turns each amplitude's phase.
A film under the floor that thickens by δ adds δ·∂y(u, w) to the field on its way up. The adjoint, carried down into
the films, weighs that.
"""

from abc import abstractmethod
from time import perf_counter
from typing import NamedTuple

import numpy as np

from hpcgrating.core.arrays import Complex
from hpcgrating.core.lazy import cached_property
from hpcgrating.core.timing import lap
from hpcgrating.model.light.outgoing import Outgoing
from hpcgrating.model.structure.kinematics import kinematics_of
from hpcgrating.model.structure.structure import Structure
from hpcgrating.solvers.integral.border import mode_green
from hpcgrating.solvers.integral.floor import Floor
from hpcgrating.solvers.integral.meshes.mesh import Discretisation
from hpcgrating.solvers.integral.readout import leaving_floor, readout_rows, with_floors_share
from hpcgrating.solvers.integral.system import System, solve_system
from hpcgrating.solvers.response import Response


class FloorAdjoint(NamedTuple):
    """The adjoint as the floor's active orders see it. Both arrays have the shape (adjoints, orders, components).

    Attributes:
        tested: λ summed against each rising wave.
        on_moments: The derivative of an amplitude in each moment m.
    """

    tested: Complex
    on_moments: Complex


class IntegralResponse(Response):
    """The response of an integral method, read from a solved system.

    Args:
        system: Its factors give the adjoints, and are freed by `close`.
        outgoing: The orders that are requested.
        family: The discretisation that made its meshes, and that moves them for differences.
        resolution: That of the meshes.
    """

    def __init__(self, system: System, outgoing: Outgoing, family: Discretisation, resolution: int) -> None:
        self.system = system
        self._family = family
        self._resolution = resolution
        self._equations = system.equations
        self._communicator = system.equations.communicator
        self._readout = readout_rows(outgoing, system.equations, system.equations.layout.unknowns)
        amplitudes = with_floors_share(outgoing, system.solutions.dot(self._readout.T).ravel(), system)
        super().__init__(system.equations.structure, outgoing, amplitudes)

    def close(self) -> None:
        super().close()
        self.system.factors.close()

    def moved_to(self, structure: Structure) -> Response:
        system = self.system
        problem = self.outgoing.problem
        meshes = self._family.followed(
            self._equations.meshes, self.structure, structure, problem.optics, self._resolution
        )
        moved = solve_system(structure, meshes, problem, system.backend, system.incidents, structure.is_smooth)
        outgoing = Outgoing(problem, structure.stack, self.outgoing.orders)
        return type(self)(moved, outgoing, self._family, self._resolution)

    @cached_property
    def adjoints(self) -> Complex:
        """λ for each requested order and component; shape (orders·components, unknowns)."""
        clock = perf_counter()
        rows = self.system.factors.solve_transposed(self._readout)
        lap("solves", clock)
        return rows

    @property
    @abstractmethod
    def _relative_gradients(self) -> Complex:
        """The gradients of the amplitudes if the floor and all beneath it stood still."""

    @cached_property
    def _films_vary(self) -> bool:
        structure = self.structure
        return bool(structure.variation and structure.floor is not None and kinematics_of(structure).flat_films.any())

    def _gradients(self) -> Complex:
        kinematics = kinematics_of(self.structure)
        floor = self._equations.floor
        if floor is None or kinematics.floor is None:
            return self._relative_gradients
        rates = self.phase_rates(kinematics.floor.velocity, kinematics.flats[:, -1])
        gradients = self._relative_gradients + rates * self.amplitudes[:, None]
        if not self._films_vary:
            return gradients
        return gradients + self._by_thickness(floor) @ kinematics.flat_films.T

    def _tested(self, floor: Floor, component: int, places: slice) -> Complex:
        """λ of one component, summed against the rising waves of some orders; shape (adjoints, orders)."""
        equations = self._equations
        modes = floor.modes
        total = 0
        waves = modes.orders[places], modes.betas[places], floor.height, equations.problem.alpha
        for side in equations.layout.unknowns.sides[floor.region]:
            rows = equations.layout.equations[side][component]
            total = total + self.adjoints[:, rows] @ equations.meshes[side.interface].rising_waves(*waves).T
        border = equations.borders.get(floor.region)
        if border and border.inside.size:
            own = self.adjoints[:, equations.layout.borders[floor.region]][:, border.inside_columns(component)]
            total = total + own @ border.points.rising_waves(*waves).T
        return np.asarray(total)

    @cached_property
    def _through_floor(self) -> list[int]:
        """The places of the requested orders that leave through the substrate."""
        return np.flatnonzero(self.outgoing.rises.real < 0).tolist()

    @cached_property
    def floor_adjoint(self) -> FloorAdjoint:
        """The adjoint on the floor's orders. The structure must have a floor."""
        floor = self._equations.floor
        count = self._equations.components
        assert floor is not None
        by_component = [
            np.concatenate([self._tested(floor, component, places) for places in floor.chunks()], axis=1)
            for component in range(count)
        ]
        tested = np.stack(by_component, axis=2)
        on_moments = -np.einsum("anc,ncd->and", tested, floor.modes.reflections[floor.active])
        for place in self._through_floor:
            at = self.outgoing.numbers[place] - floor.modes.orders[0]
            leaving = leaving_floor(self.outgoing, floor, np.array([place]))[0] @ floor.modes.from_moments[at]
            on_moments[place * count : (place + 1) * count, at - floor.active.start] += leaving
        return FloorAdjoint(tested, on_moments)

    def _on_floor_field(self, floor: Floor) -> tuple[Complex, Complex]:
        """The derivatives of the amplitudes in a U and in an S that are added on the floor; as in `FloorAdjoint`."""
        equations = self._equations
        tested, on_moments = self.floor_adjoint
        betas = floor.modes.betas[floor.active, None]
        green = 0.5j / np.where(floor.modes.kept[floor.active, None], 1, betas)
        on_values = (on_moments / green + tested) / 2
        on_slopes = on_moments - green * tested
        for number, place in enumerate(floor.kept.tolist()):
            border = equations.borders[floor.region]
            at = place - floor.active.start
            own = self.adjoints[:, equations.layout.borders[floor.region]]
            order = floor.modes.orders[place]
            grazing = border.medium.grazing.tolist()
            for component in range(equations.components):
                on_row = own[:, border.mode_columns(component).start + number]
                on_values[:, at, component] -= on_row / 2
                if order in grazing:
                    on_grazing = own[:, component * border.per_component + grazing.index(order)]
                    on_slopes[:, at, component] = -on_grazing - self._tested_near_grazing(floor, component, place)
                else:
                    on_slopes[:, at, component] = -0.5j / betas[at] * (tested[:, at, component] + on_row)
        return on_values, on_slopes

    def _tested_near_grazing(self, floor: Floor, component: int, place: int) -> Complex:
        """λ summed against exp(iα_n x) G_n, where that lacks its infinite term."""
        equations = self._equations
        border = self._equations.borders[floor.region]
        first = equations.layout.borders[floor.region].start + border.inside_columns(component).start
        parts = [(slice(first, first + border.inside.size), border.inside.real, border.inside.imag, 0.0)]
        for side in equations.layout.unknowns.sides[floor.region]:
            mesh = equations.meshes[side.interface]
            parts.append((equations.layout.equations[side][component], mesh.x, mesh.y, mesh.gauge(border.medium.alpha)))
        total = np.zeros(len(self.adjoints), complex)
        for rows, x, y, gauge in parts:
            green = mode_green(floor.modes.betas[place : place + 1], y - floor.height)[0][0]
            total += self.adjoints[:, rows] @ (green * np.exp(1j * (floor.modes.alphas[place] - gauge) * x))
        return total

    def _adjoints_in_films(self, floor: Floor) -> Complex:
        """Fields whose Wronskian with a change of (u, w) on any face is what that does to each amplitude.

        Shape (adjoints, faces, orders, modes, 2).
        """
        modes = floor.modes
        count = self._equations.components
        faces = modes.faces[:, floor.active]
        on_values, on_slopes = self._on_floor_field(floor)
        weights = []
        # The Wronskian pairs the adjoint's u with a change of w, and its w with a change of -u.
        for unit in ([0, 1], [-1, 0]):
            values, slopes = modes.on_floor(np.broadcast_to(np.array(unit, complex), faces[0].shape), floor.active)
            weights.append(np.einsum("anc,ncm->anm", on_values, values) + np.einsum("anc,ncm->anm", on_slopes, slopes))
        on_top = np.stack(weights, axis=3)
        # Unless it is an order's own amplitude that is requested, the adjoint too has no wave that comes from below.
        multiples = (faces[0].conj() * on_top).sum(axis=3) / (np.abs(faces[0]) ** 2).sum(axis=2)
        adjoints = multiples[:, None, :, :, None] * faces
        for place in self._through_floor:
            at = self.outgoing.numbers[place] - modes.orders[0]
            for row in range(place * count, (place + 1) * count):
                adjoints[row, :, at - floor.active.start] = modes.carried_down(on_top[row, at - floor.active.start], at)
        return adjoints

    def _by_thickness(self, floor: Floor) -> Complex:
        """The derivatives of the amplitudes in the thickness of each film under the floor, but for their phases."""
        modes = floor.modes
        adjoints = self._adjoints_in_films(floor)
        found = []
        for wave, incident in enumerate(self.system.incidents):
            fields = modes.faces[:, floor.active] * self.system.floor_amplitudes[floor.active, :, wave, None]
            if modes.problem.from_substrate:
                lit, _, amplitudes = modes.lit_faces(modes.films)
                zeroth = modes.zeroth.start - floor.active.start
                fields[:, zeroth] += lit[:, 0] * (floor.incident_phase * amplitudes @ incident)[:, None]
            found += [modes.thickening(adjoint, fields, floor.active) for adjoint in adjoints]
        return np.array(found)
