"""How good a fused image is, against a fine reference and against its coarse source."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..arguments import check_fields
from ..errors import InputError
from ..fusion import placement, plain_rivals
from ..fusion.comparison import (
    MIN_COVERAGE,
    Comparison,
    compare,
    read_array,
    read_where_clear,
    yardsticks,
)
from ..fusion.series import PIXEL_SIZE_KEY
from ..inputs.assembling.units import in_units_of
from ..inputs.calls import job
from ..inputs.expanding.files import file_name
from ..inputs.layer import Raster
from ..inputs.saying import levels
from ..inputs.saying.messages import tell_pairs
from ..inputs.series import open_image, open_series
from ..methods.quality import Scores, ergas
from ..outputs import Outputs
from ..progress import DEFAULT_PROGRESS, Progress, Recorded, Silent, messages_only
from ..raster.bands import label, pair_bands, unit_in_words
from ..raster.footprints import clear_layers, degrade
from ..raster.grid import size_ratio
from ..raster.image import Image
from ..raster.resampled import averaged_on
from ..raster.tiles import DEFAULT_EXECUTION, Execution, Runner
from ..raster.writing.raster_file import FINE_DATES_KEY
from ..raster.writing.writer import check_size
from ..report.assessment import ScaleReport, assessment_page, assessment_table, summary
from ..report.csv_table import write_csv

_FINER = 0.9


@dataclass(frozen=True)
class AssessmentSettings:
    """Each field is the `ergasassessment` parameter of the same name."""

    coarse_pixel_size: float | None = None
    band_pairs: str = ""
    reference_scale: float | None = None
    coarse_scale: float | None = None

    def __post_init__(self) -> None:
        check_fields(self)


@dataclass(frozen=True)
class Assessment:
    """The comparison at each scale that was asked for. An ERGAS that is not known is NaN."""

    fine: Comparison | None
    coarse: Comparison | None
    ergas_fine: float
    ergas_coarse: float
    mean: Scores
    sam: float


@job
def assess(
    fused: Raster,
    reference: Raster | None = None,
    coarse: Raster | None = None,
    settings: AssessmentSettings = AssessmentSettings(),
    output: str | None = None,
    report: str | None = None,
    fine: Sequence[Raster] = (),
    *,
    execution: Execution = DEFAULT_EXECUTION,
    progress: Progress = DEFAULT_PROGRESS,
) -> Assessment:
    """Score a fused image against a fine reference, its coarse source, or both.

    Parameters
    ----------
    fused : path or xarray object
        The image to score.
    reference : path or xarray object, optional
        A fine image of its date that the fusion did not use.
    coarse : path or xarray object, optional
        The coarse image of its date.
    settings : AssessmentSettings
        Each field is the parameter of the same name in docs/algorithms.md.
    output : path, optional
        A CSV table to write.
    report : path, optional
        An HTML report to write.
    fine : path, xarray object, or a list of them
        The fusion's fine images. The report's baseline is the better of the nearest one and
        `coarse`.
    execution : Execution
        Threads, or a Dask cluster.
    progress : Progress
        Receives messages and progress, and can cancel.

    Returns
    -------
    Assessment
        Its band means are those of the fine scale if there is a `reference`.

    References
    ----------
    R. Zurita-Milla (2008). Mapping and monitoring heterogeneous landscapes. PhD thesis, Wageningen
    University, equations 3.2 and 6.1.

    Examples
    --------
    >>> import tempofuse
    >>> found = tempofuse.assess("sample/fine/fine_2024-06-14.tif", "sample/truth_2024-07-08.tif")
    >>> 0.01 < found.mean.rmse < 0.2
    True
    """
    if not reference and not coarse:
        raise InputError("There is nothing to compare with. Give REFERENCE, COARSE or both.")
    image = placement.check_gridded(open_image(fused, progress=progress))
    check_size(image.grid, image.name)
    truth = (
        open_image(reference, image.period, progress).rescaled(settings.reference_scale)
        if reference
        else None
    )
    source = (
        open_image(coarse, image.period, progress).rescaled(settings.coarse_scale)
        if coarse
        else None
    )
    others = [other for other in (truth, source) if other]
    placement.check_same_kind_of_place([image, *others])
    doubts = Recorded(progress)
    for other in others:
        if not placement.overlaps(image, other):
            raise placement.no_overlap(image, other)
        if image.period and other.period and other.period.distance(image.period.middle):
            told = doubts if other is truth else progress
            told.warn(f"{image.name} shows {image.period}, but {other.name} {other.period}.")
    if truth:
        _warn_if_an_input(image, truth, doubts)
    if source:
        source = placement.place_coarse(source, image, settings.coarse_pixel_size, progress)
    ratio = _ratio(image, source, settings.coarse_pixel_size, progress)
    sources = open_series(fine, "FINE", progress, scale=settings.reference_scale)
    inputs = [name for one in (image, *others, *sources) for name in one.files]
    with Runner(execution, progress) as runner, Outputs(inputs) as outputs:
        outputs.check(output, report)
        scales: dict[str, tuple[Comparison, ScaleReport]] = {}
        for index, (scale, given) in enumerate((("fine", truth), ("coarse", source))):
            if given:
                part = progress.step(index, 2) if truth and source else progress
                pairs = settings.band_pairs if given is truth or not truth else ""
                scales[scale] = _at_scale(scale, image, given, pairs, ratio, runner, part)
        reports, unit = [one for _, one in scales.values()], unit_in_words(image.bands)
        if output:
            write_csv(output, assessment_table(reports), outputs)
        if report:
            rivals = source, sources, settings, ratio, runner, Silent(progress)
            baseline = _baseline(image, truth, *rivals) if truth and not doubts.warnings else None
            outputs.write_text(
                report, assessment_page(image.name, reports, baseline, doubts.warnings, unit)
            )
    for one in reports:
        progress.conclude(summary(one, unit))
    found = {scale: comparison for scale, (comparison, _) in scales.items()}
    values = {one.scale: one.ergas for one in reports}
    main = next(iter(found.values()))
    return Assessment(
        found.get("fine"),
        found.get("coarse"),
        values.get("fine", math.nan),
        values.get("coarse", math.nan),
        main.mean,
        main.sam,
    )


def _ratio(fused: Image, coarse: Image | None, size: float | None, progress: Progress) -> float:
    """The coarse pixel size in fused pixels; NaN if nothing tells it."""
    if size is not None:
        return placement.checked_ratio(size, fused)
    ratios = [size_ratio(fused.grid, coarse.geometry)] if coarse else []
    ratios.append(float(fused.metadata.get(PIXEL_SIZE_KEY, 0)) / fused.grid.pixel_size)
    ratio = next((ratio for ratio in ratios if ratio >= placement.MIN_RATIO), math.nan)
    if math.isnan(ratio):
        progress.warn("ERGAS needs the coarse sensor's pixel size: set COARSE_PIXEL_SIZE.")
    return ratio


def _at_scale(
    scale: str,
    fused: Image,
    other: Image,
    band_pairs: str,
    ratio: float,
    runner: Runner,
    progress: Progress,
) -> tuple[Comparison, ScaleReport]:
    pairs, rule = pair_bands(fused.bands, other.bands, (fused.name, other.name), band_pairs)
    names = [label(fused.bands, i) for i, _ in pairs]
    tell_pairs(fused, other, pairs, rule, "set BAND_PAIRS", progress)
    fused, other = fused.select([i for i, _ in pairs]), other.select([j for _, j in pairs])
    (other,) = in_units_of([other], fused, progress)
    if scale == "fine":
        for image in (fused, other):
            levels.check_for_black(image, runner, messages_only(progress))
        predict, read, area = (
            fused.read,
            _on_grid_of(fused, other, progress).read,
            fused.grid.window,
        )
    else:
        footprints = placement.footprints_over(fused, other)
        layers = partial(clear_layers, fused.read)
        seen = degrade(layers, len(pairs), footprints, runner, progress.part(0, 0.9))
        progress, area = progress.part(0.9, 1), footprints.area
        predict = partial(read_array, np.where(seen.coverage >= MIN_COVERAGE, seen.means, np.nan))
        read = partial(read_array, footprints.read(other))
    measures = yardsticks(
        partial(read_where_clear, read, predict), area, runner, messages_only(progress)
    )
    comparison = compare(predict, read, area, measures, runner, progress)
    _check(comparison, names, fused, other, scale, progress)
    summary = ScaleReport(
        scale,
        other.name,
        names,
        [band.centre for band in fused.bands],
        comparison.bands,
        ergas(comparison.bands, 1, ratio),
        comparison.sam,
        comparison.predicted,
        comparison.reference,
    )
    return comparison, summary


def _baseline(
    fused: Image,
    reference: Image,
    coarse: Image | None,
    fine: Sequence[Image],
    settings: AssessmentSettings,
    ratio: float,
    runner: Runner,
    progress: Progress,
) -> tuple[str, float, float] | None:
    names = fused.name, reference.name
    pairs, _ = pair_bands(fused.bands, reference.bands, names, settings.band_pairs)
    fused, reference = fused.select([i for i, _ in pairs]), reference.select([j for _, j in pairs])
    truth = _on_grid_of(fused, in_units_of([reference], fused, progress)[0], progress).read
    rivals: dict[str, plain_rivals.Read] = {}
    day = reference.period or fused.period
    others = [image for image in fine if day and image.period != day]
    if day and others:
        nearest = min(others, key=lambda image: abs(image.when.time - day.time))
        if rival := plain_rivals.as_rival(nearest, fused):
            rival = _on_grid_of(fused, in_units_of([rival], fused, progress)[0], progress)
            rivals[f"the fine image of {nearest.period}, unchanged"] = rival.read
    if coarse and (rival := plain_rivals.as_rival(coarse, fused)):
        rival, footprints = (
            in_units_of([rival], fused, progress)[0],
            placement.footprints_over(fused, rival),
        )
        rivals["the coarse image alone"] = plain_rivals.interpolated(rival, footprints)
    else:
        name = "a flawless coarse image (the reference, averaged over coarse pixels)"
        rivals[
            name
            if ratio > 0
            else "a flat image, which is easy to beat (for a real test, add other images)"
        ] = plain_rivals.averaged(truth, ratio)
    return plain_rivals.strongest(fused, truth, rivals, runner, progress)


def _on_grid_of(fused: Image, reference: Image, progress: Progress) -> Image:
    ratio = size_ratio(fused.grid, placement.check_gridded(reference).grid)
    if ratio > 2.5:
        raise InputError(
            f"REFERENCE {reference.name} is much coarser than {fused.name}. Give it as COARSE."
        )
    if ratio > _FINER:
        return reference.on(fused.grid)
    progress.info(f"{reference.name} is finer, so it is averaged over each fused pixel.")
    return averaged_on(reference, fused.grid)


def _warn_if_an_input(fused: Image, reference: Image, progress: Progress) -> None:
    """Rasters that do not list their inputs' dates still list some of their names."""
    dates = fused.metadata.get(FINE_DATES_KEY, "").split(",")
    names = f", {fused.metadata.get('TEMPOFUSE_FINE')}, "
    is_named = FINE_DATES_KEY not in fused.metadata and f", {file_name(reference.name)}, " in names
    if is_named or str(reference.period) in dates:
        progress.warn(
            f"{reference.name}, or another fine image of its date, was one of the inputs of "
            f"{fused.name}, so the scores flatter the fusion. Fuse without it, or use Validate "
            "fusion."
        )


def _check(
    found: Comparison, names: list[str], fused: Image, other: Image, scale: str, progress: Progress
) -> None:
    if not found.mean.pixels:
        remedy = "Give a clearer image."
        if scale == "coarse":
            remedy += " The fused one may also be too small: it must fill a coarse pixel."
        raise InputError(f"No pixel is clear in both {fused.name} and {other.name}. {remedy}")
    sizes = [
        np.nanpercentile(np.abs(image), 90) if np.isfinite(image).any() else np.nan
        for image in (found.predicted, found.reference)
    ]
    parameter = "REFERENCE_SCALE" if scale == "fine" else "COARSE_SCALE"
    sides = (fused.name, float(sizes[0])), (other.name, float(sizes[1]))
    levels.check_same_units(*sides, f"Set {parameter} to match them.")
    for name, band in zip(names, found.bands):
        if abs(band.reference_mean) <= 0.25 * band.reference_spread:
            progress.warn(
                f"The mean of {name} in {other.name} is near zero ({band.reference_mean:.3g}), "
                "so ERGAS is meaningless. Use RMSE."
            )
