"""Smooth ridges of their own material thin out to nothing at the lowest point. That can trap a plasmon.

If the sliver's static wavenumber is mostly real, the wave runs into the cusp with ever shorter wavelengths, and no mesh
resolves it.
"""

import cmath

from hpcgrating.errors import InputError
from hpcgrating.model.light.problem import FieldProblem, H
from hpcgrating.model.structure.structure import Structure
from hpcgrating.model.structure.surfaces import SmoothSurface
from hpcgrating.solvers.integral.meshes.plasmons import reflection


def refuse_plasmonic_cusp(structure: Structure, problem: FieldProblem) -> None:
    """Raise `InputError` if the structure's ridges have cusps that trap a plasmon in this light."""
    stack = structure.stack
    if stack.ridge_region == stack.base_region or H not in problem.components:
        return
    around = stack.layers[stack.ridge_region - 1 : stack.ridge_region + 2]
    above, ridge, below = (problem.optics.contrasts[layer.material] for layer in around)
    if ridge is None or not isinstance(structure.surfaces[-1], SmoothSurface):
        return
    wavenumber = cmath.log(reflection(ridge, above) * reflection(ridge, below) or 1e-300)
    if wavenumber.real > abs(wavenumber.imag):
        raise InputError(
            "profile.material: these smooth ridges thin out to nothing at their lowest point, where in this light they "
            "trap a plasmon of vanishing wavelength; put an underlayer of the same material beneath them, as thick "
            "as the real film is there, or give the profile corners"
        )
