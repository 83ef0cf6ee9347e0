"""Gradients of the modal method: the derivative of its discrete equations, whose elements move with the walls.

With P = (E_z, -E_x), Q = (H_x, H_z), and a = -i∂x/k from the `along` to the `across` functions, any layer obeys

    P' = i (Q₁ - g e,  Q₂ + a e),        e = ε⁻¹ (g Q₁ - a†Q₂)
    Q' = i (εP₁ - a†h,  ε_x P₂ - g h),   h = a P₁ + g P₂

An element that is strained by v changes a by -(va + av)/2, and the mean ε at its joints. The adjoint (p, q) weighs
these changes over all heights, the two half-spaces included. That needs only two sums of outer products, X = ∫ q ⊗ P
and Y = ∫ p ⊗ Q, which the modes give in closed form. No eigenvector is differentiated, so equal eigenvalues do no harm.

X and Y have the shape (n, n), and there is one of each for every layer and amplitude. The amplitudes run over the
incident waves, the orders and their components, the last fastest. The gradients, of the shape (amplitudes, variables),
add up what the faces' heights, the elements' strains and the nodes' places contribute.
"""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from hpcgrating.core.arrays import Array, Complex, Real
from hpcgrating.core.jit import kernel
from hpcgrating.core.lazy import cached_property
from hpcgrating.model.light.outgoing import Outgoing
from hpcgrating.model.light.problem import E, H
from hpcgrating.model.structure.rectangles import RectangleMotion, columns_of, motion_of_rectangles
from hpcgrating.model.structure.structure import Structure
from hpcgrating.solvers.layered import dense
from hpcgrating.solvers.layered.cascade import LevelSlab
from hpcgrating.solvers.layered.dense import transposed
from hpcgrating.solvers.layered.elements import Elements, Polynomials
from hpcgrating.solvers.layered.flat import Waves, for_matrices
from hpcgrating.solvers.layered.lamellar import LamellarSlab
from hpcgrating.solvers.layered.level_faces import level_pile, phase_gradients, slicing_of
from hpcgrating.solvers.response import Response

# Two orders that both graze this closely are left out of a half-space's integral: their share is 0/0, and tends to 0.
_GRAZING = 1e-7
# Below this phase the closed form of an overlap cancels, and its series takes over.
_SMALL_PHASE = 1e-3


@kernel("c16[:, :, :, ::1](c16[:, ::1], c16[:, ::1], f8[::1])")
def _overlaps(rates: Complex, propagators: Complex, thicknesses: Real) -> Complex:
    """The integrals through a slab of the products of two modes; shape (2, points, n, n).

    The first matrix is for modes that start from opposite faces, and the second for those from the same.
    """
    size = rates.shape[1]
    found = np.empty((2, len(rates), size, size), np.complex128)
    for at, thickness in enumerate(thicknesses):
        for m in range(size):
            for n in range(size):
                for same in range(2):
                    if same:
                        rate = 1j * (rates[at, m] + rates[at, n])
                        start = 1 + 0j
                        stop = propagators[at, m] * propagators[at, n]
                    else:
                        rate = 1j * (rates[at, m] - rates[at, n])
                        start = propagators[at, n]
                        stop = propagators[at, m]
                    phase = rate * thickness
                    if abs(phase.real) + abs(phase.imag) > _SMALL_PHASE:
                        overlap = (stop - start) * rate.conjugate() * (1 / (rate.real**2 + rate.imag**2))
                    else:
                        overlap = start * thickness * (1 + phase / 2 * (1 + phase / 3 * (1 + phase / 4)))
                    found[same, at, m, n] = overlap
    return found


def _between(of_rows: Array, products: Complex, of_columns: Array) -> Complex:
    """Outer products of fields, from those of the amplitudes of their modes; all matrices are (n, n)."""
    return dense.product(dense.product(transposed(of_rows), products), transposed(of_columns))


def _shifted(values: Array, places: int) -> Array:
    """Values by element, moved round the period so that each element has that of the one `places` further on."""
    return np.concatenate((values[..., places:], values[..., :places]), axis=-1)


class _Sums:
    """The sensitivities of one amplitude, summed over the layers so far.

    Attributes:
        of_rate: The weights of the entries of δa; shape (count, count).
        of_adjoint: Those of δa†.
        of_strains: The weight of each element's strain, through the mean ε at its joints; shape (elements,).
    """

    def __init__(self, waves: Waves) -> None:
        self._waves = waves
        self._basis = cast(Polynomials, waves.basis)
        self._at_joints, before = self._basis.at_joints()
        self._mixing = before * (1 - before)
        self.of_rate, self.of_adjoint = np.zeros((2, *waves.a.shape, waves.count), complex)
        self.of_strains = np.zeros(before.shape, complex)
        # The factors that multiply a matrix by a, from the left and from the right.
        self._left = waves.a[..., None]
        self._right = waves.a[..., None, :]

    def _blocks(self, products: Complex) -> dict[tuple[int, int], Complex]:
        """X or Y as blocks (count, count), by the Cartesian component of the row and of the column."""
        waves = self._waves
        count = waves.count
        rotated = transposed(waves.rotated(transposed(waves.rotated(products))))
        places = {component: slice(at * count, (at + 1) * count) for at, component in enumerate(waves.polarizations)}
        return {(row, column): rotated[..., places[row], places[column]] for row in places for column in places}

    def add(self, of_electric: Complex | None, of_magnetic: Complex | None, medium: LamellarSlab | int) -> None:
        """Add a layer's X and Y, of which TE needs only the first and TM the second.

        The `medium` is the layer itself if that has walls, and otherwise its kind.
        """
        is_conical = self._waves.is_conical
        g = for_matrices(self._waves.g)
        at_joints = self._at_joints
        of_permittivities: Any = 0
        if of_electric is not None:
            x = self._blocks(of_electric)
            self.of_rate -= self._left * x[E, E]
            self.of_adjoint -= x[E, E] * self._right
            if is_conical:
                self.of_rate -= g * x[H, E]
                self.of_adjoint -= g * x[E, H]
            if isinstance(medium, LamellarSlab):
                of_permittivities = (at_joints.conj() @ x[E, E] * at_joints).sum(axis=-1)
        if of_magnetic is not None:
            y = self._blocks(of_magnetic)
            # p₂ ⊗ εe, and the same for the adjoint of e with Q₂ and with εe.
            with_field = (g * y[H, E] if is_conical else 0) - y[H, H] * self._right
            with_adjoint = self._left * y[H, H] - (g * y[E, H] if is_conical else 0)
            if isinstance(medium, LamellarSlab):
                inverse = medium.inverse_permittivity
                self.of_rate += dense.product(with_field, transposed(inverse))
                self.of_adjoint -= dense.product(transposed(inverse), with_adjoint)
                both = self._left * with_field - (g * (g * y[E, E] - y[E, H] * self._right) if is_conical else 0)
                of_permittivities -= (at_joints.conj() @ transposed(inverse) @ both * (at_joints @ inverse)).sum(-1)
            else:
                reciprocal = 1 / self._waves.permittivities([medium])[..., None]
                self.of_rate += with_field * reciprocal
                self.of_adjoint -= with_adjoint * reciprocal
        if isinstance(medium, LamellarSlab):
            permittivities = self._basis.by_element(medium.walls, medium.values)
            shifts = 1j * of_permittivities * self._mixing * (_shifted(permittivities, -1) - permittivities)
            self.of_strains += _shifted(shifts, 1) - shifts

    def at_nodes(self, across: bool) -> Complex:
        """The weights of the strains at the nodes of one set, from δa and δa†; shape (count,)."""
        first, second = (self.of_rate, self.of_adjoint) if across else (self.of_adjoint, self.of_rate)
        return -0.5j * self._basis.nodal_shares(first * self._right + self._left * second, across)


class Point(NamedTuple):
    """One problem of a stack. `incidents` has the components of each incident wave; shape (waves, components)."""

    structure: Structure
    outgoing: Outgoing
    incidents: Complex
    elements: Elements


class _Stack:
    """The fields and the adjoints of some points. A mirror line is not used, since a variable may break it."""

    def __init__(self, points: Sequence[Point]) -> None:
        self.points = points
        self._slicings = [slicing_of(point.structure, point.outgoing.problem) for point in points]
        self._motions: dict[Structure, RectangleMotion] = {}
        outgoings = [point.outgoing for point in points]
        elements = [point.elements._replace(mirrored=None) for point in points]
        self._basis = Polynomials(elements, [outgoing.problem.alpha for outgoing in outgoings])
        waves = self._waves = Waves(outgoings, points[0].structure.stack, self._basis)
        incidents = dense.stacked([point.incidents for point in points])
        self.pile = level_pile(waves, self._slicings, incidents, lambda band: [LamellarSlab(waves, band)])
        # For each amplitude, its incident wave and its row of the readouts.
        self._outputs = list(itertools.product(range(incidents.shape[-2]), range(self.pile.readouts.shape[-2])))

    def motion(self, at: int) -> RectangleMotion:
        """How one point's walls and faces move with the variables."""
        structure, outgoing, _, elements = self.points[at]
        if structure not in self._motions:
            upside_down = outgoing.problem.from_substrate
            self._motions[structure] = motion_of_rectangles(structure, self._slicings[at], elements.walls, upside_down)
        return self._motions[structure]

    def _add_slab(self, slab: LevelSlab, tops: list[int], sums: list[_Sums], of_thicknesses: Complex) -> None:
        """Add all copies of a slab, whose top faces are `tops`, to the sums and to the gradients in the thicknesses.

        `of_thicknesses` has the shape (amplitudes, slabs).
        """
        waves = self._waves
        pile = self.pile
        fields, amplitudes = slab.modes
        size = waves.size
        electric, magnetic, from_electric, from_magnetic = slab.rising_blocks
        bottoms = [top + 1 for top in tops]
        propagators = slab.propagators[0]
        # Each mode's amplitude where it starts, (copies, n, waves); and its adjoint where it ends, (copies, rows, n).
        rising = amplitudes[..., :size, :] @ pile.fields[bottoms]
        falling = amplitudes[..., size:, :] @ pile.fields[tops]
        on_rising = pile.covectors[tops] @ fields[..., :size]
        on_falling = pile.covectors[bottoms] @ fields[..., size:]

        crossing = (1j * waves.k * slab.rates * propagators)[..., None, :]
        thickening = (on_rising * crossing) @ rising - (on_falling * crossing) @ falling
        for top, own in zip(tops, transposed(thickening), strict=True):
            of_thicknesses[..., top] = own.reshape(of_thicknesses.shape[:-1])

        modes = slab.rates.reshape(-1, size), propagators.reshape(-1, size)
        opposite, same = _overlaps(*modes, np.array(slab.thickness).ravel()).reshape(2, *propagators.shape, size)
        medium = slab if isinstance(slab, LamellarSlab) else self._slicings[0].bands[tops[0]].kinds[0]
        # The copies are summed over as the inner axis of a product, so they come just before the modes.
        adjoints = np.concatenate([on_rising, -on_falling])
        onward_fields = np.concatenate([rising, falling])
        backward_fields = np.concatenate([falling, rising])
        for total, (wave, row) in zip(sums, self._outputs, strict=True):
            rows = transposed(adjoints[..., row, :].swapaxes(0, -2))
            onwards = opposite * (rows @ onward_fields[..., wave].swapaxes(0, -2))
            back = same * (rows @ backward_fields[..., wave].swapaxes(0, -2))
            of_electric = _between(from_magnetic, onwards + back, electric) if E in waves.polarizations else None
            of_magnetic = _between(from_electric, onwards - back, magnetic) if H in waves.polarizations else None
            total.add(of_electric, of_magnetic, medium)

    def _add_half_space(self, kind: int, covectors: Complex, fields: Complex, sums: list[_Sums]) -> None:
        """Add a half-space to the sums, from the adjoint (rows, 2n) and the fields (2n, waves) on its face.

        Both must be the parts that run away from the slabs.
        """
        waves = self._waves
        size = waves.size
        if waves.is_conductor(kind):
            return
        rates = np.concatenate([waves.rates(kind)] * len(waves.polarizations), axis=-1)
        pairs = rates[..., None] + rates[..., None, :]
        # Rates lie in the first quadrant, so this is about their size.
        overlaps = 1j / np.where(pairs.real + pairs.imag > _GRAZING, pairs, np.inf)
        for total, (wave, row) in zip(sums, self._outputs, strict=True):
            adjoint = covectors[..., row, :, None]
            field = fields[..., None, :, wave]
            of_electric = overlaps * adjoint[..., size:, :] * field[..., :size] if E in waves.polarizations else None
            of_magnetic = overlaps * adjoint[..., :size, :] * field[..., size:] if H in waves.polarizations else None
            total.add(of_electric, of_magnetic, kind)

    def _nodal_products(self, covectors: Complex, fields: Complex, across: bool) -> Any:
        """Each node's share of rows (rows, 2n) times fields (2n, waves), in one set; shape (amplitudes, count)."""
        waves = self._waves
        component = H if across else E
        if component not in waves.polarizations:
            return 0.0
        first = waves.polarizations.index(component) * waves.count
        in_set = ..., slice(first, first + waves.count), slice(None)
        total: Any = 0.0
        for half in (slice(waves.size), slice(waves.size, None)):
            rows = self._basis.at_nodes(waves.rotated(transposed(covectors[..., half]))[in_set], across, dual=True)
            columns = self._basis.at_nodes(waves.rotated(fields[..., half, :])[in_set], across)
            total = total + transposed(columns)[..., None, :] * transposed(rows)[..., None, :, :]
        return total.reshape(*waves.a.shape[:-1], -1, waves.count)

    @cached_property
    def sensitivities(self) -> tuple[Complex, Complex]:
        """The amplitudes' derivatives in the place of each element's first wall, and in each slab's thickness.

        Their shapes are (points, amplitudes, elements) and (points, amplitudes, slabs), also for a single point.
        """
        waves = self._waves
        pile = self.pile
        sums = [_Sums(waves) for _ in self._outputs]
        of_thicknesses = np.zeros((*pile.amplitudes.shape, len(pile.slabs)), complex)
        for slab, tops in pile.places_of_slabs().items():
            self._add_slab(cast(LevelSlab, slab), tops, sums, of_thicknesses)
        reflected = pile.fields[0] - pile.arriving
        self._add_half_space(self._slicings[0].above, pile.covectors[0] - pile.readouts[0], reflected, sums)
        self._add_half_space(self._slicings[0].below, pile.covectors[-1] + pile.readouts[1], pile.fields[-1], sums)

        walls = np.array(dense.stacked([point.elements.walls for point in self.points]))
        own = np.eye(walls.shape[-1])
        alphas = dense.stacked([point.outgoing.alphas for point in self.points])
        alphas = alphas[..., [row // len(waves.polarizations) for _, row in self._outputs], None]
        of_strains = np.array([total.of_strains for total in sums]).swapaxes(0, -2)
        of_walls = np.zeros_like(of_strains)
        for across in (False, True):
            # The incident wave and the readouts are values at the nodes, with the root of their weights.
            arriving = self._nodal_products(pile.covectors[0], pile.arriving, across)
            leaving = self._nodal_products(pile.readouts[0], reflected, across)
            leaving += self._nodal_products(pile.readouts[1], pile.fields[-1], across)
            at_nodes = np.array([total.at_nodes(across) for total in sums]).swapaxes(0, -2) + (leaving - arriving) / 2
            of_places = -1j * (alphas * leaving + for_matrices(waves.of_problems("alpha")) * arriving)
            # A node moves with its element's wall and strain, and on a joint it shares the strain of the one before.
            elements, places, before = self._basis.nodes(across)
            of_places = of_places * np.ones_like(at_nodes)
            shared = at_nodes * before[..., None, :]
            distances = (places - walls[..., elements])[..., None, :]
            of_strains += (at_nodes - shared + of_places * distances) @ own[elements] + shared @ own[elements - 1]
            of_walls += of_places @ own[elements]
        of_widths = of_strains / (_shifted(walls, 1) - walls + own[-1])[..., None, :]
        of_walls += _shifted(of_widths, -1) - of_widths
        shape = len(self.points), len(sums), -1
        return of_walls.reshape(shape), of_thicknesses.reshape(shape)


class _ModalResponse(Response):
    """The response of one point of a stack, with its gradients."""

    def __init__(self, stack: _Stack, at: int) -> None:
        self._stack = stack
        self._at = at
        structure, outgoing, _, _ = stack.points[at]
        super().__init__(structure, outgoing, stack.pile.amplitudes.reshape(len(stack.points), -1)[at])

    def moved_to(self, structure: Structure) -> Response:
        """The response of a structure nearby, on the same polynomials.

        Each column gets those of the one that had its middle, since the first wall may be another.
        """
        _, outgoing, incidents, old = self._stack.points[self._at]
        columns = columns_of(slicing_of(structure, outgoing.problem))
        middles = (np.add(columns.walls, np.divide(columns.widths, 2)) - old.walls[0]) % 1 + old.walls[0]
        sources = (np.searchsorted(old.walls, middles) - 1).tolist()
        degrees = tuple(old.degrees[at] for at in sources)
        flatness = tuple(old.flatness[at] for at in sources)
        elements = old._replace(walls=columns.walls, degrees=degrees, flatness=flatness)
        moved = Outgoing(outgoing.problem, structure.stack, outgoing.orders)
        return modal_responses([Point(structure, moved, incidents, elements)])[0]

    @property
    def kink(self) -> str | None:
        return super().kink or self._stack.motion(self._at).kink

    def _gradients(self) -> Complex:
        walls, faces, _ = self._stack.motion(self._at)
        of_walls, of_thicknesses = self._stack.sensitivities
        of_slabs = of_thicknesses[self._at] @ (faces[:, :-1] - faces[:, 1:]).T
        return of_walls[self._at] @ walls.T + of_slabs + phase_gradients(self, faces[:, 0], faces[:, -1])


def modal_responses(points: Sequence[Point]) -> list[Response]:
    """The responses of the modal method at the points of one stack. Their gradients are found together."""
    stack = _Stack(points)
    return [_ModalResponse(stack, at) for at in range(len(points))]
