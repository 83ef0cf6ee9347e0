import threading

import numpy as np
import pytest
import threadpoolctl

import hpcgrating as hg
from hpcgrating.core import threads
from tests.support.cases import GLASS, efficiencies, grating


def blas_thread_counts():
    return {library["num_threads"] for library in threadpoolctl.threadpool_info() if library["user_api"] == "blas"}


def test_threads_do_not_change_the_answer(monkeypatch):
    # Two threads however many cores there are, so that the test means the same everywhere.
    monkeypatch.setattr(threads, "_ceiling", lambda: 2)
    case, started = grating(index=GLASS, solver__unknowns=1100), []
    start = threading.Thread.start
    monkeypatch.setattr(threading.Thread, "start", lambda thread: (started.append(thread), start(thread)))
    with threads.at_most(1):
        alone = efficiencies(case)
    assert not started
    assert np.abs(efficiencies(case) - alone).max() < 1e-13
    assert len(started) > 1


def test_the_callers_blas_settings_are_restored():
    hg.solve(grating())
    during = []
    with threadpoolctl.threadpool_limits(2, "blas"):
        before = blas_thread_counts()
        hg.optimize(grating(objective__order=-1), progress=lambda *step: during.append(blas_thread_counts()))
        with pytest.raises(hg.InputError, match="too large"):
            hg.solve(grating(solver__unknowns=10**7))
        assert blas_thread_counts() == before
    assert 2 in before
    assert 1 in during[0]
