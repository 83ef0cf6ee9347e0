"""Start number i as a design, whichever rank asks and whatever it asked before."""

from typing import Any

from hpcgrating.case.case import setup_of
from hpcgrating.core.arrays import Real
from hpcgrating.runs.header import ADAPTIVE, SINGLE, SOBOL, Header


class Sampler:
    """The starting point of each of a header's starts: a listed row, the case's own design, or a Sobol point."""

    def __init__(self, header: Header) -> None:
        self._header = header
        self._setup = setup_of(header.case)
        if header.sampler == SINGLE:
            self._single = self._setup.single_start()
        self._sobol: Any = None

    def prepare(self) -> None:
        """Make the Sobol sequence, if the run has one, now rather than at its first point."""
        if self._sobol is None and self._header.sampler in (SOBOL, ADAPTIVE):
            # Imported late: scipy.stats takes most of a second to load.
            from scipy.stats import qmc

            self._sobol = qmc.Sobol(self._setup.parameterisation.dimension, scramble=True, rng=self._header.seed)

    def __call__(self, start: int) -> Real:
        """The variables at which this start begins, shape (variables,), in periods and radians."""
        if self._header.listed is not None:
            return self._header.listed[start]
        if self._header.sampler == SINGLE:
            return self._single
        self.prepare()
        if start < self._sobol.num_generated:
            self._sobol.reset()
        if start > self._sobol.num_generated:
            self._sobol.fast_forward(start - self._sobol.num_generated)
        return self._setup.parameterisation.from_cube(self._sobol.random(1)[0])
