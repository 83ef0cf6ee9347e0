"""Seeded random structures with corners, on which the methods are held against each other."""

import math

import numpy as np

from tests.support.stacks import INDICES, film, material, rectangle, stack

DIELECTRICS = [index for index in INDICES if abs(complex(index).imag) < 1]


def _light(random):
    azimuth = random.uniform(-math.pi, math.pi) * (random.random() < 0.3)
    return random.uniform(2, 12), random.uniform(-1.2, 1.2) * (random.random() < 0.85), azimuth


def rectangles(seed, tolerance, indices=INDICES):
    """One or two ridges, with any of a coating, underlayers and a buried bar, lit from either side."""
    random = np.random.default_rng(seed)

    def index():
        return indices[random.integers(len(indices))]

    widths = random.uniform(0.1, 1, 2 * random.integers(1, 3))
    edges = random.random() * widths[-1] / widths.sum() + np.cumsum([0, *widths[:-1]]) / widths.sum()
    profile = {"kind": "binary", "depth": 10 ** random.uniform(-1.3, 0), "edges": edges.tolist()}
    more = {"underlayers": [film(index(), 10 ** random.uniform(-2, -0.4)) for _ in range(random.integers(3))]}
    if random.random() < 0.6:
        profile["material"] = material(index())
    if random.random() < 0.3:
        growth = ("vertical", "normal")[random.integers(2)]
        more["coatings"] = [film(index(), random.uniform(0.005, 0.015), growth=growth)]
    if random.random() < 0.15:
        more["inclusions"] = [rectangle(index(), 0.2, random.uniform(0.3, 0.9), -0.7, -0.55)]
    below = random.random() < 0.25
    polarization = ("TE", "TM", "TM")[random.integers(3)]
    more["light__incident_from"] = "substrate" if below else "cover"
    return stack(profile, 1.5 if below else index(), *_light(random), polarization, tolerance, **more)


def polygon(seed, tolerance):
    """A facetted profile of any material, bare or coated; with three to five corners, or sampled from a curve."""
    random = np.random.default_rng(seed)
    indices = [INDICES[at] for at in random.integers(len(INDICES), size=2)]
    x = np.sort(random.permutation(20)[: random.integers(2, 6)] + random.uniform(0, 0.8)) / 20
    y = random.uniform(0, 10 ** random.uniform(-1.2, -0.3), x.size)
    if random.random() < 0.25:
        x = (np.arange(40) + random.uniform(-0.3, 0.3, 40)) / 40
        y = random.uniform(0.01, 0.08) * np.sin(2 * np.pi * x) + random.uniform(0, 0.01) * np.cos(4 * np.pi * x)
    coatings = [film(indices[1], 10 ** random.uniform(-2.5, -1))] * (random.random() < 0.25)
    profile = {"kind": "polygon", "points": np.column_stack([x, y]).tolist()}
    substrate, polarization = None if random.random() < 0.2 else indices[0], ("TE", "TM", "TM")[random.integers(3)]
    return stack(profile, substrate, *_light(random), polarization, tolerance, coatings=coatings)


def _weak_profile(random, depth):
    kind = random.integers(4)
    if kind == 0:
        return {"kind": "lamellar", "depth": depth, "duty_cycle": random.uniform(0.3, 0.7)}
    if kind == 1:
        return {"sin": [depth / 2, depth * random.uniform(-0.15, 0.15)]}
    if kind == 2:
        return {"kind": "polygon", "points": [[0, 0], [random.uniform(0.05, 0.95), depth]]}
    run = random.uniform(0.02, 0.15)
    return {"kind": "polygon", "points": [[0, 0], [run, depth], [0.5, depth], [0.5 + run, 0]]}


def weak_contrast(seed, tolerance, grazing):
    """As in X-rays, at grazing incidence and the wavenumber `grazing`; or else as in the EUV."""
    random = np.random.default_rng(seed)
    k = grazing or random.uniform(15, 40)
    # The critical angle, which sets the scale of the grazing angle and of the depth.
    critical = random.uniform(1.5, 4) / math.sqrt(k) if grazing else 0.35

    def index():
        return 1 - critical**2 / 2 * random.uniform(0.2, 1) + 0.5j * critical**2 * random.uniform(0.02, 0.7)

    sine = min(0.9, critical * random.uniform(0.4, 1.6)) if grazing else random.uniform(0.5, 1)
    depth, azimuth = random.uniform(0.3, 1.5) * math.pi / (2 * k * sine), 0.0
    if random.random() < 0.3:
        azimuth = random.uniform(0.2, math.pi / 2)
    films = [film(index(), depth * random.uniform(0.15, 2.5)) for _ in range(random.integers(3))]
    coatings = [{"repeat": 2, "films": films}] if len(films) == 2 and random.random() < 0.5 else films
    polarization = ("TE", "TM")[random.integers(2)]
    angle = math.acos(sine) * random.choice([-1, 1])
    return stack(_weak_profile(random, depth), index(), k, angle, azimuth, polarization, tolerance, coatings=coatings)


def largest_difference(first, second):
    """In any efficiency or absorbed share."""
    orders = [abs(a.efficiency - b.efficiency) for a, b in zip(first.orders, second.orders, strict=True)]
    names = first.absorbed_by | second.absorbed_by
    return max(orders + [abs(first.absorbed_by.get(name, 0) - second.absorbed_by.get(name, 0)) for name in names])
