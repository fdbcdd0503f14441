"""A remote GeoTIFF's part is what a local read gives, however the file is laid out."""

# ruff: noqa: F811

import os
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest
from osgeo import gdal
from stac_support import (
    CLEAR,
    INSIDE,
    NIR,
    RED,
    download,  # noqa: F401
)

from support import NORTH, WEST, read, write
from tempofuse.core.errors import Cancelled, InputError
from tempofuse.core.inputs.stac.remote import file as remote_file
from tempofuse.core.inputs.stac.remote.tiff import fetch_part
from tempofuse.core.inputs.stac.transport import Answer
from tempofuse.core.raster.gdal_calls import configured
from tempofuse.core.raster.grid import Extent, Grid

URL = "http://127.0.0.1/a.tif"


class Stored:
    """Stands in for a server's ranges."""

    def __init__(self, data):
        self.data, self.sent = data, 0

    def read(self, url, start, end):
        part = self.data[start:end]
        self.sent += len(part)
        stated = f"bytes {start}-{start + len(part) - 1}/{len(self.data)}"
        return Answer(206, {"Content-Range": stated}, part)


def area(left, top, right, bottom):
    return Extent(WEST + 30 * left, NORTH - 30 * bottom, WEST + 30 * right, NORTH - 30 * top)


@pytest.fixture
def masks_inside_files():
    with configured({"GDAL_TIFF_INTERNAL_MASK": "YES"}):
        yield


def add_mask(path, values):
    dataset = gdal.Open(path, gdal.GA_Update)
    dataset.CreateMaskBand(gdal.GMF_PER_DATASET)
    dataset.GetRasterBand(1).GetMaskBand().WriteArray(values)


def any_layout(random, path):
    """Writes a GeoTIFF of a random layout, and returns its height and width."""
    pick = random.choice
    shape = pick([1, 1, 3]), *random.integers(20, 200, 2)
    values = random.integers(1, 250, shape)
    values[:, : shape[1] // 2, : pick([0, shape[2]])] = 0  # blocks that a sparse file leaves out
    options = [
        f"COMPRESS={pick(['NONE', 'NONE', 'DEFLATE', 'LZW', 'PACKBITS'])}",
        f"BIGTIFF={pick(['YES', 'NO'])}",
        f"ENDIANNESS={pick(['BIG', 'LITTLE'])}",
        f"INTERLEAVE={pick(['BAND', 'PIXEL'])}",
        f"SPARSE_OK={pick(['YES', 'NO'])}",
    ]
    if options[0] in ("COMPRESS=DEFLATE", "COMPRESS=LZW"):
        options.append(f"PREDICTOR={pick([1, 2])}")
    if pick(2):
        options += ["TILED=YES", f"BLOCKXSIZE={pick([16, 64])}", f"BLOCKYSIZE={pick([16, 256])}"]
    else:
        options.append(f"BLOCKYSIZE={pick([1, 7, shape[1]])}")
    source = write(
        path.with_name("source.tif"),
        values,
        dtype=pick(["uint8", "int16", "float32"]),
        nodata=pick([None, 0, 7]),
        scale=0.5,
        # So long that the header ends on either side of what the first request brings.
        metadata={"NOTE": "x" * pick([1, random.integers(28_000, 32_000)])},
    )
    if pick(3) == 0:
        add_mask(source, 255 * random.integers(0, 2, shape[1:]))
    history = pick(["copied", "edited", "overviews", "cloud-optimised"])
    if history == "cloud-optimised":
        gdal.Translate(
            str(path), source, format="COG", creationOptions=["BLOCKSIZE=64", options[0]]
        )
    else:
        gdal.Translate(str(path), source, creationOptions=options)
    if history == "edited":  # which moves the directory to the end
        gdal.Open(str(path), gdal.GA_Update).SetMetadataItem("EDITED", "yes")
    if history == "overviews":
        gdal.Open(str(path), gdal.GA_Update).BuildOverviews("NEAREST", [2])
    path.with_suffix(".tif.aux.xml").unlink(missing_ok=True)  # a server has only the file
    return shape[1:]


def check_as_local(part, whole):
    ours, theirs = gdal.Open(str(part)), gdal.Open(str(whole))
    column, row = Grid.of(ours).offset_in(Grid.of(theirs))
    window = column, row, ours.RasterXSize, ours.RasterYSize
    np.testing.assert_array_equal(ours.ReadAsArray(), theirs.ReadAsArray(*window))
    first, twin = ours.GetRasterBand(1), theirs.GetRasterBand(1)
    shown = twin.GetMaskBand().ReadAsArray(*window)
    np.testing.assert_array_equal(first.GetMaskBand().ReadAsArray(), shown)
    assert (first.DataType, first.GetNoDataValue()) == (twin.DataType, twin.GetNoDataValue())
    assert (first.GetScale() or 1) == (twin.GetScale() or 1)


@pytest.mark.usefixtures("masks_inside_files")
@pytest.mark.parametrize("seed", range(6))
def test_any_layout_reads_as_it_does_locally_or_is_refused_if_cut_short(
    seed, tmp_path, monkeypatch
):
    random = np.random.default_rng(seed)
    for trial in range(25):
        monkeypatch.setattr(remote_file, "_HEAD_BYTES", int(random.choice([8, 300, 2**15, 2**15])))
        monkeypatch.setattr(remote_file, "_PIECE_BYTES", int(random.choice([999, 2**23])))
        whole, part = tmp_path / f"{trial}.tif", tmp_path / f"part{trial}" / "part.tif"
        height, width = any_layout(random, whole)
        (left, right), (top, bottom) = (
            np.sort(random.choice(n, 2, False)) for n in (width, height)
        )
        data, extent = whole.read_bytes(), area(left, top, right, bottom)
        assert fetch_part(URL, Stored(data), extent, 0, str(part))
        check_as_local(part, whole)
        assert list(part.parent.iterdir()) == [part]
        try:
            fetch_part(URL, Stored(data[: random.integers(len(data))]), extent, 0, str(part))
        except InputError as error:
            assert "is cut short" in str(error)
        else:
            check_as_local(part, whole)


def test_a_header_that_ends_anywhere_near_the_first_requests_end(tmp_path):
    values = np.random.default_rng(0).integers(1, 250, (160, 160))
    whole, part = tmp_path / "whole.tif", tmp_path / "part.tif"
    for length in range(30_800, 32_000, 24):
        source = write(tmp_path / "a.tif", values, dtype="uint8", metadata={"NOTE": "x" * length})
        gdal.Translate(
            str(whole), source, options="-co TILED=YES -co BLOCKXSIZE=16 -co BLOCKYSIZE=16"
        )
        assert fetch_part(URL, Stored(whole.read_bytes()), area(0, 0, 160, 160), 0, str(part))
        check_as_local(part, whole)


@pytest.mark.parametrize(
    "coding", ["JPEG -co PHOTOMETRIC=YCBCR", "LERC", "ZSTD", "LZW -co NBITS=7"]
)
def test_codings_with_tags_of_their_own(tmp_path, coding):
    if coding.split()[0] not in gdal.GetDriverByName("GTiff").GetMetadataItem(
        "DMD_CREATIONOPTIONLIST"
    ):
        pytest.skip("this GDAL lacks it")
    values = np.random.default_rng(0).integers(0, 100, (3, 300, 300))
    whole, part = tmp_path / "whole.tif", tmp_path / "part.tif"
    source = write(tmp_path / "a.tif", values, dtype="uint8", metadata={"AREA_OR_POINT": "Point"})
    gdal.Translate(str(whole), source, options=f"-co TILED=YES -co COMPRESS={coding}")
    assert fetch_part(URL, Stored(whole.read_bytes()), area(270, 9, 290, 280), 0, str(part))
    check_as_local(part, whole)


def test_of_one_uncompressed_strip_only_the_areas_rows_are_fetched(tmp_path):
    values = np.random.default_rng(0).integers(1, 250, (1000, 1000))
    whole = write(tmp_path / "a.tif", values, dtype="uint8", options=["BLOCKYSIZE=1000"])
    server = Stored((tmp_path / "a.tif").read_bytes())
    assert fetch_part(URL, server, area(9, 500, 20, 510), 0, str(tmp_path / "part.tif"))
    check_as_local(tmp_path / "part.tif", whole)
    assert server.sent < 0.1 * values.size


@pytest.mark.skipif(not Path("/proc/self/fd").is_dir(), reason="open files cannot be listed")
def test_a_cancel_leaves_no_file_open(tmp_path, monkeypatch):
    monkeypatch.setattr(
        "tempofuse.core.inputs.stac.remote.parts.checkpoint", Mock(side_effect=Cancelled)
    )
    server = Stored(Path(write(tmp_path / "a.tif", np.ones((40, 40)))).read_bytes())
    with pytest.raises(Cancelled) as kept:
        fetch_part(URL, server, area(0, 0, 9, 9), 0, str(tmp_path / "b.tif"))
    held = [os.path.realpath(link) for link in Path("/proc/self/fd").iterdir()]
    assert kept.traceback and not [path for path in held if str(tmp_path) in path]


def test_any_damage_to_a_header_is_an_error_for_users_or_harmless(tmp_path):
    write(tmp_path / "a.tif", np.ones((40, 40)), dtype="uint8", options=["BLOCKYSIZE=8"])
    data, random, refused = (tmp_path / "a.tif").read_bytes(), np.random.default_rng(0), 0
    for _ in range(200):
        damaged = bytearray(data)
        damaged[random.integers(240)] = random.choice([0, 1, 2, 16, 255])
        try:
            fetch_part(URL, Stored(bytes(damaged)), area(0, 0, 9, 9), 0, str(tmp_path / "b.tif"))
        except InputError as error:
            refused += 1
            assert URL in str(error)
    assert refused > 20


@pytest.mark.parametrize(
    "change",
    [
        lambda stated, body: (stated, body[:-1]),
        lambda stated, body: (stated.replace("bytes ", "bytes 1"), body),
        lambda stated, body: ("", body),
    ],
)
def test_other_bytes_than_were_asked_for_are_refused(tmp_path, change):
    class Wrong(Stored):
        def read(self, *request):
            answer = super().read(*request)
            stated, body = change(answer.headers["Content-Range"], answer.body)
            return Answer(206, {"Content-Range": stated}, body)

    write(tmp_path / "a.tif", np.ones((40, 40)))
    server = Wrong((tmp_path / "a.tif").read_bytes())
    with pytest.raises(InputError, match="sent other bytes"):
        fetch_part(URL, server, area(0, 0, 9, 9), 0, str(tmp_path / "b.tif"))


@pytest.mark.parametrize(
    "options", [["BIGTIFF=YES", "TILED=YES"], ["ENDIANNESS=BIG", "BLOCKYSIZE=4"]]
)
def test_a_geotiff_that_is_not_cloud_optimised(server, download, options):
    server.sentinel2("2020-06-01", RED, NIR, CLEAR)
    write(
        server.folder / "item0/item0_red.tif", RED, 10, dtype="uint16", options=options, names=["x"]
    )
    np.testing.assert_allclose(read(download().layers[0])[0], RED[INSIDE] / 1e4, rtol=1e-6)


def test_a_geotiffs_own_mask_hides_its_pixels(server, download):
    server.sentinel2("2020-06-01", RED, NIR, CLEAR)
    with configured({"GDAL_TIFF_INTERNAL_MASK": "YES"}):
        path = write(server.folder / "item0/item0_red.tif", RED, 10, dtype="uint16")
        add_mask(path, 255 * (RED > 600))
    expected = np.where(RED > 600, RED / 1e4, np.nan)[INSIDE]
    np.testing.assert_allclose(read(download().layers[0])[0], expected, rtol=1e-6)
