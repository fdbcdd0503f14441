"""What the reports' plots share. Figures are made without pyplot, so on any thread."""

from __future__ import annotations

from typing import Any

from ..libraries import require

# Okabe and Ito's colours, which stay apart for colour-blind readers, then further dark ones.
COLOURS = (
    "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9",
    "#000000", "#7f3c8d", "#8c6d31", "#7f7f7f",
)  # fmt: skip
_DASHES = ("-", "--", ":", "-.")


def new_figure(rows: int, columns: int, width: float, height: float, **sharing: Any) -> tuple:
    """A figure of panels `width` x `height` inches each, and its 2-D array of axes."""
    size = (columns * width, rows * height)
    plot = require("matplotlib.figure").Figure(figsize=size, constrained_layout=True)
    return plot, plot.subplots(rows, columns, squeeze=False, **sharing)


def line_style(index: int) -> dict[str, str]:
    """A colour and dash pattern of its own for each of many lines."""
    turn, colour = divmod(index, len(COLOURS))
    return {"color": COLOURS[colour], "linestyle": _DASHES[turn % len(_DASHES)]}


def one_line(text: str, limit: int) -> str:
    text = "".join(filter(str.isprintable, " ".join(text.split())))
    return text if len(text) <= limit else text[: limit - 1] + "…"


def plain(text: str, limit: int = 40) -> str:
    """Users' text as a label: no mathematics, and no leading underscore to hide it."""
    text = one_line(text, limit).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def tidy(axes: Any, x_label: str = "", y_label: str = "", title: str = "") -> None:
    axes.set(xlabel=plain(x_label, 60), ylabel=plain(y_label, 60))
    axes.set_title(plain(title), fontsize=11)
    axes.grid(color="#e3e7ea")
    axes.set_axisbelow(True)
    for side in ("top", "right"):
        axes.spines[side].set_visible(False)
