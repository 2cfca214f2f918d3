"""The page itself, made from the files of an output folder alone."""

from base64 import b64encode
from importlib.resources import files
from pathlib import Path
from typing import get_args

import jinja2
import yaml

from harness.charts import Section
from harness.results.charts_file import read_charts
from harness.results.evaluations_file import read_failed_runs
from harness.results.folder import PLOTS_FOLDER, REPORT_NAME
from harness.results.formatting import number
from harness.results.report import tables
from harness.results.report.answer import plain_answer, reasons_for_trust
from harness.results.report.plots import save_plots
from harness.results.result import describe_counts, verdict
from harness.results.result_file import load_result
from harness.storage import write_whole

_MOST_FAILURES = 20


def write_report(out: Path, *, plots: bool = True, afresh: bool = False) -> Path:
    """Write `report.html` in an output folder, and return its path.

    Args:
        plots: Whether to draw the pictures.
        afresh: Draw even those whose numbers have not changed.
    """
    result = load_result(out)
    charts = read_charts(out)
    study = result.provenance["study"]
    analysis = study.get("analysis") or {}
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters.update(
        number=lambda value: value if isinstance(value, str) else number(value),
        base64=lambda content: b64encode(content).decode(),
    )
    template = files("harness.templates").joinpath("report", "report.html.j2").read_text(encoding="utf-8")
    drawn = save_plots(charts if plots else [], out / PLOTS_FOLDER, afresh=afresh)
    page = environment.from_string(template).render(
        result=result,
        verdict=verdict(result),
        answer=plain_answer(result, analysis.get("minimize") or analysis.get("maximize")),
        counts=describe_counts(result.evaluations),
        plots={
            name: [plot for plot in drawn if plot.chart.section == name]
            for name in get_args(Section.__value__)
        },
        tables=tables,
        trust=reasons_for_trust(result),
        undrawn=bool(charts) and not plots,
        failures=read_failed_runs(out, _MOST_FAILURES),
        study=yaml.safe_dump(study, sort_keys=False, default_flow_style=None, allow_unicode=True, width=100),
    )
    write_whole(out / REPORT_NAME, page.encode("utf-8", "backslashreplace"))
    return out / REPORT_NAME
