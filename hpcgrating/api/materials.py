"""Looking materials up."""

from hpcgrating.case.files import units
from hpcgrating.case.files.database_search import DatabasePage, find_pages
from hpcgrating.errors import InputError


def find_materials(name: str, wavelength: str | None = None) -> list[DatabasePage]:
    """Search the bundled copy of refractiveindex.info for optical constants.

    Args:
        name: A formula, a name, a glass or an author, such as "Au", "silica", "N-BK7" or "Rakic".
        wavelength: A wavelength or photon energy, such as "633 nm" or "500 eV". Only the pages that cover it are
            kept, each with its index there.

    Returns:
        The pages that match; an empty list if none does.
    """
    if not isinstance(name, str):
        raise InputError(f'name a material in words, such as "Au" or "silica", not {name!r:.60}')
    # In periods of one metre.
    return find_pages(name, None if wavelength is None else units.wavelength(wavelength, 1.0, "wavelength"))
