"""The power that each lossy region takes in, from the fields on its own boundary.

Powers are Hermitian forms in the incident waves of a system, as shares of the incident power.
"""

import numpy as np

from hpcgrating.core.arrays import Complex
from hpcgrating.model.light.outgoing import Outgoing
from hpcgrating.solvers.amplitudes import deduct_transmitted
from hpcgrating.solvers.integral.system import System


def _hermitian_part(products: Complex) -> Complex:
    """The form whose value is Im Σ ū q, from the products of the conjugate traces with the fluxes."""
    return (products - products.conj().swapaxes(-1, -2)) / 2j


def _through_interface(system: System, interface: int) -> Complex:
    """The power that goes upwards through an interface; shape (waves, waves)."""
    weights = system.equations.meshes[interface].weights
    products = np.zeros((len(system.solutions),) * 2, complex)
    for trace, flux in zip(*system.boundary_values(system.solutions, interface), strict=True):
        if trace is not None and flux is not None:
            products += trace.conj() @ (flux * weights).T
    return _hermitian_part(products) / system.equations.problem.beta


def _through_flat_faces(system: System) -> Complex:
    """The power that goes upwards through the floor and each face below it; shape (faces, waves, waves)."""
    floor = system.equations.floor
    problem = system.equations.problem
    assert floor is not None
    modes = floor.modes
    amplitudes = system.floor_amplitudes
    # Shape (faces, orders, modes, u or w, incident waves).
    fields = modes.faces[:, floor.active, :, :, None] * amplitudes[floor.active, :, None]
    if problem.from_substrate:
        faces, _, lit = modes.lit_faces(modes.films)
        incident = floor.incident_phase * lit @ system.incidents.T
        fields[:, modes.zeroth.start - floor.active.start] += faces[:, 0, :, :, None] * incident[:, None]
    u, w = (fields[..., part, :].reshape(len(fields), -1, len(system.solutions)) for part in range(2))
    products = u.conj().transpose(0, 2, 1) @ w
    transverse_share = (problem.incident_kappa / (problem.wavenumber * problem.incident_index)) ** 2
    return _hermitian_part(products) * (transverse_share / problem.beta)


def absorption(system: System, outgoing: Outgoing, amplitudes: Complex) -> dict[int, Complex]:
    """The power that each lossy region absorbs, as a form of the shape (waves, waves).

    `amplitudes` are those of all orders, with the shape (waves, orders, components).
    """
    equations = system.equations
    layers = equations.structure.stack.layers
    found = {}
    lossy = {number for number, index in enumerate(equations.problem.indices) if index is not None and index.imag > 0}
    for region, sides in equations.layout.unknowns.sides.items():
        if layers[region].material in lossy:
            found[region] = np.sum([side.sign * _through_interface(system, side.interface) for side in sides], axis=0)
    flat = range(equations.structure.bottom, equations.structure.stack.substrate_region + 1)
    if equations.floor and any(layers[region].material in lossy for region in flat):
        upwards = _through_flat_faces(system)
        for region, net in zip(flat, np.diff(upwards, axis=0, prepend=0, append=0), strict=True):
            if layers[region].material in lossy:
                found[region] = found.get(region, 0) + net
    deduct_transmitted(found, equations.structure.stack, outgoing, amplitudes)
    return found
