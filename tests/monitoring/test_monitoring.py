"""A folder of fields through its weeks: what it says, what it remakes, and what it survives."""

import json
import os
import shutil
import subprocess
import sys
from datetime import date

import numpy as np
import pytest
from farm_support import COUNT, FALLING, LATE, PATCHY, Farm, flags_in, results_of, write_fields
from season_support import rows_of

import tempofuse
from support import ROOT, block_means, box, read, write, write_vector
from tempofuse import (
    InputError,
    Layer,
    MonitorSettings,
    OutputError,
    monitor_fields,
)
from tempofuse.core.monitoring import update


@pytest.fixture(scope="module")
def started(tmp_path_factory):
    farm = Farm(tmp_path_factory.mktemp("farm")).images_of(range(18))
    monitor_fields(farm.output, farm.fields, farm.fine, farm.coarse)
    return farm.home


@pytest.fixture
def farm(started, tmp_path):
    """Moved, as to another computer, after a first run up to a coarse image."""
    farm = Farm(tmp_path / "moved")
    shutil.copytree(started, farm.home, dirs_exist_ok=True)
    return farm


def test_each_field_has_its_state_and_the_ailing_ones_a_reason(farm):
    rows = rows_of(farm.output / "fields.gpkg")
    assert flags_in(farm.output / "fields.gpkg") == {
        LATE: "late",
        FALLING: "falling",
        PATCHY: "patchy",
    }
    truth, earlier = (block_means(farm.ndvi(step), 8).ravel() for step in (17, 15.25))
    np.testing.assert_allclose([row["index_value"] for row in rows], truth, atol=0.02)
    np.testing.assert_allclose(rows[0]["index_change"], truth[0] - earlier[0], atol=0.01)
    assert rows[LATE]["days_behind"] == pytest.approx(18, abs=4)
    assert rows[FALLING]["reason"].endswith("Only the coarse sensor has seen it since 5 Aug.")
    assert (
        rows[FALLING]["vs_crop"] == pytest.approx(-0.2, abs=0.02)
        and not rows[FALLING]["rank_in_crop"]
    )
    plain = rows[0]
    assert (plain["Schlag_Name"], plain["days_unseen"], plain["stage"]) == (
        "Acre 0",
        8,
        "at its peak",
    )
    assert (plain["seen_by"], plain["start_date"][:7]) == ("coarse sensor only", "2021/05")
    assert 0.015 <= plain["index_error"] < 0.05


def test_a_new_week_revises_only_the_dates_since_the_last_fine_image(farm, log):
    before = results_of(farm.output / "fused")
    assert monitor_fields(farm.output).new == [] and results_of(farm.output / "fused") == before
    farm.images_of([18])
    found = monitor_fields(farm.output, progress=log)
    assert (found.new, found.revised) == ([farm.day(18)], [farm.day(16), farm.day(17)])
    assert "New or changed images revised 2 dates: 2021-08-05, 2021-08-13." in log.lines
    after = results_of(farm.output / "fused")
    assert len([path for path in before if before[path] != after[path]]) <= 4
    assert rows_of(found.fields)[0]["seen_by"] == "fine sensor"
    anew = monitor_fields(farm.home / "anew", farm.fields, farm.fine, farm.coarse)
    assert len(found.layers) == len(anew.layers)
    for ours, theirs in zip(found.layers, anew.layers):
        assert np.sqrt(np.mean((read(ours) - read(theirs)) ** 2)) < 0.005
    assert flags_in(found.fields) == flags_in(anew.fields)


def test_the_folder_needs_nothing_outside_it(farm, log):
    assert str(farm.home.parent.parent) not in (farm.output / "monitoring.json").read_text()
    alone = shutil.move(farm.output, farm.home.parent / "alone")
    shutil.rmtree(alone / "fused")
    (alone / "readings.npz").write_text("damaged")
    found = monitor_fields(alone, progress=log)
    assert (len(found.new), found.flagged) == (18, 3)
    assert "No new images can come from" in log.warnings[0]


def test_an_image_counts_as_changed_by_its_values_and_may_be_withdrawn(farm):
    path = farm.fine / f"f_{farm.day(6)}.tif"
    os.utime(path, (1, 1))
    assert monitor_fields(farm.output).revised == []
    write(path, farm.reflectance(6) * [[[1.02]], [[1]]], names=["red", "nir"])
    assert monitor_fields(farm.output).revised == [farm.day(step) for step in range(4, 9)]
    for folder, name in ((farm.coarse, "c"), (farm.output / "images/coarse", "coarse")):
        (folder / f"{name}_{farm.day(9)}.tif").unlink()
    found = monitor_fields(farm.output)
    assert len(found.layers) == 17 == len(list(farm.output.glob("fused/fused_*")))


def test_other_fields_and_columns_need_no_new_fusion(farm):
    columns = {"code": list(range(30)), "sort": ["x"] * 30}
    fewer = write_fields(farm.home / "fewer.gpkg", columns)
    found = monitor_fields(farm.output, fewer, settings=MonitorSettings("code", "sort"))
    truth = block_means(farm.ndvi(17), 8).ravel()[:30]
    np.testing.assert_allclose(
        [row["index_value"] for row in rows_of(found.fields)], truth, atol=0.02
    )
    assert (found.new, found.revised) == ([], [])
    again = monitor_fields(farm.output, found.fields)
    assert [*rows_of(again.fields)[0]][:3] == ["code", "sort", "flag"]


@pytest.mark.parametrize("fault", ["broken image", "report", "cancel"])
def test_a_failed_update_leaves_the_results_whole_and_the_next_one_mends_it(
    farm, fault, monkeypatch
):
    before, progress = results_of(farm.output), tempofuse.Progress()
    farm.images_of([18])
    if fault == "broken image":
        (farm.fine / f"f_{farm.day(18)}.tif").write_bytes(b"II*\0 cut short")
    elif fault == "report":
        monkeypatch.setattr(update, "_report", lambda *_: Farm(farm.fields))
    else:
        progress.is_cancelled = lambda: any(farm.output.glob(".new/fused*"))
    with pytest.raises((tempofuse.TempoFuseError, TypeError)):
        monitor_fields(farm.output, progress=progress)
    assert results_of(farm.output) == before
    monkeypatch.undo()
    (farm.fine / f"f_{farm.day(18)}.tif").unlink()
    farm.images_of([18])
    assert monitor_fields(farm.output).new == [farm.day(18)]


def write_clear_only_beyond_the_farm(farm, step):
    """A coarse image, with cloud over all that the fine images show."""
    cells = np.full((2, 16, 32), np.nan)
    cells[:, :, 24:] = block_means(farm.reflectance(step), 4)[:, :, :8]
    write(farm.coarse / f"c_{farm.day(step)}.tif", cells, 120, names=["red", "nir"])


@pytest.mark.parametrize("steps", [[32], [32, 33]])
def test_an_update_goes_on_if_none_of_its_dates_can_be_fused(farm, steps, log):
    before = results_of(farm.output / "fused")
    for step in steps:
        write_clear_only_beyond_the_farm(farm, step)
    found = monitor_fields(farm.output, progress=log)
    assert (found.new, found.revised, found.flagged) == ([], [], 3)
    assert results_of(farm.output / "fused") == before
    assert f"{farm.day(32)} cannot be made" in log.warnings[-1]
    assert "MAX_GAP" not in " ".join(log.warnings)
    unmade = json.loads((farm.output / "monitoring.json").read_text())["unmade"]
    assert unmade == [str(farm.day(step)) for step in steps]
    farm.images_of([34])
    assert monitor_fields(farm.output).new[-2:] == [farm.day(steps[-1]), farm.day(34)]


def test_coarse_images_that_are_cloudy_over_the_farm_cost_no_fine_date(tmp_path, log):
    farm = Farm(tmp_path).images_of([0, 2, 4])
    monitor_fields(farm.output, farm.fields, farm.fine)
    farm.images_of([6])
    for step in (0, 2, 4, 6):
        write_clear_only_beyond_the_farm(farm, step)
    found = monitor_fields(farm.output, coarse=farm.coarse, progress=log)
    assert (found.new, len(found.layers)) == ([farm.day(6)], 4)
    np.testing.assert_allclose(read(found.layers[-1])[0], farm.ndvi(6), atol=1e-3)
    assert any("only the sharp ones are used" in warning for warning in log.warnings)


def test_coarse_images_that_serve_as_fine_ones_are_not_taken_for_cloud(tmp_path):
    farm = Farm(tmp_path).images_of(range(8, 15))
    for step in range(8, 15, 2):
        (farm.coarse / f"c_{farm.day(step)}.tif").unlink()
    farm.images_of([17])
    found = monitor_fields(farm.output, farm.fields, farm.fine, farm.coarse)
    truth = block_means(farm.ndvi(17), 8).ravel()[FALLING]
    assert rows_of(found.fields)[FALLING]["index_value"] == pytest.approx(truth, abs=0.05)


KILLED = """
import conftest, os, sys, tempofuse
from tempofuse.core import outputs
publish, left = outputs._publish, int(sys.argv[2])
def until_killed(aside, path):
    global left
    left -= path.endswith(("fields.gpkg", ".html", ".npz")) or os.sep + "fused" + os.sep in path
    if left < 0:
        os._exit(9)
    publish(aside, path)
outputs._publish = until_killed
tempofuse.monitor_fields(sys.argv[1])
"""


@pytest.mark.parametrize("published", [0, 6])
def test_an_update_that_is_killed_at_its_end_is_taken_up_again(farm, published):
    before = results_of(farm.output)
    farm.images_of([18])
    command = [sys.executable, "-c", KILLED, farm.output, str(published)]
    assert subprocess.run(command, cwd=ROOT / "tests").returncode == 9
    assert published or results_of(farm.output) == before
    assert len(rows_of(farm.output / "fields.gpkg")) == COUNT
    found = monitor_fields(farm.output)
    assert sorted(found.new + found.revised) == [farm.day(step) for step in (16, 17, 18)]
    assert not list(farm.output.rglob("*.part"))


def test_a_fine_series_alone_with_its_own_mask_and_scale_is_remembered(tmp_path):
    farm, settings = Farm(tmp_path), MonitorSettings(fine_scale=1e-4)

    def arrive(step, cloudy_rows=0):
        flags = np.arange(64)[:, None] < cloudy_rows + np.zeros(64)
        counts = np.where(flags, 0, 1e4 * farm.ndvi(step))
        path = farm.fine / f"{farm.day(step)}.tif"
        write(path, [counts, 7 * flags], names=["NDVI", "state"], dtype="int16")

    for step in range(0, 13, 2):
        arrive(step)
    monitor_fields(
        farm.output, farm.fields, Layer(str(farm.fine), mask="state: 7"), settings=settings
    )
    arrive(14, 8)
    rows = rows_of(monitor_fields(farm.output).fields)
    assert [rows[place]["days_unseen"] for place in (0, 8)] == [16, 0]
    assert rows[0]["index_value"] == pytest.approx(0.8, abs=0.04)
    assert rows[0]["index_error"] > rows[8]["index_error"]


def test_a_field_is_compared_with_its_earlier_years(tmp_path):
    farm = Farm(tmp_path)
    for year, delay, top in ((2019, 0, 0.8), (2020, 0, 0.8), (2021, 12, 0.7)):
        for number in range(10, 365 if year < 2021 else 215, 20):
            canopy = np.tanh((number - 140 - delay) / 20) - np.tanh((number - 270) / 20)
            day = date.fromordinal(date(year, 1, 1).toordinal() + number)
            values = np.full((16, 64), 0.2 + (top - 0.2) * canopy / 2)
            write(farm.fine / f"{day}.tif", values, names=["NDVI"])
    rows = rows_of(monitor_fields(farm.output, farm.fields, farm.fine).fields)
    assert rows[0]["vs_earlier_years"] == pytest.approx(-0.1, abs=0.01)
    assert rows[0]["days_later_than_usual"] == pytest.approx(12, abs=2)
    assert (rows[-1]["stage"], rows[-1]["seen_by"], rows[-1]["flag"]) == (
        "not known",
        "not seen",
        "",
    )


def test_faults_are_named_and_leave_no_folder_half_made(farm):
    new, far = farm.home / "new", write_vector(farm.home / "far.gpkg", [("a", box(900, 0, 901, 1))])
    for arguments, message in [
        ((new,), "Give FIELDS to start one"),
        ((new, farm.fields), "Give FINE, or a PERIOD"),
        ((new, farm.fields, farm.fine, (), "2021-01-01"), "PERIOD is for downloads"),
        ((new, farm.fields, (), (), "2999-01-01"), "not one past period"),
        ((new, far, farm.fine), r"f_2021-03-30\.tif, do not show the fields"),
        ((new, farm.fields, farm.fine, farm.home / "absent"), "absent"),
        ((new, farm.fields, farm.home), "lies within"),
        ((new, farm.fields, farm.fine, (), "", MonitorSettings(crop_field="x")), "CROP_FIELD"),
        ((farm.output, None, (), (), "", MonitorSettings(index="EVI")), "follows NDVI"),
    ]:
        with pytest.raises(InputError, match=message):
            monitor_fields(*arguments)
        assert not list(new.rglob("*.*"))
    (farm.home / "report.html").write_text("mine")
    with pytest.raises(OutputError, match=r"already holds report\.html"):
        monitor_fields(farm.home, farm.fields, farm.fine)
    settings = farm.output / "monitoring.json"
    stored = json.loads(settings.read_text())
    for text, message in (
        ("{", "cannot be read"),
        (json.dumps({**stored, "extent": [1, None, 2, 3]}), "cannot be read"),
        (json.dumps({**stored, "format": 2}), "Update"),
    ):
        settings.write_text(text)
        with pytest.raises(InputError, match=rf"monitoring\.json.*{message}"):
            monitor_fields(farm.output)


def test_on_the_map_an_update_refreshes_its_layers(farm, load):
    from qgis.core import QgsProject

    load("monitorfields", OUTPUT=farm.output)
    farm.images_of([18])
    load("monitorfields", OUTPUT=farm.output)
    top, series = QgsProject.instance().layerTreeRoot().children()
    assert (top.name(), series.name(), len(series.children())) == (
        "Fields to visit",
        "NDVI, fused",
        19,
    )
    assert next(top.layer().getFeatures())["days_unseen"] == 0
    labels = [rule.label() for rule in top.layer().renderer().rootRule().children()]
    assert labels == ["Falling", "Late", "Patchy", "Not flagged"]


def test_in_the_samples_year_the_ailing_fields_are_flagged_and_few_others(tmp_path):
    sample = tempofuse.sample_data(tmp_path / "sample", kind=tempofuse.SampleKind.YEAR)
    found = monitor_fields(tmp_path / "farm", sample.fields, sample.fine, sample.coarse)
    flags = {row["name"]: row["flag"] for row in rows_of(found.fields) if row["flag"]}
    assert sample.ailing.items() <= flags.items() and len(flags) <= 6 + 3
    assert (found.new[-1] - found.new[0]).days == 360
    assert not any(str(sample.truth_date) in path for path in sample.fine)


def test_a_first_run_that_was_killed_among_its_images_starts_again(tmp_path):
    farm = Farm(tmp_path).images_of(range(6))
    code = "import conftest, os, sys, tempofuse.core.monitoring.intake as intake, tempofuse\n"
    code += "intake.Copy = lambda *a, f=intake.Copy: os._exit(9) if 'coarse' in a[0] else f(*a)\n"
    code += "tempofuse.monitor_fields(*sys.argv[1:])"
    given = farm.output, farm.fields, farm.fine, farm.coarse
    assert subprocess.run([sys.executable, "-c", code, *given], cwd=ROOT / "tests").returncode == 9
    assert len(monitor_fields(*given).new) == 6


def test_an_unnamed_coarse_index_and_an_emptied_source_are_taken(tmp_path):
    farm = Farm(tmp_path).images_of(range(0, 6, 2))
    for step in range(6):
        write(tmp_path / f"ready/{farm.day(step)}.tif", block_means(farm.ndvi(step), 4), 120)
    assert len(monitor_fields(farm.output, farm.fields, farm.fine, tmp_path / "ready").new) == 6
    for path in farm.fine.iterdir():
        path.unlink()
    assert len(monitor_fields(farm.output).layers) == 6
