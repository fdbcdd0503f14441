"""Both series as change fusion sees them: screened, and paired date by date."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from datetime import date

import numpy as np

from ...methods.change.pairs import Pair
from ...methods.change.parameters import Parameters
from ...methods.fusion.screening import TimeSlices, find_contradicted
from ...progress import Progress, messages_only
from ...raster.cell_mask import CellMask
from ...raster.image import Image
from ..cleaning import Cleaner, cloud_thresholds, tell_dropped
from ..coarse_series import AFTER, BEFORE, CoarseSeries, CoarseView
from .base_images import BaseImage, BaseImages

#: A coarse image farther than this from a date says little about it.
FAR_DAYS = 16
# An eight-day composite still counts as an image of its middle day.
_SAME_DAY_DAYS = 2.5
# This share of an image must be clear for others to be screened against it.
_LEAST_CLEAR_REFERENCE = 0.3
# If screening drops no more than this share of an image, its classes and registration stand.
_SMALL_CLOUD = 0.05


class SeasonImages:
    """The fine and coarse images of a fusion. Everything is worked out when first asked.

    Attributes
    ----------
    raw, coarse
        The coarse series as given, and after screening and smoothing.
    shared
        The number of coarse bands. They are the first of the fine ones.
    screens
        Whether to look for the clouds that the masks missed.
    """

    def __init__(
        self,
        fine: Sequence[Image],
        coarse: Sequence[Image],
        bases: BaseImages,
        parameters: Parameters,
        screens: bool,
    ) -> None:
        self.fine = fine
        self.bases = bases
        self.parameters = parameters
        self.screens = screens
        self.shared = len(coarse[0].bands)
        self.raw = CoarseSeries(coarse, lambda image, _: bases.footprints.read(image))
        self.cleaner = Cleaner(self.raw, parameters, self._fine_reference)
        self.coarse = CoarseSeries(coarse, self.cleaner.cleaned) if screens else self.raw
        #: For each fine image looked at so far, the share of its clear cells dropped.
        self.dropped: dict[Image, float] = {}
        self._masks: dict[Image, CellMask | None] = {}
        self._screened: dict[Image, Image] = {}

    def screened(self, image: Image, progress: Progress) -> Image:
        """A fine image without what its mask missed."""
        if image not in self._screened:
            mask = self.mask(image, progress)
            self._screened[image] = mask.over(image) if mask else image
        return self._screened[image]

    def mask(self, image: Image, progress: Progress) -> CellMask | None:
        """The cells that screening drops from a fine image; None if it drops none."""
        if self.screens and image not in self._masks and self.clear_share(image, progress):
            means = self._means(image, progress)
            clear = ~np.isnan(means[0])
            hidden = self._missed_clouds(image, means, progress)
            base = self._raw_base(image, progress)
            self.dropped[image] = float((hidden & clear).sum() / max(clear.sum(), 1))
            self._masks[image] = CellMask(hidden, base.footprints) if hidden.any() else None
            if hidden.any():
                tell_dropped(image, self.dropped[image], progress)
        return self._masks.get(image)

    def all_masks(self, progress: Progress) -> list[dict[Image, CellMask | None]]:
        """The fine images' masks, then the coarse images', all on the fine grid."""
        coarse: dict[Image, CellMask | None] = {}
        for image in self.raw.images:
            hidden = self.cleaner.hidden(image, progress) if self.screens else None
            coarse[image] = None if hidden is None else CellMask(hidden, self.bases.footprints)
        fine = {image: self.mask(image, progress) for image in self.fine}
        return [fine, coarse]

    def shows_anything(self, image: Image, progress: Progress) -> bool:
        """Whether screening leaves a fine image any clear pixel."""
        if self.mask(image, progress) and self.dropped[image] > _SMALL_CLOUD:
            image = self.screened(image, progress)
        return self.clear_share(image, progress) > 0

    def base(self, image: Image, progress: Progress) -> BaseImage:
        """A screened fine image, with its classes and its registration to the coarse one.

        A large missed cloud in either spoils those, so they are then made again without it.
        """
        quiet = messages_only(progress)
        mask = self.mask(image, progress)
        partner = self.coarse.on(image.when.middle, quiet).sources[0]
        hidden = self.cleaner.hidden(partner, quiet) if self.screens else None
        if hidden is not None and self.cleaner.dropped[partner] > _SMALL_CLOUD:
            if partner not in self._screened:
                partner_mask = CellMask(hidden, self.bases.footprints, partner.grid)
                self._screened[partner] = partner_mask.over(partner)
            return self.bases.base(self.screened(image, quiet), self._screened[partner], quiet)
        if mask and self.dropped[image] <= _SMALL_CLOUD:
            raw = self._raw_base(image, quiet)
            return self.bases.with_hidden_cells(raw, self.screened(image, quiet), mask.hidden)
        return self.bases.base(self.screened(image, quiet), partner, quiet)

    def pair(self, image: Image, day: date, progress: Progress) -> Pair:
        """A fine image on the cells, with the coarse image of its date, for predicting `day`."""
        quiet = messages_only(progress)
        base = self.base(image, progress)
        degraded = self.bases.degraded(base, progress)
        then = self.coarse.on(image.when.middle, quiet)
        now = self.coarse.on(day, quiet)
        return Pair(
            days=days_to(image, day),
            features=base.features,
            degraded=degraded.features,
            shown=degraded.weights,
            coarse=then if is_paired(image, then, day, now) else None,
        )

    def evidence(self, fine: Sequence[Image], day: date, progress: Progress) -> list[object]:
        """What screening adds to a date's fingerprint, by which a resumed run knows a change.

        That is a digest of the date's clean coarse image, and every image that the `fine` ones are
        screened against. A digest of their masks would make a resumed run read them all.
        """
        if not self.screens:
            return []
        near = []
        for image in fine:
            near.append(image)
            near += [one for one in self._neighbours(image, progress) if one]
        coarse: list[Image] = []
        for near_day in dict.fromkeys(image.when.middle for image in near):
            coarse += self.raw.on(near_day, progress).sources
        coarse_references = []
        for image in dict.fromkeys(coarse):
            coarse_references += self.cleaner.evidence(image, progress)
        periods = {image.when for image in coarse_references}
        fine_references = [image for image in self.fine if image.when in periods]
        digest = hashlib.sha256(self.coarse.on(day, progress).values.tobytes()).hexdigest()
        return [digest, *dict.fromkeys(near + coarse_references + fine_references)]

    def free_memory(self) -> None:
        """On a large scene, drop what is quickly had again, to leave the next step its memory."""
        if self.bases.is_large:
            for keeper in (self.raw, self.coarse, self.cleaner, self.bases):
                keeper.forget()
            self.bases.release_memory()

    def _raw_base(self, image: Image, progress: Progress) -> BaseImage:
        """`base` before any screening."""
        quiet = messages_only(progress)
        partner = self.raw.on(image.when.middle, quiet).sources[0]
        return self.bases.base(image, partner, quiet)

    def _means(self, image: Image, progress: Progress) -> np.ndarray:
        """(band, row, column) cell means of the shared bands, before any screening."""
        return self.bases.means(self._raw_base(image, progress), self.shared, progress)

    def clear_share(self, image: Image, progress: Progress) -> float:
        """The share of a fine image that has values."""
        return self.bases.sample(image, messages_only(progress)).clear

    def _is_reference(self, image: Image, progress: Progress) -> bool:
        return self.clear_share(image, progress) >= _LEAST_CLEAR_REFERENCE

    def _fine_reference(self, coarse: Image, progress: Progress) -> np.ndarray | None:
        """The cells of a fine image of the same date, against which `coarse` is screened."""
        for image in self.fine:
            if image.when == coarse.when and self._is_reference(image, progress):
                return self._means(image, messages_only(progress))
        return None

    def _neighbours(self, image: Image, progress: Progress) -> list[Image | None]:
        """The nearest fine image before and after that is clear enough to be a reference."""
        index = self.fine.index(image)
        earlier = self.fine[:index][::-1]
        later = self.fine[index + 1 :]
        return [self._first_reference(earlier, progress), self._first_reference(later, progress)]

    def _first_reference(self, images: Sequence[Image], progress: Progress) -> Image | None:
        for image in images:
            if self._is_reference(image, progress):
                return image
        return None

    def _missed_clouds(self, image: Image, means: np.ndarray, progress: Progress) -> np.ndarray:
        """The cells of a fine image whose `means` the coarse series and other dates contradict."""
        quiet = messages_only(progress)
        now = self.coarse.on(image.when.middle, quiet)
        period = now.sources[0].when
        earlier, later = self._neighbours(image, quiet)
        first, last = sorted([image.when.time, period.time])
        fine_before, coarse_before = self._reference_cells(earlier, first, BEFORE, quiet)
        fine_after, coarse_after = self._reference_cells(later, last, AFTER, quiet)
        fine = TimeSlices(means, fine_before, fine_after)
        coarse = TimeSlices(now.values, coarse_before, coarse_after)
        is_brief = now.days_apart <= _SAME_DAY_DAYS or period == image.when
        covers_day = period.distance(image.when.middle) == 0
        is_same_day = now.is_seen & (is_brief and covers_day)
        return find_contradicted(fine, coarse, is_same_day, *cloud_thresholds(self.parameters))

    def _reference_cells(
        self, neighbour: Image | None, time: float, direction: int, progress: Progress
    ) -> tuple[np.ndarray | None, np.ndarray | None]:
        """The fine and the coarse cells of a neighbour's date.

        With no neighbour there are no fine cells, and the next coarse image past `time` serves.
        """
        if neighbour:
            fine = self._means(neighbour, progress)
            return fine, self.coarse.on(neighbour.when.middle, progress).values
        beyond = self.raw.nearest_beyond(time, direction, progress)
        if beyond:
            return None, self.cleaner.screened(beyond[0], progress)
        return None, None


def is_paired(image: Image, then: CoarseView, day: date, now: CoarseView) -> bool:
    """Whether the coarse view `then` was taken near enough to stand for the fine image's date."""
    gap_then = then.sources[0].when.distance(image.when.middle)
    gap_now = now.sources[0].when.distance(day)
    is_near = gap_then < min(abs(days_to(image, day)) / 2, FAR_DAYS)
    return is_near or gap_then <= gap_now


def days_to(image: Image, day: date) -> int:
    """From `day` to the image; negative if the image is earlier."""
    return (image.when.middle - day).days
