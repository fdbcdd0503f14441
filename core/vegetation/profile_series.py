"""The series of a temporal profile, with their bands named alike so that they share plots."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ..arguments import check_fields
from ..errors import InputError
from ..inputs.assembling.same_date import with_common_bands
from ..inputs.assembling.units import in_units_of
from ..inputs.layer import Raster
from ..inputs.saying import levels
from ..inputs.saying.messages import tell_pairs
from ..inputs.series import read_series, with_dates
from ..inputs.standard_errors import errors_beside
from ..inputs.time_series import TimeSeries
from ..lists import items_in
from ..progress import Progress, Silent
from ..raster.bands import find_band, labels, match_bands
from ..raster.image import Image
from ..raster.tiles import Runner


@dataclass(frozen=True)
class SeriesSettings:
    """Each field is the `temporalprofiles` parameter of the same name."""

    bands: str = ""
    series_names: str = ""
    input_dates: str = ""
    input_scale: float | None = None
    fine_dates: str = ""
    fine_scale: float | None = None
    coarse_dates: str = ""
    coarse_scale: float | None = None

    def __post_init__(self) -> None:
        check_fields(self)


@dataclass(frozen=True)
class Profiled:
    """`role` is the parameter that gave it, and `name` what the table calls it.

    The table has all `images`, also two passes of one day. Seasons are found in `series`.
    """

    role: str
    name: str
    images: list[Image]
    bands: list[str]
    series: TimeSeries


def open_profile_series(
    rasters: Mapping[str, Sequence[Raster]],
    settings: SeriesSettings,
    runner: Runner,
    progress: Progress,
) -> list[Profiled]:
    """The series that were given, INPUT first. The others keep the bands that match its own."""
    if not rasters["INPUT"]:
        raise InputError("INPUT is empty. Give it a series of rasters.")
    roles = [role for role in rasters if rasters[role]]
    names = items_in(settings.series_names)
    if names and not len(names) == len(set(names)) == len(roles):
        raise InputError(
            f"SERIES_NAMES: '{settings.series_names}' must give a different name to each of "
            f"{', '.join(roles)}, separated by commas."
        )
    found: list[Profiled] = []
    for step, role in enumerate(roles):
        dates, scale = (getattr(settings, f"{role.lower()}_{key}") for key in ("dates", "scale"))
        given = read_series(rasters[role], role, progress, dates, 0, scale, takes_errors=True)
        images = with_dates(given.images, role)
        files = [name for image in images for name in image.files]
        images = with_common_bands(images, role, progress)
        if not found:
            leader, chosen = images[0], _chosen(images[0], settings)
        bands = _matching(images[0], leader, chosen, role, progress) if found else chosen
        images = [image.select(list(bands)) for image in images]
        if found:
            places = [found[0].bands.index(name) for name in bands.values()]
            images = in_units_of(images, found[0].images[0].select(places), progress)
        areas, part = [image.grid.window for image in images], progress.step(step, len(roles))
        level = levels.typical(levels.measure(images, areas, role, runner, part))
        if not found:
            first = role, images[0].name, level
        if not levels.may_be_seasons(images[0], first[2], level):
            levels.check_same_scale(first, (role, images[0].name, level))
        if names:
            name = names[step]
        elif not found and "TEMPOFUSE_FINE" in images[0].metadata:
            name = "fused"
        else:
            name = role.lower()
        errors: list[Image | None] = [None] * len(images)
        if not found:
            errors = errors_beside(images, given.left_out, progress, scale)
        series = TimeSeries.of(images, errors, Silent(progress), files)
        found.append(Profiled(role, name, images, list(bands.values()), series))
    return found


def _chosen(image: Image, settings: SeriesSettings) -> dict[int, str]:
    names = labels(image.bands)
    chosen = [
        find_band(image.bands, word, "BANDS", image.name) for word in items_in(settings.bands)
    ]
    return {
        index: names[index] if names.count(names[index]) == 1 else f"{names[index]} ({index + 1})"
        for index in chosen or range(len(names))
    }


def _matching(
    image: Image, leader: Image, chosen: dict[int, str], role: str, progress: Progress
) -> dict[int, str]:
    pairs, rule = match_bands(leader.bands, image.bands)
    bands = {other: chosen[own] for own, other in pairs if own in chosen}
    if not bands:
        raise InputError(
            f"{image.name} ({', '.join(labels(image.bands))}) has none of the bands of INPUT "
            f"({', '.join(chosen.values())}), so {role} cannot be compared with it. "
            "For an index, run Vegetation index on this series too."
        )
    tell_pairs(leader, image, pairs, rule, "name the bands alike", progress)
    return bands
