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
from typing import cast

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
from hpcgrating.solvers.layered.elements import Elements, Polynomials
from hpcgrating.solvers.layered.flat import Waves
from hpcgrating.solvers.layered.lamellar import LamellarSlab
from hpcgrating.solvers.layered.level_faces import LevelResponse, slicing_of
from hpcgrating.solvers.response import Response

# Two orders that both graze this closely are left out of a half-space's integral: their share is 0/0, and tends to 0.
_GRAZING = 1e-7
# Below this phase the closed form of an overlap cancels, and its series takes over.
_SMALL_PHASE = 1e-3


@kernel("c16[:, :, ::1](c16[::1], c16[::1], f8)")
def _overlaps(rates: Complex, propagators: Complex, thickness: float) -> Complex:
    """The integrals through a slab of the products of two modes; shape (2, n, n).

    The first matrix is for modes that start from opposite faces, and the second for those from the same.
    """
    found = np.empty((2, rates.size, rates.size), np.complex128)
    for m in range(rates.size):
        for n in range(rates.size):
            for same in range(2):
                if same:
                    rate = 1j * (rates[m] + rates[n])
                    start = 1 + 0j
                    stop = propagators[m] * propagators[n]
                else:
                    rate = 1j * (rates[m] - rates[n])
                    start = propagators[n]
                    stop = propagators[m]
                phase = rate * thickness
                if abs(phase.real) + abs(phase.imag) > _SMALL_PHASE:
                    found[same, m, n] = (stop - start) * rate.conjugate() * (1 / (rate.real**2 + rate.imag**2))
                else:
                    found[same, m, n] = start * thickness * (1 + phase / 2 * (1 + phase / 3 * (1 + phase / 4)))
    return found


def _between(of_rows: Array, products: Complex, of_columns: Array) -> Complex:
    """Outer products of fields, from those of the amplitudes of their modes; all matrices are (n, n)."""
    return dense.product(dense.product(of_rows.T, products), of_columns.T)


class _Sums:
    """The sensitivities of one amplitude, summed over the layers so far.

    Attributes:
        of_rate: The weights of the entries of δa; shape (count, count).
        of_adjoint: Those of δa†.
        of_strains: The weight of each element's strain, through the mean ε at its joints; shape (elements,).
    """

    def __init__(self, waves: Waves, elements: int) -> None:
        self._waves = waves
        self._basis = cast(Polynomials, waves.basis)
        self.of_rate, self.of_adjoint = np.zeros((2, waves.count, waves.count), complex)
        self.of_strains = np.zeros(elements, complex)
        self._at_joints, before = self._basis.at_joints()
        self._mixing = before * (1 - before)

    def _blocks(self, products: Complex) -> dict[tuple[int, int], Complex]:
        """X or Y as blocks (count, count), by the Cartesian component of the row and of the column."""
        waves = self._waves
        count = waves.count
        rotated = waves.rotated(waves.rotated(products).T).T
        places = {component: slice(at * count, (at + 1) * count) for at, component in enumerate(waves.polarizations)}
        return {(row, column): rotated[places[row], places[column]] for row in places for column in places}

    def add(self, of_electric: Complex | None, of_magnetic: Complex | None, medium: LamellarSlab | complex) -> None:
        """Add a layer's X and Y, of which TE needs only the first and TM the second.

        The `medium` is the layer itself if that has walls, and otherwise its permittivity.
        """
        a = self._waves.a
        g = self._waves.g
        at_joints = self._at_joints
        of_permittivities: Complex | int = 0
        if of_electric is not None:
            x = self._blocks(of_electric)
            self.of_rate -= a[:, None] * x[E, E] + (g * x[H, E] if g else 0)
            self.of_adjoint -= x[E, E] * a + (g * x[E, H] if g else 0)
            of_permittivities = (at_joints.conj().dot(x[E, E]) * at_joints).sum(axis=1)
        if of_magnetic is not None:
            y = self._blocks(of_magnetic)
            inverse = medium.inverse_permittivity if isinstance(medium, LamellarSlab) else np.asarray(1 / medium)
            # p₂ ⊗ εe, and the same for the adjoint of e with Q₂ and with εe.
            with_field = (g * y[H, E] if g else 0) - y[H, H] * a
            with_adjoint = a[:, None] * y[H, H] - (g * y[E, H] if g else 0)
            self.of_rate += dense.product(with_field, inverse.T)
            self.of_adjoint -= dense.product(inverse.T, with_adjoint)
            if isinstance(medium, LamellarSlab):
                both = a[:, None] * with_field - (g * (g * y[E, E] - y[E, H] * a) if g else 0)
                of_permittivities -= (at_joints.conj().dot(inverse.T).dot(both) * at_joints.dot(inverse)).sum(axis=1)
        if isinstance(medium, LamellarSlab):
            permittivities = self._basis.by_element(medium.walls, medium.values)
            shifts = 1j * of_permittivities * self._mixing * (np.roll(permittivities, 1) - permittivities)
            self.of_strains += np.roll(shifts, -1) - shifts

    def at_nodes(self, across: bool) -> Complex:
        """The weights of the strains at the nodes of one set, from δa and δa†; shape (count,)."""
        a = self._waves.a
        first, second = (self.of_rate, self.of_adjoint) if across else (self.of_adjoint, self.of_rate)
        return -0.5j * self._basis.nodal_shares(first * a + a[:, None] * second, across)


class ModalResponse(LevelResponse):
    """The response of the modal method on some `elements`, with its gradients.

    `exact_below` is as for `Polynomials`. A mirror line is not used, since a variable may break it.
    """

    def __init__(
        self, structure: Structure, outgoing: Outgoing, incidents: Complex, elements: Elements, exact_below: float
    ) -> None:
        self._elements = elements._replace(mirrored=None)
        self._exact_below = exact_below
        self._basis = Polynomials(self._elements, outgoing.problem.alpha, exact_below)
        waves = Waves(outgoing.problem, structure.stack, self._basis)
        super().__init__(structure, outgoing, incidents, waves, lambda band: [LamellarSlab(waves, band)])

    def moved_to(self, structure: Structure) -> Response:
        """The response of a structure nearby, on the same polynomials.

        Each column gets those of the one that had its middle, since the first wall may be another.
        """
        problem = self.outgoing.problem
        old = self._elements
        columns = columns_of(slicing_of(structure, problem))
        middles = (np.add(columns.walls, np.divide(columns.widths, 2)) - old.walls[0]) % 1 + old.walls[0]
        sources = (np.searchsorted(old.walls, middles) - 1).tolist()
        degrees = tuple(old.degrees[at] for at in sources)
        flatness = tuple(old.flatness[at] for at in sources)
        outgoing = Outgoing(problem, structure.stack, self.outgoing.orders)
        elements = Elements(columns.walls, degrees, flatness, None)
        return ModalResponse(structure, outgoing, self.incidents, elements, self._exact_below)

    @cached_property
    def _motion(self) -> RectangleMotion:
        return motion_of_rectangles(
            self.structure, self.slicing, self._elements.walls, self.outgoing.problem.from_substrate
        )

    @property
    def kink(self) -> str | None:
        return super().kink or self._motion.kink

    def _add_slab(self, slab: LevelSlab, tops: list[int], sums: list[_Sums], of_thicknesses: Complex) -> None:
        """Add all copies of a slab, whose top faces are `tops`, to the sums and to the gradients in the thicknesses.

        `of_thicknesses` has the shape (amplitudes, slabs).
        """
        waves = self.waves
        fields, amplitudes = slab.modes
        size = slab.rates.size
        electric, magnetic, from_electric, from_magnetic = slab.rising_blocks
        bottoms = [top + 1 for top in tops]
        propagators = slab.propagators[0]
        # Each mode's amplitude where it starts, (copies, n, waves); and its adjoint where it ends, (copies, rows, n).
        rising = amplitudes[:size] @ self.fields[bottoms]
        falling = amplitudes[size:] @ self.fields[tops]
        on_rising = self.covectors[tops] @ fields[:, :size]
        on_falling = self.covectors[bottoms] @ fields[:, size:]

        crossing = 1j * waves.k * slab.rates * propagators
        thickening = (on_rising * crossing) @ rising - (on_falling * crossing) @ falling
        of_thicknesses[:, tops] = thickening.T.reshape(len(sums), -1)

        opposite, same = _overlaps(slab.rates, propagators, slab.thickness)
        band = self.slicing.bands[tops[0]]
        medium = slab if isinstance(slab, LamellarSlab) else waves.permittivity(band.kinds[0])
        for total, (wave, row) in zip(sums, self._outputs, strict=True):
            rows = np.concatenate([on_rising[:, row], -on_falling[:, row]]).T
            onwards = opposite * rows.dot(np.concatenate([rising[..., wave], falling[..., wave]]))
            back = same * rows.dot(np.concatenate([falling[..., wave], rising[..., wave]]))
            of_electric = _between(from_magnetic, onwards + back, electric) if E in waves.polarizations else None
            of_magnetic = _between(from_electric, onwards - back, magnetic) if H in waves.polarizations else None
            total.add(of_electric, of_magnetic, medium)

    @cached_property
    def _outputs(self) -> list[tuple[int, int]]:
        """For each amplitude, its incident wave and its row of the readouts."""
        return list(itertools.product(range(len(self.incidents)), range(self.readouts.shape[1])))

    def _add_half_space(self, kind: int, covectors: Complex, fields: Complex, sums: list[_Sums]) -> None:
        """Add a half-space to the sums, from the adjoint (rows, 2n) and the fields (2n, waves) on its face.

        Both must be the parts that run away from the slabs.
        """
        waves = self.waves
        size = waves.size
        if waves.material(kind) is None:
            return
        rates = np.tile(waves.rates(kind), len(waves.polarizations))
        pairs = rates[:, None] + rates
        overlaps = 1j / np.where(np.abs(pairs) > _GRAZING, pairs, np.inf)
        for total, (wave, row) in zip(sums, self._outputs, strict=True):
            p, q = covectors[row].reshape(2, size)
            electric, magnetic = fields[:, wave].reshape(2, size)
            of_electric = overlaps * np.outer(q, electric) if E in waves.polarizations else None
            of_magnetic = overlaps * np.outer(p, magnetic) if H in waves.polarizations else None
            total.add(of_electric, of_magnetic, waves.permittivity(kind))

    def _nodal_products(self, covectors: Complex, fields: Complex, across: bool) -> Complex:
        """Each node's share of rows (rows, 2n) times fields (2n, waves), in one set; shape (amplitudes, count)."""
        waves = self.waves
        total = np.zeros((len(self.incidents), len(covectors), waves.count), complex)
        component = H if across else E
        if component in waves.polarizations:
            first = waves.polarizations.index(component) * waves.count
            in_set = slice(first, first + waves.count)
            for half in (slice(waves.size), slice(waves.size, None)):
                rows = self._basis.at_nodes(waves.rotated(covectors.T[half])[in_set], across, dual=True)
                columns = self._basis.at_nodes(waves.rotated(fields[half])[in_set], across)
                total += columns.T[:, None] * rows.T
        return total.reshape(-1, waves.count)

    def _node_velocities(self, across: bool, walls: Real, strains: Real) -> tuple[Real, Real]:
        """The strain and the velocity at each node of one set; each (variables, count).

        `walls` has the velocity of each element's first wall, and `strains` its strain; each (variables, elements).
        """
        elements, places, before = self._basis.nodes(across)
        own = strains[:, elements]
        distances = places - np.array(self._elements.walls)[elements]
        return own + before * (strains[:, elements - 1] - own), walls[:, elements] + distances * own

    def _gradients(self) -> Complex:
        motion = self._motion
        slicing = self.slicing
        outgoing = self.outgoing
        sums = [_Sums(self.waves, len(self._elements.walls)) for _ in self._outputs]
        of_thicknesses = np.zeros((len(sums), len(self.slabs)), complex)
        for slab, tops in self.places_of_slabs().items():
            self._add_slab(cast(LevelSlab, slab), tops, sums, of_thicknesses)
        reflected = self.fields[0] - self.arriving
        self._add_half_space(slicing.above, self.covectors[0] - self.readouts[0], reflected, sums)
        self._add_half_space(slicing.below, self.covectors[-1] + self.readouts[1], self.fields[-1], sums)

        widths = np.diff(self._elements.walls, append=self._elements.walls[0] + 1)
        strains = (np.roll(motion.walls, -1, axis=1) - motion.walls) / widths
        of_phases = self.phase_gradients(motion.faces[:, 0], motion.faces[:, -1])
        gradients = of_phases - of_thicknesses @ np.diff(motion.faces).T
        gradients += np.array([total.of_strains for total in sums]) @ strains.T
        alphas = np.resize(np.repeat(outgoing.alphas, outgoing.components), len(sums))[:, None]
        for across in (False, True):
            # The incident wave and the readouts are values at the nodes, with the root of their weights.
            arriving = self._nodal_products(self.covectors[0], self.arriving, across)
            leaving = self._nodal_products(self.readouts[0], reflected, across)
            leaving += self._nodal_products(self.readouts[1], self.fields[-1], across)
            of_strains = np.array([total.at_nodes(across) for total in sums]) + (leaving - arriving) / 2
            of_places = -1j * (alphas * leaving + outgoing.problem.alpha * arriving)
            at_nodes, velocities = self._node_velocities(across, motion.walls, strains)
            gradients += of_strains @ at_nodes.T + of_places @ velocities.T
        return gradients
