"""Wall time by phase, for scaling studies."""

from collections import defaultdict
from time import perf_counter

SECONDS: defaultdict[str, float] = defaultdict(float)


def lap(phase: str, since: float) -> float:
    """Add the time from `since` to a phase, and return the present."""
    now = perf_counter()
    SECONDS[phase] += now - since
    return now
