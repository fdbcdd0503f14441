"""Real imagery through the real qgis_process."""

import numpy as np

from support import PRODUCTS, SITES, needs_products, needs_sites, read, rmse, site_files


def without(files, day):
    return [path for path in files if day not in path]


@needs_sites
def test_soft_fusion_makes_a_season_of_ndvi(qgis_process, tmp_path):
    truth = SITES / "shennongjia/fine/fine_2015-08-04.tif"
    result = qgis_process(
        "softfusion",
        FINE=without(site_files("shennongjia", "fine"), "08-04"),
        COARSE=site_files("shennongjia", "coarse"),
        OUTPUT=tmp_path,
    )
    assert len(result["LAYERS"]) == 23
    assert result["LAYER"].endswith("fused_2015-01-08.tif")
    fused = tmp_path / "fused_2015-08-04.tif"
    assert np.isfinite(read(fused)).all()
    scores = qgis_process("ergasassessment", FUSED=fused, REFERENCE=truth)
    assert abs(scores["RMSE"] - rmse(read(fused), read(truth))) < 1e-6
    assert scores["RMSE"] < 0.047  # the coarse image alone
    assert scores["SAM"] is None


@needs_products
def test_kranj_needs_its_scale(qgis_process, tmp_path):
    series = {"FINE": PRODUCTS / "kranj/landsat", "COARSE": PRODUCTS / "kranj/modis"}
    assert "FINE_SCALE" in qgis_process.failure("softfusion", **series, OUTPUT=tmp_path)
    assert not list(tmp_path.iterdir())
    result = qgis_process("softfusion", **series, FINE_SCALE=0.0001, OUTPUT=tmp_path)
    assert len(result["LAYERS"]) == 26
    fused = read(result["LAYER"])
    assert fused.shape == (6, 44, 45)
    assert 0.1 < np.nanmean(fused[3]) < 0.3


@needs_sites
def test_unmixing_with_defaults_beats_the_coarse_image(qgis_process, tmp_path):
    qgis_process(
        "unmixingfusion",
        FINE=without(site_files("boreas", "fine"), "07-11"),
        COARSE=site_files("boreas", "coarse"),
        OUTPUT=tmp_path,
    )
    scores = qgis_process(
        "ergasassessment",
        FUSED=tmp_path / "fused_2001-07-11.tif",
        REFERENCE=SITES / "boreas/fine/fine_2001-07-11.tif",
        COARSE=SITES / "boreas/coarse/coarse_2001-07-11.tif",
    )
    assert scores["RMSE"] < 0.0185
    assert 0 < scores["ERGAS_COARSE"] < scores["ERGAS_FINE"]


@needs_sites
def test_the_class_map_serves_unmixing_and_purity(qgis_process, tmp_path):
    class_map, coarse = SITES / "shennongjia/landcover.tif", site_files("shennongjia", "coarse")
    result = qgis_process(
        "unmixingfusion", CLASS_MAP=class_map, COARSE=coarse, DATES="2015-10-14", OUTPUT=tmp_path
    )
    fused, truth = read(result["LAYER"]), read(SITES / "shennongjia/fine/fine_2015-10-14.tif")
    assert np.corrcoef(fused.ravel(), truth.ravel())[0, 1] > 0.5
    result = qgis_process(
        "purityindex", INPUT=class_map, COARSE=coarse[0], OUTPUT=tmp_path / "p.tif"
    )
    assert read(result["OUTPUT"]).shape == (1, 69, 72)
    assert result["PURE_PIXELS"] > 0
