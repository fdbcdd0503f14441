"""One reader per sensor product, each yielding `core.raster.image.Image`.

Any module here that defines these two functions is a reader; `hls.py` is a short example.

``locate(path) -> str | None``
    For any file (or GDAL subdataset) of one of its products, a location that is the same for all
    of that product's files, such as its header or its folder. None for other files.
``read_product(location) -> Product``
    The product's channels and masks, or an `InputError` that says what is missing.

A reader whose GDAL subdatasets hold several bands also defines ``channels_in(path, product)``.
A path may lie inside an archive, so readers list and read files through `files.py`. Archives that
hold netCDF or HDF files are unpacked first.
"""
