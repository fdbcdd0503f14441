"""The released path of `Resampling`."""

from ..fusion.tile_reader import Resampling

__all__ = ["Resampling"]
