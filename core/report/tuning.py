"""The table and report of `tunefusion`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from .page import figure, heading, page, paragraph, table
from .plots import line_style, new_figure, tidy

_PANELS = 4
# As the fusions' dialogs call them.
_LABELS = {
    "CLASSES": "Number of classes",
    "WINDOW": "Window",
    "PSF_SIGMA": "Sensor blur",
    "SOFT_METHOD": "Method",
    "EXPONENT": "Exponent",
    "PREFERENCE": "Preference",
}
_SOFT_METHODS = ("Weighted average", "Preference")


@dataclass(frozen=True)
class Setting:
    """Values by parameter name, and the ERGAS that they gave at each scale."""

    values: dict[str, Any]
    fine: float
    coarse: float

    def __str__(self) -> str:
        return ", ".join(f"{k} {value:g}" for k, value in self.values.items() if value is not None)


def tuning_table(ranking: Sequence[Setting]) -> list[list[object]]:
    header = ["rank", *(name.lower() for name in ranking[0].values), "ergas_fine", "ergas_coarse"]
    rows = [[n, *one.values.values(), one.fine, one.coarse] for n, one in enumerate(ranking, 1)]
    return [[*header], *rows]


def tuning_page(ranking: Sequence[Setting], how: str) -> str:
    best = _in_words(ranking[0])
    fusion = "Soft fusion" if "Exponent" in best else "Unmixing fusion"
    header = ["Rank", *best, "ERGAS, fine scale", "ERGAS, coarse scale"]
    rows = [[n, *_in_words(one).values(), one.fine, one.coarse] for n, one in enumerate(ranking, 1)]
    chosen = ", ".join(f"{label} = {value}" for label, value in best.items() if value)
    return page(
        "Which settings suit this series",
        [
            paragraph(f"Best for {fusion}: {chosen}."),
            paragraph(" ".join([how, *_ends_reached(ranking)])),
            paragraph(
                "ERGAS is a relative error, 0 at best. At the fine scale it compares the fused "
                "image with the fine one; at the coarse scale, its averages with the coarse one."
            ),
            _curves(ranking),
            heading("Every setting"),
            table([header, *rows]),
        ],
    )


def _in_words(setting: Setting) -> dict[str, str]:
    def word(name: str, value: Any) -> str:
        if name == "SOFT_METHOD":
            return _SOFT_METHODS[value]
        if name == "WINDOW" and not value:
            return "0 (whole image)"
        return "" if value is None else f"{value:g}"

    return {_LABELS[name]: word(name, value) for name, value in setting.values.items()}


def _ends_reached(ranking: Sequence[Setting]) -> list[str]:
    """A best value at the end of those tried may not be the best there is. None lies beyond 0."""
    notes = []
    for name, value in ranking[0].values.items():
        tried = {one.values[name] for one in ranking} - {None}
        if name == "WINDOW":
            tried = {size or math.inf for size in tried}
        if name != "SOFT_METHOD" and value and len(tried) > 1 and value in (min(tried), max(tried)):
            end, beyond = ("smallest", "smaller") if value == min(tried) else ("largest", "larger")
            notes.append(
                f"The best {_LABELS[name].lower()} is the {end} that was tried, so a {beyond} one "
                "may be better still."
            )
    return notes


def _curves(ranking: Sequence[Setting]) -> str:
    """A row per scale. For unmixing, a panel per blur and a line per number of classes."""
    is_soft = "EXPONENT" in ranking[0].values
    along, line = ("EXPONENT", "PREFERENCE") if is_soft else ("WINDOW", "CLASSES")
    panels = sorted([*dict.fromkeys(one.values.get("PSF_SIGMA", 0) for one in ranking)][:_PANELS])
    steps = sorted({one.values[along] for one in ranking}, key=lambda v: (not is_soft and not v, v))
    lines = sorted({one.values[line] for one in ranking}, key=lambda value: value or 0)
    plot, axes = new_figure(2, len(panels), min(8, 10.5 / len(panels)), 3.2, sharey="row")
    for row, scale in zip(axes, ("fine", "coarse")):
        for panel, sigma in zip(row, panels):
            shown = [one for one in ranking if one.values.get("PSF_SIGMA", 0) == sigma]
            scores = {(one.values[line], one.values[along]): getattr(one, scale) for one in shown}
            for index, key in enumerate(lines):
                pattern = "preference {:g}" if is_soft else "{:g} classes"
                name = "weighted average" if key is None else pattern.format(key)
                heights = [scores.get((key, step), math.nan) for step in steps]
                panel.plot(heights, marker="o", markersize=4, label=name, **line_style(index))
            if ranking[0] in shown:
                best = steps.index(ranking[0].values[along]), getattr(ranking[0], scale)
                panel.plot(*best, "o", markersize=12, markerfacecolor="none", color="black")
            panel.set_xticks(range(len(steps)))
            panel.set_xticklabels([f"{step:g}" if step or is_soft else "whole" for step in steps])
            tidy(
                panel,
                "Exponent" if is_soft else "Window (coarse pixels)",
                f"ERGAS, {scale} scale" if panel is row[0] else "",
                "" if is_soft else f"Sensor blur {sigma:g}",
            )
    axes[0, -1].legend(loc="upper left", bbox_to_anchor=(1.02, 1), frameon=False)
    return figure(plot, "Lower is better. The ring marks the best setting.")
