"""The wavenumbers and contrasts of a problem, which set how finely a structure must be resolved."""

from typing import NamedTuple

from hpcgrating.model.light.medium import Medium
from hpcgrating.model.structure.structure import Structure

# A film guides light if Im k is below this share of Re k.
_GUIDING_LOSS = 0.25


class Optics(NamedTuple):
    """What a discretisation needs to know of the light. Entries are by material, with None for a perfect conductor.

    `contrasts` are the permittivities where the electric field crosses interfaces, and otherwise 1.
    """

    media: tuple[Medium | None, ...]
    contrasts: tuple[complex | None, ...]
    # The larger real wavenumber of the cover and of the medium that the light comes from.
    outer: float

    def met_in(self, structure: Structure) -> dict[int, Medium]:
        """The medium of each region that light enters and an interface bounds."""
        layers = structure.stack.layers
        found = {region: self.media[layers[region].material] for pair in structure.interfaces for region in pair}
        return {region: medium for region, medium in found.items() if medium is not None}

    @property
    def densest_guide(self) -> float:
        """The largest wavenumber of any medium that is clear enough to guide light."""
        clear = (medium.k.real for medium in self.media if medium and medium.k.imag < _GUIDING_LOSS * medium.k.real)
        return max(clear, default=0.0)

    def shortest_waves(self, structure: Structure) -> float:
        """The largest wavenumber that the fields on the interfaces can have.

        A lossy substrate sends nothing back to its surface, but a film that absorbs weakly still guides light.
        """
        largest = self.outer
        stack = structure.stack
        for _, region in structure.interfaces:
            medium = self.media[stack.layers[region].material]
            if medium is None:
                continue
            is_low_loss = medium.k.imag < _GUIDING_LOSS * medium.k.real
            if medium.transparent or (is_low_loss and region != stack.substrate_region):
                largest = max(largest, medium.k.real)
        return largest
