"""What errors of manufacture do to a design."""

from typing import Any

from hpcgrating.api import accuracy
from hpcgrating.case.case import Case, setup_of
from hpcgrating.case.files import units
from hpcgrating.case.lengths import height_error
from hpcgrating.core.communicator import communicator_of
from hpcgrating.errors import InputError
from hpcgrating.model.structure.stack import UnbuildableError
from hpcgrating.studies.tolerances import ToleranceStudy, study_tolerance

Quantity = float | str

_DEFAULT_RELATIVE_ERROR = 0.05


def tolerance(
    case: Case,
    *,
    relative: float | None = None,
    absolute: Quantity | None = None,
    angular: Quantity | None = None,
    samples: int = 1000,
    seed: int = 0,
    comm: Any = None,
) -> ToleranceStudy:
    """Find how far errors of manufacture can move a design's efficiency: at worst, one at a time, and at random.

    Each named variable, or else each Fourier coefficient, is off independently, by up to the sum of a relative error
    and an absolute one. If no error is given, the relative one is 5 %.

    Args:
        case: The design, with the `[objective]` that it is judged by.
        relative: The error as a share of each variable's size, from 0 to 1.
        absolute: The error as a length, such as "2 nm", or as a fraction of the period. A duty cycle counts as a
            length.
        angular: In place of `absolute`, the error of the variables that are angles, such as "0.5 deg".
        samples: How many profiles with uniformly random errors to solve.
        seed: The seed of those errors.
        comm: An mpi4py communicator. All its ranks make the same call, and all get the result.

    Raises:
        InputError: The errors change nothing, or would break the structure, as by taking a whole film away.
    """
    setup = setup_of(case)
    communicator = communicator_of(comm)
    if relative is None and absolute is None and angular is None:
        relative = _DEFAULT_RELATIVE_ERROR
    relative = relative or 0.0
    if not 0 <= relative <= 1:
        raise InputError(f"relative: {relative:g} is not between 0 and 1; 5 % is 0.05")
    if not 1 <= samples <= 10**7 or seed < 0:
        raise InputError("samples must be from 1 to 10,000,000, and the seed must not be negative")
    length = 0.0 if absolute is None else height_error(absolute, case.period, "absolute")
    turn = 0.0 if angular is None else units.angle(angular, "angular")
    has_angles = any(name.endswith("_angle") for name in case.variables)
    if angular is not None and not (0 < turn < 1 and has_angles):
        raise InputError('angular: it is the error of the angles in [variables], above 0, such as "0.5 deg"')
    bounds = setup.parameterisation.error_bounds(relative, length, turn)
    try:
        with communicator.working():
            study = study_tolerance(communicator, setup, bounds, samples, seed)
    except UnbuildableError as error:
        raise InputError(
            f"errors of this size break the stack ({error}); allow smaller ones, or design with more room"
        ) from error
    accuracy.check_inputs(case, (term.light for term in setup.goal.terms))
    accuracy.check_rough_goal(case)
    accuracy.check_tolerance(case, study.error_estimate)
    accuracy.check_samples(case, study.band, study.nominal_terms, reason="its band cannot be solved")
    return study
