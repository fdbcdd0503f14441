"""One reader per sensor product, each yielding `core.raster.image.Image`."""
