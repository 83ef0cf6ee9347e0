"""A structure in section: its layers filled by material, or its interfaces as lines over a field."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Patch

from hpcgrating.case.case import Case, setup_of
from hpcgrating.core.arrays import Complex
from hpcgrating.model.structure.painting import flat_heights
from hpcgrating.model.structure.structure import Structure
from hpcgrating.output import wording

# Okabe and Ito's colours, in an order in which neighbours differ in lightness too.
_FILLS = ("#bbbbbb", "#0072b2", "#f0e442", "#d55e00", "#56b4e9", "#009e73", "#e69f00", "#cc79a7")
_MOST_NAMED = 9
# Above and below the layers, as a share of their height.
_MARGIN = 0.12
# With so many layers, lines of the usual width would hide the films.
_MANY_LAYERS = 12


def _copies(chain: Complex) -> list[Complex]:
    """The copies of a chain of points that reach into the period from 0 to 1, and one more on either side."""
    return [chain + period for period in range(-1 - math.ceil(chain.real.max()), 2 - math.floor(chain.real.min()))]


def height_range(structure: Structure) -> tuple[float, float]:
    """The heights, in periods, of the substrate's top or whatever lies deeper, and of the highest point."""
    heights = [chain.imag for at in range(len(structure.interfaces)) for chain in structure.outlines(at)]
    every = np.concatenate([*heights, flat_heights(structure.stack, structure.surfaces[-1])])
    return float(every.min()), float(every.max())


def draw_interfaces(axes: Axes, structure: Structure, scale: float, colour: str, width: float) -> None:
    """Draw all interfaces as lines of a `width` in points. `scale` is the period in the axes' unit."""
    chains = [chain for at in range(len(structure.interfaces)) for chain in structure.outlines(at)]
    if structure.floor is not None:
        heights = structure.floor - np.cumsum([0.0, *(film.thickness for film in structure.flat_films)])
        chains += [np.array([0, 1]) + 1j * height for height in heights]
    lines = [np.column_stack([copy.real, copy.imag]) * scale for chain in chains for copy in _copies(chain)]
    axes.add_collection(LineCollection(lines, colors=colour, linewidths=width), autolim=False)


def draw_stack(axes: Axes, case: Case) -> None:
    """Draw one period of a grating, filled by material. Each layer is painted from its top down, over the one above."""
    setup = setup_of(case)
    scale, unit = wording.length_unit(case)
    structure = setup.structure
    names = setup.layers.materials.names
    stack = structure.stack
    lowest, highest = height_range(structure)
    margin = _MARGIN * (highest - lowest or 1)
    below = 1j * (lowest - 1 - margin)
    tops = [surface.outline() @ np.array([1, 1j]) for surface in structure.surfaces]
    tops += [np.array([0, 1]) + 1j * height for height in flat_heights(stack, structure.surfaces[-1])]
    chains = [np.concatenate(_copies(top)) for top in tops]
    shapes = [[np.append(chain, chain.real[[-1, 0]] + below)] for chain in chains]
    shapes += [_copies(inclusion.vertices) for inclusion in stack.inclusions]
    for layer, polygons in zip(stack.layers[1:], shapes, strict=True):
        for polygon in polygons:
            axes.fill(polygon.real * scale, polygon.imag * scale, color=_fill(layer.material), linewidth=0)
    draw_interfaces(axes, structure, scale, "black", 0.6 if len(stack.layers) < _MANY_LAYERS else 0.15)
    constraints = (lowest - margin) * scale, (highest + margin) * scale
    axes.set(xlabel=f"x ({unit})", ylabel=f"height ({unit})", xlim=(0, scale), ylim=constraints)
    materials = list(dict.fromkeys(layer.material for layer in stack.layers[1:]))[:_MOST_NAMED]
    # A file's name is no formula, whatever signs it has.
    keys = [Patch(color=_fill(material), label=names[material].replace("$", r"\$")) for material in materials]
    axes.legend(handles=keys, loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False, fontsize=8)


def _fill(material: int) -> str:
    return _FILLS[(material - 1) % len(_FILLS)]
