import os
import shutil
import subprocess
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib.image
import numpy as np
import pytest
from support.cli import harness, read_result

from harness import run
from harness.results.charts_file import read_charts
from harness.results.formatting import with_interval

NAME = "<script>document.title = 'ran'</script> =1+1 $\\frac{$"
STUDY = f"""\
name: |-
  {NAME}
variables:
  a: {{distribution: normal, mean: 0, std: 1}}
  b: {{distribution: normal, mean: 0, std: 1}}
model:
  adapter: command
  command: [./solve.sh, '{{{{ a }}}}', '{{{{ b }}}}']
  responses: {{g: {{anchor: G}}}}
analysis:
  method: sampling
  samples: 40
  statistics:
    - prob(g <= [0, 1, 2])
"""
SOLVER = """\
#!/bin/sh
echo launched >> "$(dirname "$0")/launches"
awk -v a="$1" -v b="$2" 'BEGIN { if (a > 1.5) { print "<img src=x> diverged"; exit 1 } print "G", 1 - a - b }'
"""
DRAWING = {**os.environ, "HARNESS_PLOTS": "1"}


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    (folder / "study.yaml").write_text(STUDY)
    (folder / "solve.sh").write_text(SOLVER)
    (folder / "solve.sh").chmod(0o755)
    harness("run", folder, env=DRAWING, status=(0, 3))
    return folder / "study.out"


pytestmark = pytest.mark.xdist_group("report")


def test_the_page_leads_with_the_answer_and_shows_failed_runs_with_their_logs(out):
    page, first = Page((out / "report.html").read_text()), read_result(out)["statistics"][0]
    answer = "The probability that g <= 0 is {:.2f}".format(first["value"])
    interval = "95% interval: " + with_interval(first["value"], first["interval"])[1]
    order = [page.text.index(part) for part in (answer, interval, "Warnings", "Statistics", "Failed runs")]
    assert order == sorted(order)
    assert "<img src=x> diverged" in page.text.partition("Failed runs")[2]
    assert len(page.links) == len(list((out / "plots").glob("*.svg"))) >= 2
    assert all(link.startswith("data:image/svg+xml") for link in page.links)


def test_a_design_report_is_in_the_order_of_a_review_and_in_the_users_units(tmp_path, monkeypatch):
    monkeypatch.setenv("HARNESS_PLOTS", "1")
    variables = {
        "load": {"distribution": "normal", "mean": 100, "std": 40, "unit": "kN", "description": "<b>wind"},
        "strength": {"distribution": "normal", "mean": 200, "std": 10, "unit": "MPa"},
        "area": {"start": 4, "bounds": [1, 5], "unit": "dm²"},
    }
    analysis = {"method": "rbdo", "minimize": "area", "subject_to": ["beta(g < 0) >= 10"], "using": "form"}
    model = {"adapter": "expression", "responses": {"g": "strength * area - load"}}
    run({"variables": variables, "model": model, "analysis": analysis}, out=tmp_path)
    html = (tmp_path / "report.html").read_text()
    parts = ["answer", "design", "importance", "failure-point", "inputs", "trust", "diagnostics"]
    order = [html.index(f'id="{part}"') for part in parts]
    assert order == sorted(order) and '<details id="diagnostics">' in html
    assert "Design history" not in html[: order[-1]] and "Design history" in html[order[-1] :]
    # At area 3 the margin is normal with mean 500 and standard deviation 50, so u = (8, -6).
    assert "The probability is 7.6" in html[: order[1]] and "-25.0%" in html[order[1] : order[2]]
    point = Page(html[order[3] : order[4]]).text
    assert all(part in point for part in ("load<b>windkN420100+8.0064.0%", "strengthMPa140200-6.0036.0%"))
    assert any("<b>wind, load [kN]" in chart.x_label for chart in read_charts(tmp_path))


def test_report_makes_the_same_page_from_a_moved_folder_with_no_model(out, tmp_path):
    launches = (out.parent / "launches").read_text()
    moved = shutil.copytree(
        out, tmp_path / "moved", ignore=shutil.ignore_patterns("cache", "plots", "*.html")
    )
    harness("report", moved)
    assert (moved / "report.html").read_bytes() == (out / "report.html").read_bytes()
    assert all(ElementTree.parse(plot).getroot().tag.endswith("svg") for plot in (moved / "plots").iterdir())
    assert (out.parent / "launches").read_text() == launches


def test_report_explains_a_missing_damaged_or_later_result(out, tmp_path):
    assert "there is no result" in harness("report", tmp_path, status=2).stderr
    text = (out / "result.json").read_text()
    for content, cause in (
        (text[:200], "damaged"),
        (text.replace('"format": 1', '"format": 9'), "later version"),
    ):
        (tmp_path / "result.json").write_text(content)
        assert cause in harness("report", tmp_path, status=2).stderr


def test_a_cached_rerun_draws_nothing_again(out):
    imports = harness("run", out.parent, env=DRAWING | {"PYTHONPROFILEIMPORTTIME": "1"}, status=(0, 3)).stderr
    assert "numpy" in imports.split() and "matplotlib" not in imports.split()
    assert "data:image/svg+xml" in (out / "report.html").read_text()


@pytest.mark.browser
def test_a_browser_shows_the_plots_and_keeps_names_as_text(out, tmp_path):
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --window-size=1200,1600" + " --no-sandbox" * (
        os.geteuid() == 0
    )
    shot = tmp_path / "page.png"
    command = ["chromium", *flags.split(), f"--user-data-dir={tmp_path / 'profile'}", f"--screenshot={shot}"]
    shown = subprocess.run(
        [*command, "--dump-dom", (out / "report.html").as_uri()], capture_output=True, text=True, timeout=240
    )
    page = Page(shown.stdout)
    assert "script" not in page.tags and page.text.count(NAME) >= 2
    pixels = matplotlib.image.imread(shot)[..., :3] * 255
    # Nothing but a plot has this blue.
    assert (np.abs(pixels - [0x00, 0x72, 0xB2]).max(axis=-1) < 4).sum() > 100
