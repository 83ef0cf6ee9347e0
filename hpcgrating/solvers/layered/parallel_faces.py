"""A field problem in coordinates that follow the profile, v = y - a(x), so that every film on it is a slab.

This is the method of Chandezon and others (J. Opt. Soc. Am. 72, 839, 1982), with the products factorised as Li and
Chandezon do for corners (J. Opt. Soc. Am. A 13, 2247, 1996). With N = (-a', 1) and N·∇u = iψ, a mode exp(irv) obeys

    r u = (1 + A²)⁻¹ (ψ + A α u),      r ψ = (κ² - α²) u + α A r u,

where A multiplies by a'. The field on a face is P = u and Q = -iq, for each component u and its flux q.

The n rows of P or of Q run over the components and then the orders of a window, the last fastest. Thicknesses are in
periods here, and the rates r are times the period.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcgrating.core.arrays import Complex, Real
from hpcgrating.core.lazy import cached_property
from hpcgrating.model.light.medium import plane_waves
from hpcgrating.model.light.outgoing import Outgoing
from hpcgrating.model.light.problem import E, FieldProblem, Material
from hpcgrating.solvers.layered import cascade, dense
from hpcgrating.solvers.layered.basis import toeplitz
from hpcgrating.solvers.layered.cascade import ModalSlab, Powers, Slab
from hpcgrating.solvers.layered.pile import Ends

# A mode that neither rises nor falls is moved off that point by this share of κ², which is a few times rounding.
_NUDGE = 2e-15j
# Modes are sorted by their decay. Their power has this weight, so that it decides where the decay is rounding.
_POWER_WEIGHT = 1e-6


class Curve(NamedTuple):
    """A rule that integrates over the period, with the profile's heights and slopes at its points; each (points,)."""

    x: Real
    weights: Real
    heights: Real
    slopes: Real


class Coordinates(NamedTuple):
    """The matrices of the coordinates that follow one curve, for a window of orders and any light.


    Attributes:
        slope: A; shape (orders, orders).
        metric: (1 + A²)⁻¹.
        metric_slope: (1 + A²)⁻¹ A.
        analysis: The matrix from values at the curve's points to harmonics; shape (orders, points).
    """

    curve: Curve
    window: range
    slope: Complex
    metric: Complex
    metric_slope: Complex
    analysis: Complex

    @property
    def nbytes(self) -> int:
        """The memory that the matrices take."""
        return self.analysis.nbytes + 3 * self.slope.nbytes


def coordinates_on(curve: Curve, window: range) -> Coordinates:
    """The coordinates that follow a curve, whose rule must integrate the products of the window's orders."""
    rates = 2 * np.pi * np.arange(len(window))
    waves = plane_waves(rates, np.zeros(rates.size, complex), curve.x, curve.heights)
    series = waves.dot(curve.weights * curve.slopes)
    slope = toeplitz(np.concatenate([series[:0:-1].conj(), series]))
    metric = dense.inverse(np.eye(len(window)) + slope @ slope)
    analysis = waves * (curve.weights * np.exp(-2j * np.pi * window.start * curve.x))
    return Coordinates(curve, window, slope, metric, metric @ slope, analysis)


class _Modes:
    """The modes of one material.

    Attributes:
        rates: r of the rising and of the falling modes; shape (2, n).
        fields: The rising and then the falling modes as columns (P, Q); shape (2n, 2n).
    """

    def __init__(self, rates: Complex, fields: Complex) -> None:
        self.rates = rates
        self.fields = fields

    @cached_property
    def amplitudes(self) -> Complex:
        """The inverse of `fields`."""
        return dense.inverse(self.fields)

    @property
    def rising(self) -> Complex:
        """The rising modes; shape (2n, n)."""
        return self.fields[:, : len(self.fields) // 2]

    @property
    def falling(self) -> Complex:
        """The falling modes; shape (2n, n)."""
        return self.fields[:, len(self.fields) // 2 :]


def _modes_of(coordinates: Coordinates, alphas: Real, material: Material) -> _Modes:
    """The modes of a material, from the eigenvectors (u, ψ) of the two equations."""
    count = alphas.size
    kappa = material.medium.k
    upper = np.hstack([coordinates.metric_slope * alphas, coordinates.metric])
    lower = alphas[:, None] * (coordinates.slope @ upper)
    lower[:, :count] += np.diag((kappa - alphas) * (kappa + alphas) + _NUDGE * abs(kappa) ** 2)
    rates, vectors = dense.eigenpairs(np.vstack([upper, lower]))

    # A mode decays in the direction in which it carries power, and one of the two may be 0.
    u = vectors[:count]
    psi = vectors[count:]
    powers = (u.conj() * psi).sum(axis=0).real / (np.abs(rates).max() * (np.abs(u) ** 2).sum(axis=0))
    upwards = np.argsort(-(rates.imag / np.abs(rates).max() + _POWER_WEIGHT * powers))

    # Each component has the same modes. The axes are (u or ψ, component, order) by (direction, component, mode).
    components = len(material.rho)
    all_rates = np.tile(rates[upwards].reshape(2, 1, count), (1, components, 1)).reshape(2, -1)
    scalar = vectors[:, upwards].reshape(2, 1, count, 2, 1, count)
    apart = scalar * np.eye(components)[:, None, None, :, None]
    return _Modes(all_rates, _with_flux(apart.reshape(2, components, count, -1), alphas, material))


def coupling_term(u: Complex, alphas: Real, material: Material) -> Complex:
    """The term χ dũ/i by which the other component ũ adds to ψ; shaped as u, (components, orders, columns)."""
    return np.array(material.chi)[:, None, None] * alphas[:, None] * u[::-1]


def _with_flux(fields: Complex, alphas: Real, material: Material) -> Complex:
    """Columns (P, Q) from (u, ψ) of the shape (2, components, orders, columns)."""
    flux = (fields[1] - coupling_term(fields[0], alphas, material)) / np.array(material.rho)[:, None, None]
    return np.concatenate([fields[0], flux]).reshape(-1, fields.shape[-1])


class _FilmSlab(ModalSlab):
    """A film between two parallel faces, as a slab."""

    def __init__(self, modes: _Modes, thickness: float, lossy: list[int]) -> None:
        self._modes = modes
        self._rising = modes.rising.copy()
        self.lossy = lossy
        self.propagators = np.exp(1j * thickness * modes.rates[0]), np.exp(-1j * thickness * modes.rates[1])

    @property
    def modes(self) -> tuple[Complex, Complex]:
        return self._modes.fields, self._modes.amplitudes

    def split(self, fields: Complex) -> tuple[Complex, Complex]:
        amplitudes = self._modes.amplitudes.dot(fields)
        return amplitudes[: len(fields) // 2], amplitudes[len(fields) // 2 :]

    def span(self, reflection: Complex) -> Complex:
        return self._rising.dot(reflection) + self._modes.falling


class Film(NamedTuple):
    """A layer as the light meets it: its kind, its material's number and its vertical thickness in periods.

    The first and the last are half-spaces, whose thickness is 0.
    """

    kind: int
    material: int
    thickness: float


class Faces(NamedTuple):
    """A structure whose faces are all copies of one curve.

    Attributes:
        coordinates: Those that follow the curve.
        films: All layers, as the light meets them.
        top: The height of the first face over the curve.
    """

    coordinates: Coordinates
    films: list[Film]
    top: float


def _coefficients(
    coordinates: Coordinates, outgoing: Outgoing, side: int, material: Material, fields: Complex, level: float
) -> Complex:
    """The Rayleigh coefficients of one side's orders; shape (waves, orders, components).

    They follow by Green's identity from the `fields` (2n, waves) that leave the face at the height `level` into
    `material`. Orders outside the window get 0.
    """
    curve = coordinates.curve
    window = coordinates.window
    places = outgoing.sides[side]
    problem = outgoing.problem
    numbers = outgoing.numbers[places]
    kept = np.flatnonzero((numbers >= window.start) & (numbers < window.stop))
    rises = outgoing.rises[places][kept] * (-1 if problem.from_substrate else 1)
    u, flux = fields.reshape(2, outgoing.components, len(window), -1)
    alphas = problem.alpha + 2 * np.pi * np.array(window)
    psi = np.array(material.rho)[:, None, None] * flux + coupling_term(u, alphas, material)
    weighted_u, weighted_psi = coordinates.analysis.conj().T @ np.array([u, psi])
    tests = plane_waves(2 * np.pi * numbers[kept], rises, curve.x, curve.heights + level)
    normal = rises[:, None] - outgoing.alphas[places][kept, None] * curve.slopes
    found = np.zeros((fields.shape[-1], numbers.size, outgoing.components), complex)
    found[:, kept] = ((tests @ weighted_psi + (tests * normal) @ weighted_u) / (2 * rises[:, None])).T
    return found


def pile_of(faces: Faces, outgoing: Outgoing) -> tuple[list[Slab], Ends]:
    """The films' slabs from the top down, and the waves at the two ends of their pile, without any readout."""
    coordinates, films, top = faces
    problem = outgoing.problem
    curve = coordinates.curve
    count = len(coordinates.window)
    components = outgoing.components
    alphas = problem.alpha + 2 * np.pi * np.array(coordinates.window)
    materials = {problem.indices[film.material]: problem.materials[film.material] for film in films}
    distinct = {index: _modes_of(coordinates, alphas, material) for index, material in materials.items() if material}
    made = {}
    for film in dict.fromkeys(films[1:-1]):
        lossy = [film.kind] if _is_lossy(film, problem) else []
        made[film] = _FilmSlab(distinct[problem.indices[film.material]], film.thickness, lossy)
    above = problem.materials[films[0].material]
    below = problem.materials[films[-1].material]
    assert above is not None
    if below is None:
        # On a perfect conductor E is 0 and so is the flux of H.
        free = np.repeat([component != E for component in problem.components], count)
        leaving = np.vstack([np.diag(free), np.diag(~free)]).astype(complex)
    else:
        leaving = distinct[problem.indices[films[-1].material]].falling
    wave = np.exp(-1j * problem.beta * (curve.heights + top))
    scalar = np.array([wave, (-problem.beta - problem.alpha * curve.slopes) * wave]) @ coordinates.analysis.T
    arriving = _with_flux(scalar[:, None, :, None] * np.eye(components)[:, None], alphas, above)
    rising = distinct[problem.indices[films[0].material]].rising
    return [made[film] for film in films[1:-1]], Ends(rising, leaving, arriving, [])


def _is_lossy(film: Film, problem: FieldProblem) -> bool:
    return (problem.indices[film.material] or 0j).imag > 0


def read_out(faces: Faces, outgoing: Outgoing, fields: Sequence[Complex]) -> list[Complex]:
    """The Rayleigh coefficients of each side's orders; each (waves, orders, components).

    `fields` are those that leave the highest and the lowest face; each (2n, waves).
    """
    coordinates, films, top = faces
    levels = (top, top - sum(film.thickness for film in films))
    half_spaces = (films[0], films[-1])
    found = []
    for side in range(len(outgoing.sides)):
        material = outgoing.problem.materials[half_spaces[side].material]
        if material is not None:
            found.append(_coefficients(coordinates, outgoing, side, material, fields[side], levels[side]))
    return found


def solve_films(faces: Faces, outgoing: Outgoing) -> tuple[Complex, Powers]:
    """The Rayleigh coefficients, and the share of the power that enters each lossy kind of layer.

    The coefficients have the shape (incident components, orders, outgoing components).
    """
    slabs, ends = pile_of(faces, outgoing)
    spans, transfers = cascade.climb(slabs, ends.leaving)
    solution = dense.solve(np.hstack([spans[0], -ends.rising]), ends.arriving)
    coefficients = cascade.descend(transfers, solution[: ends.rising.shape[1]])
    fields = np.array(list(map(np.dot, spans, coefficients)))
    values = read_out(faces, outgoing, (fields[0] - ends.arriving, fields[-1]))
    absorbed = cascade.absorbed_in(slabs, fields)
    below = faces.films[-1]
    if _is_lossy(below, outgoing.problem):
        absorbed[below.kind] = -cascade.upward_power(fields[-1])
    return np.concatenate(values, axis=1), {kind: form / outgoing.problem.beta for kind, form in absorbed.items()}
