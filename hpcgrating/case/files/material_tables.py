"""Tables of optical constants: which columns hold the wavelength, n and k, δ and β or ε, and in what unit."""

import re
from dataclasses import replace

import numpy as np

from hpcgrating.case.files import units
from hpcgrating.case.files.dispersion import Curve, Dispersion, interpolated
from hpcgrating.case.files.header import stated_units
from hpcgrating.case.files.table import Layout, Table, read_table
from hpcgrating.core.arrays import Real
from hpcgrating.errors import InputError

# Patterns for the labels of columns.
_SPECTRAL = r"wave|lambda|λ|energy|^wl\b"
_N = r"\bn(?:_re(?:al)?)?\b(?!\^)|refr|index"
_K = r"\bk\b|κ|kappa|extinc|\bim(ag)?\W*n\b(?!\^)|\bn_im(ag)?\b"
_DELTA = r"delta|δ"
_BETA = r"beta|β"
_EPSILON = r"(?:eps(?:ilon)?|ε|permittivity|\bn\^2|\be(?=['′]))"
_EPSILON_1 = rf"\be_?1\b|{_EPSILON}[\s_(,]*(?:1\b|r\b|re(?:al)?\b|['′](?!['′]))|\bre(?:al)?[^,]*{_EPSILON}"
_EPSILON_2 = rf"\be_?2\b|{_EPSILON}[\s_(,]*(?:2\b|i\b|im(?:ag\w*)?\b|['′]{{2}}|\")|\bim[^,]*{_EPSILON}"
# A temperature, whose unit would pass for the name k.
_KELVIN = re.compile(r"(?<=\d)\s*k\b|^(t|temp\w*)\W+k\b")
# In a header whose names could not be matched to the columns, these say that they may not be n and then k.
_NOT_BY_POSITION = re.compile(r"\be1|\beps|ε|permittiv|dielectric (?:func|const)|\bpsi\b|ψ|\bcol(?:umn)?\W*2\W+k\b")
_COLUMN_NAMES = "wavelength, energy, n, k, eps1, eps2, delta, beta"
# The heading of a second block of rows, which holds k.
_K_BLOCK = re.compile(r'^[#; \t"]*(?:wl|wave|lambda|λ|energy)[^\n]{0,60}[ \t,;"]k[ \t,;"]*$', re.I | re.M)
_ROW = re.compile(r'^[ \t"]*[.,]?\d', re.M)
# In comments: a range such as "200 to 900 nm", and the words that name the first column.
_RANGE = re.compile(r"(\d+\.?\d*)\s*(?:[^\W\d]+)?\s*(?:-|–|to|\.\.+)\s*(\d+\.?\d*)\s*([^\W\d]+)")
_SUBJECT = r"wavelengths?|lambda|λ|\bwl\b|energy|energies|first column"
# By what share a file's permittivity may differ from its (n + ik)², as rounded columns do.
_CONSISTENT = 0.05
# And a range in a comment from that of the wavelengths.
_SAME_RANGE = 0.05
# Missing values may hide a band of absorption, if the rows around them differ in wavelength by more than this share.
_NARROW_GAP = 0.05


def read_material_table(text: str, name: str, layout: Layout) -> Dispersion:
    """The optical constants in one table, or in a block of n followed by a block of k."""
    from_blocks = None if layout.columns else _from_two_blocks(text, name, layout)
    return from_blocks or _Columns(read_table(text, name, layout=layout), layout).dispersion()


def _from_two_blocks(text: str, name: str, layout: Layout) -> Dispersion | None:
    """None unless the text is a block of n and then a block of k, each against its own wavelengths."""
    heading = _K_BLOCK.search(text)
    if not heading or not _ROW.search(text, 0, heading.start()):
        return None
    above = text[: heading.start()]
    n_table = read_table(above, name)
    # The lines above the second block are blanked, so that its own keep their numbers.
    k_table = read_table("\n" * above.count("\n") + text[heading.start() :], name)
    if len(n_table.labels) != 2 or len(k_table.labels) != 2 or n_table.find(_N) != 1:
        return None
    n_block = _Columns(n_table, layout)
    # Comments at the top of the file speak of both blocks.
    k_block = _Columns(replace(k_table, comments=n_table.comments + k_table.comments), layout)
    n = n_block.curve(1)
    k = k_block.curve(1)
    remarks = list(dict.fromkeys(n_block.notes + k_block.notes))
    return Dispersion(name, n, k, remarks=remarks, doubts=list(dict.fromkeys(n_block.doubts + k_block.doubts)))


class _Columns:
    """A table's columns as curves. `notes` gathers what is assumed on the way, and `doubts` what may well be wrong."""

    def __init__(self, table: Table, layout: Layout) -> None:
        labels = [_KELVIN.sub("", label) for label in table.labels]
        if len(labels) == 3 and not any(labels) and "e1e2" in map(units.canonical, table.header):
            # As Woollam's ellipsometers write it.
            labels = ["wavelength", "e1", "e2"]
        table = replace(table, labels=labels)
        self._table = table
        self._layout = layout
        self._name = table.name
        self._is_imd = table.name.lower().endswith(".nk")
        self._spectral = [at for at, label in enumerate(table.labels) if re.search(_SPECTRAL, label)] or [0]
        self._others = [at for at in range(len(table.labels)) if at not in self._spectral]
        self.notes = list(table.notes)
        self.doubts: list[str] = []

    def dispersion(self) -> Dispersion:
        """The material, from the columns δ and β, ε1 and ε2, or n and k."""
        table = self._table
        delta = table.find(_DELTA)
        beta = table.find(_BETA)
        eps1 = table.find(_EPSILON_1)
        eps2 = table.find(_EPSILON_2)
        n = table.find(_N)
        k = table.find(_K)
        if delta is not None and beta is not None:
            decrement = self.curve(delta)
            return self._with_loss(replace(decrement, at=lambda wavelength: 1 - decrement.at(wavelength)), beta)
        if eps1 is not None and eps2 is not None and eps1 != eps2:
            if n is None or k is None or n == k:
                return replace(self._with_loss(self.curve(eps1), eps2), permittivity=True)
            self.doubts += self._inconsistency(n, k, eps1, eps2)
            return self._with_loss(self.curve(n), k)
        if (n is None or k is None) and table.find(rf"{_EPSILON}|\bn2\b|\be[12]\b|delta|beta") is not None:
            raise self._unclear(f"the columns {table.labels} are not an index, nor both parts of a permittivity")
        if n is None or n == k:
            n, k = self._by_position(k)
        elif k is None and len(self._others) > 1:
            raise self._unclear("cannot tell whether a column is k")
        if k is None:
            self.doubts += self._lost_loss()
        return self._with_loss(self.curve(n), k)

    def _with_loss(self, real: Curve, loss: int | None) -> Dispersion:
        """The material with this real part, and with its loss from a column if it has one."""
        if loss is None:
            return Dispersion(self._name, real, None, remarks=self.notes, doubts=self.doubts)
        labels = [label.split("(")[0].strip() for label in self._table.labels]
        names = labels if all(labels) else ["wavelength", "n", "k"]
        negated = ", ".join(f'"-{name}"' if at == loss else f'"{name}"' for at, name in enumerate(names))
        advice = f"set {self._layout.key}.columns = [{negated}]"
        return Dispersion(
            self._name, real, self.curve(loss), remarks=self.notes, doubts=self.doubts, sign_advice=advice
        )

    def _unclear(self, cause: str) -> InputError:
        return InputError(
            f"{self._name}: {cause}; name the columns in a header, or as in {self._layout.key}.columns = "
            f'["wavelength", "n", "k"]. The names are {_COLUMN_NAMES} and ignore'
        )

    def _by_position(self, k: int | None) -> tuple[int, int | None]:
        """The columns n and k, where no label says which is n. `k` is the one that is labelled so, if any."""
        labelled = any(self._table.labels[at] for at in self._others)
        has_k = len(self._others) == 2
        # Columns with other names may hold anything, such as a permittivity. In a .nk file the format says what.
        named_otherwise = labelled and (self._layout.columns or not self._is_imd)
        if named_otherwise or not 0 < len(self._others) <= 2 or k not in (None, *self._others[1:]):
            raise self._unclear(f"cannot tell which of {self._table.labels} are n and k")
        if not labelled and not self._is_imd:
            if sign := _NOT_BY_POSITION.search(units.canonical("\n".join(self._table.comments))):
                raise self._unclear(f"its header says {sign[0]!r}, so its columns may not be n and k")
            self.notes.append(f"{self._name}: took its columns as wavelength, {'n, k' if has_k else 'n'}")
        return self._others[0], self._others[1] if has_k else None

    def _lost_loss(self) -> list[str]:
        """A doubt, if the header names a column k that holds no number."""
        if self._layout.columns or not re.search(_K, units.canonical(" ".join(self._table.header[-2:]))):
            return []
        return [
            f"{self._name}: its column k is empty, so the material is taken as lossless; if that is meant, set "
            f'{self._layout.key}.columns = ["wavelength", "n"]'
        ]

    def _inconsistency(self, *columns: int) -> list[str]:
        """A doubt, if the columns n, k, ε1 and ε2 are not of one material."""
        n, k, eps1, eps2 = self._table.values[:, columns].T
        permittivity = eps1 + 1j * np.abs(eps2)
        differs = np.abs((n + 1j * np.abs(k)) ** 2 - permittivity) > _CONSISTENT * (1 + np.abs(permittivity))
        if len(self._spectral) > 1 or not differs.any():
            return []
        return [
            f"{self._name}, line {self._table.lines[differs.argmax()]}: the permittivity is not (n + ik)²; took n and "
            f"k, and {self._layout.key}.columns can choose otherwise"
        ]

    def curve(self, column: int) -> Curve:
        """A column against the nearest wavelengths to its left, since n and k may each have their own."""
        table = self._table
        axis = max((at for at in self._spectral if at < column), default=self._spectral[0])
        unit = self._unit(axis)
        numbers = table.values[:, axis]
        if np.nanmin(numbers) <= 0:
            raise InputError(f"{self._name}: wavelengths and energies must be above 0")
        wavelengths = np.array([units.to_wavelength(number, unit) for number in numbers])
        self._check_missing(wavelengths, column)
        steps = np.diff(numbers)
        turns_back = steps * np.sign(np.nansum(np.sign(steps))) < 0
        restarts = turns_back & (np.diff(table.lines) > 1)
        if restarts.any():
            row = restarts.argmax()
            raise InputError(
                f"{self._name}, line {table.lines[row + 1]}: a second block of rows begins; put n and k side by side, "
                'or head the blocks "wavelength (nm), n" and "wavelength (nm), k"'
            )
        values = table.values[:, column]
        if self._layout.columns and table.labels[column].startswith("-"):
            values = -values
        return interpolated(wavelengths, values, self._name)

    def _check_missing(self, wavelengths: Real, column: int) -> None:
        """Refuse a value without its wavelength, note the missing values, and doubt a wide gap that they leave."""
        table = self._table
        lines = np.array(table.lines)
        present = ~np.isnan(table.values[:, column])
        if (unplaced := present & np.isnan(wavelengths)).any():
            raise InputError(f"{self._name}, line {lines[unplaced][0]}: the wavelength or energy is missing")
        label = table.labels[column] or f"column {table.positions[column] + 1}"
        missing = lines[~present & ~np.isnan(wavelengths)].tolist()
        if missing:
            self._note(f"{label} is missing in {len(missing)} of {len(lines)} rows, and interpolated")
        known = wavelengths[present]
        for line in sorted(missing + table.lost_lines):
            below = np.searchsorted(lines[present], line)
            around = np.sort(known[max(below - 1, 0) : below + 1])
            if around[-1] > (1 + _NARROW_GAP) * around[0]:
                self.doubts.append(
                    f"{self._name}, line {line}: {label} is missing, and is taken as a straight line from "
                    f"{around[0] * 1e9:.6g} to {around[-1] * 1e9:.6g} nm; if that is meant, remove the row"
                )
                return

    def _unit(self, column: int) -> str:
        """A column's unit: by the case, its heading, a comment, or the custom of the format, in that order."""
        table = self._table
        key = f"{self._layout.key}.unit"
        if self._layout.unit:
            unit = units.canonical(self._layout.unit)
            if unit not in units.SPECTRAL:
                raise InputError(f'{key}: "{self._layout.unit}" is unknown; use nm, um, mm, m, Å, eV or keV')
            if units.SPECTRAL.get(table.units[column], units.SPECTRAL[unit]) != units.SPECTRAL[unit]:
                self._note(f"read in {self._layout.unit} as {key} says, though its header says {table.units[column]}")
            return unit
        unit = table.units[column] or self._unit_in_comments(column) or self._customary_unit()
        if unit not in units.SPECTRAL:
            raise InputError(
                f'{self._name}: the wavelength column needs a unit; set {key} = "nm" (or um, Å, eV), '
                'or put it in a header such as "wavelength (nm), n, k"'
            )
        return unit

    def _unit_in_comments(self, column: int) -> str:
        table = self._table
        stated = stated_units(table.comments, units.SPECTRAL, _SUBJECT).certain
        ends = np.nanmin(table.values[:, column]), np.nanmax(table.values[:, column])
        for low, high, unit in _RANGE.findall(units.canonical("\n".join(table.comments))):
            # "From 200 to 900 nm" gives the unit if those are the column's own numbers.
            constraints = sorted([float(low), float(high)])
            if not stated and unit in units.SPECTRAL and np.allclose(constraints, ends, rtol=_SAME_RANGE, atol=0):
                stated = [unit]
        if len(stated) > 1:
            raise InputError(
                f"{self._name}: its comments name the units {' and '.join(stated)}; "
                f"set {self._layout.key}.unit to that of its wavelengths"
            )
        if stated:
            self._note(f"read in {stated[0]}, as a comment in it says")
        return stated[0] if stated else ""

    def _customary_unit(self) -> str:
        # A bare "wl,n" is as refractiveindex.info exports it.
        exported = self._table.labels in (["wl", "n"], ["wl", "k"], ["wl", "n", "k"]) and not self._layout.columns
        if not (self._is_imd or exported):
            return ""
        unit = "å" if self._is_imd else "um"
        possible = stated_units(self._table.comments, units.SPECTRAL, _SUBJECT).possible
        others = [other for other in possible if units.SPECTRAL[other] != units.SPECTRAL[unit]]
        reading = f"read in {unit.replace('å', 'Å')}, as is usual for its format"
        if others and not any(reading in doubt for doubt in self.doubts):
            self.doubts.append(
                f"{self._name}: {reading}, though a comment speaks of {others[0]}; set {self._layout.key}.unit"
            )
        elif self._is_imd and not others:
            self._note(f"{reading}; {self._layout.key}.unit changes that")
        return unit

    def _note(self, text: str) -> None:
        if (note := f"{self._name}: {text}") not in self.notes:
            self.notes.append(note)
