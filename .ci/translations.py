"""Starts or updates a translation of the dialogs: python3 .ci/translations.py LANGUAGE

It writes algorithms/translations/tempofuse_LANGUAGE.ts, keeping what is translated already. Fill
that in with Qt Linguist, and compile it beside itself with lrelease. Qt's own extractor would file
each label under its class, where `tr` does not look.
"""

import ast
import sys
from pathlib import Path
from xml.etree import ElementTree

ALGORITHMS = Path(__file__).resolve().parent.parent / "algorithms"


def labels() -> list[str]:
    """The text of every `tr("...")`."""
    found = [
        node.args[0].value
        for path in sorted(ALGORITHMS.rglob("*.py"))
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "tr"
        if isinstance(node.args[0], ast.Constant)
    ]
    return list(dict.fromkeys(found))


def update(path: Path, language: str) -> None:
    messages = ElementTree.parse(path).iter("message") if path.exists() else ()
    known = {message.findtext("source"): message.find("translation") for message in messages}
    root = ElementTree.Element("TS", version="2.1", language=language)
    context = ElementTree.SubElement(root, "context")
    ElementTree.SubElement(context, "name").text = "@default"
    for label in labels():
        message = ElementTree.SubElement(context, "message")
        ElementTree.SubElement(message, "source").text = label
        message.append(known.get(label, ElementTree.Element("translation", type="unfinished")))
    ElementTree.indent(root)
    path.parent.mkdir(exist_ok=True)
    ElementTree.ElementTree(root).write(path, "utf-8", xml_declaration=True)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    target = ALGORITHMS / "translations" / f"tempofuse_{sys.argv[1]}.ts"
    update(target, sys.argv[1])
    print(f"Wrote {target}")
