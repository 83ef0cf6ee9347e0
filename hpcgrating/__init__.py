"""Diffraction grating efficiencies, their shape derivatives, and design, by boundary integral equations.

The names in `__all__` are the public interface. They load on first use, so that the command line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

from hpcgrating.core import display as _display
from hpcgrating.errors import AccuracyWarning, GratingError, InputError, PerformanceWarning, Stopped
from hpcgrating.version import __version__

if TYPE_CHECKING:
    from hpcgrating.api.designing import campaign, load_design, load_run, merge, optimize, recover, status
    from hpcgrating.api.materials import find_materials
    from hpcgrating.api.planning import dry_run
    from hpcgrating.api.problem import Problem
    from hpcgrating.api.publishing import export, report
    from hpcgrating.api.solving import solve
    from hpcgrating.api.sweeping import sweep
    from hpcgrating.api.tolerancing import tolerance
    from hpcgrating.case.case import Case, load_case, load_example
    from hpcgrating.case.files.database_search import DatabasePage
    from hpcgrating.design.band import Band
    from hpcgrating.design.minimisers.taylor import TaylorTest, taylor_test
    from hpcgrating.model.geometry.fourier import FourierProfile
    from hpcgrating.model.geometry.polygon import PolygonProfile
    from hpcgrating.model.solution import DiffractedOrder, RoughnessEffect, SecondOpinion, Solution
    from hpcgrating.runs.designs import Design
    from hpcgrating.runs.forecasts import Forecast
    from hpcgrating.runs.recovery import Recovery
    from hpcgrating.runs.summary import RunStatus
    from hpcgrating.solvers.integral.green.ewald import green_function
    from hpcgrating.studies.sweep_axes import SweepAxis
    from hpcgrating.studies.sweep_figures import Anomaly, OrderFigures
    from hpcgrating.studies.sweeps import Sweep
    from hpcgrating.studies.tolerances import ToleranceStudy, WorstTerm

_HOMES = {
    "api.designing": ("campaign", "load_design", "load_run", "merge", "optimize", "recover", "status"),
    "api.materials": ("find_materials",),
    "api.planning": ("dry_run",),
    "api.problem": ("Problem",),
    "api.publishing": ("export", "report"),
    "api.solving": ("solve",),
    "api.sweeping": ("sweep",),
    "api.tolerancing": ("tolerance",),
    "case.case": ("Case", "load_case", "load_example"),
    "case.files.database_search": ("DatabasePage",),
    "design.band": ("Band",),
    "design.minimisers.taylor": ("TaylorTest", "taylor_test"),
    "model.geometry.fourier": ("FourierProfile",),
    "model.geometry.polygon": ("PolygonProfile",),
    "model.solution": ("DiffractedOrder", "RoughnessEffect", "SecondOpinion", "Solution"),
    "runs.designs": ("Design",),
    "runs.forecasts": ("Forecast",),
    "runs.recovery": ("Recovery",),
    "runs.summary": ("RunStatus",),
    "solvers.integral.green.ewald": ("green_function",),
    "studies.sweep_axes": ("SweepAxis",),
    "studies.sweep_figures": ("Anomaly", "OrderFigures"),
    "studies.sweeps": ("Sweep",),
    "studies.tolerances": ("ToleranceStudy", "WorstTerm"),
}

__all__ = [
    "AccuracyWarning", "Anomaly", "Band", "Case", "DatabasePage", "Design", "DiffractedOrder", "Forecast",
    "FourierProfile", "GratingError", "InputError", "OrderFigures", "PerformanceWarning", "PolygonProfile", "Problem",
    "Recovery", "RoughnessEffect", "RunStatus", "SecondOpinion", "Solution", "Stopped", "Sweep", "SweepAxis",
    "TaylorTest", "ToleranceStudy", "WorstTerm", "__version__", "campaign", "dry_run", "export", "find_materials",
    "green_function", "load_case", "load_design", "load_example", "load_run", "merge", "optimize", "recover", "report",
    "solve", "status", "sweep", "taylor_test", "tolerance",
]  # fmt: skip

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for home, names in _HOMES.items():
            if name in names:
                globals()[name] = getattr(importlib.import_module(f"{__name__}.{home}"), name)
                return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def _as_html(subject: Any) -> str:
    from hpcgrating.output.notebook import as_html

    return as_html(subject)


def _plot(subject: Any, ax: Any, **options: Any) -> Any:
    from hpcgrating.output.plots import plot

    return plot(subject, ax, **options)


# Both load late, which keeps Matplotlib out of every other run.
_display.draw_with(html=_as_html, plot=_plot)


def __dir__() -> list[str]:
    return __all__
