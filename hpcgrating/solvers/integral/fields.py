"""Boundary values on an interface, of which those that a conductor forces to 0 are not stored."""

from collections.abc import Callable

from hpcgrating.core.arrays import Complex
from hpcgrating.model.light.problem import Material
from hpcgrating.solvers.integral.layout import Columns
from hpcgrating.solvers.integral.meshes.mesh import Mesh

# Values at the nodes; shape (fields, nodes). None stands for zero, so that no work is spent on it.
Field = Complex | None
# The traces and the fluxes of each component on one interface.
BoundaryValues = tuple[list[Field], list[Field]]


def plus(left: Field, right: Field) -> Field:
    """The sum of two fields."""
    if left is None:
        return right
    return left if right is None else left + right


def minus(left: Field, right: Field) -> Field:
    """The difference of two fields."""
    if right is None:
        return left
    return -right if left is None else left - right


def times(factor: Complex | complex | None, field: Field) -> Field:
    """The product of a field with another, or with a number."""
    return None if factor is None or field is None else factor * field


def scaled(number: complex, field: Field) -> Field:
    """A multiple of a field. For the number 1 it is the field itself, and no copy."""
    return field if field is None or number == 1 else number * field


def unpacked(vectors: Complex, columns: Columns, convert: Callable[[Complex], Complex] | None) -> BoundaryValues:
    """One interface's entries of some vectors, each field passed through `convert`."""
    own = vectors[:, columns.span]
    values: list[Field] = []
    for at in columns.traces + columns.fluxes:
        if at is None:
            values.append(None)
        else:
            values.append(own[:, at] if convert is None else convert(own[:, at]))
    components = len(columns.traces)
    return values[:components], values[components:]


def normal_derivatives(mesh: Mesh, material: Material, values: BoundaryValues) -> list[Field]:
    """σ = ρq + χ dũ of each component, on the side of a material."""
    traces, fluxes = values
    if len(traces) == 1:
        return [scaled(material.rho[0], fluxes[0])]
    others = (None if trace is None else mesh.derivative(trace, material.medium.alpha) for trace in traces[::-1])
    terms = zip(material.rho, fluxes, material.chi, others, strict=True)
    return [plus(scaled(rho, flux), scaled(chi, other)) for rho, flux, chi, other in terms]
