"""A band with sloping sides, as slabs that are marched through. It is meant for a weak contrast.

The steps are those of Laskar and Robutel's SABA₂ (Celest. Mech. Dyn. Astron. 80, 39, 2001). Its corrector, which
makes it of fourth order, is here a slight change of each material's permittivity.

The fields drift in a reference medium ε₀. A material of permittivity ε has, with h the step times k,

    δ = ε - ε₀            δ_z = δ - ch² (1 - g²/ε₀) δ²        δ_x = δ - ch² (1 - a²/ε₀) δ²
    η = 1/ε - 1/ε₀        η + ch² ε₀ (a² + g²) η²             c = (2 - √3)/12

in the patterns of `stepping`, where (a, g) is the incident wave's. `moments` makes Fourier series of these values, and
`tails` adds a sheet on each side for the orders outside the window. Steps are numbered from the band's bottom.
"""

import itertools
import math

import numpy as np

from hpcgrating.core.arrays import Complex, Real
from hpcgrating.core.lazy import cached_property
from hpcgrating.model.structure.bands import Band
from hpcgrating.solvers.layered import dense
from hpcgrating.solvers.layered.cascade import Powers, Slab
from hpcgrating.solvers.layered.flat import Waves
from hpcgrating.solvers.layered.moments import step_moments
from hpcgrating.solvers.layered.stepping import BOTH, DELTA_X, DELTA_Z, ETA, ONLY_P, ONLY_S, SKEW, drift_factors, march
from hpcgrating.solvers.layered.tails import tail_responses

_CORRECTOR = (2 - math.sqrt(3)) / 12
# Within one slab an evanescent order grows by at most exp of this, which leaves the others nine digits.
MOST_GROWTH = 16.0
# The medium in which fields drift is a dielectric, even between metals.
_LEAST_REFERENCE = 0.1
# By which of s and p waves a march has: the patterns that multiply a field of their own, for E_z, E_x and D_y.
_FIELD_PATTERNS = {ONLY_S: [DELTA_Z], ONLY_P: [DELTA_X, ETA], BOTH: [DELTA_Z, DELTA_X, ETA]}
# A band with more copies than this is marched through once, for all 2n fields, and not once for each copy's n.
_FEW_COPIES = 2
_NO_RECORD = np.empty((0, 0, 0, 0, 0), complex)


class March:
    """The equal steps through one band, with the patterns that kick the fields in each.

    Args:
        waves: The problem, in the plane waves of `window`.
        band: A patterned one.
        window: The orders that are kept.
        steps: The number of steps.
        skewed: Whether E_x and D_y are coupled.

    Attributes:
        step: The height of a step, times k.
        permittivities: Those of the band's `kinds`; shape (kinds,).
        reference: The permittivity ε₀ in which the fields drift.
        growth_per_step: The logarithm of the most that an evanescent order grows in one step.
        fields: The patterns that multiply a field of their own, among E_z, E_x and D_y.
    """

    def __init__(self, waves: Waves, band: Band, window: range, steps: int, skewed: bool) -> None:
        self.waves = waves
        self._steps = steps
        self.kinds = band.kinds
        self.step = waves.k * band.thickness / steps
        self.permittivities = waves.permittivities(band.kinds)
        self._shares = np.array([band.shares.get(kind, 0.0) for kind in band.kinds])
        least = float(self.permittivities.real.min())
        largest = float(self.permittivities.real.max())
        self.reference = max((least + largest) / 2, _LEAST_REFERENCE)
        self._squares = self.reference - waves.tangential**2
        self.growth_per_step = self.step * math.sqrt(max(0.0, self.reference - least - self._squares.min()))

        self._window = window
        self._starts, self._chords, *neighbours = map(np.array, zip(*band.segments, strict=True))
        sides = np.column_stack([self._starts, self._chords])
        self._sides = sides.real + 1j * sides.imag * (steps / band.thickness)
        self._left, self._right = np.searchsorted(band.kinds, neighbours)
        self._wave_set = BOTH if len(waves.polarizations) == 2 else waves.polarizations[0]
        self.fields = _FIELD_PATTERNS[self._wave_set]
        self._last_pattern = SKEW if skewed else self.fields[-1]
        self._drifts = drift_factors(self._squares, self.reference, self.step, self._wave_set)
        self._mixing = self._weights()

    @cached_property
    def patterns(self) -> Complex:
        """The Fourier series of the patterns that kick the fields; shape (steps, patterns, 2, 2·orders - 1)."""
        count = self._last_pattern + 1
        sheets, _ = self._tails
        return self._moments(self.excesses[:, :count], sheets[:, :count])

    @cached_property
    def excesses(self) -> Complex:
        """Each kind's value in each pattern, with the corrector as the incident order needs it; shape (kinds, 4)."""
        waves = self.waves
        reference = self.reference
        delta = self.permittivities - reference
        eta = 1 / self.permittivities - 1 / reference
        a = waves.problem.alpha / waves.k
        size = _CORRECTOR * self.step**2
        excesses = np.zeros((delta.size, SKEW + 1), complex)
        excesses[:, DELTA_Z] = delta - size * (1 - waves.g**2 / reference) * delta**2
        excesses[:, DELTA_X] = delta - size * (1 - a**2 / reference) * delta**2
        excesses[:, ETA] = eta + size * reference * (a**2 + waves.g**2) * eta**2
        return excesses

    @cached_property
    def _tails(self) -> tuple[Complex, Real]:
        """For each side and pattern: the strength of its sheet, and its faces' share in the loss; each (sides, 4)."""
        left = self.permittivities[self._left]
        right = self.permittivities[self._right]
        problem = self.waves.problem
        ends = (self._window.start - 1, self._window.stop)
        light = problem.alpha, problem.axial, self.reference * self.waves.k**2
        by_angle = np.argsort(np.angle(self._chords))
        responses, faces = tail_responses(self._starts, self._chords, right - left, by_angle, ends, light)
        # The patterns that multiply D_y have further factors of ε. In TE nothing but k²ε has one, to be taken back.
        means = np.full(left.size, self.reference) if self._wave_set == ONLY_S else (left + right) / 2
        scales = means[:, None] ** np.array([-1, -1, -3, -2])
        return (right - left)[:, None] * responses * scales, faces * scales.real

    def _moments(self, values: Complex, sheets: Complex) -> Complex:
        """The series of patterns with these `values` (kinds, patterns) and `sheets` (sides, patterns)."""
        jumps = np.ascontiguousarray(values[self._right] - values[self._left])
        sheets = np.ascontiguousarray(sheets)
        return step_moments(
            self._sides, jumps, sheets, self._shares @ values, self._steps, self.step, self.waves.count - 1
        )

    def _weights(self) -> Real:
        """The argument `mixing` of `stepping.march`; shape (2, 3, polarisations, orders)."""
        waves = self.waves
        weights = np.zeros((2, ETA + 1, len(waves.polarizations), waves.count))
        if waves.g:
            cosine = waves.a / waves.tangential
            sine = waves.g / waves.tangential
            weights[:, DELTA_Z] = (cosine, -sine)
            weights[:, DELTA_X] = (sine, cosine)
        else:
            weights[:, :ETA] = 1
        weights[:, ETA, -1] = waves.tangential, -waves.tangential
        return weights

    def carried(self, fields: Complex, steps: slice, record: Complex = _NO_RECORD) -> Complex:
        """Fields (2n, columns) carried up through some steps. `record` is filled as by `stepping.march`."""
        fields = np.array(fields, complex, order="C")
        march(fields, self.patterns[steps], self._drifts, self._mixing, self._wave_set, record)
        return fields

    def carried_back(self, covectors: Complex, steps: slice, record: Complex = _NO_RECORD) -> Complex:
        """Rows (rows, 2n) carried down through some steps. `record` is filled from the top step down.

        The transpose of the march is the march itself, backwards in all respects.
        """
        fields = np.array(np.roll(covectors.T, self.waves.size, axis=0), complex, order="C")
        backwards = np.ascontiguousarray(self.patterns[steps][::-1, :, ::-1, ::-1])
        march(fields, backwards, self._drifts, self._mixing, self._wave_set, record)
        return np.roll(fields, self.waves.size, axis=0).T

    @cached_property
    def losses(self) -> Complex:
        """The harmonics of what each lossy kind but the last takes of its `fields`, among |E_z|², |E_x|², |D_y|².

        Shape (steps, kinds, fields, 2, harmonics). The waves that cling to a side take their share on both its faces.
        """
        inside = np.equal.outer(self.kinds, self.waves.lossy(self.kinds)[:-1])[:, :, None]
        signs = np.array([1, 1, -1])[self.fields]
        values = inside * (self.excesses[:, self.fields].imag * signs)[:, None]
        absorbing = (inside * self.permittivities.imag[:, None, None]).astype(complex)
        _, faces = self._tails
        sheets = 2 * (absorbing[self._right] - absorbing[self._left]) * (faces[:, self.fields] * signs)[:, None]
        series = self._moments(values.reshape(len(values), -1) + 0j, sheets.reshape(len(sheets), -1))
        return series.reshape(len(series), *values.shape[1:], *series.shape[2:])


class MarchedSlab(Slab):
    """Some `steps` of a march, as a slab. One that is `repeated` is marched through once, for all fields."""

    def __init__(self, whole: March, steps: slice, lossy: list[int], repeated: bool) -> None:
        self.march = whole
        self._steps = steps
        self.lossy = lossy
        size = whole.waves.size
        self.thickness = (steps.stop - steps.start) * whole.step
        self._matrix = whole.carried(np.eye(2 * size), steps) if repeated else None
        # The admittance of a made-up medium, which is passive and so never resonates with what lies beneath.
        waves = whole.waves
        rates = np.sqrt(np.abs(whole.reference - waves.tangential**2) + (waves.problem.beta / waves.k) ** 2)
        self._admittance = np.concatenate([1 / rates if wave else rates for wave in waves.polarizations])[:, None]

    def climb(self, span: Complex) -> tuple[Complex, Complex]:
        span = self.march.carried(span, self._steps) if self._matrix is None else self._matrix.dot(span)
        size = len(self._admittance)
        transfer = dense.inverse(self._admittance * span[:size] - span[size:])
        electric = span[:size].dot(transfer)
        magnetic = self._admittance * electric
        magnetic.reshape(-1)[:: size + 1] -= 1
        return np.concatenate([electric, magnetic]), transfer

    def lowered(self, covectors: Complex) -> Complex:
        return self.march.carried_back(covectors, self._steps) if self._matrix is None else covectors.dot(self._matrix)

    @cached_property
    def falling_rows(self) -> Complex:
        return np.hstack([np.diag(self._admittance[:, 0]), -np.eye(len(self._admittance))]).astype(complex)

    def kicked(self, bottoms: Complex, covectors: Complex) -> tuple[Complex, Complex]:
        """The fields that the patterns multiply, and their adjoints.

        `bottoms` (2n, columns) are fields on the bottom face, and `covectors` (rows, 2n) rows on the top one. The
        results have the shape (steps from the bottom, 3 patterns, 2 nodes, orders, columns or rows).
        """
        shape = self._steps.stop - self._steps.start, SKEW, 2, self.march.waves.count
        fields = np.zeros((*shape, bottoms.shape[1]), complex)
        adjoints = np.zeros((*shape, len(covectors)), complex)
        self.march.carried(bottoms, self._steps, fields)
        self.march.carried_back(covectors, self._steps, adjoints)
        return fields, adjoints[::-1, :, ::-1]

    def absorbed(self, tops: Complex, bottoms: Complex) -> Powers:
        # Imported late: every command loads this module, and few need that one.
        from scipy.fft import ifft, next_fast_len

        bottoms = bottoms.swapaxes(0, 1)
        losses = self.march.losses[self._steps]
        count = self.march.waves.count
        record = np.zeros((len(losses), SKEW, 2, count, bottoms[0].size), complex)
        self.march.carried(bottoms.reshape(len(bottoms), -1), self._steps, record)
        # On 2·orders - 1 points or more, sums of these products are exact integrals.
        points = next_fast_len(2 * count - 1)
        kicked = record[:, self.march.fields].reshape(len(losses), -1, 2, count, *bottoms.shape[1:])
        fields = ifft(kicked, points, axis=3, norm="forward").reshape(-1, *bottoms.shape[1:])
        # The losses at those points. Their series begin at the harmonic 1 - count.
        places = (ifft(losses, points) * np.exp(-2j * np.pi * (count - 1) * np.arange(points) / points)).real
        densities = np.einsum("pci,pcj->pij", fields.conj(), fields)
        forms = np.tensordot(places.swapaxes(0, 1).reshape(losses.shape[1], -1), densities, 1)
        return dict(zip(self.lossy, forms, strict=False))


def sloped_slabs(waves: Waves, band: Band, window: range, steps: int, skewed: bool, copies: int) -> list[Slab]:
    """The slabs of a band, from the top down: as few as keep the growth of evanescent orders in each within bounds.

    Args:
        waves: The problem, in the plane waves of `window`.
        band: A patterned one.
        window: The orders that are kept.
        steps: The number of steps through the whole band.
        skewed: Whether E_x and D_y are coupled, which doubles the work.
        copies: How often the band occurs in the structure.
    """
    whole = March(waves, band, window, steps, skewed)
    pieces = min(steps, math.ceil(steps * whole.growth_per_step / MOST_GROWTH + 1e-9))
    ends = [steps * piece // pieces for piece in range(pieces, -1, -1)]
    return [
        MarchedSlab(whole, slice(low, high), waves.lossy(band.kinds), copies > _FEW_COPIES and high - low > 1)
        for high, low in itertools.pairwise(ends)
    ]
