import numpy as np
import threadpoolctl

import hpcgrating as hg
from hpcgrating.runtime import threads
from tests.support.cases import GLASS, efficiencies, grating


def test_threads_do_not_change_the_answer():
    case = grating(index=GLASS, solver__unknowns=1100)
    with threads.at_most(1):
        alone = efficiencies(case)
    assert np.abs(efficiencies(case) - alone).max() < 1e-13


def test_the_callers_blas_settings_are_restored():
    hg.solve(grating())
    before = threadpoolctl.threadpool_info()
    hg.solve(grating())
    assert threadpoolctl.threadpool_info() == before
