"""The [variables] table, made into a parameterisation; and values of the variables, made into keys of a case."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from hpcgrating.case import schema, validation
from hpcgrating.case.files import units
from hpcgrating.case.layers import Layers
from hpcgrating.case.lengths import signed_length
from hpcgrating.case.lighting import Lighting
from hpcgrating.case.profile import CaseProfile
from hpcgrating.core.arrays import Real
from hpcgrating.design.named_constraints import CaseConstraints
from hpcgrating.design.named_variables import NamedVariables, Strides
from hpcgrating.design.parametric_stack import PROFILE, ParametricStack, parameters_of
from hpcgrating.errors import InputError
from hpcgrating.model.geometry.parametric import Parameter

_MOST_VARIABLES = 1000
# A change of 0.7/k turns a reflected phase by a radian and a half, about as far as a quadratic model holds.
STRIDE_PHASE = 0.7
# In periods: the longest stride in any direction, and the shortest along x.
LONGEST_STRIDE = 0.1
_SHORTEST_ALONG = 0.01


def strides_in(lighting: Lighting) -> Strides:
    """The changes of a height and of a place along x, in periods, that turn the light's phases by about a radian."""
    problem = lighting.nominal.problems[0]
    media = [medium for medium in problem.optics.media if medium is not None]
    upwards = max(problem.beta, *(math.sqrt(max((medium.k**2).real - problem.alpha**2, 0.0)) for medium in media))
    # A wall that moves changes the phase by the contrast across it.
    across = float(np.ptp([medium.k.real for medium in media]))
    if problem.conductors:
        across += problem.wavenumber
    along = max(STRIDE_PHASE / max(across, STRIDE_PHASE / LONGEST_STRIDE), _SHORTEST_ALONG)
    return Strides(min(STRIDE_PHASE / upwards, LONGEST_STRIDE), along)


def _value_of(given: Any, parameter: Parameter, period: float | None, key: str) -> float:
    """A variable's value in periods or radians, from a number or a string with a unit."""
    if parameter.quantity == "angle":
        return units.angle(given, key)
    if parameter.quantity == "length":
        return signed_length(given, period, key)
    if isinstance(given, str):
        raise InputError(f'{key}: a ratio is a number without a unit, but this is "{given}"')
    return float(given)


def _written(value: float, parameter: Parameter, period: float | None) -> float | str:
    """A variable's value as a case file has it: in nm if the grating has a size, and in degrees."""
    if parameter.quantity == "angle":
        return f"{math.degrees(value):.15g} deg"
    return f"{value * period * 1e9:.15g} nm" if period and parameter.quantity == "length" else value


def _refuse_unknown(key: str, known: list[str], is_parametric: bool) -> None:
    lists = list(dict.fromkeys(re.sub(r"(\.\d+)+$", "", name) for name in known))
    stem = re.sub(r"(\.[\d*]+)+$", "", key)
    if key.startswith(f"{PROFILE}.") and not is_parametric:
        hint = "a profile that is read from a file, or fitted with harmonics, has none; export it as a case first"
    elif re.fullmatch(r"(coatings|underlayers)[.\d\w]*\.thickness", key):
        hint = "there is no such film, or it has no thickness; give it one above 0 to start from"
    elif key.startswith(("grating.", "light.")) or ".material" in key:
        hint = "the period, the light and the materials are held; a variable is a length, angle or ratio of the shapes"
    elif stem in lists:
        hint = f"the last entry of that list is {_names_under(stem, known)[-1]}"
    else:
        hint = validation.suggestion(key, lists) if lists else "this structure has none"
    raise InputError(f'variables: "{key}" is not a variable of this structure; {hint}')


def _names_under(key: str, known: list[str]) -> list[str]:
    """The variables that a key names. A list stands for all its entries, and a * for any number."""
    pattern = re.compile(re.escape(key).replace(r"\*", r"\d+") + r"(\.\d+)*")
    return list(filter(pattern.fullmatch, known))


def named_variables(
    table: Mapping[str, Any], shape: CaseProfile, layers: Layers, constraints: CaseConstraints, lighting: Lighting
) -> NamedVariables:
    """The variables in a [variables] table, which has a pair of bounds under each key.

    The profile and the layers give the variables their own values, and the light their scales.
    """
    parametrics = {PROFILE: shape.parametric} if shape.parametric else {}
    parametrics |= layers.parametrics
    known = parameters_of(layers.stack, parametrics)
    bounds: dict[str, list[float]] = {}
    for key, given in table.items():
        where = f'variables."{key}"'
        names = _names_under(key, list(known))
        if not names:
            _refuse_unknown(key, list(known), PROFILE in parametrics)
        if not isinstance(given, list) or len(given) != 2:
            raise InputError(f'{where}: give its two bounds, as in ["300 nm", "900 nm"], but this is {given!r:.60}')
        ends = validation.validated(schema.Quantities, {"values": given}, where).values
        for name in names:
            if name in bounds:
                raise InputError(f"{where}: {name} is named twice; keep one")
            parameter = known[name][0]
            low, high = (_value_of(end, parameter, lighting.period, where) for end in ends)
            if not low < high:
                raise InputError(f"{where}: the lower bound must come first, and differ from the upper")
            if high <= parameter.least or low >= parameter.most:
                raise InputError(f"{where}: there is no shape between these bounds; mind their signs and units")
            bounds[name] = [low, high]
    if len(bounds) > _MOST_VARIABLES:
        raise InputError(f"variables: there may be {_MOST_VARIABLES}, and these are {len(bounds)}")
    geometry = ParametricStack(layers.stack, shape.profile, parametrics, list(bounds))
    return NamedVariables(geometry, np.array(list(bounds.values())).T, constraints, strides_in(lighting))


def point_of(parameterisation: NamedVariables, values: Mapping[str, float | str], period: float | None) -> Real:
    """The case's own point, with some values by name: in periods and radians, or as strings with their units."""
    x = parameterisation.start.copy()
    names = list(parameterisation.names)
    for name, value in values.items():
        if name not in names:
            raise InputError(f'"{name}" is not among the variables; {validation.suggestion(str(name), names)}')
        at = names.index(name)
        x[at] = (
            _value_of(value, parameterisation.geometry.parameters[at], period, name)
            if isinstance(value, str)
            else value
        )
    return x


def changes_for(parameterisation: NamedVariables, x: Real, period: float | None) -> dict[str, Any]:
    """The dotted keys and values that give a case the variables x, as `Case.updated` takes them.

    A list is written whole, since the case may leave it short or to chance.
    """
    geometry = parameterisation.geometry
    changes: dict[str, Any] = {
        name: _written(value, parameter, period)
        for name, value, parameter in zip(parameterisation.names, x.tolist(), geometry.parameters, strict=True)
        if not name[-1].isdecimal()
    }
    for key, shape in geometry.shapes.items():
        for parameter, value in zip(shape.parametric.parameters, shape.values(x).tolist(), strict=True):
            name, *places = parameter.key.split(".")
            if not places:
                continue
            entries = changes.setdefault(f"{key}.{name}", [])
            entry = _written(value, parameter, period)
            if len(places) == 1:
                entries.append(entry)
            elif places[1] == "0":
                # In a list of points, an x begins the next point.
                entries.append([entry])
            else:
                entries[-1].append(entry)
    return changes
