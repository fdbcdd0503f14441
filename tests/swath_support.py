"""Builds MERIS and OLCI products from their format descriptions."""

import numpy as np
from osgeo import gdal, gdal_array


def write_netcdf(path, variables, **attributes):
    """From {name: (values, attributes)}, rows in the order given."""
    dataset = gdal.GetDriverByName("netCDF").CreateMultiDimensional(str(path))
    root, dimensions = dataset.GetRootGroup(), {}
    _set_attributes(root, attributes)
    for name, (values, facts) in variables.items():
        keys = [f"{axis}{size}" for axis, size in zip(("rows", "columns"), values.shape)]
        for key, size in zip(keys, values.shape):
            if key not in dimensions:
                dimensions[key] = root.CreateDimension(key, "", "", size)
        kind = gdal.ExtendedDataType.Create(
            gdal_array.NumericTypeCodeToGDALTypeCode(values.dtype.type)
        )
        array = root.CreateMDArray(name, [dimensions[key] for key in keys], kind)
        if "_FillValue" in facts:
            array.SetNoDataValueDouble(facts["_FillValue"])
        _set_attributes(array, {key: fact for key, fact in facts.items() if key != "_FillValue"})
        array.WriteArray(np.ascontiguousarray(values))
    return str(path)


def _set_attributes(owner, attributes):
    types = gdal.ExtendedDataType
    for key, value in attributes.items():
        kind = types.CreateString() if isinstance(value, str) else types.Create(gdal.GDT_Float64)
        owner.CreateAttribute(key, [], kind).Write(value)
