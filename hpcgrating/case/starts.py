"""How deep the random starts of an optimisation are drawn."""

from hpcgrating.design.goal import Goal
from hpcgrating.design.starts import natural_depth
from hpcgrating.model.geometry.constraints import ShapeConstraints

# The deepest start, in units of the depth that usually serves a goal. A single run stays near that; a campaign also
# looks deeper, and deeper still where `max_depth` bounds it.
_SINGLE_RUN = 1.5
_CAMPAIGN = 3
_BOUNDED_CAMPAIGN = 6


def single_run_depth(goal: Goal) -> float:
    """The depth, in periods, up to which a lone optimisation draws its start."""
    return natural_depth(goal) * _SINGLE_RUN


def campaign_depth(goal: Goal, constraints: ShapeConstraints) -> float:
    """The depth, in periods, up to which a campaign draws its starts."""
    return natural_depth(goal) * (_BOUNDED_CAMPAIGN if constraints.max_depth else _CAMPAIGN)
