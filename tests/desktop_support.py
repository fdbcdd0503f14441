"""A user at the real QGIS desktop: mouse, keys and eyes, all from outside its process.

A script inside QGIS would keep Qt's objects alive that a user's QGIS lets go, and so hide faults.
"""

import csv
import io
import math
import os
import re
import shutil
import subprocess
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from PIL import Image, ImageGrab
from scipy import ndimage

TOOLS = "Xvfb", "openbox", "xdotool", "tesseract"
needs_desktop = pytest.mark.skipif(
    not all(map(shutil.which, TOOLS)), reason=f"it takes {', '.join(TOOLS)}"
)
WIDTH, HEIGHT = 1280, 900
MAIN_WINDOW = r"QGIS( \[.*\])?$"
PATIENCE_SECONDS = 180
# Tesseract misreads text at the size that a screen has it.
_ZOOM = 3
# No news, no plugin repository, no font and no online help, under each version's names for them.
_OFFLINE = r"""
[core]
NewsFeed\httpsfeedqgisorg\disabled=true
[app]
news-feed\items\httpsfeedqgisorg\disabled=true
plugin_installer\checkOnStart=false
plugin_repositories\Official\url=https://plugins.qgis.org/plugins/plugins.xml
plugin_repositories\Official\enabled=false
[plugin-manager]
automatically-check-for-updates=false
[fonts]
downloadMissingFonts=false
[help]
helpSearchPath=/absent/
[qgis]
checkVersion=false
"""


class Box(NamedTuple):
    left: int
    top: int
    right: int
    bottom: int

    @property
    def middle(self):
        return (self.left + self.right) // 2, (self.top + self.bottom) // 2


SCREEN = Box(0, 0, WIDTH, HEIGHT)


class Word(NamedTuple):
    text: str
    box: Box


def letters(text):
    """Punctuation and case are what OCR gets wrong most."""
    return re.sub(r"[^a-z0-9]", "", text.lower())


def processor_seconds(process_id):
    after_name = Path(f"/proc/{process_id}/stat").read_text().rpartition(")")[2].split()
    user_ticks, system_ticks = map(int, after_name[11:13])
    return (user_ticks + system_ticks) / os.sysconf("SC_CLK_TCK")


class User:
    def __init__(self, home, environment):
        self.home, self._environment = Path(home), environment
        self.qgis = None
        self._last_read = None, []

    def start_qgis(self, *files, first_window=MAIN_WINDOW):
        program = shutil.which("qgis.bin") or shutil.which("qgis")
        options = "--nologo", "--noversioncheck", "--profiles-path", self.home
        with open(self.home / "qgis.log", "a") as log:
            self.qgis = subprocess.Popen(
                [program, *options, *files],
                cwd=self.home,
                env=self._environment,
                stdout=log,
                stderr=log,
            )
        self.wait_for_window(first_window)
        if first_window == MAIN_WINDOW:
            self.maximise()

    def until(self, condition, what):
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not (found := condition()):
            assert self.qgis.poll() is None, f"QGIS ended with {self.qgis.returncode} before {what}"
            if time.monotonic() > deadline:
                pytest.fail(f"Waited in vain for {what}; see {self.photograph('failure')}")
            time.sleep(0.2)
        return found

    def wait_until_idle(self):
        """Until QGIS has used next to no processor time between two looks."""
        used = [-math.inf]

        def is_idle():
            used.append(processor_seconds(self.qgis.pid))
            return used[-1] - used[-2] < 0.03

        self.until(is_idle, "QGIS to come to rest")

    def xdotool(self, *words):
        command = ["xdotool", *map(str, words)]
        return subprocess.run(command, env=self._environment, capture_output=True, text=True).stdout

    def press(self, *keys):
        self.xdotool("key", "--delay", 80, *keys)

    def type(self, text):
        self.xdotool("type", "--delay", 4, text)

    def click_at(self, x, y, button=1):
        self.xdotool("mousemove", x, y, "sleep", 0.1, "click", button, "sleep", 0.3)

    def click(self, phrase, within=None):
        self.click_at(*self.see(phrase, within).middle)

    def title(self):
        return self.xdotool("getactivewindow", "getwindowname").strip()

    def wait_for_window(self, title):
        """Until the window in front has this title, which is a regular expression."""
        self.until(lambda: re.search(title, self.title(), re.I), f"the window {title}")

    def maximise(self):
        self.until(lambda: self.press("alt+F10") or self.window() == SCREEN, "a full screen")

    def answer_file_dialog(self, title, path):
        self.wait_for_window(title)
        self.type(path)
        self.press("Return")
        self.until(lambda: not re.search(title, self.title(), re.I), f"{path} to be taken")

    def window(self):
        lines = self.xdotool("getactivewindow", "getwindowgeometry", "--shell").split()
        found = {key: int(value) for key, value in (line.split("=") for line in lines)}
        if not found:
            return SCREEN
        left, top = found["X"], found["Y"]
        return Box(left, top, left + found["WIDTH"], top + found["HEIGHT"])

    def screen(self, within=None):
        return ImageGrab.grab(within, xdisplay=self._environment["DISPLAY"])

    def still(self, within=None):
        """The screen, once it has stopped changing."""
        seen = [None, None]

        def is_still():
            seen.append(self.screen(within))
            return seen[-1] == seen[-2] == seen[-3]

        self.until(is_still, "a still screen")
        return seen[-1]

    def photograph(self, name, within=None):
        path = self.home / f"{name}.png"
        self.screen(within).save(path)
        return path

    def words(self, within=None):
        """What can be read in a box, or else in the window in front."""
        within = within or self.window()
        picture = self.screen(within)
        if (within, picture) != self._last_read[0]:
            self._last_read = (within, picture), _read(picture, within)
        return self._last_read[1]

    def text(self, within=None):
        return " ".join(word.text for word in self.words(within))

    def find(self, phrase, within=None):
        """The box of each place where a phrase stands, from the top down."""
        words, wanted, boxes = self.words(within), letters(phrase), []
        for start, first in enumerate(words):
            read = ""
            for word in words[start : start + len(phrase.split()) + 1]:
                read += letters(word.text)
                # An icon before a word is read as a letter or two of it.
                if read.endswith(wanted) and len(read) - len(wanted) < min(
                    3, len(letters(first.text))
                ):
                    boxes.append(first.box._replace(right=word.box.right))
                    break
        return sorted(boxes, key=lambda box: box.top)

    def see(self, phrase, within=None):
        """Waits for a phrase, and gives its topmost place."""
        return self.until(lambda: self.find(phrase, within), f"'{phrase}'")[0]


def _read(picture, box):
    # A selection is white on blue, which Tesseract does not read beside black on white.
    red, _, blue = np.moveaxis(np.asarray(picture, int), 2, 0)
    is_selected = ndimage.binary_closing(blue - red > 100, np.ones((5, 5)))
    grey = np.where(is_selected, np.clip(305 - 1.2 * red, 0, 255), picture.convert("L"))
    large = Image.fromarray(grey.astype(np.uint8)).resize(
        [_ZOOM * side for side in picture.size], Image.LANCZOS
    )
    stored = io.BytesIO()
    large.save(stored, "PPM")
    table = subprocess.run(
        ["tesseract", "-", "-", "--psm", "11", "--dpi", "288", "tsv"],
        input=stored.getvalue(),
        capture_output=True,
        env={"OMP_THREAD_LIMIT": "1", "PATH": "/usr/bin:/bin"},
        check=True,
    ).stdout.decode()
    words = []
    for row in csv.DictReader(table.splitlines(), delimiter="\t", quoting=csv.QUOTE_NONE):
        if row["text"].strip():
            x, y, width, height = (int(row[n]) // _ZOOM for n in ("left", "top", "width", "height"))
            left, top = box.left + x, box.top + y
            words.append(Word(row["text"], Box(left, top, left + width, top + height)))
    return words


# No frames, so that a window's place is that of its contents, and a key that maximises.
_OPENBOX = """<openbox_config xmlns="http://openbox.org/3.4/rc">
<keyboard>
<keybind key="A-F10"><action name="Maximize"/></keybind>
<keybind key="A-F4"><action name="Close"/></keybind>
</keyboard>
<mouse><context name="Client"><mousebind button="Left" action="Press">
<action name="Focus"/><action name="Raise"/>
</mousebind></context></mouse>
<applications><application class="*"><decor>no</decor></application></applications>
</openbox_config>"""


@contextmanager
def new_user(home):
    """One with a screen of their own and a fresh profile, who has not started QGIS yet."""
    settings = Path(home) / "profiles/default/QGIS/QGIS3.ini"
    settings.parent.mkdir(parents=True)
    settings.write_text(_OFFLINE)
    (home / "tmp").mkdir(mode=0o700)
    (home / "openbox.xml").write_text(_OPENBOX)
    with ExitStack() as exits:

        def start(*command, **options):
            process = exits.enter_context(
                subprocess.Popen(command, stderr=subprocess.DEVNULL, **options)
            )
            exits.callback(process.terminate)
            return process

        size = f"{WIDTH}x{HEIGHT}x24"
        options = "-displayfd", "1", "-nolisten", "tcp", "-noreset", "-screen", "0", size
        display = start("Xvfb", *options, stdout=subprocess.PIPE, text=True).stdout.readline()
        environment = {
            "PATH": f"{home}/bin:/usr/bin:/bin",
            "LANG": "C.UTF-8",
            "DISPLAY": f":{display.strip()}",
            "HOME": str(home),
            **dict.fromkeys(("TMPDIR", "XDG_RUNTIME_DIR"), str(home / "tmp")),
        }
        start("openbox", "--config-file", home / "openbox.xml", env=environment)
        user = User(home, environment)
        try:
            yield user
        finally:
            if user.qgis:
                user.qgis.kill()
                user.qgis.wait()
