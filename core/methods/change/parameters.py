"""The numbers that steer change fusion. parameters.txt holds and explains them."""

from __future__ import annotations

import configparser
from collections.abc import Iterator, Mapping
from functools import lru_cache
from pathlib import Path

PATH = Path(__file__).with_suffix(".txt")


class Parameters(Mapping[str, float]):
    """Read-only numbers by name, also as attributes."""

    def __init__(self, values: Mapping[str, float]) -> None:
        self.__dict__.update(values)

    def __getattr__(self, name: str) -> float:
        raise AttributeError(f"{PATH.name} has no {name}")

    def __getitem__(self, name: str) -> float:
        return float(self.__dict__[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self.__dict__)

    def __len__(self) -> int:
        return len(self.__dict__)

    def times(self, factors: Mapping[str, float]) -> Parameters:
        """A copy in which the named numbers are multiplied by their factors."""
        scaled = {name: self[name] * factor for name, factor in factors.items()}
        return Parameters({**self, **scaled})


def sections() -> dict[str, dict[str, float]]:
    parser = configparser.ConfigParser(inline_comment_prefixes="#")
    parser.read_string(PATH.read_text(encoding="utf-8"))
    return {
        section: {name: float(value) for name, value in parser[section].items()}
        for section in parser.sections()
    }


@lru_cache(1)
def shipped() -> Parameters:
    values: dict[str, float] = {}
    for section in sections().values():
        values.update(section)
    return Parameters(values)
