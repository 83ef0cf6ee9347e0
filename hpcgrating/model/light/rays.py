"""The directions, polarisations and instrument's figures of the outgoing orders, worked out when first asked for."""

import math

import numpy as np

from hpcgrating.core.arrays import Complex, Integers, Real
from hpcgrating.core.jit import kernel
from hpcgrating.core.lazy import cached_property
from hpcgrating.model.light.illumination import Illumination
from hpcgrating.model.light.outgoing import Order, Outgoing
from hpcgrating.model.light.polarization import along_grooves, s_directions, stokes_parameters

# The rows of `Rays.figures`. `DiffractedOrder` defines each.
FIGURES = ("angular_dispersion", "anamorphic_factor", "free_spectral_range", "degree_of_polarization")


@kernel("f8[:, ::1](i8[::1], c16[::1], f8[::1], f8, f8)")
def _figures(numbers: Integers, rises: Complex, angles: Real, wavelength: float, incident_cosine: float) -> Real:
    """The `FIGURES` in polarised light; shape (figures, orders)."""
    figures = np.ones((4, numbers.size))
    for at, number in enumerate(numbers):
        figures[0, at] = 2 * np.pi * number / (wavelength * abs(rises[at].real))
        figures[1, at] = math.cos(angles[at]) / incident_cosine
        figures[2, at] = wavelength / abs(number) if number else math.inf
    return figures


class Rays:
    """The outgoing orders of one solution as beams. Each array has a row for each order.

    Args:
        light: The incident wave.
        outgoing: The orders.
        solved: The values of each solved problem's `Amplitudes`, under its components.
        period: In metres. With it `wavelength` and the figures are in nm, and otherwise in periods.
    """

    def __init__(
        self,
        light: Illumination,
        outgoing: Outgoing,
        solved: dict[tuple[int, ...], Complex],
        period: float | None = None,
    ) -> None:
        self.wavelength = 2 * math.pi / light.wavenumber * (1.0 if period is None else period * 1e9)
        self._light = light
        self.outgoing = outgoing
        self._solved = solved

    @cached_property
    def _places(self) -> dict[Order, int]:
        return {order: place for place, order in enumerate(self.outgoing.orders)}

    def place(self, number: int, transmitted: bool) -> int:
        """The row of an order in the arrays."""
        return self._places[Order(number, transmitted)]

    @cached_property
    def angles(self) -> Real:
        """The orders' angles in radians from the normal, as seen along the grooves."""
        return np.arctan2(self.outgoing.alphas, np.abs(self.outgoing.rises.real))

    @cached_property
    def figures(self) -> Real:
        """The values of `FIGURES`; shape (figures, orders)."""
        outgoing = self.outgoing
        cosine = outgoing.problem.beta / outgoing.problem.incident_kappa
        figures = _figures(outgoing.numbers, outgoing.rises, self.angles, self.wavelength, cosine)
        # A grating leaves polarised light polarised.
        if len(self._light.states) > 1:
            polarised = np.linalg.norm(self.stokes[:, 1:], axis=1)
            whole = self.stokes[:, 0]
            figures[3] = np.minimum(polarised / np.where(whole > 0, whole, np.nan), 1.0)
        return figures

    @cached_property
    def directions(self) -> Real:
        """The unit vectors (x, y, z) along which the orders run; shape (orders, 3)."""
        outgoing = self.outgoing
        vectors = np.column_stack([outgoing.alphas, outgoing.rises.real, outgoing.gammas])
        return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)

    @cached_property
    def _from_components(self) -> Complex:
        """From an incident (E, H) of unit norm to each order's (s, p), scaled to efficiencies; shape (orders, 2, 2)."""
        fields = np.zeros((self.outgoing.count, 2, 2), complex)
        for components, values in self._solved.items():
            fields[:, np.array(components)[:, None], components] = values.transpose(1, 2, 0)
        return self.per_component @ fields

    @cached_property
    def per_component(self) -> Complex:
        """The matrices from each order's own (E, H) to its (s, p), scaled to efficiencies; shape (orders, 2, 2)."""
        light = self._light
        outgoing = self.outgoing
        problem = self.outgoing.problem
        fields = np.tile(np.diag([1, light.incident_index]).astype(complex), (outgoing.count, 1, 1))
        outer = [material.permittivity if material else 1 for material in problem.materials[:2]]
        permittivities = np.where(outgoing.rises.real > 0, *outer)
        s_x, s_z = s_directions(outgoing.alphas, problem.axial, light.azimuth)
        waves = np.linalg.solve(along_grooves(s_x, s_z, outgoing.rises / problem.wavenumber, permittivities), fields)
        betas = outgoing.rises * np.sign(outgoing.rises.real)
        admittances = np.column_stack([betas.real, (betas / permittivities).real])
        powers = admittances * outgoing.attenuation[:, None] / problem.beta
        return waves * np.sqrt(powers)[:, :, None] * math.sqrt(1 - light.axial_sine**2)

    @cached_property
    def jones(self) -> Complex | None:
        """The Jones matrices in s and p; shape (orders, 2, 2). None unless both components were solved for."""
        if sum(map(len, self._solved)) < 2:
            return None
        return self._from_components @ self._light.jones_to_components

    @cached_property
    def stokes(self) -> Real:
        """The Stokes parameters in this light, with S0 the efficiency; shape (orders, 4)."""
        waves = [(share, self._from_components @ np.array(wave)) for share, wave in self._light.states]
        return np.sum([share * stokes_parameters(*wave.T) for share, wave in waves], axis=0)
