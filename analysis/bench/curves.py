"""Error against time, for several codes on several cases."""

from pathlib import Path
from typing import NamedTuple

from hpcgrating.output import drawing, figures


class Trial(NamedTuple):
    seconds: float
    error: float
    settings: tuple[float | None, ...]


def draw_curves(
    curves: dict[str, dict[str, list[Trial]]], path: Path, seconds: tuple[float, float], errors: tuple[float, float]
) -> None:
    """Six cases, each with the trials of a code that no other of its trials beats."""
    figure, panels = drawing.panels(3, 2)
    for axes, (title, codes) in zip(panels, curves.items(), strict=True):
        for at, (name, trials) in enumerate(codes.items()):
            front = [t for t in sorted(trials) if not any(o.seconds < t.seconds and o.error < t.error for o in trials)]
            axes.loglog(*zip(*(t[:2] for t in front), strict=True), marker="os^"[at], label=name, **drawing.style(at))
        axes.set(xlabel="time of a cold solve (s)", ylabel="largest error of an efficiency", title=title)
        axes.set(xlim=seconds, ylim=errors)
        axes.legend(frameon=False, loc="lower right")
    figures.save(figure, path)
