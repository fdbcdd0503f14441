import csv

import numpy as np
import pytest
from made_sites import Sensor, day_of, farmland, write_site

from support import bilinear, read, rmse, write
from tempofuse.core.errors import InputError
from tempofuse.core.fusion import fine_classes
from tempofuse.core.fusion.scene import FusionInputs, Scene
from tempofuse.core.fusion.soft import SoftSettings
from tempofuse.core.fusion.unmixing import UnmixingSettings
from tempofuse.core.fusion.withholding import Method
from tempofuse.core.jobs.assessment import assess
from tempofuse.core.jobs.change_fusion import change_fusion
from tempofuse.core.jobs.soft_fusion import soft_fusion
from tempofuse.core.jobs.tuning import TuningSettings, tune_fusion
from tempofuse.core.jobs.unmixing_fusion import unmixing_fusion
from tempofuse.core.jobs.validation import ValidationSettings, validate_fusion
from tempofuse.core.raster.tiles import Runner


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    land = farmland(2, 144)
    images = {day_of(number): land(number) for number in (150, 165, 190)}
    return write_site(tmp_path_factory.mktemp("site"), images, Sensor(8, blur=0.5))


def rows_of(path):
    with open(path, encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_scores_are_those_of_separate_runs_without_the_date(site, tmp_path):
    fine, coarse = site
    day, rest = day_of(165), FusionInputs(fine[::2], coarse)
    found = validate_fusion(FusionInputs(fine, coarse), ValidationSettings(dates=str(day)))
    before, now = (bilinear(read(path), 8) for path in coarse[:2])
    predictions = {
        "Change fusion": read(change_fusion(rest, tmp_path, [day]).layers[0]),
        "Unmixing fusion": read(unmixing_fusion(rest, tmp_path, [day]).layers[0]),
        "Soft: change": read(soft_fusion(rest, tmp_path, [day], SoftSettings(2)).layers[0]),
        "Nearest fine image": read(fine[0]),
        "Coarse image alone": now,
        "F0 + C1 - C0": read(fine[0]) + now - before,
    }
    scores = {mean.method: mean.scores.rmse for mean in found.ranking}
    assert len(scores) == len(Method)
    assert list(scores.values()) == sorted(scores.values())
    for name, predicted in predictions.items():
        assert scores[name] == pytest.approx(rmse(predicted, read(fine[1])), rel=1e-4), name


def test_validation_through_qgis_process(qgis_process, site, tmp_path):
    table, report = tmp_path / "ranks.csv", tmp_path / "report.html"
    result = qgis_process(
        "validatefusion", FINE=site[0], COARSE=site[1], METHODS="0,6,7", OUTPUT=table, REPORT=report
    )
    rows = rows_of(table)
    assert [row["date"] for row in rows[::3]] == ["all", "2020-05-29", "2020-06-13", "2020-07-08"]
    assert result["BEST_METHOD"] == rows[0]["method"] == "Change fusion"
    own = [float(row["rmse"]) for row in rows[3:] if row["method"] == "Change fusion"]
    assert result["RMSE"] == pytest.approx(np.mean(own))
    assert 0.8 < float(rows[0]["within"]) < 1
    assert report.read_text().count("data:image/png") == 7


def test_methods_that_cannot_run_are_named_and_the_rest_ranked(site, log):
    counts = FusionInputs(*site, fine_scale=1e4, coarse_scale=1e4)
    found = validate_fusion(counts, ValidationSettings((2, 3)), progress=log)
    assert [mean.method for mean in found.ranking] == ["Soft: weighted average"]
    assert "Soft: preference is left out" in log.warnings[0]


def test_every_method_is_scored_on_the_same_pixels(site, tmp_path):
    cloudy = read(site[0][0])
    cloudy[:, :72] = np.nan
    fine = [write(tmp_path / "fine_2020-05-29.tif", cloudy), site[0][1]]
    found = validate_fusion(FusionInputs(fine, site[1]), ValidationSettings((6, 7), min_clear=0.6))
    assert [trial.scores.pixels for trial in found.trials] == [72 * 144] * 2


@pytest.mark.parametrize(
    ("count", "dates", "words"), [(1, "", "at least two"), (3, "2020-01-01", "Choose from")]
)
def test_nothing_to_withhold(site, count, dates, words):
    with pytest.raises(InputError, match=words):
        validate_fusion(FusionInputs(site[0][:count], site[1]), ValidationSettings(dates=dates))


def test_the_unmixing_sweep_matches_separate_runs_and_clusters_once(site, tmp_path, monkeypatch):
    fine, coarse = site
    train, trained = fine_classes.Classifier.train, []
    monkeypatch.setattr(
        fine_classes.Classifier, "train", lambda *given: trained.append(given[2]) or train(*given)
    )
    sweep = TuningSettings(class_counts=(4, 12), windows=(0, 5), psf_sigmas=(0, 0.5))
    found = tune_fusion(FusionInputs(fine, coarse), sweep)
    assert trained == [4, 12]
    assert len(found.ranking) == 8
    assert found.best.values["PSF_SIGMA"] == 0.5
    for setting in found.ranking[::3]:
        values = {name.lower(): value for name, value in setting.values.items()}
        rest = FusionInputs(fine[::2], coarse)
        fused = unmixing_fusion(rest, tmp_path, [day_of(165)], UnmixingSettings(**values))
        scores = assess(fused.layers[0], fine[1], coarse[1])
        expected = scores.ergas_fine, scores.ergas_coarse
        assert (setting.fine, setting.coarse) == pytest.approx(expected, rel=1e-4)


def test_the_best_soft_settings_can_be_passed_on(qgis_process, run, site, tmp_path):
    fine, coarse = site
    table, report = tmp_path / "sweep.csv", tmp_path / "sweep.html"
    best = qgis_process(
        "tunefusion", FINE=fine, COARSE=coarse, METHOD=1, OUTPUT=table, REPORT=report
    )
    errors = [float(row["ergas_fine"]) for row in rows_of(table)]
    assert len(errors) == 36
    assert best["ERGAS_FINE"] == pytest.approx(min(errors))
    assert "data:image/png" in report.read_text()
    fused = run(
        "softfusion",
        FINE=fine[::2],
        COARSE=coarse,
        DATES=str(day_of(165)),
        METHOD=best["SOFT_METHOD"],
        EXPONENT=best["EXPONENT"],
        PREFERENCE=best["PREFERENCE"],
        OUTPUT=tmp_path,
    )
    assert assess(fused["LAYER"], fine[1]).ergas_fine == pytest.approx(min(errors), rel=1e-4)


def test_one_fine_image_is_tuned_by_both_scales(site, log):
    sweep = TuningSettings(class_counts=(3, 9), windows=(3, 9), psf_sigmas=(0,))
    found = tune_fusion(FusionInputs(site[0][:1], site[1]), sweep, progress=log)
    sums = [setting.fine + setting.coarse for setting in found.ranking]
    assert sums == sorted(sums)
    assert "sum of the two" in log.lines[-1]


@pytest.mark.parametrize(
    "settings", [{"windows": (4,)}, {"class_counts": (2.5,)}, {"psf_sigmas": np.arange(99) / 99}]
)
def test_impossible_sweeps_are_refused(site, settings):
    with pytest.raises(InputError, match=r"odd|whole numbers|number of settings"):
        tune_fusion(FusionInputs(*site), TuningSettings(**settings))


def test_a_large_scene_is_judged_on_a_stated_sample_of_its_clear_part(tmp_path, log):
    land, days = farmland(3, 288), [day_of(number) for number in (150, 166, 182)]
    images = {day: np.tile(land(150 + 16 * n)[:2], (5, 7)) for n, day in enumerate(days)}
    fine, coarse = write_site(tmp_path, images, Sensor(8))
    for path in fine:
        write(path, np.where(np.arange(2016) < 800, np.nan, read(path)))
    found = [
        validate_fusion(
            FusionInputs(fine, coarse),
            ValidationSettings((0, 6), str(days[1]), sample=sample),
            report=tmp_path / f"{sample}.html",
            progress=log,
        )
        for sample in (0.4, 0)
    ]
    (part, whole), page = (one.ranking for one in found), (tmp_path / "0.4.html").read_text()
    assert "3 areas of up to 384 x 384 pixels" in found[0].sample and not found[1].sample
    assert found[0].sample in page and found[0].sample in log.lines
    assert 0.6 * 3 * 384**2 < part[0].scores.pixels < 0.3 * whole[0].scores.pixels
    assert [one.method for one in part] == [one.method for one in whole]
    assert part[0].scores.rmse == pytest.approx(whole[0].scores.rmse, rel=0.15)


def test_a_soft_sweep_scores_each_setting_as_its_own_run_does(site, tmp_path):
    day = site[0][1][-14:-4]
    sweep = TuningSettings(1, day, exponents=(1, 3), preferences=(1.5,))
    ranking = tune_fusion(FusionInputs(*site), sweep).ranking
    assert len(ranking) == 4
    others = FusionInputs([one for one in site[0] if day not in one], site[1])
    for one in ranking:
        values = one.values
        own = SoftSettings(values["SOFT_METHOD"], values["EXPONENT"], values["PREFERENCE"] or 1)
        fused = soft_fusion(others, tmp_path, day, own)
        assert one.fine == pytest.approx(assess(fused, site[0][1]).ergas_fine, rel=1e-4)


def test_a_mapped_classs_spectrum_is_its_mean_in_the_fine_image(sample, log):
    with Runner() as runner:
        scene = Scene.open(
            FusionInputs(sample.fine[:1], sample.coarse), runner, log, sample.class_map
        )
        samples = fine_classes.FineSamples(runner, 0)
        spectra = samples.class_spectra(scene.class_map, scene.fine[0], log)
    (codes,), values = read(sample.class_map), read(sample.fine[0])
    expected = [values[:, codes == code].mean(axis=1) for code in scene.class_map.codes]
    np.testing.assert_allclose(spectra, expected, rtol=0.05)  # they come from a sample
