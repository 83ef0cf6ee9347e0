"""How quantities are put into words, the same in tables, figures and reports."""

import math
from typing import TYPE_CHECKING

import numpy as np

from hpcgrating.case.case import Case, setup_of
from hpcgrating.case.files.units import describe_length
from hpcgrating.case.roughness import NOTE_OPENING
from hpcgrating.core.arrays import Real
from hpcgrating.model.light.illumination import Illumination
from hpcgrating.model.light.outgoing import Order

if TYPE_CHECKING:
    from hpcgrating.model.solution import DiffractedOrder, Solution
    from hpcgrating.studies.sweep_axes import SweepAxis
    from hpcgrating.studies.sweep_figures import Anomaly
    from hpcgrating.studies.sweeps import Sweep

# As many as `drawing.style` has colours.
_MOST_CURVES = 5
# Beyond these counts, only the orders and anomalies that take light are shown.
_MANY_ORDERS = 24
_MANY_ANOMALIES = 60
# As a share of the highest: less than a pixel.
_LEAST_BAR = 3e-4
_FEWEST_DECIMALS = 2

BEYOND_ROUGHNESS = ", not counting the model of roughness"


def percent(efficiency: float, decimals: int = 4) -> str:
    """An efficiency, given as a fraction, as in "92.3656 %"."""
    return f"{100 * efficiency:.{decimals}f} %"


def counted(count: int, noun: str) -> str:
    """A count with its noun, as in "1 rank" and "2 ranks"."""
    return f"{count} {noun}s" if count > 1 else f"{count} {noun}"


def vouched_decimals(error: float, most: int = 4) -> int:
    """How many decimals a percentage deserves if its efficiency, as a fraction, has that error."""
    if not error > 0:
        return most
    of_fraction = -math.ceil(math.log10(error))
    return min(most, max(_FEWEST_DECIMALS, of_fraction - 2))


def length_unit(case: Case) -> tuple[float, str]:
    """The factor from fractions of the period to the unit in which lengths are shown, and its name."""
    return (1.0, "periods") if case.period is None else (case.period * 1e9, "nm")


def mean_name(case: Case) -> str:
    """What the weighted mean of the objective's terms is called."""
    objective = setup_of(case).tables.get("objective")
    several = objective is not None and (
        len(objective.order) > 1
        or len(objective.polarizations or ()) > 1
        or objective.measured is not None
        or any(isinstance(axis, dict | list) and len(axis) > 1 for axis in (objective.wavelengths, objective.angles))
    )
    return "mean efficiency" if several else "efficiency"


def beyond_the_estimate(case: Case) -> str:
    """Words to follow an error estimate, if a profile's treatment lies outside it."""
    sizes = [max(shift.rms, shift.ambiguity) for _, shift in setup_of(case).treated_profiles.values()]
    return f", not counting {describe_length(max(sizes), case.period)} r.m.s. in the profile" if sizes else ""


def not_counting_roughness(notes: list[str]) -> str:
    """Words to follow an error estimate, if a result's notes tell of rough interfaces."""
    return BEYOND_ROUGHNESS if any(note.startswith(NOTE_OPENING) for note in notes) else ""


def axis_name(axis: "SweepAxis") -> str:
    """The label of a sweep's axis, with its unit."""
    if axis.key == "light.wavelength":
        name = "photon energy" if axis.unit.endswith("eV") else "wavelength"
        return f"{name} ({axis.unit if axis.unit not in ('', 'period') else 'periods'})"
    return f"angle of incidence ({axis.unit})" if axis.key == "light.angle" else axis.label


def order_name(order: Order) -> str:
    """An order's short name, as in "R-1", "R0" and "T+2"."""
    return f"{'T' if order.transmitted else 'R'}{order.number:+d}".replace("+0", "0")


def variable_names(case: Case, count: int) -> list[str]:
    """The names of the case's variables, or else those of `count` Fourier coefficients: "sin 1", "cos 1" and so on."""
    return list(case.variables) or [f"{'cos' if at % 2 else 'sin'} {at // 2 + 1}" for at in range(count)]


def variable_units(case: Case) -> list[tuple[float, str]]:
    """For each named variable, the factor from periods or radians to the unit that it is shown in, and that unit."""
    parameterisation = setup_of(case).variables
    shown = {"length": length_unit(case), "ratio": (1.0, ""), "angle": (180 / math.pi, "deg")}
    return [shown[parameter.quantity] for parameter in parameterisation.geometry.parameters] if parameterisation else []


def describe_light(case: Case, light: Illumination | None = None) -> str:
    """A light's polarisation, wavelength and angles in one line. By default it is the case's own."""
    lighting = setup_of(case).lighting
    light = light or lighting.nominal
    azimuth = f", azimuth {math.degrees(light.azimuth):.5g} deg" if light.azimuth else ""
    side = " from the substrate" if light.from_substrate else ""
    wavelength = lighting.describe(2 * math.pi / light.wavenumber)
    return (
        f"{light.polarization}, wavelength {wavelength}, incidence {math.degrees(light.angle):.5g} deg{side}{azimuth}"
    )


def describe_index(index: complex, form: str = ".5g") -> str:
    """A refractive index, as in "0.28 + 3.61i" and "1.45". `form` is the format of its real part."""
    real = format(index.real, form)
    return f"{real} + {index.imag:.4g}i" if index.imag else real


def _describe_substrate(index: complex | None) -> str:
    if index is None:
        return "perfect conductor"
    return f"index {describe_index(index)}"


def describe_grating(case: Case) -> str:
    """A grating's layers, substrate, period and cover in one line, with the indices at the case's wavelength."""
    setup = setup_of(case)
    light = setup.lighting.nominal
    stack = setup.layers.stack
    counts = {"coating": len(stack.coatings), "underlayer": len(stack.underlayers), "inclusion": len(stack.inclusions)}
    parts = [counted(count, name) for name, count in counts.items() if count]
    if stack.ridge is not None:
        parts.insert(0, f"ridges of {setup.layers.materials.names[stack.ridge]}")
    substrate = _describe_substrate(light.substrate)
    if parts:
        substrate = f"on a {substrate}" if light.substrate is None else f"on {substrate}"
    parts.append(substrate)
    if case.period is not None:
        parts.append(f"period {case.period * 1e9:.6g} nm")
    if light.cover != 1:
        parts.append(f"cover index {light.cover:g}")
    return ", ".join(parts)


def _named_orders(case: Case) -> list[Order]:
    setup = setup_of(case)
    if setup.objective:
        return setup.objective.orders
    mount = setup.lighting.mount
    return [] if mount.order is None else [Order(mount.order)]


def leading_curves(case: Case | None, reflected: dict[int, Real], transmitted: dict[int, Real]) -> dict[Order, Real]:
    """The curves to show of a sweep's efficiencies, which are given by order number.

    First come the orders of the objective or else of the mount, then the strongest others, as many as can be read
    together.
    """
    curves = {Order(number, False): values for number, values in reflected.items()}
    curves |= {Order(number, True): values for number, values in transmitted.items()}
    wanted = [order for order in (_named_orders(case) if case else []) if order in curves]
    others = sorted(curves.keys() - set(wanted), key=lambda order: (-np.nanmax(curves[order]), order))
    return {order: curves[order] for order in wanted + others[: max(0, _MOST_CURVES - len(wanted))]}


def telling_anomalies(sweep: "Sweep") -> list["Anomaly"]:
    """The anomalies to mark on a sweep. Of very many, as in X-rays, these are those of orders that take light."""
    if len(sweep.anomalies) <= _MANY_ANOMALIES:
        return sweep.anomalies

    def takes_light(anomaly: "Anomaly") -> bool:
        curves = sweep.transmitted if anomaly.transmitted else sweep.reflected
        return anomaly.order in curves and bool(np.any(curves[anomaly.order] > 0))

    return list(filter(takes_light, sweep.anomalies))


def lit_orders(solution: "Solution") -> list["DiffractedOrder"]:
    """The orders to list. Of many, those outside a method's window are left out, since they may be thousands."""
    if len(solution.orders) <= _MANY_ORDERS:
        return solution.orders
    return [wave for wave in solution.orders if wave.efficiency or not wave.order]


def visible_orders(solution: "Solution") -> list["DiffractedOrder"]:
    """The orders to draw. Of many, they end at the last bar that can be seen: in X-rays the rest fill the axis."""
    if len(solution.orders) <= _MANY_ORDERS:
        return solution.orders
    least = _LEAST_BAR * max(wave.efficiency for wave in solution.orders)
    seen = [wave.order for wave in solution.orders if wave.efficiency >= least]
    return [wave for wave in solution.orders if min(seen) - 1 <= wave.order <= max(seen) + 1]
