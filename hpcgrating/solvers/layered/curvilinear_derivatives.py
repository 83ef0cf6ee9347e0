"""Gradients of the curvilinear method. A face that rises by h(x) changes a component's u and σ = N·∇u on it by

    (h u_y,  -κ² h u - (h u_x)')

in the medium on either side. The difference between the two is a jump of the field, which the adjoint weighs.

The weights are taken at the points of the curve's rule, so a face adds the product of its weights (amplitudes, points)
and its velocities (points, variables) to the gradients.
"""

from collections.abc import Callable

import numpy as np

from hpcgrating.core.arrays import Complex
from hpcgrating.model.light.outgoing import Outgoing
from hpcgrating.model.light.problem import Material
from hpcgrating.model.structure.kinematics import kinematics_of
from hpcgrating.model.structure.structure import Structure
from hpcgrating.solvers.layered.parallel_faces import Faces, coupling_term, pile_of, read_out
from hpcgrating.solvers.layered.pile import Pile
from hpcgrating.solvers.response import Response


class CurvilinearResponse(Response):
    """The response of the curvilinear method, with its gradients.

    `faces_of` gives the faces of this structure or of one nearby, at one resolution.
    """

    def __init__(
        self, structure: Structure, outgoing: Outgoing, incidents: Complex, faces_of: Callable[[Structure], Faces]
    ) -> None:
        self._faces_of = faces_of
        self._faces = faces_of(structure)
        slabs, ends = pile_of(self._faces, outgoing)
        readouts = read_out(self._faces, outgoing, [np.eye(len(ends.rising))] * 2)
        self._incidents = incidents
        self._pile = Pile(outgoing, incidents, slabs, ends._replace(readouts=readouts))
        super().__init__(structure, outgoing, self._pile.amplitudes)

    def moved_to(self, structure: Structure) -> Response:
        outgoing = Outgoing(self.outgoing.problem, structure.stack, self.outgoing.orders)
        return CurvilinearResponse(structure, outgoing, self._incidents, self._faces_of)

    def _density(self, face: int, material: Material) -> Complex:
        """The weights of h at the curve's points, for the medium on one side; shape (waves, adjoints, points)."""
        coordinates = self._faces.coordinates
        components = self.outgoing.components
        alphas = self.outgoing.problem.alpha + 2 * np.pi * np.array(coordinates.window)
        rho = np.array(material.rho)[:, None, None]
        chi = np.array(material.chi)[:, None, None]
        u, flux = self._pile.fields[face].reshape(2, components, alphas.size, -1)
        along = 1j * alphas[:, None] * u
        # Both are continuous at a corner, as σ and du/dx are not.
        u_y = coordinates.metric @ (1j * (rho * flux + coupling_term(u, alphas, material)) + coordinates.slope @ along)
        u_x = along - coordinates.slope @ u_y
        on_u, on_flux = self._pile.covectors[face].T.reshape(2, components, alphas.size, -1)
        on_psi = on_flux / rho
        on_u = on_u - (chi * alphas[:, None] * on_psi)[::-1]
        adjoints = coordinates.analysis.T @ np.array(
            [on_u, 1j * material.medium.k**2 * on_psi, -alphas[:, None] * on_psi]
        )
        fields = coordinates.analysis.conj().T @ np.array([u_y, u, u_x])
        return np.einsum("tcpw,tcpa->wap", fields, adjoints) / coordinates.curve.weights

    def _gradients(self) -> Complex:
        problem = self.outgoing.problem
        films = self._faces.films
        kinematics = kinematics_of(self.structure)
        gradients = np.zeros((self.amplitudes.size, kinematics.variables), complex)
        for face in range(len(self._pile.fields)):
            surface = -1 - face if problem.from_substrate else face
            rises = kinematics.rises(surface, self._faces.coordinates.curve.x)
            for sign, film in zip((-1, 1), films[face : face + 2], strict=True):
                material = problem.materials[film.material]
                if material is not None:
                    gradients += sign * self._density(face, material).reshape(len(gradients), -1) @ rises.T
        return -gradients if problem.from_substrate else gradients
