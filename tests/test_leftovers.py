"""A killed run's working files are cleared away, and a running one's are not."""

import os
from pathlib import Path

import numpy as np

from support import write
from tempofuse import FusionInputs, change_fusion
from tempofuse.core.leftovers import Claim


def test_only_an_ended_runs_files_for_the_same_name_are_removed(tmp_path):
    running = Claim(str(tmp_path))
    in_use = Path(running.working_name("a.tif"))
    in_use.touch()
    ended = [".a.tif.0123abcd-1.part", ".a.tif.0123abcd-1.part.aux.xml", ".0123abcd.lock.part"]
    kept = [".b.tif.0123abcd-2.part", ".a.tif.mine.part"]
    for name in ended + kept:
        (tmp_path / name).touch()
    claim = Claim(str(tmp_path))
    claim.working_name("a.tif")
    claim.release()
    running.release()
    assert sorted(os.listdir(tmp_path)) == sorted([in_use.name, *kept])


def test_the_folder_is_listed_once_for_all_files(tmp_path, monkeypatch):
    listed, scandir = [], os.scandir
    monkeypatch.setattr(os, "scandir", lambda path: listed.append(path) or scandir(path))
    claim = Claim(str(tmp_path))
    names = {claim.working_name(f"{number}.tif") for number in range(50)}
    claim.release()
    assert (len(names), len(listed)) == (50, 1)


def test_a_fusion_lists_its_folder_once_for_all_its_passes(tmp_path, monkeypatch):
    fine = [write(tmp_path / f"2020-06-{day}.tif", np.full((8, 8), 0.2)) for day in ("01", "30")]
    days = [f"2020-06-{day:02}" for day in range(1, 31)]
    listed, scandir = [], os.scandir
    monkeypatch.setattr(os, "scandir", lambda path: listed.append(path) or scandir(path))
    result = change_fusion(FusionInputs(fine), tmp_path / "out", days)
    assert (len(result.layers), listed.count(str(tmp_path / "out"))) == (30, 1)
