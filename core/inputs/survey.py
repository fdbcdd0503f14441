"""Takes what a user lists through the steps: expand, identify, assemble."""

from __future__ import annotations

import os
from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import date
from functools import cache, lru_cache, partial

from ..dates import periods_in_name
from ..errors import InputError
from ..progress import Progress
from ..raster.gdal_calls import container
from .assembling.assembly import assemble
from .assembling.decoding import Decoder
from .assembling.product import Product, UnsupportedProduct
from .assembling.scenes import (
    Layers,
    check_told_masks,
    group_scenes,
    imagery_of,
    masks_for,
    sensor_of,
)
from .expanding import files
from .expanding.entries import Entry, Expander, is_raster, is_sidecar, rasters_among
from .expanding.file_layers import FileLayer, read_layers
from .identifying.extras import with_extras_aside
from .identifying.identities import Identity, identify
from .identifying.implied_dates import implied_period, with_sure_folder_dates
from .identifying.matching import Match, match_path, stem_of
from .identifying.roles import Role
from .identifying.told_masks import told_mask
from .layer import Raster, as_layer
from .saying.messages import LeftOut
from .sensors.table import Sensor
from .swaths.products import Location, locate

_HEADERS = (".xml", ".txt", ".json", ".safe")
_CONTAINERS = (".hdf", ".h5", ".nc")


@dataclass
class Survey:
    """What some paths hold.

    Parameters
    ----------
    scratch
        Makes it an import's survey: archives are unpacked there, any file stands for its whole
        product, and a fault does not stop it.
    as_stated
        Whether every layer is taken as its file describes it, as a class map is.
    takes_errors
        Whether error rasters count as images if there are no others.
    products, left_out, faults
        The findings, in the order given.
    """

    progress: Progress
    scratch: str | None = None
    as_stated: bool = False
    takes_errors: bool = False
    products: list[Product] = field(default_factory=list)
    left_out: list[LeftOut] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    #: Every file or subdataset that was looked at, and its place in the user's order.
    places: dict[str, int] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._match = cache(match_path)
        self._listing = cache(files.listing)
        self._broken: set[str] = set()  # the locations of products with an unreadable file
        self.expander = Expander(
            is_product=self._is_product,
            on_fault=self._fault,
            progress=self.progress,
            scratch=self.scratch,
            takes_all=self._is_import,
        )

    @property
    def _is_import(self) -> bool:
        return self.scratch is not None

    def of(self, rasters: Iterable[Raster]) -> Survey:
        entries = [one for raster in rasters for one in self.expander.entries(as_layer(raster))]
        swaths, entries = self._swaths(entries)
        entries = rasters_among(self._with_members(entries), has_other_rasters=bool(swaths))
        entries += self._told_masks_beside(entries)
        identities = with_extras_aside(self._identify(entries), self.takes_errors, self.progress)
        if not self.as_stated:
            check_told_masks(identities)
        gridded = with_sure_folder_dates(self._assemble(group_scenes(identities)))
        placed = swaths + [(self.places.get(one.given[0].path, 0), one) for one in gridded]
        self.products = [product for _, product in sorted(placed, key=lambda pair: pair[0])]
        return self

    def _fault(self, error: InputError) -> None:
        """An import notes the error and goes on. Any other survey raises it."""
        if not self._is_import:
            raise error
        message = self.expander.as_given(str(error))
        if message not in self.faults:
            self.faults.append(message)

    @contextmanager
    def _trying(self) -> Iterator[None]:
        self.progress.update(0)
        try:
            yield
        except InputError as error:
            self._fault(error)

    def _sensor(self, path: str) -> Sensor | None:
        """A file's sensor by its name alone. A damaged header is reported only when it is read."""
        with suppress(InputError):
            match = None if self.as_stated else self._match(path)
            return match.sensor if match else None
        return None

    def _is_product(self, path: str, needs_original_name: bool) -> bool:
        sensor = self._sensor(path)
        if sensor and sensor.location:
            return True
        if sensor and sensor.scene and not needs_original_name:
            return True
        return bool(locate(path))

    def _swaths(self, entries: list[Entry]) -> tuple[list[tuple[int, Product]], list[Entry]]:
        """The swath products with their places, and the other entries."""
        found: dict[Location, list[Entry]] = {}
        rest: list[Entry] = []
        for entry in entries:
            self.places.setdefault(entry.path, len(self.places))
            with self._trying():
                location = None if self.as_stated else locate(entry.path)
                if location:
                    found.setdefault(location, []).append(entry)
                else:
                    rest.append(entry)
        products = []
        for location, members in found.items():
            with self._trying():
                product = self._swath(location, members)
                if product:
                    products.append((self.places[members[0].path], product))
                else:
                    rest += members
        return products, rest

    def _swath(self, location: Location, members: list[Entry]) -> Product | None:
        if self._is_import:
            return location.read()
        try:
            return location.as_given(members)
        except UnsupportedProduct:
            if any(files.same(one.path, location.path) for one in members):
                raise
            return None

    def _with_members(self, entries: list[Entry]) -> list[Entry]:
        """Each file once. A product's header, or in an import any of its files, brings all."""
        found: dict[str, Entry] = {}
        expanded: set[tuple[str, str]] = set()
        for entry in entries:
            members = [entry]
            if self._stands_for_product(entry):
                with self._trying():
                    members = self._product_entries(entry, expanded)
            for one in members:
                self.places.setdefault(one.path, self.places[entry.path])
                if one.is_listed or one.path not in found:
                    found[one.path] = one
        return list(found.values())

    def _stands_for_product(self, entry: Entry) -> bool:
        path = entry.path
        is_header = path.lower().endswith(_HEADERS) and not is_sidecar(path)
        return entry.is_listed and (self._is_import or (is_header and path == container(path)))

    def _product_entries(self, entry: Entry, expanded: set[tuple[str, str]]) -> list[Entry]:
        """The files of the entry's product, unless that is in `expanded`, to which it is added."""
        match = self._match(entry.path)
        if not match or (match.sensor.location, match.sensor.scene) in expanded:
            return [entry]
        sensor = match.sensor
        if sensor.location:
            expanded.add((sensor.location, sensor.scene))
        members = [entry.at(path) for path in self._members(sensor, entry.path)]
        return members if sensor.location and members else [entry, *members]

    def _members(self, sensor: Sensor, path: str) -> list[str]:
        """The rasters of the product that a file belongs to."""
        if files.is_folder(sensor.location or path):
            return list(filter(is_raster, files.walk(sensor.location)))
        if not (sensor.location or sensor.scene):
            return []
        day = _day(path)
        product = sensor.name, sensor.scene, sensor.location
        members = []
        for file in self._listing(os.path.dirname(container(path))):
            is_same_day = file == sensor.location or _day(file) == day
            if is_same_day and is_raster(file):
                other = self._sensor(file)
                if other and (other.name, other.scene, other.location) == product:
                    members.append(file)
        return members

    def _told_masks_beside(self, entries: list[Entry]) -> list[Entry]:
        """The files of the mask that the user described, if only their images were listed."""
        found = []
        for entry in entries:
            if not (entry.is_listed and told_mask(entry.layer.mask)):
                continue
            for path in self._listing(os.path.dirname(container(entry.path))):
                is_new = path not in self.places and _day(path) == _day(entry.path)
                if is_new and _is_user_mask(entry.at(path)) and is_raster(path):
                    self.places[path] = len(self.places)
                    found.append(entry.at(path))
        return found

    def _is_needed(self, entry: Entry, path: str) -> bool:
        """Whether to open a layer. A product has dozens that are neither bands nor masks."""
        if _is_user_mask(entry.at(path)):
            return True
        match: Match | None = None if self.as_stated else self._match(path)
        if not (match and match.sensor.location):
            return True
        is_part = container(path) != path and container(path).lower().endswith((".hdf", ".h5"))
        if is_part and match.sensor.bands:
            return match.role in (Role.IMAGERY, Role.QUALITY)
        return match.role is not Role.ANCILLARY

    def _identify(self, entries: Sequence[Entry]) -> list[Identity]:
        groups: dict[Hashable, list[FileLayer]] = {}
        layers: list[FileLayer] = []
        for entry in entries:
            with self._trying():
                try:
                    layers += self._read(entry)
                except InputError:
                    sensor = self._sensor(entry.path)
                    self._broken.add(sensor.location if sensor else "")
                    raise
        for layer in layers:
            self.places.setdefault(layer.entry.path, self.places.get(layer.file, 0))
            parent = os.path.dirname(layer.file) if layer.is_alone else layer.file
            day = layer.period.first if layer.period else None
            groups.setdefault((parent, day), []).append(layer)
        found: dict[FileLayer, Identity] = {}
        for group in groups.values():
            with self._trying():
                found.update(zip(group, identify(group, self.as_stated)))
        return [found[layer] for layer in layers if layer in found]

    def _read(self, entry: Entry) -> list[FileLayer]:
        if self._is_needed(entry, entry.path):
            return read_layers(entry, partial(self._is_needed, entry))
        if entry.is_listed:
            self.left_out.append(LeftOut(entry.path, Role.ANCILLARY.value))
        return []

    def _assemble(self, scenes: list[Layers]) -> list[Product]:
        by_day: dict[date | None, list[Layers]] = {}
        for scene in scenes:
            by_day.setdefault(scene[0].day, []).append(scene)
        imagery = [one for scene in scenes for one in imagery_of(scene)]
        decoder = Decoder(imagery, reads_tags=not self.as_stated)
        products = []
        used_masks: set[Identity] = set()
        for scene in filter(imagery_of, scenes):
            sensor = sensor_of(scene)
            same_day = by_day[scene[0].day]
            with self._trying():
                masks = masks_for(scene, same_day)
                has_whole_mask = any(one.quality and not one.quality.is_partial for one in masks)
                if sensor and not has_whole_mask:
                    for mask in self._unlisted_masks(scene, sensor):
                        by_day.setdefault(mask.day, []).append([mask])
                    masks = masks_for(scene, same_day)
                used_masks.update(masks)
                is_broken = sensor and sensor.location and sensor.location in self._broken
                if not is_broken:
                    products.append(assemble(scene, masks, decoder))
        masked_days = {mask.day for mask in used_masks}
        for scene in scenes:
            for layer in scene:
                if layer.role is not Role.IMAGERY and layer not in used_masks:
                    self.left_out.append(LeftOut.of(layer, layer.day in masked_days))
        return products

    def _unlisted_masks(self, scene: Layers, sensor: Sensor) -> list[Identity]:
        """The scene's quality layers that lie beside it, but were not listed."""
        if not sensor.quality:
            return []
        first = imagery_of(scene)[0]
        file = first.layer.file
        is_folder = bool(sensor.location) and files.is_folder(sensor.location)
        beside = files.walk(sensor.location) if is_folder else self._listing(os.path.dirname(file))
        wanted = []
        for path in beside:
            if path in self.places:
                continue
            may_be_of_scene = path == file or is_folder or _day(path) == first.day
            if not (may_be_of_scene and is_raster(path)):
                continue
            other = self._sensor(path)
            if other and other.fits(sensor):
                match = self._match(path)
                role = match.role if match else None
                may_hold_mask = other.order or path.lower().endswith(_CONTAINERS)
                if role is Role.QUALITY or (role is None and may_hold_mask):
                    self.places[path] = len(self.places)
                    wanted.append(first.layer.entry.at(path))
        return [one for one in self._identify(wanted) if one.quality]


def _is_user_mask(entry: Entry) -> bool:
    """Whether a file or subdataset is named for the mask that the user described."""
    told = told_mask(entry.layer.mask)
    name = files.variable_name(entry.path) or stem_of(entry.path)
    return bool(told and told.place_in(name))


@lru_cache(maxsize=2**16)
def _day(path: str) -> date | None:
    periods = periods_in_name(files.file_name(path))
    if len(periods) == 1:
        return periods[0].first
    implied = implied_period(container(path))
    return implied[0].first if implied else None
