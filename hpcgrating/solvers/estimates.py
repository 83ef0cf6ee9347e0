"""The error of a result, from its distance to another and from what both must share."""

import math

import numpy as np

from hpcgrating.core.arrays import Complex
from hpcgrating.core.jit import inline, kernel
from hpcgrating.model.light.problem import FieldProblem
from hpcgrating.model.structure.stack import SUBSTRATE
from hpcgrating.model.structure.structure import Structure
from hpcgrating.solvers.amplitudes import Amplitudes

# The rounding error of an efficiency: in any solve, and for each unit of a factor that magnifies the last bit.
_LEAST_ROUNDING = 2e-14
_LAST_BIT = 1e-16
# For an order that grazes exactly, whose β of 0 magnifies nothing.
_AT_ANOMALY = 1e-13
# Times (γ/κ)² in any medium; and times (γ/κ)⁴ in one that is neither the cover nor the substrate.
_SMALL_KAPPA = 4e-16
_SMALL_KAPPA_INSIDE = 5e-18
# Over a coating's thickness in periods.
_THIN_COATING = 2e-19


@inline
def _power(form: Complex, first: complex, last: complex) -> float:
    """An order's efficiency, from its form of power and its first and last component."""
    power = form[0, 0].real * (first.real**2 + first.imag**2)
    if len(form) == 2:
        power += form[1, 1].real * (last.real**2 + last.imag**2) + 2 * (first.conjugate() * form[0, 1] * last).real
    return abs(power)


@kernel("UniTuple(f8, 2)(c16[:, :, ::1], c16[:, :, :], c16[:, :, :])")
def _change_and_power(powers: Complex, values: Complex, others: Complex) -> tuple[float, float]:
    """A bound on the change of any efficiency, and the power in `values`; both summed over the incident components."""
    change = total = 0.0
    for at, form in enumerate(powers):
        apart = mine = theirs = 0.0
        for wave in range(len(values)):
            one = values[wave, at]
            other = others[wave, at]
            # Complex amplitudes cannot agree by chance as easily as their moduli can.
            apart += _power(form, one[0] - other[0], one[-1] - other[-1])
            mine += _power(form, one[0], one[-1])
            theirs += _power(form, other[0], other[-1])
        change = max(change, math.sqrt(apart) * (math.sqrt(mine) + math.sqrt(theirs)))
        total += mine
    return change, total


def change_and_defect(result: Amplitudes, other: Amplitudes) -> tuple[float, float]:
    """A bound on how far any efficiency or absorbed share differs in two results; and the first's defect of energy.

    The defect is the size of the incident power less all that leaves or is absorbed, over all incident components.
    """
    change, power = _change_and_power(result.outgoing.powers, result.values, other.values)
    defect = len(result.values) - power
    for region, form in result.absorption.items():
        change = max(change, float(np.abs(form - other.absorption[region]).sum(axis=0).max()))
        defect -= float(form.trace().real)
    return change, abs(defect)


def distance(result: Amplitudes, other: Amplitudes, margin: float) -> float:
    """`margin` times the change between two results; or the first's defect of energy a share, if that is more."""
    change, defect = change_and_defect(result, other)
    return max(margin * change, defect / result.shares)


def scaled_derivative_error(result: Amplitudes) -> float:
    """The largest relative error of a result's gradients and Hessians; 0 if it has none.

    It is taken against at least the size that derivatives have at this wavelength, so that a gradient of 0 converges.
    """
    if result.derivatives is None:
        return 0.0
    rate = 2 * result.outgoing.problem.incident_kappa + 2 * np.pi
    errors = []
    for incident in np.eye(len(result.values)).tolist():
        pairs = zip(result.derivative_changes(incident), result.derivatives.of_efficiencies(incident), strict=True)
        errors += [change / max(rate**order, np.abs(values).max()) for order, (change, values) in enumerate(pairs, 1)]
    return max(errors)


def rounding_error(structure: Structure, problem: FieldProblem) -> float:
    """What rounding alone does to an efficiency, which two resolutions may share.

    An order near grazing in the cover or the substrate has a β_n that magnifies the last bit of the angle and the
    wavelength. A medium whose κ is far below γ magnifies all rounding, and so does a very thin coating.
    """
    error = _LEAST_ROUNDING + _LAST_BIT * problem.incident_kappa
    for medium, *_ in filter(None, problem.materials[: SUBSTRATE + 1]):
        if medium.grazing.size:
            k_squared = abs(medium.k) ** 2 + problem.axial**2
            for beta in np.abs(medium.normal(medium.grazing)):
                error += _LAST_BIT * k_squared / (beta * problem.incident_kappa) if beta else _AT_ANOMALY
    if problem.is_coupled:
        for number, material in enumerate(problem.materials):
            if material is not None:
                magnified = abs(problem.axial / material.medium.k) ** 2
                inside = _SMALL_KAPPA_INSIDE * magnified**2 if number > SUBSTRATE else 0.0
                error += _SMALL_KAPPA * magnified + inside
    return float(error) + sum(_THIN_COATING / coating.thickness for coating in structure.stack.coatings)
