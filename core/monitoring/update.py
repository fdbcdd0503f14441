"""Brings a folder's results up to date with its images. They change together, or not at all."""

from __future__ import annotations

import shutil
from dataclasses import dataclass
from datetime import date

import numpy as np

from ..dates import Period
from ..errors import InputError
from ..fusion.series import fused_path
from ..inputs.standard_errors import dated_error_path
from ..lists import counted, some
from ..methods.peers import LEAST_PEERS
from ..outputs import Outputs
from ..progress import Progress, messages_only
from ..raster.tiles import Execution, Runner
from ..raster.vector_copy import copy_with_columns
from ..report.fields_page import FieldCurves, fields_page, flags_in_words
from .field_states import COARSE_ONLY, FieldStates
from .folder import ROLES, Folder, Memory
from .fusing import fuse
from .outlines import Outlines
from .readings import Meter, Readings
from .revision import Revision

#: Fields times dates.
MAX_FIELD_VALUES = 5_000_000


@dataclass(frozen=True)
class Monitored:
    """What the folder holds after a run.

    Parameters
    ----------
    fields, report
        The GeoPackage with each field's state, and the HTML report.
    layers
        The fused index in date order.
    new, revised
        The dates that this run added, and the earlier ones that it made again.
    flagged
        How many fields may need a visit.
    """

    fields: str
    report: str
    layers: list[str]
    index: str
    new: list[date]
    revised: list[date]
    flagged: int


def update(
    folder: Folder, memory: Memory, outlines: Outlines, execution: Execution, progress: Progress
) -> Monitored:
    """Fuse the new and revised dates, then write the fields' states and the report."""
    if not memory.digests("fine"):
        raise InputError(
            f"No sharp image in {folder.path('images')} is clear at the fields. Add FINE images."
        )
    revision = Revision.of(folder, memory)
    if len(outlines.names) * len(revision.days) > MAX_FIELD_VALUES:
        raise InputError(
            f"{len(outlines.names):,} fields on {len(revision.days)} dates exceed the limit of "
            f"{MAX_FIELD_VALUES:,} values. Give each part of them a folder of its own."
        )
    Outputs().check(folder.fields, folder.report)
    fused = fuse(revision.to_fuse, folder, memory, execution, progress.part(0, 0.85))
    days = sorted([*revision.kept, *fused])
    if not days:
        raise InputError(
            f"No date can be made from the images in {folder.path('images')}; the log says why. "
            "Add clearer ones."
        )
    homes = {day: folder.scratch if day in fused else folder.fused for day in days}
    with Outputs() as outputs:
        with Runner(execution, progress) as runner:
            meter = Meter(folder.path("readings.npz"), outlines, runner)
            states = _states(homes, folder, memory, outlines, meter, progress.part(0.85, 0.95))
        quiet = messages_only(progress)
        copy_with_columns(outlines.vector, folder.fields, "fields", states.columns, outputs, quiet)
        outputs.write_text(folder.report, _report(memory.index, outlines, states))
        meter.store(outputs)
        _replace_rasters(days, fused, folder, outputs)
        memory.unmade = [str(day) for day in revision.days if day not in days]
        for role in ROLES:
            memory.fused_from[role] = memory.digests(role)
        folder.remember(memory, outputs)  # last, so that a killed run is taken up again
    shutil.rmtree(folder.scratch, ignore_errors=True)
    result = Monitored(
        fields=folder.fields,
        report=folder.report,
        layers=[fused_path(folder.fused, day) for day in days],
        index=memory.index,
        new=[day for day in revision.new if day in fused],
        revised=[day for day in revision.revised if day in fused],
        flagged=int(np.count_nonzero(states.columns["flag"] != "")),
    )
    _tell_of_dates(result, days[-1], progress)
    _tell_of_fields(states, days[-1], memory, outlines, progress)
    return result


def _states(
    homes: dict[date, str],
    folder: Folder,
    memory: Memory,
    outlines: Outlines,
    meter: Meter,
    progress: Progress,
) -> FieldStates:
    """`homes` has the series' dates in order, each with the folder in which its rasters now lie."""
    days = list(homes)
    value_paths = [fused_path(home, day) for day, home in homes.items()]
    error_paths = [dated_error_path(home, day) for day, home in homes.items()]
    values = meter.read(value_paths, days, progress.step(0, 4))
    errors = meter.read(error_paths, days, progress.step(1, 4))
    if np.isnan(values.means).all():
        raise InputError(
            f"The images in {folder.path('images')} show none of the fields. Check the fields' CRS."
        )
    fine = _read_images("fine", folder, memory, meter, progress.step(2, 4))
    coarse = _read_images("coarse", folder, memory, meter, progress.step(3, 4))
    return FieldStates.of(values, errors.means, fine, coarse, outlines.crops)


def _read_images(
    role: str, folder: Folder, memory: Memory, meter: Meter, progress: Progress
) -> Readings:
    copies = memory.images[role]
    middles = {text: Period.parse(text).middle for text in copies}
    in_order = sorted(copies, key=lambda text: middles[text])
    paths = [folder.image(role, copies[text]) for text in in_order]
    return meter.read(paths, [middles[text] for text in in_order], progress)


def _replace_rasters(days: list[date], fused: list[date], folder: Folder, outputs: Outputs) -> None:
    """Move in the rasters of the `fused` days, and remove those of any day not among `days`."""
    for day in set(folder.made_days()) - set(days):
        outputs.discard(fused_path(folder.fused, day))
        outputs.discard(dated_error_path(folder.fused, day))
    for day in fused:
        outputs.adopt(fused_path(folder.scratch, day), fused_path(folder.fused, day))
        outputs.adopt(dated_error_path(folder.scratch, day), dated_error_path(folder.fused, day))


def _report(index: str, outlines: Outlines, states: FieldStates) -> str:
    curves = FieldCurves(
        states.days, states.values, states.errors, states.fine.days, states.fine.means
    )
    return fields_page(
        index, outlines.names, outlines.crops, outlines.rings, states.columns, curves
    )


def _tell_of_dates(result: Monitored, latest: date, progress: Progress) -> None:
    if result.new:
        new = counted(len(result.new), "new date")
        progress.conclude(f"{result.index} has {new}, up to {latest}.")
    else:
        progress.conclude(f"There is no new date. The latest is {latest}.")
    if result.revised:
        revised = counted(len(result.revised), "date")
        days = some([str(day) for day in result.revised], 20)
        progress.conclude(f"New or changed images revised {revised}: {days}.")


def _tell_of_fields(
    states: FieldStates, latest: date, memory: Memory, outlines: Outlines, progress: Progress
) -> None:
    columns = states.columns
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
