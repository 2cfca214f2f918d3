"""`sampling`, against closed forms and SALib."""

from math import exp, pi, sqrt

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri
from support.exploring import example, holds, normal, refusal, run, uniform, values, warned

SCHEMES = ["monte_carlo", "latin_hypercube", "halton", "sobol", "voronoi"]
PAIR = {"x": normal(), "y": normal()}
ISHIGAMI = {name: uniform(-pi, pi) for name in "abc"}, "sin(a) + 7*sin(b)**2 + 0.1*c**4*sin(a)"
SHARES = ["sobol(g, [a, b, c])", "sobol_total(g, [a, b, c])"]


@pytest.mark.parametrize("scheme", SCHEMES)
def test_intervals_hold_the_truth_of_a_skewed_response(scheme):
    truths = {
        "mean(g)": exp(0.25),
        "std(g)": sqrt(exp(1) - exp(0.5)),
        "prob(g > 2)": ndtr(-np.log(2) / sqrt(0.5)),
        "beta(g > 2)": np.log(2) / sqrt(0.5),
        "quantile(g, 0.9)": exp(sqrt(0.5) * ndtri(0.9)),
    }
    seeds = 10 if scheme == "voronoi" else 60
    held = np.zeros(len(truths))
    for seed in range(seeds):
        result = run(
            PAIR, "exp((x + y)/2)", "sampling", seed=seed, scheme=scheme, samples=200, statistics=list(truths)
        )
        held += [holds(result[name], truth) for name, truth in truths.items()]
        assert result["mean(g)"].interval[1] - result["mean(g)"].interval[0] < 1
    assert held.min() >= 0.85 * seeds


@pytest.mark.parametrize("scheme", SCHEMES[1:])
def test_even_schemes_beat_chance(scheme):
    def error(name):
        results = [
            run(PAIR, "x + y", "sampling", seed=s, scheme=name, samples=128, statistics=["mean(g)"])
            for s in range(8)
        ]
        return np.sqrt(np.mean(np.square(list(map(values, results)))))

    assert error(scheme) < 0.6 * sqrt(2 / 128)


def recorded(variables, tmp_path=None, **options):
    seen = []

    def model(x):
        seen.append([x[name] for name in variables])
        return 0.0

    result = run(variables, model, "sampling", out=tmp_path, statistics=["mean(g)"], **options)
    return result, np.array(seen)


def test_a_hypercube_fills_every_stratum_and_is_paired_to_the_correlation():
    variables = {"x": normal(), "y": uniform(0, 1), "z": normal()}
    _, points = recorded(variables, scheme="latin_hypercube", samples=250, correlations=[["x", "y", 0.7]])
    for column in (ndtr(points[:, 0]), points[:, 1], ndtr(points[:, 2])):
        assert sorted((column * 250).astype(int)) == list(range(250))
    # Chance alone would leave errors of 0.06.
    assert np.corrcoef(points.T) == pytest.approx(np.array([[1, 0.7, 0], [0.7, 1, 0], [0, 0, 1]]), abs=0.025)


@pytest.mark.parametrize(
    ("scheme", "larger"),
    [
        *((scheme, {"samples": 100}) for scheme in SCHEMES[:4]),
        ("latin_hypercube", {"samples": 150, "grown_from": [50]}),
        ("latin_hypercube", {"samples": 70, "grown_from": [50]}),
    ],
)
@pytest.mark.parametrize("correlations", [None, [["x", "y", 0.5]]])
def test_a_larger_sample_reuses_every_run(scheme, larger, correlations, tmp_path):
    _, first = recorded(PAIR, tmp_path, scheme=scheme, samples=50, correlations=correlations)
    result, added = recorded(PAIR, tmp_path, scheme=scheme, correlations=correlations, **larger)
    count = larger["samples"]
    assert (result.evaluations.cached, result.evaluations.new) == (50, count - 50)
    if scheme == "latin_hypercube" and count % 50 == 0:
        assert sorted((ndtr(np.vstack([first, added])[:, 1]) * count).astype(int)) == list(range(count))


def test_with_no_failure_seen_there_is_an_upper_bound():
    result = run(PAIR, "x + 5000", "sampling", statistics=["prob(g <= 0)", "prob(g > 0)"])
    bound = 1 - 0.025 ** (1 / 1000)
    assert values(result) == [0, 1]
    assert result.statistics[0].interval == pytest.approx((0, bound))
    assert result.statistics[1].interval == pytest.approx((1 - bound, 1))
    assert warned(result, "only known to be below 0.0037")


def test_failed_samples_are_counted_both_ways():
    result = run(PAIR, "sqrt(x) + 0*y", "sampling", samples=4000, statistics=["prob(g > 1)", "mean(g)"])
    chance, mean = result.statistics
    assert chance.details["failed"] == result.evaluations.failed == pytest.approx(2000, abs=100)
    assert chance.interval == pytest.approx((ndtr(-1), 0.5 + ndtr(-1)), abs=0.03)
    assert not chance.converged and not mean.converged
    assert warned(result, f"{chance.details['failed']:,} of 4,000 samples failed")
    counted = run(
        PAIR,
        "sqrt(x)",
        "sampling",
        samples=4000,
        statistics=["prob(g > 1)"],
        execution={"on_failure": "event"},
    )
    assert counted.converged and holds(counted.statistics[0], 0.5 + ndtr(-1), 1.5)


def test_a_quantile_beyond_the_sample_is_not_converged():
    result = run(PAIR, "x", "sampling", samples=100, statistics=["quantile(g, 0.001)"])
    assert not result.converged and warned(result, "at least 3,688")


def test_a_spent_budget_leaves_the_samples_so_far():
    result = run(
        PAIR, lambda x: x["x"], "sampling", statistics=["mean(g)"], execution={"budget": {"runs": 60}}
    )
    assert not result.converged and result.statistics[0].details["samples"] == 60


def test_systems_and_conditional_moments():
    asked = ["prob(x > 1 or y > 1)", "prob(x > 1 and y > 1)", "mean(g, x > 0)", "std(g, x > 0)"]
    result = run(PAIR, "x + y", "sampling", samples=200_000, statistics=asked)
    truths = [1 - ndtr(1) ** 2, ndtr(-1) ** 2, sqrt(2 / pi), sqrt(2 - 2 / pi)]
    assert values(result) == pytest.approx(truths, rel=0.03)
    assert all(holds(estimate, truth, 2) for estimate, truth in zip(result.statistics, truths, strict=True))


def ishigami_shares():
    a, b, ac = (1 + 0.1 * pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * pi**8 * (1 / 18 - 1 / 50)
    return np.array([a, b, 0, a + ac, b, ac]) / (a + b + ac)


def test_sobol_indices_match_the_closed_form_and_their_intervals_hold():
    result = run(*ISHIGAMI, "sampling", scheme="sobol", samples=2**14, statistics=SHARES)
    assert values(result) == pytest.approx(ishigami_shares(), abs=0.004)
    assert result.evaluations.total == 5 * 2**14
    small = [run(*ISHIGAMI, "sampling", seed=seed, samples=400, statistics=SHARES) for seed in range(50)]
    held = [list(map(holds, result.statistics, ishigami_shares())) for result in small]
    assert 0.92 < np.mean(held) < 0.99


@pytest.mark.salib
def test_the_sobol_example_agrees_with_salib(tmp_path):
    from SALib.analyze import sobol
    from SALib.sample.sobol import sample
    from support.borehole import PROBLEM, flow

    peer = sobol.analyze(
        PROBLEM,
        flow(sample(PROBLEM, 8192, calc_second_order=False, seed=1)),
        calc_second_order=False,
        num_resamples=2,
        seed=1,
    )
    assert values(example("borehole-sobol", tmp_path)) == pytest.approx([*peer["S1"], *peer["ST"]], abs=0.003)


def test_a_correlated_input_has_no_sobol_index_and_an_independent_one_keeps_its_own():
    variables, correlations = PAIR | {"z": normal()}, [["x", "y", 0.5]]
    assert "x is correlated with y" in refusal(
        variables, "sampling", correlations=correlations, statistics=["sobol(g, x)"]
    )
    result = run(
        variables,
        "x + y + z",
        "sampling",
        correlations=correlations,
        scheme="sobol",
        samples=4096,
        statistics=["sobol(g, z)"],
    )
    assert values(result) == pytest.approx([1 / 4], abs=0.005)


def test_a_large_sample_of_other_laws_has_their_distribution():
    laws = {
        "x": {"distribution": "gamma", "shape": 0.5, "scale": 2},
        "y": {"distribution": "gumbel", "location": 1, "scale": 2},
    }
    result = run(
        laws, "x", "sampling", scheme="sobol", samples=2**17, statistics=["quantile(g, 0.01)", "prob(y > 9)"]
    )
    assert values(result) == pytest.approx([stats.chi2.ppf(0.01, 1), stats.gumbel_r.sf(4)], rel=0.003)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scheme": "lhs"}, "not a choice"),
        ({"scheme": "voronoi", "samples": 10_000}, "at most 5,000"),
        ({"grown_from": [10]}, "for a Latin hypercube"),
        ({"scheme": "latin_hypercube", "grown_from": [2000]}, "must rise"),
    ],
)
def test_bad_options(options, message):
    assert message in refusal(PAIR, "sampling", statistics=["mean(g)"], **options)


@pytest.mark.parametrize("seed", range(5))
def test_only_a_heavy_tail_draws_a_warning(seed):
    asked = ["mean(exp(2.5*x))", "std(exp(1.5*x))", "mean(exp(x/4))", "std(x)"]
    result = run(PAIR, "x", "sampling", seed=seed, samples=2000, statistics=asked)
    assert [any("tail is heavy" in w for w in e.warnings) for e in result.statistics] == [
        True,
        True,
        False,
        False,
    ]


def test_a_moment_warns_of_outcomes_that_the_sample_cannot_have_seen():
    weld = {"distribution": "categorical", "values": ["good", "cracked"], "probabilities": [0.99999, 1e-5]}
    result = run(
        PAIR | {"weld": weld}, "x + where(weld == 'cracked', 1e6, 0)", "sampling", statistics=["mean(g)"]
    )
    assert warned(result, "weld is cracked with a probability of 1e-05")
    assert warned(run(PAIR, "max(0, x - 5)", "sampling", statistics=["mean(g)"]), "the same in every sample")
