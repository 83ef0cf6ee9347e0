"""From the amplitudes of each field problem that a light sets, to the solution in that light."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from hpcgrating.core.arrays import Complex, Real
from hpcgrating.model.light.illumination import Illumination
from hpcgrating.model.light.outgoing import Order
from hpcgrating.model.light.problem import FieldProblem
from hpcgrating.model.light.rays import Rays
from hpcgrating.model.light.roughness import range_faults
from hpcgrating.model.solution import DiffractedOrder, RoughnessEffect, Solution
from hpcgrating.model.structure.structure import Structure
from hpcgrating.solvers.amplitudes import Amplitudes, Derivatives
from hpcgrating.solvers.batch import Work
from hpcgrating.solvers.choice import require, solve_problem
from hpcgrating.solvers.settings import Resources

Results = dict[FieldProblem, Amplitudes]


class Diffraction:
    """What one structure does to one light, as arrays. A sweep keeps these, and only `solution` makes objects of them.

    Attributes:
        efficiencies: Those of the orders of `outgoing`, with any roughness; shape (orders,).
        outgoing: The propagating orders.
        absorbed_by, energy_defect, error_estimate, tolerance_met, method, roughness: As in `Solution`.
    """

    def __init__(
        self, resources: Resources, structure: Structure, light: Illumination, results: Results, error: float
    ) -> None:
        self._structure = structure
        self._light = light
        self._ranks = resources.communicator.size
        self.outgoing = next(iter(results.values())).outgoing
        self.error_estimate = error
        self.tolerance_met = error <= resources.settings.tolerance
        self.method = "+".join(dict.fromkeys(result.method for result in results.values()))
        self._smooth = self.efficiencies = _efficiencies(light, results)
        self.absorbed_by = _absorbed_by(structure, light, results)
        self.absorbed = sum(self.absorbed_by.values(), 0.0)
        self.roughness = None
        if light.roughness is not None:
            results, self.roughness = _roughened(light, results, self._smooth)
            self.efficiencies = _efficiencies(light, results)
        self._results = results

    @property
    def amplitudes(self) -> dict[str, Complex]:
        """For "TE" and "TM", as far as the light has them, each order's amplitude in that component."""
        own = _own_components(self._light, self._results)
        return {name: self._results[problem].values[at, :, at] for name, (problem, at) in own.items()}

    def rays(self, period: float | None) -> Rays:
        """The orders as beams. The period, in metres, only gives their figures a unit."""
        solved = {problem.components: result.values for problem, result in self._results.items()}
        return Rays(self._light, self.outgoing, solved, period)

    def solution(self, period: float | None = None) -> Solution:
        """The result as users get it, with the derivatives of the first order that was requested."""
        results = self._results
        first = next(iter(results.values()))
        variation = self._structure.variation
        return Solution(
            orders=_orders(self.rays(period), self.efficiencies, self.amplitudes),
            absorbed=self.absorbed,
            energy_defect=1 - float(self._smooth.sum()) - self.absorbed,
            error_estimate=self.error_estimate,
            tolerance_met=self.tolerance_met,
            unknowns=max(result.unknowns for result in results.values()),
            ranks=self._ranks,
            backend=first.backend,
            absorbed_by=self.absorbed_by,
            method=self.method,
            variable_names=None if variation is None else list(variation.names),
            roughness=self.roughness,
            wavelength_unit=wavelength_unit(period),
            **(_derivative_fields(self._light, results, first.derivatives) if first.derivatives else {}),
        )


def wavelength_unit(period: float | None) -> Literal["period", "nm"]:
    """The unit of a result's wavelengths, given the period in metres if the grating has a size."""
    return "period" if period is None else "nm"


def solve_grating(
    resources: Resources,
    structure: Structure,
    light: Illumination,
    requested: Sequence[Order] = (),
    derivatives: int = 0,
    jones: bool = False,
    solve: Callable[..., Work[Amplitudes]] = solve_problem,
) -> Work[Diffraction]:
    """Solve one structure in one light. It is collective over the resources' ranks.

    Args:
        requested: The orders to differentiate.
        derivatives: 0 for none, 1 for gradients, 2 for Hessians too.
        jones: Whether to solve also for a polarisation that the light does not have.
        solve: Takes the place of `solve_problem`.
    """
    lit = [part.problem for part in light.parts]
    problems = dict.fromkeys([*lit, *light.problems] if jones else lit)
    for problem in problems:
        require(resources.settings, structure, problem, derivatives)
    results = {}
    for problem in problems:
        wanted = (requested, derivatives) if problem in lit else ()
        results[problem] = yield from solve(resources, structure, problem, *wanted)
    if jones:
        error = max(result.error for result in results.values())
    else:
        error = sum(part.share * results[part.problem].error for part in light.parts)
    return Diffraction(resources, structure, light, results, error)


def _efficiencies(light: Illumination, results: Results) -> Real:
    first, *others = (part.share * results[part.problem].efficiencies(part.incident) for part in light.parts)
    return sum(others, first)


def _absorbed_by(structure: Structure, light: Illumination, results: Results) -> dict[str, float]:
    shares: dict[str, float] = {}
    for part in light.parts:
        for region, taken in sorted(results[part.problem].absorbed(part.incident).items()):
            name = structure.stack.layers[region].name
            shares[name] = shares.get(name, 0.0) + part.share * taken
    return shares


def _roughened(light: Illumination, results: Results, smooth: Real) -> tuple[Results, RoughnessEffect]:
    """The results with the model's factors on their values. `smooth` has the efficiencies without them."""
    assert light.roughness is not None
    outgoing = next(iter(results.values())).outgoing
    damping = light.damping(outgoing.numbers, outgoing.side == 1)
    rough = {
        problem: replace(
            result, values=np.einsum("nij,jnk->ink", light.filters(damping.shares, problem), result.values)
        )
        for problem, result in results.items()
    }
    lost = float((smooth - _efficiencies(light, rough)).sum())
    return rough, RoughnessEffect(light.roughness.model, lost, range_faults(light.roughness, damping, smooth))


def _own_components(light: Illumination, results: Results) -> dict[str, tuple[FieldProblem, int]]:
    """For "TE" and "TM", as far as the light has them: the problem with that component, and its place there."""
    return {
        name: (problem, problem.components.index(component))
        for component, (name, _) in light.component_shares.items()
        for problem in results
        if component in problem.components
    }


def _derivative_fields(light: Illumination, results: Results, first: Derivatives) -> dict[str, Any]:
    """The fields of a `Solution` that hold one order's gradients and any Hessians, as the `first` result has them."""
    order = first.requested.orders[0]
    levels = len(first.arrays) - 1
    values: list[Any] = [0.0] * levels
    changes = np.zeros(levels)
    for part in light.parts:
        result = results[part.problem]
        assert result.derivatives is not None
        incident = light.reaching(order, part.problem, part.incident)
        for level, derivative in enumerate(result.derivatives.of_efficiencies(incident)):
            values[level] = values[level] + part.share * derivative[0]
        changes += part.share * np.array(result.derivative_changes(incident))

    def of_amplitude(problem: FieldProblem, at: int, level: int) -> Complex:
        derivatives = results[problem].derivatives
        assert derivatives is not None
        unit_wave = tuple(np.eye(len(problem.components))[at].tolist())
        return np.tensordot(light.reaching(order, problem, unit_wave), derivatives.arrays[level + 1][:, at], 1)

    found: dict[str, Any] = {}
    own = _own_components(light, results)
    for level, name in enumerate(("gradient", "hessian")[:levels]):
        found[name] = values[level]
        found[f"amplitude_{name}"] = {component: of_amplitude(*place, level) for component, place in own.items()}
        change = changes[level]
        relative = change / max(change, np.abs(values[level]).max()) if change else 0.0
        found["derivative_error"] = max(float(relative), found.get("derivative_error", 0.0))
    return found


def _orders(rays: Rays, efficiencies: Real, by_component: dict[str, Complex]) -> list[DiffractedOrder]:
    outgoing = rays.outgoing
    amplitudes: list[dict[str, complex]] = [{} for _ in range(outgoing.count)]
    for name, values in by_component.items():
        for of_order, value in zip(amplitudes, values.tolist(), strict=True):
            of_order[name] = value
    columns = (column.tolist() for column in (outgoing.numbers, outgoing.side, efficiencies, rays.angles))
    orders = []
    # In X-rays there are thousands, and a frozen class's own constructor would take as long as the solve.
    for number, side, efficiency, angle, of_order in zip(*columns, amplitudes, strict=True):
        wave = object.__new__(DiffractedOrder)
        fields = wave.__dict__
        fields["order"] = number
        fields["transmitted"] = side == 1
        fields["efficiency"] = efficiency
        fields["angle"] = angle
        fields["amplitudes"] = of_order
        fields["_rays"] = rays
        orders.append(wave)
    return orders
