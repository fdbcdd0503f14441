"""Brings a folder's results up to date with its images. They change together, or not at all."""

from __future__ import annotations

import shutil
from dataclasses import dataclass
from datetime import date

import numpy as np

from ..errors import Cancelled, DateError, InputError
from ..lists import counted, some
from ..methods.peers import LEAST_PEERS
from ..outputs import Outputs
from ..progress import Progress, Quieter, Reworded, messages_only
from ..raster.tiles import Execution, Runner
from ..raster.vector_copy import copy_with_columns
from ..raster.vectors import Vector
from ..report.fields_page import Curves, fields_page, flags_in_words
from .field_states import COARSE_ONLY, FieldStates
from .folder import ROLES, Folder, Memory
from .outlines import Outlines
from .readings import Meter, Readings
from .revision import Revision, fuse, fused_paths, made_days, period_of

#: Fields times dates.
MAX_FIELD_VALUES = 5_000_000


@dataclass(frozen=True)
class Updated:
    layers: list[str]
    new: list[date]
    revised: list[date]
    flagged: int


def update(folder: Folder, memory: Memory, execution: Execution, progress: Progress) -> Updated:
    if not memory.digests("fine"):
        raise InputError(
            f"No sharp image in {folder.path('images')} is clear at the fields. Add FINE images."
        )
    vector, quiet = Vector(folder.outlines), messages_only(progress)
    outlines = Outlines.read(vector, memory.name_field, memory.crop_field, quiet)
    revision, home, scratch = Revision.of(folder, memory), folder.path("fused"), folder.path(".new")
    if len(outlines.names) * len(revision.days) > MAX_FIELD_VALUES:
        raise InputError(
            f"{len(outlines.names):,} fields on {len(revision.days)} dates exceed the limit of "
            f"{MAX_FIELD_VALUES:,} values. Give each part of them a folder of its own."
        )
    Outputs().check(folder.fields, folder.report)
    kept = [day for day in made_days(folder) if day not in (*revision.dropped, *revision.to_fuse)]
    fused = _fuse(revision, folder, memory, scratch, execution, progress.part(0, 0.85))
    if not kept and not fused:
        raise InputError(
            f"No date can be made from the images in {folder.path('images')}; the log says why. "
            "Add clearer ones."
        )
    places = {**dict.fromkeys(kept, home), **dict.fromkeys(fused, scratch)}
    with Outputs() as outputs:
        with Runner(execution, progress) as runner:
            meter = Meter(folder.path("readings.npz"), outlines, runner)
            states = _states(places, folder, memory, outlines, meter, progress.part(0.85, 0.95))
        copy_with_columns(vector, folder.fields, "fields", states.columns, outputs, quiet)
        outputs.write_text(folder.report, _report(memory.index, outlines, states))
        meter.store(outputs)
        for day in {*made_days(folder)} - {*places}:
            for path in fused_paths(home, day):
                outputs.discard(path)
        for day in fused:
            for made, path in zip(fused_paths(scratch, day), fused_paths(home, day)):
                outputs.adopt(made, path)
        memory.unmade = [str(day) for day in revision.days if day not in places]
        for role in ROLES:
            memory.fused_from[role] = memory.digests(role)
        folder.remember(memory, outputs)  # last, so that a killed run is taken up again
    shutil.rmtree(scratch, ignore_errors=True)
    new, revised = (
        [day for day in days if day in fused] for days in (revision.new, revision.revised)
    )
    _tell(new, revised, memory, outlines, states, progress)
    layers = [fused_paths(home, day)[0] for day in sorted(places)]
    return Updated(layers, new, revised, int(np.count_nonzero(states.columns["flag"] != "")))


def _fuse(
    revision: Revision,
    folder: Folder,
    memory: Memory,
    scratch: str,
    execution: Execution,
    progress: Progress,
) -> list[date]:
    """The dates that could be made."""
    if not revision.to_fuse:
        return []
    progress = Reworded(Quieter(progress), _without_max_gap)
    try:
        result = fuse(revision.to_fuse, folder, memory, scratch, execution, progress)
    except DateError as error:
        progress.warn(str(error))
        return []
    except Cancelled:  # its advice on resuming is for Change fusion itself
        raise Cancelled from None
    return [day for day in revision.to_fuse if day not in result.skipped]


def _without_max_gap(message: str) -> str:
    """Change fusion's advice names a parameter that Monitor fields does not have."""
    return message.replace(", or raise MAX_GAP", "")


def _states(
    places: dict[date, str],
    folder: Folder,
    memory: Memory,
    outlines: Outlines,
    meter: Meter,
    progress: Progress,
) -> FieldStates:
    days = sorted(places)
    ordinals = [day.toordinal() for day in days]
    paths = zip(*(fused_paths(places[day], day) for day in days))
    values, errors = (meter.read(own, ordinals, progress.step(n, 4)) for n, own in enumerate(paths))
    if np.isnan(values.means).all():
        raise InputError(
            f"The images in {folder.path('images')} show none of the fields. Check the fields' CRS."
        )
    seen: dict[str, Readings] = {}
    for step, role in enumerate(ROLES, 2):
        copies = memory.images[role]
        periods = sorted(copies, key=lambda one: period_of(one).middle)
        files = [folder.image(role, copies[period]) for period in periods]
        middles = [period_of(period).middle.toordinal() for period in periods]
        seen[role] = meter.read(files, middles, progress.step(step, 4))
    return FieldStates.of(values, errors.means, seen["fine"], seen["coarse"], outlines.crops)


def _report(index: str, outlines: Outlines, states: FieldStates) -> str:
    curves = Curves(states.days, states.values, states.errors, states.fine.days, states.fine.means)
    return fields_page(
        index, outlines.names, outlines.crops, outlines.rings, states.columns, curves
    )


def _tell(
    new: list[date],
    revised: list[date],
    memory: Memory,
    outlines: Outlines,
    states: FieldStates,
    progress: Progress,
) -> None:
    columns, latest = states.columns, date.fromordinal(int(states.days[-1]))
    if new:
        progress.conclude(f"{memory.index} has {counted(len(new), 'new date')}, up to {latest}.")
    else:
        progress.conclude(f"There is no new date. The latest is {latest}.")
    if revised:
        days = some([str(day) for day in revised], 20)
        progress.conclude(f"New or changed images revised {counted(len(revised), 'date')}: {days}.")
    progress.conclude(flags_in_words(columns["flag"].tolist()))
    if count := np.count_nonzero(columns["seen_by"] == COARSE_ONLY):
        progress.conclude(f"The latest value of {counted(count, 'field')} is by the coarse sensor.")
    progress.info(
        f"Names are from '{memory.name_field}'." if memory.name_field else "Fields go by their ids."
    )
    if memory.crop_field:
        progress.info(f"Crops are from '{memory.crop_field}'.")
    else:
        progress.warn(
            "No column of crops was found, so all fields are compared as one crop. If they have "
            "several, choose CROP_FIELD."
        )
    is_shown = ~np.ma.getmaskarray(columns["index_value"])
    if not is_shown.all():
        names = [name for name, one in zip(outlines.names, is_shown) if not one]
        progress.warn(f"The images do not show {some(names, 3)} on {latest}.")
    if alone := np.count_nonzero(np.ma.getmaskarray(columns["vs_crop"]) & is_shown):
        progress.warn(
            f"{counted(alone, 'field')} cannot be flagged, since that takes {LEAST_PEERS} fields "
            "of a crop to compare."
        )
