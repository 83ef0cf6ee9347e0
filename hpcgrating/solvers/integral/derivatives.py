"""Amplitudes and efficiencies with their exact first and second shape derivatives, from one factorisation.

Move an interface up by h(x). A component's trace and its σ = N·∇u on it then change, beyond the change u' of the field
itself, by

    (h u_y,  -κ² h u - (h u_x)')

The boundary conditions must go on holding, so u' is the radiating field that cancels the mismatch which this leaves.
The second derivative in the directions h1 and h2 cancels the same expression with h·u replaced by

    h1 u'[h2] + h2 u'[h1] + h1 h2 u_y + a12 u

where a12 is the interface's acceleration. One transposed solve for each amplitude (the adjoint) turns any mismatch into
what it radiates. So a gradient costs one substitution, and a Hessian one more for each design variable.
"""

from time import perf_counter

import numpy as np

from hpcgrating.core import threads
from hpcgrating.core.arrays import Complex
from hpcgrating.core.lazy import cached_property
from hpcgrating.core.linalg.blocks import apply, apply_transposed
from hpcgrating.core.timing import lap
from hpcgrating.model.structure.kinematics import kinematics_of
from hpcgrating.solvers.integral.adjoint import IntegralResponse
from hpcgrating.solvers.integral.moving import Jet, MovingInterface, contracted
from hpcgrating.solvers.integral.readout import readout_rows

# For each interface that light reaches, the jets of its sides and components.
_Jets = list[list[Jet]]


class SmoothResponse(IntegralResponse):
    """The response of a smooth structure, with derivatives from the mismatches that its moving interfaces leave.

    Its Hessians are exact, unless a film under the floor varies.
    """

    @property
    def has_exact_hessians(self) -> bool:  # type: ignore[override]
        """Whether Hessians come from the formula above, and not from differences of gradients."""
        return not self._films_vary

    @cached_property
    def _interfaces(self) -> list[MovingInterface]:
        """Those that light reaches."""
        return [MovingInterface(self.system, at) for at, sides in enumerate(self._equations.layout.sides_of) if sides]

    @cached_property
    def _fields_by_wave(self) -> list[_Jets]:
        """The field u of each incident wave."""
        solutions = self.system.solutions
        by_wave = []
        for wave in range(len(solutions)):
            by_wave.append([interface.jets(solutions[wave : wave + 1]) for interface in self._interfaces])
        return by_wave

    @cached_property
    def _adjoint_weights(self) -> _Jets:
        """The weights that give each amplitude from moved jets."""
        layout = self._equations.layout
        if len(layout.sides_of) == 1 and layout.unknowns.columns[0].kinds == 1:
            # Where V alone is the system, a mismatch of the trace is itself the right-hand side, and no K is needed.
            rows = self._interfaces[0].tested(self.adjoints)
        else:
            adjoints = self.adjoints
            rows = apply_transposed(self.system.on_mismatches(), adjoints, layout.size, self._communicator)
            # A mismatch also radiates by itself, without any change of the unknowns.
            rows -= readout_rows(self.outgoing, self._equations, layout.mismatches)
        return [interface.weights(rows) for interface in self._interfaces]

    @cached_property
    def _relative_gradients(self) -> Complex:
        fields_by_wave = self._fields_by_wave
        weights = self._adjoint_weights
        variables = len(self._interfaces[0].velocities)
        clock = perf_counter()
        mine = self._communicator.share(variables)
        gradients = []
        for fields in fields_by_wave:
            integrals = []
            for at, interface in enumerate(self._interfaces):
                density = contracted(weights[at], fields[at])[:, 0]
                integrals.append(interface.velocities[mine.start : mine.stop].dot(density.T))
            gradients.append(self._communicator.join(_summed(integrals), variables).T)
        lap("derivative integrals", clock)
        return _joined(gradients)

    def _hessians(self) -> Complex:
        if self._films_vary:
            return super()._hessians()
        hessians = _joined([self._relative_hessians(fields) for fields in self._fields_by_wave])
        floor = kinematics_of(self.structure).floor
        if floor is None:
            return hessians
        # The product rule, for the phase exp(rate·height) that each amplitude gains as the floor rises.
        rates = self.phase_rates(np.ones(1), np.ones(1))[:, :, None]
        mixed = self._relative_gradients[:, :, None] * floor.velocity
        of_phase = floor.acceleration + rates * np.outer(floor.velocity, floor.velocity)
        return hessians + rates * (mixed + mixed.transpose(0, 2, 1) + self.amplitudes[:, None, None] * of_phase)

    def _relative_hessians(self, fields: _Jets) -> Complex:
        """Those of one incident wave's amplitudes, if the floor stood still."""
        sources = self._second_sources(fields)
        weights = self._adjoint_weights
        variables = len(self._interfaces[0].velocities)
        clock = perf_counter()
        if self._communicator.size > 1:
            mine = self._communicator.share(variables)
            sources = [[jet.rows(slice(mine.start, mine.stop)) for jet in jets] for jets in sources]
        integrals = []
        for at, interface in enumerate(self._interfaces):
            integrals.append(contracted(weights[at], sources[at]) @ interface.velocities.T)
        # half[h1, amplitude, h2] comes from h2 (u'[h1] + h1 u_y/2). The other half has h1 and h2 swapped.
        half = self._communicator.join(_summed(integrals).transpose(1, 0, 2), variables)
        hessians = half.transpose(1, 0, 2) + half.transpose(1, 2, 0)
        if not all(interface.is_linear for interface in self._interfaces):
            for at, interface in enumerate(self._interfaces):
                hessians += interface.accelerations(contracted(weights[at], fields[at])[:, 0])
        lap("derivative integrals", clock)
        return hessians

    def _second_sources(self, fields: _Jets) -> _Jets:
        """u'[h] + h u_y/2 for every variable's direction h."""
        mismatches = self._mismatches(fields)
        changes = self._cancelling(mismatches)
        pairs = zip(self._interfaces, fields, strict=True)
        return [interface.second_sources(jets, changes, mismatches) for interface, jets in pairs]

    def _mismatches(self, fields: _Jets) -> Complex:
        """What each variable leaves by moving the interfaces through a field; shape (variables, unknowns)."""
        vectors = np.zeros((len(self._interfaces[0].velocities), self._equations.layout.size), complex)
        for interface, jets in zip(self._interfaces, fields, strict=True):
            interface.write_mismatch(interface.moved(interface.velocities, jets), vectors)
        return vectors

    def _cancelling(self, mismatches: Complex) -> Complex:
        """The unknowns of the radiating fields that cancel mismatches."""
        blocks = self.system.on_mismatches()
        size = self._equations.layout.size
        clock = perf_counter()
        with threads.for_matrix(size):
            residuals = apply(blocks, mismatches, size, self._communicator)
        clock = lap("derivative integrals", clock)
        changes = self.system.factors.solve(residuals)
        lap("solves", clock)
        return changes


def _joined(parts: list[Complex]) -> Complex:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _summed(parts: list[Complex]) -> Complex:
    return parts[0] if len(parts) == 1 else sum(parts[1:], parts[0])
