"""Builds small products from their format descriptions."""

import numpy as np

from support import NORTH, WEST, write

MTL = """GROUP = LANDSAT_METADATA_FILE
  GROUP = LEVEL1_RADIOMETRIC_RESCALING
{level1}
  END_GROUP = LEVEL1_RADIOMETRIC_RESCALING
  GROUP = LEVEL2_SURFACE_REFLECTANCE_PARAMETERS
{level2}
  END_GROUP = LEVEL2_SURFACE_REFLECTANCE_PARAMETERS
END_GROUP = LANDSAT_METADATA_FILE
"""
CLEAR = 21824  # a QA_PIXEL value of clear land


def landsat(folder, bands, quality=CLEAR, *, name="LC08_L2SP_199026_20200601", mtl=True, **place):
    """From {band number: stored values}. Returns the path that its files' names start with."""
    stem = f"{folder}/{name}_20200824_02_T1"
    for number, values in bands.items():
        write(f"{stem}_SR_B{number}.TIF", values, dtype="uint16", **place)
    if quality is not None:
        quality = np.broadcast_to(quality, np.shape(values))
        write(f"{stem}_QA_PIXEL.TIF", quality, dtype="uint16", nodata=1, **place)
    if mtl:
        with open(f"{stem}_MTL.txt", "w") as file:
            file.write(MTL.format(level1=_factors(2e-5, -0.1), level2=_factors(2.75e-5, -0.2)))
    return stem


def _factors(scale, offset):
    lines = ("    REFLECTANCE_MULT_BAND_{0} = {1}\n    REFLECTANCE_ADD_BAND_{0} = {2}",) * 7
    return "\n".join(line.format(number + 1, scale, offset) for number, line in enumerate(lines))


def stored_landsat(reflectance):
    return np.round((np.asarray(reflectance) + 0.2) / 2.75e-5)


def sentinel2(folder, layers, baseline="04.00", day="20220601", tile="T31UEQ", **options):
    """From {"B04_10m": stored values}. Returns the SAFE folder."""
    sensed = f"{day}T105031"
    safe = folder / f"S2B_MSIL2A_{sensed}_N{baseline.replace('.', '')}_R051_{tile}_{sensed}.SAFE"
    for layer, values in layers.items():
        path = safe / f"GRANULE/L2A_{tile}/IMG_DATA/R{layer[-3:]}/{tile}_{sensed}_{layer}.tif"
        write(path, values, int(layer[-3:-1]), options.get("origin", (WEST, NORTH)), dtype="uint16")
    offsets = options.get("offsets", [-1000] * 13 if float(baseline) >= 4 else [])
    listed = "".join(
        f'<BOA_ADD_OFFSET band_id="{index}">{offset}</BOA_ADD_OFFSET>\n'
        for index, offset in enumerate(offsets)
    )
    (safe / "MTD_MSIL2A.xml").write_text(
        f"<Product><PRODUCT_URI>{safe.name}</PRODUCT_URI>\n"
        f"<PROCESSING_BASELINE>{baseline}</PROCESSING_BASELINE>\n"
        '<BOA_QUANTIFICATION_VALUE unit="none">10000</BOA_QUANTIFICATION_VALUE>\n'
        f"{listed}</Product>"
    )
    return safe


def hls(folder, kind, layers):
    stem = f"{folder}/HLS.{kind}.T31UEQ.2020153T105031.v2.0"
    for layer, values in layers.items():
        write(f"{stem}.{layer}.tif", values, dtype="uint8" if layer == "Fmask" else "int16")
    return stem


def modis(folder, product, layers, size=500, day="2020153"):
    """A GeoTIFF per layer, with the divisor that MODIS files state as their scale."""
    stem = f"{folder}/{product}.A{day}.h18v04.061.2020340110000"
    for layer, values in layers.items():
        is_band = any(part in layer for part in ("refl_b", "eflectance", "NDVI", "EVI"))
        kind = {"dtype": "int16", "scale": 10000} if is_band else {"dtype": "uint16"}
        write(f"{stem}.{layer}.tif", values, size * (1 + ("1km" in layer)), **kind)
    return stem
