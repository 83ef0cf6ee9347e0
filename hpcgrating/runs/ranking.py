"""A run file's best distinct designs, ranked by what they really deliver."""

from dataclasses import replace
from typing import Any

import numpy as np

from hpcgrating.case.case import Case, setup_of
from hpcgrating.core.arrays import Array
from hpcgrating.core.communicator import SERIAL
from hpcgrating.design.band import check_band
from hpcgrating.design.evaluator import Evaluator
from hpcgrating.design.local_search import UNRESOLVED
from hpcgrating.design.parameterisation import FourierCoefficients
from hpcgrating.errors import InputError
from hpcgrating.runs.designs import Design, design_from
from hpcgrating.runs.records import band_objectives
from hpcgrating.runs.run_reader import RunReader
from hpcgrating.solvers.settings import Resources

# Two designs are one if their objectives agree this well, and their variables are alike.
_SAME_OBJECTIVE = 1e-5
# The same for named variables, which are solved less exactly: in solver tolerances.
_SAME_IN_TOLERANCES = 3.0
# On a whole range each start ends with samples of its own, which move its objective by some band tolerances.
_SAME_BAND = 5
# So many designs of a version 1 file have their bands checked as it is read.
_LATE_CHECKS = 10
# An unresolved result is penalised by its error estimate, or by this if that is larger or infinite.
_LARGEST_DOUBT = 1e3
# For each result: its start, the value that it ranks by, a penalty on that, and whether its band is yet to be checked.
STANDING = np.dtype([("start", int), ("value", float), ("doubt", float), ("unchecked", bool)])


def standings(rows: Array, has_range: bool) -> Array:
    """The `STANDING` of each row of results. With `has_range`, they rank by their whole band where it is stored."""
    found = np.zeros(len(rows), STANDING)
    found["start"] = rows["start"]
    found["value"] = rows["objective"]
    if has_range:
        found["unchecked"] = np.isnan(band_objectives(rows))
        found["value"] = np.where(found["unchecked"], rows["objective"], band_objectives(rows))
    # A design that no finer resolution confirmed must not win by its error.
    is_unresolved = rows["status"] == UNRESOLVED.encode()
    found["doubt"] = np.where(is_unresolved, np.minimum(rows["error_estimate"], _LARGEST_DOUBT), 0)
    return found


def _twins(run: RunReader, row: Any, free: Array) -> Array:
    """The indices of the results that are the same design as `row`, among those that the mask `free` marks."""
    setup = setup_of(run.header.case)
    if "samples" in row.dtype.names:
        same = _SAME_BAND * setup.tables["objective"].band_tolerance
    elif setup.variables:
        same = max(_SAME_OBJECTIVE, _SAME_IN_TOLERANCES * setup.solver_settings.tolerance)
    else:
        same = _SAME_OBJECTIVE
    variables = setup.variables or FourierCoefficients
    twins = []
    for first, rows in run.chunks():
        near = np.flatnonzero(free[first : first + len(rows)] & (np.abs(rows["objective"] - row["objective"]) < same))
        alike = variables.are_alike(row["coefficients"], rows["coefficients"][near], setup.follows_shifts)
        twins.append(first + near[alike])
    return np.concatenate(twins)


def with_band(case: Case, design: Design) -> Design:
    """The design with its `band`, which is computed now if it was stored without one, as in format version 1.

    It comes back unchanged if the case has no range, or if the band cannot be computed.
    """
    setup = setup_of(case)
    x = design.x
    try:
        if design.band is not None or setup.band_grid is None:
            return design
        resources = Resources(replace(setup.solver_settings, backend="auto"))
        with SERIAL.working():
            return replace(
                design, band=check_band(Evaluator(setup.goal, resources, setup.parameterisation), setup.band_grid, x)
            )
    except InputError:
        return design


def best_designs(run: RunReader, standing: Array, top: int) -> list[Design]:
    """The `top` best distinct designs, from the `STANDING` of all the run's results.

    Of those without a stored band, the best by their samples are checked now and ranked with the rest. The others
    come last.
    """
    # The results that have not failed, and are not yet counted with a design.
    free = ~np.isnan(standing["value"])
    values = standing["value"] + standing["doubt"]

    def take_best(order: Array) -> tuple[int, Design]:
        """The index and design of the first free result in this order, which is taken together with its twins."""
        index = int(order[free[order].argmax()])
        row, history = run.result(index)
        free[index] = False
        twins = _twins(run, row, free)
        free[twins] = False
        return index, design_from(run.header.case, row, history, 1 + twins.size)

    unchecked = standing["unchecked"].copy()
    checked = dict[int, Design]()
    order = np.lexsort((standing["start"], values, ~unchecked)) if unchecked.any() else np.empty(0, int)
    # A plane takes a hundred times as long as a line, which is too long for a look at a file.
    objective = setup_of(run.header.case).tables["objective"]
    on_plane = isinstance(objective.wavelengths, dict) and isinstance(objective.angles, dict)
    while (free & unchecked).any() and len(checked) < _LATE_CHECKS and not on_plane:
        index, design = take_best(order)
        checked[index] = with_band(run.header.case, design)
    for index, design in checked.items():
        free[index] = True
        unchecked[index] = design.band is None
        if design.band is not None:
            values[index] = design.band.objective + standing["doubt"][index]
    order = np.lexsort((standing["start"], values, unchecked))
    designs = list[Design]()
    while free.any() and len(designs) < top:
        index, design = take_best(order)
        if index in checked:
            design = replace(checked[index], found=checked[index].found + design.found - 1)
        designs.append(design)
    return designs
