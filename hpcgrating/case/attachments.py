"""The files that a case refers to. Their text travels with the case, to other ranks and into run files."""

from collections.abc import Mapping
from pathlib import Path

from hpcgrating.errors import InputError
from hpcgrating.files.database import database_file
from hpcgrating.files.text import read_text


class Attachments:
    def __init__(self, folder: Path, known: Mapping[str, str]) -> None:
        self.folder, self._known = folder, known
        self.used: dict[str, str] = {}

    def text(self, name: str, key: str) -> str:
        if name not in self._known:
            try:
                if name.startswith("database:"):
                    path = database_file(name.removeprefix("database:").removesuffix(".yml"))
                else:
                    path = self.folder / Path(name).expanduser()
                self._known = {**self._known, name: read_text(path)}
            except RuntimeError as error:
                raise InputError(f"{key}: cannot find {name}: {error}") from error
            except InputError as error:
                raise InputError(str(error) if str(error).startswith(key) else f"{key}: {error}") from error
        self.used[name] = self._known[name]
        return self.used[name]
