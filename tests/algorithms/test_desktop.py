"""The real desktop in a fresh profile, used with mouse and keys as the README and tutorial say."""

import re
import runpy
import shutil
import zipfile
from datetime import date
from pathlib import Path
from urllib.parse import urlparse
from urllib.request import url2pathname
from xml.etree import ElementTree

import numpy as np
import pytest
from desktop_support import HEIGHT, MAIN_WINDOW, WIDTH, Box, needs_desktop, new_user
from osgeo import ogr
from scipy import ndimage

from support import ROOT, repository_archive

pytestmark = needs_desktop
MENU_BAR = Box(0, 0, WIDTH, 22)
LEFT = Box(0, 0, 420, HEIGHT)
LEFT_PANEL = Box(0, 100, 295, HEIGHT - 30)
RIGHT_PANEL = Box(WIDTH - 330, 100, WIDTH, HEIGHT - 30)
MAP = Box(310, 110, WIDTH - 10, 590)
DOCK = Box(300, 600, WIDTH, HEIGHT - 30)
BUTTONS = Box(WIDTH // 2, HEIGHT - 45, WIDTH, HEIGHT)
FOLDER_BUTTONS, TICK_BOXES = 944, 31


@pytest.fixture
def user(tmp_path):
    with new_user(tmp_path) as user:
        user.start_qgis()
        yield user


def install(user, archive):
    user.click("Plugins", MENU_BAR)
    user.press("Down", "Return")
    user.wait_for_window("^Plugins")
    user.click("Install from ZIP")
    label = user.see("ZIP file")
    user.click_at(label.right + 100, label.middle[1])
    user.type(f"{archive}\t")
    user.click_at(*user.find("Install Plugin")[-1].middle)
    user.wait_for_window("Security warning")
    user.press("alt+y")
    user.see("TempoFuse", MENU_BAR)
    close_dialog(user)


def open_menu(user):
    """Gives the part of the screen that the menu covers."""
    title = user.see("TempoFuse", MENU_BAR)
    user.click_at(*title.middle)
    return Box(title.left - 9, 0, title.left + 255, 385)


def choose(user, entry):
    user.click(entry, open_menu(user))


def open_dialog(user, title):
    choose(user, title)
    fill_the_screen(user, title)


def open_from_the_toolbox(user, title):
    user.press("ctrl+alt+t")
    user.click("Search", RIGHT_PANEL)
    user.type(title)
    user.see("TempoFuse", RIGHT_PANEL)
    user.press("Return")
    fill_the_screen(user, title)


def fill_the_screen(user, title):
    user.wait_for_window(title)
    user.maximise()
    user.see("Run", BUTTONS)


def close_dialog(user):
    user.press("alt+F4")
    user.wait_for_window(MAIN_WINDOW)


def close_panel(user, title, panel):
    """By the cross at the right of its title."""
    user.click_at(panel.right - 9, user.see(title, panel._replace(bottom=panel.top + 25)).middle[1])


def click_under(user, label, x=80):
    user.click_at(x, user.see(label, LEFT).bottom + 20)


def enter(user, label, text):
    click_under(user, label)
    user.type(f"{text}\t")


def pick(user, label, entry):
    click_under(user, label)
    user.click(entry, LEFT)


def pick_folder(user, label, folder):
    click_under(user, label, FOLDER_BUTTONS)
    user.answer_file_dialog("Choose a folder", folder)


def run_to_the_end(user, result):
    """OCR would slow the run, so its last file and the loading of its layers are awaited first."""
    before = result.stat().st_mtime_ns if result.exists() else None
    user.click("Run", BUTTONS)
    user.until(lambda: result.exists() and result.stat().st_mtime_ns != before, result.name)
    user.wait_until_idle()
    user.see("finished", LEFT)


def run_and_close(user, last_file):
    """The dialog is closed while its run goes on, until a file of that pattern appears."""
    earlier = set(user.home.glob(last_file))
    close = user.see("Close", BUTTONS)
    user.click("Run", BUTTONS)
    user.click_at(*close.middle)
    user.wait_for_window(MAIN_WINDOW)
    assert set(user.home.glob(last_file)) == earlier
    user.until(lambda: set(user.home.glob(last_file)) - earlier, "the end of the run")


def share_of_colour(picture, is_wanted):
    red, green, blue = np.moveaxis(np.asarray(picture, int), 2, 0)
    return np.mean(is_wanted(red, green, blue))


def is_falling(red, green, blue):
    return (red == 0xD7) & (green == 0x30) & (blue == 0x1F)


def click_a_field(user):
    """One that is flagged as falling, going by its red; gives what the dock then says."""
    user.until(lambda: share_of_colour(user.screen(MAP), is_falling) > 0.002, "the fields")
    is_red = is_falling(*np.moveaxis(np.asarray(user.still(MAP), int), 2, 0))
    row, column = np.unravel_index(ndimage.distance_transform_edt(is_red).argmax(), is_red.shape)
    user.click_at(MAP.left + column, MAP.top + row)
    user.see("true values", DOCK)
    return user.text(DOCK)


def layer_tree(project):
    """The top level of a saved project: each name, with a group's number of layers."""
    tree = ElementTree.parse(project).find("layer-tree-group")
    nodes = [node for node in tree if node.tag.startswith("layer-tree")]
    return [(node.get("name"), len(node.findall("layer-tree-layer"))) for node in nodes]


def get_the_sample(user):
    close_panel(user, "Browser", LEFT_PANEL)
    menu = open_menu(user)
    user.see("Manual", menu)
    user.photograph("menu", menu)
    user.press("Escape", "Escape")
    open_dialog(user, "Make sample data")
    pick(user, "What to make", "A whole year")
    enter(user, "Output folder", user.home / "sample")
    run_to_the_end(user, user.home / "sample/fields.gpkg")
    close_dialog(user)


def monitor_the_fields(user):
    open_dialog(user, "Monitor fields")
    pick(user, "Fields or points", "Sample fields")
    pick(user, "Fine images", "Sample fine")
    pick(user, "Coarse images", "Sample coarse")
    user.photograph("dialog")
    enter(user, "Folder of the season", user.home / "farm")
    run_to_the_end(user, user.home / "farm/report.html")
    log = user.text()
    user.photograph("log")
    assert re.search(r"Expected error here.*Summary.*46 new dates.*may need a visit", log)
    assert "not correctly generated" not in log
    close_dialog(user)


def come_back_next_week(user):
    shutil.copytree(user.home / "sample/next_week", user.home / "sample", dirs_exist_ok=True)
    open_dialog(user, "Monitor fields")
    enter(user, "Folder of the season", user.home / "farm")
    run_to_the_end(user, user.home / "farm/report.html")
    log = user.text()
    assert re.search(r"1 new date.*revised 2 dates", log)
    close_dialog(user)
    close_panel(user, "Results Viewer", RIGHT_PANEL)


def read_a_fields_curve(user):
    user.press("ctrl+shift+f")  # zooms to the whole map
    told = click_a_field(user)
    fields = ogr.Open(str(user.home / "farm/fields.gpkg"))
    number = re.search(r"Field (\d+)", told)[1]
    fields.GetLayer().SetAttributeFilter(f"name = 'Field {number}'")
    field = fields.GetLayer().GetNextFeature()
    start = date(*field.GetFieldAsDateTime("start_date")[:3])
    assert f"{start.day} {start:%b}" in told and field["flag"] == "falling"
    assert "Has lost" in told


def look_at_two_days(user):
    greenness = []
    for name, x in (("winter", 950), ("summer", 1180)):
        before = user.still(MAP)
        user.click_at(x, 740)
        user.until(lambda before=before: user.screen(MAP) != before, "another day's NDVI")
        greenness.append(share_of_colour(user.still(MAP), lambda red, green, _: green > red + 30))
        user.photograph(name)
    assert greenness[1] > 0.2 > greenness[0]


def pick_the_series(user):
    pick(user, "Fine images", "Sample fine")
    pick_folder(user, "Coarse images", user.home / "sample/coarse")


def close_dialogs_during_their_runs(user):
    """One from the toolbox, and one from the menu whose results are temporary."""
    open_from_the_toolbox(user, "Validate fusion")
    pick_the_series(user)
    user.click("Advanced Parameters", LEFT)
    enter(user, "Dates to withhold", "2024-06-06")
    user.click("Advanced Parameters", LEFT)  # or it stays open in the next dialog
    run_and_close(user, "tmp/processing*/*/REPORT.html")
    open_dialog(user, "Change fusion")
    pick_the_series(user)
    run_and_close(user, "tmp/processing*/*/OUTPUT/fused_2024-08-09.tif")
    user.see("Report on the methods", RIGHT_PANEL)
    user.see("Reflectance fused", LEFT_PANEL)
    user.photograph("closed_early")


def save_and_quit(user):
    user.press("ctrl+s")
    user.answer_file_dialog("Save Project|Choose a QGIS project", user.home / "farm.qgz")
    user.wait_for_window("^farm")
    user.press("ctrl+q")
    user.wait_for_window("Close Project")  # since the temporary layers will be lost
    user.press("alt+y")
    assert user.qgis.wait(120) == 0
    with zipfile.ZipFile(user.home / "farm.qgz") as project:
        saved = layer_tree(project.open("farm.qgs"))
    assert saved == [
        ("Reflectance, fused", 47),
        ("Fields to visit", 0),
        ("Sample fields", 1),
        ("NDVI, fused", 47),
        ("Sample fine", 17),
        ("Sample coarse", 46),
        ("Sample truth", 1),
        ("Sample land cover", 1),
        ("Ranked methods", 0),
    ]


def reopen(user):
    user.start_qgis(user.home / "farm.qgz", first_window="Unavailable Layers")
    user.click("Keep Unavailable Layers")
    user.wait_for_window(MAIN_WINDOW)
    user.maximise()
    user.see("Processing Toolbox", RIGHT_PANEL)
    user.press("ctrl+alt+t")
    choose(user, "Profile of a field or pixel")
    user.see("NDVI fused 47", DOCK)
    user.photograph("reopened")


def open_the_manual(user):
    """A browser that only notes what it is asked to show."""
    browser, asked = user.home / "bin/xdg-open", user.home / "asked.txt"
    browser.parent.mkdir()
    browser.write_text(f'#!/bin/sh\necho "$1" >> "{asked}"\n')
    browser.chmod(0o755)
    asked.touch()
    choose(user, "Manual")
    user.until(asked.read_text, "the manual")
    open_dialog(user, "Phenology")
    user.click("Help", BUTTONS)
    user.until(lambda: asked.read_text().count("\n") == 2, "the help")
    close_dialog(user)
    return [Path(url2pathname(urlparse(line).path)) for line in asked.read_text().splitlines()]


def test_the_tutorial_from_a_fresh_profile_to_a_reopened_project(user):
    runpy.run_path(str(ROOT / ".ci/build_zip.py"))["build"](user.home / "tempofuse.zip")
    install(user, user.home / "tempofuse.zip")
    get_the_sample(user)
    monitor_the_fields(user)
    come_back_next_week(user)
    read_a_fields_curve(user)
    user.photograph("map")
    look_at_two_days(user)
    close_dialogs_during_their_runs(user)
    save_and_quit(user)
    reopen(user)
    read_a_fields_curve(user)


def test_the_repositorys_archive_installs_as_it_is_downloaded(user):
    install(user, repository_archive(user.home))
    assert (user.home / "profiles/default/python/plugins/tempofuse-main").is_dir()
    manual, page = (path.read_text(encoding="utf-8") for path in open_the_manual(user))
    assert "<h1>TempoFuse</h1>" in manual and "<h1>Phenology" in page
    menu = open_menu(user)
    user.click("Copy a model into the modeler", menu)
    user.click("Fuse and assess", Box(menu.right - 20, 250, WIDTH, 450))
    user.wait_for_window(r"Model Designer.*\(copy\)")
