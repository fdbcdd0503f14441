"""As much of Markdown as the manual uses, as HTML.

QGIS brings no Markdown library. Qt's QTextDocument needs Qt 5.14, gives headings no anchors, sets
code and equations as plain paragraphs, and drops all text after a `<br>` or other unclosed tag.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from html import escape, unescape
from pathlib import Path

_BLOCK = re.compile(
    r"""
      ^```\w*\n (?P<code> (?s:.*?) ) ^```$
    | ^<!--.*-->$
    | ^(?P<heading> \#+[ ].* )
    | (?P<table> (?:^\|.*\n)+ )
    | (?P<list> (?: ^(?:-|\d+\.)[ ].*\n (?:^[ ]+\S.*\n)* )+ )
    | (?P<indented> (?:^[ ]{4}.*\n)+ )
    | (?P<text> (?: ^(?!-|\d+\.[ ]|```|<!--|\|) .+\n )+ | ^.+\n )
    """,
    re.MULTILINE | re.VERBOSE,
)
_INLINE = re.compile(
    r"""
      `(?P<code> [^`]+ )`
    | \\(?P<escaped> [|*] )
    | (?P<br> <br> )
    | (?P<image> !? ) \[(?P<label> [^\]]* )\] \((?P<target> [^)\s]+ )\)
    | \*\*(?P<strong> \S.*? )\*\*
    | \*(?P<em> [^\s*].*? )\*
    """,
    re.DOTALL | re.VERBOSE,
)
_CELL_BORDER = re.compile(r"(?<!\\)\|")
_ITEM_MARK = re.compile(r"^(?:-|\d+\.) ", re.MULTILINE)


def as_html(markdown: str, folder: Path) -> Iterator[str]:
    """Each block in turn. Links to pages end in .html, and pictures stay in `folder`."""
    for block in _BLOCK.finditer(markdown + "\n"):
        kind = block.lastgroup
        if kind in ("code", "indented"):
            yield f"<pre><code>{escape(block[kind])}</code></pre>"
        elif kind == "heading":
            yield _heading(block[kind], folder)
        elif kind == "table":
            yield _table(block[kind], folder)
        elif kind == "list":
            yield _list(block[kind], folder)
        elif kind == "text":
            yield _each_in("p", [block[kind]], folder)


def _heading(line: str, folder: Path) -> str:
    marks, _, title = line.partition(" ")
    tag = f"h{len(marks)}"
    anchor = re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-")
    return f'<{tag} id="{anchor}">{_inline(title, folder)}</{tag}>'


def _table(text: str, folder: Path) -> str:
    header, _dashes, *body = (_CELL_BORDER.split(line)[1:-1] for line in text.splitlines())
    rows = [_each_in("th", header, folder)]
    rows += [_each_in("td", cells, folder) for cells in body]
    inside = "".join(f"<tr>{row}</tr>" for row in rows)
    return f"<div><table>{inside}</table></div>"


def _list(text: str, folder: Path) -> str:
    tag = "ul" if text.startswith("-") else "ol"
    items = _ITEM_MARK.split(text)[1:]
    return f"<{tag}>{_each_in('li', items, folder)}</{tag}>"


def _each_in(tag: str, texts: list[str], folder: Path) -> str:
    return "".join(f"<{tag}>{_inline(text.strip(), folder)}</{tag}>" for text in texts)


def _inline(text: str, folder: Path) -> str:
    parts = []
    done = 0
    for found in _INLINE.finditer(text):
        parts.append(_plain(text[done : found.start()]))
        parts.append(_element(found, folder))
        done = found.end()
    parts.append(_plain(text[done:]))
    return "".join(parts)


def _plain(text: str) -> str:
    """Markdown may hold entities already, such as &lt;."""
    return escape(unescape(text))


def _element(found: re.Match[str], folder: Path) -> str:
    kind = found.lastgroup
    if kind == "code":
        code = found[kind].replace(r"\|", "|")
        return f"<code>{escape(code)}</code>"
    if kind in ("strong", "em"):
        return f"<{kind}>{_inline(found[kind], folder)}</{kind}>"
    if kind in ("escaped", "br"):
        return found[kind]
    address = escape(_address(found["target"], folder))
    if found["image"]:
        return f'<img alt="{escape(found["label"])}" src="{address}">'
    return f'<a href="{address}">{_inline(found["label"], folder)}</a>'


def _address(target: str, folder: Path) -> str:
    path, mark, anchor = target.partition("#")
    if not path or "://" in path:
        return target
    if path.endswith(".md"):
        return f"{page_name(Path(path))}.html{mark}{anchor}"
    return f"{(folder / path).resolve().as_uri()}{mark}{anchor}"


def page_name(source: Path) -> str:
    """What the web page of a Markdown file is called, without its ending."""
    return "index" if source.name == "README.md" else source.stem
