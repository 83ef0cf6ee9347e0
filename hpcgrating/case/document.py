"""A case as plain nested dictionaries: parsing and overriding."""

import copy
import re
import tomllib
from collections.abc import Mapping
from typing import Any

import numpy as np

from hpcgrating.errors import InputError

# Setting one key of a group takes the others' place.
_ALTERNATIVES: tuple[tuple[str, ...], ...] = (
    ("angle", "littrow"),
    ("wavelength", "wavenumber"),
    ("period", "lines_per_mm"),
    ("index", "file", "database"),
)


def normalised(value: Any, where: str = "") -> Any:
    """Keys in lower case, and NumPy's values as Python's."""
    if isinstance(value, Mapping):
        table: dict[str, Any] = {}
        for key, item in value.items():
            name = str(key).strip().lower().replace("polarisation", "polarization").replace("optimiser", "optimizer")
            if name in table:
                raise InputError(f"{where}{name}: given twice; keep one")
            if item is not None:
                table[name] = normalised(item, f"{where}{name}.")
        return table
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, complex):
        return [value.real, value.imag]
    return [normalised(item, where) for item in value] if isinstance(value, list | tuple) else value


def parse_toml(text: str, name: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{name} is nested too deeply to be a case file") from None
    except ValueError as error:
        number = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1].strip() if number else ""
        hint = "see `hpcgrating example littrow` for the form"
        if re.search("[“”„‘’]", line):
            hint = 'use straight quotes (") in place of curly ones'
        elif re.search(r"=\s*[+-]?\d+,\d", line):
            hint = "write a decimal point, not a comma"
        elif "\\" in line:
            hint = "write paths with / or in single quotes"
        elif re.search(r"=\s*[^\s\"'\[{]*\s*[^\W\d]", line):
            hint = 'words and values with units go in quotes, as in "300 nm"'
        raise InputError(f"{name} is not valid TOML: {error}{f' in {line[:70]!r}' if line else ''}; {hint}") from error


def parse_setting(setting: str) -> tuple[str, Any]:
    """table.key=VALUE, where the value is TOML or else a plain string."""
    key, equals, text = setting.partition("=")
    if not equals:
        raise InputError(f'--set {setting}: write table.key=VALUE, as in --set "light.wavelength=310 nm"')
    try:
        return key.strip(), tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return key.strip(), text.strip()


def overridden(document: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Keys are dotted paths; the value None removes one. Another profile.kind starts the profile afresh."""
    result = copy.deepcopy(dict(document))
    given = {next(iter(normalised({path: 0}))): normalised(value) for path, value in changes.items()}
    profile = result.get("profile")
    kind = profile.get("kind", "fourier") if isinstance(profile, dict) else "fourier"
    if str(given.get("profile.kind", kind)).lower() != str(kind).lower():
        result["profile"] = {}
    for path, value in given.items():
        *tables, key = path.split(".")
        table = result
        for name in tables:
            if name == "measured" and isinstance(table.get(name), str):
                table[name] = {"file": table[name]}
            if not isinstance(table.get(name), dict):
                table[name] = {}
            table = table[name]
        if value is None:
            table.pop(key, None)
            continue
        rivals = next((group for group in _ALTERNATIVES if key in group), ())
        if "database" in rivals and tables[-1:] in (["material"], ["measured"]) and value != table.get(key):
            # They describe the file that is being replaced.
            rivals += ("unit", "columns")
        for rival in rivals:
            if ".".join([*tables, rival]) not in given:
                table.pop(rival, None)
        table[key] = value
    return result
