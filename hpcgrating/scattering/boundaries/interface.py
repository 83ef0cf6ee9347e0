"""An interface between two media: u is continuous, and so is σ in TE and σ/ε in TM.

Green's identity on each side gives two equations for the trace and the cover's flux. They hold no hypersingular
operator, have no spurious resonances on a graph, and their condition number grows only as the number of nodes.
"""

from hpcgrating.green.orders import Medium
from hpcgrating.scattering.boundaries.base import Boundary, Link, Side


def interface(cover: Medium, substrate: Medium, magnetic: bool) -> Boundary:
    ratio = (substrate.k / cover.k) ** 2 if magnetic else 1.0
    above = Side(cover, +1, Link(0), Link(1), trace_weight=-1, flux_weight=-ratio)
    below = Side(substrate, -1, Link(0), Link(1, ratio), trace_weight=1, flux_weight=1, admittance=1 / ratio)
    return Boundary((above, below))
