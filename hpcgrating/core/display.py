"""How cases and results reach their own pictures and tables.

They belong to packages that come before `output`, which draws them. So the top of the package hands them the functions.
"""

from collections.abc import Callable
from dataclasses import InitVar
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

_T = TypeVar("_T")
# What a result keeps for its figures and pictures. It is no field, so `dataclasses.asdict` gives plain values.
if TYPE_CHECKING:
    Kept = Annotated[_T, "stored by __post_init__"]
else:
    Kept = InitVar


_drawers: dict[str, Callable[..., Any]] = {}


def draw_with(html: Callable[..., str], plot: Callable[..., Any]) -> None:
    """Set the functions that give a case's or a result's display in a notebook, and its plot."""
    _drawers.update(html=html, plot=plot)


class Shown:
    """The base of cases and results, which gives each its display at the end of a notebook's cell."""

    def _repr_html_(self) -> str:
        return _drawers["html"](self)


def plotted(subject: Shown, ax: Any, **options: Any) -> Any:
    """Draw a case or a result on the Matplotlib axes `ax`, or on new ones if that is None, and return the axes."""
    return _drawers["plot"](subject, ax, **options)
