"""A run file's best distinct designs, ranked by what they really deliver."""

from dataclasses import replace
from typing import Any

import numpy as np

from hpcgrating.arrays import Array, Real
from hpcgrating.case.case import Case, setup_of
from hpcgrating.design.band import check_band
from hpcgrating.design.evaluator import Evaluator
from hpcgrating.design.local_search import UNRESOLVED
from hpcgrating.errors import InputError
from hpcgrating.geometry.fourier import phasors
from hpcgrating.multistart.records import Design, band_objectives, design_from
from hpcgrating.multistart.run_reader import RunReader
from hpcgrating.runtime.team import ALONE
from hpcgrating.scattering.solver import Solver

# Two designs are one if their objectives agree this well and, after a shift, their profiles agree to this share.
_SAME_OBJECTIVE, _SAME_SHAPE = 1e-5, 0.01
# On a whole range each start ends with samples of its own, which move its objective by some band tolerances.
_SAME_BAND = 5
# So many designs of a version 1 file have their bands checked as it is read.
_LATE_CHECKS = 10
# For each result: its start, the value that it ranks by, a penalty on that, and whether its band is yet to be checked.
STANDING = np.dtype([("start", int), ("value", float), ("doubt", float), ("unchecked", bool)])


def standings(rows: Array, has_range: bool) -> Array:
    """The `STANDING` of these results, of a case whose objective has a range or not."""
    found = np.zeros(len(rows), STANDING)
    found["start"], found["value"] = rows["start"], rows["objective"]
    if has_range:
        found["unchecked"] = np.isnan(band_objectives(rows))
        found["value"] = np.where(found["unchecked"], rows["objective"], band_objectives(rows))
    # A design that no finer resolution confirmed must not win by its error.
    found["doubt"] = np.where(rows["status"] == UNRESOLVED.encode(), np.minimum(rows["error_estimate"], 1e3), 0)
    return found


def shift_distances(reference: Real, others: Real) -> Real:
    """The least distance between coefficient vectors over all shifts along x."""
    mine, theirs = phasors(reference), phasors(others)
    rates = 2j * np.pi * np.arange(1, mine.size + 1)
    overlap, shifts = theirs * mine.conj(), np.arange(16 * mine.size) / (16 * mine.size)
    best = shifts[(overlap @ np.exp(np.outer(rates, shifts))).real.argmax(axis=1)]
    for _ in range(3):
        turned = overlap * np.exp(np.outer(best, rates))
        best -= (turned @ rates).real / np.minimum((turned @ rates**2).real, -1e-300)
    return np.linalg.norm(theirs * np.exp(np.outer(best, rates)) - mine, axis=1)


def _plain_distances(reference: Real, others: Real) -> Real:
    return np.linalg.norm(others - reference, axis=1)


def _twins(run: RunReader, row: Any, free: Array) -> Array:
    """The numbers of the free results that are the same design as a row."""
    allowed, same = _SAME_SHAPE * np.linalg.norm(row["coefficients"]) + 1e-6, _SAME_OBJECTIVE
    if "samples" in row.dtype.names:
        same = _SAME_BAND * setup_of(run.header.case).tables["objective"].band_tolerance
    distances = shift_distances if setup_of(run.header.case).follows_shifts else _plain_distances
    sizes, twins = np.abs(phasors(row["coefficients"])), []
    for first, rows in run.chunks("results"):
        near = np.flatnonzero(free[first : first + len(rows)] & (np.abs(rows["objective"] - row["objective"]) < same))
        shapes = rows["coefficients"][near]
        alike = np.linalg.norm(np.abs(phasors(shapes)) - sizes, axis=1) <= allowed
        twins.append(first + near[alike][distances(row["coefficients"], shapes[alike]) <= allowed])
    return np.concatenate(twins)


def with_band(case: Case, design: Design) -> Design:
    """A design of a range that was stored without its band, as in format version 1, gets it now if it can."""
    setup, x = setup_of(case), design.profile.coefficients
    try:
        if design.band is not None or setup.band_grid is None:
            return design
        solver = Solver(replace(setup.solver_settings, backend="auto"))
        with ALONE.working():
            return replace(design, band=check_band(Evaluator(setup.goal, solver, x.size), setup.band_grid, x))
    except InputError:
        return design


def best_designs(run: RunReader, standing: Array, top: int) -> list[Design]:
    """The `top` best distinct designs, from the `STANDING` of all the run's results.

    Of those without a stored band, the best by their samples are checked now and ranked with the rest. The others
    come last.
    """
    free, values = ~np.isnan(standing["value"]), standing["value"] + standing["doubt"]

    def take_best(order: Array) -> tuple[int, Design]:
        index = int(order[free[order].argmax()])
        row, history = run.result(index)
        free[index] = False
        twins = _twins(run, row, free)
        free[twins] = False
        return index, design_from(row, history, 1 + twins.size)

    unchecked, checked = standing["unchecked"].copy(), dict[int, Design]()
    order = np.lexsort((standing["start"], values, ~unchecked)) if unchecked.any() else np.empty(0, int)
    # A plane takes a hundred times as long as a line, which is too long for a look at a file.
    objective = setup_of(run.header.case).tables["objective"]
    on_plane = isinstance(objective.wavelengths, dict) and isinstance(objective.angles, dict)
    while (free & unchecked).any() and len(checked) < _LATE_CHECKS and not on_plane:
        index, design = take_best(order)
        checked[index] = with_band(run.header.case, design)
    for index, design in checked.items():
        free[index], unchecked[index] = True, design.band is None
        values[index] = values[index] if design.band is None else design.band.objective + standing["doubt"][index]
    order, designs = np.lexsort((standing["start"], values, unchecked)), list[Design]()
    while free.any() and len(designs) < top:
        index, design = take_best(order)
        if index in checked:
            design = replace(checked[index], found=checked[index].found + design.found - 1)
        designs.append(design)
    return designs
