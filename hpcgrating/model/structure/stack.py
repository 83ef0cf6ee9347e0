"""The layers around a profile, as a maker lists them. Lengths are fractions of the period.

                cover
    ~~~~~~~~~~  coatings, the last deposited on top
    /\\/\\/\\/\\/\\  the profile, with ridges down to its lowest point
    ----------  underlayers, which are flat
                substrate

Inclusions are painted over all of these. A material is a number here; the light says what index it has.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from hpcgrating.core.arrays import Complex
from hpcgrating.core.lazy import cached_property
from hpcgrating.errors import InputError
from hpcgrating.model.geometry.fourier import FourierProfile
from hpcgrating.model.geometry.shapes import Profile

# The numbers of the two materials that every grating has.
COVER = 0
SUBSTRATE = 1
# A thinner film could not be told from rounding.
THINNEST = 1e-9


class UnbuildableError(InputError):
    """A coating cannot lie on this profile."""


class Layer(NamedTuple):
    """A layer of any sort: its key in the case file, and the number of its material."""

    name: str
    material: int


class Film(NamedTuple):
    """A flat film: its key in the case file, the number of its material, and its thickness in periods."""

    name: str
    material: int
    thickness: float


class Coating(NamedTuple):
    """A film that lies on the profile, or on another coating.

    Attributes:
        name: Its key in the case file.
        material: The number of its material.
        thickness: In periods.
        growth: The direction in which the surface beneath is moved by the thickness, to become its top.
        surface: A shape that its top has instead. Its mean then lies the thickness above that of the surface beneath.
    """

    name: str
    material: int
    thickness: float
    growth: Literal["vertical", "normal"] = "vertical"
    surface: Profile | None = None


class Inclusion(NamedTuple):
    """A closed polygon of one material, with its key in the case file and its vertices x + iy; shape (vertices,)."""

    name: str
    material: int
    vertices: Complex


@dataclass(frozen=True, eq=False)
class Stack:
    """All layers around a profile, without the profile's shape.

    Attributes:
        coatings: In the order of deposition.
        ridge: The number of the ridges' material; None stands for that of whatever lies beneath them.
        underlayers: From the top down.
        inclusions: Each covers those before it.
    """

    coatings: tuple[Coating, ...] = ()
    ridge: int | None = None
    underlayers: tuple[Film, ...] = ()
    inclusions: tuple[Inclusion, ...] = ()

    @cached_property
    def layers(self) -> tuple[Layer, ...]:
        """All layers from the top down, and then the inclusions. A region is numbered by its layer's place here."""
        base = [*(Layer(film.name, film.material) for film in self.underlayers), Layer("substrate", SUBSTRATE)]
        return (
            Layer("cover", COVER),
            *(Layer(coating.name, coating.material) for coating in reversed(self.coatings)),
            Layer("profile", base[0].material if self.ridge is None else self.ridge),
            *base,
            *(Layer(inclusion.name, inclusion.material) for inclusion in self.inclusions),
        )

    @cached_property
    def base_region(self) -> int:
        """The region under the ridges: the first underlayer, or else the substrate."""
        return len(self.coatings) + 2

    @cached_property
    def ridge_region(self) -> int:
        """The ridges' region, which is `base_region` if they are of its material."""
        ridge, base = self.layers[self.base_region - 1 : self.base_region + 1]
        return self.base_region if ridge.material == base.material else self.base_region - 1

    @cached_property
    def substrate_region(self) -> int:
        """The substrate's region, after which come those of the inclusions."""
        return self.base_region + len(self.underlayers)

    @cached_property
    def exit_height(self) -> float:
        """The height at which transmitted power is taken: y = 0 less the underlayers, and under all inclusions."""
        lowest = [float(inclusion.vertices.imag.min()) for inclusion in self.inclusions]
        return min([-sum(film.thickness for film in self.underlayers), *lowest])

    @property
    def is_bare(self) -> bool:
        """Whether the profile is the only interface, between the cover and the substrate."""
        return self.ridge_region == self.substrate_region and not (self.coatings or self.inclusions)

    @cached_property
    def follows_shifts(self) -> bool:
        """Whether the whole structure moves along x with its profile, so that a shift changes no efficiency."""
        own = [coating.surface for coating in self.coatings if coating.surface is not None]
        flat = all(isinstance(surface, FourierProfile) and not surface.coefficients.any() for surface in own)
        return flat and not self.inclusions


BARE = Stack()
