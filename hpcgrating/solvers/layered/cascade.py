"""The way up through a pile of slabs, and back down.

On a face between two slabs the field is a column (P, Q) of 2n numbers, and Re P†Q is the power that crosses the face
upwards. A span is a 2n × n matrix of such columns: all fields that send no light up from beneath.

    face 0   ---------   the span, climbed to here, meets the incident wave and leaves one field
              slab 0
    face 1   ---------   going down, each slab turns its top's share of the span into its bottom's
               ...
    face s   ---------   the span begins as the waves that leave downwards
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from hpcgrating.core.arrays import Array, Complex
from hpcgrating.core.lazy import cached_property
from hpcgrating.solvers.layered import dense

# Powers by kind of layer, each as a Hermitian form in the incident waves; shape (waves, waves).
Powers = dict[int, Complex]


class Slab(ABC):
    """A layer between two faces, through which fields can be carried.

    Attributes:
        lossy: The kinds of layer in it that absorb.
        thickness: Times k. Only a slab between level faces has it.
    """

    lossy: Sequence[int]
    thickness: Any

    @abstractmethod
    def climb(self, span: Complex) -> tuple[Complex, Complex]:
        """The span on the top face, from that on the bottom face; and the slab's transfer matrix.

        The spans have the shape (2n, n). The transfer, of the shape (n, n), turns a field's coefficients in the top
        span into those in the bottom span.
        """

    def climb_from_films(self, fields: Complex) -> tuple[Complex, Complex]:
        """As `climb`, from a span whose P and Q are diagonal; `fields` has those diagonals, shape (2, n)."""
        return self.climb(diagonal_span(fields))

    @abstractmethod
    def lowered(self, covectors: Complex) -> Complex:
        """Rows that act on the fields of the top face, made to act on those of the bottom one; shape (rows, 2n).

        The result may be off by multiples of `falling_rows`, which the caller has to fix.
        """

    @property
    @abstractmethod
    def falling_rows(self) -> Complex:
        """Rows that read the falling part of a field; shape (n, 2n).

        They tell the fields of any span apart. Carried down, they would grow.
        """

    def climb_for_adjoint(self, span: Complex) -> tuple[Complex, Complex, Complex]:
        """The two results of `climb`, and the inverse of `falling_rows` times the bottom span; shape (n, n)."""
        return *self.climb(span), dense.inverse(self.falling_rows @ span)

    def absorbed(self, tops: Complex, bottoms: Complex) -> Powers:
        """The power that each lossy kind but the last takes, in all copies of this slab.

        `tops` and `bottoms` are the fields on the copies' faces; shape (copies, 2n, waves).
        """
        return {}


class ModalSlab(Slab):
    """A slab whose n rising and n falling modes are known.

    Attributes:
        propagators: The factor by which each rising mode changes on its way through, and that of each falling one;
            two arrays of the shape (n,).
    """

    propagators: tuple[Complex, Complex]

    @abstractmethod
    def split(self, fields: Complex) -> tuple[Complex, Complex]:
        """The amplitudes of the rising and of the falling modes in fields (2n, columns); each (n, columns)."""

    @abstractmethod
    def span(self, reflection: Complex) -> Complex:
        """The fields of each falling mode plus the rising ones in its column of `reflection` (n, n); shape (2n, n)."""

    @property
    @abstractmethod
    def modes(self) -> tuple[Complex, Complex]:
        """The rising and then the falling modes as the columns of a matrix, and its inverse; each (2n, 2n)."""

    def lowered(self, covectors: Complex) -> Complex:
        fields, amplitudes = self.modes
        size = self.propagators[0].shape[-1]
        return (covectors @ fields[..., :size] * self.propagators[0][..., None, :]) @ amplitudes[..., :size, :]

    @property
    def falling_rows(self) -> Complex:
        return self.modes[1][..., self.propagators[0].shape[-1] :, :]

    def climb(self, span: Complex) -> tuple[Complex, Complex]:
        return self.climb_for_adjoint(span)[:2]

    def climb_for_adjoint(self, span: Complex) -> tuple[Complex, Complex, Complex]:
        return self._climb_modes(*self.split(span))

    def _climb_modes(self, rising: Complex, falling: Complex) -> tuple[Complex, Complex, Complex]:
        from_falling = dense.inverse(falling)
        transfer = from_falling * self.propagators[1][..., None, :]
        reflection = self.propagators[0][..., None] * (rising @ transfer)
        return self.span(reflection), transfer, from_falling


class LevelSlab(ModalSlab):
    """A slab between level faces, whose falling modes (P, -Q) are the mirror images of its rising ones (P, Q).

    Attributes:
        rates: β/k of the rising modes; shape (n,).
    """

    rates: Complex

    @property
    @abstractmethod
    def rising_blocks(self) -> tuple[Array, Array, Array, Array]:
        """P and Q of the rising modes as columns, and then (2P)⁻¹ and (2Q)⁻¹; each (n, n)."""

    def climb_from_films(self, fields: Complex) -> tuple[Complex, Complex]:
        _, _, from_electric, from_magnetic = self.rising_blocks
        even = from_electric * fields[0, ..., None, :]
        odd = from_magnetic * fields[1, ..., None, :]
        return self._climb_modes(even + odd, even - odd)[:2]

    @cached_property
    def modes(self) -> tuple[Complex, Complex]:
        electric, magnetic, from_electric, from_magnetic = self.rising_blocks
        *points, size = self.rates.shape
        # Each is 2 × 2 blocks of n × n.
        fields, amplitudes = np.empty((2, *points, 2, size, 2, size), complex)
        fields[..., 0, :, :, :] = electric[..., None, :]
        fields[..., 1, :, 0, :] = magnetic
        fields[..., 1, :, 1, :] = -magnetic
        amplitudes[..., 0, :] = from_electric[..., None, :, :]
        amplitudes[..., 0, :, 1, :] = from_magnetic
        amplitudes[..., 1, :, 1, :] = -from_magnetic
        return fields.reshape(*points, 2 * size, -1), amplitudes.reshape(*points, 2 * size, -1)


def diagonal_span(fields: Complex) -> Complex:
    """The span (2n, n) whose P and Q have the two rows of `fields` (2, n) on their diagonals."""
    return np.concatenate(dense.diagonal(fields), axis=-2)


def climb(slabs: Sequence[Slab], span: Complex) -> tuple[list[Complex], list[Complex]]:
    """The span on each face and the transfer of each slab, given the span on the lowest face.

    The slabs and both lists run from the top down.
    """
    spans = [span]
    transfers = []
    for slab in reversed(slabs):
        span, transfer = slab.climb(span)
        spans.append(span)
        transfers.append(transfer)
    return spans[::-1], transfers[::-1]


def descend(transfers: Sequence[Complex], coefficients: Complex) -> list[Complex]:
    """The field's coefficients in the span of each face, from those on the highest; each (n, waves)."""
    found = [coefficients]
    for transfer in transfers:
        found.append(transfer @ found[-1])
    return found


def upward_power(fields: Complex) -> Complex:
    """The power that fields (..., 2n, waves) carry upwards, as Hermitian forms; shape (..., waves, waves)."""
    size = fields.shape[-2] // 2
    products = dense.adjoint(fields[..., :size, :]) @ fields[..., size:, :]
    return (products + dense.adjoint(products)) / 2


def add_powers(total: Powers, kind: int, power: Complex) -> None:
    """Add `power` to what a kind of layer has in `total`."""
    total[kind] = total[kind] + power if kind in total else power


def absorbed_in(slabs: Sequence[Slab], fields: Complex) -> Powers:
    """The power that each lossy kind takes in a pile, from the fields on all its faces; shape (faces, 2n, waves)."""
    places: dict[Slab, list[int]] = {}
    for at, slab in enumerate(slabs):
        if slab.lossy:
            places.setdefault(slab, []).append(at)
    taken = np.diff(upward_power(fields), axis=0)
    found = Powers()
    for slab, tops in places.items():
        # The last lossy kind gets what the others leave, so that the balance is exact.
        rest = taken[tops].sum(axis=0)
        if len(slab.lossy) > 1:
            for kind, power in slab.absorbed(fields[tops], fields[1:][tops]).items():
                add_powers(found, kind, power)
                rest = rest - power
        add_powers(found, slab.lossy[-1], rest)
    return found
