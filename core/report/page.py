"""Self-contained HTML. Every function escapes the text that it is given."""

from __future__ import annotations

import base64
import io
import math
import warnings
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

from .. import VERSION

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1d2429; background: #fff;
       max-width: 1080px; margin: 2em auto; padding: 0 1em; overflow-wrap: break-word; }
h1 { font-size: 1.7em; } h2 { margin-top: 1.8em; border-bottom: 1px solid #d5dbe0; }
div { overflow-x: auto; } table { border-collapse: collapse; margin: 1em 0; }
th, td { padding: .3em .7em; border-bottom: 1px solid #e3e7ea; text-align: left; }
th { background: #f1f4f6; } .number { text-align: right; font-variant-numeric: tabular-nums; }
figure { margin: 1.5em 0; } img { max-width: 100%; } figcaption, footer { color: #56616a; }
pre { background: #f1f4f6; padding: .7em 1em; overflow-x: auto; } code { font-size: .92em; }
footer { margin-top: 3em; font-size: .85em; }
.panel { display: inline-block; vertical-align: top; margin: .6em .3em .6em 0; font-size: .85em; }
.panel figcaption { margin-left: 46px; max-width: 300px; }
.verdict { font-size: 1.1em; padding: .7em 1em; background: #f1f4f6;
           border-left: 5px solid #56616a; }
"""


def page(title: str, parts: Iterable[str], style: str = "") -> str:
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width">'
        f"<title>{escape(title)}</title><style>{_STYLE}{style}</style></head>\n"
        f"<body><h1>{escape(title)}</h1>\n" + "\n".join(parts) + "\n"
        f"<footer>Made by TempoFuse {VERSION}</footer></body></html>\n"
    )


def heading(text: str) -> str:
    return f"<h2>{escape(text)}</h2>"


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def verdict(answer: str, reason: str) -> str:
    return f"<p class=verdict><b>{escape(answer)}</b> {escape(reason)}</p>"


def panels(drawings: Iterable[tuple[str, str]]) -> str:
    """Small plots side by side: each one's SVG, and its caption."""
    return "\n".join(
        f"<figure class=panel>{svg}<figcaption>{escape(caption)}</figcaption></figure>"
        for svg, caption in drawings
    )


def table(rows: Iterable[Sequence[object]]) -> str:
    """The first row is the header. Columns of numbers are right-aligned."""
    header, *body = rows
    numeric = [any(isinstance(row[i], (int, float)) for row in body) for i in range(len(header))]
    styles = [" class=number" if is_number else "" for is_number in numeric]

    def line(tag: str, row: Sequence[object]) -> str:
        cells = (
            f"<{tag}{style}>{escape(_shown(value))}</{tag}>" for value, style in zip(row, styles)
        )
        return f"<tr>{''.join(cells)}</tr>"

    lines = [line("th", header), *(line("td", row) for row in body)]
    return "<div><table>" + "\n".join(lines) + "</table></div>"


def figure(plot: Any, caption: str) -> str:
    """A matplotlib figure, embedded as PNG."""
    image = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        plot.savefig(image, format="png", dpi=100)
    return (
        f'<figure><img alt="{escape(caption)}" '
        f'src="data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}">'
        f"<figcaption>{escape(caption)}</figcaption></figure>"
    )


def _shown(value: object) -> str:
    if isinstance(value, float):
        if not math.isfinite(value):
            return "n/a"
        return f"{value:,.0f}" if abs(value) >= 10_000 else f"{value:#.4g}".rstrip(".")
    if isinstance(value, int):
        return f"{value:,}"
    return "" if value is None else str(value)
