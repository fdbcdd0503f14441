"""Which layers make one scene, and which quality layers mask it."""

from __future__ import annotations

import math
import os
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import replace
from datetime import date

from ...errors import InputError
from ...lists import some
from ...raster.grid import shared_area
from ..expanding.file_layers import BY_BANDS
from ..expanding.files import file_name
from ..identifying.band_names import constants_among
from ..identifying.identities import Identity
from ..identifying.roles import Role
from ..identifying.told_masks import told_mask
from ..sensors.table import QualityFacts, Sensor, words

#: The layers of one scene, in the order given.
Layers = list[Identity]


def group_scenes(identities: Sequence[Identity]) -> list[Layers]:
    """Group layers of one date that share a file, or whose files' names differ only in the band."""
    groups: dict[tuple[Hashable, date | None], Layers] = {}
    for one in identities:
        groups.setdefault((_scene_key(one), one.day), []).append(one)
    sizes: dict[Hashable, set[int]] = {}
    for (key, _), group in groups.items():
        sizes.setdefault(key, set()).add(len(group))
    return [part for (key, _), group in groups.items() for part in _split(group, sizes[key])]


def imagery_of(scene: Layers) -> Layers:
    return [one for one in scene if one.role is Role.IMAGERY]


def sensor_of(layers: Layers) -> Sensor | None:
    """The sensor of the known bands, or else of the masks."""
    known = [one for one in layers if one.facts] or [one for one in layers if one.quality]
    return next((one.sensor for one in known if one.sensor), None)


def masks_for(scene: Layers, same_day: Sequence[Layers]) -> Layers:
    """Of each kind of quality layer, the scene's own or else the one that fits it best."""
    best: dict[QualityFacts, Identity] = {}
    best_ranks: dict[QualityFacts, tuple] = {}
    for other in same_day:
        for mask in other:
            if not mask.quality:
                continue
            fit = math.inf if other is scene else _fit(scene, mask, other)
            if fit:
                # Of those that fit alike, the finest, and then the one with the shortest path.
                rank = fit, -mask.layer.source.grid.pixel_size, -len(mask.layer.file)
                if mask.quality not in best or rank > best_ranks[mask.quality]:
                    best[mask.quality] = mask
                    best_ranks[mask.quality] = rank
    preferred = [mask for facts, mask in best.items() if not facts.is_fallback]
    return preferred or list(best.values())


def check_told_masks(layers: Layers) -> None:
    """A mask that the user described must be there, and be one layer of each scene."""
    qualities = {one.quality for one in layers}
    files: dict[Hashable, str] = {}
    for one in layers:
        told = told_mask(one.layer.entry.layer.mask)
        file = one.layer.file
        if told and told.quality not in qualities:
            names = dict.fromkeys(other.name or file_name(other.layer.file) for other in layers)
            raise InputError(
                f"The mask's layer '{told.layer}' is not among those given with {file}: "
                f"{some(list(names), 12)}. Use a band's name or number, or the word that marks "
                "the mask's files."
            )
        if told and told.quality == one.quality and one.file_name_rest is not None and one.period:
            # Such as QA_PIXEL and QA_RADSAT, which start alike up to the word.
            start = words(file_name(file)).partition(told.quality.pattern)[0]
            scene = os.path.dirname(file), start, one.day, one.layer.source.grid
            if files.setdefault(scene, file) != file:
                raise InputError(
                    f"The mask's layer '{told.layer}' fits both {files[scene]} and {file}. Give "
                    "more of its name, or leave one of them out."
                )


def _fit(scene: Layers, mask: Identity, its_scene: Layers) -> float:
    """How well a mask from elsewhere fits a scene, by area and name; 0 if it is not about it."""
    first = imagery_of(scene)[0]
    sensor = sensor_of(scene) or first.sensor
    is_one_product = False
    if sensor and mask.sensor:
        if not sensor.fits(mask.sensor):
            return 0
        is_same_location = sensor.location and sensor.location == mask.sensor.location
        is_same_scene = sensor.scene and mask.sensor.scene and first.period
        is_one_product = bool(is_same_location or is_same_scene)
    if first.layer.image.swath:
        return 0
    may_be_shared = is_one_product and first.layer.file != mask.layer.file
    if imagery_of(its_scene) and not may_be_shared:
        return 0
    is_beside = os.path.dirname(first.layer.file) == os.path.dirname(mask.layer.file)
    is_named_alike = is_beside and first.shared_name == mask.shared_name
    if first.period is None and not (is_named_alike or is_one_product):
        return 0
    area = shared_area(first.layer.source.grid, mask.layer.source.grid)
    if not area:
        return 0
    fit = 1 + round(area, 1)
    if is_named_alike:
        fit += 1
    if is_beside:
        fit += 0.5
    return fit


def _scene_key(one: Identity) -> Hashable:
    if one.file_name_rest is None:
        return one.layer.file
    location = one.sensor.location if one.sensor else ""
    return location or os.path.dirname(one.layer.file), one.shared_name


def _split(group: Layers, sizes: set[int]) -> list[Layers]:
    """The scenes in a group, since a stack can hold several of one day, or of no stated day.

    `sizes` are the numbers of layers that the stack's dates have.
    """
    first = group[0]
    if first.layer.is_alone or first.layer.has_other_axis or len(group) == 1:
        return [group]
    is_dated = first.dated_by == BY_BANDS
    by_sensor: dict[Hashable, Layers] = {}
    for one in group:
        key = (one.sensor.name, one.sensor.scene) if one.sensor else None
        by_sensor.setdefault(key, []).append(one)
    has_several_sensors = len(by_sensor) > 1 and None not in by_sensor
    if is_dated and has_several_sensors and all(map(imagery_of, by_sensor.values())):
        return [scene for part in by_sensor.values() for scene in _split(part, sizes)]
    constants = constants_among([one.name for one in group])
    if constants and all(one.name and not (one.facts and one.name in constants) for one in group):
        repeated = [one for one in group if one.name not in constants]
        extras = [_as_extra(one) for one in group if one.name in constants]
        return [*_repeats(repeated, is_dated), extras]
    counts = Counter(one.name for one in group)
    if len(counts) == 1 and not (is_dated and first.name):
        # Nameless bands are one scene's if every date has as many.
        size = min(sizes) if all(size % min(sizes) == 0 for size in sizes) else len(group)
        return [group[start : start + size] for start in range(0, len(group), size)]
    names_repeat_evenly = len(set(counts.values())) == 1 and len(counts) < len(group)
    if not names_repeat_evenly:
        return [group]
    return _repeats(group, is_dated)


def _as_extra(one: Identity) -> Identity:
    return replace(one, role=Role.ANCILLARY) if one.role is Role.IMAGERY else one


def _repeats(group: Layers, is_dated: bool) -> list[Layers]:
    """A scene for each time that the layers' names come round."""
    counts = Counter(one.name for one in group)
    scenes: list[Layers] = [[] for _ in range(counts[group[0].name])]
    for one in group:
        scene = scenes[len(scenes) - counts[one.name]]
        counts[one.name] -= 1
        why = "its bands repeat, but carry no dates"
        scene.append(one if is_dated else replace(one, period=None, dated_by=why))
    return scenes
