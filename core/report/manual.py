"""The shipped manual as web pages."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path

from ..outputs import Outputs
from . import markdown
from .page import page

ROOT = Path(__file__).resolve().parents[2]
REFERENCE = "algorithms"
# An algorithm's part of the reference: its id, its title in bold, and the rest.
_SECTION = re.compile(r"^## (\w+)\n\n\*\*(.+?)\.\*\* (.*?)(?=^## |\Z)", re.MULTILINE | re.DOTALL)


def write_manual(folder: str) -> None:
    """index.html, a page for each of docs/, and one for each algorithm, unless they are current."""
    sources = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    made_from = [*sources, Path(__file__), Path(markdown.__file__)]
    stamp = ascii([(str(path), path.stat().st_mtime_ns) for path in made_from])
    stamp_file = Path(folder, "sources.txt")
    if stamp_file.is_file() and stamp_file.read_text(encoding="utf-8") == stamp:
        return
    with Outputs() as outputs:
        for source in sources:
            for name, text in _pages(source):
                title, _, body = text.partition("\n")
                parts = list(markdown.as_html(body, source.parent))
                if name != "index":
                    parts.insert(0, '<p><a href="index.html">Contents</a></p>')
                html = page(title.lstrip("# "), parts)
                outputs.write_text(str(Path(folder, f"{name}.html")), html)
        outputs.write_text(str(stamp_file), stamp)


def page_of(algorithm: str) -> str:
    return f"{REFERENCE}-{algorithm}"


def _pages(source: Path) -> Iterator[tuple[str, str]]:
    """Each page's name and Markdown.

    A browser that is handed a file may drop its #anchor, so each algorithm has its own page too.
    """
    text = source.read_text(encoding="utf-8")
    yield markdown.page_name(source), text
    if source.stem != REFERENCE:
        return
    for algorithm, title, body in _SECTION.findall(text):
        body = body.replace("](#", f"]({REFERENCE}.md#")
        yield page_of(algorithm), f"{title}\n{body}"
