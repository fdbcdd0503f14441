"""Tells the sensors of one series apart: by their products, or else by the names of their files."""

from __future__ import annotations

import itertools
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import replace

from ...dates import without_dates
from ...raster.image import Image

_MOST_NAMES = 4
_LEAST_IMAGES = 3
# These agree more closely than a series could measure.
_SAME_SENSOR = dict.fromkeys(("landsat8", "landsat9"), "landsat8/9")


def with_sensor_names(images: Sequence[Image]) -> list[Image]:
    """The images, each of whose patches knows its sensor."""
    unknown = [image for image in images if not image.sensor and image.period and image.files]
    names = _names(unknown, _stem) or _names(unknown, _folder)
    named = []
    for image in images:
        name = _SAME_SENSOR.get(image.sensor, image.sensor) or names.get(image, "")
        patches = tuple(replace(patch, sensor=name) for patch in image.patches)
        named.append(replace(image, patches=patches))
    return named


def _names(images: Sequence[Image], name_of: Callable[[Image], str]) -> dict[Image, str]:
    """Each image's name, if the names split them into a few series that run side by side.

    Names that only follow each other may be years or batches, and what differs between those
    is real change.
    """
    names = {image: name_of(image) for image in images}
    times: dict[str, list[float]] = {}
    for image, name in names.items():
        times.setdefault(name, []).append(image.when.time)
    if not 1 < len(times) <= _MOST_NAMES or min(map(len, times.values())) < _LEAST_IMAGES:
        return {}
    pairs = itertools.permutations(times.values(), 2)
    return names if all(min(first) < max(second) for first, second in pairs) else {}


def _stem(image: Image) -> str:
    stem = os.path.splitext(os.path.basename(image.files[0]))[0]
    return re.sub(r"[\W_]+", " ", without_dates(stem)).strip()


def _folder(image: Image) -> str:
    return os.path.basename(os.path.dirname(image.files[0]))
