"""The few unknowns that a region adds to the system, beside those on its interfaces. There are three kinds.

1. For a grazing order, the term of G that is infinite at a Rayleigh anomaly: it adds λ exp(iα_n x) to Green's identity,
   with 2iβ_n λ + Σ s ∫ (ēσ - u N·∇ē) = 0 and ē = exp(-iα_n x).
2. The amplitudes of the floor's modes that cannot be eliminated.
3. Green's integral at a few points inside each neighbouring inclusion, which ought to be zero. Without them the
   equations would be singular wherever the inclusion's shape, filled with this region's medium, has a Dirichlet
   resonance. Fed back as absorbing point sources, they damp it (Ursell's modified Green function).
"""

import numpy as np
from scipy import special

from hpcgrating.core.arrays import Complex, Real
from hpcgrating.core.lazy import cached_property
from hpcgrating.model.light.medium import GRAZING_BETA, Medium
from hpcgrating.solvers.integral.floor import Floor
from hpcgrating.solvers.integral.meshes.mesh import Layers, Mesh
from hpcgrating.solvers.integral.meshes.panels import Points

# At an exact anomaly a flat surface can carry the grazing wave freely; this much decay picks the limiting solution.
_LEAST_BETA = 1e-13
# With this factor on the free Green function, a point source is Hankel's function itself.
_ABSORBER_STRENGTH = -4j


def mode_green(betas: Complex, heights: Real) -> tuple[Complex, Complex]:
    """G_n, less i/2β_n if the order grazes, and exp(iβ_n Δ); shape (orders, heights)."""
    phases = 1j * betas[:, None] * heights
    waves = np.exp(phases)
    grazing = np.abs(betas[:, None]) < GRAZING_BETA
    safe = np.where(phases == 0, 1, phases)
    without_constant = -0.5 * heights * np.where(phases == 0, 1, np.expm1(safe) / safe)
    return np.where(grazing, without_constant, 0.5j * waves / np.where(grazing, 1, betas[:, None])), waves


class Border:
    """The further unknowns of one region, and their equations.

    For each component it has the grazing orders, then the floor's modes, then the points inside. Its columns are
    followed by one more for each component of the light that comes up through the floor.

    Args:
        medium: What fills the region.
        components: How many the problem has.
        floor: None unless the region lies on one.
        inside: Points x + iy within the neighbouring inclusions.
    """

    def __init__(self, medium: Medium, components: int, floor: Floor | None, inside: Complex) -> None:
        self.medium = medium
        self.components = components
        self.floor = floor
        self.inside = inside
        self._grazing = medium.grazing.size
        self._kept = floor.kept if floor else np.empty(0, int)
        # How many equations of each component are moments of the interfaces.
        self.moments = self._grazing + self._kept.size
        self.per_component = self.moments + inside.size
        self.size = components * self.per_component

    @cached_property
    def points(self) -> Points:
        """The points inside the inclusions, as targets."""
        return Points(self.inside, 0 * self.inside, self.inside.imag)

    def mode_columns(self, mode: int) -> slice:
        """The columns of the floor's kept orders, for the s or the p mode."""
        start = mode * self.per_component
        return slice(start + self._grazing, start + self.moments)

    def inside_columns(self, component: int) -> slice:
        """The columns of the points inside the inclusions, for one component."""
        return slice(component * self.per_component + self.moments, (component + 1) * self.per_component)

    def moment_layers(self, mesh: Mesh) -> Layers:
        """The layers on a mesh of the test functions in the equations of the first two kinds."""
        alphas = self.medium.tangential(self.medium.grazing)
        profiles = np.ones((self.moments, mesh.size), complex)
        rises = np.zeros((self.moments, mesh.size), complex)
        if self.floor:
            alphas = np.append(alphas, self.floor.modes.alphas[self._kept])
            green, waves = mode_green(self.floor.modes.betas[self._kept], mesh.y - self.floor.height)
            profiles[self._grazing :] = green
            rises[self._grazing :] = -waves / 2
        phases = np.exp(-1j * np.outer(alphas - mesh.gauge(self.medium.alpha), mesh.x)) * mesh.weights
        along_x = -1j * alphas[:, None] * profiles * phases
        along_y = rises * phases
        across = along_x * mesh.normal_x + along_y * mesh.normal_y
        along = along_x * mesh.normal_y - along_y * mesh.normal_x
        return Layers(*map(mesh.smooth, (profiles * phases, across, -along)))

    def _floor_terms(self, component: int) -> list[tuple[int, int, complex, complex]]:
        """For each column that stands for a field on the floor: its number, its order's place, and its U and S."""
        if self.floor is None:
            return []
        modes = self.floor.modes
        terms = []
        for mode in range(self.components):
            for column, at in enumerate(self._kept.tolist(), self.mode_columns(mode).start):
                terms.append((column, at, modes.values[at, component, mode], modes.slopes[at, component, mode]))
            if modes.problem.from_substrate:
                value, slope = (self.floor.incident_phase * lit[component, mode] for lit in modes.lit[:2])
                terms.append((self.size + mode, modes.zeroth.start, value, slope))
        return terms

    def columns(self, x: Real, y: Real, gauge: float, component: int) -> Complex:
        """What each unknown adds to one component's identity at some points; shape (columns, points)."""
        columns = np.zeros((self.size + self.components, x.size), complex)
        start = component * self.per_component
        grazing = self.medium.tangential(self.medium.grazing)
        columns[start : start + self._grazing] = np.exp(1j * np.outer(grazing - gauge, x))
        for column, at, value, slope in self._floor_terms(component):
            assert self.floor is not None
            green, wave = mode_green(self.floor.modes.betas[at : at + 1], y - self.floor.height)
            phases = np.exp(1j * (self.floor.modes.alphas[at] - gauge) * x)
            columns[column] = phases * (green * slope - wave * value / 2)
        return columns

    def absorbers(self, x: Real, y: Real) -> Complex:
        """The fields of the point sources, each from its nearest copy; shape (points inside, points)."""
        apart = x + 1j * y - self.inside[:, None]
        cells = np.rint(apart.real)
        waves = 0.25j * special.hankel1(0, self.medium.k * np.abs(apart - cells))
        return _ABSORBER_STRENGTH * waves * np.exp(1j * self.medium.alpha * cells)

    def corner(self) -> Complex:
        """The border's equations on its own columns; shape (size, size + components)."""
        corner = np.zeros((self.components, self.per_component, self.size + self.components), complex)
        grazing = self.medium.grazing.tolist()
        for component, rows in enumerate(corner):
            start = component * self.per_component
            for row, beta in enumerate(self.medium.normal(self.medium.grazing)):
                rows[row, start + row] = 2j * (beta or 1j * _LEAST_BETA)
            for column, at, value, slope in self._floor_terms(component):
                assert self.floor is not None
                order = self.floor.modes.orders[at]
                beta = self.floor.modes.betas[at]
                row = self._grazing + self._kept.tolist().index(at)
                if order in grazing:
                    rows[row, column] = value / 2
                    rows[grazing.index(order), column] = slope
                    rows[row, start + grazing.index(order)] = 1
                else:
                    rows[row, column] = value / 2 + 0.5j / beta * slope
            rows[self.moments :] = self.columns(self.inside.real, self.inside.imag, 0.0, component).T
            np.fill_diagonal(rows[self.moments :, start + self.moments :], -1)
        return corner.reshape(self.size, -1)
