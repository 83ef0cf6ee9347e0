"""Optical constants in the YAML of refractiveindex.info.

DATA:
  - type: formula 2               n, by one of the nine `formulas`
    wavelength_range: 0.3 2.5     in µm, as are all wavelengths
    coefficients: 0 1.04 0.006
  - type: tabulated k             or n, or nk
    data: |
        0.3 2.9e-6
        2.5 8.1e-6

The text is read as YAML's nodes, which keep their lines and show a key that is given twice.
"""

import functools
import math
import re
from typing import NamedTuple

import numpy as np
import yaml

from hpcgrating.case.files import units
from hpcgrating.case.files.database import wrong_copies
from hpcgrating.case.files.dispersion import Curve, Dispersion, through_every_row
from hpcgrating.case.files.formulas import FIXED_LENGTHS, FORMULAS, MOST_COEFFICIENTS, ends_within_a_term
from hpcgrating.errors import InputError

_MICRON = units.LENGTHS["um"]
_NEEDS = "it needs a list DATA whose entries have a type, and data or else coefficients and a wavelength_range"
# What shows that a page is relative to air: a field of the database's earlier versions, a comment, or the marks of a
# glass maker's catalogue, where that is the rule.
_IN_AIR = re.compile(
    r"^\s*(?:n_(?:is_)?absolute|wavelength_(?:is_)?vacuum)\s*:\s*false|relative to air"
    r"|(?:zemax|optical glass) catalog|glass data sheet|^\s+(?:nd|glass_code)\s*:",
    re.IGNORECASE | re.MULTILINE,
)
_SAYS_ABSOLUTE = re.compile(r"^\s*n_(?:is_)?absolute\s*:\s*true", re.IGNORECASE | re.MULTILINE)


# A sweep reads the same page at each point.
@functools.lru_cache(maxsize=16)
def read_page(text: str, name: str) -> Dispersion:
    """The optical constants in the YAML text of the file `name`."""
    curves: dict[tuple[str, str], Curve] = {}
    for entry in _entries(text, name):
        found = _curves(entry)
        if twice := found.keys() & curves.keys():
            raise InputError(f"{name} gives {min(twice)[1]} twice; keep one entry")
        curves |= found
    table = curves.get(("tabulated", "n"))
    formula = curves.get(("formula", "n"))
    real = table or formula
    if real is None:
        raise InputError(f"{name} gives no real index n; it needs 'tabulated nk', 'tabulated n' or a formula")
    remarks = [f"{name}: it gives n by a table and by a formula; took the table"] if table and formula else []
    if _IN_AIR.search(text) and not _SAYS_ABSOLUTE.search(text):
        remarks.append(
            f"{name}: its indices and wavelengths are relative to air, and are used as they stand; "
            "relative to vacuum, both are larger by 0.03 %"
        )
    return Dispersion(name, real, curves.get(("tabulated", "k")), remarks=remarks, doubts=wrong_copies({name: text}))


class _Mapping(NamedTuple):
    """The keys and values at one level of the file `name`."""

    node: yaml.MappingNode
    name: str

    def fault(self, node: yaml.Node, cause: str, lines_below: int = 0) -> InputError:
        """The error for a node, or for a line further down in it."""
        return InputError(f"{self.name}, line {node.start_mark.line + 1 + lines_below}: {cause}")

    def find(self, *keys: str) -> yaml.Node | None:
        """The value under the first of these keys that there is, in either case."""
        for key in keys:
            pairs = [(word, value) for word, value in self.node.value if _text_of(word).lower() == key]
            if len(pairs) > 1:
                raise self.fault(pairs[1][0], f"{pairs[1][0].value} is given twice; each entry of DATA begins with -")
            if pairs:
                return pairs[0][1]
        return None

    def text(self, *keys: str) -> yaml.Node:
        """The same, for a value that must be there and be plain text."""
        node = self.find(*keys)
        if node is None:
            raise self.fault(self.node, f"this entry of DATA has no {keys[0]}")
        if not isinstance(node, yaml.ScalarNode):
            raise self.fault(node, f"{keys[0]} must be plain text with spaces between its values, not a list or keys")
        if not node.value.strip():
            raise self.fault(node, f"{keys[0]} is empty")
        return node

    def numbers(self, text: str, node: yaml.Node, lines_below: int = 0) -> list[float]:
        """The finite numbers in some text of a node."""
        numbers = []
        for word in text.split():
            try:
                number = float(word)
            except ValueError:
                number = math.nan
            if not math.isfinite(number):
                hint = "; write decimal points, and spaces between the numbers" if "," in word else ""
                raise self.fault(node, f"cannot read {word[:40]!r} as a number{hint}", lines_below)
            numbers.append(number)
        return numbers


def _text_of(node: yaml.Node) -> str:
    return node.value if isinstance(node, yaml.ScalarNode) else ""


def _root(text: str, name: str) -> yaml.Node | None:
    """The file's one document; None if it has nothing but comments."""
    try:
        return yaml.compose(text.encode(errors="replace"), Loader=getattr(yaml, "CBaseLoader", yaml.BaseLoader))
    except yaml.MarkedYAMLError as error:
        line = f" on line {error.problem_mark.line + 1}" if error.problem_mark else ""
        cause = " ".join(filter(None, [error.context, error.problem]))
        raise InputError(f"{name} is not valid YAML{line}: {cause}") from error
    except yaml.YAMLError as error:
        raise InputError(f"{name} is not valid YAML: {str(error).splitlines()[0]}") from error


def _entries(text: str, name: str) -> list[_Mapping]:
    """The entries of the list DATA."""
    root = _root(text, name)
    if root is None:
        raise InputError(f"{name} is empty; {_NEEDS}")
    data = _Mapping(root, name).find("data") if isinstance(root, yaml.MappingNode) else None
    if data is None:
        raise InputError(f"{name} is not a refractiveindex.info file, since it has no key DATA; {_NEEDS}")
    if not data.value:
        raise InputError(f"{name}: DATA is empty; {_NEEDS}")
    for node in data.value if isinstance(data, yaml.SequenceNode) else [None]:
        if not isinstance(node, yaml.MappingNode):
            raise InputError(
                f"{name}, line {(node or data).start_mark.line + 1}: DATA must be a list of entries that each begin "
                'like "- type: tabulated nk"'
            )
    return [_Mapping(node, name) for node in data.value]


def _curves(entry: _Mapping) -> dict[tuple[str, str], Curve]:
    """The curves in one entry of DATA, under the keys ("formula" or "tabulated", "n" or "k")."""
    given = entry.text("type")
    kind, _, variant = " ".join(given.value.lower().split()).partition(" ")
    if kind == "formula" and variant in FORMULAS:
        return {(kind, "n"): _formula(entry, variant)}
    if kind != "tabulated" or variant not in ("nk", "n", "k"):
        hint = "; n2 is the nonlinear index, not an index" if variant == "n2" else ""
        raise entry.fault(
            given, f"the type {given.value[:40]!r} is none of tabulated nk, n, k and formula 1 to 9{hint}"
        )
    wavelengths, *columns = np.array(_rows(entry, len(variant) + 1)).T
    curves = [through_every_row(wavelengths * _MICRON, column) for column in columns]
    return {(kind, part): curve for part, curve in zip(variant, curves, strict=True)}


def _formula(entry: _Mapping, number: str) -> Curve:
    """The index by the formula with this number."""
    span = entry.text("wavelength_range", "range")
    ends = entry.numbers(span.value, span)
    if len(ends) != 2 or not 0 <= ends[0] <= ends[1]:
        raise entry.fault(span, "wavelength_range must be the shortest and the longest wavelength in µm, as in 0.3 2.5")
    given = entry.text("coefficients")
    coefficients = entry.numbers(given.value, given)
    if number in FIXED_LENGTHS and any(coefficients[FIXED_LENGTHS[number] :]):
        raise entry.fault(given, f"formula {number} has {FIXED_LENGTHS[number]} coefficients, not {len(coefficients)}")
    if ends_within_a_term(number, coefficients):
        raise entry.fault(
            given, f"the last term of formula {number} lacks a coefficient; complete it, or use other data"
        )
    coefficients += [0.0] * MOST_COEFFICIENTS
    return Curve(ends[0] * _MICRON, ends[1] * _MICRON, lambda metres: FORMULAS[number](coefficients, metres * 1e6))


def _rows(entry: _Mapping, width: int) -> list[list[float]]:
    """The rows of an entry's table, each a wavelength in µm and its values."""
    data = entry.text("data")
    rows = []
    # After "data: |" the rows begin on the next line.
    for below, line in enumerate(data.value.split("\n"), int(getattr(data, "style", "") == "|")):
        row = entry.numbers(line, data, below)
        if not row:
            continue
        if len(row) != width:
            raise entry.fault(data, f"the row {' '.join(line.split())[:60]!r} should hold {width} numbers", below)
        if row[0] <= 0:
            raise entry.fault(data, "wavelengths must be above 0", below)
        rows.append(row)
    return rows
