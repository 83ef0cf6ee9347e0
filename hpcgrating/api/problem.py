"""A case's objective as a function, for SciPy's optimisers and for your own."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpcgrating.api import accuracy
from hpcgrating.case.case import Case, setup_of
from hpcgrating.core.arrays import Real
from hpcgrating.core.communicator import communicator_of
from hpcgrating.design.autodiff import differentiated
from hpcgrating.design.band import Band, check_band
from hpcgrating.design.checked import CheckedFunction
from hpcgrating.design.complex_autodiff import differentiated_in_amplitudes
from hpcgrating.design.evaluator import Evaluation, Evaluator
from hpcgrating.design.merits import Merit
from hpcgrating.errors import InputError

UserMerit = Callable[[Any], Any]

# An optimiser calls thousands of times, so an error is announced again only once it is so many times larger.
_ANNOUNCED_GROWTH = 10


def users_merit(merit: UserMerit | None, amplitude_merit: UserMerit | None) -> Merit | None:
    """A user's function of the efficiencies or of the amplitudes, with its derivatives; None if neither is given."""
    if merit is not None and amplitude_merit is not None:
        raise InputError("give merit or amplitude_merit, not both; an efficiency is abs(amplitude)**2")
    if amplitude_merit is not None:
        return differentiated_in_amplitudes(amplitude_merit)
    return None if merit is None else differentiated(merit)


class Problem:
    """A case's objective as a function to minimise, with its derivatives, for SciPy's optimisers or your own.

    A point x has shape (variables,). It holds the case's named variables, or else the Fourier coefficients A1, B1, A2,
    B2, ..., with A the sines; in periods and radians. Calls at the same x share one factorisation. On a whole band the
    terms stay those of the first samples, which `optimize` would add to, so check a result with `band`.

    Args:
        case: The grating, with its `[objective]` and any `[variables]` and `[constraints]`.
        merit: Your own number to minimise, as a function of the terms' efficiencies, of shape (terms,). It is
            differentiated exactly, so build it from arithmetic, comparisons, reductions and NumPy's elementary
            functions.
        amplitude_merit: In place of `merit`, a function of the terms' complex amplitudes.
        comm: An mpi4py communicator. All its ranks make the same calls, and all get the results.

    Attributes:
        variable_names: The name of each entry of x.
        start: The point that `optimize` would start from, within the constraints.
        scales: For each named variable, the change that turns the light's phases by about a radian, or half its range
            if that is less. They are all 1 without named variables.
        bounds: A pair (low, high) for each entry of x. Without named variables they hold every groove within
            `max_depth`, or else within the depth of a campaign's starts. Pass them to SciPy, whose first step can
            otherwise be many periods long.
    """

    def __init__(
        self, case: Case, merit: UserMerit | None = None, *, amplitude_merit: UserMerit | None = None, comm: Any = None
    ) -> None:
        setup = setup_of(case)
        self._communicator = communicator_of(comm)
        self.variable_names = list(setup.parameterisation.names)
        self.start: Real = setup.parameterisation.constraints.restore(setup.single_start())
        self.scales: Real = (
            np.ones(self.start.size) if setup.parameterisation.scales is None else setup.parameterisation.scales.copy()
        )
        bounds, self._inequalities = setup.parameterisation.for_scipy()
        self.bounds = [(low, high) for low, high in bounds.T.tolist()]
        goal = setup.goal_with(users_merit(merit, amplitude_merit))
        self._case = case
        self._evaluator = Evaluator(goal, setup.resources(self._communicator), setup.parameterisation)
        self._function = CheckedFunction(self._evaluator)
        self._announced = 0.0
        accuracy.check_material(case)
        accuracy.check_rough_goal(case)

    def _read(self, x: ArrayLike, quantity: Callable[[Evaluation], Any]) -> Any:
        """One quantity of the evaluation at `x`. Reading it may solve, so all ranks do that together."""
        with self._communicator.working():
            found = quantity(self._function(x))
        error = self._function.error
        settings = self._evaluator.settings
        if error > max(settings.tolerance, _ANNOUNCED_GROWTH * self._announced):
            self._announced = error
            accuracy.check_tolerance(self._case, error)
        return found

    def band(self, x: ArrayLike) -> Band:
        """The efficiency at `x` over the whole of the objective's ranges, between its samples too.

        Raises:
            InputError: The objective has no range of wavelengths or angles.
        """
        grid = setup_of(self._case).band_grid
        if grid is None:
            raise InputError("a band needs objective.wavelengths or objective.angles as a range {from = ..., to = ...}")
        efficiencies = self.efficiencies(x)
        with self._communicator.working():
            band = check_band(self._evaluator, grid, np.array(x, float))
        accuracy.check_samples(self._case, band, efficiencies, "the profile")
        return band

    def value(self, x: ArrayLike) -> float:
        """The number to minimise at `x`; for "maximize", minus the efficiency."""
        return self._read(x, lambda evaluation: evaluation.value)

    def gradient(self, x: ArrayLike) -> Real:
        """The gradient of `value` at `x`, of shape (variables,), per period and per radian."""
        return self._read(x, lambda evaluation: evaluation.gradient).copy()

    def hessian(self, x: ArrayLike) -> Real:
        """The Hessian of `value` at `x`, of shape (variables, variables)."""
        return self._read(x, lambda evaluation: evaluation.hessian).copy()

    def efficiencies(self, x: ArrayLike) -> Real:
        """The efficiency of each term at `x`: wavelengths × angles × polarizations × orders, flat, the last fastest."""
        return self._read(x, lambda evaluation: evaluation.efficiencies).copy()

    def jacobian(self, x: ArrayLike) -> Real:
        """The derivatives of `efficiencies` at `x`, of shape (terms, variables)."""
        return self._read(x, lambda evaluation: evaluation.jacobian).copy()

    @property
    def constraints(self) -> list[dict[str, Any]]:
        """The case's constraints as inequalities for `scipy.optimize.minimize`; each is ≥ 0 where it holds."""
        return list(self._inequalities)
