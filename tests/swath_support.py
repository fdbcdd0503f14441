"""Builds MERIS and OLCI products from their format descriptions."""

import shutil
from pathlib import Path

import numpy as np
from osgeo import gdal, gdal_array

from support import PRODUCTS
from tempofuse.core.raster.sources import read_on

MERIS = PRODUCTS / "meris/MER_FRS_L1B_SUBSET.dim"
SMILE_TABLES = PRODUCTS / "meris/smile-tables"
OLCI = PRODUCTS / "olci/ppetest2.nc"
SEN3 = "S3A_OL_1_EFR____20200601T101500_20200601T101800_20200602T120000_0179_059_008_2160.SEN3"


def whole(image, extra=None):
    window = image.grid.window
    return read_on(image.extras[extra], image.grid, window) if extra else image.read(window)


def meris_layer(name, header=MERIS):
    """Stored values, by GDAL alone."""
    return gdal.Open(str(header.with_suffix(".data") / f"{name}.img")).ReadAsArray()


def copy_meris(folder):
    data = MERIS.with_suffix(".data")
    for path in (MERIS, *(path for path in data.rglob("*") if path.is_file())):
        target = folder / path.relative_to(MERIS.parent)
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, target)
    return folder / MERIS.name


class Made:
    """A scene whose coordinates and angles are known at any column and row."""

    width, height, step = 33, 17, 16

    def __init__(self, bands):
        random, shape = np.random.default_rng(0), (self.height, self.width)
        samples = np.repeat(np.arange(25), [1, 1, 2] * 8 + [1])
        self.detectors = np.broadcast_to(100 + samples, shape).astype("int16")
        self.is_duplicate = np.broadcast_to(np.diff(samples, append=99) == 0, shape)
        self.counts = random.integers(1000, 40000, (bands, self.height, 25))[..., samples]
        self.scales = np.float32(0.002 + 0.0001 * np.arange(bands))
        self.fluxes = np.float32(1800 - 50 * np.arange(bands))
        self.is_invalid, self.is_bright = np.zeros((2, *shape), bool)
        self.is_invalid[0, 0] = self.is_bright[5, 4] = True
        self.radiances = self.counts * self.scales[:, None, None]

    def field(self, name, across=1, down=1):
        rows, columns = np.mgrid[0 : self.height : down, 0 : self.width : across]
        start, per_column, per_row = {
            "longitude": (179.95, 0.004, -0.0007),
            "latitude": (-40, -0.0005, -0.0026),
            "sun_zenith": (40, 0.01, 0.1),
            "sun_azimuth": (179.9, 0.01, 0),
            "view_zenith": (10, 0.02, 0),
            "view_azimuth": (100, 0, 0.01),
        }[name]
        return (start + per_column * columns + per_row * rows + 180) % 360 - 180

    def millionths(self, *arguments):
        return np.round(self.field(*arguments) * 1e6).astype("int32")

    def flags(self, land, bright, invalid, duplicate):
        marks = bright * self.is_bright + invalid * self.is_invalid + duplicate * self.is_duplicate
        return land + marks


def write_n1(path, made, kind="MER_RR__1P", corrected=False):
    def records(lines):
        return [bytes(12) + b"\0" + line for line in lines]

    names = "latitude", "longitude", *[""] * 4, "sun_zenith", "sun_azimuth", "view_zenith"
    ties = np.zeros((2, 10, 3), ">i4")
    for index, name in enumerate((*names, "view_azimuth")):
        ties[:, index] = made.millionths(name, made.step, made.step) if name else 7
    factors = np.array([*[1] * 7, *made.scales], ">f4").tobytes() + bytes(84)
    sets = [
        ("Quality ADS", "A", [bytes(33)]),
        ("Scaling Factor GADS", "G", [factors + made.fluxes.astype(">f4").tobytes() + bytes(60)]),
        ("Tie points ADS", "A", records(line.tobytes() + bytes(30) for line in ties)),
    ]
    for number, band in enumerate(made.counts.astype(">u2"), 1):
        sets.append((f"Radiance MDS({number})", "M", records(line.tobytes() for line in band)))
    pairs = zip(made.flags(16, 32, 128, 2).astype("u1"), made.detectors.astype(">i2"))
    sets.append(("Flags MDS(16)", "M", records(a.tobytes() + b.tobytes() for a, b in pairs)))
    for number, name in enumerate(("longitude", "latitude") * corrected, 17):
        lines = (made.millionths(name) + 1000).astype(">i4")
        sets.append((f"Corrected {name} MDS({number})", "M", records(map(bytes, lines))))
    specific = (
        f'SPH_DESCRIPTOR="{kind} SPECIFIC HEADER  "\n'
        'FIRST_LINE_TIME="01-JUN-2010 10:15:00.000000"\n'
        f"BAND_WAVELEN={''.join(f'{412500 + 30000 * n:+011}' for n in range(15))}<10-3nm>\n"
        f"LINE_LENGTH={made.width:+06}<samples>\n"
        f"LINES_PER_TIE_PT={made.step:+04}\nSAMPLES_PER_TIE_PT={made.step:+04}\n"
    )
    size = len(specific) + 280 * len(sets)
    offset = 1247 + size
    for name, letter, lines in sets:
        length = len(lines) * len(lines[0])
        specific += (
            f'DS_NAME="{name:28}"\nDS_TYPE={letter}\nFILENAME="{"":62}"\n'
            f"DS_OFFSET={offset:+021}<bytes>\nDS_SIZE={length:+021}<bytes>\n"
            f"NUM_DSR={len(lines):+011}\nDSR_SIZE={len(lines[0]):+011}<bytes>\n"
        ).ljust(279) + "\n"
        offset += length
    main = (
        f'PRODUCT="{kind + "NPDE20100601_101500_000001722059_00395_28004_0001.N1":62}"\n'
        f"TOT_SIZE={offset:+021}<bytes>\nSPH_SIZE={size:+011}<bytes>\nNUM_DSD={len(sets):+011}\n"
        f"DSD_SIZE={280:+011}<bytes>\nNUM_DATA_SETS={len(sets):+011}\n"
    ).ljust(1246) + "\n"
    data = b"".join(line for _, _, lines in sets for line in lines)
    Path(path).write_bytes((main + specific).encode() + data)
    return str(path)


def write_meris_netcdf(path, made, with_flux=True):
    variables = {
        "l1_flags": (made.flags(16, 32, 128, 2).astype("uint8"), {}),
        "detector_index": (made.detectors, {}),
    }
    for index, band in enumerate(made.counts.astype("uint16")):
        facts = {"scale_factor": float(made.scales[index])}
        facts.update({"solar_flux": float(made.fluxes[index])} if with_flux else {})
        variables[f"radiance_{index + 1}"] = band, facts
    ties = {"offset_x": 0.5, "offset_y": 0.5, "subsampling_x": 16.0, "subsampling_y": 8.0}
    for kind in ("sun_zenith", "sun_azimuth", "view_zenith", "view_azimuth"):
        variables[kind] = made.field(kind, 16, 8).astype("float32"), ties
    variables.update({name: (made.field(name, 16, 8), ties) for name in ("longitude", "latitude")})
    return write_netcdf(path, variables, product_type="MER_RR__1P", start_date="01-JUN-2010 10:15")


def detector_fluxes(made):
    return np.float32(made.fluxes[:, None] + 0.1 * np.arange(200))


def write_sen3(folder, made, letters="Oa"):
    folder.mkdir(parents=True)
    start, degrees = {"start_time": "2010-06-01T10:15:00.000000Z"}, {"scale_factor": 1e-6}
    for index, band in enumerate(made.counts.astype("uint16")):
        name = f"{letters}{index + 1:02}_radiance"
        facts = {"scale_factor": float(made.scales[index]), "_FillValue": 65535}
        write_netcdf(folder / f"{name}.nc", {name: (band, facts)}, **start)
    coordinates = {name: (made.millionths(name), degrees) for name in ("longitude", "latitude")}
    write_netcdf(folder / "geo_coordinates.nc", coordinates)
    names = {"SZA": "sun_zenith", "SAA": "sun_azimuth", "OZA": "view_zenith", "OAA": "view_azimuth"}
    write_netcdf(
        folder / "tie_geometries.nc",
        {own: (made.millionths(name, 16, 1), degrees) for own, name in names.items()},
        ac_subsampling_factor=16.0,
        al_subsampling_factor=1.0,
    )
    instrument = {
        "detector_index": (made.detectors, {"_FillValue": -1}),
        "solar_flux": (detector_fluxes(made), {"_FillValue": -1}),
    }
    write_netcdf(folder / "instrument_data.nc", instrument)
    flags = made.flags(2**31 + 1, 2**27, 2**25, 2**23).astype("uint32")
    write_netcdf(folder / "qualityFlags.nc", {"quality_flags": (flags, {})})
    (folder / "xfdumanifest.xml").write_text("<xfdu:XFDU/>")
    return str(folder)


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
