"""Seeded random structures that tempt a method to drop something: fine ripples, small teeth, and resonances."""

import math
import warnings

import numpy as np

import hpcgrating as hg
from tests.support import random_structures
from tests.support.random_problems import pick
from tests.support.random_structures import largest_difference
from tests.support.stacks import film, random_smooth, stack

SILVER = 0.056 + 4.28j
# The reference is solved to this share of the estimate that it is to judge, but to no less than rounding allows.
REFERENCE_SHARE, FINEST_REFERENCE = 1e-2, 1e-12


def _rippled(random, amplitude):
    """A sinusoid with one fine harmonic or a band of them, whose slopes are from 1e-4 to 0.3."""
    finest = int(random.integers(12, 70))
    first = finest if random.random() < 0.4 else int(random.integers(4, finest))
    sin = np.zeros(finest)
    sin[0] = amplitude
    count = finest - first + 1
    slope = 10 ** random.uniform(-4, -0.5)
    sin[first - 1 :] = random.choice([-1, 1], count) * slope / (2 * np.pi * finest * count**0.5)
    return {"sin": sin.tolist()}


def _toothed(random, depth):
    """A triangular groove, with a row of small teeth on part of its long facet."""
    teeth, crest = int(random.integers(4, 16)), random.uniform(0.6, 0.9)
    pitch = crest * random.uniform(0.1, 0.8) / teeth
    x = 0.05 + pitch / 2 * np.arange(2 * teeth + 1)
    y = depth * x / crest + np.arange(x.size) % 2 * pitch * 10 ** random.uniform(-2.3, -0.8)
    return {"kind": "polygon", "points": [[0, 0], *np.column_stack([x, y]).tolist(), [crest, depth]]}


def _sampled(random, depth):
    """A sinusoid as a scan gives it: a polygon of many sides, with some noise."""
    x = np.linspace(0, 1, random.integers(50, 90), endpoint=False)
    y = depth / 2 * np.sin(2 * np.pi * x) + random.normal(size=x.size) * 10 ** random.uniform(-3, -1.5) / x.size
    return {"kind": "polygon", "points": np.column_stack([x, y]).tolist()}


def _crowded(random, depth):
    """One wide bar, and a few narrow ones close together."""
    narrow = 0.6 + 10 ** random.uniform(-2.7, -1.7) * np.arange(2 * random.integers(2, 5))
    return {"kind": "binary", "depth": depth, "edges": [0, random.uniform(0.2, 0.5), *narrow.tolist()]}


def _shallow(random, depth):
    lamellar = {"kind": "lamellar", "depth": depth, "duty_cycle": random.uniform(0.3, 0.7)}
    triangle = {"kind": "polygon", "points": [[0, 0], [random.uniform(0.2, 0.8), depth]]}
    shapes = [_rippled(random, depth / 2), _rippled(random, depth / 2), {"sin": [depth / 2]}, lamellar, triangle]
    return pick(random, [*shapes, _toothed(random, depth), _crowded(random, depth), _sampled(random, depth)])


def _on_its_steepest_flank(case, random, key, ends):
    """The case with a key set where an efficiency changes fastest, as it does on a resonance."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hg.AccuracyWarning)
        rough = case.updated({"solver": {"tolerance": 1e-4}})
        sweep = hg.sweep(rough, vary={key: ends}, points=13, adaptive=0.1)
    places, curve = sweep.axes[0].values, sweep.reflected[0]
    steepest = np.abs(np.diff(curve) / np.diff(places)).argmax()
    return case.updated({key: sweep.axes[0].setting(random.uniform(*places[steepest : steepest + 2]))})


def rough(random, tolerance):
    """A sinusoid with ripples, of any material, bare or coated."""
    substrate = pick(random, [None, 1.5, 3.5, SILVER, 0.28 + 3.61j, 0.92 + 0.02j])
    growth = pick(random, ["vertical", "vertical", "normal"])
    coatings = [film(pick(random, [1.4, 2.1]), 10 ** random.uniform(-2.7, -2), growth=growth)] * (random.random() < 0.4)
    light = random.uniform(2, 15), random.uniform(-1.2, 1.2), random.uniform(0, 1.5) * (random.random() < 0.2)
    profile = _rippled(random, 10 ** random.uniform(-2.3, -1))
    bare = stack(profile, substrate, *light, pick(random, ["TE", "TM", "TM"]), tolerance)
    try:
        return bare.updated({"coatings": coatings})
    except hg.InputError:
        # A film that grows along the normals of a sharp ripple folds.
        return bare


def coupler(random, tolerance):
    """Silver, at the angle at which a shallow grating excites its surface plasmon."""
    k, depth = random.uniform(4.5, 5.5), random.uniform(0.02, 0.04)
    coatings = [film(1.77, 0.005)] * (random.random() < 0.6)
    smooth = stack({"sin": [depth / 2]}, SILVER, k, 0.2, 0.0, "TM", tolerance, coatings=coatings)
    grazing = math.degrees(math.asin(2 * math.pi / k - 1))
    tuned = _on_its_steepest_flank(smooth, random, "light.angle", [f"{grazing - 5} deg", f"{grazing - 0.5} deg"])
    # The reference for a coated scan would take minutes.
    cornered = _toothed(random, depth * 1.3) if coatings else _sampled(random, depth)
    return tuned.updated({"profile": cornered if random.random() < 0.2 else _rippled(random, depth / 2)})


def guided(random, tolerance):
    """A shallow grating on a waveguide, or above one, on a resonance whose Q is up to about a million."""
    spacer = [film(1.45, random.uniform(0.05, 0.4))] * (random.random() < 0.4)
    films = [*spacer, film(pick(random, [2.0, 2.3, 2.0 + 1e-5j]), random.uniform(0.25, 0.4))]
    light = 4.0, random.uniform(0.02, 0.1), 0.0, pick(random, ["TE", "TM"])
    case = stack(_shallow(random, 10 ** random.uniform(-2.2, -1)), 1.45, *light, tolerance, underlayers=films)
    return _on_its_steepest_flank(case, random, "light.wavenumber", [3.1, 3.9])


def fine_features(random, tolerance):
    """Small teeth or crowded bars, at a strong contrast or a weak one."""
    depth = 10 ** random.uniform(-1.7, -0.7)
    profile = pick(random, [_toothed, _crowded])(random, depth)
    substrate = pick(random, [1.5, 1.15, 2.3, 0.9 + 0.03j, 0.97 + 0.005j])
    light = random.uniform(3, 30), random.uniform(-1.3, 1.3), 0.0, pick(random, ["TE", "TM"])
    return stack(profile, substrate, *light, tolerance)


def rough_in_x_rays(random, tolerance):
    case = random_structures.weak_contrast(random.integers(2**32), tolerance, pick(random, [0, 150, 300]))
    return case.updated({"profile": pick(random, [_rippled, _toothed])(random, case.profile.depth / 2)})


FAMILIES = {
    "rough": rough,
    "coupler": coupler,
    "guided": guided,
    "fine features": fine_features,
    "rough in X-rays": rough_in_x_rays,
    "smooth stacks": lambda random, tolerance: random_smooth(random.integers(2**32), tolerance)[0],
    "rectangles": lambda random, tolerance: random_structures.rectangles(random.integers(2**32), tolerance),
    "polygons": lambda random, tolerance: random_structures.polygon(random.integers(2**32), tolerance),
}


def hard_structure(family, seed):
    """A case that leaves the method to "auto", at a tolerance from 1e-3 to 1e-5; if it is smooth, to 1e-8."""
    random = np.random.default_rng([seed, list(FAMILIES).index(family)])
    case = FAMILIES[family](random, 1e-3)
    digits = random.uniform(3, 8 if isinstance(case.profile, hg.FourierProfile) and "X" not in family else 5)
    return case.updated({"solver": {"tolerance": 10**-digits}})


def error_and_solution(case):
    """The error of a case's solution, beyond the doubt in a far finer one by the integral equations; and itself."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hg.AccuracyWarning)
        solution = hg.solve(case)
        tolerance = max(REFERENCE_SHARE * min(solution.error_estimate, 1e-5), FINEST_REFERENCE)
        reference = hg.solve(case.updated({"solver": {"tolerance": tolerance, "method": "spectral"}}))
    return max(largest_difference(solution, reference) - reference.error_estimate, 0.0), solution
