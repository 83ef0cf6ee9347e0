"""Finding pages of the bundled database by a material's name."""

import contextlib
import html
import re
from dataclasses import dataclass
from typing import Any

from hpcgrating.case.files.database import Listing, listings
from hpcgrating.case.files.materials import read_material
from hpcgrating.case.files.text import read_text
from hpcgrating.errors import InputError

# The database spells as Americans do.
_SPELLINGS = {"aluminium": "aluminum", "sulph": "sulf", "caesium": "cesium"}


@dataclass(frozen=True)
class DatabasePage:
    """One set of optical constants in the bundled copy of refractiveindex.info.

    Attributes:
        entry: Its name as "shelf/book/page", such as "main/Al/Rakic". A case writes this as a material's `database`.
        material: The material's name.
        description: The authors and year of the data, and what they cover.
        shortest_nm: The shortest vacuum wavelength of the data, in nm.
        longest_nm: The longest vacuum wavelength of the data, in nm.
        has_loss: Whether it gives the extinction coefficient k. If not, k is taken as 0.
        index: n + ik at the wavelength that was asked for; None if none was.
    """

    entry: str
    material: str
    description: str
    shortest_nm: float
    longest_nm: float
    has_loss: bool
    index: complex | None = None

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain values, as `hpcgrating materials --json` prints them, with `index` as [n, k]."""
        return vars(self) | {"index": None if self.index is None else [self.index.real, self.index.imag]}


def _plain(markup: str) -> str:
    return html.unescape(re.sub(r"<[^>]*>", "", markup))


def _folded(text: str) -> str:
    text = _plain(text).casefold()
    for british, american in _SPELLINGS.items():
        text = text.replace(british, american)
    return text


def _names(listing: Listing) -> list[str]:
    """The names of a page's material, such as "sio2", "silicon dioxide", "silica" and "quartz"."""
    return [name.strip() for name in re.split(r"[(),]", f"{listing.book},{_folded(listing.material)}".casefold())]


def _matching(name: str) -> list[Listing]:
    """The best kind of match that there is: a formula, a whole name, whole words, or else any part of the text."""
    wanted = _folded(name).strip()
    words = [re.compile(rf"(?<!\w){re.escape(word)}(?!\w)") for word in wanted.split()]
    texts = {listing: _folded(f"{listing.entry} {listing.material} {listing.description}") for listing in listings()}
    for matches in (
        lambda listing: name.strip() == listing.book,
        lambda listing: wanted in _names(listing),
        lambda listing: all(word.search(texts[listing]) for word in words),
        lambda listing: all(word in texts[listing] for word in wanted.split()),
    ):
        if found := list(filter(matches, texts)):
            return found
    return []


def find_pages(name: str, wavelength: float | None) -> list[DatabasePage]:
    """The pages for a material that a case can use; with a wavelength in metres, those with an index there."""
    if not name.strip():
        raise InputError("name a material to look for, such as Au, silica or N-BK7")
    pages = []
    for listing in _matching(name):
        # Some pages have k alone.
        with contextlib.suppress(InputError):
            data = read_material(read_text(listing.path), listing.path.name)
            shortest, longest = (float(f"{1e9 * end:.12g}") for end in data.span)
            words = _plain(listing.material), _plain(listing.description)
            index = None if wavelength is None else data.index(wavelength)
            if shortest <= longest:
                pages.append(DatabasePage(listing.entry, *words, shortest, longest, data.loss is not None, index))
    return pages
