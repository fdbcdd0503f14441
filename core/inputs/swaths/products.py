"""Tells the files of swath products from the rest, and reads each product once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from types import ModuleType

from ...raster.gdal_calls import container
from ..assembling.product import Channel, Product
from ..expanding import files
from ..expanding.entries import Entry
from . import meris, netcdf, olci, synergy


@dataclass(frozen=True)
class Location:
    """A product that a reader has recognised."""

    reader: ModuleType
    path: str

    def read(self) -> Product:
        return self.reader.read_product(self.path)

    def as_given(self, entries: Sequence[Entry]) -> Product | None:
        """The product with the bands that these of its files stand for.

        None if they stand for no band, as when they are only its angles.
        """
        product = self.read()
        given: dict[str, Channel] = {}
        for entry in entries:
            channels = _channels_of(entry.path, product)
            if self._stands_for_all(entry, has_channels=bool(channels)):
                return product
            given.update({channel.band.name: channel for channel in channels})
        if not given:
            return None
        return replace(product, given=list(given.values()))

    def _stands_for_all(self, entry: Entry, has_channels: bool) -> bool:
        is_header = files.same(entry.path, self.path) or entry.path.lower().endswith(".xml")
        if is_header or not entry.is_listed:
            return True
        is_sen3_member = entry.path.lower().endswith(".nc") and files.is_folder(self.path)
        return is_sen3_member and not has_channels


def locate(path: str) -> Location | None:
    """The product that a file or subdataset belongs to."""
    if files.exists(container(path)):
        for reader in (meris, olci, synergy):
            if found := reader.locate(path):
                return Location(reader, found)
    return None


def _channels_of(path: str, product: Product) -> list[Channel]:
    """The band that a file or subdataset holds, if any."""
    if container(path) != path:
        return netcdf.channels_in(path, product)
    for channel in product.channels:
        if channel.path and files.same(channel.path, path):
            return [channel]
    return []
