"""What is known of each sensor, however its files were packaged.

Any module here that defines ``recognise(clue, evidence) -> Sensor | None`` is a sensor; `hls.py`
is a short example. It is asked with each of a layer's names in turn as the `clue`, and takes
details, such as the satellite, from all of the `evidence`. A tool's own way of naming a
product's files is a row in `layouts.py`.
"""

from __future__ import annotations

import importlib
import pkgutil
from collections.abc import Iterator
from functools import lru_cache
from types import ModuleType

from .layouts import sensor_by_layout
from .table import Evidence, Sensor


@lru_cache(maxsize=1)
def sensor_modules() -> tuple[ModuleType, ...]:
    names = sorted(module.name for module in pkgutil.iter_modules(__path__))
    modules = (importlib.import_module(f"{__name__}.{name}") for name in names)
    return tuple(module for module in modules if hasattr(module, "recognise"))


def candidates(evidence: Evidence) -> Iterator[Sensor]:
    """The sensors that the evidence points to, by the most direct clue first."""
    if laid_out := sensor_by_layout(evidence):
        yield laid_out
        return
    clues = [text for text in (*evidence.own, evidence.peers) if text]
    for clue in clues:
        for module in sensor_modules():
            if sensor := module.recognise(clue, evidence):
                yield sensor
