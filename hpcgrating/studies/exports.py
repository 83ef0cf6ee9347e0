"""A case's profile as CSV, .ggp or a mask, or the whole case as a file that stands on its own."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hpcgrating.case.case import Case, input_paths, setup_of
from hpcgrating.case.files.profiles import profile_csv, profile_ggp
from hpcgrating.case.files.text import beside, check_output, refuse_to_overwrite, write_together, write_whole, writing
from hpcgrating.errors import AccuracyWarning, InputError
from hpcgrating.model.geometry.fitting import least_samples
from hpcgrating.model.geometry.fourier import FourierProfile
from hpcgrating.studies.masks import Mask, mask_file

# The keys under which a case names a file, in whatever table.
_FILE_KEYS = ("file", "measured")
# A grid that moves an edge by this share of a feature can change an efficiency by as much.
_NOTICEABLE_ROUNDING = 1e-3
_MOST_POINTS = 10**6
SUFFIXES = (".csv", ".ggp", ".toml", ".gds")


def export_case(case: Case, path: Path, points: int | None) -> None:
    """Write the profile as .csv or .ggp, or the whole case as .toml with copies of its data files beside it.

    `points` is how many points a written profile has, or None for its format's default.
    """
    check_output(path, SUFFIXES)
    refuse_to_overwrite(path, input_paths(case))
    suffix = path.suffix.lower()
    if points is not None and not 2 < points <= _MOST_POINTS:
        raise InputError(f"--points: must be from 3 to {_MOST_POINTS:,}")
    if suffix == ".toml":
        # A profile that varies keeps the keys that its variables name.
        varies = any(name.startswith("profile.") for name in case.variables)
        standalone = case if varies else case.with_profile(case.profile)
        write_together(_with_files_beside(standalone, path))
        return
    if points and isinstance(case.profile, FourierProfile):
        enough = least_samples(case.profile.harmonics) + 1
        if points < enough:
            message = f"{points} points will read back as a polygon, with other efficiencies; {enough} keep the curve"
            warnings.warn(message, AccuracyWarning, stacklevel=3)
    if not setup_of(case).layers.stack.is_bare:
        message = f"{path.name} holds the profile alone; export a .toml file to keep the layers too"
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    if suffix == ".csv":
        write_whole(path, profile_csv(case.profile, case.period, points).encode())
    else:
        write_whole(path, profile_ggp(case.profile, points).replace("\n", "\r\n").encode("cp1252"))


def export_mask(case: Case, path: Path, mask: Mask) -> None:
    """Write the ridges of a binary grating as a GDSII file, and warn of what that leaves out or rounds."""
    check_output(path)
    refuse_to_overwrite(path, input_paths(case))
    if case.period is None:
        raise InputError("a mask is drawn to size; set grating.period or lines_per_mm")
    with writing(path):
        data, rounding = mask_file(case.profile, case.period, mask)
    if setup_of(case).layers.stack.inclusions:
        warnings.warn(f"{path.name} holds the ridges alone, and not the inclusions", AccuracyWarning, stacklevel=3)
    if rounding > _NOTICEABLE_ROUNDING:
        message = f"the grid of {path.name} moves edges by up to {100 * rounding:.2g} % of the narrowest ridge or gap"
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    write_whole(path, data)


def _file_entries(value: Any) -> Iterator[tuple[dict[str, Any], str]]:
    """Each table that names a file, with the key."""
    if isinstance(value, list):
        for item in value:
            yield from _file_entries(item)
    elif isinstance(value, dict):
        for key, item in value.items():
            if key in _FILE_KEYS and isinstance(item, str):
                yield value, key
            else:
                yield from _file_entries(item)


def _with_files_beside(case: Case, path: Path) -> dict[Path, bytes]:
    """The bytes of the case as the file `path`, and of copies of its files next to it, under names of its own."""
    tables = case.to_dict()
    files = case.files
    copies = dict[str, str]()
    for table, key in list(_file_entries(tables)):
        original = table[key]
        if original not in copies:
            source = Path(original)
            name = beside(path, f"{path.stem}-{source.stem}", source.suffix).name
            # Files from different folders may share a name.
            if name in copies.values():
                name = beside(path, f"{path.stem}-{len(copies)}-{source.stem}", source.suffix).name
            copies[original] = name
        table[key] = copies[original]
    texts = {copy: files[name] for name, copy in copies.items()}
    texts[path.name] = Case(tables, path.parent, files | texts).to_toml()
    return {path.with_name(name): text.encode() for name, text in texts.items()}
