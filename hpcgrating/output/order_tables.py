"""A solution as rows of text, each table with its header first."""

import math
from typing import TYPE_CHECKING

import numpy as np

from hpcgrating.model.light.outgoing import Order
from hpcgrating.model.light.roughness import MODEL_NAMES
from hpcgrating.output import wording
from hpcgrating.output.terminal import Table
from hpcgrating.output.wording import counted, percent

if TYPE_CHECKING:
    from hpcgrating.model.solution import DiffractedOrder, Solution


# The digits that the solver vouches for would mislead where a model or a profile's treatment lies outside its estimate.
_MOST_DECIMALS = 10
_MODELLED_DECIMALS = 4
_MOST_ORDERS = 12


def _name(wave: "DiffractedOrder") -> str:
    return wording.order_name(Order(wave.order, wave.transmitted))


def decimals_of(solution: "Solution", beyond: str = "") -> int:
    """How many decimals a solution's percentages get. `beyond` is `wording.beyond_the_estimate`, if that applies."""
    most = _MODELLED_DECIMALS if beyond or solution.roughness else _MOST_DECIMALS
    return wording.vouched_decimals(solution.error_estimate, most)


def strongest(waves: list["DiffractedOrder"]) -> list["DiffractedOrder"]:
    """The strongest of some orders, as many as a page's table lists, in falling order of efficiency."""
    return sorted(waves, key=lambda wave: -wave.efficiency)[:_MOST_ORDERS]


def amplitude_table(solution: "Solution", decimals: int) -> Table:
    """Each order's angle, efficiency and complex amplitudes."""
    header = ["order", "angle (deg)", "efficiency", *(f"{name} amplitude" for name in solution.orders[0].amplitudes)]
    rows = [
        [
            _name(wave),
            f"{math.degrees(wave.angle):.3f}",
            percent(wave.efficiency, decimals),
            *(f"{z.real:+.6f} {z.imag:+.6f}i" for z in wave.amplitudes.values()),
        ]
        for wave in wording.lit_orders(solution)
    ]
    return [header, *rows]


def figures_table(solution: "Solution", waves: list["DiffractedOrder"], decimals: int) -> Table:
    """The instrument's figures of some orders: dispersion, anamorphic factor, free range and polarisation."""
    unit = solution.wavelength_unit
    header = ["order", "angle (deg)", "efficiency", f"dispersion (mrad/{unit})", "anamorphic factor"]
    header += [f"free range ({unit})", "polarised"]
    rows = [
        [
            _name(wave),
            f"{math.degrees(wave.angle):.3f}",
            percent(wave.efficiency, decimals),
            f"{1e3 * wave.angular_dispersion:.5g}",
            f"{wave.anamorphic_factor:.4f}",
            f"{wave.free_spectral_range:.5g}" if wave.order else "-",
            "-" if math.isnan(wave.degree_of_polarization) else percent(wave.degree_of_polarization, 2),
        ]
        for wave in waves
    ]
    return [header, *rows]


def polarization_table(solution: "Solution", jones: bool) -> Table:
    """Each order's direction and normalised Stokes parameters; with `jones`, its matrix too."""
    header = ["order", "x", "y", "z", "S1/S0", "S2/S0", "S3/S0"]
    if jones:
        header += ["s to s", "p to s", "s to p", "p to p"]
    rows = [header]
    for wave in wording.lit_orders(solution):
        # Adding 0.0 turns -0.0 into 0.0.
        numbers = np.round([*wave.direction, *(wave.stokes[1:] / (wave.stokes[0] or 1))], 4) + 0.0
        entries = wave.jones.ravel() if jones and wave.jones is not None else ()
        rows.append([_name(wave), *(f"{n:+.4f}" for n in numbers), *(f"{z.real:+.5f} {z.imag:+.5f}i" for z in entries)])
    return rows


def summary(solution: "Solution", decimals: int, beyond: str = "") -> dict[str, str]:
    """Where the power goes, and how that was found. `beyond` follows the error estimate."""
    pairs = {"reflected": percent(sum(solution.reflected.values()), decimals)}
    if solution.transmitted:
        pairs["transmitted"] = percent(sum(solution.transmitted.values()), decimals)
    if solution.absorbed:
        pairs["absorbed"] = percent(solution.absorbed, decimals)
    if list(solution.absorbed_by) != ["substrate"]:
        pairs |= {f"  in {name}": percent(share, decimals) for name, share in solution.absorbed_by.items()}
    if rough := solution.roughness:
        model = f"by the {MODEL_NAMES[rough.model]} model"
        if rough.out_of_range:
            model += ", which is OUT OF ITS RANGE"
        pairs["lost to roughness"] = f"{percent(rough.lost, decimals)}, {model}"
    missed = "" if solution.tolerance_met else " (above the tolerance)"
    beyond += wording.not_counting_roughness(solution.notes)
    pairs["error estimate"] = f"{solution.error_estimate:.1e}{missed}{beyond}"
    if unlit := len(solution.orders) - len(wording.lit_orders(solution)):
        pairs["other orders"] = f"{unlit}, each within the error estimate of 0"
    pairs["method"] = solution.method
    if opinion := solution.second_opinion:
        pairs["second opinion"] = (
            f"{opinion.method} {'agrees' if opinion.agrees else 'DISAGREES'}: it differs by {opinion.difference:.1e}, "
            f"with an estimate of {opinion.error_estimate:.1e}"
        )
    pairs["unknowns"] = f"{solution.unknowns} ({solution.backend}, {counted(solution.ranks, 'rank')})"
    return pairs
