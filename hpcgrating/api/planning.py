"""What a job will need, before it is queued."""

from collections.abc import Mapping, Sequence
from typing import Literal

from numpy.typing import ArrayLike

from hpcgrating.api.designing import campaign_header
from hpcgrating.case.case import Case, setup_of
from hpcgrating.core import threads
from hpcgrating.errors import InputError
from hpcgrating.runs.forecasts import Forecast, forecast_solve, forecast_starts
from hpcgrating.runs.header import SINGLE, SOBOL, Header


def dry_run(
    case: Case,
    command: Literal["solve", "optimize", "campaign"] = "optimize",
    *,
    ranks: int = 1,
    derivatives: int = 0,
    starts: int | ArrayLike | Sequence[Mapping[str, float | str]] | None = None,
    group_size: int = 1,
) -> Forecast:
    """Forecast the unknowns, the memory of a rank and the rough time that a job would need.

    It runs on one core for a few seconds, needs no MPI and writes nothing.

    Args:
        case: The grating that the job would take.
        command: The call that the job would make.
        ranks: How many MPI ranks the job would have.
        derivatives: For "solve": 0, 1 or 2, as in `solve`.
        starts: For "campaign", which needs them: their number or their rows, as in `campaign`.
        group_size: For "campaign": how many ranks work on one start together.
    """
    if command not in ("solve", "optimize", "campaign"):
        raise InputError('command: a dry run is of "solve", "optimize" or "campaign"')
    if not 1 <= group_size <= ranks:
        raise InputError("--ranks must be at least 1, and --group-size from 1 to that")
    if derivatives not in (0, 1, 2):
        raise InputError("derivatives: must be 0, 1 or 2")
    # One thread, as each rank of a job has.
    with threads.at_most(1):
        if command == "solve":
            return forecast_solve(setup_of(case), ranks, derivatives)
        if command == "optimize":
            return forecast_starts(Header(case, SINGLE, setup_of(case).optimizer.seed, 0, 1), ranks, ranks)
        if starts is None:
            raise InputError("starts: a campaign needs their number, or their rows")
        return forecast_starts(campaign_header(case, starts, SOBOL, None, 0), ranks, group_size)
