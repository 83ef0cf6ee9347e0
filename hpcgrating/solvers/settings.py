"""What every method works with: the case's settings, the ranks and their memory."""

import copy
from dataclasses import dataclass, replace
from typing import Any, Literal

from hpcgrating.core.communicator import SERIAL, Communicator
from hpcgrating.errors import TooLargeError

DEFAULT_TOLERANCE = 1e-8
# The share of a rank's memory that systems and tables may take.
_USABLE_MEMORY = 0.9


@dataclass(frozen=True)
class SolverSettings:
    """What a case asks of the methods.

    Attributes:
        method: The name of the method to use, or "auto" for the one that is likely to be done first.
        tolerance: The absolute error allowed in any efficiency or absorbed share.
        unknowns: A fixed size for the discretisation; None to refine until the tolerance is met.
        backend: The linear solver of the integral methods.
        max_unknowns: The size at which refinement stops; None if only memory limits it.
        is_loosened: Whether the tolerance is a default that was loosened, so that the usual one is still met where that
            is quick.
    """

    method: str = "auto"
    tolerance: float = DEFAULT_TOLERANCE
    unknowns: int | None = None
    backend: Literal["auto", "lapack", "petsc"] = "auto"
    max_unknowns: int | None = None
    is_loosened: bool = False

    @property
    def leaves_the_choice(self) -> bool:
        """Whether any method may run. A fixed number of unknowns and PETSc belong to the integral methods."""
        return self.method == "auto" and self.unknowns is None and self.backend != "petsc"


class Resources:
    """The settings, ranks and memory for a series of solves, which are collective over the communicator.

    Args:
        rank_memory: The bytes of a rank. Give it if ranks outside the communicator share the nodes.

    Attributes:
        memory: The bytes that systems and tables may take on a rank.
        kept: What a method keeps from one solve for the next, under its type.
    """

    def __init__(
        self, settings: SolverSettings, communicator: Communicator = SERIAL, rank_memory: float | None = None
    ) -> None:
        self.settings = settings
        self.communicator = communicator
        self._rank_memory = rank_memory or communicator.memory_per_rank
        self.memory = _USABLE_MEMORY * self._rank_memory
        self.kept: dict[type, Any] = {}

    def alone(self) -> "Resources":
        """The same on a single rank, for work that is distributed whole to the ranks."""
        return Resources(self.settings, SERIAL, self._rank_memory)

    def with_settings(self, **changes: Any) -> "Resources":
        """A copy with some other settings. It shares what is `kept`."""
        changed = copy.copy(self)
        changed.settings = replace(self.settings, **changes)
        return changed


def too_many_unknowns(unknowns: int) -> TooLargeError:
    """The refusal of a problem that exceeds `SolverSettings.max_unknowns`."""
    return TooLargeError(f"the problem needs {unknowns:,} unknowns, more than solver.max_unknowns allows")
