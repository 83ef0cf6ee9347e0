"""The linear system of one scalar problem on one mesh, assembled, factorised and solved.

Equations run side by side and unknowns block by block, each followed by the border. The border has one unknown λ for
each grazing order, standing for the term of G that is singular at a Rayleigh anomaly:

    λ = (i/2β_n) ∫ (ēσ - u N·∇ē),      ē = exp(-iα_n x)
"""

from time import perf_counter

import numpy as np

from hpcgrating.arrays import Complex
from hpcgrating.discretisation.mesh import NO_MATRIX, Mesh
from hpcgrating.green.orders import Medium
from hpcgrating.linalg.factors import Backend, ColumnScaled, Factors
from hpcgrating.runtime import threads
from hpcgrating.runtime.timing import lap
from hpcgrating.scattering.boundaries.base import Boundary, Link

# None stands for a field that is zero, so that no work is spent on it.
Field = Complex | None
# At an exact anomaly a flat surface can carry the grazing wave freely; this much decay picks the limiting solution.
_LEAST_BETA = 1e-13


class System:
    """Every rank of the backend's team builds this together; each assembles its share of the rows."""

    def __init__(self, mesh: Mesh, boundary: Boundary, backend: Backend) -> None:
        self.mesh, self.boundary, self.backend, self.team = mesh, boundary, backend, backend.team
        self.size = boundary.unknowns(mesh.size)
        self._rows = self.team.share(self.size)
        self._layers = [NO_MATRIX, NO_MATRIX]
        clock = perf_counter()
        matrix = np.empty((len(self._rows), self.size), complex, backend.order)
        for index in range(len(boundary.sides)):
            self._assemble(matrix, index)
        if boundary.border:
            self._add_border(matrix)
        clock = lap("assembly", clock)
        self.factors = self._balanced_factors(matrix) if mesh.graded else backend.factorise(matrix, self.team)
        clock = lap("factorisation", clock)
        alpha, beta = boundary.incidence
        phase = -1j * beta * mesh.y if mesh.periodic else 1j * (alpha * mesh.x - beta * mesh.y)
        self.solution = self.factors.solve(self.padded(mesh.smooth(np.exp(phase))[None]))
        lap("solves", clock)

    def _balanced_factors(self, matrix: Complex) -> Factors:
        """The flux columns of tiny panels are tiny, which would mislead the pivoting."""
        scales, flux = np.ones(self.size), self.boundary.sides[0].flux
        if flux:
            scales[self._columns(flux)] = 0.1 / self.mesh.weights
        matrix *= scales
        return ColumnScaled(self.backend.factorise(matrix, self.team), scales)

    def _span(self, index: int) -> tuple[slice, int]:
        """This rank's rows among one side's equations, and the node of the first."""
        offset, rows = index * self.mesh.size, self._rows
        start = max(rows.start, offset)
        stop = max(start, min(rows.stop, offset + self.mesh.size))
        return slice(start - rows.start, stop - rows.start), start - offset

    def _columns(self, link: Link) -> slice:
        return slice(link.block * self.mesh.size, (link.block + 1) * self.mesh.size)

    def _assemble(self, matrix: Complex, index: int) -> None:
        side, (rows, first) = self.boundary.sides[index], self._span(index)
        if rows.start == rows.stop:
            return
        single = matrix[rows, self._columns(side.flux)] if side.flux else NO_MATRIX
        double = matrix[rows, self._columns(side.trace)] if side.trace else NO_MATRIX
        self.mesh.fill(side.medium, first, single, double)
        if index and self.size < threads.LARGE_MATRIX:
            self._layers = [single.copy(), double.copy()]
        if side.flux and side.sign * side.flux.factor != 1:
            single *= side.sign * side.flux.factor
        if side.trace:
            double *= -side.sign * side.trace.factor
            self.mesh.add_mass(double, first, side.trace.factor / 2)

    def _grazing_waves(self, medium: Medium) -> tuple[Complex, Complex, Complex]:
        """exp(iα_n x) as tested, and the rows of the border's integral on the trace and on the flux."""
        mesh, alpha = self.mesh, medium.tangential(medium.grazing)[:, None]
        waves = np.exp(1j * (2 * np.pi * medium.grazing[:, None] if mesh.periodic else alpha) * mesh.x)
        on_flux = waves.conj() * mesh.weights
        return mesh.smooth(waves), mesh.smooth(1j * alpha * mesh.normal_x * on_flux), mesh.smooth(on_flux)

    def _add_border(self, matrix: Complex) -> None:
        start = self.size - self.boundary.border
        matrix[:, start:] = 0
        for index, side in enumerate(self.boundary.sides):
            rows, first = self._span(index)
            betas = side.medium.normal(side.medium.grazing)
            for wave, on_trace, on_flux, beta in zip(*self._grazing_waves(side.medium), betas, strict=True):
                matrix[rows, start] = side.sign * wave[first : first + rows.stop - rows.start]
                if start in self._rows:
                    row = matrix[start - self._rows.start]
                    row[:] = 0
                    row[start] = 2j * (beta or 1j * _LEAST_BETA)
                    for link, entries in ((side.trace, on_trace), (side.flux, on_flux)):
                        if link:
                            row[self._columns(link)] = link.factor * entries
                start += 1

    def padded(self, cover_rows: Complex) -> Complex:
        """Right-hand sides that are zero outside the cover's equations."""
        if self.size == self.mesh.size:
            return cover_rows
        rows = np.zeros((len(cover_rows), self.size), complex)
        rows[:, : self.mesh.size] = cover_rows
        return rows

    def boundary_values(self, solutions: Complex, index: int) -> tuple[Field, Field]:
        """The trace and the flux on one side, at the nodes."""
        side = self.boundary.sides[index]
        return self._linked(solutions, side.trace), self._linked(solutions, side.flux)

    def _linked(self, solutions: Complex, link: Link | None) -> Field:
        if link is None:
            return None
        values = self.mesh.smooth(solutions[:, self._columns(link)])
        return values if link.factor == 1 else link.factor * values

    def _last_layers(self) -> list[Complex]:
        """This rank's rows of V and K on the last side, as far as the boundary condition's derivatives need them."""
        side = self.boundary.sides[-1]
        rows, first = self._span(len(self.boundary.sides) - 1)
        if self._layers[0] is self._layers[1]:
            clock, shape = perf_counter(), (rows.stop - rows.start, self.mesh.size)
            single = np.empty(shape, complex) if side.flux_weight else NO_MATRIX
            double = np.empty(shape, complex) if side.trace_weight else NO_MATRIX
            if shape[0]:
                self.mesh.fill(side.medium, first, single, double)
            self._layers = [single, double]
            lap("assembly", clock)
        return self._layers

    def residual(self, trace: Field, flux: Field) -> Complex:
        """The last side's equations applied to a trace and a flux, as right-hand sides."""
        mesh, side, index = self.mesh, self.boundary.sides[-1], len(self.boundary.sides) - 1
        (single, double), (rows, _) = self._last_layers(), self._span(index)
        trace, flux = (None if values is None else mesh.sharpen(values) for values in (trace, flux))
        count, clock = max(len(values) for values in (trace, flux) if values is not None), perf_counter()
        mine = np.zeros((len(self._rows), count), complex)
        with threads.for_matrix(self.size):
            if flux is not None:
                mine[rows] += single @ (side.sign * flux).T
            if trace is not None:
                mine[rows] -= double @ (side.sign * trace).T
        result = self.team.join(mine, self.size).T
        lap("derivative integrals", clock)
        if trace is not None:
            result[:, index * mesh.size : (index + 1) * mesh.size] += 0.5 * mesh.mass(trace)
        if grazing := side.medium.grazing.size:
            for values, entries in zip((trace, flux), self._grazing_waves(side.medium)[1:], strict=True):
                if values is not None:
                    result[:, -grazing:] += values @ entries.T
        return result

    def residual_transposed(self, multipliers: Complex) -> tuple[Field, Field]:
        """The transpose of `residual`: what multipliers of the equations make of a trace and of a flux."""
        mesh, side, index = self.mesh, self.boundary.sides[-1], len(self.boundary.sides) - 1
        (single, double), (rows, _) = self._last_layers(), self._span(index)
        mine = side.sign * multipliers[:, self._rows.start + rows.start : self._rows.start + rows.stop]
        on_trace = on_flux = None
        if side.trace_weight:
            own = multipliers[:, index * mesh.size : (index + 1) * mesh.size]
            on_trace = 0.5 * mesh.mass(own) - self.team.sum(mine @ double)
        if side.flux_weight:
            on_flux = self.team.sum(mine @ single)
        if grazing := side.medium.grazing.size:
            for values, entries in zip((on_trace, on_flux), self._grazing_waves(side.medium)[1:], strict=True):
                if values is not None:
                    values += multipliers[:, -grazing:] @ entries
        return None if on_trace is None else mesh.sharpen(on_trace), None if on_flux is None else mesh.sharpen(on_flux)

    def inflow(self) -> float:
        """The share of the incident power that crosses the profile, from the fields on it alone."""
        trace, flux = self.boundary_values(self.solution, 0)
        if trace is None or flux is None:
            return 0.0
        return -float(np.vdot(trace, flux * self.mesh.weights).imag) / self.boundary.incidence[1]
