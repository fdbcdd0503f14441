"""A scene with its bands and masks, and the image with the bands that a user asks for."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from ...dates import Period
from ...errors import InputError
from ...raster.bands import COMMON_WAVELENGTHS, INDEX_NAMES, Band, lenient_key
from ...raster.derived import Buffered, NormalisedDifference, ground_spacing
from ...raster.grid import Geometry, union
from ...raster.image import Image, Patch
from ...raster.sources import Mask, Source
from ..sensors.table import REFLECTANCE

#: Ends the name of a scene that has several files, after the first one's.
MORE_BANDS = " and its other bands"


class UnsupportedProduct(InputError):
    """A level that is known but not read. Its files count as plain rasters."""


@dataclass(frozen=True)
class Channel:
    """A band that a product offers.

    Parameters
    ----------
    load
        Opens its pixels, in physical units. It is called only if the band is wanted.
    path
        The file or subdataset by which a user can give this band alone.
    aliases
        Further names to ask for it by: the product's own, or a common one such as "red".
    is_standard
        Whether it is among the bands that a user gets without naming any.
    masks
        Hide pixels of an image that has this band.
    """

    band: Band
    load: Callable[[], Source]
    path: str = ""
    aliases: tuple[str, ...] = ()
    is_standard: bool = True
    masks: tuple[Source, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        return self.band.name, *self.aliases, *self.band.aliases


@dataclass(frozen=True, eq=False)
class Product:
    """One acquisition or composite, or one date of a plain raster.

    Parameters
    ----------
    sensor
        Empty for a plain raster. It starts the imported name.
    channels
        Of several with one name, the first is taken. Without an "ndvi" among them, it is computed
        from red and nir if those are reflectances.
    masks
        Hide pixels that hold no measurement, always.
    clouds
        Hide clouds and their shadows, unless the user declines.
    missing_clouds
        The name of the cloud layer, if it is absent.
    notes, cloud_notes
        Warnings for the user; the latter only if clouds are masked.
    given
        The channels that the user gave; if empty, the standard ones.
    is_whole
        Whether it was given as a product, and not band by band.
    is_original
        Whether its files have the product's own names, so that its clouds were not masked before.
    refusal, doubt
        Why it cannot be imported; and why it cannot be used without the user's scale or offset.
    scene
        Its tile, or the like, if that is known.
    """

    name: str
    sensor: str
    period: Period | None
    channels: Sequence[Channel]
    masks: tuple[Source, ...] = ()
    clouds: tuple[Source, ...] = ()
    missing_clouds: str = ""
    notes: tuple[str, ...] = ()
    metadata: Mapping[str, str] = field(default_factory=dict)
    swath: Geometry | None = None
    extras: Mapping[str, Source] = field(default_factory=dict)
    dated_by: str = "the product's name"
    cloud_notes: tuple[str, ...] = ()
    given: Sequence[Channel] = ()
    is_whole: bool = True
    is_original: bool = True
    refusal: str = ""
    doubt: str = ""
    scene: str = ""

    @property
    def paths(self) -> set[str]:
        """The files or subdatasets of its bands and masks."""
        masks = (*self.masks, *self.clouds, *(m for one in self.channels for m in one.masks))
        layers = {mask.layer.path for mask in masks if isinstance(mask, Mask)}
        return layers | {channel.path for channel in self.channels if channel.path}

    def choose(self, names: Sequence[str] = ()) -> list[Channel]:
        """The channels of these names, each under the name asked for; else the standard ones."""
        if not self.channels:
            raise InputError(
                f"{self.name} is incomplete: its reflectance bands (red, nir and the others) are "
                "missing. Download them into the same folder."
            )
        if names:
            return [self._named(name) for name in names]
        standard = [channel for channel in self.channels if channel.is_standard] or self.channels
        names = [channel.band.common or channel.band.name for channel in standard]
        return [self._named(name) for name in dict.fromkeys(names)]

    def image(
        self, channels: Sequence[Channel] = (), mask_clouds: bool = True, buffer: float = 0
    ) -> Image:
        """The channels on the finest of their grids, with clouds grown by `buffer` metres."""
        channels = channels or self.given or self.choose()
        sources = tuple(channel.load() for channel in channels)
        grid = sources[0].grid if self.swath else union([source.grid for source in sources])
        masks = self.masks + tuple(mask for channel in channels for mask in channel.masks)
        clouds = self.clouds if mask_clouds else ()
        notes = self.notes + (self.cloud_notes if mask_clouds else ())
        if clouds and buffer:
            clouds = (Buffered(clouds, grid, ground_spacing(self.swath or grid), buffer),)
        if mask_clouds and self.missing_clouds:
            notes += (self._missing_clouds_note(),)
        return Image(
            name=self.name,
            grid=grid,
            bands=tuple(channel.band for channel in channels),
            patches=(Patch(sources, masks + clouds),),
            period=self.period,
            dated_by=self.dated_by,
            metadata=self.metadata,
            sensor=self.sensor,
            swath=self.swath,
            extras=self.extras,
            notes=notes,
        )

    def _missing_clouds_note(self) -> str:
        fact = f"{self.name} has no {self.missing_clouds}"
        if self.is_original:
            remedy = "Download that layer into the same folder."
            return f"{fact}, so its clouds are not masked. {remedy}"
        return f"{fact}. Unless its clouds are nodata already, export that layer with it."

    def _named(self, name: str) -> Channel:
        is_ndvi = lenient_key(name) == "ndvi"
        channel = self._find(name)
        if channel is None and is_ndvi:
            channel = self._ndvi()
        if channel:
            return channel
        offered = ", ".join(dict.fromkeys(map(_described, self.channels)))
        needs = " (nor the red and nir reflectances for it)" if is_ndvi else ""
        raise InputError(
            f"{self.name} has no band '{name}'{needs}. It has: {offered}. Change BANDS, or "
            "download the missing band into the same folder."
        )

    def _find(self, name: str) -> Channel | None:
        for channel in self.channels:
            for known in channel.names:
                if lenient_key(known) == lenient_key(name):
                    return replace(channel, band=replace(channel.band, name=known))
        return None

    def _ndvi(self) -> Channel | None:
        nir, red = self._find("nir"), self._find("red")
        if not (nir and red and nir.band.unit == red.band.unit == REFLECTANCE):
            return None
        load_nir, load_red = nir.load, red.load
        return Channel(
            Band("ndvi"),
            lambda: NormalisedDifference.of(load_nir(), load_red()),
            masks=nir.masks + red.masks,
        )


def _described(channel: Channel) -> str:
    name = channel.band.name
    is_common = name in COMMON_WAVELENGTHS or name in INDEX_NAMES
    return f"{name} ({channel.aliases[0]})" if is_common and channel.aliases else name
