"""Whether a design can take errors of a given size at all, which is found out before any solve."""

import itertools

import numpy as np

from hpcgrating.core.arrays import Real
from hpcgrating.design.parameterisation import Parameterisation
from hpcgrating.errors import InputError

# All corners of the box of errors are built up to so many variables, and as many random ones beyond that.
_ENUMERATED = 7


def _fault(parameterisation: Parameterisation, x: Real) -> str:
    """Why no structure can be built at x; empty if one can."""
    try:
        parameterisation.build(x)
    except InputError as error:
        return str(error).removeprefix("variables: ")
    return ""


def require_room(parameterisation: Parameterisation, centre: Real, bounds: Real) -> None:
    """Raise `InputError` if errors within ± `bounds` break the design at `centre`, and name the variables that do."""
    size = centre.size
    if size <= _ENUMERATED:
        corners = np.array(list(itertools.product([-1.0, 1.0], repeat=size)))
    else:
        corners = np.random.default_rng(0).choice([-1.0, 1.0], (2**_ENUMERATED, size))
    for errors in np.vstack([-np.eye(size), np.eye(size), corners]) * bounds:
        if not _fault(parameterisation, centre + errors):
            continue
        # The errors that play no part are taken back, one by one.
        for at in range(size):
            without = np.where(np.arange(size) == at, 0.0, errors)
            if _fault(parameterisation, centre + without):
                errors = without
        moves = [
            f"{name} {'higher' if by > 0 else 'lower'}"
            for name, by in zip(parameterisation.names, errors, strict=True)
            if by
        ]
        raise InputError(
            f"errors of this size break the stack: with {' and '.join(moves)} by the full error, "
            f"{_fault(parameterisation, centre + errors)}. Allow smaller errors, or design with more room"
        )
