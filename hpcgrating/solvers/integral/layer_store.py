"""The layer operators of a smooth structure, kept for the other polarisation.

Where light enters the materials, TE and TM need the same V and K, and only weigh them differently.
"""

from collections.abc import Hashable
from typing import Any

from hpcgrating.core.arrays import Complex
from hpcgrating.model.light.medium import Medium
from hpcgrating.model.light.problem import FieldProblem
from hpcgrating.model.structure.structure import Structure
from hpcgrating.solvers.integral.meshes.mesh import Layers, Mesh

# Larger systems are bound by their factors, and the copies would only take memory.
_MOST_BYTES = 8 << 20


class LayerStore:
    """Copies of the layers of one structure in one light, at any resolution."""

    def __init__(self) -> None:
        self._structure: Structure | None = None
        self._media: tuple[Medium | None, ...] = ()
        self._layers: dict[Hashable, list[Complex]] = {}
        self._bytes = 0

    def turn_to(self, structure: Structure, problem: FieldProblem) -> None:
        """Forget what was kept, unless it belongs to this structure and this light."""
        if structure is not self._structure or problem.optics.media != self._media:
            self._structure = structure
            self._media = problem.optics.media
            self._layers = {}
            self._bytes = 0

    def fill(self, targets: Any, source: Mesh, medium: Medium, first: int, layers: Layers) -> None:
        """As `targets.fill_from`, but from a copy if there is one. A copy serves once."""
        key = (medium.k, targets.placement(source), first, layers.single.shape, layers.double.shape)
        copies = self._layers.pop(key, None)
        size = layers.single.nbytes + layers.double.nbytes
        if copies is not None:
            layers.single[:], layers.double[:] = copies
            self._bytes -= size
            return
        targets.fill_from(source, medium, first, layers)
        if self._bytes + size <= _MOST_BYTES:
            self._layers[key] = [layers.single.copy(), layers.double.copy()]
            self._bytes += size
