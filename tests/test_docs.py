"""The manual's examples run, its links lead somewhere, and its reference is that of the code."""

import re
import runpy
import sys
from pathlib import Path

import pytest
import yaml
from support.cli import harness as command
from support.wrapping import write

import harness
from harness.methods.registry import METHODS

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


def is_whole_formula_study(block):
    has_sections = all(
        re.search(rf"^{key}:", block, re.MULTILINE) for key in ("variables", "model", "analysis")
    )
    return has_sections and "adapter: expression" in block


@pytest.mark.parametrize(
    "study",
    [
        pytest.param(block, id=page.stem)
        for page in PAGES
        for block in blocks(page, "yaml")
        if is_whole_formula_study(block)
    ],
)
def test_a_whole_study_converges(study, tmp_path):
    (tmp_path / "study.yaml").write_text(study, encoding="utf-8")
    assert harness.run(tmp_path).converged


def test_the_python_page_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = ROOT / "docs/python-api.md"
    names = {}
    exec("\n".join(blocks(page, "python")), names)
    assert names["sampled"].evaluations.total == 2000
    assert [name for name in harness.__all__ if f"`{name}" not in page.read_text(encoding="utf-8")] == []


def test_every_fragment_is_yaml():
    fragments = [block for page in PAGES for block in blocks(page, "yaml")]
    assert all(list(yaml.load_all(block, yaml.BaseLoader)) or block.startswith("#") for block in fragments)


def test_links_lead_to_a_file_and_its_heading():
    broken = []
    for page in PAGES:
        prose = re.sub(r"(?s:```.*?```)|`[^`\n]*`|(?m:^    .*)", "", page.read_text(encoding="utf-8"))
        for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose):
            file, _, anchor = link.partition("#")
            target = page.parent / file if file else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {link}")
    assert broken == []


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_readme_lists_every_page_and_the_manual_every_command():
    readme, commands = (
        page.read_text(encoding="utf-8") for page in (PAGES[0], ROOT / "docs/command-line.md")
    )
    assert [page.name for page in (ROOT / "docs").glob("*.md") if f"(docs/{page.name})" not in readme] == []
    listed = re.findall(r"^  (\w+)  ", command("--help").stdout.partition("Commands:")[2], re.MULTILINE)
    assert listed and [name for name in listed if f"`harness {name}" not in commands] == []


def test_the_page_of_options_is_up_to_date():
    script = runpy.run_path(str(ROOT / "scripts/options_page.py"))
    assert script["PAGE"].read_text(encoding="utf-8") == script["page"](), "run scripts/options_page.py"


def test_the_method_of_the_architecture_page_plugs_in(tmp_path, monkeypatch):
    (tmp_path / "mirrored.py").write_text(blocks(ROOT / "docs/architecture.md", "python")[0])
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(METHODS, "mirrored", "mirrored:Mirrored")
    study = {
        "variables": {"X": {"distribution": "normal", "mean": 3, "std": 2}},
        "model": {"adapter": "expression", "responses": {"g": "X**2"}},
        "analysis": {"method": "mirrored", "pairs": 2000, "statistics": ["mean(g)"]},
    }
    lower, upper = harness.run(study)["mean(g)"].interval
    assert 12 < lower < 13 < upper < 14


def test_the_adapter_of_the_command_page_runs(tmp_path, monkeypatch):
    page = ROOT / "docs/command-adapter.md"
    entry_point = blocks(page, "toml")[0].splitlines()[1].replace('"', "")
    files = {
        "acme_adapter.py": blocks(page, "python")[0],
        "acme-1.dist-info/METADATA": "Name: acme\nVersion: 1\n",
        "acme-1.dist-info/entry_points.txt": f"[harness.adapters]\n{entry_point}\n",
        "solve.sh": "#!/bin/sh\nawk '{ sum += $1 } END { print sum }' $1 > answer\n",
    }
    write(tmp_path, files)
    monkeypatch.syspath_prepend(tmp_path)
    model = {"adapter": "acme", "program": str(tmp_path / "solve.sh")}
    try:
        assert harness.evaluate({"variables": {"a": 2, "b": 0.5}, "model": model}).responses == {"g": 2.5}
    finally:
        sys.modules.pop("acme_adapter", None)
