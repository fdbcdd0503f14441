"""The released path of `FusionInputs`."""

from ..fusion.scene import FusionInputs

__all__ = ["FusionInputs"]
