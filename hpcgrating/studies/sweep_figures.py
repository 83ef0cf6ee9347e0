"""What a sweep tells beside its efficiencies: its anomalies, and the figures of each order."""

from dataclasses import dataclass

from hpcgrating.core.arrays import Complex, Real


@dataclass(frozen=True)
class Anomaly:
    """A Rayleigh (Wood) anomaly: a place in a sweep at which an order grazes the surface, and efficiencies have a cusp.

    Attributes:
        position: Where it lies, in the unit of the sweep's axis.
        order: The number of the order that grazes.
        transmitted: Whether that order is in the substrate, rather than in the cover.
    """

    position: float
    order: int
    transmitted: bool


@dataclass(frozen=True)
class OrderFigures:
    """What an instrument sees of one diffraction order over a sweep.

    Each array has the sweep's shape, and NaN where the order does not propagate. The dictionaries have an array under
    "TE" and under "TM", as far as the light has them.

    The last three come from differences between the points, and are NaN where the points do not follow the phase. They
    are empty unless wavelengths are swept at a fixed angle, since a pulse arrives at one angle.

    Attributes:
        angle_deg: The order's angle from the normal, in degrees, positive towards +x.
        angular_dispersion: d(angle)/d(wavelength) with the incidence and indices held, in radians per
            `Sweep.wavelength_unit`.
        anamorphic_factor: The width of the beam over that of the incident one: cos(angle)/cos(incidence).
        free_spectral_range: The wavelength over |order|, in `Sweep.wavelength_unit`.
        degree_of_polarization: From 0 to 1. It is 1 unless the incident light is unpolarised.
        amplitudes: The complex Rayleigh coefficients, as in `DiffractedOrder`.
        phase: Their phase in radians, unwrapped along the wavelengths, or else along the last axis.
        group_delay: The phase's derivative in the angular frequency, in fs.
        group_delay_dispersion: Its second derivative, in fs².
        dispersion_error: The estimated error of that second derivative, in fs².
    """

    angle_deg: Real
    angular_dispersion: Real
    anamorphic_factor: Real
    free_spectral_range: Real
    degree_of_polarization: Real
    amplitudes: dict[str, Complex]
    phase: dict[str, Real]
    group_delay: dict[str, Real]
    group_delay_dispersion: dict[str, Real]
    dispersion_error: dict[str, Real]
