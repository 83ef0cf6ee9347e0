"""Models of the time and the memory that the integral methods take."""

import itertools
import operator
from collections.abc import Sequence

from hpcgrating.core.linalg.blocks import piece_rows
from hpcgrating.core.linalg.choice import Sharing
from hpcgrating.core.linalg.cost import FITTED_RATE, Network, lu_operations, lu_work
from hpcgrating.core.linalg.grid import CyclicLayout
from hpcgrating.model.light.problem import FieldProblem
from hpcgrating.model.structure.structure import Structure
from hpcgrating.solvers.integral.layout import Layout
from hpcgrating.solvers.integral.system import STREAMED_FROM

ENTRY_BYTES = 16.0
# Vectors of all the unknowns that every rank holds: in any solve, and for each variable of a Hessian.
_VECTORS = 300
_VECTORS_PER_VARIABLE = 20
# The arrays of a piece that are alive while it is eliminated.
_PIECE_COPIES = 6

# The rough model, in seconds for two levels: a mesh, an entry with its share of the tables, and an LU over n³.
_MESH = 5e-4
_ROUGH_SMOOTH_ENTRY = 1e-7
_ROUGH_PANEL_ENTRY = 2e-7
_ELIMINATION = 8e-11
# Interfaces that meet are eliminated together, about so many at a time. Only the first junctions are looked at.
_INTERFACES_PER_GROUP = 3
_FEW_JUNCTIONS = 100
# The couplings between groups, and their elimination, multiply the time of the groups alone by about this.
_COUPLING_COST = 3

# The model of one level, in seconds: an entry of the matrix, and each unknown of a Green function's table.
_SMOOTH_ENTRY = 1.8e-8
_PANEL_ENTRY = 1.2e-7
TABLE_ROW_SECONDS = 2.5e-4
# The same for an entry of a matrix that is compressed, which the transforms take most of.
_COMPRESSED_ENTRY = 2.5e-8
# Panels of an LU are bound by memory, and run this many times slower than its updates.
_PANEL_SLOWNESS = 5.0


def solve_seconds(structure: Structure, problem: FieldProblem, nodes: Sequence[float]) -> float:
    """A rough time for a whole solve on one core, from a count of each interface's nodes that builds no mesh."""
    if structure.junctions and any(len(junction.angles) > 2 for junction in structure.junctions[:_FEW_JUNCTIONS]):
        starts = range(0, len(nodes), _INTERFACES_PER_GROUP)
        nodes = [sum(nodes[start : start + _INTERFACES_PER_GROUP]) for start in starts]
    is_one_group = len(nodes) == 1
    # A node has a trace and a flux for each component, but on a bare conductor one of the two is known.
    per_node = len(problem.components) * (1 if problem.conductors and is_one_group else 2)
    entry = _ROUGH_SMOOTH_ENTRY if structure.is_smooth else _ROUGH_PANEL_ENTRY
    seconds = 0.0
    for count in nodes:
        seconds += _MESH + entry * per_node * count**2 + _ELIMINATION * (per_node * count) ** 3
    return seconds if is_one_group else _COUPLING_COST * seconds


def entry_seconds(is_smooth: bool, assembly_work: int) -> float:
    """The time to assemble one entry of a matrix, given the `assembly_work` of its meshes."""
    return _SMOOTH_ENTRY * (1 + assembly_work / 8) if is_smooth else _PANEL_ENTRY


def _lu_seconds(size: int, sharing: Sharing) -> float:
    if sharing.grid is None:
        return lu_operations(size) / FITTED_RATE
    work = lu_work(CyclicLayout(size, sharing.grid))
    return (work.updates + _PANEL_SLOWNESS * work.panels) / FITTED_RATE + work.network_seconds(Network())


def level_seconds(layout: Layout, sharing: Sharing, entry: float, variables: int, compresses: bool) -> float:
    """The time to assemble and solve one system, without the tables.

    Args:
        entry: What `entry_seconds` gives.
        variables: The design variables of an exact Hessian; 0 if there is none.
        compresses: Whether a single rank would compress the matrix.
    """
    groups = [len(group) for group in layout.groups]
    neighbours = list(itertools.pairwise(groups))
    entries = sum(size**2 for size in groups) + sum(first * second for first, second in neighbours)
    # Half of a group's rows couple it to the next, and each of those takes a solve and two products.
    eliminations = sum(4 * first * (first**2 + second**2) for first, second in neighbours) + 16 * variables * entries
    shared = entry * entries + eliminations / FITTED_RATE
    if compresses and sharing.ranks == 1 and sharing.grid is None:
        return shared + _COMPRESSED_ENTRY * entries
    return shared / sharing.ranks + sum(_lu_seconds(size, sharing) for size in groups)


def rank_bytes(layout: Layout, ranks: int, copies: float, derivatives: int, variables: int, held: int = 1) -> float:
    """The peak bytes that systems of one layout take on a rank, without the tables.

    Args:
        ranks: How many share the rows.
        copies: How many times its share a rank holds; see `Backend`.
        derivatives: 0 for values alone, 1 or 2 for gradients or Hessians.
        variables: The design variables of an exact Hessian; 0 if there is none.
        held: How many systems are in memory at once.
    """
    groups = list(map(len, layout.groups))
    diagonal = copies * sum(map(operator.mul, groups, groups))
    # About half of each of the two blocks between neighbours is filled.
    couplings = sum(map(operator.mul, groups, groups[1:]))
    kept = _kept_share(layout) if derivatives else 0.0
    matrices = held * (diagonal + couplings) * (1 + kept / copies) / ranks
    piece = _PIECE_COPIES * max(groups) * piece_rows(max(groups), ranks) if couplings else 0
    vectors = layout.size * (_VECTORS + _VECTORS_PER_VARIABLE * variables)
    return ENTRY_BYTES * (matrices + piece + vectors)


def _kept_share(layout: Layout) -> float:
    """The equations that derivatives keep beside the factors, as a share of the matrix."""
    if layout.size < STREAMED_FROM:
        return 1.0
    # Those below each interface are half of all. Those on a large conductor are written anew for each use.
    return 0.5 if 2 in map(len, layout.sides_of) else 0.0
