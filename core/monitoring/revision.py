"""Which dates an update is to fuse: the new ones, and the earlier ones that an image revises."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from datetime import date, timedelta

from ..dates import Period
from .folder import ROLES, Folder, Memory

#: Between the fine images, a date is fused at most so often.
STEP_DAYS = 5
# An image has next to no say beyond the nearest mostly clear one, nor beyond so many days.
_REACH = {"fine": timedelta(60), "coarse": timedelta(24)}


@dataclass(frozen=True)
class Revision:
    """What an update is to do with the series. Each list is in date order.

    Parameters
    ----------
    days
        All the dates that the series should have.
    new
        Those that have no raster yet. One that failed is tried again only if it is affected.
    revised, kept
        Those that have a raster, which a changed image does or does not affect.
    """

    days: list[date]
    new: list[date]
    revised: list[date]
    kept: list[date]

    @classmethod
    def of(cls, folder: Folder, memory: Memory) -> Revision:
        made = set(folder.made_days())
        failed = {date.fromisoformat(day) for day in memory.unmade}
        days = _days_wanted(memory, tried=made | failed)
        affected_periods = _affected_periods(memory)
        new, revised, kept = [], [], []
        for day in days:
            is_affected = any(day in period for period in affected_periods)
            if day in made and is_affected:
                revised.append(day)
            elif day in made:
                kept.append(day)
            elif is_affected or day not in failed:
                new.append(day)
        return cls(days, new, revised, kept)

    @property
    def to_fuse(self) -> list[date]:
        return sorted([*self.new, *self.revised])


def _days_wanted(memory: Memory, tried: Collection[date]) -> list[date]:
    """Every fine date, coarse dates `STEP_DAYS` apart between them, and the latest date of all."""
    days = {Period.parse(text).middle for text in memory.digests("fine")}
    coarse = sorted(Period.parse(text).middle for text in memory.digests("coarse"))
    # Those of earlier runs stay, or a new image would move all the dates after it.
    days.update(day for day in coarse if day in tried)
    for day in coarse:
        if all(abs((day - other).days) >= STEP_DAYS for other in days):
            days.add(day)
    if coarse and coarse[-1] > max(days):
        days.add(coarse[-1])
    return sorted(days)


def _affected_periods(memory: Memory) -> list[Period]:
    """For each changed image, the days whose fusion it takes part in."""
    changed = {role: _changed_images(role, memory) for role in ROLES}
    # A coarse image that comes late completes the pair of a fine one, as if that had changed.
    for fine in map(Period.parse, memory.images["fine"]):
        if any(fine.middle in coarse for coarse in changed["coarse"]):
            changed["fine"].append(fine)
    periods = []
    for role in ROLES:
        clear_days = memory.mostly_clear_days(role)
        periods += [_around(image.middle, clear_days, _REACH[role]) for image in changed[role]]
    return periods


def _changed_images(role: str, memory: Memory) -> list[Period]:
    """The periods of the images that came, went or changed since the results were made."""
    before = memory.fused_from.get(role, {})
    now = memory.digests(role)
    return [Period.parse(text) for text in {*before, *now} if before.get(text) != now.get(text)]


def _around(day: date, clear_days: list[date], reach: timedelta) -> Period:
    """From the last clear day before `day` to the first after it, but no further than `reach`."""
    earlier = [clear for clear in clear_days if clear < day]
    later = [clear for clear in clear_days if clear > day]
    return Period(first=max([day - reach, *earlier]), last=min([day + reach, *later]))
