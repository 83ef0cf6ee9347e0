"""A perfect conductor with E along the grooves: u = 0, so Vσ = u_i."""

from hpcgrating.green.orders import Medium
from hpcgrating.scattering.boundaries.base import Boundary, Link, Side


def conductor_te(cover: Medium) -> Boundary:
    return Boundary((Side(cover, +1, trace=None, flux=Link(0), trace_weight=1, flux_weight=0),), single_layer_only=True)
