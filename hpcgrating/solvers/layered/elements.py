"""A basis of polynomials, with one element from each wall to the next.

The `along` functions are continuous, and are given by their values at each element's Lobatto nodes. The `across`
functions have one degree less, may jump at walls, and are given at the Gauss nodes. Each set is integrated by its own
rule, so multiplying by a pattern is diagonal at the nodes. The basis proper is the singular vectors of -i∂x.

An element may be stretched, x' ∝ slack + 1 - t^(2·flatness) for |t| ≤ 1. That draws the nodes towards the walls, where
in TM the field of a corner goes as r^ν, and the error then falls with the power 8ν of the degree and not with 4ν.

Each set has `count` nodes, the sum of the degrees, numbered from the first wall on. Neighbours share the Lobatto node
at their joint, which is counted with the element that begins there. The tables of nodes have the shape (2, 4, count):
the `along` and the `across` set, and for each the rows

    _ELEMENT       the number of the node's element
    _PLACE         its x
    _ROOT_WEIGHT   the root of its weight in the rule
    _BEFORE        the share of that weight that lies in the element before, which is 0 except at a joint
"""

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcgrating.core.arrays import Array, Complex, Integers, Real
from hpcgrating.core.jit import inline, kernel
from hpcgrating.core.lazy import cached_property
from hpcgrating.solvers.layered import dense
from hpcgrating.solvers.layered.basis import Basis

# The rows of a table of nodes.
_ELEMENT, _PLACE, _ROOT_WEIGHT, _BEFORE = range(4)
# The slack times the square of the degree. Near this value the leading errors of quadrature and of a corner cancel.
_SLACK = 7.0
# From their asymptotic places, so many of Newton's steps bring the nodes to rounding.
_NEWTON_STEPS = 4
# An α that is this near to a multiple of π, as a share of itself, is one but for rounding.
_LITTROW_ROUNDING = 4e-16
_NO_MIRRORS = np.empty(0)


class Elements(NamedTuple):
    """The division of a period into elements, with the polynomials of each.

    Attributes:
        walls: The x at which each element begins.
        degrees: The degree of each one's `along` functions.
        flatness: The exponent of each one's stretching; 0 leaves it unstretched.
        mirrored: The element that a mirror line of the whole structure halves; None if there is no such line.
        exact_below: Plane waves with |α_n| up to this get their exact wavenumbers, so the elements must resolve them.
    """

    walls: tuple[float, ...]
    degrees: tuple[int, ...]
    flatness: tuple[int, ...]
    mirrored: int | None
    exact_below: float


@inline
def _legendre(degree: int, t: float) -> tuple[float, float]:
    """Legendre's polynomial P(t), and (1 - t²) P'(t)."""
    before = 1.0
    now = t
    for j in range(1, degree):
        before, now = now, ((2 * j + 1) * t * now - j * before) / (j + 1)
    return now, degree * (before - t * now)


@inline
def _rules(degree: int, gauss: Real, lobatto: Real) -> None:
    """Fill in the Gauss and the Lobatto rule on [-1, 1]; each has the shape (2, at least degree + 1).

    The first rows get the nodes. The second get (1 - t²) P' at the Gauss nodes, and P at the Lobatto nodes.
    """
    for j in range(degree // 2 + 1):
        t = -math.cos(math.pi * (j + 0.75) / (degree + 0.5))
        for _ in range(_NEWTON_STEPS):
            value, slope = _legendre(degree, t)
            t -= value * (1 - t * t) / slope
        slope = _legendre(degree, t)[1]
        gauss[0, j] = t
        gauss[0, degree - 1 - j] = -t
        gauss[1, j] = slope
        gauss[1, degree - 1 - j] = slope if degree % 2 else -slope
        t = -math.cos(math.pi * (j + 0.25) / (degree + 0.5)) if j else -1.0
        for _ in range(_NEWTON_STEPS):
            value, slope = _legendre(degree, t)
            t += slope / (degree * (degree + 1) * value)
        value = _legendre(degree, t)[0]
        lobatto[0, j] = t
        lobatto[0, degree - j] = -t
        lobatto[1, j] = value
        lobatto[1, degree - j] = -value if degree % 2 else value


@inline
def _stretched(t: float, degree: int, flatness: int) -> tuple[float, float]:
    """The place in an element of unit width, and its derivative."""
    if flatness == 0:
        return (t + 1) / 2, 0.5
    top = 1 + _SLACK / degree**2
    power = t ** (2 * flatness)
    width = 2 * (top - 1 / (2 * flatness + 1))
    return 0.5 + t * (top - power / (2 * flatness + 1)) / width, (top - power) / width


@inline
def _add_element(
    matrix: Complex,
    nodes: Real,
    walls: Real,
    element: int,
    first: int,
    flatness: int,
    alpha: float,
    rules: Real,
    phases: Complex,
) -> None:
    """Add one element, whose nodes begin with number `first`. `rules` are those of `_rules`, and `phases` is room."""
    gauss = rules[0]
    lobatto = rules[1]
    size = len(matrix)
    degree = phases.size - 1
    width = (walls[element + 1] if element + 1 < walls.size else walls[0] + 1) - walls[element]
    for j in range(degree + 1):
        place, rate = _stretched(lobatto[0, j], degree, flatness)
        weight = 2 * width * rate / (degree * (degree + 1) * lobatto[1, j] ** 2)
        nodes[0, _ROOT_WEIGHT, (first + j) % size] += weight
        phases[j] = cmath.exp(1j * alpha * width * place) / (degree * (degree + 1) * lobatto[1, j])
        if j < degree:
            nodes[0, _PLACE, first + j] = walls[element] + width * place
        else:
            nodes[0, _BEFORE, (first + j) % size] = weight
    for i in range(degree):
        place, rate = _stretched(gauss[0, i], degree, flatness)
        root = math.sqrt(2 * width * rate * (1 - gauss[0, i] ** 2)) / abs(gauss[1, i])
        nodes[1, _PLACE, first + i] = walls[element] + width * place
        nodes[1, _ROOT_WEIGHT, first + i] = root
        nodes[0, _ELEMENT, first + i] = nodes[1, _ELEMENT, first + i] = element
        factor = -1j * cmath.exp(-1j * alpha * width * place) * (root * gauss[1, i] / (width * rate))
        for j in range(degree + 1):
            matrix[first + i, (first + j) % size] += factor * phases[j] * (1 / (gauss[0, i] - lobatto[0, j]) ** 2)


@kernel("Tuple((c16[:, :, ::1], f8[:, :, :, ::1]))(f8[:, ::1], i8[::1], i8[::1], f8[::1])")
def _derivative(walls: Real, degrees: Integers, flatness: Integers, alphas: Real) -> tuple[Complex, Real]:
    """For each point, the matrix (count, count) of -i∂x from the Lobatto to the Gauss nodes; and the tables of nodes.

    It acts on values that are times the root of their weight, and lack the factor exp(iαx).
    """
    size = degrees.sum()
    matrices = np.zeros((alphas.size, size, size), np.complex128)
    nodes = np.zeros((alphas.size, 2, 4, size))
    rules = np.empty((2, 2, degrees.max() + 1))
    first = 0
    for element, degree in enumerate(degrees):
        _rules(degree, rules[0], rules[1])
        phases = np.empty(degree + 1, np.complex128)
        for at, alpha in enumerate(alphas):
            _add_element(matrices[at], nodes[at], walls[at], element, first, flatness[element], alpha, rules, phases)
        first += degree
    for at in range(alphas.size):
        along = nodes[at, 0]
        for j in range(size):
            along[_BEFORE, j] /= along[_ROOT_WEIGHT, j]
            along[_ROOT_WEIGHT, j] = math.sqrt(along[_ROOT_WEIGHT, j])
            for i in range(size):
                matrices[at, i, j] *= 1 / along[_ROOT_WEIGHT, j]
    return matrices, nodes


@kernel("c16[:, ::1](f8[:, :, :, ::1], i8, f8[:, ::1], f8[:, ::1], c16[:, ::1])")
def _at_nodes(nodes: Real, of_set: int, joints: Real, walls: Real, values: Complex) -> Complex:
    """Each point's pattern at the nodes of one set, averaged on the `joints` between elements; shape (points, count).

    Its walls are among the joints, to rounding.
    """
    elements = joints.shape[1]
    by_element = np.empty(elements, np.complex128)
    found = np.empty((len(nodes), nodes.shape[3]), np.complex128)
    for at in range(len(nodes)):
        passed = 0
        for element in range(elements):
            end = joints[at, element + 1] if element + 1 < elements else joints[at, 0] + 1
            while passed < walls.shape[1] and walls[at, passed] < (joints[at, element] + end) / 2:
                passed += 1
            by_element[element] = values[at, passed - 1]
        table = nodes[at, of_set]
        for j in range(found.shape[1]):
            element = int(table[_ELEMENT, j])
            found[at, j] = by_element[element] + table[_BEFORE, j] * (by_element[element - 1] - by_element[element])
    return found


@kernel("c16[:, :, ::1](f8[:, :, :, ::1], i8, i8[::1], f8[::1])")
def _waves_at_nodes(nodes: Real, of_set: int, orders: Integers, mirrors: Real) -> Complex:
    """Rows that integrate one set against exp(-2πinx); shape (points, orders, count).

    They are in the real form about the line x = `mirrors[point]`, unless there are no such lines.
    """
    rows = np.empty((len(nodes), orders.size, nodes.shape[3]), np.complex128)
    for point in range(len(nodes)):
        table = nodes[point, of_set]
        for at, order in enumerate(orders):
            shift = cmath.exp(-2j * math.pi * order * mirrors[point]) if mirrors.size else 0j
            for j in range(rows.shape[2]):
                wave = table[_ROOT_WEIGHT, j] * cmath.exp(-2j * math.pi * order * table[_PLACE, j])
                centred = wave * shift.conjugate()
                rows[point, at, j] = shift * (centred.real + centred.imag) if mirrors.size else wave
    return rows


@kernel("void(f8[:, ::1], f8[::1], f8[::1])")
def _set_exact_rates(values: Real, alphas: Real, limits: Real) -> None:
    """Replace each point's least singular values, up to its limit, by the |α_n| that they approximate.

    An order near grazing would magnify the error of the polynomials.
    """
    for point, alpha in enumerate(alphas):
        nearest = -round(alpha / (2 * math.pi))
        away = 1 if alpha + 2 * math.pi * nearest < 0 else -1
        for at in range(values.shape[1]):
            # As |α_n| rises, the orders alternate between the two sides of the nearest.
            direction = away if at % 2 else -away
            order = nearest + direction * ((at + 1) // 2)
            exact = abs(alpha + 2 * math.pi * order)
            if exact > limits[point]:
                break
            values[point, at] = exact


def has_real_functions(alpha: float) -> bool:
    """Whether α is a multiple of π, as at normal incidence and in a Littrow mount."""
    return abs(math.remainder(alpha, math.pi)) <= _LITTROW_ROUNDING * abs(alpha)


class Polynomials(Basis):
    """The basis of polynomials on each point's elements, for the α of its incident wave.

    The points differ only in their walls and in α. Either of two symmetries, which they all have or all lack, makes
    -i∂x real, and with it the modes of lossless layers, which halves the work. With a mirror line, each node is mixed
    with its image. And some α let the functions themselves be real.
    """

    def __init__(self, elements: Sequence[Elements], alphas: Sequence[float]) -> None:
        _, degrees, flatness, mirrored, _ = elements[0]
        self._joints = np.array([each.walls for each in elements])
        incident = np.array(alphas)
        # The kernels always have the axis of points, and this index takes it from a single one.
        self._points = slice(None) if len(elements) > 1 else 0
        matrix, self._nodes = _derivative(self._joints, np.array(degrees), np.array(flatness), incident)
        matrix = matrix[self._points]
        count = sum(degrees)
        self._mirrors = _NO_MIRRORS
        phases = None
        if mirrored is not None:
            ends = self._joints[:, mirrored + 1] if mirrored + 1 < len(degrees) else self._joints[:, 0] + 1
            self._mirrors = (self._joints[:, mirrored] + ends) / 2
            images = (2 * sum(degrees[:mirrored]) + degrees[mirrored] - np.arange(count)) % count
            matrix = matrix.real - matrix.imag.take(images, axis=-1)
        elif has_real_functions(alphas[0]):
            along, across = np.exp(-1j * incident[:, None] * self._nodes[:, :, _PLACE].swapaxes(0, 1))[:, self._points]
            phases = along[..., None], -1j * across[..., None]
            matrix = (phases[1].conj() * matrix * along[..., None, :]).real
        across, self.alphas, along = dense.singular_vectors(matrix)
        _set_exact_rates(self.alphas.reshape(-1, count), incident, np.array([each.exact_below for each in elements]))
        # A factor of unit size at each node drops out of every product, but not out of the plane waves.
        self._functions = along, across
        self._phased = self._functions if phases is None else (phases[0] * along, phases[1] * across)
        # About three complex matrices.
        self.nbytes = 3 * 16 * along.size

    def _pattern(self, walls: Real, values: Complex, across: bool) -> Complex:
        """A pattern at the nodes of one set; shape (count,)."""
        shape = -1, walls.shape[-1]
        return _at_nodes(self._nodes, across, self._joints, walls.reshape(shape), values.reshape(shape))[self._points]

    def _product(self, values: Complex, across: bool) -> Array:
        """The matrix that multiplies one set by a function with these values at its nodes; shape (count, count)."""
        functions = self._functions[across]
        if functions.dtype == float and not np.count_nonzero(values.imag):
            return dense.transposed(functions * values.real[..., None]) @ functions
        return dense.product(dense.transposed(functions.conj() * values[..., None]), functions)

    def along(self, walls: Real, values: Array) -> Array:
        return self._product(self._pattern(walls, values, False), False)

    def across(self, walls: Real, values: Array) -> Array:
        return self._product(self._pattern(walls, values, True), True)

    def along_inverse(self, walls: Real, values: Array) -> Array:
        return self._product(1 / self._pattern(walls, values, False), False)

    def harmonics(self, orders: Integers, coefficients: Complex, across: bool) -> Complex:
        rows = _waves_at_nodes(self._nodes, across, orders, self._mirrors)[self._points]
        if coefficients.shape[-1] > orders.size:
            return rows @ self._phased[across] @ coefficients
        return rows @ dense.product(self._phased[across], coefficients)

    def at_nodes(self, coefficients: Complex, across: bool, dual: bool = False) -> Complex:
        """The weighted values at the nodes of sums of one set, from their coefficients; both (count, sums).

        With `dual` the columns are rows that act on such sums, and the result has their weights at the nodes, so that
        a row and a sum keep their product. The basis must not have a mirror line.
        """
        return dense.product(self._functions[across].conj() if dual else self._functions[across], coefficients)

    def nodal_shares(self, products: Complex, across: bool) -> Complex:
        """Each node's share of the trace of `products`, a sum of outer products row ⊗ sum; shape (count,)."""
        return (self.at_nodes(products, across, dual=True) * self._functions[across]).sum(axis=-1)

    def nodes(self, across: bool) -> tuple[Integers, Real, Real]:
        """For each node of one set: its element, its x, and the share of its weight in the element before.

        The first is the same for all points.
        """
        table = self._nodes[self._points, int(across)]
        return self._nodes[0, int(across), _ELEMENT].astype(int), table[..., _PLACE, :], table[..., _BEFORE, :]

    @cached_property
    def _firsts(self) -> Integers:
        """The first node of each element."""
        return np.searchsorted(self._nodes[0, 0, _ELEMENT], np.arange(self._joints.shape[1]))

    def at_joints(self) -> tuple[Array, Real]:
        """The `along` functions at the first node of each element, and that node's share in the element before.

        Their shapes are (elements, count) and (elements,).
        """
        return self._functions[False][..., self._firsts, :], self._nodes[self._points, 0, _BEFORE][..., self._firsts]

    def by_element(self, walls: Real, values: Complex) -> Complex:
        """A pattern's value in each element; shape (elements,)."""
        return self._pattern(walls, values, True)[..., self._firsts]

    def incident(self, across: bool) -> Complex:
        weights = self._nodes[self._points, int(across), _ROOT_WEIGHT, None]
        return (weights @ self._phased[across])[..., 0, :].conj()
