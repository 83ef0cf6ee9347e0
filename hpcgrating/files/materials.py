"""Optical constants from files: refractiveindex.info YAML, IMD's .nk, CXRO exports and plain tables."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from hpcgrating.arrays import Real
from hpcgrating.errors import InputError
from hpcgrating.files import units
from hpcgrating.files.dispersion import FORMULAS
from hpcgrating.files.table import Table, read_table

_SPECTRAL, _N, _K = r"wave|lambda|λ|energy|^wl\b", r"\bn\b|refr|index", r"\bk\b|κ|kappa|extinc|\bim(ag)?\W*n\b"
_K_BLOCK = re.compile(r'^[#; \t"]*(?:wl|wave|lambda|λ|energy)[^\n]{0,60}[ \t,;"]k[ \t,;"]*$', re.I | re.M)
_ROW = re.compile(r'^[ \t"]*[.,]?\d', re.M)
_OTHER_THAN_ANGSTROM = re.compile(r"(wavelength|lambda|unit)[^\n\d]{0,20}\b([nuμµ]m|micro|nanom|k?ev)", re.I)


def checked_index(index: complex, where: str) -> complex:
    if index.imag < 0:
        raise InputError(
            f"{where}: the index has the negative imaginary part {index.imag:g}, which is gain. The sign convention "
            f"here is n + ik with the time factor exp(-iωt), so a lossy material has k > 0: "
            f"write [{index.real:g}, {-index.imag:g}]"
        )
    if not (index.real >= 0 and 1e-6 < abs(index) < math.inf):
        raise InputError(f"{where}: the index {index:g} is not physical; n must not be negative, nor n and k both 0")
    return index


@dataclass(frozen=True)
class _Curve:
    """n or k over a range of wavelengths in metres."""

    shortest: float
    longest: float
    at: Callable[[float], float]


def _interpolated(wavelengths: Real, values: Real, name: str) -> _Curve:
    present = ~np.isnan(wavelengths + values)
    if not present.any() or wavelengths[present].min() <= 0:
        raise InputError(f"{name}: the table needs rows, and wavelengths above 0")
    knots, groups = np.unique(wavelengths[present], return_inverse=True)
    means = np.bincount(groups, values[present]) / np.bincount(groups)
    return _Curve(knots[0], knots[-1], lambda wavelength: float(np.interp(wavelength, knots, means)))


@dataclass(frozen=True)
class Dispersion:
    """n + ik against the vacuum wavelength, linear between tabulated points and undefined outside them."""

    name: str
    n: _Curve
    k: _Curve | None

    def index(self, wavelength: float) -> complex:
        curves = [self.n] if self.k is None else [self.n, self.k]
        shortest, longest = max(curve.shortest for curve in curves), min(curve.longest for curve in curves)
        where = f"{self.name} at {wavelength * 1e9:.6g} nm"
        if not shortest * (1 - 1e-12) <= wavelength <= longest * (1 + 1e-12):
            raise InputError(
                f"{where}: the data cover {shortest * 1e9:.6g} to {longest * 1e9:.6g} nm and are never extrapolated; "
                "use other data, or a constant {index = [n, k]}"
            )
        try:
            return checked_index(complex(*(curve.at(wavelength) for curve in curves)), where)
        except (ArithmeticError, TypeError, ValueError) as error:
            if isinstance(error, InputError):
                raise
            raise InputError(f"{where}: the dispersion formula gives no real index; check its coefficients") from error


def read_material(text: str, name: str) -> Dispersion:
    if Path(name).suffix.lower() in (".yml", ".yaml") or re.search(r"^\s*DATA\s*:\s*$", text, re.MULTILINE):
        return _from_yaml(text, name)
    if (second := _K_BLOCK.search(text)) and _ROW.search(text, 0, second.start()):
        # The lines above the second block are blanked, so that its own keep their numbers.
        blocks = text[: second.start()], "\n" * text.count("\n", 0, second.start()) + text[second.start() :]
        real, loss = (read_table(block, name) for block in blocks)
        if real.values.shape[1] == loss.values.shape[1] == 2 and real.find(_N) == 1:
            return Dispersion(name, _column(real, 1, text), _column(loss, 1, text))
    return _from_table(read_table(text, name), text)


def _spectral_columns(table: Table) -> list[int]:
    return [at for at, label in enumerate(table.labels) if re.search(_SPECTRAL, label)] or [0]


def _spectral_unit(table: Table, column: int, text: str) -> str:
    name, unit = table.name, table.units[column]
    if not unit and name.lower().endswith(".nk"):
        unit = "" if _OTHER_THAN_ANGSTROM.search(text) else "å"
    elif not unit and table.labels in (["wl", "n"], ["wl", "k"], ["wl", "n", "k"]):
        # As refractiveindex.info exports it.
        unit = "um"
    if unit not in units.LENGTHS and unit not in units.ENERGIES:
        raise InputError(f'{name}: the wavelength column needs a unit in its header, such as "wavelength (nm), n, k"')
    return unit


def _column(table: Table, column: int, text: str) -> _Curve:
    """Against the nearest column of wavelengths to its left, since n and k may each have their own."""
    spectral = _spectral_columns(table)
    axis = max((at for at in spectral if at < column), default=spectral[0])
    unit, numbers = _spectral_unit(table, axis, text), table.values[:, axis]
    if np.nanmin(numbers) <= 0:
        raise InputError(f"{table.name}: wavelengths and energies must be above 0")
    steps = np.diff(numbers)
    for row in np.flatnonzero((steps * np.nanmedian(np.sign(steps)) < 0) & (np.diff(table.lines) > 1))[:1]:
        raise InputError(
            f"{table.name}, line {table.lines[row + 1]}: a second block of rows begins; put n and k side by side, "
            'or head the blocks "wavelength (nm), n" and "wavelength (nm), k"'
        )
    wavelengths = np.array([units.to_wavelength(number, unit) for number in numbers])
    return _interpolated(wavelengths, table.values[:, column], table.name)


def _from_table(table: Table, text: str) -> Dispersion:
    name, delta, beta = table.name, table.find(r"delta|δ"), table.find(r"beta|β")
    if delta is not None and beta is not None:
        decrement = _column(table, delta, text)
        real = replace(decrement, at=lambda wavelength: 1 - decrement.at(wavelength))
        return Dispersion(name, real, _column(table, beta, text))
    if table.find(r"eps|ε|permitt|\bn2\b|\be[12]\b|delta|beta") is not None:
        raise InputError(f"{name}: the columns {table.labels} are not an index; give n and k, or Delta and Beta")
    others = [at for at in range(len(table.labels)) if at not in _spectral_columns(table)]
    n, k = table.find(_N), table.find(_K)
    if n is None or n == k:
        # Columns with other names may hold anything, such as a permittivity. In a .nk file the format says what.
        named = any(table.labels[at] for at in others) and not name.lower().endswith(".nk")
        if named or not 0 < len(others) <= 2 or k not in (None, *others[1:]):
            raise InputError(f"{name}: cannot tell which of {table.labels} are n and k; name them so in a header")
        n, k = others[0], (others[1] if len(others) == 2 else None)
    elif k is None and len(others) > 1:
        raise InputError(f"{name}: cannot tell whether a column is k; name it k in the header, or remove it")
    return Dispersion(name, _column(table, n, text), None if k is None else _column(table, k, text))


def _from_yaml(text: str, name: str) -> Dispersion:
    import yaml

    try:
        document = yaml.load(text, Loader=getattr(yaml, "CBaseLoader", yaml.BaseLoader))
        curves: dict[str, _Curve] = {}
        for entry in _lowered(document)["data"]:
            found = _yaml_curves(_lowered(entry), name)
            if found.keys() & curves.keys():
                raise InputError(f"{name} gives {min(found.keys() & curves.keys())} twice; keep one entry")
            curves |= found
    except InputError:
        raise
    except yaml.YAMLError as error:
        raise InputError(f"{name} is not valid YAML: {' '.join(str(error).split())}") from error
    except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{name} is not a refractiveindex.info file ({type(error).__name__}: {error}); it needs a list DATA whose "
            "entries have a type, and data or else coefficients and a wavelength_range"
        ) from error
    if "n" not in curves:
        raise InputError(f"{name} gives no real index n; it needs 'tabulated nk', 'tabulated n' or a formula")
    return Dispersion(name, curves["n"], curves.get("k"))


def _lowered(mapping: Any) -> dict[str, Any]:
    return {key.lower(): value for key, value in mapping.items()}


def _yaml_curves(entry: dict[str, Any], name: str) -> dict[str, _Curve]:
    kind, variant = entry["type"].lower().split()
    if kind == "formula" and variant in FORMULAS:
        shortest, longest = (float(word) * 1e-6 for word in (entry.get("wavelength_range") or entry["range"]).split())
        coefficients = [float(word) for word in entry["coefficients"].split()] + [0.0] * 17
        return {"n": _Curve(shortest, longest, lambda wavelength: FORMULAS[variant](coefficients, wavelength * 1e6))}
    if kind != "tabulated" or variant not in ("nk", "n", "k"):
        hint = "; n2 is the nonlinear index, not an index" if variant == "n2" else ""
        raise InputError(f"{name}: the type {entry['type']!r} is none of tabulated nk, n, k and formula 1 to 9{hint}")
    rows = [line.split() for line in entry["data"].splitlines() if line.strip()]
    for row in rows:
        if len(row) != len(variant) + 1:
            raise InputError(f"{name}: the row {' '.join(row)!r} should hold {len(variant) + 1} numbers")
    columns = np.array(rows, float).T
    return {part: _interpolated(columns[0] * 1e-6, columns[at], name) for at, part in enumerate(variant, 1)}
