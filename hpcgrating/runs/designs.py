"""A finished start as its user sees it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hpcgrating.case.case import Case, setup_of
from hpcgrating.core.arrays import Array, Complex, Real
from hpcgrating.core.display import Shown, plotted
from hpcgrating.design.band import Band
from hpcgrating.design.local_search import HISTORY
from hpcgrating.model.geometry.fourier import FourierProfile
from hpcgrating.model.geometry.shapes import Profile, described
from hpcgrating.runs.records import BAND_FIGURES, without_padding


@dataclass(frozen=True)
class Design(Shown):
    """The result of one optimisation: the profile that it reached, how well that performs, and what it cost.

    Attributes:
        profile: The optimised profile, in fractions of the period.
        initial: The profile that the optimisation started from.
        efficiency: The weighted mean of `efficiencies`, from 0 to 1.
        efficiencies: The efficiency of each term of the objective, shape (terms,).
        objective: The value that was minimised; for "maximize", minus the efficiency.
        status: How it ended: "converged", "max_iterations", "stalled", "unresolved" (no finer resolution confirms the
            design) or "abandoned" (an adaptive campaign gave it up).
        iterations: The steps that the optimiser took.
        solves: The scattering problems that were solved.
        seconds: The time that the optimisation took.
        error_estimate: The estimated absolute error of the efficiencies, from a check at a finer resolution.
        unknowns: The size of the discretised problem at the final resolution.
        history: A structured array with a row for each iterate, and the fields `objective`, `efficiency`,
            `gradient_norm`, `step`, `negative_share`, `seconds`, `solves` and `unknowns`.
        start: The number of its start in a campaign.
        found: How many of a campaign's starts ended at this design, up to a shift along the period.
        reason: Why it is unresolved, if it is.
        band: What it delivers over the whole range of wavelengths or angles, if the objective has one.
        samples: On a whole range, where the terms were taken, shape (samples, 2): the wavelength in nm (in periods if
            the grating has no size), and the angle of incidence in degrees.
        variables: With a [variables] table, their values by full name, in periods and radians.
        uncertainties: After a fit to measurements, the standard errors of `variables`, in the same units.
        amplitudes: With an objective of phase or retardance, each term's complex amplitude, shape (terms,).
        case: The case that it was made with.
    """

    profile: Profile
    initial: Profile = field(repr=False)
    efficiency: float
    efficiencies: Real
    objective: float
    status: str
    iterations: int
    solves: int
    seconds: float
    error_estimate: float
    unknowns: int
    history: Array = field(repr=False)
    start: int = 0
    found: int = 1
    reason: str = ""
    band: Band | None = None
    samples: Real | None = field(default=None, repr=False)
    variables: dict[str, float] = field(default_factory=dict)
    uncertainties: dict[str, float] = field(default_factory=dict)
    amplitudes: Complex | None = field(default=None, repr=False)
    case: Case | None = field(default=None, repr=False, compare=False)

    @property
    def x(self) -> Real:
        """The design as the vector that `Problem` takes, shape (variables,), in periods and radians.

        It has the named variables in their order, or else the Fourier coefficients A1, B1, A2, B2, ...
        """
        if self.variables or not isinstance(self.profile, FourierProfile):
            return np.array(list(self.variables.values()))
        return self.profile.coefficients.copy()

    def applied_to(self, case: Case) -> Case:
        """A copy of a case that holds this design, ready to be solved, swept or exported.

        Args:
            case: The case that the design was made with, or one with the same variables.

        Returns:
            That case with the design's variables, or else with its profile.
        """
        return case.with_variables(self.variables) if self.variables else case.with_profile(self.profile)

    def plot(self, ax: Any = None) -> Any:
        """Draw one period, filled by material.

        Args:
            ax: The Matplotlib axes to draw on; by default those of a new figure.

        Returns:
            The axes.
        """
        return plotted(self, ax)

    def to_dict(self) -> dict[str, Any]:
        """The design in plain numbers, lists and dictionaries, as `optimize --json` prints it."""
        document: dict[str, Any] = {
            "efficiency": self.efficiency,
            "objective": self.objective,
            "status": self.status,
            "iterations": self.iterations,
            "solves": self.solves,
            "seconds": self.seconds,
            "error_estimate": self.error_estimate,
            "unknowns": self.unknowns,
            "start": self.start,
            "found": self.found,
            "reason": self.reason,
        }
        if self.band is not None:
            document["band"] = self.band.to_dict()
        if self.samples is not None:
            document["samples"] = {
                "wavelengths": self.samples[:, 0].tolist(),
                "angles_deg": self.samples[:, 1].tolist(),
            }
        if self.variables:
            document["variables"] = dict(self.variables)
        if self.uncertainties:
            document["uncertainties"] = dict(self.uncertainties)
        if self.amplitudes is not None:
            document["amplitudes"] = np.column_stack([self.amplitudes.real, self.amplitudes.imag]).tolist()
        document |= described(self.profile)
        document["depth"] = self.profile.depth
        document["efficiencies"] = self.efficiencies.tolist()
        document["history"] = {name: self.history[name].tolist() for name in HISTORY.names or ()}
        return document


def _band_from(row: Any) -> Band | None:
    if "band" not in row.dtype.names or np.isnan(row["band"]["min"]):
        return None
    figures = {name: row["band"][name].item() for name in BAND_FIGURES}
    if "narrowest_line" in row.dtype.names and not np.isnan(row["narrowest_line"]):
        figures["narrowest_line"] = row["narrowest_line"].item()
    return Band(unit=row["band"]["unit"].decode(), **figures)


def design_from(case: Case, row: Any, history: Array, found: int = 1) -> Design:
    """The `Design` in one row of results.

    Args:
        case: The case of the run.
        row: A record of `records.result_type`.
        history: That start's rows of the history.
        found: How many starts ended at this design.
    """
    parameterisation = setup_of(case).variables
    profile_at = FourierProfile if parameterisation is None else parameterisation.profile

    def by_name(column: str) -> dict[str, float]:
        return (
            dict(zip(parameterisation.names, row[column].tolist(), strict=True))
            if parameterisation and column in row.dtype.names
            else {}
        )

    scalars = ("efficiency", "objective", "iterations", "solves", "seconds", "error_estimate", "unknowns", "start")
    return Design(
        profile=profile_at(row["coefficients"]),
        initial=profile_at(row["initial"]),
        variables=by_name("coefficients"),
        uncertainties=by_name("uncertainties"),
        amplitudes=row["amplitudes"].copy() if "amplitudes" in row.dtype.names else None,
        efficiencies=without_padding(row["efficiencies"]),
        band=_band_from(row),
        samples=without_padding(row["samples"]) if "samples" in row.dtype.names else None,
        status=row["status"].decode(),
        history=history.copy(),
        found=found,
        case=case,
        reason=row["reason"].decode(errors="ignore"),
        **{name: row[name].item() for name in scalars},
    )
