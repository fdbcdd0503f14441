"""Messages name a parameter by its id. In a dialog, the user sees only its label."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from qgis import utils
from qgis.gui import QgisInterface


def is_on_desktop() -> bool:
    return isinstance(utils.iface, QgisInterface)


def is_of_dialog(feedback: Any) -> bool:
    """The steps of a model get a feedback that does not tell, so any on the desktop counts."""
    return is_on_desktop() or "Dialog" in feedback.metaObject().className()


class Labels:
    """Puts labels in place of ids, but not within the user's own paths and texts."""

    def __init__(self, labels: Mapping[str, str], values: Iterable[object] = ()) -> None:
        self._labels = labels
        ids = "|".join(map(re.escape, sorted(labels, key=len, reverse=True)))
        self._id = rf"(?<![\w/\\.'=-])(?P<id>{ids})(?![\w/\\'=-]|\.\w)"
        own = {text for value in values for text in _texts(value) if re.search(self._id, text)}
        kept = sorted(own - set(labels), key=len, reverse=True)
        self._pattern = re.compile("|".join([*map(re.escape, kept), self._id]))

    def __call__(self, message: str) -> str:
        if not self._labels:
            return message
        for name, label in self._labels.items():
            message = message.replace(f"{name} ({label})", name)
        return self._pattern.sub(
            lambda found: f"“{self._labels[found['id']]}”" if found["id"] else found[0], message
        )


def _texts(value: object) -> Iterator[str]:
    if isinstance(value, (list, tuple)):
        yield from (text for item in value for text in _texts(item))
    elif isinstance(text := getattr(value, "path", value), str):
        yield from (text, os.path.basename(text), os.path.dirname(text))
