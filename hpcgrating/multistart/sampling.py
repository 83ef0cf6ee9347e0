"""Start number i as a profile, whichever rank asks and whatever it asked before."""

from hpcgrating.arrays import Real
from hpcgrating.case.case import setup_of
from hpcgrating.design.starts import profile_from_cube
from hpcgrating.multistart.header import SINGLE, SOBOL, Header


class Sampler:
    def __init__(self, header: Header) -> None:
        self._header, self._setup = header, setup_of(header.case)
        if header.sampler == SINGLE:
            self._single = self._setup.single_start()
        if header.sampler == SOBOL:
            # Imported late: scipy.stats is slow to load.
            from scipy.stats import qmc

            self._sobol = qmc.Sobol(self._setup.series.coefficients.size + 1, scramble=True, rng=header.seed)
            self._depth = self._setup.start_depth(campaign=True)

    def __call__(self, start: int) -> Real:
        if self._header.listed is not None:
            return self._header.listed[start]
        if self._header.sampler == SINGLE:
            return self._single
        if start < self._sobol.num_generated:
            self._sobol.reset()
        if start > self._sobol.num_generated:
            self._sobol.fast_forward(start - self._sobol.num_generated)
        return profile_from_cube(self._sobol.random(1)[0], self._depth, self._setup.limits)
