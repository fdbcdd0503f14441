"""What is known of each sensor, however its files were packaged.

Any module here that defines ``recognise(clue, evidence) -> Sensor | None`` is a sensor; `hls.py`
is a short example. It is asked with each of a layer's names in turn as the `clue`, and takes
details, such as the satellite, from all of the `evidence`.
"""

from __future__ import annotations

import importlib
import pkgutil
from collections.abc import Iterator
from functools import lru_cache
from types import ModuleType

from .table import Evidence, Sensor


@lru_cache(maxsize=1)
def sensor_modules() -> tuple[ModuleType, ...]:
    names = sorted(module.name for module in pkgutil.iter_modules(__path__))
    modules = (importlib.import_module(f"{__name__}.{name}") for name in names)
    return tuple(module for module in modules if hasattr(module, "recognise"))


def candidates(evidence: Evidence) -> Iterator[Sensor]:
    """The sensors that the evidence points to, by the most direct clue first."""
    for clue in filter(None, (*evidence.own, evidence.peers)):
        for module in sensor_modules():
            if sensor := module.recognise(clue, evidence):
                yield sensor
