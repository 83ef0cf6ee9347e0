"""A structure as a method sees it: regions, the interfaces between them, their junctions, and flat films."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from hpcgrating.core.arrays import Array, Complex, Integers, Real
from hpcgrating.core.lazy import cached_property
from hpcgrating.errors import InputError
from hpcgrating.model.structure.painting import is_inside, regions_at
from hpcgrating.model.structure.stack import Film, Stack
from hpcgrating.model.structure.surfaces import SmoothSurface, Surface

# Points this near to each other are one.
COINCIDENT = 2e-12
# So many points are chosen inside each inclusion, from those of `_TRIAL_POINTS` in its bounding box.
_INSIDE_POINTS = 4
_TRIAL_POINTS = 199
# The reciprocals of the plastic number and of its square, whose multiples spread points evenly over a square.
_PLASTIC_STEPS = (0.7548776662466927, 0.5698402909980532)


class Interface(NamedTuple):
    """All of the boundary between two regions. Its normal points into `above`, the one with the lower number."""

    above: int
    below: int


class Edge(NamedTuple):
    """A piece of an interface between two junctions, with the interface's region `above` on its left.

    Attributes:
        start: The number of the junction at which it begins.
        stop: That of the one at which it ends.
        chord: From its start to its end, which may lie in another period.
        surface: The one that it follows; None if it is straight.
    """

    start: int
    stop: int
    chord: complex
    surface: SmoothSurface | None = None


class Junction(NamedTuple):
    """A point where edges meet. A corner is one with two sectors.

    Attributes:
        point: x + iy.
        angles: The opening of each sector around it, anticlockwise and in radians. It is empty if no edge ends here.
        regions: The region of each sector.
    """

    point: complex
    angles: tuple[float, ...]
    regions: tuple[int, ...]


class Rates(NamedTuple):
    """The derivatives of all that a structure is built from. Each array has a row for each design variable.

    Attributes:
        profile: Those of its Fourier coefficients, or of its vertices x + iy.
        coatings: Those of their thicknesses; shape (variables, coatings).
        tops: Those of the coatings' own shapes, as for the profile, by the coatings' places in the stack.
        underlayers: Those of their thicknesses; shape (variables, underlayers).
        inclusions: Those of each one's vertices; shape (variables, vertices).
    """

    profile: Array
    coatings: Real
    tops: dict[int, Array]
    underlayers: Real
    inclusions: Sequence[Complex]


class Variation(Protocol):
    """A structure's place among named design variables."""

    @property
    def names(self) -> Sequence[str]:
        """The variables' keys in the case."""

    @property
    def scales(self) -> Real:
        """For each variable, a change that turns the light's phases by about a radian."""

    @property
    def rates(self) -> Rates:
        """The derivatives of what the structure is built from. Raises `KinkError` if a shape has lost a side."""

    def displaced(self, step: Real) -> "Structure":
        """The structure with the variables moved by `step`. Raises `InputError` if that cannot be built."""

    def nudged(self) -> "Structure":
        """A structure very near this one, in which nothing coincides that the variables can part."""


class KinkError(InputError):
    """Lines coincide that some variable would part, so the derivatives differ from one side to the other."""


@dataclass(eq=False)
class Structure:
    """A stack on a profile, as regions and the interfaces between them.

    Regions are numbered as in `stack.layers`, and a region may come in several pieces.

    Attributes:
        stack: The layers.
        surfaces: The coatings' tops from the top down, and then the profile.
        interfaces: One for each pair of regions that touch, above the floor. Those of a smooth structure are its
            surfaces.
        bottom: The region beneath all interfaces. It is the substrate, or it ends on the floor.
        floor: The height at which flat films begin that lie on the substrate; None if `bottom` is the substrate.
        edges: Those of each interface. A smooth structure has none.
        junctions: The points at which edges end.
        variation: Its place among named variables. Without one the variables are the profile's Fourier coefficients.
        kinematics: Where `kinematics_of` keeps its result.
        is_smooth: Whether every interface is the graph of a Fourier series, so that there are no edges.
    """

    stack: Stack
    surfaces: Sequence[Surface]
    interfaces: tuple[Interface, ...]
    bottom: int
    floor: float | None = None
    edges: Sequence[Sequence[Edge]] = ()
    junctions: Sequence[Junction] = ()
    variation: "Variation | None" = None
    kinematics: Any = field(default=None, repr=False)

    def __post_init__(self) -> None:
        self.is_smooth = not self.edges

    @property
    def smooth_surfaces(self) -> Sequence[SmoothSurface]:
        """The surfaces of a smooth structure, one for each interface."""
        return self.surfaces  # type: ignore[return-value]

    @cached_property
    def is_rectangular(self) -> bool:
        """Whether every interface is level or vertical all along."""
        if self.is_smooth:
            return not any(surface.shape.coefficients.any() for surface in self.smooth_surfaces)
        return all(
            edge.surface is None and min(abs(edge.chord.real), abs(edge.chord.imag)) <= COINCIDENT
            for edges in self.edges
            for edge in edges
        )

    def require_variables(self) -> None:
        """Refuse a structure that has corners, unless its variables are named."""
        if self.variation is None and not isinstance(self.surfaces[-1], SmoothSurface):
            raise InputError(
                "shape derivatives need a smooth profile, or a [variables] table that says what is to vary; "
                "give that, or Fourier coefficients, or fit with harmonics"
            )
        if self.variation is None and not self.is_smooth:
            raise InputError(
                "shape derivatives need a smooth stack, without inclusions or coatings with corners, "
                "or a [variables] table that says what is to vary"
            )

    @cached_property
    def topology(self) -> tuple[object, ...]:
        """A key that is equal for structures whose edges and junctions correspond one to one."""
        edges = [[(edge.start, edge.stop, edge.surface is None) for edge in listed] for listed in self.edges]
        return self.interfaces, self.bottom, len(self.stack.layers), edges

    @property
    def flat_films(self) -> tuple[Film, ...]:
        """The underlayers beneath the floor, from the top down."""
        return self.stack.underlayers[self.bottom + 1 - self.stack.base_region :]

    def regions_at(self, points: Complex) -> Integers:
        """The region of each point x + iy, in the shape of `points`."""
        return regions_at(self.stack, self.surfaces, points.ravel()).reshape(points.shape)

    @cached_property
    def inside_inclusions(self) -> dict[int, Complex]:
        """For each inclusion's region, a few points well inside its polygon that no symmetry singles out."""
        spread = np.outer(_PLASTIC_STEPS, np.arange(1, _TRIAL_POINTS + 1)) % 1
        found = {}
        for region, (_, _, vertices) in enumerate(self.stack.inclusions, self.stack.substrate_region + 1):
            corner = complex(vertices.real.min(), vertices.imag.min())
            points = corner + spread[0] * np.ptp(vertices.real) + 1j * spread[1] * np.ptp(vertices.imag)
            points = points[is_inside(vertices, points)]
            if points.size:
                sides = np.roll(vertices, -1) - vertices
                local = (points[:, None] - vertices) / sides
                clearances = np.abs((local - np.clip(local.real, 0, 1)) * sides).min(axis=1)
                found[region] = points[clearances >= np.median(clearances)][:_INSIDE_POINTS]
        return found

    def edge_outline(self, edge: Edge) -> Complex:
        """Points x + iy along an edge, from its start to its end."""
        start = self.junctions[edge.start].point
        if edge.surface is None:
            return np.array([start, start + edge.chord])
        x = start.real + np.linspace(0, edge.chord.real, 20 * edge.surface.harmonics + 101)
        return x + 1j * edge.surface.height(x)

    def outlines(self, interface: int) -> list[Complex]:
        """One period of an interface, as chains of points x + iy."""
        if self.is_smooth:
            return [self.surfaces[interface].outline() @ np.array([1, 1j])]
        return [self.edge_outline(edge) for edge in self.edges[interface]]
