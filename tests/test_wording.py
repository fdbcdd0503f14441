"""What messages, verdicts and the manual's pages say."""

import re
from datetime import date
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from markdown_it import MarkdownIt
from qgis.PyQt.QtCore import QUrl

from support import ROOT, Log, block_means, box, write, write_vector
from tempofuse.algorithms.support.messages import Labels
from tempofuse.core.errors import Cancelled
from tempofuse.core.fusion.scene import FusionInputs
from tempofuse.core.fusion.soft import SoftMethod, SoftSettings
from tempofuse.core.inputs.layer import Layer
from tempofuse.core.jobs.assessment import AssessmentSettings, assess
from tempofuse.core.jobs.profiles import temporal_profiles
from tempofuse.core.jobs.soft_fusion import soft_fusion
from tempofuse.core.methods.quality import Scores
from tempofuse.core.raster.bands import Band
from tempofuse.core.report import validation
from tempofuse.core.report.markdown import as_html


def test_labels_replace_ids_but_not_the_users_own_text():
    labels = {"FINE": "Fine images", "FINE_SCALE": "Scale", "OUTPUT": "Folder"}
    worded = Labels(labels, [[Layer("/my FINE data/a.tif")], 3, None])
    assert worded("FINE /my FINE data/a.tif in /tmp/OUTPUT/FINE.tif: set FINE_SCALE.") == (
        "“Fine images” /my FINE data/a.tif in /tmp/OUTPUT/FINE.tif: set “Scale”."
    )
    assert worded("OUTPUT (Folder) has no band 'FINE'.") == "“Folder” has no band 'FINE'."


def test_a_script_gets_ids_and_a_dialog_labels(trial, monkeypatch):
    run = trial("changefusion")
    assert "FINE_SCALE is 0" in run.error(FINE_SCALE=0)
    monkeypatch.setattr("tempofuse.algorithms.support.messages.QgisInterface", object)
    assert "“Scale of the fine images” is 0" in run.error(FINE_SCALE=0)


def test_a_cancelled_fusion_lists_what_it_kept_and_resumes_as_it_says(sample, tmp_path):
    class Stopping(Log):
        def is_cancelled(self):
            return any(tmp_path.glob("*.tif"))

    arguments = FusionInputs(sample.fine, sample.coarse), tmp_path, "2024-05-01/2024-05-07/1"
    with pytest.raises(Cancelled, match=r"4 of 7 dates .* switch RESUME on") as caught:
        soft_fusion(*arguments, progress=Stopping())
    kept = sorted(tmp_path.glob("*.tif"))
    assert re.findall(r"\d{4}-\d\d-\d\d", str(caught.value)) == [path.stem[6:] for path in kept]
    log = Log()
    assert soft_fusion(*arguments, resume=True, progress=log).reused == list(map(str, kept))
    assert "Kept 4 dates of an earlier run." in log.lines
    assert any(line.startswith("Fused 3 dates (2024-05-05 to 2024-05-07)") for line in log.lines)


@pytest.mark.parametrize("method", list(SoftMethod))
def test_only_fuzzy_rules_warn(sample, tmp_path, method, log):
    inputs = FusionInputs(sample.fine[:1], sample.coarse[:1])
    soft_fusion(inputs, tmp_path, "", SoftSettings(method), progress=log)
    assert any("lost in" in one for one in log.warnings) == (method is SoftMethod.FUZZY_RULES)


def test_a_far_loser_does_not_flatten_the_ranking(monkeypatch):
    errors = {"Change fusion": 0.01, "F0 + C1 - C0": 0.02, "Soft: fuzzy rules": 0.3}
    blank = dict.fromkeys(Scores.__dataclass_fields__, 1.0)
    trials = [
        validation.Trial(name, date(2020, 1, 1), Scores(**{**blank, "rmse": error}), 1, 1, np.nan)
        for name, error in errors.items()
    ]
    plots = []
    monkeypatch.setattr(validation, "figure", lambda plot, _: plots.append(plot) or "")
    page = validation.validation_page(validation.rank(trials), trials, [], [Band("ndvi")])
    assert plots[0].axes[0].get_xlim()[1] < 0.025
    assert [text.get_text() for text in plots[0].axes[0].texts] == ["0.3 →"]
    assert "<b>Better than the baseline.</b>" in page and "50% lower" in page
    assert "is 0.01 in NDVI" in page and "Nearest fine image plus coarse change" in page
    assert "C1" not in page


@pytest.mark.parametrize(
    ("noise", "answer"), [(0.02, "Better"), (0.1, "No better"), (0.2, "Worse")]
)
def test_the_quality_report_opens_with_a_verdict(tmp_path, noise, answer):
    generator = np.random.default_rng(0)
    truth = generator.normal(0.5, 0.1, (1, 160, 160))
    reference = write(tmp_path / "t_2020-05-09.tif", truth)
    fused = write(tmp_path / "f_2020-05-09.tif", generator.normal(truth, noise))
    coarse = write(tmp_path / "c_2020-05-09.tif", block_means(truth, 16), 480)
    near = write(tmp_path / "n_2020-05-01.tif", truth + 0.01)

    def opening(**given):
        assess(fused, report=tmp_path / "r.html", **given)
        return (tmp_path / "r.html").read_text().split("</h1>\n")[1].partition("\n")[0]

    sized = AssessmentSettings(coarse_pixel_size=480)
    for given, rival in (
        ({"coarse": coarse}, "coarse image alone"),
        ({"settings": sized}, "flawless"),
    ):
        text = opening(reference=reference, **given)
        assert f"<b>{answer} than the baseline.</b>" in text and rival in text
    text = opening(reference=reference, coarse=coarse, fine=[reference, near])
    assert "Worse" in text and "the 0.01 of the fine image of 2020-05-01" in text
    assert "No verdict" in opening(coarse=coarse)
    assert "No verdict" in opening(reference=near) and "2020-05-01" in opening(reference=near)


def test_the_report_plots_and_dates_every_field(tmp_path):
    peaks = 5 + np.arange(200) % 3
    images = [
        write(
            tmp_path / f"2021-{month:02}-15.tif",
            [np.exp(-0.3 * (month - peaks) ** 2)],
            names=["NDVI"],
        )
        for month in range(1, 13)
    ]
    fields = write_vector(tmp_path / "f.gpkg", [("", box(n, 0, n + 1, 1)) for n in range(200)])
    temporal_profiles(images, tmp_path / "p.csv", fields, report=tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert page.count("<svg") == page.count("<td>whole</td>") == 200
    assert re.findall(r"peak 1\d (\w+)", page) == [("May", "Jun", "Jul")[n % 3] for n in range(200)]


class Outline(HTMLParser):
    """A page's words, each with the elements that it lies in."""

    def __init__(self, html):
        super().__init__()
        self.words, self._open = [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        if tag not in ("br", "img", "div", "thead", "tbody"):
            self._open.append(tag)

    def handle_endtag(self, tag):
        if self._open[-1:] == [tag]:
            self._open.pop()

    def handle_data(self, text):
        self.words += [(word, *self._open) for word in text.split()]


def test_the_manual_reads_as_a_markdown_library_has_it():
    for path in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        text = path.read_text(encoding="utf-8")
        expected = Outline(MarkdownIt("commonmark").enable("table").render(text)).words
        assert Outline("\n".join(as_html(text, path.parent))).words == expected, path.name


def test_each_help_button_opens_its_own_page_whose_links_resolve(provider):
    for algorithm in provider.algorithms():
        page = Path(QUrl(algorithm.helpUrl()).toLocalFile())
        assert f"<h1>{algorithm.displayName()}" in page.read_text(encoding="utf-8")
    pages = list(page.parent.glob("*.html"))
    for page in pages:
        for link in re.findall(r'(?:href|src)="([^"]+)"', page.read_text(encoding="utf-8")):
            name, _, anchor = link.partition("#")
            if not name.startswith("http"):
                target = page.parent / (QUrl(name).toLocalFile() or name or page.name)
                assert target.exists(), link
                assert not anchor or f'id="{anchor}"' in target.read_text(encoding="utf-8"), link
