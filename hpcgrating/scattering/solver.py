"""The boundary integral engine: it chooses a discretisation and a backend, and refines until the tolerance is met."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from hpcgrating.arrays import Complex
from hpcgrating.discretisation.galerkin import Galerkin
from hpcgrating.discretisation.mesh import Discretisation
from hpcgrating.discretisation.panels import Panels
from hpcgrating.discretisation.spectral import Spectral
from hpcgrating.errors import GratingError, InputError, TooLargeError
from hpcgrating.linalg.choice import choose_backend
from hpcgrating.linalg.compressed import COMPRESSED_FROM_UNKNOWNS, MOST_EXTRA_MEMORY
from hpcgrating.linalg.factors import Backend
from hpcgrating.runtime.communicator import SERIAL, Communicator
from hpcgrating.runtime.memory import describe_bytes
from hpcgrating.scattering.absorption import absorption
from hpcgrating.scattering.adjoint import IntegralResponse
from hpcgrating.scattering.corner_derivatives import CornerResponse
from hpcgrating.scattering.cusps import refuse_plasmonic_cusp
from hpcgrating.scattering.derivatives import SmoothResponse
from hpcgrating.scattering.engine import Amplitudes, Derivatives
from hpcgrating.scattering.estimates import distance, rounding_error, scaled_derivative_error
from hpcgrating.scattering.footprint import ENTRY_BYTES, rank_bytes
from hpcgrating.scattering.layer_store import LayerStore
from hpcgrating.scattering.layout import Layout, layout_of
from hpcgrating.scattering.outgoing import Order, Outgoing
from hpcgrating.scattering.problem import E, FieldProblem
from hpcgrating.scattering.readout import read_amplitudes
from hpcgrating.scattering.system import System, solve_system
from hpcgrating.structure.kinematics import kinematics_of
from hpcgrating.structure.model import Structure

DEFAULT_TOLERANCE = 1e-8
# A fixed resolution is checked against a finer one up to this size, and against a coarser one above it.
_CHEAP_UNKNOWNS = 1000
# The model of cost, in seconds for two resolutions: a mesh, an entry with its share of the tables, and an LU over n³.
_MESH = 5e-4
_SMOOTH_ENTRY = 1e-7
_PANEL_ENTRY = 2e-7
_ELIMINATION = 8e-11
# Interfaces that meet are eliminated together, about so many at a time. Only the first junctions are looked at.
_INTERFACES_PER_GROUP = 3
_FEW_JUNCTIONS = 100
# The couplings between groups, and their elimination, multiply the time of the groups alone by about this.
_COUPLING_COST = 3
# The share of a rank's memory that systems and tables may take.
_USABLE_MEMORY = 0.9
# At a looser tolerance than this, an error estimate would mean nothing.
_LOOSEST_TOLERANCE = 1e-3
# The spectral method first aims so much below the tolerance: starting a little too fine is cheaper than a third solve.
_SPECTRAL_HEADROOM = 100
# Derivatives may miss the tolerance by this factor.
_DERIVATIVE_SLACK = 100
# A result that is compared with a finer one is at most this times their distance from the truth.
_MARGIN_AGAINST_FINER = 3.0
# An error that stops falling is put down to rounding below this size, or below this multiple of the usual rounding.
_STAGNATION_ERROR = 1e-9
_STAGNATION_ROUNDINGS = 100
_SPECTRAL = Spectral()
_GALERKIN = Galerkin()
_PANELS = Panels()
# Each component of the incident wave in turn, for one and for two of them.
_UNIT_WAVES = {count: np.eye(count, dtype=complex) for count in (1, 2)}


Method = Literal["auto", "spectral", "galerkin", "modal", "fourier", "curvilinear"]


@dataclass(frozen=True)
class SolverSettings:
    """What a case asks of the engines.

    Attributes:
        method: The method to use, or "auto" for the one that is likely to be done first.
        tolerance: The absolute error allowed in any efficiency or absorbed share.
        unknowns: A fixed size for the discretisation; None to refine until the tolerance is met.
        backend: The linear solver of the integral engine.
        max_unknowns: The size at which refinement stops; None if only memory limits it.
        is_loosened: Whether the tolerance is a default that was loosened, so that the usual one is still met where that
            is quick.
    """

    method: Method = "auto"
    tolerance: float = DEFAULT_TOLERANCE
    unknowns: int | None = None
    backend: Literal["auto", "lapack", "petsc"] = "auto"
    max_unknowns: int | None = None
    is_loosened: bool = False

    @property
    def leaves_the_choice(self) -> bool:
        """Whether any method may run. A fixed number of unknowns and PETSc belong to the integral engine."""
        return self.method == "auto" and self.unknowns is None and self.backend != "petsc"


@dataclass
class _Task:
    """What stays the same while one field problem is solved at several resolutions."""

    structure: Structure
    outgoing: Outgoing
    family: Discretisation
    watched: Sequence[Order] = ()
    derivatives: int = 0
    # The error that rounding alone leaves in an efficiency.
    rounding: float = 0.0

    def least_error(self, resolution: int) -> float:
        """The error at a resolution that no comparison with its neighbours would show."""
        return self.rounding + self.family.error_floor(self.structure, self.outgoing.problem.optics, resolution)


class Solver:
    """The boundary integral engine. Its solves are collective over its communicator.

    A resolution numbers the meshes of a `Discretisation`: on a smooth structure it is the nodes of each interface.
    Wherever `derivatives` is a number, it is 0 for values alone, 1 for gradients and 2 for Hessians too.

    Args:
        rank_memory: The bytes of a rank. Give it if ranks outside the communicator share the nodes.

    Attributes:
        memory: The bytes that systems and tables may take on a rank.
    """

    def __init__(
        self, settings: SolverSettings, communicator: Communicator = SERIAL, rank_memory: float | None = None
    ) -> None:
        self.settings = settings
        self.communicator = communicator
        self._rank_memory = rank_memory or communicator.memory_per_rank
        self.memory = _USABLE_MEMORY * self._rank_memory
        self._store = LayerStore()

    def alone(self) -> "Solver":
        """A solver like this one on a single rank, for work that is dealt out whole to the ranks."""
        return Solver(self.settings, SERIAL, self._rank_memory)

    def with_tolerance(self, tolerance: float) -> "Solver":
        """A copy with another tolerance. It shares this solver's stored layers."""
        changed = copy.copy(self)
        changed.settings = replace(self.settings, tolerance=tolerance)
        return changed

    @property
    def tolerance(self) -> float:
        """The absolute error allowed in any efficiency or absorbed share."""
        return self.settings.tolerance

    @property
    def method(self) -> str:
        """The method's name in results: "galerkin", or "spectral", which includes the panels."""
        return "galerkin" if self.settings.method == "galerkin" else "spectral"

    def discretisation(self, structure: Structure, problem: FieldProblem) -> Discretisation:
        """The family of meshes for a problem. Raises `InputError` if the method asked for does not cover it."""
        if self.settings.method != "galerkin":
            return _SPECTRAL if structure.is_smooth else _PANELS
        if not (structure.is_smooth and structure.stack.is_bare and problem.conductors and problem.components == (E,)):
            raise InputError(
                'solver.method: "galerkin" covers bare, smooth profiles of a perfect conductor in TE only; '
                'use "spectral"'
            )
        return _GALERKIN

    def require(self, structure: Structure, problem: FieldProblem, derivatives: int = 0) -> None:
        """Raise `InputError`, without any solve, for a problem or for derivatives that this engine does not cover."""
        self.discretisation(structure, problem)
        refuse_plasmonic_cusp(structure, problem)
        if derivatives:
            structure.require_variables()

    def likely_seconds(self, structure: Structure, problem: FieldProblem) -> float:
        """A rough model of a whole solve on one core, from a count of nodes that builds no mesh."""
        family = self.discretisation(structure, problem)
        nodes = family.likely_nodes(structure, problem.optics, self.settings.tolerance)
        if structure.junctions and any(len(junction.angles) > 2 for junction in structure.junctions[:_FEW_JUNCTIONS]):
            starts = range(0, len(nodes), _INTERFACES_PER_GROUP)
            nodes = [sum(nodes[start : start + _INTERFACES_PER_GROUP]) for start in starts]
        is_one_group = len(nodes) == 1
        # A node has a trace and a flux for each component, but on a bare conductor one of the two is known.
        per_node = len(problem.components) * (1 if problem.conductors and is_one_group else 2)
        entry = _SMOOTH_ENTRY if structure.is_smooth else _PANEL_ENTRY
        seconds = 0.0
        for count in nodes:
            seconds += _MESH + entry * per_node * count**2 + _ELIMINATION * (per_node * count) ** 3
        return seconds if is_one_group else _COUPLING_COST * seconds

    def layout(self, structure: Structure, problem: FieldProblem, resolution: int) -> Layout:
        """The numbering of the unknowns at a resolution, without meshes. Its only borders are the grazing orders."""
        nodes = self.discretisation(structure, problem).nodes(structure, problem.optics, resolution)
        borders: tuple[tuple[int, int], ...] = ()
        if problem.has_anomalies:
            media = problem.optics.met_in(structure)
            borders = tuple((region, medium.grazing.size * len(problem.components)) for region, medium in media.items())
        return layout_of(structure.stack, structure.interfaces, problem.conductors, problem.components, nodes, borders)

    def first_resolution(self, structure: Structure, problem: FieldProblem, tolerance: float) -> int:
        """The resolution that is likely to meet a tolerance, or that has the fixed number of unknowns."""
        family = self.discretisation(structure, problem)
        if self.settings.unknowns is None:
            return family.guess(structure, problem.optics, tolerance)
        coarse = family.guess(structure, problem.optics, _LOOSEST_TOLERANCE)
        per_node = self.layout(structure, problem, coarse).per_node
        return family.with_unknowns(structure, problem.optics, per_node, self.settings.unknowns)

    def _opening_resolution(self, structure: Structure, problem: FieldProblem, family: Discretisation) -> int:
        """The resolution at which refinement starts. The aim is loosened until it keeps within `max_unknowns`."""
        tolerance = self.settings.tolerance
        if family is _SPECTRAL:
            tolerance /= _SPECTRAL_HEADROOM
        limit = self.settings.max_unknowns
        resolution = self.first_resolution(structure, problem, tolerance)
        while limit and tolerance < _LOOSEST_TOLERANCE:
            layout = self.layout(structure, problem, resolution)
            if layout.size - layout.border_size <= limit:
                break
            tolerance *= 10
            resolution = self.first_resolution(structure, problem, tolerance)
        return resolution

    def _is_checked_by_coarser(self, unknowns: int) -> bool:
        limit = min(_CHEAP_UNKNOWNS, (self.settings.max_unknowns or np.inf) / 2)
        return self.settings.unknowns is not None and unknowns > limit

    def first_pair(self, structure: Structure, problem: FieldProblem) -> tuple[int, int]:
        """The two resolutions that a solve compares first, and mostly last."""
        family = self.discretisation(structure, problem)
        first = self._opening_resolution(structure, problem, family)
        is_large = self._is_checked_by_coarser(self.layout(structure, problem, first).size)
        return first, family.coarser(structure, first) if is_large else family.finer(structure, first)

    def plan(
        self, structure: Structure, problem: FieldProblem, resolution: int, derivatives: int, held: int = 1
    ) -> Backend:
        """The linear solver for a resolution, and the check that the problem fits.

        Args:
            held: How many such systems are in memory at once.

        Raises:
            TooLargeError: If they exceed `max_unknowns` or a rank's memory.
        """
        family = self.discretisation(structure, problem)
        layout = self.layout(structure, problem, resolution)
        unknowns = layout.size
        largest_group = max(map(len, layout.groups))
        has_exact_hessians = derivatives == 2 and structure.is_smooth
        variables = kinematics_of(structure).variables if has_exact_hessians else 0
        backend = choose_backend(
            self.settings.backend, self.communicator, largest_group, family.assembly_work, variables
        )
        limit = self.settings.max_unknowns
        if limit and unknowns - layout.border_size > limit:
            raise too_many_unknowns(unknowns)
        needed = rank_bytes(layout, backend.communicator.workers, backend.copies, derivatives, variables, held)
        needed += family.table_bytes(structure, problem.optics, resolution)
        if needed > self.memory:
            raise TooLargeError(
                f"the problem is too large: {unknowns:,} unknowns need about {describe_bytes(needed)} of memory "
                f"on each rank, and {describe_bytes(self.memory)} is there. Check the units of the period, "
                "wavelength and profile; or loosen solver.tolerance, lower solver.unknowns, "
                "or use more nodes with the petsc backend"
            )
        if backend.name == "lapack" and backend.communicator.size == 1 and self.compresses(structure, problem, layout):
            factor_bytes = held * MOST_EXTRA_MEMORY * ENTRY_BYTES * unknowns**2
            return replace(backend, may_compress=needed + factor_bytes <= self.memory)
        return backend

    def compresses(self, structure: Structure, problem: FieldProblem, layout: Layout) -> bool:
        """Whether one rank takes `compressed_factors`: for one large, smooth interface, unless a backend is named."""
        return (
            layout.size >= COMPRESSED_FROM_UNKNOWNS
            and self.settings.backend == "auto"
            and len(structure.interfaces) == 1
            and self.discretisation(structure, problem) is _SPECTRAL
        )

    def system(
        self,
        structure: Structure,
        problem: FieldProblem,
        resolution: int,
        incidents: Complex,
        derivatives: int = 0,
        backend: Backend | None = None,
    ) -> System:
        """The system at a resolution, assembled, factorised and solved.

        Args:
            incidents: The components of each incident wave; shape (waves, components).
            backend: What `plan` gave, if it has been asked already.
        """
        backend = backend or self.plan(structure, problem, resolution, derivatives)
        family = self.discretisation(structure, problem)
        meshes = family.meshes(structure, problem.optics, resolution)
        store = None
        if family is _SPECTRAL and not (problem.conductors or problem.is_coupled):
            store = self._store
            store.turn_to(structure, problem)
        for_derivatives = derivatives > 0 and structure.is_smooth
        return solve_system(structure, meshes, problem, backend, incidents, for_derivatives, store)

    def response(self, system: System, outgoing: Outgoing, resolution: int) -> IntegralResponse:
        """The amplitudes of some orders and their derivatives, from a system solved at this resolution."""
        structure = system.equations.structure
        family = self.discretisation(structure, outgoing.problem)
        if structure.is_smooth:
            return SmoothResponse(system, outgoing, family, resolution)
        return CornerResponse(system, outgoing, family, resolution)

    def amplitudes(
        self, structure: Structure, problem: FieldProblem, watched: Sequence[Order] = (), derivatives: int = 0
    ) -> Amplitudes:
        """The amplitudes of all propagating orders to the tolerance, with the `watched` orders' derivatives."""
        result, resolution = self.converge(structure, problem, watched, derivatives)
        if derivatives:
            result.complete_derivatives()
        if problem.raises_kappa:
            result.error += self._error_of_raised_kappa(structure, result, resolution)
        return result

    def _error_of_raised_kappa(self, structure: Structure, result: Amplitudes, resolution: int) -> float:
        """A bound on the effect of the change of permittivity that keeps a material's κ away from 0."""
        problem = result.outgoing.problem.with_kappa_raised_further()
        outgoing = Outgoing(problem, structure.stack, result.outgoing.orders)
        changed = self._solve(_Task(structure, outgoing, self.discretisation(structure, problem)), resolution)
        return self.communicator.broadcast(distance(result, changed, margin=2.0))

    def converge(
        self, structure: Structure, problem: FieldProblem, watched: Sequence[Order] = (), derivatives: int = 0
    ) -> tuple[Amplitudes, int]:
        """Refine until two resolutions agree within the tolerance, or until refining no longer helps or fits.

        Returns:
            The finer result, whose distance from the coarser is the estimate of its error; and its resolution. With a
                fixed number of unknowns, the result at that size, whatever its error.
        """
        self.require(structure, problem, derivatives)
        family = self.discretisation(structure, problem)
        outgoing = Outgoing(problem, structure.stack)
        resolution = self.communicator.broadcast(self._opening_resolution(structure, problem, family))
        task = _Task(structure, outgoing, family, watched, derivatives, rounding_error(structure, problem))
        if self.settings.unknowns is not None:
            return self._solve_fixed(task, resolution), resolution
        return self._refine(task, resolution)

    def _solve_fixed(self, task: _Task, resolution: int) -> Amplitudes:
        """The result at a resolution that the user fixed, with its error from one neighbouring resolution."""
        result = self._solve(task, resolution)
        if self._is_checked_by_coarser(result.unknowns):
            coarser = self._solve(task, task.family.coarser(task.structure, resolution))
            self._set_error(result, coarser, task.least_error(resolution))
        else:
            finer = self._solve(task, task.family.finer(task.structure, resolution))
            self._set_error(result, finer, task.least_error(resolution), _MARGIN_AGAINST_FINER)
        return result

    def _refine(self, task: _Task, resolution: int) -> tuple[Amplitudes, int]:
        """Solve at ever finer resolutions from this one on. Gives the last result and its resolution."""
        family = task.family
        tolerance = self.settings.tolerance
        result = self._solve(task, resolution)
        best_error = np.inf
        while True:
            next_resolution = family.finer(task.structure, resolution)
            try:
                finer = self._solve(task, next_resolution)
            except TooLargeError:
                break
            margin = family.margin(task.structure, task.outgoing.problem.optics, next_resolution)
            self._set_error(finer, result, task.least_error(next_resolution), margin)
            result = finer
            resolution = next_resolution

            error = result.error
            if task.derivatives:
                error = self.communicator.broadcast(max(error, scaled_derivative_error(result) / _DERIVATIVE_SLACK))
            if error <= tolerance or resolution >= family.last_resolution:
                return result, resolution
            best_possible = task.least_error(family.last_resolution)
            is_near_the_limit = best_possible > tolerance and error <= 2 * best_possible
            if is_near_the_limit or stagnates(best_error, error, task.rounding):
                return result, resolution
            best_error = min(best_error, error)

        # Nothing finer fits. If this is the first result, it has no estimate yet.
        if not np.isfinite(result.error):
            coarser = self._solve(task, family.coarser(task.structure, resolution))
            self._set_error(result, coarser, task.least_error(resolution))
        return result, resolution

    def _solve(self, task: _Task, resolution: int) -> Amplitudes:
        """The result at one resolution, without an error estimate. Its factors are freed."""
        structure = task.structure
        outgoing = task.outgoing
        problem = outgoing.problem
        components = outgoing.components
        system = self.system(structure, problem, resolution, _UNIT_WAVES[components], task.derivatives)
        values = read_amplitudes(outgoing, system).reshape(components, -1, components)
        if not self.communicator.broadcast(bool(np.isfinite(values).all())):
            raise GratingError("the solution is not finite; the profile or the light is outside the solver's range")
        absorbed = absorption(system, outgoing, values)
        result = Amplitudes(outgoing, values, absorbed, system.equations.layout.size, system.backend.name, self.method)
        if task.derivatives:
            response = self.response(system, Outgoing(problem, structure.stack, task.watched), resolution)
            result.derivatives = Derivatives(response, task.derivatives)
            response.close()
        system.factors.close()
        return result

    def _set_error(self, result: Amplitudes, other: Amplitudes, least_error: float, margin: float = 1.0) -> None:
        """Give a result its error estimates: `margin` times its distance from another, or at least `least_error`."""
        result.error = self.communicator.broadcast(max(distance(result, other, margin), least_error))
        result.rough_derivatives = other.derivatives
        result.derivative_margin = margin


def too_many_unknowns(unknowns: int) -> TooLargeError:
    """The refusal of a problem that exceeds `SolverSettings.max_unknowns`."""
    return TooLargeError(f"the problem needs {unknowns:,} unknowns, more than solver.max_unknowns allows")


def stagnates(before: float, now: float, rounding: float) -> bool:
    """Whether an error has stopped falling at a size that rounding explains, given the usual size of rounding."""
    return before / 2 < now < max(_STAGNATION_ERROR, _STAGNATION_ROUNDINGS * rounding)
