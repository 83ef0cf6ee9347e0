"""Flat films under a structure, which need no mesh: they answer each order on its own.

For every order the films and the substrate allow two fields, an s and a p mode, with no wave coming up from below.
Let U and S be a mode's components and their y-derivatives on the floor, and c its amplitude. With Δ the height over the
floor and G_n(Δ) = (i/2β_n) exp(iβ_n Δ), the floor adds to Green's identity in the region above it

    exp(iα_n x) (G_n(Δ) S - exp(iβ_n Δ) U/2) c

and the same identity on the floor reads (U/2 + G_n(0) S) c + G_n(0) m = 0, where m is the moment of the meshed
interfaces against exp(-iα_n x + iβ_n Δ). That gives c, except for orders that graze or that the films guide. Those are
kept as unknowns in the region's border.
"""

import cmath
import functools
import math
from collections.abc import Sequence

import numpy as np

from hpcgrating.core.arrays import Complex, Integers, Real
from hpcgrating.core.lazy import cached_property
from hpcgrating.core.memory import TABLES
from hpcgrating.model.light.medium import GRAZING_BETA
from hpcgrating.model.light.polarization import s_directions
from hpcgrating.model.light.problem import FieldProblem, H, Material
from hpcgrating.model.structure.stack import SUBSTRATE, Film
from hpcgrating.model.structure.structure import Structure
from hpcgrating.solvers.flat_films import P, S, fields_in_films
from hpcgrating.solvers.integral.meshes.mesh import Mesh

# An order that the floor reflects more strongly than this is near a guided mode.
_STRONGEST_REFLECTION = 1e3
# A grazing order lies this little beyond k, or less.
_GRAZING_MARGIN = 1.0
# The orders that are worked on at once.
_CHUNK = 256


def _inverses(matrices: Complex) -> Complex:
    """The inverses of 1 × 1 or 2 × 2 matrices along the first axis. A singular one gives no error."""
    if matrices.shape[-1] == 1:
        return 1 / matrices
    (a, b), (c, d) = matrices.transpose(1, 2, 0)
    return (np.array([[d, -b], [-c, a]]) / (a * d - b * c)).transpose(2, 0, 1)


def products(left: Complex, right: Complex) -> Complex:
    """Matrix products along the first axis, where the left ones are 1 × 1 or 2 × 2."""
    return left * right if left.shape[-1] == 1 else left @ right


@functools.lru_cache(maxsize=16)
def _distinct(films: tuple[Film, ...]) -> tuple[list[int], Real, Integers]:
    """The materials and the thicknesses of the different films, and the list in terms of these."""
    numbers: dict[tuple[int, float], int] = {}
    sequence = [numbers.setdefault((film.material, film.thickness), len(numbers)) for film in films]
    return (
        [material for material, _ in numbers],
        np.array([size for _, size in numbers], float),
        np.array(sequence, int),
    )


class FloorModes:
    """The modes of the orders in a range, under a region of one material. Nothing here depends on the profile.

    A problem has as many modes as components: s for E alone, and p for H alone. A "place" is an index into `orders`.

    Attributes:
        alphas, betas: α_n and β_n in the region above.
        faces: (u, w) on every face of the films, the floor first; shape (faces, orders, modes, 2).
        values, slopes: U and S; shape (orders, components, modes).
        leaving: What leaves into the substrate, as components on its top; the same shape.
        kept: Whether each order's c stays an unknown.
        from_moments: For the other orders, c = `from_moments`·m; shape (orders, modes, components).
        reflections: For those the floor adds exp(iα_n x + iβ_n Δ)·`reflections`·m; shape (orders, components,
            components).
    """

    def __init__(self, problem: FieldProblem, material: int, films: tuple[Film, ...], orders: range) -> None:
        self.problem = problem
        self.films = films
        self.orders = np.arange(orders.start, orders.stop)
        self._material = material
        self.alphas = self._penetrable(material).medium.tangential(self.orders)
        self._betas = np.zeros((len(problem.materials), len(orders)), complex)
        self._etas = np.ones((len(problem.materials), len(problem.components)), complex)
        for number in {material, SUBSTRATE, *_distinct(films)[0]} - {*problem.conductors}:
            self._betas[number] = self._penetrable(number).medium.normal(self.orders)
            if H in problem.components:
                self._etas[number, -1] = self._penetrable(number).permittivity
        self.betas = self._betas[material]
        self.faces = self.faces_of(films)
        self.values, self.slopes = self.on_floor(self.faces[0], slice(None))
        self.leaving = self.components(self.faces[-1])
        self._eliminate()
        self.nbytes = 1000 + 400 * len(orders) + self._betas.nbytes + self.faces.nbytes

    def _penetrable(self, number: int) -> Material:
        material = self.problem.materials[number]
        assert material is not None
        return material

    def betas_in(self, material: int) -> Complex:
        """β_n of all the orders, in the material of a film, of the substrate or of the region above."""
        return self._betas[material]

    def _through(self, far: Complex, rows: slice, films: tuple[Film, ...]) -> Complex:
        materials, thicknesses, sequence = _distinct(films)
        return fields_in_films(far, self._betas[materials, rows].copy(), self._etas[materials], thicknesses, sequence)

    def faces_of(self, films: tuple[Film, ...]) -> Complex:
        """The modes as `fields_in_films` gives them, the floor first. The films may be cut into thinner ones."""
        far = np.ones((self.orders.size, len(self.problem.components), 2), complex)
        if SUBSTRATE in self.problem.conductors:
            for mode, component in enumerate(self.problem.components):
                # E_s is zero on a conductor, and so is the slope of H_s.
                far[:, mode, int(component == H)] = 0
        else:
            far[:, :, 1] = -1j * self._betas[SUBSTRATE, :, None] / self._etas[SUBSTRATE]
        return self._through(far, slice(None), films)

    def _as_components(self, u: Complex, w: Complex, rows: slice) -> Complex:
        """From (u, w), each of shape (orders, modes), to an array (orders, components, modes)."""
        problem = self.problem
        if not problem.is_coupled:
            return u[:, None] / problem.incident_index if H in problem.components else u[:, None]
        s_x, along = s_directions(self.alphas[rows], problem.axial)
        across = 1j * s_x / problem.wavenumber
        fields = np.array([[along * u[:, S], -across * w[:, P]], [across * w[:, S], along * u[:, P]]])
        fields[H] /= problem.incident_index
        return fields.transpose(2, 0, 1)

    def components(self, face: Complex, rows: slice = slice(None)) -> Complex:
        """The components of the modes on a face; shape (orders, components, modes)."""
        return self._as_components(face[..., 0], face[..., 1], rows)

    def on_floor(self, face: Complex, rows: slice) -> tuple[Complex, Complex]:
        """U and S just above the floor, from (u, w) on it, for the orders at the places `rows`."""
        u = face[..., 0]
        w = face[..., 1]
        etas = self._etas[self._material]
        slopes = self._as_components(etas * w, self.betas[rows, None] ** 2 * u / -etas, rows)
        return self._as_components(u, w, rows), slopes

    def _eliminate(self) -> None:
        u = 1j * self.betas[:, None] * self.faces[0, ..., 0]
        slope = self._etas[self._material] * self.faces[0, ..., 1]
        self.kept = (np.abs(u + slope) >= _STRONGEST_REFLECTION * np.abs(u - slope)).any(axis=1)
        self.kept |= np.abs(self.betas) < GRAZING_BETA
        if self.problem.from_substrate:
            self.kept[self.zeroth] = True
        with np.errstate(all="ignore"):
            green = (0.5j / self.betas)[:, None, None]
            halves = self.values / 2
            fluxes = green * self.slopes
            self.from_moments = np.where(self.kept[:, None, None], 0, -green * _inverses(halves + fluxes))
            self.reflections = np.where(self.kept[:, None, None], 0, products(fluxes - halves, self.from_moments))

    @property
    def zeroth(self) -> slice:
        """The place of order 0."""
        return slice(-self.orders[0], 1 - self.orders[0])

    def carried_down(self, face: Complex, place: int) -> Complex:
        """The fields of one order on every face, from their (u, w) on the floor; shape (faces, modes, 2)."""
        # With the films turned upside down, w changes its sign.
        upside_down = self._through(face[None] * [1, -1], slice(place, place + 1), self.films[::-1])
        faces = upside_down[::-1, 0] * [1, -1]
        sizes = (np.abs(faces[0]) ** 2).sum(axis=1)
        return faces * ((faces[0].conj() * face).sum(axis=1) / np.where(sizes, sizes, np.inf))[:, None]

    def thickening(self, adjoints: Complex, fields: Complex, places: slice) -> Complex:
        """The Wronskian of two fields' (u, w), the second of them differentiated in height, summed in each film.

        Both are given on every face, with the shape (faces, orders, modes, 2).
        """
        materials = [film.material for film in self.films]
        etas = self._etas[materials][:, None]
        betas = self._betas[materials, places][:, :, None]
        paired = adjoints[:-1] * fields[:-1]
        return -(betas**2 / etas * paired[..., 0] + etas * paired[..., 1]).sum(axis=(1, 2))

    def lit_faces(self, films: tuple[Film, ...]) -> tuple[Complex, Complex, Complex]:
        """One field of order 0 for light from the substrate, which any multiple of the modes may be added to.

        Gives (u, w) on every face for a unit s and p wave, with the shape (faces, 1, 2, 2); the waves that go back
        down, as components on the substrate's top; and the amplitudes of those s and p for each incident component.
        """
        zeroth = self.zeroth
        problem = self.problem
        count = len(self.problem.components)
        # Under a lid that absorbs some of any wave, there is always light that comes in.
        lid = np.tile([1, -1j * problem.wavenumber], (1, count, 1))
        faces = self._through(lid, zeroth, films[::-1])[::-1] * [1, -1]
        rates = 1j * problem.beta / self._etas[SUBSTRATE]
        faces /= ((faces[-1, ..., 0] + faces[-1, ..., 1] / rates) / 2)[..., None]
        returning = faces[-1, ..., 0] - 1
        amplitudes = _inverses(self._as_components(np.ones((1, count)), rates[None], zeroth))[0]
        return faces, self._as_components(returning, -rates * returning, zeroth)[0], amplitudes

    @cached_property
    def lit(self) -> tuple[Complex, Complex, Complex]:
        """U, S and the returning wave of that field for unit incident components on the substrate's top."""
        faces, returning, amplitudes = self.lit_faces(self.films)
        values, slopes = self.on_floor(faces[0], self.zeroth)
        return values[0] @ amplitudes, slopes[0] @ amplitudes, returning @ amplitudes


class Floor:
    """The floor of a structure on its meshes: the top of its flat films, and the orders that matter there.

    Attributes:
        region: The one that lies on the floor.
        height, substrate_height: The y of the floor, and of the substrate's top.
        modes: Those of a range of orders, which may be wider than is needed here.
        active: The places of the orders that reach the meshes.
        kept: The places of those among them that are unknowns.
    """

    def __init__(self, structure: Structure, meshes: Sequence[Mesh], problem: FieldProblem) -> None:
        assert structure.floor is not None
        self.region = structure.bottom
        self.height = structure.floor
        films = structure.flat_films
        _, thicknesses, sequence = _distinct(films)
        self.substrate_height = self.height - float(thicknesses[sequence].sum())
        material = structure.stack.layers[self.region].material
        above = [mesh for mesh, pair in zip(meshes, structure.interfaces, strict=True) if self.region in pair]
        count = _orders_each_way(problem, material, above, self.height)
        middle = round(-problem.alpha / (2 * math.pi))
        # Rounded up, so that nearby profiles and resolutions share their modes.
        most = 1 << (count - 1).bit_length()
        orders = range(middle - most, middle + most + 1)
        key = ("floor", problem, structure.stack, self.region, orders)
        self.modes: FloorModes = TABLES.get(key, FloorModes, problem, material, films, orders)
        self.active = slice(most - count, most + count + 1)
        self.kept = self.active.start + np.flatnonzero(self.modes.kept[self.active])
        # The incident wave's phase on the substrate's top.
        self.incident_phase = cmath.exp(1j * problem.beta * self.substrate_height)

    def chunks(self) -> list[slice]:
        """The active places, a few at a time, since there may be thousands."""
        stop = self.active.stop
        return [slice(start, min(start + _CHUNK, stop)) for start in range(self.active.start, stop, _CHUNK)]


def _orders_each_way(problem: FieldProblem, material: int, meshes: Sequence[Mesh], height: float) -> int:
    """How many orders the floor needs on either side of the one nearest to the normal.

    They are those that return from it above the meshes' error, and those that leave, graze or may be guided.
    The resonance of a guided order makes up for any weakening on the way.
    """
    medium = problem.optics.media[material]
    substrate = problem.optics.media[SUBSTRATE]
    assert medium is not None
    gap = max(min(mesh.y.min() for mesh in meshes) - height, 1e-9)
    mesh = meshes[0]
    # Beyond the rates that the mesh carries anyway, an order is weakened by the way there and back, and by the mesh.
    carried = max(math.sqrt(max((medium.k**2).real, 0)), abs(problem.alpha))
    weakening = 2 * gap + mesh.accuracy / max(2 * math.pi * mesh.most_orders - carried + abs(problem.alpha), 1.0)
    reaching = min(carried + mesh.accuracy / weakening, math.hypot(carried, mesh.accuracy / (2 * gap)))
    leaving = substrate.k.real if substrate is not None and substrate.transparent else 0.0
    grazing = medium.k.real if medium.grazing.size else 0.0
    guided = min(problem.optics.densest_guide, math.pi * mesh.most_orders)
    furthest = max(reaching, leaving, grazing, guided, abs(problem.alpha))
    return math.ceil((furthest + _GRAZING_MARGIN) / (2 * math.pi) + 0.5)
