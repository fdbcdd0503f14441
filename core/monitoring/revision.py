"""Which dates to fuse, which earlier ones a new image revises, and the few images that takes."""

from __future__ import annotations

import fnmatch
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta

from ..dates import Period
from ..fusion.change.method import ChangeFusion, ChangeSettings
from ..fusion.scene import FusionInputs, Scene
from ..fusion.series import FusionResult, OutputRequest, opened, write_series
from ..progress import Progress, messages_only
from ..raster.tiles import Execution
from ..raster.writing.storage import DEFAULT_STORAGE
from .folder import ROLES, Folder, Memory

#: Between the fine images, a date is fused at most so often.
STEP_DAYS = 5
_MOSTLY_CLEAR = 0.7
# An image has next to no say beyond the nearest mostly clear one, nor beyond so many days.
_REACH = {"fine": timedelta(60), "coarse": timedelta(24)}
# The fusion weighs a few images on each side, and calibrates itself on three or more.
_IMAGES_BESIDE = 3


@dataclass(frozen=True)
class Revision:
    """All the dates of the series, and those of them that are `new` or `revised`."""

    days: list[date]
    new: list[date]
    revised: list[date]
    dropped: list[date]

    @classmethod
    def of(cls, folder: Folder, memory: Memory) -> Revision:
        made = made_days(folder)
        tried = {*made, *map(date.fromisoformat, memory.unmade)}
        days = _days_wanted(memory, tried)
        spans = [span for role in ROLES for span in _swayed(role, memory)]
        swayed = {day for day in days if any(not span.distance(day) for span in spans)}
        new = [day for day in days if day not in made and (day not in tried or day in swayed)]
        return cls(days, new, sorted(swayed & {*made}), sorted({*made} - {*days}))

    @property
    def to_fuse(self) -> list[date]:
        return sorted([*self.new, *self.revised])


def fused_paths(home: str, day: date) -> tuple[str, str]:
    """The values and their standard errors."""
    return os.path.join(home, f"fused_{day}.tif"), os.path.join(home, f"error_{day}.tif")


def made_days(folder: Folder) -> list[date]:
    home = folder.path("fused")
    names = os.listdir(home) if os.path.isdir(home) else []
    found = fnmatch.filter(names, "fused_[12][0-9][0-9][0-9]-[01][0-9]-[0-3][0-9].tif")
    days = sorted(date.fromisoformat(name[6:16]) for name in found)
    return [day for day in days if os.path.isfile(fused_paths(home, day)[1])]


def period_of(text: str) -> Period:
    first, _, last = text.partition("/")
    return Period(date.fromisoformat(first), date.fromisoformat(last or first))


def fuse(
    days: Sequence[date],
    folder: Folder,
    memory: Memory,
    scratch: str,
    execution: Execution,
    progress: Progress,
) -> FusionResult:
    """Into `scratch`, from only the images around those days."""
    clear = _mostly_clear("fine", memory)
    earlier = [day for day in clear if day < days[0]]
    later = [day for day in clear if day > days[-1]]
    first = earlier[-_IMAGES_BESIDE] if len(earlier) >= _IMAGES_BESIDE else date.min
    last = later[_IMAGES_BESIDE - 1] if len(later) >= _IMAGES_BESIDE else date.max
    paths = {}
    for role, margin in (("fine", 0), ("coarse", 16)):
        copies = memory.images[role]
        near = [
            one for one in copies if Period(first, last).distance(period_of(one).middle) <= margin
        ]
        paths[role] = [folder.image(role, copies[one]) for one in sorted(near) if copies[one].clear]
    inputs, quiet = FusionInputs(paths["fine"], paths["coarse"]), messages_only(progress)
    with opened(inputs, execution, progress, needs_coarse=False) as scene:
        fusion = _fusion_of(scene, quiet)
        result = write_series(fusion, OutputRequest(scratch, days, True, DEFAULT_STORAGE), progress)
        fusion.conclude(progress)
    return result


def _fusion_of(scene: Scene, progress: Progress) -> ChangeFusion:
    """Coarse images that are clear only beyond the fine ones would let no date be made."""
    settings = ChangeSettings(standard_error=True)
    fusion = ChangeFusion.of(scene, settings, progress)
    if not scene.coarse or fusion.has_clear_coarse(progress):
        return fusion
    progress.warn("No coarse image of these weeks is clear here, so only the sharp ones are used.")
    return ChangeFusion.of(replace(scene, coarse=()), settings, progress)


def _days_wanted(memory: Memory, tried: Iterable[date]) -> list[date]:
    """Every fine date, and coarse ones between. Those that were tried stay, so that none moves."""
    fine = [period_of(period).middle for period in memory.digests("fine")]
    coarse = sorted(period_of(period).middle for period in memory.digests("coarse"))
    days = {*fine, *({*coarse} & {*tried})}
    for day in coarse:
        if all(abs((day - other).days) >= STEP_DAYS for other in days):
            days.add(day)
    if coarse and coarse[-1] > max(days):
        days.add(coarse[-1])
    return sorted(days)


def _mostly_clear(role: str, memory: Memory) -> list[date]:
    copies = memory.images[role]
    # Where the images cover only a part of the area, the best of them sets the measure.
    best = max((copy.clear for copy in copies.values()), default=0)
    clear = [one for one in copies if copies[one].clear >= _MOSTLY_CLEAR * best]
    return sorted(period_of(period).middle for period in clear)


def _changed(role: str, memory: Memory) -> list[Period]:
    """Those of the images that came, went or changed since the results were made."""
    before = memory.fused_from.get(role, {})
    now = memory.digests(role)
    return [period_of(one) for one in sorted({*before, *now}) if before.get(one) != now.get(one)]


def _swayed(role: str, memory: Memory) -> list[Period]:
    """For each changed image, the days from the mostly clear one before it to the one after."""
    changed, clear = _changed(role, memory), _mostly_clear(role, memory)
    if role == "fine":  # a coarse image that comes late completes the pair of a fine one
        late = _changed("coarse", memory)
        fine = map(period_of, memory.images["fine"])
        changed += [one for one in fine if any(not period.distance(one.middle) for period in late)]
    spans = []
    for day in (period.middle for period in changed):
        first = max([day - _REACH[role], *(one for one in clear if one < day)])
        last = min([day + _REACH[role], *(one for one in clear if one > day)])
        spans.append(Period(first, last))
    return spans
