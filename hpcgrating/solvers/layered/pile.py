"""A pile of slabs with its adjoint: for each face, the rows that give the amplitudes from a jump of the field there.

Every change of a structure acts as such jumps, spread over the heights. The adjoint needs no modes of its own. On the
highest face it follows from the same matrix as the field, and on the way down it stays blind to the span of each face,
except for what that sends into a requested order beneath.

With S the span of the highest face and R the waves that leave it upwards, both of the shape (2n, n), the field solves

    S c - R r = arriving

and the adjoint the transpose. Faces are numbered from the top down, so slab i lies between the faces i and i + 1.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcgrating.core.arrays import Complex
from hpcgrating.core.lazy import cached_property
from hpcgrating.model.light.outgoing import Outgoing
from hpcgrating.solvers.layered import cascade, dense
from hpcgrating.solvers.layered.cascade import Slab
from hpcgrating.solvers.method import BreakdownError

# H_z changes its sign, and E_z does not, when a structure is turned upside down.
MIRRORED = np.array([1, -1])


class Ends(NamedTuple):
    """The waves on the highest and the lowest face of a pile, as columns (P, Q).

    Attributes:
        rising: Those that leave the highest face upwards; shape (2n, n).
        leaving: Those that leave the lowest face downwards; shape (2n, n).
        arriving: The incident wave of each unit component, on the highest face; shape (2n, components).
        readouts: For each side, what gives its orders from a field that leaves there; shape (2n, orders, components).
    """

    rising: Complex
    leaving: Complex
    arriving: Complex
    readouts: Sequence[Complex]


class Pile:
    """A pile of slabs, with its field and its adjoint on every face.

    Args:
        outgoing: The orders to read. In a stack, the first point's stand for all.
        incidents: The components of each incident wave; shape (waves, components).

    Attributes:
        slabs: From the top down.
        fields: (P, Q) on each face; shape (faces, 2n, waves).
        arriving: The incident part of the field on the highest face; shape (2n, waves).
        readouts: The rows that give the amplitudes from what leaves the highest face and the lowest; shape
            (2, orders·components, 2n).
        amplitudes: As a `Response` has them; shape (waves·orders·components,).
    """

    def __init__(self, outgoing: Outgoing, incidents: Complex, slabs: Sequence[Slab], ends: Ends) -> None:
        self.slabs = slabs
        self._rising = ends.rising
        signs = MIRRORED if outgoing.problem.from_substrate and outgoing.components == 2 else 1
        self.arriving = ends.arriving @ dense.transposed(incidents * signs)
        *points, _, size = ends.rising.shape
        readouts = np.zeros((2, *points, 2 * size, outgoing.count, outgoing.components), complex)
        for side, (places, rows) in enumerate(zip(outgoing.sides, ends.readouts, strict=True)):
            readouts[side][..., places, :] = rows * signs
        self.readouts = dense.transposed(readouts.reshape(2, *points, 2 * size, -1))

        self._spans = [ends.leaving]
        self._transfers: list[Complex] = []
        self._from_falling: list[Complex] = []
        for slab in reversed(slabs):
            span, transfer, from_falling = slab.climb_for_adjoint(self._spans[0])
            self._spans.insert(0, span)
            self._transfers.insert(0, transfer)
            self._from_falling.insert(0, from_falling)

        self._factors = dense.LuFactors(np.concatenate([self._spans[0], -ends.rising], axis=-1))
        coefficients = cascade.descend(self._transfers, self._factors.solve(self.arriving)[..., :size, :])
        self.fields = np.array(list(map(np.matmul, self._spans, coefficients)))
        amplitudes = self.readouts[0] @ (self.fields[0] - self.arriving) + self.readouts[1] @ self.fields[-1]
        if not np.isfinite(amplitudes).all():
            raise BreakdownError('a layered method breaks down on this structure; write solver.method = "spectral"')
        self.amplitudes = dense.transposed(amplitudes).reshape(*points, -1)

    @cached_property
    def covectors(self) -> Complex:
        """The adjoint: the rows that give the amplitudes from a jump of the field on each face.

        Shape (faces, orders·components, 2n).
        """
        # What the fields of each span send into the requested orders beneath, which a jump above them takes away.
        on_spans = [-self.readouts[1] @ self._spans[-1]]
        for transfer in reversed(self._transfers):
            on_spans.append(on_spans[-1] @ transfer)
        on_top = np.concatenate([on_spans.pop(), -self.readouts[0] @ self._rising], axis=-1)
        found = [dense.transposed(self._factors.solve(dense.transposed(on_top), transpose=True))]
        for slab, span, from_falling, wanted in zip(
            self.slabs, self._spans[1:], self._from_falling, reversed(on_spans), strict=True
        ):
            lowered = slab.lowered(found[-1])
            lacking = wanted - lowered @ span
            found.append(lowered + lacking @ from_falling @ slab.falling_rows)
        return np.array(found)

    def places_of_slabs(self) -> dict[Slab, list[int]]:
        """For each distinct slab, the numbers of the top faces of its copies."""
        places: dict[Slab, list[int]] = {}
        for at, slab in enumerate(self.slabs):
            places.setdefault(slab, []).append(at)
        return places
