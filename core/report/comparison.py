"""A prediction beside its truth: the parts that the assessment and validation reports share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..methods.display import colour_bands
from ..methods.quality import Scores
from .page import figure, paragraph
from .plots import COLOURS, new_figure, plain, tidy

#: A short answer, and its reason.
Verdict = tuple[str, str]
MEASURES = {
    "rmse": "RMSE",
    "bias": "Bias",
    "correlation": "Correlation",
    "accuracy": "Accuracy",
    "skill": "Skill",
    "ssim": "SSIM",
    "edge": "Edge",
    "lbp": "LBP",
}
GLOSSARY = paragraph(
    "RMSE is the typical error and Bias the mean error (prediction minus truth), both in the "
    "data's units. Correlation, Accuracy, Skill and SSIM are 1 at best. Edge and LBP are 0 at "
    "best; below 0 the prediction is too smooth, above 0 too sharp. ERGAS (relative error) and "
    "SAM (spectral angle, in degrees) are 0 at best."
)
_BANDS_PLOTTED = 6
_ALIKE = 0.05
_VISIBLE_NM = 700
_NO_DATA = "#c8ccd0"


def measures(scores: Scores) -> list[float]:
    return [getattr(scores, name) for name in MEASURES]


def against_baseline(own: float, baseline: float, subject: str, rival: str, unit: str) -> Verdict:
    """On an RMSE, beside that of a plain baseline."""
    if own > (1 + _ALIKE) * baseline:
        answer, how = "Worse than the baseline.", "far higher than"
        if own < 3 * baseline:
            how = f"{own / baseline - 1:.0%} higher than"
    elif own < (1 - _ALIKE) * baseline:
        answer, how = "Better than the baseline.", f"{1 - own / baseline:.0%} lower than"
    else:
        answer, how = "No better than the baseline.", "about the same as"
    reason = f"The typical error of {subject} is {own:.3g} {unit}, {how} the {baseline:.3g} of"
    return answer, f"{reason} {rival}."


def side_by_side(
    truth: np.ndarray,
    predictions: dict[str, np.ndarray],
    names: Sequence[str],
    centres: Sequence[float | None],
    truth_title: str = "Truth",
) -> str:
    """Truth, prediction and error, a row per prediction, all with one stretch."""
    shown = colour_bands(centres)
    limits = [_range(truth[band]) for band in shown]
    if all((centres[band] or _VISIBLE_NM) < _VISIBLE_NM for band in shown):
        # Stretched apart, the visible bands would turn bare soil white or grey, like a gap.
        limits = [(min(0, *(low for low, _ in limits)), max(top for _, top in limits))] * len(shown)
    errors = {
        name: np.sqrt(((image - truth) ** 2).mean(axis=0)) for name, image in predictions.items()
    }
    top = _range(np.stack(list(errors.values())))[1]
    shape = np.clip(truth.shape[1] / truth.shape[2], 0.4, 1.5)
    plot, axes = new_figure(len(predictions), 3, 3.5, 3.15 * shape + 0.45)
    for row, (name, predicted) in zip(axes, predictions.items()):
        for panel, image, title in zip(row, (truth, predicted), (truth_title, name)):
            drawn = _draw(panel, image[shown], limits, title)
        if len(shown) == 1:
            plot.colorbar(drawn, ax=row[1], shrink=0.8, label=plain(names[shown[0]]))
        drawn = _draw(row[2], errors[name][None], [(0, top)], "Error", "magma")
        plot.colorbar(drawn, ax=row[2], shrink=0.8)
    caption = (
        f"The images show {', '.join(names[band] for band in shown)}. The error is the root mean "
        "square over all bands; brighter is worse."
    )
    if any(np.isnan(error).any() for error in errors.values()):
        caption += " Grey has no data."
    return figure(plot, caption)


def agreement(
    truth: np.ndarray, predicted: np.ndarray, names: Sequence[str], truth_title: str = "Truth"
) -> str:
    """Per band, a scatter plot and a mean-difference (Bland-Altman) plot."""
    bands = np.unique(np.linspace(0, len(names) - 1, _BANDS_PLOTTED).round().astype(int))
    plot, axes = new_figure(2, len(bands), min(4.5, 10.8 / len(bands) + 0.4), 3.0)
    for band, (scatter, difference) in zip(bands, axes.T):
        tidy(scatter, truth_title, "Prediction", names[band])
        tidy(difference, "Mean of the two", f"Prediction - {truth_title.lower()}")
        clear = np.isfinite(truth[band] + predicted[band])
        if not clear.any():
            continue
        x, y = truth[band][clear].astype(float), predicted[band][clear].astype(float)
        span, gap = _range(np.append(x, y), 0.1), y - x
        reach = max(_range(np.abs(gap), 0.2)[1], 2.2 * gap.std() + abs(gap.mean()))
        _density(scatter, x, y, (*span, *span))
        scatter.plot(span, span, color=COLOURS[1], linewidth=1)
        _density(difference, (x + y) / 2, gap, (*span, -reach, reach))
        for spreads, dashes in ((0, "-"), (-1.96, "--"), (1.96, "--")):
            level = gap.mean() + spreads * gap.std()
            difference.axhline(level, color=COLOURS[1], linewidth=1, linestyle=dashes)
    return figure(
        plot,
        "Darker means more pixels. Top: a perfect prediction lies on the line. Bottom: the solid "
        "line is the bias, and the dashed lines are 1.96 standard deviations from it.",
    )


def _range(values: np.ndarray, tail: float = 2) -> tuple[float, float]:
    values = values[np.isfinite(values)]
    low, high = np.percentile(values, [tail, 100 - tail]) if values.size else (0, 1)
    return float(low), float(max(high, low + 1e-4 * abs(low) + 1e-9))


def _draw(
    axes: Any,
    layers: np.ndarray,
    limits: list[tuple[float, float]],
    title: str,
    ramp: str = "viridis",
) -> Any:
    axes.set(xticks=[], yticks=[], facecolor=_NO_DATA)
    axes.set_title(plain(title), fontsize=11)
    if len(layers) == 1:
        return axes.imshow(layers[0], ramp, vmin=limits[0][0], vmax=limits[0][1])
    colours = [
        np.clip((layer - low) / (high - low), 0, 1) for layer, (low, high) in zip(layers, limits)
    ]
    return axes.imshow(np.nan_to_num(np.dstack([*colours, np.isfinite(layers).all(axis=0)])))


def _density(axes: Any, x: np.ndarray, y: np.ndarray, extent: tuple[float, ...]) -> None:
    counts = np.histogram2d(y, x, 70, [extent[2:], extent[:2]])[0]
    shade = np.log(np.where(counts > 0, counts, np.nan))
    axes.imshow(shade, "Blues", origin="lower", extent=extent, aspect="auto", vmin=-2.5)
    axes.locator_params(nbins=4)
