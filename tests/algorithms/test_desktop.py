"""The real desktop, on a virtual screen."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest
from qgis.PyQt.QtCore import QUrl

from support import ROOT

# With the news feed off, under both of its names, QGIS asks nothing of the network.
SETTINGS = r"""
[PythonPlugins]
processing=true
tempofuse=true
[core]
NewsFeed\httpsfeedqgisorg\disabled=true
[app]
news-feed\items\httpsfeedqgisorg\disabled=true
"""


def walk_the_desktop(sample_folder, folder):
    """Leaves screenshots in `folder`, and returns what was seen."""
    profile = folder / "profiles" / "default"
    for part in ("python/plugins", "QGIS"):
        (profile / part).mkdir(parents=True)
    (profile / "python/plugins/tempofuse").symlink_to(ROOT)
    (profile / "QGIS/QGIS3.ini").write_text(SETTINGS)
    environment = {
        "PATH": "/usr/bin:/bin",
        "LANG": "C.UTF-8",
        **dict.fromkeys(("HOME", "TMPDIR", "WALK_FOLDER"), str(folder)),
        "WALK_SAMPLE": str(sample_folder),
    }
    command = ["xvfb-run", "-a", "-s", "-screen 0 1300x900x24", "qgis", "--nologo"]
    command += [
        "--noversioncheck",
        "--profiles-path",
        folder,
        "--code",
        ROOT / "tests/desktop_walk.py",
    ]
    done = subprocess.run(
        command, cwd=folder, env=environment, capture_output=True, text=True, timeout=400
    )
    assert (folder / "seen.json").exists(), done.stderr
    return json.loads((folder / "seen.json").read_text())


@pytest.mark.skipif(not shutil.which("xvfb-run"), reason="there is no virtual screen")
def test_from_two_folders_to_a_map_and_a_curve_in_one_dialog_and_one_click(sample, tmp_path):
    seen = walk_the_desktop(os.path.dirname(sample.fields), tmp_path)
    assert seen["faults"] == []
    assert "not correctly generated" not in seen["log"] + seen["second_log"]
    assert seen["layers"] == [
        "Green-up of the fields",
        "Green-up of the pixels",
        "NDVI, fused",
        "Table of profiles",
    ]
    assert sum(label.startswith("Green-up") for label in seen["legend"]) == 6
    assert seen["clicked"] == seen["field"]
    assert seen["lines"] == [["fused", 20], ["fine", 5], ["coarse", 20]]
    assert "Following NDVI through 20 dates, 20 of them weighted" in seen["second_log"]
    assert "“Scale of the series” is 0" in seen["refusal"]
    manual, page = seen["pages"]
    assert "<h1>TempoFuse</h1>" in Path(manual).read_text(encoding="utf-8")
    assert "<h1>Phenology" in Path(QUrl(page).toLocalFile()).read_text(encoding="utf-8")
    assert seen["has_help"]
    assert (seen["copy"], seen["step"]) == (["Crop monitoring (copy)", ""], "FINE")
    assert "&Help" in seen["menus"] and "&TempoFuse" not in seen["menus"]
