"""TempoFuse: satellite image fusion for QGIS, and for Python without it.

Every public name is here, and is imported when it is first used. Start with `fuse` or
`change_fusion`.
"""

# ruff: noqa: F403, F405

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from .core import VERSION

if TYPE_CHECKING:
    from .core.jobs.public import *

__version__ = VERSION
__all__ = [
    "AccuracySettings", "ArgumentError", "Assessment", "AssessmentSettings", "Cancelled",
    "ChangeSettings", "CleanResult", "CleanSettings", "Clustering", "Collection", "Confusion",
    "Coregistration", "CoregistrationSettings", "DataType", "DateError", "DependencyError",
    "DownloadSettings", "Downloaded", "Endmembers", "Execution", "Extent", "FusionInputs",
    "FusionResult", "ImportSettings", "Imported", "Index", "IndexResult", "IndexSettings",
    "InputCheck", "InputError", "Layer", "LikelihoodSettings", "Method", "Network", "OutputError",
    "Period", "Phenology", "PhenologySettings", "Priors", "ProfileSettings", "Profiles", "Progress",
    "Purity", "PuritySettings", "RadiometrySettings", "Resampling", "SampleData", "Season",
    "SoftMethod", "SoftSettings", "SpectralUnmixing", "SpectralUnmixingSettings", "Storage",
    "TempoFuseError", "Training", "TrainingSettings", "Tuned", "Tuning", "TuningSettings",
    "UnmixingSettings", "Validation", "ValidationSettings", "Vector", "assess", "change_fusion",
    "check_inputs", "classification_accuracy", "clean_series", "coregistration", "download_scenes",
    "export_netcdf", "extract_endmembers", "fuse", "import_scenes", "maximum_likelihood",
    "phenology", "purity", "radiometric_correction", "sample_data", "soft_fusion",
    "spectral_unmixing", "temporal_profiles", "to_xarray", "tune_fusion", "unmixing_fusion",
    "validate_fusion", "vegetation_index",
]  # fmt: skip


def classFactory(iface: Any) -> Any:
    """The entry point that QGIS calls."""
    from .plugin import TempoFusePlugin

    return TempoFusePlugin(iface)


def __getattr__(name: str) -> Any:
    if name in __all__:
        return getattr(importlib.import_module(".core.jobs.public", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*__all__, "__version__", "classFactory", "core"})
