"""A model of one Hessian evaluation, fitted to the phases that the scaling study measured, and carried to 1024 ranks.

Each phase is a sum of two terms with rates that are not negative. The network is not fitted, since a few ranks on one
node do not show it: its latency and bandwidth are given.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.optimize import nnls

from analysis.common import table
from hpcgrating.core.linalg.cost import Network, lu_work
from hpcgrating.core.linalg.grid import CyclicLayout, near_square

RANKS = (1, 4, 16, 64, 256, 1024)
MEMORY = "peak MiB of a rank"
# The state and the adjoint, and the changes of the field for a Hessian.
_SOLVES = 3

# What each quantity is proportional to: a part that all ranks share, and one that they do not.
_TERMS: dict[str, Callable[[CyclicLayout], tuple[float, float]]] = {
    "assembly": lambda layout: (layout.size**2 / layout.shape.ranks, layout.size),
    "factorisation": lambda layout: lu_work(layout)[:2],
    # With a few right-hand sides, one row or column of the grid works at a time.
    "solves": lambda layout: (layout.size**2 / layout.shape.ranks, layout.size**2 / layout.shape.height),
    "derivative integrals": lambda layout: (layout.size**2 / layout.shape.ranks, layout.size),
    # Beyond the idle size and the tables.
    MEMORY: lambda layout: (layout.local_height * layout.local_width, layout.size),
}


def _layout(unknowns: int, ranks: int) -> CyclicLayout:
    return CyclicLayout(unknowns, near_square(ranks))


class Model:
    """Of runs of one method with the PETSc backend. `misfit` is its largest relative error on their whole time.

    `tables` gives the solver's bound on the bytes of the Green function's tables, which every rank builds whole.
    """

    def __init__(self, runs: Sequence[dict[str, Any]], network: Network, tables: Callable[[int], float]) -> None:
        self._tables = tables
        self._network = network
        self._idle = max(max(run["idle_mib"]) for run in runs)
        layouts = [_layout(run["unknowns"], run["ranks"]) for run in runs]
        self.rates = {}
        for name, terms in _TERMS.items():
            values = np.array([max(self._measured(run, name), 1e-6) for run in runs])
            relative = np.array([terms(layout) for layout in layouts]) / values[:, None]
            scales = np.linalg.norm(relative, axis=0)
            self.rates[name] = (nnls(relative / scales, np.ones(len(runs)))[0] / scales).tolist()
        fitted = [sum(self._phases(layout).values()) for layout in layouts]
        self.misfit = max(abs(ours / run["seconds"]["whole"] - 1) for ours, run in zip(fitted, runs, strict=True))

    def _table_mib(self, unknowns: int) -> float:
        return self._tables(unknowns) / 2**20

    def _measured(self, run: dict[str, Any], name: str) -> float:
        if name != MEMORY:
            return run["seconds"][name]
        return max(run["peak_mib"]) - max(run["idle_mib"]) - self._table_mib(run["unknowns"])

    def _fitted(self, name: str, layout: CyclicLayout) -> float:
        return float(np.dot(self.rates[name], _TERMS[name](layout)))

    def _phases(self, layout: CyclicLayout) -> dict[str, float]:
        return {name: self._fitted(name, layout) for name in _TERMS if name != MEMORY}

    def project(self, unknowns: int, ranks: int) -> dict[str, Any]:
        layout = _layout(unknowns, ranks)
        network = self._network
        # The rows are swapped once, and each solve passes every block of the diagonal on, down and then up.
        swap = 16 * layout.local_height * layout.local_width * (layout.shape.height > 1) / network.bandwidth
        passes = _SOLVES * 2 * unknowns / layout.block * math.log2(ranks) * network.latency
        seconds = self._phases(layout) | {"network": lu_work(layout).network_seconds(network) + swap + passes}
        seconds["whole"] = sum(seconds.values())
        tables = self._table_mib(unknowns)
        memory = {"peak": self._idle + tables + self._fitted(MEMORY, layout), "tables": tables}
        return {"unknowns": unknowns, "ranks": ranks, "grid": list(layout.shape), "seconds": seconds, "mib": memory}


def show_projection(
    runs: Sequence[dict[str, Any]], sizes: Sequence[int], network: Network, tables: Callable[[int], float]
) -> Any:
    """Rows where a rank would need more than ScaLAPACK can count, 32 GiB, are left out."""
    model = Model(runs, network, tables)
    method = runs[0]["method"]
    rows = [model.project(size, ranks) for size in sizes for ranks in RANKS if size**2 / ranks < 2**31]
    title = (
        f"A PROJECTION for the {method} method, in seconds; not measured. Fitted to {len(runs)} runs on up to "
        f"{max(run['ranks'] for run in runs)} ranks, whose time it meets within {model.misfit:.0%}. It assumes "
        f"{1e6 * network.latency:g} µs a message and {network.bandwidth / 1e9:g} GB/s a rank."
    )
    cells = (
        [row["unknowns"], row["ranks"], "{} × {}".format(*row["grid"]), *row["seconds"].values(), *row["mib"].values()]
        for row in rows
    )
    table(title, ["unknowns", "ranks", "grid", *rows[0]["seconds"], MEMORY, "of which tables"], cells)
    return {"rates": model.rates, "misfit": model.misfit, "network": network._asdict(), "projected": rows}
