"""A case's profile as CSV or .ggp, or the whole case as a file that stands on its own."""

import warnings
from pathlib import Path

from hpcgrating.case.case import Case, input_paths
from hpcgrating.errors import AccuracyWarning, InputError
from hpcgrating.files.profiles import profile_csv, profile_ggp
from hpcgrating.files.text import check_output, refuse_to_overwrite, write_whole
from hpcgrating.geometry.fitting import least_samples
from hpcgrating.geometry.fourier import FourierProfile

_FILE_KEYS = ("grating.material.file", "objective.measured", "objective.measured.file")


def export_case(case: Case, path: Path, points: int | None) -> None:
    check_output(path, (".csv", ".ggp", ".toml"))
    refuse_to_overwrite(path, input_paths(case))
    if points is not None and not 2 < points <= 10**6:
        raise InputError("--points: must be from 3 to 1,000,000")
    if points and isinstance(case.profile, FourierProfile) and path.suffix.lower() != ".toml":
        enough = least_samples(case.profile.harmonics) + 1
        if points < enough:
            message = f"{points} points will read back as a polygon, with other efficiencies; {enough} keep the curve"
            warnings.warn(message, AccuracyWarning, stacklevel=3)
    if path.suffix.lower() == ".csv":
        write_whole(path, profile_csv(case.profile, case.period, points).encode())
    elif path.suffix.lower() == ".ggp":
        write_whole(path, profile_ggp(case.profile, points).replace("\n", "\r\n").encode("cp1252"))
    else:
        write_whole(path, _with_files_beside(case.with_profile(case.profile), path).to_toml().encode())


def _with_files_beside(case: Case, path: Path) -> Case:
    """Copy the case's material and measurement files next to the new one, under names of its own."""
    tables, files = case.to_dict(), case.files
    for key in _FILE_KEYS:
        *parents, last = key.split(".")
        table = tables
        for parent in parents:
            table = table[parent] if isinstance(table.get(parent), dict) else {}
        if isinstance(table.get(last), str):
            text, name = files[table[last]], f"{path.stem}-{Path(table[last]).name}"
            write_whole(path.with_name(name), text.encode())
            table[last], files[name] = name, text
    return Case(tables, path.parent, files)
