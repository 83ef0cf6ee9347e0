"""The r.m.s. heights that a case gives its interfaces, made into the mirror of the model of roughness."""

from collections.abc import Mapping
from typing import NamedTuple

from hpcgrating.case.files.units import describe_length
from hpcgrating.case.profile import CaseProfile
from hpcgrating.errors import InputError
from hpcgrating.model.light.roughness import MODEL_NAMES, Roughness, RoughnessModel
from hpcgrating.model.structure.stack import COVER, SUBSTRATE, Stack

# Beyond this share of the period, or of the depth of a groove or a film, a height is part of the shape.
_SHARE_OF_PERIOD = 0.05
_SHARE_OF_DEPTH = 0.5
# In periods: the depth of ridges that have no shape yet.
_STAND_IN_DEPTH = 0.25
# By this the note on roughness is told from the others.
NOTE_OPENING = "roughness of "


class CaseRoughness(NamedTuple):
    """The roughness of a case's interfaces.

    Attributes:
        mirror: The flat multilayer that stands for the structure in the model; None if no interface is rough.
        faults: What puts the model out of its range in any light, in words.
    """

    mirror: Roughness | None = None
    faults: tuple[str, ...] = ()

    def notes(self, period: float | None) -> list[str]:
        """A note that the roughness is only modelled, if there is any. The period is in metres."""
        if self.mirror is None:
            return []
        rough = [height for height in self.mirror.heights if height]
        size = ("up to " if len(set(rough)) > 1 else "") + describe_length(max(rough), period)
        return [
            f"{NOTE_OPENING}{size} r.m.s. on {len(rough)} interface{'s' * (len(rough) > 1)} is not solved for but "
            f"modelled, by {MODEL_NAMES[self.mirror.model]} factors; the error estimate does not cover the model"
        ]


class _MirrorLayer(NamedTuple):
    """A layer of the mirror. `height` is the r.m.s. height of its top, and `key` says where the case gives that."""

    key: str
    material: int
    thickness: float
    height: float


def _mirror_layers(stack: Stack, depth: float, heights: Mapping[str, float], may_deepen: bool) -> list[_MirrorLayer]:
    """The layers under the cover: each film with its thickness, and the ridges as a film of their depth."""
    coatings = [_MirrorLayer(*film[:3], heights.get(film.name, 0.0)) for film in reversed(stack.coatings)]
    base = [_MirrorLayer(*film, heights.get(film.name, 0.0)) for film in stack.underlayers]
    base.append(_MirrorLayer("grating", SUBSTRATE, 0.0, heights.get("grating", 0.0)))
    of_profile = heights.get("profile", 0.0)
    if stack.ridge is not None and stack.ridge != base[0].material and (depth or may_deepen):
        return [*coatings, _MirrorLayer("profile", stack.ridge, depth, of_profile), *base]
    top = base[0]
    if of_profile and top.height and of_profile != top.height:
        raise InputError(f"profile.roughness and {top.key}.roughness are those of the same interface; keep one")
    if of_profile:
        top = top._replace(key="profile", height=of_profile)
    return [*coatings, top._replace(thickness=top.thickness + depth), *base[1:]]


def roughness_of(
    model: RoughnessModel, heights: Mapping[str, float], stack: Stack, shape: CaseProfile, is_designed: bool
) -> CaseRoughness:
    """The model of a case's roughness.

    Args:
        model: Which factors damp the reflections.
        heights: The r.m.s. roughness in periods, by the key of the table that gives it.
        stack: The case's layers.
        shape: Its profile.
        is_designed: Whether the profile will be optimised, and so will not stay flat.
    """
    profile = shape.profile
    may_deepen = is_designed or not shape.given
    depth = profile.depth
    if not depth and not shape.given:
        depth = _STAND_IN_DEPTH
    layers = _mirror_layers(stack, depth, heights, may_deepen)
    if not any(layer.height for layer in layers):
        return CaseRoughness()
    own_tops = [coating.surface for coating in stack.coatings if coating.surface is not None]
    is_flat = not (may_deepen or stack.inclusions or any(surface.depth for surface in (profile, *own_tops)))
    roughness = Roughness(
        model,
        (COVER, *(layer.material for layer in layers)),
        tuple(layer.thickness for layer in layers[:-1]),
        tuple(layer.height for layer in layers),
        is_flat,
    )
    return CaseRoughness(roughness, tuple(_faults(layers, profile.depth, is_flat)[:1]))


def _faults(layers: list[_MirrorLayer], depth: float, is_flat: bool) -> list[str]:
    """A sentence for each interface that is too rough for the model."""
    faults = []
    for at, layer in enumerate(layers):
        films = layers[:-1][max(0, at - 1) : at + 1]
        if any(layer.height > _SHARE_OF_DEPTH * film.thickness for film in films):
            faults.append(f"{layer.key}.roughness is more than half as high as a film beside it is thick")
        elif not is_flat and layer.height > _SHARE_OF_PERIOD:
            faults.append(f"{layer.key}.roughness is more than {100 * _SHARE_OF_PERIOD:g} % of the period")
        elif depth and layer.height > _SHARE_OF_DEPTH * depth:
            faults.append(f"{layer.key}.roughness is more than half as high as the grooves are deep")
    return faults
