"""Optical constants from files: which layout a file has, and those that are not plain tables."""

import re
from pathlib import Path

from hpcgrating.case.files import units
from hpcgrating.case.files.dispersion import Dispersion
from hpcgrating.case.files.material_tables import read_material_table
from hpcgrating.case.files.table import Layout, read_table
from hpcgrating.errors import InputError

_AS_IT_SAYS = Layout("grating.material")
_SENTECH_MARK = re.compile(r'^[ \t,;"]*(begin|end)[ \t,;"]+of[ \t,;"]+array[ \t,;"]*$', re.IGNORECASE | re.MULTILINE)
_SENTECH_SETTING = re.compile(r'[ \t,;"]*([a-z]\w*)\s*=(.*)', re.IGNORECASE)
# By the second word of Units=, the names of the second and third columns.
_SENTECH_COLUMNS = {"e1e2": "eps1\teps2", "nk": "n\tk"}


def read_material(text: str, name: str, layout: Layout = _AS_IT_SAYS) -> Dispersion:
    """The optical constants in the text of the file `name`.

    It may be refractiveindex.info's YAML, SOPRA's or Sentech's .mat, or any table, such as IMD's .nk and CXRO's
    exports. `layout` is what the case says of its unit and columns.
    """
    if Path(name).suffix.lower() in (".yml", ".yaml") or re.search(r"^\s*DATA\s*:\s*$", text, re.MULTILINE):
        if layout.unit or layout.columns:
            raise InputError(f"{layout.key}: {name} says its own unit and columns; remove unit and columns")
        # Imported late: other layouts do without YAML.
        from hpcgrating.case.files.material_pages import read_page

        return read_page(text, name)
    if re.search(r"^\s*DATA1\s*\*", text, re.MULTILINE | re.IGNORECASE):
        text = _sopra_as_table(text, name, layout)
    elif _SENTECH_MARK.search(text):
        text = _sentech_as_table(text, name, layout)
    return read_material_table(text, name, layout)


def _sopra_as_table(text: str, name: str, layout: Layout) -> str:
    """A plain table, from lines DATA1*number*nm*n*k* among others that say FORMAT*1* and POINTS*count*."""
    records = [[field.strip() for field in line.strip().rstrip("*").split("*")] for line in text.upper().split("\n")]
    settings = {record[0]: record[1] for record in records if len(record) == 2}
    if settings.get("FORMAT", "1") != "1" and not (layout.unit and layout.columns):
        raise InputError(
            f"{name}: of SOPRA's formats only 1 (nm, n, k) is known, and this is {settings['FORMAT']}; "
            f"say what it holds with {layout.key}.unit and columns"
        )
    rows = {number: record for number, record in enumerate(records) if record[0] == "DATA1"}
    for number, record in rows.items():
        if len(record) != 5:
            raise InputError(f"{name}, line {number + 1}: a row is DATA1*number*wavelength*n*k*")
    if settings.get("POINTS", str(len(rows))).lstrip("0") != str(len(rows)):
        raise InputError(f"{name} announces {settings['POINTS']} points but has {len(rows)}; it may be cut short")
    # Rows keep their lines, so that messages name the right one.
    lines = ["\t".join(rows[number][2:]) if number in rows else "" for number in range(len(records))]
    return "\n".join(["wavelength (nm)\tn\tk", *(lines if lines[0] else lines[1:])])


def _sentech_as_table(text: str, name: str, layout: Layout) -> str:
    """A plain table, from the rows between "Begin of array" and "End of array", and lines such as Units=eV,E1E2."""
    lines = text.split("\n")
    marks = [(at, mark[1].lower()) for at, line in enumerate(lines) if (mark := _SENTECH_MARK.match(line))]
    if [word for _, word in marks] != ["begin", "end"]:
        fault = "it may be cut short" if len(marks) < 2 else "a file with several arrays cannot be read"
        raise InputError(f'{name} needs one line "Begin of array" and then one "End of array"; {fault}')
    (begin, _), (end, _) = marks
    # Rows keep their lines, so that messages name the right one.
    rows = [line if begin < at < end and not _SENTECH_SETTING.match(line) else "" for at, line in enumerate(lines)]
    table = read_table("\n".join(rows), name)
    points = _sentech_setting(lines, "Points", name)
    if points and points.lstrip("0") != str(len(table.lines)):
        raise InputError(f"{name} announces {points} points but has {len(table.lines)}; rows may be lost or added")
    if table.header:
        raise InputError(f"{name}: cannot read {table.header[0].strip()[:60]!r} in its array as a row of numbers")
    if len(table.positions) != 3 and not layout.columns:
        raise InputError(
            f"{name} has {len(table.positions)} columns, and only Sentech's arrays of 3 are known; "
            f'name each in {layout.key}.columns, with "ignore" for one that is not needed'
        )
    rows[begin] = _sentech_header(_sentech_setting(lines, "Units", name), name, layout)
    return "\n".join(rows)


def _sentech_setting(lines: list[str], key: str, name: str) -> str:
    """The value in the line key=value; "" if there is none."""
    settings = filter(None, map(_SENTECH_SETTING.match, lines))
    values = {setting[2].strip(' \t,;"') for setting in settings if setting[1].lower() == key.lower()}
    if len(values) > 1:
        raise InputError(f"{name} gives {key}= as {' and as '.join(sorted(values))}; keep one")
    return values.pop() if values else ""


def _sentech_header(stated: str, name: str, layout: Layout) -> str:
    """A table's header, from the value of Units=. What the case says of the unit and columns need not be known."""
    axis, *others = re.split(r'[\s,;"]+', units.canonical(stated))
    unit = "nm" if axis == "wavelength" else axis
    names = _SENTECH_COLUMNS.get("".join(others), "")
    if not ((unit in units.SPECTRAL or layout.unit) and (names or layout.columns)):
        fault = f"Units={stated[:40]} is unknown" if stated else "it has no line Units="
        raise InputError(
            f"{name}: {fault}. Sentech's units are read as eV, Wavelength (in nm) or a unit of length, followed by "
            f"E1E2 or NK; for others, say what the file holds with {layout.key}.unit and columns"
        )
    return f"wavelength ({unit if unit in units.SPECTRAL else layout.unit})\t{names or _SENTECH_COLUMNS['nk']}"
