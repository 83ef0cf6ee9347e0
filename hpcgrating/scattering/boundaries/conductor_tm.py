"""A perfect conductor with H along the grooves: σ = 0, so u/2 - Ku = u_i."""

from hpcgrating.green.orders import Medium
from hpcgrating.scattering.boundaries.base import Boundary, Link, Side


def conductor_tm(cover: Medium) -> Boundary:
    return Boundary((Side(cover, +1, trace=Link(0), flux=None, trace_weight=0, flux_weight=1),))
