"""The released path of `FusionResult`."""

from ..fusion.series import FusionResult

__all__ = ["FusionResult"]
