"""Seeded random combinations of features, on which `Problem` is held against `solve`."""

import itertools
import math
import warnings

import numpy as np

import hpcgrating as hg
from tests.support.stacks import film, material, rectangle
from tests.support.variables import keys_of_shapes, varying

CLEAR = [1.38, 1.45, 1.8, 2.3]
LOSSY = [2.1 + 0.02j, 1.6 + 0.3j, 0.28 + 3.61j]
WEAK = [0.92 + 0.03j, 0.97 + 0.01j, 0.88 + 0.02j]
POLARIZATIONS = ["TE", "TM", "unpolarized", "s", "p", "right-circular", {"s": 1, "p": [0.3, 0.5]}]
# With the period of 1 µm it is dense at the short wavelengths and near 1 at the long ones.
DISPERSIVE = "wavelength (nm), n, k\n300, 1.7, 0.1\n900, 1.15, 0.02\n2500, 1.02, 0.01\n"
# In the variables' scales, or else in periods.
NAMED_STEP, SERIES_STEP = 0.02, 1e-3


def pick(random, choices):
    return choices[random.integers(len(choices))]


def _profile(random):
    depth, duty = random.uniform(0.05, 0.3), random.uniform(0.35, 0.65)
    series = {"sin": (random.uniform(-1, 1, 2) * [0.08, 0.015]).tolist(), "cos": [random.uniform(-0.05, 0.05)]}
    return pick(
        random,
        [
            series,
            series,
            series,
            {"kind": "sinusoid", "depth": depth / 2},
            {"kind": "lamellar", "depth": depth, "duty_cycle": duty},
            {"kind": "binary", "depth": depth, "edges": [0.1, duty - 0.1, duty + 0.05, 0.85]},
            {"kind": "trapezoid", "depth": depth, "duty_cycle": duty, "wall_angle": f"{random.uniform(60, 85)} deg"},
            {"kind": "echelette", "blaze_angle": f"{pick(random, [-1, 1]) * random.uniform(5, 25)} deg"},
            {"kind": "polygon", "points": [[0, 0], [duty / 2, depth], [0.8, depth / 3]]},
        ],
    )


def _structure(random, indices):
    clear = WEAK if indices is WEAK else CLEAR

    def some_material():
        is_tabulated = random.random() < 0.2 and indices is not WEAK
        return {"file": "dispersive.csv"} if is_tabulated else material(pick(random, indices))

    def some_film(thickest):
        rough = {"roughness": 0.002} if random.random() < 0.15 else {}
        return film(1, random.uniform(0.3, 1) * thickest, **rough) | {"material": some_material()}

    tables = {"grating": {"period": "1 um", "material": some_material()}, "profile": _profile(random)}
    is_smooth = tables["profile"].get("kind", "sinusoid") == "sinusoid"
    if random.random() < 0.2 and indices is not WEAK:
        tables["grating"]["material"] = "pec"
    if random.random() < 0.15:
        tables["grating"]["cover"] = 1.1
    if random.random() < 0.3:
        tables["profile"]["roughness"] = 0.004
        tables["grating"]["roughness_model"] = pick(random, ["nevot-croce", "debye-waller"])
    if random.random() < (0.4 if is_smooth else 0.15):
        tables["coatings"] = [some_film(0.04) | {"growth": pick(random, ["vertical", "normal"])}]
    if random.random() < 0.35:
        group = {"repeat": 2, "films": [some_film(0.2), some_film(0.2)]}
        tables["underlayers"] = [film(pick(random, clear), 0.1), group]
    if not is_smooth and random.random() < 0.25:
        tables["profile"]["material"] = material(pick(random, clear))
    if random.random() < 0.08:
        tables["inclusions"] = [rectangle(pick(random, clear), 0.23, 0.57, 0.45, 0.55)]
    return tables


def _light(random):
    light = {"wavelength": f"{random.uniform(450, 1400)} nm", "polarization": pick(random, POLARIZATIONS)}
    mount = random.random()
    if mount < 0.15:
        light["littrow"] = -1
    elif mount < 0.25:
        light["deviation"] = {"angle": "10 deg", "order": -1}
    else:
        light["angle"] = f"{random.uniform(-60, 60) * (mount < 0.9)} deg"
    if "angle" in light and random.random() < 0.35:
        light["azimuth"] = f"{random.uniform(-180, 180)} deg"
    return light


def _lights(case):
    """The changes that give the light of each term but for its order, in the order of the terms."""
    tables = case.to_dict()
    objective = tables["objective"]
    keys = {"wavelengths": "light.wavelength", "angles": "light.angle", "polarizations": "light.polarization"}
    axes = [[(key, value) for value in objective[name]] for name, key in keys.items() if name in objective]
    return [dict(changes) for changes in itertools.product(*axes)]


def solved_terms(case):
    """The efficiency of each term by `solve`, and the largest error estimate."""
    objective = case.to_dict()["objective"]
    solutions = [hg.solve(case.updated(changes | {"objective": None, "variables": None})) for changes in _lights(case)]
    orders = list(zip(objective["order"], objective["side"], strict=True))
    terms = [getattr(solution, side)[order] for solution in solutions for order, side in orders]
    return np.array(terms), max(solution.error_estimate for solution in solutions)


def _with_objective(random, case):
    objective = {"order": [0], "side": ["reflected"]}
    if random.random() < 0.4:
        nominal = float(case.to_dict()["light"]["wavelength"].split()[0])
        objective["wavelengths"] = [f"{nominal * share} nm" for share in random.uniform(0.8, 1.3, 2)]
    if random.random() < 0.15:
        objective["angles"] = [f"{angle} deg" for angle in random.uniform(-50, 50, 2)]
    if random.random() < 0.3:
        objective["polarizations"] = [pick(random, POLARIZATIONS), pick(random, POLARIZATIONS)]
    rough = case.updated({"objective": objective, "solver": {"tolerance": 1e-2}})
    carried = [{(w.order, w.transmitted) for w in hg.solve(rough.updated(light)).orders} for light in _lights(rough)]
    orders = random.permutation(sorted(set.intersection(*carried)))[: random.integers(1, 4)].tolist()
    objective["order"] = [order for order, _ in orders]
    objective["side"] = ["transmitted" if side else "reflected" for _, side in orders]
    objective |= pick(random, [{}, {"kind": "minimize"}, {"combine": "worst"}, {"kind": "target", "efficiency": 0.3}])
    objective["weights"] = random.uniform(0.2, 1, len(orders) * len(carried)).tolist()
    return case.updated({"objective": objective})


def _drawn(random):
    indices = WEAK if random.random() < 0.25 else CLEAR + LOSSY
    tables = _structure(random, indices) | {"light": _light(random)}
    if random.random() < 0.2:
        tables["grating"]["material"] = material(1.05 if indices is WEAK else 1.5)
        tables["light"]["incident_from"] = "substrate"
    case = hg.Case(tables, files={"dispersive.csv": DISPERSIVE})
    is_smooth = isinstance(case.profile, hg.FourierProfile) and "inclusions" not in tables
    if not is_smooth or random.random() < 0.5:
        case = varying(case, *random.permutation(keys_of_shapes(case))[: random.integers(1, 4)].tolist())
    # At a strong contrast these two take thousands of unknowns.
    windowed = ["fourier", "curvilinear"] if indices is WEAK else ["curvilinear"] * is_smooth
    method = pick(random, ["auto", "auto", "spectral", "modal", *windowed])
    tolerance = 1e-8 if is_smooth and method != "fourier" else 1e-4 if method in ("fourier", "curvilinear") else 1e-5
    case = _with_objective(random, case.updated({"solver": {"tolerance": tolerance}}))
    try:
        hg.Problem(named := case.updated({"solver.method": method}))
    except hg.InputError as error:
        if not str(error).startswith("solver.method"):
            raise
        return case
    return named


def random_problem(seed):
    """A case with an objective. Any of the features of the structure, the light, the terms and the variables meet."""
    random = np.random.default_rng(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hg.AccuracyWarning)
        return _drawn(random)


def merit_of(case, terms):
    """The objective's value, by the manual's formulas."""
    objective = case.to_dict()["objective"]
    weights = np.array(objective["weights"])
    if objective.get("kind") == "target":
        return weights @ (terms - objective["efficiency"]) ** 2
    sign = 1 if objective.get("kind") == "minimize" else -1
    if objective.get("combine") == "worst":
        return 0.01 * math.log(np.average(np.exp(sign * terms / 0.01), weights=weights))
    return sign * np.average(terms, weights=weights)


def _holding(case, x):
    return case.with_variables(x) if case.variables else case.with_profile(hg.FourierProfile(x))


def disagreements(case, seed):
    """How far a case's `Problem` is from plain solves, each over what their errors allow: none should be above 1.

    Slopes are taken along one random direction. The factors of roughness on films are held while a design moves, as a
    warning says, so there the differences are those of the problem's own values.
    """
    tolerance = case.to_dict()["solver"]["tolerance"]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", hg.AccuracyWarning)
        problem = hg.Problem(case)
        x = np.array(list(case.variables.values())) if case.variables else case.profile.coefficients
        terms, value = problem.efficiencies(x), problem.value(x)
        warned = " ".join(str(warning.message) for warning in caught)
        step = np.random.default_rng(seed).normal(size=x.size)
        step *= (NAMED_STEP * np.minimum(problem.scales, 0.1) if case.variables else SERIES_STEP) / np.linalg.norm(step)
        slopes, slope = problem.jacobian(x) @ step, problem.gradient(x) @ step

        solved, error = solved_terms(case)
        is_held = "factors of roughness are held" in warned
        beside = [
            problem.efficiencies(x + at * step) if is_held else solved_terms(_holding(case, x + at * step))[0]
            for at in (-2, -1, 1, 2)
        ]
    differences = np.array([1, -8, 8, -1]) @ beside / 12
    # That of fourth order errs by far less than it differs from that of second order.
    truncation = np.abs(differences - (beside[2] - beside[1]) / 2).max() / 3
    allowed = error + max(tolerance, _announced_error(warned))
    chained = (merit_of(case, terms + 1e-4 * slopes) - merit_of(case, terms - 1e-4 * slopes)) / 2e-4
    return {
        "efficiencies": np.abs(terms - solved).max() / allowed,
        "value": abs(value - merit_of(case, terms)) / 1e-12,
        "jacobian": np.abs(slopes - differences).max() / (truncation + allowed / 10 + 1e-3 * np.abs(slopes).max()),
        "gradient": abs(slope - chained) / 1e-10,
    }


def _announced_error(warned):
    """The estimate in a warning of a missed tolerance; 0 without one."""
    _, found, rest = warned.partition("the error estimate is ")
    return 1.05 * float(rest.split(",")[0]) if found else 0.0
