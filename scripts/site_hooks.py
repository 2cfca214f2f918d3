"""MkDocs hooks: the pages that are made from the project, and equations that need no script to show."""

import html
import re
import textwrap
from pathlib import Path

import yaml
from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

import harness
from harness.methods.registry import DEFAULT_METHOD

ROOT = Path(__file__).parent.parent
EQUATION = re.compile(r'(<(span|div) class="arithmatex">)\s*\\[(\[](.*?)\\[)\]]\s*(</\2>)', re.DOTALL)


def on_config(config: MkDocsConfig) -> None:
    pages = sorted((ROOT / "docs/benchmarks").glob("*.md"))
    config.nav.append({"Benchmarks": [f"benchmarks/{page.name}" for page in pages]})


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for name, text in {"index.md": home(), "gallery.md": gallery(), "api.md": api()}.items():
        files.append(File.generated(config, name, content=text))
    return files


def on_page_content(page_html: str, **_: object) -> str:
    """Turn each LaTeX equation into MathML, which browsers typeset themselves."""

    def typeset(match: re.Match[str]) -> str:
        display = "block" if match[2] == "div" else "inline"
        return match[1] + convert(html.unescape(match[3]), display=display) + match[4]

    return EQUATION.sub(typeset, page_html)


def home() -> str:
    """Return the README, with its links as they are from within docs/."""
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    return readme.replace("](docs/", "](").replace("[MIT](LICENSE)", "MIT")


def gallery() -> str:
    """Return a page of all the examples by method, each under the comment that opens its study."""
    by_method: dict[str, list[str]] = {}
    for path in sorted(ROOT.glob("studies/*/study.yaml")):
        text = path.read_text(encoding="utf-8")
        study = yaml.load(text, yaml.BaseLoader)
        summary = text.partition("\n")[0].lstrip("# ")
        pictures = sorted(ROOT.glob(f"docs/pictures/{path.parent.name}.*"))
        shown = "".join(f"![{summary}](pictures/{picture.name})\n\n" for picture in pictures)
        source = textwrap.indent(f"```yaml\n{text}```", "    ")
        by_method.setdefault(study.get("analysis", {}).get("method", DEFAULT_METHOD), []).append(
            f"### {path.parent.name}\n\n{summary}\n\n{shown}"
            f'??? example "study.yaml, with the adapter `{study["model"]["adapter"]}`"\n\n{source}\n\n'
        )
    sections = (f"## `{method}`\n\n{''.join(entries)}" for method, entries in sorted(by_method.items()))
    return (
        "# Gallery of examples\n\n`harness init NAME DIR` writes an example with all that it needs, and "
        "`harness run DIR` runs it. They are listed by method.\n\n" + "".join(sections)
    )


def api() -> str:
    """Return the directives from which mkdocstrings writes the reference of the public names."""
    public = dict.fromkeys(getattr(harness, name) for name in harness.__all__)
    functions_first = sorted(public, key=lambda item: isinstance(item, type))
    return (
        "# Python API\n\nImport these from `harness`. [From Python](python-api.md) shows them in use.\n\n"
        + "".join(f"::: {item.__module__}.{item.__name__}\n\n" for item in functions_first)
    )
