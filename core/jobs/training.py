"""The released path of `Training` and `TrainingSettings`."""

from ..landcover.training import Training, TrainingSettings

__all__ = ["Training", "TrainingSettings"]
