"""X-ray optical constants from a chemical formula, by the atomic scattering factors that periodictable carries.

    n = 1 - (r λ² / 2π) Σ N (f1 - i f2)

r is the classical radius of the electron, and N the number of an element's atoms in a unit of volume. The factors
travel with a case as text, so that a run file does not depend on the version of the library.
"""

import functools
import json
import math
from typing import Any, NamedTuple

import numpy as np

from hpcgrating.case.files import units
from hpcgrating.case.files.dispersion import Curve, Dispersion
from hpcgrating.core.arrays import Real
from hpcgrating.errors import InputError

# In metres, and per mole (CODATA 2018).
_ELECTRON_RADIUS = 2.8179403262e-15
_AVOGADRO = 6.02214076e23
_CUBIC_CENTIMETRE = 1e-6
_LONGEST_FORMULA = 200
# Atomic numbers. The library's densities of these are those of the liquids.
_GASES = {1, 2, 7, 8, 9, 10, 17, 18, 36, 54, 86}


class _Factors(NamedTuple):
    """An element's scattering factors against the photon's energy in eV."""

    energy: Real
    f1: Real
    f2: Real


@functools.lru_cache(maxsize=64)
def factors_text(formula: str) -> str:
    """The scattering factors of a chemical formula, as JSON.

    It has their source, the molar mass, a solid element's own density, and each element's count and table.
    """
    import periodictable

    compound = _parsed(formula)
    elements = []
    for atom, count in compound.atoms.items():
        if atom.xray.sftable is None:
            raise InputError(f'"{formula}" has {atom}, but the tables of scattering factors end at uranium')
        kiloelectronvolts, f1, f2 = atom.xray.sftable
        known = np.isfinite(f1) & (f2 > 0)
        columns = {"energy": np.round(1e3 * kiloelectronvolts, 8), "f1": f1, "f2": f2}
        elements.append({"symbol": str(atom), "count": count} | {k: v[known].tolist() for k, v in columns.items()})
    source = f"Henke, Gullikson and Davis (1993), as in periodictable {periodictable.__version__}"
    is_gas = "@" not in formula and any(atom.number in _GASES for atom in compound.atoms)
    density = None if is_gas else compound.density
    return json.dumps({"source": source, "mass": compound.mass, "density": density, "elements": elements})


def _parsed(formula: str) -> Any:
    import periodictable

    advice = 'write it as in "Au", "SiO2" or "Si3N4", with each symbol\'s capitals'
    try:
        compound = periodictable.formula(formula.strip()) if len(formula) <= _LONGEST_FORMULA else None
    except Exception as error:
        # Its parser raises errors of many kinds.
        raise InputError(f'cannot read the formula "{formula}"; {advice}') from error
    if compound is None or not 0 < compound.mass < math.inf:
        raise InputError(f'cannot read the formula "{formula[:_LONGEST_FORMULA]}"; {advice}')
    return compound


@functools.lru_cache(maxsize=64)
def material_from_factors(text: str, formula: str, density: float | None, key: str) -> Dispersion:
    """The X-ray optical constants of a compound.

    Args:
        text: Its factors, from `factors_text`.
        formula: Its chemical formula.
        density: In g/cm³. A solid element may do without one.
        key: Where the case names the material, for messages.
    """
    compound = json.loads(text)
    origin = "" if density or "@" in formula else ", that of the bulk"
    density = density or compound["density"]
    if not density:
        raise InputError(f"{key}.density: missing; {formula} needs it, in g/cm³")
    strength = _ELECTRON_RADIUS / (2 * math.pi) * _AVOGADRO * density / compound["mass"] / _CUBIC_CENTIMETRE
    counts = [element["count"] for element in compound["elements"]]
    # At silicon's K edge two energies are swapped, while the factors are in order.
    tables = [
        _Factors(np.sort(each["energy"]), np.array(each["f1"]), np.array(each["f2"])) for each in compound["elements"]
    ]

    def real(wavelength: float) -> float:
        f1 = [np.interp(units.electronvolts(wavelength), table.energy, table.f1) for table in tables]
        return 1 - strength * wavelength**2 * float(np.dot(counts, f1))

    def loss(wavelength: float) -> float:
        # Between edges f2 is nearly a power of the energy.
        log_energy = math.log(units.electronvolts(wavelength))
        log_f2 = [np.interp(log_energy, np.log(table.energy), np.log(table.f2)) for table in tables]
        return strength * wavelength**2 * float(np.dot(counts, np.exp(log_f2)))

    lowest = max(table.energy[0] for table in tables)
    highest = min(table.energy[-1] for table in tables)
    ends = units.to_wavelength(highest, "ev"), units.to_wavelength(lowest, "ev")
    remark = (
        f"{formula} at {density:g} g/cm³{origin}: its index is from the scattering factors of {compound['source']}, "
        f"for {lowest:.4g} to {highest:.5g} eV; they are for free atoms, and so are rough near edges and below 50 eV"
    )
    return Dispersion(formula, Curve(*ends, real), Curve(*ends, loss), remarks=[remark])
