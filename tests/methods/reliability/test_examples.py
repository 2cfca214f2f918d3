"""The examples and a user's own program, from the command line."""

import sys
from math import log, sqrt

import pytest
from scipy.special import ndtr
from support.cli import harness, read_result

# F_min at the published optimum, by first-order PMA on an independent NumPy solver.
SWITCH = [
    -7.646,
    -7.194,
    -6.958,
    -6.678,
    -6.479,
    -6.311,
    -6.156,
    -6.003,
    -5.841,
    -5.653,
    -5.384,
    -5.108,
    -4.369,
]


def run_example(name, folder):
    harness("init", name, folder)
    harness("run", folder / "study.yaml", "--out", folder / "out")
    return read_result(folder / "out")


def test_lognormal_ratio(tmp_path):
    statistics = run_example("lognormal-ratio", tmp_path)["statistics"]
    spread = sqrt(2 * (log(1.25) - log(1 + 0.3 * 0.25)))
    assert len(statistics) == 24
    for statistic in statistics:
        level = float(statistic["name"].split("<=")[1].rstrip(")"))
        assert statistic["value"] == pytest.approx(ndtr(log(level) / spread), abs=1e-5)


@pytest.mark.dolfinx
def test_bistable_cdf(tmp_path):
    result = run_example("bistable-cdf", tmp_path)
    assert [statistic["value"] for statistic in result["statistics"]] == pytest.approx(SWITCH, abs=0.02)
    assert result["evaluations"]["total"] <= 60
    assert any("second failure region" in warning for warning in result["warnings"])


def test_a_program_with_few_digits_that_fails_far_out(tmp_path):
    (tmp_path / "deck.j2").write_text("{{ '%10.4f' % R }} {{ '%10.4f' % S }}\n")
    (tmp_path / "solve.py").write_text(
        "r, s = map(float, open('deck').read().split())\n"
        "if s < 70: raise SystemExit('no convergence')\n"
        "open('out', 'w').write('RATIO %.3f' % (s / r))\n"
    )
    (tmp_path / "study.yaml").write_text(f"""
variables:
  R: {{distribution: lognormal, log_mean: 5.3, log_std: 0.12}}
  S: {{distribution: lognormal, log_mean: 4.6, log_std: 0.16}}
model:
  adapter: command
  inputs: {{deck: deck.j2}}
  command: [{sys.executable}, -S, {tmp_path / "solve.py"}]
  responses:
    ratio: {{file: out, regex: 'RATIO (\\S+)'}}
analysis:
  method: reliability
  statistics: [beta(ratio > 1)]
""")
    harness("run", tmp_path / "study.yaml", "--out", tmp_path / "out")
    result = read_result(tmp_path / "out")
    assert result["statistics"][0]["value"] == pytest.approx(3.5, abs=5e-3)
    assert result["evaluations"]["failed"] > 0
    assert result["evaluations"]["total"] <= 25
