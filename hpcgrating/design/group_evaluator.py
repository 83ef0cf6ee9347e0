"""An evaluator that rank 0 alone calls, though all ranks of its communicator do the work.

The optimiser runs on rank 0. For each collective step, that rank broadcasts a method of `GroupEvaluator` with its
arguments, and then every rank calls it. The other ranks do nothing but wait for such calls.
"""

import itertools
import weakref
from collections.abc import Callable, Container
from typing import Any, TypeVar

from hpcgrating.core.arrays import Real
from hpcgrating.design.band import CheckInterrupted
from hpcgrating.design.evaluator import Evaluation, Evaluator
from hpcgrating.design.resampling import Review, review_samples
from hpcgrating.design.term_grid import TermGrid
from hpcgrating.errors import GratingError, InputError

_Result = TypeVar("_Result")


class GroupEvaluator:
    """An `Evaluator` on a group of ranks, driven by rank 0.

    All ranks call `run_on_root`. The other methods are for rank 0, within the work that it runs there. On one rank they
    may be called at any time.

    Attributes:
        evaluator: The collective evaluator. `sample_at` replaces it.
        grid: The terms of its goal, if they lie on ranges of wavelengths or angles.
        solves: The field problems solved so far, as counted on rank 0.
    """

    def __init__(self, evaluator: Evaluator, grid: TermGrid | None = None) -> None:
        self.evaluator = evaluator
        self.grid = grid
        self.solves = 0
        self._communicator = evaluator.communicator
        self._in_collective = False
        self._carry_on: Callable[[], bool] = lambda: True
        # Every rank keeps its part of an evaluation under the same key, for as long as rank 0 holds its handle.
        self._keys = itertools.count()
        self._evaluations: dict[int, Evaluation] = {}
        self._handles: weakref.WeakValueDictionary[int, GroupEvaluation] = weakref.WeakValueDictionary()

    def run_on_root(self, work: Callable[[], _Result]) -> _Result | None:
        """Run `work` on rank 0, while the other ranks serve its evaluations. Collective.

        Rank 0 gets the result, and the others None. An error of the work is raised on them too.
        """
        if not self._communicator.is_root:
            self._serve()
            return None
        self._in_collective = False
        failure = None
        try:
            return work()
        except Exception as error:
            failure = error if isinstance(error, GratingError) else GratingError(f"rank 0 failed: {error}")
            raise
        finally:
            # After an error inside a collective the others are not listening; Communicator.working deals with that.
            if not self._in_collective:
                self._communicator.broadcast((None, failure))
                self._free(keep=())

    def evaluate(self, x: Real, level: int) -> "GroupEvaluation":
        """The goal at the design x. Raises `TooLargeError` if that level does not fit."""
        if self._communicator.size > 1:
            # A problem that is too large is refused here, before the others hear of it.
            self.evaluator.backend(self.evaluator.levels(x), level)
        key = next(self._keys)
        local = self._on_all_ranks(GroupEvaluator._evaluate, key, tuple(self._handles), x, level)
        self.solves += self.evaluator.solves_per_value
        handle = GroupEvaluation(self, key, local)
        self._handles[key] = handle
        return handle

    def sample_at(self, positions: Real) -> None:
        """From now on, evaluate the goal with its samples at these positions of the grid, of shape (n, 2)."""
        self._on_all_ranks(GroupEvaluator._sample_at, positions)

    def review(self, x: Real, positions: Real | None, carry_on: Callable[[], bool]) -> Review:
        """Hold the samples of the design x against its whole band, as `review_samples` does."""
        self._carry_on = carry_on
        review = self._on_all_ranks(GroupEvaluator._review, x, positions)
        if isinstance(review, Exception):
            raise review
        self.solves += review.solves
        return review

    def _on_all_ranks(self, method: Callable[..., _Result], *arguments: Any) -> _Result:
        """Have every rank call an unbound method of this class, and return rank 0's result."""
        self._in_collective = self._communicator.size > 1
        method, arguments = self._communicator.broadcast((method, arguments))
        result = method(self, *arguments)
        self._in_collective = False
        return result

    def _serve(self) -> None:
        """Make the calls that rank 0 broadcasts. Its last message has no method, and holds its error if it failed."""
        while True:
            method, contents = self._communicator.broadcast(None)
            if method is None:
                break
            method(self, *contents)
        self._free(keep=())
        if contents is not None:
            raise contents

    def _free(self, keep: Container[int]) -> None:
        for key in [key for key in self._evaluations if key not in keep]:
            self._evaluations.pop(key).close()

    # The methods from here on run on every rank.

    def _evaluate(self, key: int, keep: tuple[int, ...], x: Real, level: int) -> Evaluation:
        self._free(keep)
        self._evaluations[key] = self.evaluator(x, level)
        return self._evaluations[key]

    def _gradient(self, key: int) -> Real:
        return self._evaluations[key].gradient

    def _hessian(self, key: int) -> Real:
        return self._evaluations[key].hessian

    def _jacobian(self, key: int) -> Real:
        return self._evaluations[key].jacobian

    def _sample_at(self, positions: Real) -> None:
        assert self.grid is not None
        self.evaluator = Evaluator(self.grid.goal(positions), self.evaluator.resources, self.evaluator.parameterisation)

    def _review(self, x: Real, positions: Real | None) -> Review | InputError | CheckInterrupted:
        """Errors that all ranks meet alike come back as values, so that the others go on listening."""
        assert self.grid is not None
        try:
            return review_samples(self.evaluator, self.grid, x, positions, self._carry_on)
        except (InputError, CheckInterrupted) as error:
            return error


class GroupEvaluation:
    """Rank 0's handle on an evaluation that all ranks hold. Once it is dropped, they free their factorisations.

    `local` is rank 0's own `Evaluation`, from which values may be read. Derivatives are collective, so they must be
    taken through the methods here.
    """

    def __init__(self, group: GroupEvaluator, key: int, local: Evaluation) -> None:
        self._group = group
        self._key = key
        self.local = local

    def gradient(self) -> Real:
        """The objective's gradient; shape (variables,)."""
        return self._group._on_all_ranks(GroupEvaluator._gradient, self._key)

    def hessian(self) -> Real:
        """The objective's Hessian; shape (variables, variables)."""
        return self._group._on_all_ranks(GroupEvaluator._hessian, self._key)

    def jacobian(self) -> Real:
        """The gradients of the terms' efficiencies; shape (terms, variables)."""
        return self._group._on_all_ranks(GroupEvaluator._jacobian, self._key)
