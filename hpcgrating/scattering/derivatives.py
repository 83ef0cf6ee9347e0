"""Amplitudes and efficiencies with their exact first and second shape derivatives, from one factorisation.

Move the profile up by h(x). A field's trace and flux on it then change, beyond the change u' of the field itself, by

    (h u_y,  -k² h u - (h u_x)')

The boundary condition must go on holding, so u' is the radiating field that cancels the mismatch which this leaves.
The second derivative in the directions h1 and h2 cancels the same expression with h·u replaced by

    h1 u'[h2] + h2 u'[h1] + h1 h2 u_y

One transposed solve for each order (the adjoint) turns any mismatch into the amplitude that it radiates. So a gradient
costs one substitution, and a Hessian one more for each design variable. Nothing here depends on the kind of boundary.
"""

from time import perf_counter
from typing import NamedTuple, cast

import numpy as np

from hpcgrating.arrays import Complex, Real
from hpcgrating.discretisation.uniform import UniformMesh
from hpcgrating.geometry.fourier import basis_on_grid
from hpcgrating.linalg.factors import forward_solves_pay
from hpcgrating.runtime.lazy import cached_property
from hpcgrating.runtime.timing import lap
from hpcgrating.scattering.outgoing import Outgoing
from hpcgrating.scattering.system import Field, System


class _Jet(NamedTuple):
    """A field and its gradient on the profile; or the weights of a linear function of them."""

    u: Field
    x: Field
    y: Field


def _minus(left: Field, right: Field) -> Field:
    if right is None:
        return left
    return -right if left is None else left - right


def _plus(left: Field, right: Field) -> Field:
    return right if left is None else left if right is None else left + right


def _times(factor: Complex | complex | None, field: Field) -> Field:
    return None if factor is None or field is None else factor * field


def _contract(weights: list[_Jet], jets: list[_Jet]) -> Complex:
    """Pointwise products, summed over sides and components; shape (orders, fields, nodes)."""
    total = None
    for weight, jet in zip(weights, jets, strict=True):
        for left, right in zip(weight, jet, strict=True):
            if left is not None and right is not None:
                total = _plus(total, left[:, None] * right)
    return cast(Complex, total)


class Response:
    """Some orders of a solved system. Derivatives are in (A1, B1, A2, B2, ...), and are computed when first asked for.

    All ranks of the system's team must ask for the same things.
    """

    def __init__(self, system: System, outgoing: Outgoing) -> None:
        self.system, self.outgoing = system, outgoing
        self._readout = outgoing.on_unknowns(system.mesh)
        self.amplitudes: Complex = self._readout.dot(system.solution[0])
        self.efficiencies: Real = outgoing.power * np.abs(self.amplitudes) ** 2
        self._mesh = cast(UniformMesh, system.mesh)
        self._sides, self._alpha = system.boundary.sides, system.boundary.incidence[0]

    @cached_property
    def efficiency_gradients(self) -> Real:
        return ((2 * self.outgoing.power * self.amplitudes.conj())[:, None] * self.amplitude_gradients).real

    @cached_property
    def efficiency_hessians(self) -> Real:
        first = self.amplitude_gradients
        products = (
            first.conj()[:, :, None] * first[:, None] + self.amplitudes.conj()[:, None, None] * self.amplitude_hessians
        )
        return (2 * self.outgoing.power)[:, None, None] * products.real

    @cached_property
    def amplitude_gradients(self) -> Complex:
        """Shape (orders, variables)."""
        mesh, system = self._mesh, self.system
        self._directions = basis_on_grid(mesh.profile.harmonics, mesh.size)
        # Complex, to spare a conversion in every product with a field.
        self._metric = np.reciprocal(1 + mesh.slope * mesh.slope, dtype=complex)
        self._fields = [self._jet(*system.boundary_values(system.solution, at)) for at in range(len(self._sides))]
        if not self._adjoint_pays(len(self._directions)):
            return self._radiated(*self._mismatch(self._moved(self._directions, self._fields)))
        weights, clock = self.adjoint_weights, perf_counter()
        mine = system.team.share(len(self._directions))
        integrals = self._directions[mine.start : mine.stop].dot(_contract(weights, self._fields)[:, 0].T)
        gradients = system.team.join(integrals, len(self._directions)).T
        lap("derivative integrals", clock)
        return gradients

    @cached_property
    def amplitude_hessians(self) -> Complex:
        """Shape (orders, variables, variables)."""
        self.amplitude_gradients  # noqa: B018  (it prepares the fields)
        team, directions, sources = self.system.team, self._directions, self._second_sources()
        count = len(directions)
        if not self._adjoint_pays(count * (count + 1) // 2):
            return self._hessians_without_adjoint(sources)
        weights, clock = self.adjoint_weights, perf_counter()
        mine = team.share(count)
        if team.size > 1:
            sources = [
                _Jet(*(part if part is None else part[mine.start : mine.stop] for part in jet)) for jet in sources
            ]
        half = team.join((_contract(weights, sources) @ directions.T).transpose(1, 0, 2), count)
        lap("derivative integrals", clock)
        return half.transpose(1, 0, 2) + half.transpose(1, 2, 0)

    def _adjoint_pays(self, right_hand_sides: int) -> bool:
        """A solver that must factorise the transpose anew does better with extra right-hand sides, if they are few."""
        return self.system.factors.transposes_freely or not forward_solves_pay(right_hand_sides, self.system.size)

    def _jet(self, trace: Field, flux: Field) -> _Jet:
        slope, metric = self._mesh.slope, self._metric
        if trace is None:
            up = _times(metric, flux)
            return _Jet(None, _times(self._mesh.normal_x, up), up)
        along = self._mesh.derivative(trace, self._alpha)
        up = metric * (slope * along if flux is None else slope * along + flux)
        return _Jet(trace, along - slope * up, up)

    def _flux_shift(self, k: complex, jet: _Jet) -> Field:
        """-k² u - (u_x)', which is the flux of u_y."""
        along = None if jet.x is None else self._mesh.derivative(jet.x, self._alpha)
        return _minus(_times(-k * k, jet.u), along)

    def _moved(self, heights: Complex, jets: list[_Jet]) -> list[_Jet]:
        """heights·jet, in the components that the boundary condition looks at."""
        last = self._sides[-1]
        for_flux, for_trace = (heights if weight else None for weight in (last.flux_weight, last.trace_weight))
        return [_Jet(_times(for_flux, jet.u), _times(for_flux, jet.x), _times(for_trace, jet.y)) for jet in jets]

    def _mismatch(self, moved: list[_Jet]) -> tuple[Field, Field]:
        trace, flux = moved[-1].y, self._flux_shift(self._sides[-1].medium.k, moved[-1])
        for side, jet in zip(self._sides[:-1], moved, strict=False):
            trace = _plus(trace, _times(side.trace_weight, jet.y))
            flux = _plus(flux, _times(side.flux_weight, self._flux_shift(side.medium.k, jet)))
        return trace, flux

    @cached_property
    def adjoint(self) -> tuple[Field, Field]:
        """Rows that give each amplitude from a mismatch of the trace and of the flux: the adjoint field's own data."""
        system, clock = self.system, perf_counter()
        multipliers = system.factors.solve_transposed(self._readout)
        lap("solves", clock)
        if system.boundary.single_layer_only:
            return self._mesh.smooth(multipliers[:, : self._mesh.size]), None
        on_trace, on_flux = system.residual_transposed(multipliers)
        direct_trace, direct_flux = self.outgoing.on_last_side(self._mesh)
        return None if on_trace is None else on_trace - direct_trace, None if on_flux is None else on_flux - direct_flux

    @cached_property
    def adjoint_weights(self) -> list[_Jet]:
        """The adjoint as weights on each side's h·u, h·u_x and h·u_y, after an integration by parts."""
        on_trace, on_flux = self.adjoint
        along = None if on_flux is None else self._mesh.derivative(on_flux, -self._alpha)
        return [
            _Jet(
                _times(-side.flux_weight * side.medium.k**2, on_flux),
                _times(side.flux_weight, along),
                on_trace if side.trace_weight == 1 else _times(side.trace_weight, on_trace),
            )
            for side in self._sides
        ]

    def _second_sources(self) -> list[_Jet]:
        """u'[h] + h u_y/2 for every direction h, on each side."""
        system, halves = self.system, 0.5 * self._directions
        trace, flux = self._mismatch(self._moved(self._directions, self._fields))
        residuals = system.residual(trace, flux)
        clock = perf_counter()
        changes = system.factors.solve(residuals)
        lap("solves", clock)
        sources = []
        for index, (side, field) in enumerate(zip(self._sides, self._fields, strict=True)):
            change = system.boundary_values(changes, index)
            if side is self._sides[-1]:
                change = _minus(change[0], trace), _minus(change[1], flux)
            rise = self._moved(halves, [self._jet(field.y, self._flux_shift(side.medium.k, field))])[0]
            parts = zip(self._jet(*change), rise, strict=True)
            sources.append(_Jet(*(None if moved is None else _plus(first, moved) for first, moved in parts)))
        return sources

    def _radiated(self, trace: Field, flux: Field) -> Complex:
        """What the adjoint would make of these mismatches, by forward solves; shape (orders, mismatches)."""
        system = self.system
        shortcut = system.boundary.single_layer_only
        residuals = system.padded(self._mesh.smooth(cast(Complex, trace))) if shortcut else system.residual(trace, flux)
        clock = perf_counter()
        amplitudes = self._readout @ system.factors.solve(residuals).T
        lap("solves", clock)
        if not shortcut:
            for direct, values in zip(self.outgoing.on_last_side(self._mesh), (trace, flux), strict=True):
                if values is not None:
                    amplitudes -= direct @ values.T
        return amplitudes

    def _hessians_without_adjoint(self, sources: list[_Jet]) -> Complex:
        count = len(self._directions)
        first, second = np.triu_indices(count)

        def paired(part: Field) -> Field:
            return (
                None
                if part is None
                else self._directions[first] * part[second] + self._directions[second] * part[first]
            )

        hessians = np.empty((len(self.amplitudes), count, count), complex)
        pairs = self._radiated(*self._mismatch([_Jet(*map(paired, jet)) for jet in sources]))
        hessians[:, first, second] = hessians[:, second, first] = pairs
        return hessians
