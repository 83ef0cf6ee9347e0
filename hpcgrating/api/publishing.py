"""Files for other people and other programs."""

from pathlib import Path

from hpcgrating.case.case import Case, StrPath, setup_of
from hpcgrating.studies.exports import export_case


def export(case: Case, path: StrPath, points: int | None = None) -> None:
    """Write the profile as .csv or .ggp, a smooth one at `points` points; or the whole case as .toml."""
    setup_of(case)
    export_case(case, Path(path), points)


def report(source: StrPath | Case, path: StrPath | None = None) -> Path:
    """Write one self-contained HTML page on a run file or a case, by default beside the run file. Returns its path."""
    # Imported late: Matplotlib is slow to load.
    from hpcgrating.api.reporting import write_report

    default = Path("report.html") if isinstance(source, Case) else Path(source).with_suffix(".html")
    target = default if path is None else Path(path)
    write_report(source if isinstance(source, Case) else Path(source), target)
    return target
