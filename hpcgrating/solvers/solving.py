"""From the amplitudes of each field problem that a light sets, to the solution in that light."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hpcgrating.core.arrays import Complex, Real
from hpcgrating.model.light.illumination import Illumination
from hpcgrating.model.light.outgoing import Order
from hpcgrating.model.light.problem import FieldProblem
from hpcgrating.model.light.rays import Rays
from hpcgrating.model.light.roughness import range_faults
from hpcgrating.model.solution import DiffractedOrder, RoughnessEffect, Solution
from hpcgrating.model.structure.structure import Structure
from hpcgrating.solvers.amplitudes import Amplitudes
from hpcgrating.solvers.choice import require, solve_problem
from hpcgrating.solvers.settings import Resources

Results = dict[FieldProblem, Amplitudes]


def solve_grating(
    resources: Resources,
    structure: Structure,
    light: Illumination,
    requested: Sequence[Order] = (),
    derivatives: int = 0,
    jones: bool = False,
    period: float | None = None,
    solve: Callable[..., Amplitudes] = solve_problem,
) -> Solution:
    """The solution for one structure in one light. It is collective over the resources' ranks.

    Args:
        requested: The orders to differentiate. The solution holds the derivatives of the first.
        derivatives: 0 for none, 1 for gradients, 2 for Hessians too.
        jones: Whether to solve also for a polarisation that the light does not have.
        period: In metres. It only gives the orders' figures their units.
        solve: Takes the place of `solve_problem`.
    """
    lit = dict.fromkeys(part.problem for part in light.parts)
    for problem in light.problems if jones else lit:
        require(resources.settings, structure, problem, derivatives)
    results = {problem: solve(resources, structure, problem, requested, derivatives) for problem in lit}
    error = sum(part.share * results[part.problem].error for part in light.parts)
    if jones:
        results |= {problem: solve(resources, structure, problem) for problem in light.problems if problem not in lit}
        error = max(result.error for result in results.values())

    efficiencies = _efficiencies(light, results)
    absorbed_by = _absorbed_by(structure, light, results)
    absorbed = sum(absorbed_by.values(), 0.0)
    energy_defect = 1 - float(efficiencies.sum()) - absorbed
    roughness = None
    if light.roughness is not None:
        results, roughness = _roughened(light, results, efficiencies)
        efficiencies = _efficiencies(light, results)
    return Solution(
        orders=_orders(light, results, efficiencies, period),
        absorbed=absorbed,
        energy_defect=energy_defect,
        error_estimate=error,
        tolerance_met=error <= resources.settings.tolerance,
        unknowns=max(result.unknowns for result in results.values()),
        ranks=resources.communicator.size,
        backend=next(iter(results.values())).backend,
        absorbed_by=absorbed_by,
        method="+".join(dict.fromkeys(result.method for result in results.values())),
        variable_names=None if structure.variation is None else list(structure.variation.names),
        roughness=roughness,
        wavelength_unit="period" if period is None else "nm",
        **(_derivative_fields(light, results, requested[0], derivatives) if derivatives else {}),
    )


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


def _derivative_fields(light: Illumination, results: Results, order: Order, levels: int) -> dict[str, Any]:
    """The fields of a `Solution` that hold one order's gradients, and with `levels` 2 its Hessians."""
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


def _orders(light: Illumination, results: Results, efficiencies: Real, period: float | None) -> list[DiffractedOrder]:
    outgoing = next(iter(results.values())).outgoing
    solved = {problem.components: result.values for problem, result in results.items()}
    rays = Rays(light, outgoing, solved, period)
    amplitudes: list[dict[str, complex]] = [{} for _ in range(outgoing.count)]
    for name, (problem, at) in _own_components(light, results).items():
        for of_order, value in zip(amplitudes, results[problem].values[at, :, at].tolist(), strict=True):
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
