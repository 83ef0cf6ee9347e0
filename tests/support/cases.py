"""Short ways to write a case."""

import math

import numpy as np

import hpcgrating as hg

SIN, COS = [0.03, -0.012, 0.008], [0.02, 0.01, -0.006]
ALUMINIUM, GOLD, GLASS = 0.28 + 3.61j, 0.22 + 6.71j, 1.5 + 0j


def grating(k=12.0, angle=0.4, polarization="TE", index=None, profile=None, tolerance=1e-10, **changes):
    """Other keywords are dotted keys, with __ for the dot."""
    tables = {
        "grating": {"material": "pec" if index is None else {"index": complex(index)}},
        "profile": {"sin": SIN, "cos": COS} if profile is None else profile,
        "light": {"wavenumber": k, "angle": f"{float(angle)!r} rad", "polarization": polarization},
        "solver": {"tolerance": tolerance, "method": "spectral"},
    }
    return hg.Case(tables).updated({key.replace("__", "."): value for key, value in changes.items()})


def littrow(**changes):
    return hg.load_example("littrow", {key.replace("__", "."): value for key, value in changes.items()})


def efficiencies(case):
    return np.array([wave.efficiency for wave in hg.solve(case).orders])


def amplitudes(solution, transmitted=False):
    return {w.order: next(iter(w.amplitudes.values())) for w in solution.orders if w.transmitted == transmitted}


def returning_angle(k, angle, order):
    """The incidence that runs back along an outgoing order."""
    return -math.asin(math.sin(angle) + 2 * math.pi * order / k)
