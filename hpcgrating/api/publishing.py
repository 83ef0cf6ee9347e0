"""Files for other people and other programs."""

from collections.abc import Sequence
from numbers import Integral, Number
from pathlib import Path

from hpcgrating.case.case import Case, StrPath, setup_of
from hpcgrating.case.files import units
from hpcgrating.case.files.text import beside
from hpcgrating.errors import InputError
from hpcgrating.studies.exports import export_case, export_mask
from hpcgrating.studies.masks import Mask


def export(
    case: Case,
    path: StrPath,
    points: int | None = None,
    *,
    aperture: Sequence[str] | None = None,
    grid: str | None = None,
    layer: int | None = None,
) -> None:
    """Write a grating for its maker or for another program, in the format that the file's suffix names.

    Args:
        case: The grating. `load_run` and `Design.applied_to` give one that holds a design.
        path: The file. A .csv has the profile in physical units, and a .ggp has it as PCGrate's polygon; both leave
            out any layers, with a warning. A .toml is the whole case, with its data files beside it. A .gds is a
            mask of the ridges of a binary or lamellar profile, and needs the package gdstk.
        points: For .csv and .ggp: how many points a smooth profile gets; by default at least 401.
        aperture: For .gds, which needs it: the size to fill, across the grooves and along them, such as
            `["2 mm", "1 mm"]`.
        grid: For .gds: the database unit, such as "1 nm"; by default the finest that spans the aperture.
        layer: For .gds: the layer's number; by default 1.
    """
    setup_of(case)  # Refuses what is no case.
    if Path(path).suffix.lower() == ".gds":
        if points is not None:
            raise InputError("points: a mask has its edges exactly; leave it out")
        export_mask(case, Path(path), _mask(aperture, grid, layer))
    elif aperture is None and grid is None and layer is None:
        export_case(case, Path(path), points)
    else:
        raise InputError("aperture, grid and layer describe a mask; end the file's name in .gds")


def _mask(aperture: Sequence[str] | None, grid: str | None, layer: int | None) -> Mask:
    """The arguments of `export` for a mask, checked, with lengths in metres."""
    if aperture is None or isinstance(aperture, str | Number) or len(aperture) != 2:
        raise InputError("aperture: a mask needs its width across the grooves and its height along them, as in 2mm 1mm")
    width, height = (units.metres(str(size), "aperture") for size in aperture)
    step = None if grid is None else units.metres(str(grid), "grid")
    if min(width, height, 1.0 if step is None else step) <= 0:
        raise InputError("aperture and grid: their lengths must be above 0")
    if layer is not None and not isinstance(layer, Integral):
        raise InputError("layer: must be a whole number")
    return Mask(width, height, step, 1 if layer is None else int(layer))


def report(source: StrPath | Case, path: StrPath | None = None) -> Path:
    """Write one self-contained HTML page on a design or a grating: its orders, spectra, tolerances and near field.

    Args:
        source: A run file, or a case.
        path: The page. By default it is the run file's name with .html, or report.html for a case.

    Returns:
        The page's path.
    """
    # Imported late: Matplotlib is slow to load.
    from hpcgrating.api.reporting import write_report

    if isinstance(source, Case):
        default = Path("report.html")
    else:
        source = Path(source)
        default = beside(source, source.stem, ".html")
    target = default if path is None else Path(path)
    write_report(source, target)
    return target
