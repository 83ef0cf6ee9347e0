"""Random grooves, and scans of them with an instrument's faults. Lengths are fractions of the period."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

import hpcgrating as hg

GRID = np.arange(4096) / 4096


def random_groove(kind, random, depth):
    """Its height as a function of x."""
    if kind == "smooth":
        shape = hg.FourierProfile(random.normal(size=8) / np.repeat([1, 3, 6, 10], 2))
        return lambda x: shape.height(x) * depth / shape.depth
    if kind == "blazed":
        x, y = [0, random.uniform(0.6, 0.9)], [0, depth]
    else:
        wall, duty = random.uniform(0.03, 0.1), random.uniform(0.25, 0.7)
        x, y = [0, wall, duty, duty + wall], [0, depth, depth, 0]
    phase = random.random()
    return lambda at: np.interp(at + phase, x, y, period=1)


@dataclass
class Faults:
    """Heights are shares of the groove's depth: the tilt for each period, and the bow over the whole scan."""

    periods: float
    points_per_period: float = 200.3
    stretch: float = 1.0
    tilt: float = 0.0
    bow: float = 0.0
    noise: float = 0.0
    roughness: float = 0.0
    specks: int = 0
    speck_width: float = 0.008


def scanned(groove, depth, faults, random):
    """x and the heights."""
    x = np.arange(round(faults.periods * faults.points_per_period) + 1) / faults.points_per_period
    defects = faults.tilt * x + faults.bow * (2 * x / x[-1] - 1) ** 2 + random.normal(0, faults.noise, x.size)
    if faults.roughness:
        smooth = gaussian_filter1d(random.normal(size=x.size), 0.02 * faults.points_per_period)
        defects += faults.roughness * smooth / smooth.std()
    for centre in random.choice(x, faults.specks):
        size = random.choice([-1, 1, 1]) * random.uniform(0.3, 2)
        defects += size * np.exp(-0.5 * ((x - centre) / (faults.speck_width * random.uniform(0.2, 1))) ** 2)
    return x * faults.stretch, groove(x) + depth * defects


def as_case(x, y, tables=None, **keys):
    """On a period of 1 µm."""
    text = "x (um)\tz (nm)\n" + "".join(f"{a:.6f}\t{1000 * b:.4f}\n" for a, b in zip(x, y, strict=True))
    base = {"grating": {"period": "1 um"}, "light": {"wavelength": "600 nm", "angle": "10 deg", "polarization": "TM"}}
    return hg.Case(base | (tables or {}) | {"profile": {"file": "scan.txt", **keys}}, files={"scan.txt": text})


def heights(profile):
    if isinstance(profile, hg.FourierProfile):
        return profile.height(GRID)
    return np.interp(GRID, *profile.points.T, period=1)


def distance(profile, groove):
    """The r.m.s. between them, after the best shift along x and y."""
    found, true = (values - values.mean() for values in (heights(profile), groove(GRID)))
    overlap = np.fft.irfft(np.fft.rfft(found) * np.fft.rfft(true).conj()).max()
    return np.sqrt(max(found @ found + true @ true - 2 * overlap, 0) / GRID.size)
