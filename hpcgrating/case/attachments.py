"""The files that a case refers to. Their text travels with the case, to other ranks and into run files."""

import os
from collections.abc import Mapping
from pathlib import Path

from hpcgrating.case.files.text import read_text
from hpcgrating.errors import InputError


class Attachments:
    """The texts of a case's files, by the names that the case gives them.

    A name is a path from `folder`, or "formula:..." or "database:...". Texts that are `known` are not read again.

    Attributes:
        folder: Where relative paths start.
        used: The texts that have been asked for, by name.
    """

    def __init__(self, folder: Path, known: Mapping[str, str]) -> None:
        self.folder = folder
        self._known = known
        self.used: dict[str, str] = {}

    def _path(self, name: str) -> Path:
        # Unlike Path's own, this leaves an unknown user's ~ alone.
        return self.folder / os.path.expanduser(name)  # noqa: PTH111

    @property
    def paths(self) -> list[Path]:
        """Where each file that was used lies, or would lie."""
        return [self._path(name) for name in self.used]

    def text(self, name: str, key: str) -> str:
        """The text of a file. `key` is where the case names it, for messages."""
        if name not in self._known:
            try:
                self._known = {**self._known, name: self._fetched(name)}
            except InputError as error:
                raise InputError(str(error) if str(error).startswith(key) else f"{key}: {error}") from error
        self.used[name] = self._known[name]
        return self.used[name]

    def _fetched(self, name: str) -> str:
        # Few cases name a formula or the database, so these load late.
        if name.startswith("formula:"):
            from hpcgrating.case.files.scattering_factors import factors_text

            return factors_text(name.removeprefix("formula:"))
        if name.startswith("database:"):
            from hpcgrating.case.files.database import database_file

            return read_text(database_file(name.removeprefix("database:").removesuffix(".yml")))
        return read_text(self._path(name))
