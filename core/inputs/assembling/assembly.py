"""Step three: a scene's layers become a product, with its bands stacked and its masks applied."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import replace
from functools import partial

from ...raster.sources import FileBand, Mask, Source
from ..identifying.identities import Identity
from ..identifying.roles import CLOUD_MASK, SHADOW_MASK
from ..identifying.told_masks import told_mask
from ..sensors.table import QualityFacts, Sensor
from .decoding import Decoded, Decoder
from .product import MORE_BANDS, Channel, Product
from .scenes import Layers, imagery_of, sensor_of

STANDARD_BANDS = ("ndvi", "blue", "green", "red", "nir", "swir1", "swir2")
# Those that are known only by a word in their names, and by no sensor's table.
_MASKS_BY_NAME = CLOUD_MASK, SHADOW_MASK
_POLARITY_NOTE = (
    "{} is masked where its cloud mask is not 0. If that layer marks the clear pixels instead, "
    "call it 'clear'."
)


def assemble(scene: Layers, masks: Layers, decoder: Decoder) -> Product:
    imagery = _finest(imagery_of(scene))
    first = imagery[0]
    image = first.layer.image
    sensor = sensor_of(imagery + masks)
    decoded = [decoder.decode(one) for one in imagery]
    channels = _channels(imagery, decoded, masks, scene)
    is_original = bool(sensor and sensor.location and all(one.facts for one in imagery))
    location = sensor.location if sensor and is_original else ""
    name = _name(imagery, scene, location)
    shared = [one for one in masks if one.quality and not one.quality.of_band]
    own_masks = dict.fromkeys(mask for one in imagery for mask in one.layer.image.patches[0].masks)
    notes = [one.note for one in decoded]
    if any(mask.quality in _MASKS_BY_NAME for mask in masks):
        notes.append(_POLARITY_NOTE)
    told = told_mask(first.layer.entry.layer.mask)
    if told and not any(one.quality == told.quality for one in masks):
        notes.append(f"{{}} has no layer '{told.layer}', so that mask is not applied to it.")
    doubts = _with_scene_name((one.doubt for one in decoded), name)
    product = Product(
        name=name,
        sensor="",
        period=first.period,
        channels=_standard_first(channels),
        masks=(*own_masks, *_gap_masks(shared)),
        clouds=_cloud_masks(shared),
        notes=_with_scene_name(notes, name),
        metadata={} if is_original and first.layer.is_alone else image.metadata,
        swath=image.swath,
        extras=image.extras,
        dated_by=first.dated_by,
        given=channels,
        is_whole=is_original and not all(one.layer.entry.is_listed for one in imagery),
        is_original=is_original,
        doubt=doubts[0] if doubts else "",
    )
    if product.is_whole and len(image.bands) == 1:  # a stack keeps all its bands, in its order
        listed = [c for c, one in zip(channels, imagery) if one.layer.entry.is_listed]
        standard = product.choose()
        product = replace(product, given=standard + [c for c in listed if not c.is_standard])
    sensor = sensor or first.sensor
    return _of_sensor(product, sensor, imagery, masks) if sensor else product


def _of_sensor(product: Product, sensor: Sensor, imagery: Layers, masks: Layers) -> Product:
    """The product with what its sensor's table has to say."""
    if sensor.refusal:
        (refusal,) = _with_scene_name([sensor.refusal], product.name)
        return replace(product, refusal=refusal, notes=(*product.notes, refusal))
    if not any(one.facts for one in imagery):
        is_masked = any(one.sensor for one in masks)
        return replace(product, sensor=sensor.name) if is_masked else product
    clouds = [one.quality for one in masks if one.quality and one.quality.clouds]
    is_partial = bool(clouds) and all(facts.is_partial for facts in clouds)
    return replace(
        product,
        sensor=sensor.name,
        scene=sensor.scene,
        missing_clouds="" if clouds else sensor.cloud_layer,
        notes=product.notes + _with_scene_name([sensor.note], product.name),
        cloud_notes=_with_scene_name([sensor.cloud_note], product.name) if is_partial else (),
    )


def _finest(imagery: Layers) -> Layers:
    """Of a band that has files at several resolutions, only the finest."""
    best: dict[Hashable, Identity] = {}
    for one in imagery:
        key = (one.facts or one.name) if one.layer.is_alone else one
        size = one.layer.source.grid.pixel_size
        if key not in best or size < best[key].layer.source.grid.pixel_size:
            best[key] = one
    return list(best.values())


def _channels(
    imagery: Layers, decoded: list[Decoded], masks: Layers, scene: Layers
) -> list[Channel]:
    ranked = sorted(
        (one for one in imagery if one.facts and one.sensor),
        key=lambda one: one.sensor.bands.index(one.facts) if one.sensor else 0,
    )
    # Of two bands with one common name, the first in the sensor's table keeps it.
    by_common_name = {one.facts.common: one for one in reversed(ranked) if one.facts}
    for one, found in zip(imagery, decoded):  # a user's own "nir" beats a table's
        if not one.facts:
            by_common_name.pop(found.band.key, None)
    is_renumbered = len(scene) > len(imagery) and len({one.layer.image for one in scene}) == 1
    has_optical = any(found.band.meaning in STANDARD_BANDS for found in decoded)
    standard = STANDARD_BANDS if has_optical else ("thermal",)
    channels = []
    for one, found in zip(imagery, decoded):
        band = found.band
        facts = one.facts
        if facts:
            common = facts.common if by_common_name.get(facts.common) is one else ""
            band = replace(band, name=band.name or common or facts.names[0], common=common)
        names = facts.names if facts else ()
        own_masks = [mask for mask in masks if mask.quality and mask.quality.of_band in names]
        channels.append(
            Channel(
                band=replace(band, number=scene.index(one) + 1) if is_renumbered else band,
                load=partial(_itself, found.source),
                path=one.layer.entry.path,
                aliases=tuple(name for name in (band.common, *names) if name),
                is_standard=band.meaning in standard,
                masks=_gap_masks(own_masks),
            )
        )
    return channels


def _itself(source: Source) -> Source:
    return source


def _standard_first(channels: list[Channel]) -> list[Channel]:
    places = {name: place for place, name in enumerate(STANDARD_BANDS)}
    return sorted(channels, key=lambda one: places.get(one.band.meaning, len(places)))


def _cloud_masks(layers: Layers) -> tuple[Mask, ...]:
    masks = []
    for one in layers:
        source = one.layer.source
        if one.quality and one.quality.clouds and isinstance(source, FileBand):
            fill = _fill(one.quality, source)
            masks.append(Mask(source, one.quality.clouds, unless=fill, name=one.name))
    return tuple(masks)


def _gap_masks(layers: Layers) -> tuple[Mask, ...]:
    masks = []
    for one in layers:
        source = one.layer.source
        if one.quality and one.quality.gaps and isinstance(source, FileBand):
            masks.append(Mask(source, one.quality.gaps, name=one.name))
    return tuple(masks)


def _fill(quality: QualityFacts, layer: FileBand) -> int | None:
    """The value in a cloud layer that means no data, and so is no cloud."""
    if quality in _MASKS_BY_NAME and layer.fills:
        nodata = layer.fills[0]
        if nodata not in (0, 1) and abs(nodata) < 2**31:
            return int(nodata)
    return quality.unless


def _name(imagery: Layers, scene: Layers, location: str) -> str:
    """What messages call the scene: its product's `location`, its file, or some bands of that."""
    first = imagery[0].layer
    if len({one.layer.entry.path for one in imagery}) == 1:
        if location and not first.entry.is_listed:
            return location
        layers_of_file = [one for one in scene if one.layer.image is first.image]
        if len(layers_of_file) == len(first.image.bands):
            return first.entry.path
        numbers = ", ".join(str(one.layer.index + 1) for one in imagery)
        return f"{first.entry.path} (band {numbers})"
    if location:
        return location
    if first.is_alone:
        return first.file + MORE_BANDS
    return f"{first.file} ({imagery[0].period})" if len(first.image.bands) > 1 else first.file


def _with_scene_name(notes: Iterable[str], name: str) -> tuple[str, ...]:
    """Each note once, with the name in place of its {}."""
    return tuple(note.replace("{}", name) for note in dict.fromkeys(notes) if note)
