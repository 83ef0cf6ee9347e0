"""Some orders of a structure at one level, with their derivatives in the design variables. Any method has one.

Gradients come from an adjoint. Where a method has no second derivatives of its own, Hessians are differences of
gradients on a discretisation that is frozen: its nodes move with the structure, and their numbers stay.
"""

from abc import ABC, abstractmethod

import numpy as np

from hpcgrating.core.arrays import Complex, Real
from hpcgrating.core.communicator import SERIAL, Communicator
from hpcgrating.core.lazy import cached_property
from hpcgrating.errors import InputError
from hpcgrating.model.light.outgoing import Outgoing
from hpcgrating.model.structure.kinematics import kinematics_of
from hpcgrating.model.structure.structure import Structure

# The step of a difference, as a share of its variable's scale. Rounding goes as its reciprocal.
_STEP = 2e-5
# A difference is wrong by about the square of how much the gradients bend over its step. If that is too much, the step
# shrinks, though not below this share.
_MOST_BENDING = 3e-3
_FINEST_SHARE = 1e-3
# Offsets in steps with their weights, all of second order: central, and to one side where the other is barred.
_STENCILS = (
    {1: 0.5, -1: -0.5},
    {0: -1.5, 1: 2.0, 2: -0.5},
    {0: 1.5, -1: -2.0, -2: 0.5},
)


class Response(ABC):
    """The amplitudes and efficiencies of some orders, with derivatives that are computed when first asked for.

    Arrays are ordered as `Outgoing` says. All ranks of a communicator must ask for the same things.

    Attributes:
        outgoing: The orders.
        amplitudes: Their Rayleigh coefficients, for each incident wave and outgoing component.
        efficiencies: Their shares of the incident power, for each incident wave.
    """

    # Whether the Hessians are exact, and cost about as much as the gradients.
    has_exact_hessians = False
    # The ranks that share the differences. Each of them can respond alone.
    sharing: Communicator = SERIAL

    def __init__(self, structure: Structure, outgoing: Outgoing, amplitudes: Complex) -> None:
        self.structure = structure
        self.outgoing = outgoing
        self.amplitudes = amplitudes
        self.efficiencies: Real = outgoing.efficiencies(amplitudes)

    @abstractmethod
    def _gradients(self) -> Complex: ...

    @abstractmethod
    def moved_to(self, structure: Structure) -> "Response":
        """The response of a structure nearby: on the frozen discretisation, if that can follow."""

    def close(self) -> None:
        """Free what the exact derivatives needed. It is collective."""
        if beside := self.__dict__.get("_beside"):
            beside.close()

    @property
    def kink(self) -> str | None:
        """Why this response has no derivatives of its own, if it has none."""
        return kinematics_of(self.structure).kink

    @cached_property
    def _beside(self) -> "Response | None":
        """At a kink, a response to one side of it, whose derivatives stand for this one's."""
        variation = self.structure.variation
        if variation is None or self.kink is None:
            return None
        beside = self.moved_to(variation.nudged())
        if beside.kink:
            raise InputError(f"variables: there are no derivatives here or nearby, since {beside.kink}")
        return beside

    @cached_property
    def amplitude_gradients(self) -> Complex:
        """The first derivatives of the amplitudes; shape (amplitudes, variables)."""
        return self._gradients() if self._beside is None else self._beside.amplitude_gradients

    @cached_property
    def amplitude_hessians(self) -> Complex:
        """The second derivatives of the amplitudes; shape (amplitudes, variables, variables)."""
        return self._hessians() if self._beside is None else self._beside.amplitude_hessians

    def _hessians(self) -> Complex:
        columns = np.array(self.sharing.map(self._difference, self.amplitude_gradients.shape[1]))
        return (columns.transpose(1, 0, 2) + columns.transpose(1, 2, 0)) / 2

    def _difference(self, variable: int) -> Complex:
        """The derivative of the gradients in one variable. Near a sharp resonance it is taken again, more finely."""
        column, bending = self._difference_over(variable, _STEP)
        if bending > _MOST_BENDING:
            column, _ = self._difference_over(variable, _STEP * max(_MOST_BENDING / bending / 4, _FINEST_SHARE))
        return column

    def _difference_over(self, variable: int, share: float) -> tuple[Complex, float]:
        """The same with a step of this share of the scale; and the gradients' second difference over their first."""
        variation = self.structure.variation
        assert variation is not None
        step = np.zeros(len(variation.names))
        step[variable] = share * variation.scales[variable]
        stencil, structures = self._stencil(step, variation.names[variable])
        gradients = {0: self.amplitude_gradients}
        for offset, structure in structures.items():
            moved = self.moved_to(structure)
            gradients[offset] = moved.amplitude_gradients
            moved.close()
        first = np.sum([weight * gradients[offset] for offset, weight in stencil.items()], axis=0)
        before, middle, after = (gradients[offset] * variation.scales for offset in sorted(gradients))
        usual = max(np.abs(first * variation.scales).max(), share * np.abs(middle).max(), 1e-300)
        return first / step[variable], float(np.abs(before - 2 * middle + after).max() / usual)

    def _stencil(self, step: Real, name: str) -> tuple[dict[int, float], dict[int, Structure]]:
        """The first stencil that keeps the structure's topology, with the structure at each of its offsets but 0."""
        assert self.structure.variation is not None
        for stencil in _STENCILS:
            try:
                moved = {offset: self.structure.variation.displaced(offset * step) for offset in stencil if offset}
            except InputError:
                continue
            if all(one.topology == self.structure.topology and not kinematics_of(one).kink for one in moved.values()):
                return stencil, moved
        raise InputError(f"variables: there is no Hessian here, since {name} has no room")

    @cached_property
    def attenuation_rates(self) -> Real | None:
        """The derivatives of the logarithm of each amplitude's weight; None if they are all 0.

        A substrate with a slight loss weakens its orders down to the stack's exit, which the variables may move.
        """
        if self.structure.variation is None or not self.outgoing.rises.imag.any():
            return None
        velocity = kinematics_of((self._beside or self).structure).exit_height
        rates = np.repeat(np.maximum(-self.outgoing.rises.imag, 0), self.outgoing.components)
        return None if velocity is None else np.outer(np.resize(rates, self.amplitudes.size), velocity)

    @cached_property
    def attenuated_gradients(self) -> Complex:
        """The amplitudes' gradients with their `attenuation_rates`, from which those of the efficiencies follow."""
        if self.attenuation_rates is None:
            return self.amplitude_gradients
        return self.amplitude_gradients + self.attenuation_rates * self.amplitudes[:, None]

    @cached_property
    def attenuated_hessians(self) -> Complex:
        """The Hessians of the amplitudes with their `attenuation_rates`."""
        if self.attenuation_rates is None:
            return self.amplitude_hessians
        mixed = self.attenuation_rates[:, :, None] * (self.amplitude_gradients + self.attenuated_gradients)[:, None] / 2
        return self.amplitude_hessians + mixed + mixed.transpose(0, 2, 1)

    @cached_property
    def efficiency_gradients(self) -> Real:
        """The first derivatives of the efficiencies; shape (efficiencies, variables)."""
        return self.outgoing.efficiency_gradients(self.amplitudes, self.attenuated_gradients)

    @cached_property
    def efficiency_hessians(self) -> Real:
        """The second derivatives of the efficiencies; shape (efficiencies, variables, variables)."""
        return self.outgoing.efficiency_hessians(self.amplitudes, self.attenuated_gradients, self.attenuated_hessians)

    def phase_rates(self, top: Real, bottom: Real) -> Complex:
        """The derivatives of the amplitudes' logarithms as the structure rises; shape (amplitudes, variables).

        `top` and `bottom` have, for each variable, the velocity of the height at which the structure meets the cover,
        and of that at which it meets the substrate.
        """
        outgoing = self.outgoing
        problem = self.outgoing.problem
        arriving = problem.beta * (bottom if problem.from_substrate else -top)
        leaving = outgoing.rises[:, None] * np.where(outgoing.rises.real[:, None] > 0, top, bottom)
        rates = (1j * (arriving - leaving)).repeat(outgoing.components, axis=0)
        return np.concatenate([rates] * (self.amplitudes.size // len(rates)))
