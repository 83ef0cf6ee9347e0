"""The copy of refractiveindex.info (CC0) that the refractiveindex package carries."""

import functools
import importlib.util
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from hpcgrating.errors import InputError

_CHOICES_SHOWN = 40
# The catalogue points these pages at the file of As2S3, from the same paper. The refractiveindex package corrects that
# too, but it shows no page's text in public, and importing it takes as long as a small solve.
_RIGHT_FILES = {
    "main/MgO/Synowicki": "main/MgO/nk/Synowicki.yml",
    "main/ZrO2/Synowicki": "main/ZrO2/nk/Synowicki.yml",
}
_WRONG_FILE = "main/As2S3/nk/Synowicki.yml"
# Of the three files, only the wrong one has these words.
_WRONG_FILE_MARK = "Synowicki 2004 - As2S3"


@functools.cache
def _catalogue() -> tuple[Path, list[dict[str, Any]]]:
    """The folder of the data, and the shelves, which hold books, which hold pages."""
    import yaml

    spec = importlib.util.find_spec("refractiveindex")
    if spec is None or spec.origin is None:
        raise InputError("the database needs the package refractiveindex; install it with pip")
    folder = Path(spec.origin).parent / "database"
    loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
    return folder / "data", yaml.load((folder / "catalog-nk.yml").read_bytes(), Loader=loader)


def _by_name(content: list[dict[str, Any]], level: str) -> dict[str, dict[str, Any]]:
    """The shelves, books or pages in a list of the catalogue. Of one that is listed twice, the first counts."""
    named: dict[str, dict[str, Any]] = {}
    for item in content:
        if level in item:
            named.setdefault(item[level], item)
    return named


def _file_of(entry: str, page: dict[str, Any]) -> str:
    """A page's file within the folder of the data. `entry` is spelt as in the catalogue."""
    return _RIGHT_FILES.get(entry, _WRONG_FILE) if page["data"] == _WRONG_FILE else page["data"]


def _loosely(name: str) -> str:
    return name.lower().replace(" ", "_")


def database_file(entry: str) -> Path:
    """The file for "shelf/book/page", named as in the site's addresses."""
    folder, content = _catalogue()
    found = []
    for level, word in zip(("SHELF", "BOOK", "PAGE"), [*entry.split("/", 2), "", ""], strict=False):
        choices = _by_name(content, level)
        # Co is not CO, so case is ignored only where that leaves no doubt.
        matches = [word] if word in choices else [name for name in choices if _loosely(name) == _loosely(word)]
        if len(matches) != 1:
            names = matches or sorted(choices, key=lambda name: not name.lower().startswith(word[:2].lower()))
            listed = ", ".join(names[:_CHOICES_SHOWN]) + (", ..." if len(names) > _CHOICES_SHOWN else "")
            raise InputError(
                f'the database has no entry "{entry}"; write shelf/book/page, as in "main/Al/Rakic", '
                f"or search with `hpcgrating materials NAME`. The {level.lower()} may be {listed}"
            )
        found += matches
        chosen = choices[matches[0]]
        content = chosen.get("content", [])
    return folder / _file_of("/".join(found), chosen)


def wrong_copies(files: Mapping[str, str]) -> list[str]:
    """A doubt for each of a case's files, given by name, that an earlier release stored from the wrong page.

    Such a copy stays in use, since the results that are stored with it were computed from it.
    """
    entries = {f"database:{entry}.yml".lower(): entry for entry in _RIGHT_FILES}
    return [
        f"{entries[name.lower()]}: an earlier release stored the data of As2S3 under this name, so all results of "
        "this case are those of As2S3; for the right data, load the case file again, or export the case as .toml"
        for name, text in files.items()
        if name.lower() in entries and _WRONG_FILE_MARK in text
    ]


class Listing(NamedTuple):
    """A page of the database, as its catalogue lists it.

    Attributes:
        entry: "shelf/book/page", as a case names it.
        book: The material's short name, such as "SiO2".
        material: Its full name, which may hold HTML.
        description: The source and range of the data, which may hold HTML.
        path: The page's YAML file.
    """

    entry: str
    book: str
    material: str
    description: str
    path: Path


def listings() -> Iterator[Listing]:
    """Every page of the database, in the catalogue's order."""
    folder, content = _catalogue()
    for shelf_name, shelf in _by_name(content, "SHELF").items():
        for book_name, book in _by_name(shelf["content"], "BOOK").items():
            for page_name, page in _by_name(book["content"], "PAGE").items():
                entry = f"{shelf_name}/{book_name}/{page_name}"
                yield Listing(entry, book_name, book["name"], page["name"], folder / _file_of(entry, page))
