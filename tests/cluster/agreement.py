"""Run under mpiexec: every backend on all ranks against LAPACK on one. Prints the gaps as JSON."""

import json
import math
import sys
import warnings

import numpy as np
from mpi4py import MPI

import hpcgrating as hg
from tests.support.cases import ALUMINIUM, GLASS, grating
from tests.support.stacks import film
from tests.support.variables import coated_trapezoid, deflector

warnings.simplefilter("ignore", hg.AccuracyWarning)
ONE = {"sin": [0.04], "cos": [0.01]}
ANOMALY = 4 * math.pi / (1 + math.sin(0.4))
# Sizes that no communicator divides.
CASES = {
    "spectral": {"solver__unknowns": 53},
    "spectral, two variables": {"solver__unknowns": 53, "profile": ONE},
    "more ranks than rows allow": {"solver__unknowns": 9, "profile": ONE},
    "galerkin": {"solver__unknowns": 67, "solver__method": "galerkin"},
    "galerkin, two variables": {"solver__unknowns": 67, "solver__method": "galerkin", "profile": ONE, "k": ANOMALY},
    "TM at an anomaly": {"solver__unknowns": 41, "polarization": "TM", "k": ANOMALY},
    "metal": {"solver__unknowns": 82, "polarization": "TM", "index": ALUMINIUM},
    "glass at its anomaly": {
        "solver__unknowns": 82,
        "index": GLASS,
        "k": 4 * math.pi / (1.5 + math.sin(0.4)),
        "profile": ONE,
        "objective__side": "transmitted",
    },
    "coatings in groups, conical": {
        "solver__unknowns": 444,
        "index": ALUMINIUM,
        "coatings": [film(1.4, 0.01, growth="normal"), film(2.0, 0.05)],
        "light__azimuth": "30 deg",
        "polarization": "right-circular",
    },
    "flat films from below, at an anomaly": {
        "solver__unknowns": 148,
        "index": GLASS,
        "angle": 0.0,
        "profile": ONE,
        "coatings": [film(1.3, 0.02)],
        "underlayers": [film(4 * math.pi / 12, 0.1), film(2 + 0.1j, 0.05)],
        "light__incident_from": "substrate",
    },
    "corners of an inclusion, conical": {
        "tolerance": 1e-2,
        "index": GLASS,
        "profile": {"kind": "flat"},
        "inclusions": [{"material": {"index": 2.0}, "points": [[0, -0.3], [0.4, -0.3], [0.2, -0.1]]}],
        "underlayers": [film(1.7, 0.5)],
        "light__azimuth": "30 deg",
    },
    "corners of a sampled curve": {
        "tolerance": 1e-5,
        "index": ALUMINIUM,
        "profile": {"kind": "polygon", "points": [[x / 41, 0.03 * math.sin(2 * math.pi * x / 41)] for x in range(41)]},
    },
    "corners by a layered method, unless PETSc is asked for": {
        "tolerance": 1e-11,
        "index": GLASS,
        "profile": {"kind": "lamellar", "depth": 0.2},
        "solver__method": "auto",
    },
    "corners": {"tolerance": 1e-3, "index": GLASS, "profile": {"kind": "echelette", "blaze_angle": "20 deg"}},
}
NAMED = {
    "a trapezoid and a film": coated_trapezoid(**{"solver.tolerance": 1e-2, "light.polarization": "TM"}),
    "the edges of a bar": deflector(1, **{"solver.tolerance": 1e-2}),
}


def numbers(solution):
    return [
        [solution.absorbed, *(wave.efficiency for wave in solution.orders)],
        *(d for d in (solution.gradient, solution.hessian) if d is not None),
    ]


def gap(first, second):
    return max(np.abs(np.subtract(a, b)).max() / np.abs(a).max() for a, b in zip(first, second, strict=True))


gaps = {}
for backend in sys.argv[1:]:
    for name, changes in CASES.items():
        case, derivatives = grating(objective__order=-1, **changes), 0 if name.startswith("corners") else 2
        together = hg.solve(case.updated({"solver.backend": backend}), derivatives, comm=MPI.COMM_WORLD)
        assert (together.backend, together.ranks) == (backend, MPI.COMM_WORLD.size)
        gaps[f"{backend}: {name}"] = gap(numbers(hg.solve(case, derivatives)), numbers(together))
    for name, case in NAMED.items():
        together = hg.solve(case.updated({"solver.backend": backend}), 2, comm=MPI.COMM_WORLD)
        alone = hg.solve(case.updated({"solver.method": together.method}), 2)
        # A difference of gradients magnifies their rounding.
        gaps[f"{backend}: {name}"] = max(
            gap(numbers(alone)[:2], numbers(together)[:2]), 1e-5 * gap([alone.hessian], [together.hessian])
        )
    band = grating(objective={"order": -1, "angles": ["10 deg", "20 deg", "30 deg"], "combine": "worst"})
    problems = hg.Problem(band), hg.Problem(band.updated({"solver.backend": backend}), comm=MPI.COMM_WORLD)
    gaps[f"{backend}: terms"] = gap(*([p.value(p.start), p.gradient(p.start), p.hessian(p.start)] for p in problems))
everyone = MPI.COMM_WORLD.gather(gaps)
if everyone:
    print(json.dumps({name: max(rank[name] for rank in everyone) for name in gaps}))
