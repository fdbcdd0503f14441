"""The ranking, table and report of `validatefusion`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from ..methods.quality import Scores
from ..raster.bands import Band, labels, unit_in_words
from .comparison import (
    GLOSSARY,
    MEASURES,
    Verdict,
    against_baseline,
    agreement,
    measures,
    side_by_side,
)
from .page import figure, heading, page, paragraph, table, verdict
from .plots import COLOURS, new_figure, tidy

_METHODS_PICTURED = 3
_DATES_PER_TABLE = 6
_MAIN_MEASURES = ("RMSE", "Bias", "Correlation", "ERGAS", "SAM")
_FUZZY = "Soft: fuzzy rules"
# The chart ends at this multiple of the middle method's error, or one loser would flatten it.
_LONGEST_BAR = 2.0
_BASELINES = {
    "Nearest fine image": "uses that image unchanged",
    "Coarse image alone": "is only interpolated",
    "F0 + C1 - C0": "adds the change in the coarse images since its date",
    "Fine images interpolated in time": "uses no coarse image",
    "Time-weighted F + C1 - C": "adds the coarse change to each fine image, and averages the "
    "results under a Gaussian of 20 days",
}
# Tables and scripts know these two by their formulas.
_PLAIN_NAMES = {
    "F0 + C1 - C0": "Nearest fine image plus coarse change",
    "Time-weighted F + C1 - C": "Nearby fine images plus coarse change",
}


@dataclass(frozen=True)
class Trial:
    """A method's scores on a withheld date or, with no `day`, their mean over dates.

    `within` is the share of errors within 1.645 standard errors, for a method that states them.
    """

    method: str
    day: date | None
    scores: Scores
    ergas: float
    sam: float
    within: float

    @property
    def title(self) -> str:
        return plain_name(self.method)

    def row(self) -> list[object]:
        return [*measures(self.scores), self.ergas, self.sam, self.within]


@dataclass(frozen=True, eq=False)
class Pictures:
    """A withheld image and each method's prediction of it, thinned for plots."""

    day: date
    pixels: float
    truth: np.ndarray
    predicted: dict[str, np.ndarray]


def plain_name(method: str) -> str:
    return _PLAIN_NAMES.get(method, method)


def rank(trials: Sequence[Trial]) -> list[Trial]:
    """Means over the dates that every method made, or if there are none, over its own."""
    methods: dict[str, list[Trial]] = {}
    for trial in trials:
        methods.setdefault(trial.method, []).append(trial)
    shared = set.intersection(*({trial.day for trial in own} for own in methods.values()))
    means = []
    for name, own in methods.items():
        counted = [trial for trial in own if trial.day in shared] or own
        others = np.mean([(trial.ergas, trial.sam, trial.within) for trial in counted], axis=0)
        means.append(Trial(name, None, Scores.mean([t.scores for t in counted]), *others.tolist()))
    return sorted(means, key=lambda mean: mean.scores.rmse)


def validation_table(ranking: Sequence[Trial], trials: Sequence[Trial]) -> list[list[object]]:
    """The ranked means, then the ranking on each date."""
    rows: list[list[object]] = [["rank", "method", "date", *MEASURES, "ergas", "sam", "within"]]
    days = sorted({trial.day for trial in trials if trial.day})
    for group in (ranking, *([trial for trial in trials if trial.day == day] for day in days)):
        for place, trial in enumerate(sorted(group, key=lambda one: one.scores.rmse), 1):
            rows.append([place, trial.method, str(trial.day or "all"), *trial.row()])
    return rows


def validation_page(
    ranking: Sequence[Trial],
    trials: Sequence[Trial],
    pictures: Sequence[Pictures],
    bands: Sequence[Band],
    sample: str = "",
) -> str:
    names, centres, unit = labels(bands), [band.centre for band in bands], unit_in_words(bands)
    best, methods = ranking[0], [mean.method for mean in ranking]
    days = sorted({trial.day for trial in trials if trial.day})
    errors = {(trial.method, trial.day): trial.scores.rmse for trial in trials}
    by_date = [[errors.get((method, day), math.nan) for day in days] for method in methods]
    withheld = (
        f"Each of {len(days)} fine images was withheld in turn"
        if len(days) > 1
        else f"The fine image of {days[0]} was withheld"
    )
    parts = [
        verdict(*validation_verdict(ranking, unit)),
        paragraph(
            f"{withheld} and predicted from the rest. {best.title} came closest, with a typical "
            f"error (RMSE) of {best.scores.rmse:.3g} {unit}."
        ),
    ]
    if sample:
        parts.append(paragraph(sample))
    parts += [
        heading("Ranking"),
        _bars(ranking, by_date),
        *_baseline_note(methods),
        *_ranking_tables(ranking),
        GLOSSARY,
        *(
            paragraph(
                f"{mean.method} also estimates each pixel's standard error. Here {mean.within:.0%} "
                "of the true values lay within 1.645 standard errors of the prediction. About 90% "
                "should; a lower share means that the estimate is too hopeful."
            )
            for mean in ranking
            if math.isfinite(mean.within)
        ),
        heading("RMSE on each date"),
    ]
    for start in range(0, len(days), _DATES_PER_TABLE):
        some = slice(start, start + _DATES_PER_TABLE)
        rows = ([plain_name(method), *row[some]] for method, row in zip(methods, by_date))
        parts.append(table([["Method", *map(str, days[some])], *rows]))
    for one in sorted(pictures, key=lambda one: one.day):
        made = [method for method in methods if method in one.predicted][:_METHODS_PICTURED]
        leaders = {plain_name(method): one.predicted[method] for method in made}
        parts += [
            heading(f"{one.day}: the leading methods"),
            side_by_side(one.truth, leaders, names, centres),
            paragraph(f"{plain_name(made[0])} against the truth:"),
            agreement(one.truth, one.predicted[made[0]], names),
        ]
    return page("Which fusion method suits this series", parts)


def validation_verdict(ranking: Sequence[Trial], unit: str) -> Verdict:
    fusion = next((mean for mean in ranking if mean.method not in _BASELINES), None)
    plain = next((mean for mean in ranking if mean.method in _BASELINES), None)
    if fusion is None or plain is None:
        return "No verdict.", "It takes a fusion and a baseline among the methods."
    rival = f'the best plain baseline, "{plain.title}"'
    return against_baseline(fusion.scores.rmse, plain.scores.rmse, fusion.title, rival, unit)


def _baseline_note(methods: Sequence[str]) -> list[str]:
    known = [f'"{plain_name(name)}" {_BASELINES[name]}' for name in _BASELINES if name in methods]
    text = f"Grey bars are plain baselines, which a fusion should beat: {'; '.join(known)}."
    fuzzy = "Fuzzy rules is the method that its own paper sets out to beat. It is not for use."
    notes = []
    if known:
        notes.append(paragraph(text))
    if _FUZZY in methods:
        notes.append(paragraph(fuzzy))
    return notes


def _ranking_tables(ranking: Sequence[Trial]) -> list[str]:
    """Two tables, since one with every measure is too wide for the page."""
    titles = [*MEASURES.values(), "ERGAS", "SAM"]
    tables = []
    for shown in (_MAIN_MEASURES, [title for title in titles if title not in _MAIN_MEASURES]):
        rows = (
            [place, mean.title, *(mean.row()[titles.index(title)] for title in shown)]
            for place, mean in enumerate(ranking, 1)
        )
        tables.append(table([["Rank", "Method", *shown], *rows]))
    return tables


def _bars(ranking: Sequence[Trial], by_date: Sequence[Sequence[float]]) -> str:
    plot, ((axes,),) = new_figure(1, 1, 9, 1 + 0.36 * len(ranking))
    places = -np.arange(len(ranking))
    colours = ["#b8bec4" if mean.method in _BASELINES else COLOURS[5] for mean in ranking]
    axes.barh(places, [mean.scores.rmse for mean in ranking], 0.65, color=colours)
    axes.plot(by_date, places, "o", color=COLOURS[6], markersize=3.5)
    axes.set_yticks(places)
    axes.set_yticklabels([mean.title for mean in ranking])
    tidy(axes, "RMSE (shorter is better)")
    means = np.array([mean.scores.rmse for mean in ranking])
    is_cut = means > _LONGEST_BAR * means[(len(means) - 1) // 2]
    if len(ranking) > 1 and ranking[-1].method == _FUZZY:
        is_cut[-1] = True
    end = 1.08 * np.nanmax(np.column_stack([means, by_date])[~is_cut])
    if end > 0:
        axes.set_xlim(0, end)
    for place, mean in zip(places[means > end], means[means > end]):
        axes.text(0.99 * end, place, f"{mean:.3g} →", ha="right", va="center", fontsize=9)
    caption = "Bars are means over the dates; each dot is one withheld date."
    if means[-1] > end:
        caption += " An arrow marks a bar that is cut short."
    return figure(plot, caption)
