"""Starts that learn from the finished ones: most are drawn near one of the best designs so far, and the hopeless
are given up early.

A start depends only on the seed, on its number, and on the set of results that rank 0 has when it is handed out.
"""

import math
from typing import NamedTuple

import numpy as np

from hpcgrating.core.arrays import Array, Real
from hpcgrating.design.parameterisation import Parameterisation
from hpcgrating.runs.ranking import standings

# So many starts are Sobol's before any is learnt, and later this share of them, so that no basin is shut out.
_FIRST_STARTS = 8
_FRESH_SHARE = 0.5
# The parents are the best few distinct designs, and the mean rank of one that is chosen is about this.
_PARENTS = 12
_MEAN_RANK = 2.0
# Results whose values agree this well are taken for one design.
_SAME_VALUE = 2e-4
# A start is given up once it is unlikely to reach the parent of this rank, from 0.
_CUTOFF_RANK = 1
# Only so many of the best results are kept to choose parents from.
_REMEMBERED = 2000


class Proposal(NamedTuple):
    """Where an adaptive start begins, and what it must reach.

    Attributes:
        x: The variables, shape (variables,), which may break the constraints; None for the start's Sobol point.
        cutoff: The objective that the start has to get near, or else be given up.
    """

    x: Real | None
    cutoff: float


class Learner:
    """The best results of a campaign so far, and the starts that are drawn from them.

    With `has_range`, results count by their objective over the whole band.
    """

    def __init__(self, parameterisation: Parameterisation, seed: int, has_range: bool) -> None:
        self._parameterisation = parameterisation
        self._seed = seed
        self._has_range = has_range
        self._finished = 0
        kept = [("value", float), ("start", int), ("objective", float), ("x", float, (parameterisation.size,))]
        self._best = np.empty(0, kept)

    def learn(self, rows: Array) -> None:
        """Take in rows of results. They count by what a finer resolution confirmed, as they do in the ranking."""
        standing = standings(rows, self._has_range)
        new = np.empty(len(rows), self._best.dtype)
        new["value"] = standing["value"] + standing["doubt"]
        new["start"] = rows["start"]
        new["objective"] = rows["objective"] + standing["doubt"]
        new["x"] = rows["coefficients"]
        known = np.concatenate([self._best, new[~np.isnan(new["value"])]])
        self._best = known[np.lexsort((known["start"], known["value"]))[:_REMEMBERED]]
        self._finished += len(rows)

    def _parents(self) -> Array:
        """The best few results whose values differ, best first."""
        values = self._best["value"]
        places = list[int]()
        following = 0
        while following < values.size and len(places) < _PARENTS:
            places.append(following)
            following = int(values.searchsorted(values[following] + _SAME_VALUE * abs(values[following]), "right"))
        return self._best[places]

    def propose(self, start: int) -> Proposal:
        """The beginning of the start of this number: its Sobol point, or a recombination of two parents."""
        random = np.random.default_rng([self._seed, start])
        parents = self._parents()
        if not len(parents):
            return Proposal(None, math.inf)
        cutoff = float(parents["objective"][min(_CUTOFF_RANK, (len(parents) - 1) // 2)])
        if self._finished < _FIRST_STARTS or random.random() < _FRESH_SHARE:
            return Proposal(None, cutoff)
        first, second = (parents["x"][int(rank) % len(parents)] for rank in random.exponential(_MEAN_RANK, 2))
        return Proposal(self._parameterisation.recombined(first, second, random), cutoff)
