"""Choosing a discretisation, a resolution and a backend, and refining until the tolerance is met."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from hpcgrating.arrays import Complex, Real
from hpcgrating.discretisation.galerkin import Galerkin
from hpcgrating.discretisation.mesh import Discretisation
from hpcgrating.discretisation.panels import Panels
from hpcgrating.discretisation.spectral import Spectral
from hpcgrating.discretisation.uniform import MIN_NODES
from hpcgrating.errors import GratingError, InputError, TooLargeError
from hpcgrating.geometry.fourier import FourierProfile
from hpcgrating.geometry.shapes import Profile
from hpcgrating.linalg.choice import choose_backend, matrix_bytes
from hpcgrating.linalg.factors import Backend
from hpcgrating.runtime.memory import node_memory
from hpcgrating.runtime.team import ALONE, Team
from hpcgrating.scattering.boundaries.base import Boundary
from hpcgrating.scattering.derivatives import Response
from hpcgrating.scattering.outgoing import Order, Outgoing
from hpcgrating.scattering.system import System

DEFAULT_TOLERANCE = 1e-8
# A fixed resolution is checked against a finer one up to this size, and against a coarser one above it.
_CHEAP_UNKNOWNS = 1000
_SPECTRAL, _GALERKIN = Spectral(), Galerkin()


@dataclass(frozen=True)
class SolverSettings:
    method: Literal["spectral", "galerkin"] = "spectral"
    tolerance: float = DEFAULT_TOLERANCE
    unknowns: int | None = None
    backend: Literal["auto", "lapack", "petsc"] = "auto"
    max_unknowns: int | None = None


@dataclass
class ScalarResult:
    """All propagating orders of one scalar problem, and the derivatives of the watched ones."""

    outgoing: Outgoing
    amplitudes: Complex
    efficiencies: Real
    inflow: float
    # Gradients, then Hessians, as far as they were asked for.
    efficiency_derivatives: list[Real]
    amplitude_derivatives: list[Complex]
    resolution: int
    unknowns: int
    backend: str
    error: float = np.inf
    # The largest change of a gradient's and of a Hessian's entry, from the other resolution.
    derivative_changes: tuple[float, ...] = ()

    @property
    def imbalance(self) -> float:
        """Incident power less reflected power less the power that enters the surface."""
        return float(1 - self.efficiencies[self.outgoing.side == 0].sum() - self.inflow)

    @property
    def scaled_derivative_error(self) -> float:
        """Against the size that derivatives have at this wavelength, so that a gradient of 0 can converge too."""
        rate = 2 * self.outgoing.boundary.media[0].k.real + 2 * np.pi
        pairs = enumerate(zip(self.derivative_changes, self.efficiency_derivatives, strict=False), 1)
        return max((change / max(rate**order, np.abs(values).max()) for order, (change, values) in pairs), default=0)


class Solver:
    """Collective over its team. `ranks_per_node` counts all that share the memory, in this team or not."""

    def __init__(self, settings: SolverSettings, team: Team = ALONE, ranks_per_node: int = 1) -> None:
        self.settings, self.team = settings, team
        self._ranks_per_node = ranks_per_node
        self._memory = 0.9 * min(team.collect(node_memory())) / ranks_per_node

    def alone(self) -> "Solver":
        """For work that is dealt out whole to the ranks."""
        return Solver(self.settings, ALONE, self._ranks_per_node)

    def discretisation(self, profile: Profile, boundary: Boundary) -> Discretisation:
        smooth = isinstance(profile, FourierProfile)
        if self.settings.method == "spectral":
            return _SPECTRAL if smooth else Panels(boundary.contrast)
        if not (smooth and boundary.single_layer_only):
            raise InputError(
                'solver.method: "galerkin" covers smooth profiles of a perfect conductor in TE only; use "spectral"'
            )
        return _GALERKIN

    def first_resolution(self, profile: Profile, boundary: Boundary, tolerance: float) -> int:
        family = self.discretisation(profile, boundary)
        if self.settings.unknowns is None:
            return family.guess(profile, boundary.media, tolerance)
        nodes = max(MIN_NODES, self.settings.unknowns // len(boundary.sides))
        return family.with_nodes(profile, boundary.media, nodes)

    def _affordable_resolution(self, profile: Profile, boundary: Boundary, tolerance: float) -> int:
        """Under `max_unknowns` the aim gives way, though never so far that an error estimate would mean nothing."""
        family, limit = self.discretisation(profile, boundary), self.settings.max_unknowns
        resolution = self.first_resolution(profile, boundary, tolerance)
        while limit and tolerance < 1e-3:
            if family.nodes(profile, boundary.media, resolution) * len(boundary.sides) <= limit:
                break
            tolerance *= 10
            resolution = self.first_resolution(profile, boundary, tolerance)
        return resolution

    def plan(self, profile: Profile, boundary: Boundary, resolution: int, derivatives: int, held: int = 1) -> Backend:
        """The backend for a resolution, once it is known that `held` such systems fit in memory."""
        family = self.discretisation(profile, boundary)
        unknowns = boundary.unknowns(family.nodes(profile, boundary.media, resolution))
        variables = profile.coefficients.size if isinstance(profile, FourierProfile) and derivatives == 2 else 0
        backend = choose_backend(self.settings.backend, self.team, unknowns, family.assembly_work, variables)
        needed = held * matrix_bytes(backend, unknowns, derivatives) + 16.0 * unknowns * (300 + 20 * variables)
        needed += family.table_bytes(profile, boundary.media, resolution)
        if unknowns > (self.settings.max_unknowns or unknowns) + boundary.border:
            raise TooLargeError(f"the problem needs {unknowns:,} unknowns, more than solver.max_unknowns allows")
        if needed > self._memory:
            raise TooLargeError(
                f"the problem is too large: {unknowns:,} unknowns need about {_in_words(needed)} of memory "
                f"on each rank, and {_in_words(self._memory)} is there. Check the units of the period, "
                "wavelength and profile; or loosen solver.tolerance, lower solver.unknowns, "
                "or use more nodes with the petsc backend"
            )
        return backend

    def system(self, profile: Profile, boundary: Boundary, resolution: int, backend: Backend) -> System:
        return System(
            self.discretisation(profile, boundary).mesh(profile, boundary.media, resolution), boundary, backend
        )

    def converge(
        self, profile: Profile, boundary: Boundary, watched: Sequence[Order] = (), derivatives: int = 0
    ) -> ScalarResult:
        """Refine until two resolutions agree within the tolerance, or until refining no longer helps or fits.

        The finer result is returned, with its distance from the coarser as the estimate of its error.
        """
        if derivatives and not isinstance(profile, FourierProfile):
            raise InputError(
                "shape derivatives need a smooth profile; give Fourier coefficients, or fit with harmonics"
            )
        family, tolerance = self.discretisation(profile, boundary), self.settings.tolerance
        outgoing = Outgoing(boundary)

        def solve(resolution: int) -> ScalarResult:
            return self._solve(profile, outgoing, resolution, watched, derivatives)

        # Starting a little too fine is cheaper than a third solve.
        aim = tolerance / 100 if family is _SPECTRAL else tolerance
        resolution = self.team.broadcast(self._affordable_resolution(profile, boundary, aim))
        floor = _rounding(boundary) + family.error_floor(profile, boundary.media)
        result, best = solve(resolution), np.inf
        if self.settings.unknowns is not None:
            if result.unknowns > min(_CHEAP_UNKNOWNS, (self.settings.max_unknowns or np.inf) / 2):
                return self._compared(result, solve(family.coarser(resolution)), floor)
            return self._compared(result, solve(family.finer(resolution)), floor, margin=3.0)
        while True:
            try:
                finer = solve(family.finer(result.resolution))
            except TooLargeError:
                checked = np.isfinite(result.error)
                return result if checked else self._compared(result, solve(family.coarser(result.resolution)), floor)
            result = self._compared(finer, result, floor)
            worst = self.team.broadcast(max(result.error, result.scaled_derivative_error / 100))
            if worst <= tolerance or tolerance < floor >= worst / 2 or stagnates(best, worst):
                return result
            if result.resolution >= family.last_resolution:
                return result
            best = min(best, worst)

    def _solve(
        self, profile: Profile, outgoing: Outgoing, resolution: int, watched: Sequence[Order], derivatives: int
    ) -> ScalarResult:
        boundary = outgoing.boundary
        backend = self.plan(profile, boundary, resolution, derivatives)
        system = self.system(profile, boundary, resolution, backend)
        amplitudes = outgoing.amplitudes(system.mesh, system.solution[0], system.team)
        if not self.team.broadcast(bool(np.isfinite(amplitudes).all())):
            raise GratingError("the solution is not finite; the profile or the light is outside the solver's range")
        of_efficiency, of_amplitude = [], []
        if derivatives:
            response = Response(system, Outgoing(boundary, watched))
            of_efficiency, of_amplitude = [response.efficiency_gradients], [response.amplitude_gradients]
            if derivatives == 2:
                of_efficiency.append(response.efficiency_hessians)
                of_amplitude.append(response.amplitude_hessians)
        system.factors.close()
        efficiencies = outgoing.power * np.abs(amplitudes) ** 2
        found = (outgoing, amplitudes, efficiencies, system.inflow(), of_efficiency, of_amplitude)
        return ScalarResult(*found, resolution, system.size, backend.name)

    def _compared(self, result: ScalarResult, other: ScalarResult, floor: float, margin: float = 1.0) -> ScalarResult:
        outgoing = result.outgoing
        # Complex amplitudes cannot agree by chance as easily as their moduli can.
        change = np.abs(result.amplitudes - other.amplitudes) * (np.abs(result.amplitudes) + np.abs(other.amplitudes))
        error = margin * max((outgoing.power * change).max(), abs(result.inflow - other.inflow))
        error = max(error, abs(result.imbalance) / len(outgoing.orders), floor)
        pairs = zip(result.efficiency_derivatives, other.efficiency_derivatives, strict=True)
        changes = tuple(margin * float(np.abs(mine - theirs).max()) for mine, theirs in pairs)
        result.error, result.derivative_changes = self.team.broadcast((float(error), changes))
        return result


def _in_words(size: float) -> str:
    return f"{size / 2**20:.0f} MiB" if size < 2**32 else f"{size / 2**30:,.1f} GiB"


def stagnates(before: float, now: float) -> bool:
    """Whether an error has stopped falling at a size that rounding explains."""
    return before / 2 < now < 1e-9


def _rounding(boundary: Boundary) -> float:
    """What rounding alone does to an efficiency, which two resolutions may share.

    An order near grazing has a β_n that magnifies the last bit of the angle and the wavelength.
    """
    floor = 2e-14 + 1e-16 * abs(boundary.media[0].k)
    for medium in boundary.media:
        for beta in np.abs(medium.normal(medium.grazing)):
            floor += 1e-16 * abs(medium.k) ** 2 / (beta * boundary.media[0].k.real) if beta else 1e-13
    return floor
