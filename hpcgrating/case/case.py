"""A validated case: everything that defines a computation."""

import copy
import os
import warnings
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpcgrating.case import validation
from hpcgrating.case.attachments import Attachments
from hpcgrating.case.document import BESIDE_THE_SHAPE, normalised, overridden, parse_toml
from hpcgrating.case.files.text import is_unicode, read_text
from hpcgrating.case.setup import Setup
from hpcgrating.core.display import Shown, plotted
from hpcgrating.errors import InputError
from hpcgrating.model.geometry.fourier import FourierProfile
from hpcgrating.model.geometry.shapes import Profile, described

StrPath = str | os.PathLike[str]


class Case(Shown):
    """A grating, its light and what to do with them: the tables of a case file, checked and never changed.

    Lengths in the tables are strings with a unit, such as "300 nm", or bare numbers, which are fractions of the
    period. Angles are strings with a unit, such as "30 deg". A case can be pickled, and takes its files' text along.

    Args:
        tables: The tables of a case file as nested dictionaries, such as
            `{"profile": {"sin": [0.1]}, "light": {"wavenumber": 30}}`. Keys may be in either case.
        folder: Where the files that the tables name are looked for.
        files: The text of any of these files, by the name that the tables give it. It is used in place of the file.

    Raises:
        InputError: A key, a value or a file is wrong. The message names it.
    """

    def __init__(
        self, tables: Mapping[str, Any], folder: StrPath = ".", files: Mapping[str, str] | None = None
    ) -> None:
        self._open(normalised(tables), Attachments(Path(folder).absolute(), files or {}))
        self._setup.check()

    def _open(self, tables: dict[str, Any], attachments: Attachments) -> None:
        self._tables = tables
        self._attachments = attachments
        self._setup = Setup(self._tables, self._attachments)

    @property
    def title(self) -> str:
        """The case's title, or "" if it has none."""
        return self._tables.get("title", "")

    @property
    def period(self) -> float | None:
        """The grating's period in metres; None if the case gives none, and works in periods alone."""
        return self._setup.period

    @property
    def profile(self) -> Profile:
        """The groove, as a `FourierProfile` or a `PolygonProfile`, with lengths in periods."""
        return self._setup.shape.profile

    @property
    def notes(self) -> list[str]:
        """What was done to the profile, the materials and any measurements as they were read, in sentences."""
        return self._setup.notes

    @property
    def files(self) -> dict[str, str]:
        """The text of each file that the case names, by that name."""
        return dict(self._attachments.used)

    def to_dict(self) -> dict[str, Any]:
        """A copy of the tables as nested dictionaries, with keys in lower case and no defaults filled in."""
        return copy.deepcopy(self._tables)

    def to_toml(self) -> str:
        """The tables as the text of a case file. The files that they name are not included."""
        import tomli_w

        return tomli_w.dumps(self._tables)

    def updated(self, changes: Mapping[str, Any]) -> "Case":
        """A copy of the case with some keys set, as `--set` does on the command line.

        Args:
            changes: New values by dotted key, such as `{"light.wavelength": "310 nm"}`. A number in a key picks
                an entry of a list, from 0, as in "coatings.0.thickness". None removes a key or an entry. A key
                replaces any other that says the same thing, as `light.angle` does `light.littrow`.

        Returns:
            The new case, checked.

        Raises:
            InputError: The changed case is not valid.
        """
        return Case(overridden(self._tables, changes), self._attachments.folder, self.files)

    def with_profile(self, profile: Profile) -> "Case":
        """A copy of the case with another shape of groove.

        The ridges' material and roughness and all layers stay. The old profile's entries in [variables] go.

        Args:
            profile: A `FourierProfile` or a `PolygonProfile`, with lengths in periods.

        Returns:
            The new case, checked.

        Raises:
            InputError: The case's layers do not fit this profile.
        """
        kind = "fourier" if isinstance(profile, FourierProfile) else "polygon"
        beside = {key: self._tables.get("profile", {}).get(key) for key in BESIDE_THE_SHAPE}
        table = {"kind": kind, **described(profile), **beside}
        kept = {key: ends for key, ends in self._tables.get("variables", {}).items() if not key.startswith("profile.")}
        return self.updated({"profile": table, "variables": kept or None})

    @property
    def variables(self) -> dict[str, float]:
        """The case's own values of what [variables] names, by full name, in periods and radians.

        It is empty if the case has no such table.
        """
        parameterisation = self._setup.variables
        return (
            {}
            if parameterisation is None
            else dict(zip(parameterisation.names, parameterisation.start.tolist(), strict=True))
        )

    def with_variables(self, values: Mapping[str, float | str] | ArrayLike) -> "Case":
        """A copy of the case with other values of the variables in its [variables] table.

        Args:
            values: Some of them by name, as numbers in periods and radians or as strings with a unit; or all of them
                as an array of shape (variables,), in the order of `variables`, in periods and radians.

        Returns:
            The new case, checked.

        Raises:
            InputError: The case has no variables, a name is unknown, or the values give no valid structure.
        """
        # Only a design needs this.
        from hpcgrating.case.variables import changes_for, point_of

        parameterisation = self._setup.variables
        if parameterisation is None:
            raise InputError("the case has no [variables] table; use with_profile, or updated")
        x = (
            point_of(parameterisation, values, self.period)
            if isinstance(values, Mapping)
            else np.asarray(values, float)
        )
        if x.shape != (parameterisation.size,) or not np.isfinite(x).all():
            raise InputError(
                f"expected {parameterisation.size} finite values, of {', '.join(parameterisation.names)[:200]}"
            )
        return self.updated(changes_for(parameterisation, x, self.period))

    def plot(self, ax: Any = None) -> Any:
        """Draw one period of the structure, filled by material.

        Args:
            ax: The Matplotlib axes to draw on; by default those of a new figure.

        Returns:
            The axes.
        """
        return plotted(self, ax)

    def __reduce__(self) -> tuple[Any, ...]:
        return stored_case, (self._tables, self._attachments.folder, self.files)

    def __repr__(self) -> str:
        return f"Case({self._tables!r})"


def stored_case(tables: Mapping[str, Any], folder: Path, files: Mapping[str, str]) -> Case:
    """A case that was checked before, with all its files. They are read only when needed.

    So a run file still opens, with all its results, if it holds a file that an earlier release misread and this one
    refuses.
    """
    case = Case.__new__(Case)
    attachments = Attachments(folder.absolute(), files)
    attachments.used.update(files)
    case._open(normalised(tables), attachments)
    return case


def setup_of(case: Case) -> Setup:
    """The solver's view of a case, which is no part of the public interface."""
    if not isinstance(case, Case):
        raise InputError(f"expected a Case, not {type(case).__name__}; get one from load_case(path) or Case(tables)")
    return case._setup


def input_paths(case: Case) -> list[Path]:
    """Where the files that the case names were read from."""
    return case._attachments.paths


def load_case(path: StrPath, changes: Mapping[str, Any] | None = None) -> Case:
    """Read a case file.

    Args:
        path: The TOML file. The files that it names are looked for from its folder.
        changes: New values by dotted key, as in `Case.updated`. They apply before anything is checked.

    Returns:
        The case, checked.

    Raises:
        InputError: The file cannot be read, or is no valid case.
    """
    tables = normalised(parse_toml(read_text(Path(path)), str(path)))
    if not str(tables.get("title", "")).isascii() and Path(path).is_file() and not is_unicode(Path(path)):
        message = f"{path} is not UTF-8, so its title is read as cp1252: {tables['title']!r}; save it as UTF-8"
        warnings.warn(message, UnicodeWarning, stacklevel=2)
    return Case(overridden(tables, changes or {}), Path(path).parent)


def example_texts() -> dict[str, str]:
    """The text of each bundled example, by name, in alphabetical order."""
    folder = resources.files("hpcgrating") / "examples"
    cases = sorted((entry for entry in folder.iterdir() if entry.name.endswith(".toml")), key=lambda entry: entry.name)
    return {entry.name.removesuffix(".toml"): entry.read_text(encoding="utf-8") for entry in cases}


def example_text(name: str) -> str:
    """The text of the bundled example with this name, in either case."""
    texts = example_texts()
    if name.lower() not in texts:
        raise InputError(f'there is no example "{name}"; {validation.suggestion(name.lower(), list(texts))}')
    return texts[name.lower()]


def load_example(name: str, changes: Mapping[str, Any] | None = None) -> Case:
    """Load one of the example cases that come with the package.

    Args:
        name: Such as "littrow" or "aluminium". The command `hpcgrating example` lists them all.
        changes: New values by dotted key, as in `Case.updated`.

    Returns:
        The case, checked.

    Raises:
        InputError: There is no such example, or the changes make it invalid.
    """
    return Case(overridden(parse_toml(example_text(name), name), changes or {}))
