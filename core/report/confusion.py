"""The table and report of `classificationaccuracy`."""

from __future__ import annotations

import math

import numpy as np

from ..methods.confusion import Confusion
from .page import figure, heading, page, paragraph, table
from .plots import new_figure, plain

_CLASSES_PLOTTED = 40
_CLASSES_WITH_NUMBERS = 16


def confusion_table(found: Confusion) -> list[list[object]]:
    """The matrix with its totals, and accuracies from 0 to 1."""
    blanks = [None] * (len(found.names) + 1)
    return [
        *_matrix(found, found.users_accuracy.tolist(), found.producers_accuracy.tolist()),
        ["Overall accuracy", found.overall_accuracy, *blanks],
        ["Kappa", found.kappa, *blanks],
    ]


def confusion_page(found: Confusion, source: str) -> str:
    users, producers = (
        [100 * share for share in shares.tolist()]
        for shares in (found.users_accuracy, found.producers_accuracy)
    )
    kappa = "undefined for one class" if math.isnan(found.kappa) else f"{found.kappa:.3f}"
    parts = [
        paragraph(source),
        table(
            [
                ["Overall accuracy", "Kappa", "Compared"],
                [f"{found.overall_accuracy:.2%}", kappa, found.total],
            ]
        ),
        paragraph(
            "Overall accuracy is the share classified correctly. Kappa is 1 for full agreement, "
            "and 0 for no better than chance. User's accuracy: of what the map calls a class, the "
            "share that is that class. Producer's accuracy: of what is that class in the "
            "reference, the share that the map finds."
        ),
        heading("Confusion matrix"),
        paragraph("A row is what the map says; a column is what the reference says."),
        table(_matrix(found, users, producers, " (%)")),
    ]
    if 1 < len(found.names) <= _CLASSES_PLOTTED:
        parts.append(_plot(found))
    return page("Accuracy of a classification", parts)


def _matrix(
    found: Confusion, users: list[float], producers: list[float], unit: str = ""
) -> list[list[object]]:
    rows = zip(found.names, found.counts.tolist(), users)
    return [
        ["Classified \\ reference", *found.names, "Total", f"User's accuracy{unit}"],
        *([name, *row, sum(row), accuracy] for name, row, accuracy in rows),
        ["Total", *found.counts.sum(axis=0).tolist(), found.total, None],
        [f"Producer's accuracy{unit}", *producers, None, None],
    ]


def _plot(found: Confusion) -> str:
    count = len(found.names)
    shares = 100 * found.counts / np.maximum(found.counts.sum(axis=0), 1)
    side = min(3 + 0.4 * count, 9)
    plot, axes = new_figure(1, 1, side + 1.2, side)
    panel, names = axes[0, 0], [plain(name, 22) for name in found.names]
    drawn = panel.imshow(shares, "Blues", vmin=0, vmax=100)
    panel.set(xticks=range(count), yticks=range(count), xlabel="Reference", ylabel="Classified")
    panel.set_xticklabels(names, rotation=45, ha="right", rotation_mode="anchor")
    panel.set_yticklabels(names)
    for row, column in np.argwhere((shares >= 0.5) & (count <= _CLASSES_WITH_NUMBERS)):
        colour = "white" if shares[row, column] > 55 else "black"
        panel.text(
            column, row, f"{shares[row, column]:.0f}", color=colour, ha="center", va="center"
        )
    plot.colorbar(drawn, ax=panel, shrink=0.8, label="% of the reference class")
    return figure(plot, "Where each reference class went. A perfect map fills only the diagonal.")
