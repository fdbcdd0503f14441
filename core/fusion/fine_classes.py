"""The classes that unmixing works with: clustered from fine images, or a land cover map."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from itertools import islice
from typing import Protocol

import numpy as np

from ..errors import DateError
from ..methods.fusion.classifier import Classifier
from ..progress import Progress
from ..raster.class_map import ClassMap
from ..raster.image import Image
from ..raster.sampling import clear_windows, sample_pixels
from ..raster.tiles import Runner, checkpoint
from ..raster.window import Window

# An image that is clear in less than this share of the clearest one only fills gaps.
_MIN_CLEAR = 0.25
_SPARE_IMAGES = 8
_FEW_PIXELS = 200


class FineClasses(Protocol):
    @property
    def count(self) -> int: ...

    @property
    def spectra(self) -> np.ndarray | None:
        """(class, band) fine means, if there is a fine image."""

    def layers(self, window: Window) -> tuple[np.ndarray, np.ndarray]:
        """(class, row, column) memberships, and where there are any."""


@dataclass(frozen=True, eq=False)
class Clustered:
    """Classes found in fine images. Those after the classifier's main ones only fill gaps."""

    images: tuple[Image, ...]
    classifier: Classifier

    @property
    def count(self) -> int:
        return self.classifier.count

    @property
    def spectra(self) -> np.ndarray:
        return self.classifier.spectra

    def layers(self, window: Window) -> tuple[np.ndarray, np.ndarray]:
        def read(image: Image) -> np.ndarray:
            checkpoint()
            return image.read(window).reshape(len(image.bands), -1)

        main = self.classifier.main_images
        memberships, clear = self.classifier.classify([read(one) for one in self.images[:main]])
        for index in range(main, len(self.images)):
            if not clear.all():
                self.classifier.fill(memberships, clear, index, read(self.images[index]))
        return memberships.reshape(-1, *window.shape), clear.reshape(window.shape)


@dataclass(frozen=True, eq=False)
class Mapped:
    """The classes of a land cover map."""

    class_map: ClassMap
    spectra: np.ndarray | None

    @property
    def count(self) -> int:
        return len(self.class_map.codes)

    def layers(self, window: Window) -> tuple[np.ndarray, np.ndarray]:
        return self.class_map.layers(window)


class FineSamples:
    """The same seeded pixels of each fine image, read when first needed."""

    def __init__(self, runner: Runner, seed: int) -> None:
        self._runner = runner
        self._seed = seed
        self._samples: dict[tuple[Image, Image | None], np.ndarray] = {}
        self._clear_windows: dict[Image, list[Window]] = {}

    def of(self, image: Image, main_image: Image, progress: Progress) -> np.ndarray:
        """(band, pixel) values at the usual places, or where a cloudy `main_image` is clear."""
        if self._usually_clear(main_image, progress).sum() >= _FEW_PIXELS:
            return self._at(image, None, progress)
        if main_image not in self._clear_windows:
            self._clear_windows[main_image] = clear_windows(main_image, 81, self._runner, progress)
        return self._at(image, main_image, progress)

    def _at(self, image: Image, main_image: Image | None, progress: Progress) -> np.ndarray:
        if (image, main_image) not in self._samples:
            windows = self._clear_windows[main_image] if main_image else None
            sample = sample_pixels(image, self._runner, progress, seed=self._seed, windows=windows)
            self._samples[image, main_image] = sample
        return self._samples[image, main_image]

    def _usually_clear(self, image: Image, progress: Progress) -> np.ndarray:
        """Which pixels at the usual places are clear."""
        return np.isfinite(self._at(image, None, progress)).all(axis=0)

    def clear(self, image: Image, progress: Progress) -> np.ndarray:
        return np.isfinite(self.of(image, image, progress)).all(axis=0)

    def around(
        self, images: Sequence[Image], day: date, progress: Progress
    ) -> tuple[tuple[Image, ...], int]:
        """The main images (before and after `day`) and then spares, and how many are main."""
        nearest = sorted(images, key=lambda image: image.when.distance(day))
        before = [image for image in nearest if image.when.first <= day][:_SPARE_IMAGES]
        after = [image for image in nearest if image.when.last >= day][:_SPARE_IMAGES]
        clear = {image: self._usually_clear(image, progress) for image in before + after}
        most_clear = max(is_clear.sum() for is_clear in clear.values())
        enough = max(_MIN_CLEAR * most_clear, 1)
        main: list[Image] = []
        for side in (before, after):
            good = [image for image in side if clear[image].sum() >= enough]
            if good and good[0] not in main:
                main.append(good[0])
        if not main:  # a small clear part can lie between the places that are sampled
            showing = (image for image in nearest if self.clear(image, progress).any())
            main = list(islice(showing, 1))
        if not main:
            raise DateError(
                f"The fine images around it, such as {nearest[0].name}, have no clear pixels. "
                "Add a clearer one."
            )
        if len(main) > 1:
            clear_in_both = clear[main[0]] & clear[main[1]]
            if clear_in_both.sum() < enough / 2:
                main = [min(main, key=lambda image: image.when.distance(day))]
        # Ranked from the main images, not from the day, so that dates between them share work.
        middle = np.mean([image.when.time for image in main])
        spares = sorted(images, key=lambda image: abs(image.when.time - middle))
        spares = [image for image in spares if image not in main][:_SPARE_IMAGES]
        return (*main, *spares), len(main)

    def class_spectra(self, class_map: ClassMap, image: Image, progress: Progress) -> np.ndarray:
        """Each mapped class's mean in a fine image; the overall mean for a class not sampled."""
        clear = self.clear(image, progress)
        codes = self.of(class_map.image, image, progress)[0, clear]
        values = self.of(image, image, progress)
        members = (codes == np.array(class_map.codes)[:, None]) + 1e-9  # (class, pixel)
        return members @ values[:, clear].T / members.sum(axis=1, keepdims=True)
