"""States of polarisation, and the s and p directions of a plane wave.

s is normal to the plane through the wave vector K and the grating's normal, and (p, s, K) is right-handed. The incident
wave has s = (-sin φ, 0, cos φ); every order takes the sign of s that is nearer to that. So in the classical mount s is
along the grooves for all orders.
"""

import math
from typing import Literal, NamedTuple

import numpy as np

from hpcgrating.core.arrays import Complex, Real


class Jones(NamedTuple):
    """The amplitudes of the electric field along s and p, up to a common factor."""

    s: complex
    p: complex

    def __str__(self) -> str:
        return f"Jones vector s = {_in_words(self.s)}, p = {_in_words(self.p)}"


def _in_words(value: complex) -> str:
    return f"{value.real:.4g}{value.imag:+.4g}i" if value.imag else f"{value.real:.4g}"


Polarization = Literal["TE", "TM", "unpolarized", "s", "p", "right-circular", "left-circular"] | Jones

# Right-circular light turns clockwise for an observer who faces the source.
NAMED_STATES = {"s": Jones(1, 0), "p": Jones(0, 1), "right-circular": Jones(1, 1j), "left-circular": Jones(1, -1j)}


def s_directions(alphas: Real, axial: float, azimuth: float = 0.0) -> tuple[Real, Real]:
    """The x and z components of the unit vector s, for some waves.

    Args:
        alphas: Their wavenumbers along x.
        axial: Their common wavenumber γ along the grooves.
        azimuth: The incident wave's φ in radians, which settles the sign.
    """
    size = np.hypot(alphas, axial)
    signs = np.where(axial * math.sin(azimuth) + alphas * math.cos(azimuth) < 0, -1.0, 1.0)
    scales = signs / np.where(size, size, 1)
    # A wave along the normal has no plane of its own, and takes the incident one's.
    s_x = np.where(size, -axial * scales, -math.sin(azimuth))
    s_z = np.where(size, alphas * scales, math.cos(azimuth))
    return s_x, s_z


def along_grooves(s_x: Real, s_z: Real, rises: Complex, permittivity: Complex) -> Complex:
    """The matrices from (E_s, H_s) to (E_z, H_z), for waves whose K_y/k are `rises`; shape (waves, 2, 2)."""
    return np.moveaxis(np.array([[s_z, rises * s_x / permittivity], [-rises * s_x, s_z]]), -1, 0)


def stokes_parameters(s: Complex, p: Complex) -> Real:
    """S0 to S3 along a new last axis. S1 is s less p, and S3 is right-circular less left-circular."""
    cross = 2 * s.conj() * p
    return np.stack([abs(s) ** 2 + abs(p) ** 2, abs(s) ** 2 - abs(p) ** 2, cross.real, cross.imag], axis=-1)
