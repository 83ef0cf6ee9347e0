"""Where an optimisation starts when the case leaves its profile to chance."""

import numpy as np

from hpcgrating.core.arrays import Real
from hpcgrating.design.blueprint import PROFILE
from hpcgrating.design.goal import Goal
from hpcgrating.design.named_space import NamedSpace
from hpcgrating.design.starts import natural_depth, profile_from_cube
from hpcgrating.model.geometry.limits import ShapeLimits

# The deepest start, in units of the depth that usually serves a goal. A single run stays near that; a campaign also
# looks deeper, and deeper still where `max_depth` bounds it.
_SINGLE_RUN = 1.5
_CAMPAIGN = 3
_BOUNDED_CAMPAIGN = 6


def single_run_depth(goal: Goal) -> float:
    """The depth, in periods, up to which a lone optimisation draws its start."""
    return natural_depth(goal) * _SINGLE_RUN


def campaign_depth(goal: Goal, limits: ShapeLimits) -> float:
    """The depth, in periods, up to which a campaign draws its starts."""
    return natural_depth(goal) * (_BOUNDED_CAMPAIGN if limits.max_depth else _CAMPAIGN)


def random_series(size: int, deepest: float, limits: ShapeLimits, seed: int) -> Real:
    """`size` Fourier coefficients of a random groove within the limits, at most `deepest` periods deep."""
    point = np.random.default_rng(seed).random(size + 1)
    return profile_from_cube(point, deepest, limits)


def with_random_profile(space: NamedSpace, seed: int) -> Real:
    """The case's own values of its variables, but with the profile's coefficients or edges drawn at random."""
    start = space.blueprint.start.copy()
    profile = space.blueprint.shapes.get(PROFILE)
    if profile is not None:
        point = np.random.default_rng(seed).random(space.dimension)
        list_entries = [at for at in profile.variables if space.names[at][-1].isdecimal()]
        start[list_entries] = space.from_cube(point)[list_entries]
    return start
