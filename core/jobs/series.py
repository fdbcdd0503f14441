"""The released path of `Layer`, and of the functions that open rasters."""

from ..inputs.layer import Layer, Raster
from ..inputs.series import open_image, open_layer, open_series

__all__ = ["Layer", "Raster", "open_image", "open_layer", "open_series"]
