"""Cases with named variables, and differences of plain solves to hold their derivatives against."""

import numpy as np

import hpcgrating as hg
from tests.support.stacks import film, material

_SHAPE_KEYS = ("depth", "duty_cycle", "edges", "sin", "cos", "blaze_angle", "apex_angle", "wall_angle", "points")


def _wide(key):
    return ["-179 deg", "179 deg"] if key.endswith("angle") else [-3, 3]


def varying(case, *keys, order=0, side="reflected"):
    """With these variables, between wide bounds."""
    return case.updated({"variables": {key: _wide(key) for key in keys}, "objective": {"order": order, "side": side}})


def _keys_of(tables, path):
    for name, value in tables.items() if isinstance(tables, dict) else enumerate(tables):
        key = f"{path}{name}"
        if name == "thickness" or name in _SHAPE_KEYS:
            yield key
        elif isinstance(value, dict | list) and name != "material":
            yield from _keys_of(value, f"{key}.")


def keys_of_shapes(case):
    """All that the case gives of its shapes and films."""
    tables = case.to_dict()
    parts = {name: tables.get(name, []) for name in ("profile", "coatings", "underlayers", "inclusions")}
    return list(_keys_of(parts, ""))


def with_everything_varying(case, seed):
    """The objective is one of the case's brighter orders."""
    keys = keys_of_shapes(case)
    orders = sorted(hg.solve(case.updated({"solver.tolerance": 1e-3})).orders, key=lambda wave: -wave.efficiency)
    wave = orders[np.random.default_rng(seed).integers(min(3, len(orders)))]
    return varying(case, *keys, order=wave.order, side="transmitted" if wave.transmitted else "reflected")


def requested_efficiency(case):
    objective, solution = case.to_dict()["objective"], hg.solve(case)
    return getattr(solution, objective["side"])[objective["order"]]


def differences(case, direction, step):
    """The first and second derivative along a direction, from five solves that know nothing of variables."""
    start = np.array(list(case.variables.values()))
    moved = (case.with_variables(start + at * step * direction).updated({"variables": None}) for at in range(-2, 3))
    values = np.array(list(map(requested_efficiency, moved)))
    return values @ [1, -8, 0, 8, -1] / (12 * step), values @ [-1, 16, -30, 16, -1] / (12 * step**2)


def deflector(ridges=3, **changes):
    """Silicon bars on glass, lit from the glass, which are to send the light to 60°."""
    profile = {"kind": "binary", "depth": 0.28, "ridges": ridges, "material": material(3.586)}
    tables = {
        "grating": {"material": material(1.45)},
        "profile": profile,
        "light": {"wavelength": 0.866, "angle": 0, "polarization": "TM", "incident_from": "substrate"},
        "objective": {"order": 1, "side": "transmitted"},
        "variables": {"profile.edges": [0, 1]},
        "constraints": {"min_feature": 0.02},
        "solver": {"tolerance": 1e-3},
    }
    return hg.Case(tables).updated(changes)


def coated_trapezoid(**changes):
    """In physical units, with a length, a ratio, an angle and a film to vary."""
    tables = {
        "grating": {"period": "800 nm", "material": material(1.45)},
        "profile": {"kind": "trapezoid", "depth": "300 nm", "duty_cycle": 0.45, "wall_angle": "78 deg"},
        "underlayers": [film(1.45, "60 nm"), film(2.1, "120 nm")],
        "light": {"wavelength": "633 nm", "angle": "15 deg"},
        "objective": {"order": -1, "side": "transmitted"},
        "variables": {
            "profile.depth": ["100 nm", "700 nm"],
            "profile.duty_cycle": [0.2, 0.8],
            "profile.wall_angle": ["70 deg", "90 deg"],
            "underlayers.1.thickness": ["20 nm", "200 nm"],
        },
        "solver": {"tolerance": 1e-4},
    }
    return hg.Case(tables).updated(changes)
