"""What `plot()` draws for a case or a result, on a user's own axes."""

from typing import Any

from matplotlib.axes import Axes

from hpcgrating.case.case import Case
from hpcgrating.errors import InputError
from hpcgrating.model.solution import Solution
from hpcgrating.output import drawing, stack_drawing, sweep_drawing, wording
from hpcgrating.runs.designs import Design
from hpcgrating.runs.summary import RunStatus
from hpcgrating.studies.sweeps import Sweep


def plot(subject: object, axes: Axes | None, **options: Any) -> Axes:
    """Draw a case or a result on some axes, or on those of a new figure, and give them. `options` are a sweep's."""
    if axes is None:
        # Only a figure of pyplot's shows itself, in a notebook or by `show()`.
        from matplotlib import pyplot

        axes = pyplot.figure(figsize=(drawing.LONE_WIDTH, 3.6), layout="constrained").add_subplot()
        axes.spines[["top", "right"]].set_visible(False)
    elif not isinstance(axes, Axes):
        raise InputError(f"ax: expected one of Matplotlib's axes, not {type(axes).__name__}")
    if isinstance(subject, Case):
        stack_drawing.draw_stack(axes, subject)
    elif isinstance(subject, Solution):
        drawing.draw_orders(axes, subject)
    elif isinstance(subject, Sweep):
        sweep_drawing.draw_sweep(axes, subject, **options)
    elif isinstance(subject, RunStatus):
        drawing.draw_spread(axes, subject.efficiencies, wording.mean_name(subject.case))
    elif isinstance(subject, Design) and subject.case is not None:
        stack_drawing.draw_stack(axes, subject.applied_to(subject.case))
    else:
        raise InputError("this design has no case; plot design.applied_to(case)")
    return axes
