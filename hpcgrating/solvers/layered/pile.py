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
from scipy.linalg import lu_factor, lu_solve

from hpcgrating.core.arrays import Complex
from hpcgrating.core.lazy import cached_property
from hpcgrating.model.light.outgoing import Outgoing
from hpcgrating.model.structure.structure import Structure
from hpcgrating.solvers.layered import cascade
from hpcgrating.solvers.layered.cascade import Slab
from hpcgrating.solvers.method import BreakdownError
from hpcgrating.solvers.response import Response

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


class PileResponse(Response):
    """The response of a pile of slabs, with its field and its adjoint on every face.

    Attributes:
        incidents: The components of each incident wave; shape (waves, components).
        slabs: From the top down.
        fields: (P, Q) on each face; shape (faces, 2n, waves).
        arriving: The incident part of the field on the highest face; shape (2n, waves).
        readouts: The rows that give the amplitudes from what leaves the highest face and the lowest; shape
            (2, orders·components, 2n).
    """

    def __init__(
        self, structure: Structure, outgoing: Outgoing, incidents: Complex, slabs: Sequence[Slab], ends: Ends
    ) -> None:
        self.incidents = incidents
        self.slabs = slabs
        self._rising = ends.rising
        signs = MIRRORED if outgoing.problem.from_substrate and outgoing.components == 2 else 1
        self.arriving = ends.arriving.dot((incidents * signs).T)
        size = ends.rising.shape[1]
        readouts = np.zeros((2, outgoing.count, outgoing.components, 2 * size), complex)
        for side, (places, rows) in enumerate(zip(outgoing.sides, ends.readouts, strict=True)):
            readouts[side, places] = (rows * signs).transpose(1, 2, 0)
        self.readouts = readouts.reshape(2, -1, 2 * size)

        self._spans = [ends.leaving]
        self._transfers: list[Complex] = []
        self._from_falling: list[Complex] = []
        for slab in reversed(slabs):
            span, transfer, from_falling = slab.climb_for_adjoint(self._spans[0])
            self._spans.insert(0, span)
            self._transfers.insert(0, transfer)
            self._from_falling.insert(0, from_falling)

        self._factors = lu_factor(np.hstack([self._spans[0], -ends.rising]), overwrite_a=True, check_finite=False)
        on_top = lu_solve(self._factors, self.arriving, check_finite=False)[:size]
        coefficients = cascade.descend(self._transfers, on_top)
        self.fields = np.array(list(map(np.dot, self._spans, coefficients)))
        amplitudes = self.readouts[0].dot(self.fields[0] - self.arriving) + self.readouts[1].dot(self.fields[-1])
        if not np.isfinite(amplitudes).all():
            raise BreakdownError('a layered method breaks down on this structure; write solver.method = "spectral"')
        super().__init__(structure, outgoing, amplitudes.T.ravel())

    @cached_property
    def covectors(self) -> Complex:
        """The adjoint: the rows that give the amplitudes from a jump of the field on each face.

        Shape (faces, orders·components, 2n).
        """
        # What the fields of each span send into the requested orders beneath, which a jump above them takes away.
        on_spans = [-self.readouts[1].dot(self._spans[-1])]
        for transfer in reversed(self._transfers):
            on_spans.append(on_spans[-1].dot(transfer))
        on_top = np.hstack([on_spans.pop(), -self.readouts[0].dot(self._rising)])
        found = [lu_solve(self._factors, on_top.T, trans=1, check_finite=False).T]
        for slab, span, from_falling, wanted in zip(
            self.slabs, self._spans[1:], self._from_falling, reversed(on_spans), strict=True
        ):
            lowered = slab.lowered(found[-1])
            lacking = wanted - lowered.dot(span)
            found.append(lowered + lacking.dot(from_falling).dot(slab.falling_rows))
        return np.array(found)

    def places_of_slabs(self) -> dict[Slab, list[int]]:
        """For each distinct slab, the numbers of the top faces of its copies."""
        places: dict[Slab, list[int]] = {}
        for at, slab in enumerate(self.slabs):
            places.setdefault(slab, []).append(at)
        return places
