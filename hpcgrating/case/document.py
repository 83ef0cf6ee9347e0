"""A case as plain nested dictionaries: parsing and overriding."""

import itertools
import re
import tomllib
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from hpcgrating.case.materials import MATERIAL_KEYS
from hpcgrating.case.mounts import MOUNTS
from hpcgrating.errors import InputError

# Setting one key of a group takes the others' place.
_ALTERNATIVES: tuple[Collection[str], ...] = (
    MOUNTS,
    ("wavelength", "wavenumber"),
    ("period", "lines_per_mm"),
    MATERIAL_KEYS,
    ("growth", "profile"),
)
# The keys of [profile] that outlast a change of its shape.
BESIDE_THE_SHAPE = ("material", "roughness")


def normalised(value: Any, where: str = "") -> Any:
    """A copy of nested tables with keys in one spelling, without None, and with NumPy's values as Python's.

    `where` is the dotted path to the value, for messages.
    """
    if isinstance(value, Mapping):
        return _normalised_table(value, where)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, complex):
        return [value.real, value.imag]
    return [normalised(item, where) for item in value] if isinstance(value, list | tuple) else value


def _normalised_key(key: object) -> str:
    return str(key).strip().lower().replace("polarisation", "polarization").replace("optimiser", "optimizer")


def _normalised_table(given: Mapping[Any, Any], where: str) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, item in given.items():
        name = _normalised_key(key)
        if name in table:
            raise InputError(f"{where}{name}: given twice; keep one")
        if item is not None:
            table[name] = normalised(item, f"{where}{name}.")
    if not where and isinstance(table.get("variables"), dict):
        table["variables"] = _with_dotted_keys(table["variables"])
    return table


def _with_dotted_keys(table: dict[str, Any]) -> dict[str, Any]:
    """Nested tables made flat. A variable's key may be written without its quotes, which TOML reads as nesting."""
    flat: dict[str, Any] = {}
    for key, item in table.items():
        if isinstance(item, dict):
            entries = {f"{key}.{name}": leaf for name, leaf in _with_dotted_keys(item).items()}
        else:
            entries = {key: item}
        for name, leaf in entries.items():
            if name in flat:
                raise InputError(f"variables: {name} is named twice; keep one")
            flat[name] = leaf
    return flat


def parse_toml(text: str, name: str) -> dict[str, Any]:
    """The tables in the text of the file `name`. A fault raises `InputError`, with its line and a hint."""
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{name} is nested too deeply to be a case file") from None
    except ValueError as error:
        number = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1].strip() if number else ""
        place = f" in {line[:70]!r}" if line else ""
        raise InputError(f"{name} is not valid TOML: {error}{place}; {_hint_for(line)}") from error


def _hint_for(line: str) -> str:
    """How to mend a line that is not TOML."""
    if re.search("[“”„‘’]", line):
        return 'use straight quotes (") in place of curly ones'
    if re.search(r"=\s*[+-]?\d+,\d", line):
        return "write a decimal point, not a comma"
    if "\\" in line:
        return "write paths with / or in single quotes"
    if re.search(r"=\s*[^\s\"'\[{]*\s*[^\W\d]", line):
        return 'words and values with units go in quotes, as in "300 nm"'
    return "see `hpcgrating example littrow` for the form"


def parse_setting(setting: str) -> tuple[str, Any]:
    """The key and the value in "table.key=VALUE". The value is read as TOML, or else as a plain string."""
    key, equals, text = setting.partition("=")
    if not equals:
        raise InputError(f'--set {setting}: write table.key=VALUE, as in --set "light.wavelength=310 nm"')
    try:
        return key.strip(), tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return key.strip(), text.strip()


def _alternatives_to(key: str) -> Collection[str]:
    return next((group for group in _ALTERNATIVES if key in group), ())


def _restart_profiles(document: dict[str, Any], changes: Mapping[str, Any]) -> None:
    """Empty each profile that is given another kind, but for what is no part of its shape."""
    for path, kind in changes.items():
        if path == "profile.kind" or (path.startswith("coatings.") and path.endswith(".profile.kind")):
            profile = _parent(document, path)
            if str(kind).lower() != str(profile.get("kind", "fourier")).lower():
                for key in profile.keys() - BESIDE_THE_SHAPE:
                    del profile[key]


def _place(entries: list[Any], name: str, path: str) -> int:
    """The number of an entry; one more than the last adds to the list."""
    if not (name.isdecimal() and int(name) <= len(entries)):
        numbers = f"0 to {len(entries) - 1}, and {len(entries)} adds one" if entries else "from 0, and it is empty"
        raise InputError(f'{path}: "{name}" is no entry of that list; its entries are numbered {numbers}')
    return int(name)


def _parent(document: dict[str, Any], path: str) -> Any:
    """The table or list that holds the last name of a path. It is made if it is missing."""
    parent: Any = document
    for name, following in itertools.pairwise(path.split(".")):
        key: Any = name
        if isinstance(parent, list):
            key = _place(parent, name, path)
            if key == len(parent):
                parent.append(None)
        elif parent.get(name) is None:
            for alternative in _alternatives_to(name):
                parent.pop(alternative, None)
            parent[name] = None
        parent[key] = _as_container(parent[key], name, following)
        parent = parent[key]
    return parent


def _as_container(value: Any, name: str, following: str) -> Any:
    """The value under `name`, as a table or list in which the next name of a path can be looked up."""
    if name == "measured" and isinstance(value, str):
        return {"file": value}
    if following.isdecimal():
        if value is None:
            return []
        return value if isinstance(value, list) else [value]
    is_list_of_tables = isinstance(value, list) and any(isinstance(entry, dict) for entry in value)
    return value if isinstance(value, dict) or is_list_of_tables else {}


def value_at(document: Mapping[str, Any], path: str) -> Any:
    """The value under a dotted path that exists, with numbers for the entries of lists."""
    value: Any = document
    for name in path.split("."):
        value = value[int(name) if isinstance(value, list) else name]
    return value


def _copied(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _copied(item) for key, item in value.items()}
    return list(map(_copied, value)) if isinstance(value, list) else value


def overridden(document: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A case's tables with changes made. Those that change are copied, and the others are shared.

    Keys are dotted paths, with numbers for the entries of lists. The value None removes a key or an entry.
    Another profile.kind starts the profile afresh. Entries keep their numbers until all changes are made.
    """
    given = {_normalised_key(path): normalised(value) for path, value in changes.items()}
    touched = {path.partition(".")[0] for path in given}
    result = {name: _copied(table) if name in touched else table for name, table in document.items()}
    _restart_profiles(result, given)
    shortened = []
    for path, value in given.items():
        if path.startswith("variables."):
            _set_variable(result, path, value)
            continue
        key = path.rpartition(".")[2]
        table = _parent(result, path)
        if isinstance(table, list):
            at = _place(table, key, path)
            table[at : at + 1] = [value]
            if value is None:
                shortened.append(table)
        elif value is None:
            table.pop(key, None)
        else:
            _remove_alternatives(table, path, given)
            table[key] = value
    for entries in shortened:
        entries[:] = [entry for entry in entries if entry is not None]
    return result


def _set_variable(document: dict[str, Any], path: str, bounds: Any) -> None:
    """Set or remove an entry of [variables], whose own name has dots."""
    name = path.removeprefix("variables.").strip("\"'")
    variables = document.get("variables", {}) | {name: bounds}
    document["variables"] = {key: ends for key, ends in variables.items() if ends is not None}


def _remove_alternatives(table: dict[str, Any], path: str, changes: Mapping[str, Any]) -> None:
    """Remove the keys whose place the one at `path` takes, unless they are among the changes too."""
    *parents, key = path.split(".")
    replaced = [*_alternatives_to(key)]
    names_a_source = key in MATERIAL_KEYS and parents[-1:] in (["material"], ["measured"])
    if names_a_source and changes[path] != table.get(key):
        # They describe the file or the formula that is being replaced.
        replaced += ("unit", "columns", "density")
    for other in replaced:
        if ".".join([*parents, other]) not in changes:
            table.pop(other, None)
