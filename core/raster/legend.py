"""Classes' codes, names and colours, which travel from one output to the next."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from .image import Image
from .writing.raster_file import Colour, RasterFile, class_file

LARGEST_CODE = 2**24  # Float32 holds whole numbers exactly up to here


@dataclass(frozen=True)
class Legend:
    """A class with no name is named by its code.

    Parameters
    ----------
    has_codes
        False if the classes came with names alone, and were merely numbered from 1.
    """

    codes: tuple[int, ...]
    names: tuple[str, ...]
    colours: Mapping[int, Colour] = field(default_factory=dict)
    has_codes: bool = True

    @classmethod
    def of_names(cls, names: Sequence[str]) -> tuple[Legend, list[int]]:
        """The distinct names, which are codes if all are whole numbers, and each one's class.

        >>> legend, classes = Legend.of_names(["Oak", "Rye", "oak"])
        >>> legend.codes, legend.names, classes
        ((1, 2), ('Oak', 'Rye'), [0, 1, 0])
        """
        has_codes = all(as_code(name) is not None for name in set(names))
        spellings: dict[str, str] = {}
        for name in dict.fromkeys(names):
            spellings.setdefault(name_key(name), name_key(name) if has_codes else name)
        positions = {key: position for position, key in enumerate(spellings)}
        codes = map(int, spellings) if has_codes else range(1, len(spellings) + 1)
        legend = cls(tuple(codes), tuple(spellings.values()), {}, has_codes)
        return legend, [positions[name_key(name)] for name in names]

    def is_named(self, position: int) -> bool:
        return not self.has_codes or self.names[position] != str(self.codes[position])

    def find(self, text: str) -> list[int]:
        """The classes that a user means by a code or a name."""
        if self.has_codes and as_code(text) in self.codes:
            return [self.codes.index(as_code(text))]
        return [n for n, name in enumerate(self.names) if name_key(name) == name_key(text)]

    def select(self, positions: Sequence[int]) -> Legend:
        return replace(
            self,
            codes=tuple(self.codes[position] for position in positions),
            names=tuple(self.names[position] for position in positions),
        )

    def raster(self, path: str, image: Image) -> RasterFile:
        """A map of these classes on the image's own pixels."""
        file = class_file(path, image.grid, dict(zip(self.codes, self.names)), self.colours)
        return replace(file, period=image.period, swath=image.swath)


def as_code(text: str) -> int | None:
    match = re.fullmatch(r"\s*([+-]?\d{1,9})(?:[.,]0{1,2})?\s*", text)
    return int(match[1]) if match and abs(int(match[1])) <= LARGEST_CODE else None


def name_key(name: str) -> str:
    """Equal for names that differ only in case, or in the spaces and dashes between words."""
    if as_code(name) is not None:
        return str(as_code(name))
    plain = unicodedata.normalize("NFKC", name).casefold()
    return " ".join(re.sub(r"(?<=\w)[-_](?=\w)", " ", plain).split())
