"""The [solver] table, made into the methods' settings, with the tolerance that suits the case if it names none."""

from dataclasses import replace

from hpcgrating.case import schema
from hpcgrating.case.grating import GratingSetup
from hpcgrating.model.geometry.fourier import FourierProfile
from hpcgrating.solvers.settings import DEFAULT_TOLERANCE, SolverSettings

# On corners in X-rays and the EUV the error falls only as a power of the work, so the default asks for less. There
# every index is this near to 1, and hardly above it.
_X_RAY_TOLERANCE = 1e-4
_X_RAY_CONTRAST = 0.2
_X_RAY_INDEX = 1.03
# Corners that are designed take thousands of solves, and each digit costs much more than on a smooth profile.
_DESIGNED_CORNERS_TOLERANCE = 1e-6
# A target is met only as closely as its efficiency is known.
_TARGET_TOLERANCE = 1e-11
# Rounding stops every method far above this, so asking for less would only overflow the models of cost.
_FINEST_TOLERANCE = 1e-20


def solver_settings_of(grating: GratingSetup) -> SolverSettings:
    """The settings for a case's methods. Its files are read only if the default tolerance depends on them."""
    table: schema.Solver = grating.tables["solver"]
    tolerance = DEFAULT_TOLERANCE if table.tolerance is None else max(table.tolerance, _FINEST_TOLERANCE)
    settings = SolverSettings(table.method, tolerance, table.unknowns, table.backend, table.max_unknowns)
    if table.tolerance is not None:
        return settings
    is_smooth = _has_smooth_profile(grating)
    if not is_smooth and _allows_slabs(table) and _is_in_x_rays(grating):
        return replace(settings, tolerance=_X_RAY_TOLERANCE, is_loosened=True)
    if grating.document.variables and not grating.structure.is_smooth:
        return replace(settings, tolerance=_DESIGNED_CORNERS_TOLERANCE)
    has_target = "objective" in grating.tables and grating.tables["objective"].efficiency is not None
    if has_target and is_smooth and table.method != "galerkin" and not table.unknowns:
        return replace(settings, tolerance=_TARGET_TOLERANCE)
    return settings


def _has_smooth_profile(grating: GratingSetup) -> bool:
    # One that is fitted with harmonics is known to be smooth without reading its file.
    return "harmonics" in grating.document.profile or isinstance(grating.shape.profile, FourierProfile)


def _allows_slabs(table: schema.Solver) -> bool:
    return not (table.method == "spectral" or table.unknowns or table.backend == "petsc")


def _is_in_x_rays(grating: GratingSetup) -> bool:
    indices = grating.lighting.nominal.indices
    return all(n is not None and abs(n - 1) < _X_RAY_CONTRAST and n.real < _X_RAY_INDEX for n in indices)
