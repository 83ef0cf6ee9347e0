"""Seeded random stacks, as cases and as the independent solvers take them."""

import math

import numpy as np

import hpcgrating as hg
from tests.support import rayleigh

INDICES = [1.38, 1.45, 1.8, 2.3, 3.5, 2.1 + 0.02j, 1.6 + 0.3j, 0.28 + 3.61j, 0.16 + 5.08j]


def material(index):
    return "pec" if index is None else {"index": complex(index)}


def film(index, thickness, **more):
    return {"material": material(index), "thickness": thickness, **more}


def stack(
    profile, substrate=1.45, k=9.0, angle=0.3, azimuth=0.0, polarization="TE", tolerance=1e-9, method="spectral", **more
):
    """By default for the integral method. Other keywords are lists of layers, or dotted keys with __ for the dot."""
    light = {"wavenumber": k, "angle": f"{float(angle)!r} rad", "azimuth": f"{float(azimuth)!r} rad"}
    tables = {
        "grating": {"material": material(substrate)},
        "profile": profile,
        "solver": {"tolerance": tolerance, "method": method},
    }
    case = hg.Case(tables | {"light": light | {"polarization": polarization}})
    return case.updated({key.replace("__", "."): value for key, value in more.items()})


def grown(profile, thickness):
    """The heights of a surface that has moved along its normals, by a search along the circles around it."""
    angles = np.zeros(rayleigh.X.size)
    for _ in range(200):
        angles = -np.arctan(profile.derivatives(rayleigh.X - thickness * np.sin(angles))[1])
    return profile.height(rayleigh.X - thickness * np.sin(angles)) + thickness * np.cos(angles)


def random_smooth(seed, tolerance=1e-9):
    """A shallow stack with any of the features, and a function that solves it by Rayleigh's method."""
    random = np.random.default_rng(seed)

    def index():
        return INDICES[random.integers(len(INDICES))]

    def shape():
        return hg.FourierProfile(random.uniform(-1, 1, 4) * [0.02, 0.02, 0.003, 0.003])

    profile, from_substrate = shape(), random.random() < 0.3
    substrate = 1.5 if from_substrate else None if random.random() < 0.2 else index()
    surfaces, indices, coatings, underlayers = [profile.height(rayleigh.X)], [], [], []
    for number in range(random.integers(4)):
        thickness, kind = 10 ** random.uniform(-3.5, -0.7), random.random()
        indices.insert(0, index())
        if kind < 0.25:
            own, thickness = shape(), thickness + 0.09
            coatings.append(film(indices[0], thickness, profile={"sin": own.sin, "cos": own.cos}))
            surfaces.insert(0, own.height(rayleigh.X) + surfaces[0].mean() + thickness)
        elif kind < 0.6 and number == 0:
            coatings.append(film(indices[0], thickness / 2, growth="normal"))
            surfaces.insert(0, grown(profile, thickness / 2))
        else:
            coatings.append(film(indices[0], thickness))
            surfaces.insert(0, surfaces[0] + thickness)
    level = profile.height(np.linspace(0, 1, 400001)).min()
    for _ in range(random.integers(4)):
        indices.append(index())
        underlayers.append(film(indices[-1], 10 ** random.uniform(-2.5, -0.4)))
        level -= underlayers[-1]["thickness"]
        surfaces.append(rayleigh.flat(level))
    k, angle = random.uniform(2, 14), random.uniform(-1.2, 1.2)
    azimuth = random.uniform(-math.pi, math.pi) * (random.random() < 0.6)
    case = stack(
        {"sin": profile.sin, "cos": profile.cos},
        *(substrate, k, angle, azimuth, "unpolarized", tolerance),
        coatings=coatings,
        underlayers=underlayers,
        light__incident_from="substrate" if from_substrate else "cover",
    )
    layers = [1.0, *indices, substrate]
    return case, lambda harmonics=16: rayleigh.solve(k, angle, azimuth, layers, surfaces, from_substrate, harmonics)


def by_order(solution):
    return {(wave.order, wave.transmitted): wave.efficiency for wave in solution.orders}


def rectangle(index, left, right, bottom, top):
    return {"material": material(index), "points": [[left, bottom], [right, bottom], [right, top], [left, top]]}
