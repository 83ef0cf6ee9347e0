"""The [optimizer] table, made into a minimiser's settings."""

from hpcgrating.case import schema
from hpcgrating.case.lighting import Lighting
from hpcgrating.case.variables import LONGEST_STRIDE, STRIDE_PHASE, strides_in
from hpcgrating.design.minimisers.model import Method, Settings

# In scaled variables, a gradient below this share of the solver's tolerance gains less than that over several steps.
_GRADIENT_PER_TOLERANCE = 0.2


def series_radius(wavenumber: float) -> float:
    """The default longest step in Fourier coefficients, in periods."""
    return min(STRIDE_PHASE / wavenumber, LONGEST_STRIDE)


def named_radius(max_step: float | None, lighting: Lighting) -> float:
    """The longest step in named variables, in their scales. `max_step` is the case's, in periods."""
    return max_step / strides_in(lighting).up if max_step else 1.0


def method_of(table: schema.Optimizer, is_named: bool) -> Method:
    """The minimiser's method, for named variables or else for Fourier coefficients.

    Named variables may have Hessians that take two gradients each, so their default needs none.
    """
    return "bfgs" if is_named and "method" not in table.model_fields_set else table.method


def settings_of(table: schema.Optimizer, radius: float, is_named: bool, solver_tolerance: float) -> Settings:
    """The settings of a local search.

    Args:
        table: The case's [optimizer].
        radius: The longest step: in scales if the variables are named, and otherwise in periods.
        is_named: Whether the case has [variables].
        solver_tolerance: The error allowed in an efficiency.
    """
    gradient_tolerance = table.gradient_tolerance
    if is_named and "gradient_tolerance" not in table.model_fields_set:
        gradient_tolerance = max(gradient_tolerance, _GRADIENT_PER_TOLERANCE * solver_tolerance)
    return Settings(
        method=method_of(table, is_named),
        hessian_every=table.hessian_every,
        max_iterations=table.max_iterations,
        gradient_tolerance=gradient_tolerance,
        radius=radius,
        warmup_steps=table.warmup_steps,
        warmup_rate=table.warmup_rate or radius**2 / 4,
        cheap_hessians=not is_named,
    )
