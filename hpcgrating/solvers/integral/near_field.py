"""The total field in and around a structure, from Green's representation. It is for pictures: good to a per cent."""

import itertools
from typing import NamedTuple

import numpy as np

from hpcgrating.core.arrays import Complex, Real
from hpcgrating.model.light.illumination import Incident
from hpcgrating.model.light.medium import plane_waves
from hpcgrating.model.structure.stack import SUBSTRATE, Film
from hpcgrating.solvers.batch import run_alone
from hpcgrating.solvers.integral.fields import normal_derivatives
from hpcgrating.solvers.integral.methods import IntegralMethod
from hpcgrating.solvers.integral.representation import Boundary, represented_field
from hpcgrating.solvers.integral.system import System

# The limits on the distance between the points at which a boundary is sampled, in periods.
_WIDEST_SPACING = 1 / 300
_FINEST_SPACING = 1 / 4000


class NearField(NamedTuple):
    """The field on a grid, for a unit incident wave. Lengths are in periods.

    values[component, row, column] belongs to (x[column], y[row]), and is 0 in a perfect conductor.
    """

    x: Real
    y: Real
    values: Complex


def _sources(system: System, region: int, component: int, spacing: float) -> Boundary:
    """All of a region's boundary, with one component's values on it."""
    equations = system.equations
    pieces = []
    for side in equations.layout.unknowns.sides[region]:
        mesh = equations.meshes[side.interface]
        values = system.boundary_values(system.solutions, side.interface)
        pair = values[0][component], normal_derivatives(mesh, equations.material(region), values)[component]
        fields = np.array([np.zeros(mesh.size, complex) if field is None else field[0] for field in pair])
        points, normals, weights, (trace, normal) = mesh.resampled(fields, equations.problem.alpha, spacing)
        pieces.append((points, side.sign * normals, weights, np.array([trace, side.sign * normal])))
    return Boundary(*(np.concatenate(column, axis=-1) for column in zip(*pieces, strict=True)))


def _in_region(system: System, region: int, component: int, points: Complex) -> Complex:
    """One component of the field, at points x + iy within a region."""
    equations = system.equations
    x = points.real.copy()
    y = points.imag.copy()
    medium = equations.material(region).medium
    spacing = max(min(_WIDEST_SPACING, 0.5 / abs(medium.k)), _FINEST_SPACING)
    sources = _sources(system, region, component, spacing)
    field, nearest = represented_field(medium, points, sources, spacing)
    if region == equations.lit_region:
        field += system.incidents[0, component] * equations.incident_wave(x, y, periodic=False)
    if border := equations.borders.get(region):
        amplitudes = np.append(system.solutions[0, equations.layout.borders[region]], system.incidents[0])
        field -= amplitudes @ border.columns(x, y, 0.0, component)
    floor = equations.floor
    if floor and region == floor.region:
        modes = floor.modes
        for places in floor.chunks():
            free = np.arange(places.start, places.stop)[~modes.kept[places]]
            rising = modes.values[free] / 2 - (0.5j / modes.betas[free])[:, None, None] * modes.slopes[free]
            waves = plane_waves(-modes.alphas[free], -modes.betas[free], x, y - floor.height)
            field += (rising @ system.floor_amplitudes[free])[:, component, 0] @ waves
    return np.where(np.isnan(nearest), field, nearest)


def _under_floor(system: System, x: Real, depths: Real) -> Complex:
    """The field at ascending depths beneath the floor; shape (components, depths, x).

    The films are cut there, so that each depth is a face.
    """
    floor = system.equations.floor
    problem = system.equations.problem
    assert floor is not None
    modes = floor.modes
    conductor = problem.materials[SUBSTRATE] is None
    bottoms = np.cumsum([0.0, *(film.thickness for film in modes.films)])
    materials = [*(film.material for film in modes.films), SUBSTRATE]
    inside = depths[depths <= bottoms[-1]]
    cuts = np.unique(np.append(bottoms, inside))
    films = tuple(
        Film("", materials[np.searchsorted(bottoms, top, "right") - 1], bottom - top)
        for top, bottom in itertools.pairwise(cuts.tolist())
    )
    rows = np.searchsorted(cuts, inside)
    faces = modes.faces_of(films)
    # The modes of the cut films have sizes of their own.
    uncut = modes.faces[0]
    faces = faces * ((faces[0].conj() * uncut).sum(axis=-1) / (np.abs(faces[0]) ** 2).sum(axis=-1))[..., None]
    spectra = np.zeros((depths.size, modes.orders.size, len(problem.components)), complex)
    for at, row in enumerate(rows):
        spectra[at] = (modes.components(faces[row]) @ system.floor_amplitudes)[..., 0]
    beneath = depths[inside.size :, None] - bottoms[-1]
    if not conductor:
        leaving = (modes.leaving @ system.floor_amplitudes)[..., 0]
        passages = np.exp(1j * modes.betas_in(SUBSTRATE) * beneath)
        spectra[inside.size :] = leaving * passages[..., None]
    if problem.from_substrate:
        zeroth = modes.zeroth
        incident = floor.incident_phase * system.incidents[0]
        lit, returning, amplitudes = modes.lit_faces(films)
        for at, row in enumerate(rows):
            spectra[at, zeroth] += modes.components(lit[row], zeroth) @ amplitudes @ incident
        down = np.exp(1j * problem.beta * beneath)
        spectra[inside.size :, zeroth.start] += incident / down + returning @ amplitudes @ incident * down
    return spectra.transpose(2, 0, 1) @ np.exp(1j * np.outer(modes.alphas, x))


def near_field(method: IntegralMethod, incident: Incident, x: Real, y: Real) -> NearField:
    """The total field of one incident wave on a grid. Its components are those of its problem: E_z, or H_z/n, or both.

    Args:
        method: It is refined until its tolerance is met.
        incident: The components of the incident wave.
        x, y: The grid's columns and rows, in periods.
    """
    level = run_alone(method.converge()).level
    system = method.system(level, method.problem, np.array([incident], complex), method.plan(level))
    system.factors.close()
    points = x + 1j * y[:, None]
    floor = system.equations.floor
    regions = method.structure.regions_at(points)
    values = np.zeros((len(incident), *points.shape), complex)
    if floor and (y < floor.height).any():
        rows = np.flatnonzero(y < floor.height)
        rows = rows[np.argsort(-y[rows])]
        values[:, rows] = _under_floor(system, x, floor.height - y[rows])
        regions[rows] = -1
    for region, component in itertools.product(system.equations.layout.unknowns.sides, range(len(values))):
        inside = regions == region
        if inside.any():
            values[component, inside] = _in_region(system, region, component, points[inside])
    return NearField(x, y, values)
