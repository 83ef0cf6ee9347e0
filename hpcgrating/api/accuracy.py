"""The one place that says when efficiencies are not what was asked for. Every call that gives one comes here."""

import math
import os
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hpcgrating.case.case import Case, setup_of
from hpcgrating.case.files.units import describe_length
from hpcgrating.core.arrays import Real
from hpcgrating.errors import AccuracyWarning, InputError
from hpcgrating.model.light.illumination import Illumination
from hpcgrating.model.light.roughness import range_faults
from hpcgrating.model.solution import Solution
from hpcgrating.model.structure.kinematics import kinematics_of
from hpcgrating.solvers.layered.method import LayeredMethod
from hpcgrating.solvers.method import METHODS
from hpcgrating.solvers.settings import DEFAULT_TOLERANCE

if TYPE_CHECKING:
    # Not at run time: a solve needs none of the machinery of design.
    from hpcgrating.design.band import Band

# A change of the profile matters from this share of its depth on, r.m.s., or once it turns the phase by so many
# radians. Either can move an efficiency by some per cent of its value.
_DEPTH_SHARE = 0.01
_PHASE = 0.03
# Samples are well off their band from this difference in efficiency on.
_WELL_OFF = 0.01
# A start has moved noticeably from this share of a variable's scale on.
_NOTICEABLE_MOVE = 0.01
_PACKAGE = str(Path(__file__).parents[1])


def warn(message: str) -> None:
    """Issue an `AccuracyWarning` that points at the user's own line."""
    frame = sys._getframe()
    level = 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE + os.sep):
        frame = frame.f_back
        level += 1
    warnings.warn(message, AccuracyWarning, stacklevel=level)


def check_tolerance(case: Case, error: float, where: str = "", methods: Iterable[str] = ()) -> None:
    """Warn of an error estimate above the case's tolerance.

    Args:
        case: Gives the tolerance, and the settings that may be the cause.
        error: The absolute estimate.
        where: The words that follow "the error estimate", with a space before them.
        methods: Those that ran; an entry may join two by "+".
    """
    settings = setup_of(case).solver_settings
    if error <= settings.tolerance:
        return
    layered = sorted(name for name in "+".join(methods).split("+") if name and issubclass(METHODS[name], LayeredMethod))
    if settings.unknowns:
        cause = "solver.unknowns fixes the resolution"
    elif settings.max_unknowns:
        cause = "refinement has run into solver.max_unknowns, rounding or a plasmonic corner"
    elif layered:
        cause = (
            f'the method "{layered[0]}" gets no further in a reasonable time; loosen solver.tolerance, '
            'or write solver.method = "spectral" to wait for the integral equations'
        )
    else:
        cause = "refinement has run into rounding, the size limit or a plasmonic corner"
    asked = setup_of(case).tables["solver"].tolerance or settings.tolerance
    warn(f"the error estimate{where} is {error:.1e}, above the tolerance of {asked:g}: {cause}")


def check_opinion(solution: Solution) -> None:
    """Warn of a second opinion that differs, or that could not be had."""
    opinion = solution.second_opinion
    if opinion is None:
        warn(f'there is no second opinion: no method but "{solution.method}" covers this grating in a reasonable time')
    elif not opinion.agrees:
        warn(
            f'the methods "{solution.method}" and "{opinion.method}" differ by {opinion.difference:.1e}, more than '
            "their error estimates allow, so that is taken as the error; tighten solver.tolerance to see which moves"
        )


def is_acceptable(case: Case, error: float) -> bool:
    """Whether a result with this error estimate counts as a success.

    A tolerance missed by rounding, or at a resolution that the user fixed, gets a warning but is no failure.
    """
    settings = setup_of(case).solver_settings
    return settings.unknowns is not None or bool(error <= max(settings.tolerance, DEFAULT_TOLERANCE))


def check_material(case: Case) -> None:
    """Warn of what had to be assumed about the material."""
    for doubt in setup_of(case).lighting.doubts:
        warn(doubt)


def check_stored_files(case: Case) -> None:
    """Warn if a run's results were made with the wrong page of the database."""
    # Few cases name the database, so this loads late.
    from hpcgrating.case.files.database import wrong_copies

    for doubt in wrong_copies(case.files):
        warn(doubt)


def check_inputs(case: Case, lights: Iterable[Illumination]) -> None:
    """Warn of what no error estimate covers: the material, and a change of the profile that matters in this light."""
    check_material(case)
    treated = setup_of(case).treated_profiles
    if not treated:
        return
    phase_per_height = max(map(_phase_per_height, lights))
    for key, (profile, shift) in treated.items():
        size = max(shift.rms, shift.ambiguity)
        share = size / (profile.depth or size)
        phase = size * phase_per_height
        if share > _DEPTH_SHARE or phase > _PHASE:
            length = describe_length(size, case.period)
            if size == shift.rms:
                cause = "its treatment moved the profile"
                remedy = "the notes list each step"
            else:
                cause = "the file leaves the groove open"
                remedy = shift.remedy
            warn(
                f"{key}.file: {cause} by {length} r.m.s., which is {100 * share:.2g} % of the depth and "
                f"{phase:.2g} rad of phase, and the error estimate does not cover that; {remedy}"
            )


def check_roughness(faults: Iterable[str], where: str = "") -> None:
    """Warn of each way in which the model of roughness is out of its range."""
    for fault in faults:
        warn(f"the model of roughness is out of its range{where}: {fault}")


def check_held_roughness(case: Case) -> None:
    """Warn if the factors of roughness depend on what is varied, since they do not follow it."""
    setup = setup_of(case)
    mirror = setup.roughness.mirror
    stack = setup.layers.stack
    if mirror is None or not mirror.is_layered:
        return
    names = list(case.variables) or ["profile"]
    has_depth_in_mirror = bool(stack.underlayers) or stack.ridge_region != stack.base_region
    depth_varies = any(name.startswith("profile") and ".edges" not in name and "duty" not in name for name in names)
    thickness_varies = any(name.endswith(".thickness") for name in names)
    if thickness_varies or (has_depth_in_mirror and depth_varies):
        warn(
            "the factors of roughness are held at the case's own thicknesses and depth while these vary; "
            "solve a result again for its own"
        )


def check_rough_goal(case: Case) -> None:
    """Warn of all that is doubtful about the roughness of an objective's terms."""
    setup = setup_of(case)
    mirror = setup.roughness.mirror
    if mirror is None:
        return
    faults = list(setup.roughness.faults)
    for light, order in setup.goal.terms:
        faults += range_faults(mirror, light.damping(np.array([order.number]), np.array([order.transmitted])))
    check_roughness(dict.fromkeys(faults))
    check_held_roughness(case)


def check_start(case: Case) -> None:
    """Warn of values that a case gives its variables, if an optimiser has to move them before it can begin."""
    setup = setup_of(case)
    parameterisation = setup.variables
    if parameterisation is None or not setup.shape.given:
        return
    moves = np.abs(parameterisation.constraints.feasible_point - parameterisation.start) / parameterisation.scales
    if moves.max() > _NOTICEABLE_MOVE:
        name = parameterisation.names[moves.argmax()]
        warn(f"the case's own {name} lies outside its bounds or [constraints]; the nearest start within them is used")


def check_kink(case: Case) -> None:
    """Warn of derivatives that hold on one side only."""
    kinematics = kinematics_of(setup_of(case).structure)
    if kinematics.kink:
        warn(f"{kinematics.kink}; so the efficiency has a kink here, and the derivatives are those of one side of it")
    elif kinematics.floor is not None and kinematics.floor.at_kink:
        warn(
            "the flat layers hang from the profile's lowest point, and other points are as low; so the "
            "efficiency has a kink here, and the derivatives hold only as far as the first of them stays the lowest"
        )


def _phase_per_height(light: Illumination) -> float:
    """How fast the phase of the reflected or the transmitted wave turns as the surface rises."""
    normal = [math.sqrt(max(medium.k.real**2 - medium.alpha**2, 0)) for medium in light.media if medium.transparent]
    return max(2 * normal[0], normal[-1] - normal[0])


def check_samples(
    case: Case, band: "Band | None", efficiencies: Real, subject: str = "the design", reason: str = ""
) -> None:
    """Warn if a profile's band is well off the objective's samples, or in doubt, or missing.

    Args:
        case: Gives the objective. Without a range in it there is nothing to check.
        band: What the profile delivers over the whole range; None if that is not known.
        efficiencies: Those of the objective's terms, of shape (terms,).
        subject: What the warning calls the profile.
        reason: Why the band is missing, if it is.
    """
    setup = setup_of(case)
    try:
        grid = setup.band_grid
    except InputError as error:
        warn(f"the case that {subject} was made with is now refused: {error}")
        return
    if grid is None:
        return
    if band is None:
        warn(f"{subject} is known only at its samples; {reason or 'a report on it checks its band'}")
        return
    if band.error_estimate > grid.tolerance:
        warn(f"the band of {subject} is known only to {band.error_estimate:.1e}, above objective.band_tolerance")
    least, largest = setup.weighted_extremes(efficiencies)
    if grid.whole == grid.ranges:
        advice = "it has a resonance there that the samples do not follow"
    else:
        advice = "to design for the whole range, leave out its points"
    well_off = max(_WELL_OFF, grid.tolerance) if grid.whole else _WELL_OFF
    if grid.aim.kind != "minimize" and band.min < least - well_off:
        warn(
            f"between the samples {subject} falls to {100 * band.min:.1f} % at {band.at:.5g} {band.unit}, though they "
            f"have at least {100 * least:.1f} %; {advice}"
        )
    elif grid.aim.kind != "maximize" and band.max > largest + well_off:
        warn(
            f"between the samples {subject} rises to {100 * band.max:.1f} % at {band.max_at:.5g} {band.unit}, though "
            f"they have at most {100 * largest:.1f} %; {advice}"
        )
    elif not grid.whole and not grid.aim.combination.follows_worst and grid.aim.kind != "target":
        mean = setup.goal.mean(efficiencies)
        shortfall = mean - band.mean if grid.aim.kind == "maximize" else band.mean - mean
        if shortfall > _WELL_OFF:
            warn(
                f"{subject} has a mean of {100 * band.mean:.1f} %, though its samples have {100 * mean:.1f} %; {advice}"
            )
