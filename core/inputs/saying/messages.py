"""Step four: tells the user what was understood, and what was left out."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ...dates import periods_in_name, span
from ...lists import first_of, some
from ...progress import Progress
from ...raster.bands import Pairs, label, labels, paired_by_order
from ...raster.image import Image
from ...raster.writing.raster_file import FORMAT_KEY
from ..expanding.files import file_name
from ..identifying.identities import Identity
from ..identifying.roles import Role
from ..identifying.told_masks import EXAMPLES


@dataclass(frozen=True)
class LeftOut:
    """A layer or image that is not used, and why. A warning is for what a user may have meant."""

    name: str
    reason: str
    is_warning: bool = False
    role: Role = Role.IMAGERY

    @classmethod
    def of(cls, layer: Identity, is_day_masked: bool) -> LeftOut:
        reason = layer.role.value
        sensor = layer.sensor
        is_known = bool(sensor and (sensor.location or sensor.is_complete))
        if layer.role is Role.QUALITY:
            return cls(layer.label, f"{reason} of no image here", role=layer.role)
        if layer.role is Role.UNKNOWN_QUALITY:
            remedy = f"so it is not applied; describe it as the series' mask, as in {EXAMPLES}"
            return cls(layer.label, f"{reason}, {remedy}", is_warning=not is_day_masked)
        if layer.role is Role.UNNAMED:
            remedy = "put its band in its name, or describe it as the series' mask, if it is either"
            return cls(layer.label, f"{reason}; {remedy}", is_warning=True)
        if layer.is_role_guessed and not is_known:
            reason = f"{reason}, by its name; rename it if it is an image"
            return cls(layer.label, reason, is_warning=True, role=layer.role)
        if FORMAT_KEY in layer.layer.image.metadata:
            is_listed = layer.layer.entry.is_listed
            return cls(layer.layer.file, reason, is_warning=is_listed, role=layer.role)
        return cls(layer.label, reason)


def tell_left_out(left_out: Iterable[LeftOut], role: str, progress: Progress) -> None:
    groups: dict[tuple[str, bool], list[str]] = {}
    for one in dict.fromkeys(left_out):
        groups.setdefault((one.reason, one.is_warning), []).append(os.path.basename(one.name))
    for (reason, is_warning), names in groups.items():
        tell = progress.warn if is_warning else progress.info
        start = f"{role}: left out" if role else "Left out"
        tell(f"{start}: {some(names)} ({reason}).")


def tell_notes(images: Iterable[Image], progress: Progress) -> None:
    """A warning that holds for many images is given once."""
    groups: dict[str, list[str]] = {}
    for image in images:
        for note in image.notes:
            groups.setdefault(note.replace(image.name, "\0"), []).append(image.name)
    for note, names in groups.items():
        progress.warn(note.replace("\0", first_of(names)))


def tell_images(images: Sequence[Image], role: str, progress: Progress) -> None:
    """Log a line for each kind of image, and as a detail one for each image of that kind."""
    alike: dict[tuple[str, str], list[Image]] = {}
    for image in images:
        dated_by = image.dated_by if image.period else ""
        alike.setdefault((dated_by, _contents(image)), []).append(image)
        _check_date_in_name(image, role, progress)
    for (dated_by, contents), group in alike.items():
        tell_single = progress.info if len(group) == 1 else progress.detail
        if len(group) > 1:
            when = f"{span([one.when for one in group])} from {dated_by}" if dated_by else "no date"
            progress.info(f"{role} {first_of([one.name for one in group])}: {when}; {contents}")
        for image in group:
            when = f"{image.period} from {dated_by}" if dated_by else "no date"
            tell_single(f"{role} {image.name}: {when}; {contents}")


def _contents(image: Image) -> str:
    bands = ", ".join(band_labels(image))
    facts = [
        f"{image.grid.width} x {image.grid.height} pixels",
        f"{image.sensor} {bands}" if image.sensor else bands,
        f"values {scaling(image)}",
    ]
    if masks := masking(image):
        facts.append(f"masked by {masks}")
    return "; ".join(facts)


def _check_date_in_name(image: Image, role: str, progress: Progress) -> None:
    named = periods_in_name(file_name(image.name))
    is_stated = image.dated_by.startswith("metadata")
    if is_stated and len(named) == 1 and image.when.distance(named[0].first):
        progress.warn(
            f"{image.name} is named for {named[0]}, but its metadata says {image.period}, which "
            f"is used. If the name is right, set {role}_DATES."
        )


def tell_pairs(
    first: Image, second: Image, pairs: Pairs, rule: str, remedy: str, progress: Progress
) -> None:
    listed = ", ".join(f"{label(first.bands, i)} = {label(second.bands, j)}" for i, j in pairs)
    if paired_by_order(rule, first.bands):
        progress.warn(
            f"The bands of {first.name} and {second.name} are paired by {rule}, since their "
            f"names do not tell: {listed}. If that is wrong, {remedy}."
        )
    else:
        names = f"{file_name(first.name)} = {file_name(second.name)}"
        progress.info(f"Bands paired by {rule} ({names}): {listed}")


def band_labels(image: Image) -> list[str]:
    """Each band's name, and what it is if the name does not say."""
    return [
        f"{name} ({band.common})" if band.common not in ("", band.key) else name
        for name, band in zip(labels(image.bands), image.bands)
    ]


def scaling(image: Image) -> str:
    sources = (source for patch in image.patches for source in patch.sources)
    codings = (f"x {getattr(s, 'scale', 1):g} {getattr(s, 'offset', 0):+g}" for s in sources)
    return ", ".join(list(dict.fromkeys(codings))[:3])


def masking(image: Image) -> str:
    masks = (mask for patch in image.patches for mask in patch.masks)
    return ", ".join(dict.fromkeys(getattr(mask, "name", "") or "its flags" for mask in masks))
