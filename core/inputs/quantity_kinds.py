"""What kind of quantity some bands hold, which says how they may behave through a year."""

from __future__ import annotations

from collections.abc import Sequence
from enum import Enum, auto

from ..raster.bands import INDEX_NAMES, Band
from .sensors.table import CELSIUS, KELVIN

_SHARES = ("fapar", "fpar", "fcover", "fvc")
_AMOUNTS = ("mtci", "otci", "lai", "leafarea", "leafareaindex")


class QuantityKind(Enum):
    REFLECTANCE = auto()
    TEMPERATURE = auto()
    #: NDVI and its like, from -1 to 1.
    GREENNESS = auto()
    #: NDWI of green and near infrared, which falls as a crop grows.
    WATER_INDEX = auto()
    #: Leaf area or chlorophyll, from 0 to about 10.
    CANOPY_AMOUNT = auto()
    #: One band whose name says nothing that is known here.
    UNKNOWN = auto()

    @classmethod
    def of(cls, bands: Sequence[Band]) -> QuantityKind:
        """Judged by the first band. Several bands of no known meaning count as reflectance.

        >>> QuantityKind.of([Band("LAI")]).name, QuantityKind.of([Band(), Band()]).name
        ('CANOPY_AMOUNT', 'REFLECTANCE')
        """
        first = bands[0]
        if first.unit in (KELVIN, CELSIUS):
            return cls.TEMPERATURE
        if first.meaning == "ndwi":
            return cls.WATER_INDEX
        if first.meaning in _AMOUNTS:
            return cls.CANOPY_AMOUNT
        if first.meaning in (*INDEX_NAMES, *_SHARES):
            return cls.GREENNESS
        if first.centre or len(bands) > 1:
            return cls.REFLECTANCE
        return cls.UNKNOWN

    @property
    def swings_up_to(self) -> float:
        """Any level from 0 to this is natural: under snow, an index is near 0 everywhere."""
        if self in (QuantityKind.GREENNESS, QuantityKind.WATER_INDEX):
            return 2
        if self is QuantityKind.REFLECTANCE:
            return 0
        return 60 if self is QuantityKind.TEMPERATURE else 15

    @property
    def may_show_seasons(self) -> bool:
        return self in (QuantityKind.GREENNESS, QuantityKind.CANOPY_AMOUNT, QuantityKind.UNKNOWN)
