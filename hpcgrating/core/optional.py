"""Libraries that only one feature needs, and that are not installed with the package."""

import importlib
from typing import Any

from hpcgrating.errors import GratingError


class MissingLibraryError(GratingError, ImportError):
    """An optional library cannot be imported. The message has the command that installs it."""


def optional_library(name: str, purpose: str) -> Any:
    """The imported module `name`, which is also its package's name on PyPI.

    If it is missing, `MissingLibraryError` says that `purpose`, such as "GDSII", needs it.
    """
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise MissingLibraryError(
            f"{purpose} needs {name} ({error}); install it with `python -m pip install {name}`"
        ) from error
