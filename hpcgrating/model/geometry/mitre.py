"""A polygon profile moved along its normals, with mitred corners: the top of a film that grows evenly on it."""

import numpy as np

from hpcgrating.core.arrays import Complex
from hpcgrating.errors import InputError
from hpcgrating.model.geometry.polygon import PolygonProfile, periodic_sides

# A side this short, in periods, has vanished; and two sides that turn by this much lie on each other.
_VANISHED = 1e-11
_SEAM_TURN = np.pi - 1e-7


def _tidied(vertices: Complex) -> Complex:
    """Without vanished sides, and without the seam that two walls leave where they have met."""
    while True:
        vertices = vertices[np.abs(periodic_sides(vertices)) > _VANISHED]
        sides = periodic_sides(vertices)
        seams = np.flatnonzero(np.abs(np.angle(sides / np.roll(sides, 1))) > _SEAM_TURN)
        if not seams.size:
            return vertices
        vertices = np.delete(vertices, seams[0])


def mitred(profile: PolygonProfile, distance: float) -> PolygonProfile:
    """The profile with every side moved up along its normal by `distance` periods.

    Sides that shrink to nothing on the way are dropped, so a narrow groove fills up. Raises `InputError` if the surface
    would close over a void.
    """
    vertices = profile.vertices
    remaining = distance
    while remaining > 0:
        sides = periodic_sides(vertices)
        # The unit normals of the sides after and before each vertex, which moves so as to stay on both.
        after = 1j * sides / np.abs(sides)
        before = np.roll(after, 1)
        velocities = (before + after) / (1 + (before * after.conj()).real)
        shrinking = -((np.roll(velocities, -1) - velocities) / sides).real
        # As far as the first side that vanishes.
        step = min(remaining, 1 / max(shrinking.max(), 1e-300))
        vertices = _tidied(vertices + step * velocities)
        remaining -= step
    try:
        return PolygonProfile(np.column_stack([vertices.real, vertices.imag]), keeps_straight=profile.keeps_straight)
    except InputError:
        raise InputError(
            "grown along its normals, the surface runs into itself and would close over a void; "
            "make it thinner, or give it a profile of its own"
        ) from None
