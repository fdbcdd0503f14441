"""Fuses an update's dates, from only the few images around them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from datetime import date

from ..dates import Period
from ..errors import Cancelled, DateError
from ..fusion.change.method import ChangeFusion, ChangeSettings
from ..fusion.scene import FusionInputs, Scene
from ..fusion.series import OutputRequest, opened, write_series
from ..progress import Progress, Quieter, Reworded, messages_only
from ..raster.tiles import Execution
from ..raster.writing.storage import DEFAULT_STORAGE
from .folder import Folder, Memory

# The fusion weighs a few images on each side, and calibrates itself on three or more.
_IMAGES_BESIDE = 3
# The outermost fine images need coarse ones on both sides.
_MARGIN_DAYS = {"fine": 0, "coarse": 16}


def fuse(
    days: Sequence[date], folder: Folder, memory: Memory, execution: Execution, progress: Progress
) -> list[date]:
    """Write the days into `folder.scratch`, and return those that could be made."""
    if not days:
        return []
    progress = Reworded(Quieter(progress), _without_max_gap)
    period = _period_of_inputs(days, memory)
    inputs = FusionInputs(
        fine=_paths_within(period, "fine", folder, memory),
        coarse=_paths_within(period, "coarse", folder, memory),
    )
    request = OutputRequest(folder.scratch, days, resume=True, storage=DEFAULT_STORAGE)
    try:
        with opened(inputs, execution, progress, needs_coarse=False) as scene:
            fusion = _fusion_of(scene, messages_only(progress))
            result = write_series(fusion, request, progress)
            fusion.conclude(progress)
    except DateError as error:
        progress.warn(str(error))
        return []
    except Cancelled:  # its advice on resuming is for Change fusion itself
        raise Cancelled from None
    return [day for day in days if day not in result.skipped]


def _period_of_inputs(days: Sequence[date], memory: Memory) -> Period:
    """The days, widened to take in `_IMAGES_BESIDE` mostly clear fine images on each side."""
    clear_days = memory.mostly_clear_days("fine")
    earlier = [day for day in clear_days if day < days[0]]
    later = [day for day in clear_days if day > days[-1]]
    first = earlier[-_IMAGES_BESIDE] if len(earlier) >= _IMAGES_BESIDE else date.min
    last = later[_IMAGES_BESIDE - 1] if len(later) >= _IMAGES_BESIDE else date.max
    return Period(first, last)


def _paths_within(period: Period, role: str, folder: Folder, memory: Memory) -> list[str]:
    """The folder's images of that period that show anything, in date order."""
    paths = []
    for text, copy in sorted(memory.images[role].items()):
        days_outside = period.distance(Period.parse(text).middle)
        if copy.clear and days_outside <= _MARGIN_DAYS[role]:
            paths.append(folder.image(role, copy))
    return paths


def _fusion_of(scene: Scene, progress: Progress) -> ChangeFusion:
    """Coarse images that are clear only beyond the fine ones would let no date be made."""
    settings = ChangeSettings(standard_error=True)
    fusion = ChangeFusion.of(scene, settings, progress)
    if not fusion.is_coarse_all_cloud(progress):
        return fusion
    progress.warn("No coarse image of these weeks is clear here, so only the sharp ones are used.")
    return ChangeFusion.of(replace(scene, coarse=()), settings, progress)


def _without_max_gap(message: str) -> str:
    """Change fusion's advice names a parameter that Monitor fields does not have."""
    return message.replace(", or raise MAX_GAP", "")
