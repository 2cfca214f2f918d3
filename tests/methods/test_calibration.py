"""`calibration`, against conjugate posteriors, quadrature and the switch."""

from itertools import product
from math import exp, sqrt

import numpy as np
import pytest
from scipy import signal, stats
from scipy.special import ndtr
from support.exploring import example, holds, normal, refusal, run, table, uniform, values, warned

import harness
from harness.errors import RunError
from harness.numerics.mcmc import effective_size, r_hat

Y = np.array([2.1, 1.7, 2.6, 2.2, 1.9, 2.5])
TIMES = np.linspace(0, 4, 9)
DECAY = 3 * np.exp(-0.7 * TIMES) + np.random.default_rng(0).normal(0, 0.03, len(TIMES))
PRIORS = {"a": uniform(0, 10), "k": {"distribution": "lognormal", "log_mean": 0, "log_std": 0.8}}


def summary(law):
    return [law.mean(), law.std(), *law.ppf([0.025, 0.975])]


def moments(points, log_density):
    weights = np.exp(log_density - log_density.max())
    mean = np.average(points, weights=weights)
    return mean, sqrt(np.average((points - mean) ** 2, weights=weights))


def assert_matches(result, name, truths, stretch=1.7):
    for statistic, truth in zip((f"mean({name})", f"std({name})"), truths, strict=True):
        assert (
            holds(result[statistic], truth, stretch)
            and abs(result[statistic].value - truth) < 0.12 * truths[1]
        )


def test_a_conjugate_posterior_is_recovered_within_its_monte_carlo_error(tmp_path):
    variance = 1 / (1 / 1.5**2 + len(Y) / 0.4**2)
    truths = summary(stats.norm(variance * (1 / 1.5**2 + Y.sum() / 0.4**2), sqrt(variance)))
    options = {"measurements": table(tmp_path / "y.csv", g=Y), "noise": {"g": 0.4}}
    results = [run({"t": normal(1, 1.5)}, "t", "calibration", seed=seed, **options) for seed in range(12)]
    assert all(
        r.converged and not r.warnings and values(r) == pytest.approx(truths, abs=0.035) for r in results
    )
    assert np.mean([list(map(holds, result.statistics, truths)) for result in results]) >= 0.87


@pytest.mark.parametrize("surrogate", [False, True])
def test_a_regression_with_correlated_priors_and_a_noise_for_each_row(surrogate, tmp_path):
    x, sigma = np.arange(6.0), np.linspace(0.2, 0.7, 6)
    terms, prior = np.column_stack([np.ones(6), x]) / sigma[:, None], np.array([[4, 1], [1, 1]])
    covariance = np.linalg.inv(np.linalg.inv(prior) + terms.T @ terms)
    mean = covariance @ terms.T @ (Y / sigma)
    result = run(
        {"a": normal(0, 2), "b": normal(), "x": {"bounds": [0, 5]}},
        "a + b*x",
        "calibration",
        correlations=[["a", "b", 0.5]],
        measurements=table(tmp_path / "y.csv", x=x, g=Y, sigma=sigma),
        noise={"g": "sigma"},
        surrogate=surrogate,
    )
    spreads = np.sqrt(np.diag(covariance))
    for k, name in enumerate("ab"):
        assert_matches(result, name, (mean[k], spreads[k]))
    assert result.details["correlation"]["matrix"][0, 1] == pytest.approx(
        covariance[0, 1] / spreads.prod(), abs=0.04
    )


def test_the_noise_can_be_learnt_too(tmp_path):
    variables = {"t": uniform(-20, 20), "s": {"distribution": "loguniform", "lower": 0.001, "upper": 100}}
    result = run(variables, "t", "calibration", measurements=table(tmp_path / "y.csv", g=Y), noise={"g": "s"})
    # These priors are nearly Jeffreys', under which the mean has Student's law.
    assert holds(result["quantile(t, 0.975)"], stats.t(5, Y.mean(), stats.sem(Y)).ppf(0.975), 1.7)
    assert holds(result["quantile(s, 0.025)"], sqrt(5 * Y.var(ddof=1) / stats.chi2.ppf(0.975, 5)), 1.7)


def test_a_curve_of_a_slow_model_matches_quadrature(tmp_path):
    def curve(p, count=41):
        time = np.linspace(0, 4, count)
        return {"g": 0.0, "time": time, "level": p["a"] * np.exp(-p["k"] * time)}

    model = {"adapter": "python", "function": curve, "responses": ["g"], "curves": ["time", "level"]}
    options = {"measurements": table(tmp_path / "y.csv", time=TIMES, level=DECAY), "noise": {"level": 0.03}}
    result = run(PRIORS, model, "calibration", **options)
    a, k = np.meshgrid(np.linspace(2.8, 3.2, 200), np.linspace(0.6, 0.8, 200))
    logs = stats.lognorm.logpdf(k, 0.8) + stats.norm.logpdf(
        DECAY, a[..., None] * np.exp(-k[..., None] * TIMES), 0.03
    ).sum(axis=2)
    assert result.converged and result.evaluations.total <= 50
    assert_matches(result, "a", moments(a, logs))
    assert_matches(result, "k", moments(k, logs))


def test_a_curve_that_is_too_coarse_or_too_short_is_reported(tmp_path):
    def model(time):
        def curve(p):
            return {"g": 0.0, "time": time, "level": p["a"] * np.exp(-0.7 * time)}

        return {"adapter": "python", "function": curve, "responses": ["g"], "curves": ["time", "level"]}

    options = {"measurements": table(tmp_path / "y.csv", time=TIMES, level=DECAY), "noise": {"level": 0.03}}
    coarse = run({"a": PRIORS["a"]}, model(np.array([0.0, 2, 4])), "calibration", **options)
    assert not coarse.converged and warned(coarse, "too few points")
    with pytest.raises(RunError, match=r"runs from 0 to 3, and a measurement is at 3\.5"):
        run({"a": PRIORS["a"]}, model(np.linspace(0, 3, 20)), "calibration", **options)


@pytest.mark.parametrize("model", ["t**2", lambda p: p["t"] ** 2], ids=["formula", "slow"])
def test_two_separate_modes_get_their_weights(model, tmp_path):
    result = run(
        {"t": normal(0.3, 1)},
        model,
        "calibration",
        measurements=table(tmp_path / "y.csv", g=[2]),
        noise={"g": 0.02},
    )
    t = np.linspace(-2, 2, 40_001)
    assert result.converged
    assert_matches(result, "t", moments(t, stats.norm.logpdf(t, 0.3) + stats.norm.logpdf(2, t**2, 0.02)))


def test_a_choice_among_models(tmp_path):
    variables = {
        "m": {
            "distribution": "categorical",
            "sets": {"p": {"t": 2}, "q": {"t": 2.4}},
            "probabilities": [0.1, 0.9],
        }
    }
    options = {"measurements": table(tmp_path / "y.csv", g=Y), "noise": {"g": 0.4}}
    odds = exp((((Y - 2.4) ** 2).sum() - ((Y - 2) ** 2).sum()) / (2 * 0.4**2)) / 9
    assert holds(run(variables, "t", "calibration", **options)["prob(m == 'p')"], odds / (1 + odds), 1.7)
    assert "m is not" in refusal(variables, "calibration", **options)


def test_the_posterior_is_the_input_of_a_reliability_study(tmp_path):
    options = {"measurements": table(tmp_path / "y.csv", g=[3]), "out": tmp_path, "samples": 5000}
    priors = {"a": normal(), "b": normal(), "idle": normal()}
    assert warned(run(priors, "a + b", "calibration", noise={"g": 0.5}, **options), "say little of idle")
    law = {"distribution": "empirical", "file": str(tmp_path / "posterior.csv")}
    variables = {"a": law, "b": law, "load": normal(1.5, 0.3)}
    result = run(variables, "a + b - load", "importance", statistics=["prob(g <= 0)"])
    variance = 1 / (1 / 2 + 4)
    assert values(result) == pytest.approx([ndtr((1.5 - 12 * variance) / sqrt(variance + 0.09))], rel=0.15)


def test_a_posterior_with_two_modes_passes_to_another_study_with_its_gap(tmp_path):
    options = {"measurements": table(tmp_path / "y.csv", g=[2]), "noise": {"g": 0.1}, "out": tmp_path}
    assert run({"t": normal()}, "t**2", "calibration", **options).converged
    law = {"distribution": "empirical", "file": str(tmp_path / "posterior.csv")}
    result = run({"t": law}, "t", "sampling", samples=20_000, statistics=["prob(-1 < g < 1)", "prob(g > 0)"])
    assert values(result) == [0, pytest.approx(0.5, abs=0.05)]


def test_measurements_that_no_draw_fits_leave_no_usable_posterior(tmp_path):
    result = run(
        {"t": normal()},
        "t",
        "calibration",
        measurements=table(tmp_path / "y.csv", g=Y),
        noise={"g": 0.01},
        out=tmp_path,
    )
    assert not result.converged and warned(result, "No draw fits")
    law = {"distribution": "empirical", "file": str(tmp_path / "posterior.csv")}
    assert "did not converge" in refusal({"t": law}, "sampling", statistics=["mean(g)"])


def test_short_chains_and_a_rough_model_are_reported(tmp_path):
    options = {"measurements": table(tmp_path / "y.csv", g=Y), "noise": {"g": 0.4}}
    short = run({"t": normal()}, "t", "calibration", samples=50_000, max_steps=100, **options)
    assert not short.converged and warned(short, "Raise `max_steps`")
    rough = run(
        {"t": normal()},
        lambda p: p["t"] + 0.3 * np.sin(1e4 * p["t"]),
        "calibration",
        max_points=20,
        **options,
    )
    assert not rough.converged and warned(rough, "surrogate's error is still")


def test_diagnostics_on_chains_whose_memory_is_known():
    chains = signal.lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(2000, 64)), axis=0)
    assert effective_size(chains) == pytest.approx(chains.size * 0.2 / 1.8, rel=0.25)
    assert r_hat(chains) < 1.01 < 1.05 < r_hat(chains + 3 * (np.arange(64) < 8))
    assert r_hat(chains * np.where(np.arange(64) < 32, 1, 3)) > 1.05


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("g\n1\n2 mm\n", {}, "y.csv:3"),
        ("g1\n1\n", {}, "no column 'g'. Did you mean 'g1'"),
        ("g,xx\n1,2\n", {}, "Did you mean 'x'"),
        ("g,x\n1,2\n2,\n", {}, "y.csv:3: x is empty"),
        ("g,s\n1,0.1\n2,0\n", {"noise": {"g": "s"}}, "y.csv:3: the noise of g"),
        ("g\n1\n", {"noise": {"g": -1}}, "must be positive"),
        ("g\n1\n", {"noise": {"f": 1}}, "no response 'f'"),
        ("g\n1\n", {"calibrate": ["x"]}, "needs a prior"),
        ("g,t\n1,1\n", {}, "nothing to calibrate"),
        ("g\n1\n", {"discrepancy": ["G"]}, "Did you mean 'g'"),
    ],
)
def test_bad_measurements(text, options, message, tmp_path):
    (tmp_path / "y.csv").write_text(text)
    options = {"measurements": str(tmp_path / "y.csv"), "noise": {"g": 1}} | options
    assert message in refusal({"t": normal(), "x": {"bounds": [0, 5]}}, "calibration", **options)


@pytest.mark.dolfinx
def test_the_switch_is_recovered_from_its_forces(tmp_path):
    result = example("bistable-calibration", tmp_path)
    assert result.converged and result.evaluations.total <= 100
    for name, truth, prior in (("dW", -0.11, 0.08), ("Sr", -16.5, 4.13)):
        assert result[f"quantile({name}, 0.025)"].value < truth < result[f"quantile({name}, 0.975)"].value
        assert result[f"std({name})"].value < prior / 10
    lower, _, upper = values(harness.run(tmp_path / "reliability.yaml"))
    assert lower < -6.964 < upper < lower + 0.3  # F_min of the switch that gave the forces


def test_a_discrepancy_of_known_prior_gives_the_conjugate_posterior(tmp_path):
    x = np.linspace(0, 5, 12)
    y = 2 * x + np.sin(x)
    r = sqrt(5) * np.abs(x[:, None] - x) / (0.3 * 5)
    covariance = 0.05**2 * np.eye(len(x)) + 0.8**2 * (1 + r + r**2 / 3) * np.exp(-r)
    variance = 1 / (1 / 3**2 + x @ np.linalg.solve(covariance, x))
    result = run(
        {"b": normal(0, 3), "x": {"bounds": [0, 5]}},
        "b*x",
        "calibration",
        measurements=table(tmp_path / "y.csv", x=x, g=y),
        noise={"g": 0.05},
        discrepancy={"g": {"std": 0.8, "length": 0.3}},
    )
    assert result.converged
    assert_matches(result, "b", (variance * x @ np.linalg.solve(covariance, y), sqrt(variance)))


@pytest.mark.parametrize("surrogate", [False, True])
def test_a_learnt_discrepancy_brings_the_truth_into_the_credible_interval(surrogate, tmp_path):
    x = np.linspace(0.2, 4, 11)
    y = 0.65 * x - 0.3 * np.sin(1.5 * x) - 0.2 + np.random.default_rng(1).normal(0, 0.01, len(x))
    variables = {"b": normal(0.5, 0.5), "x": {"bounds": [0, 4]}}
    options = {"measurements": table(tmp_path / "y.csv", x=x, g=y), "noise": {"g": 0.01}, "samples": 500}
    without = run(variables, "b*x", "calibration", **options)
    assert not without.converged and without["quantile(b, 0.975)"].value < 0.62
    result = run(variables, "b*x", "calibration", discrepancy=["g"], surrogate=surrogate, **options)
    assert result.converged and result["quantile(b, 0.025)"].value < 0.65 < result["quantile(b, 0.975)"].value
    assert result["std(b)"].value < 0.25 and 0.15 < result.details["discrepancy"]["g"] < 0.8


def decay_study(folder, function=None, **sections):
    """Two unknowns, measured at three conditions. Returns the study and the exact moments of each."""
    x, y = TIMES[::4], DECAY[::4]
    analysis = {"method": "calibration", "measurements": table(folder / "y.csv", x=x, g=y), "samples": 500}
    variables = {"a": uniform(2, 4), "k": normal(0.8, 0.15), "x": {"bounds": [0, 4]}}
    study = {"seed": 1, "variables": variables, "analysis": analysis | {"noise": {"g": 0.1}}, **sections}
    if function:
        study["model"] = {"adapter": "python", "function": function, "responses": ["g"]}
    a, k = np.meshgrid(np.linspace(2, 4, 200), np.linspace(0.2, 1.4, 200))
    predicted = a[..., None] * np.exp(-k[..., None] * x)
    logs = stats.norm.logpdf(k, 0.8, 0.15) + stats.norm.logpdf(y, predicted, 0.1).sum(axis=2)
    return study, {"a": moments(a, logs), "k": moments(k, logs)}


def decay(p):
    return p["a"] * np.exp(-p["k"] * p["x"])


def old_runs(path, count):
    a, k, x = (stats.qmc.Halton(3, rng=0).random(count) * [2, 1, 4.4] + [2, 0.3, -0.2]).T
    return table(path, a=a, k=k, x=x, g=decay({"a": a, "k": k, "x": x}))


def test_prior_runs_at_any_conditions_save_new_runs_or_replace_the_model(tmp_path):
    study, exact = decay_study(tmp_path, decay)
    prior = {"prior_runs": old_runs(tmp_path / "runs.csv", 60)}
    helped = harness.run(study | prior)
    alone = harness.run(decay_study(tmp_path, **prior)[0])
    assert helped.evaluations.total == 2 + 4 * 3  # two rows again, and one round of validation
    for result, name in product((helped, alone), "ak"):
        found = [result[f"{kind}({name})"].value for kind in ("mean", "std")]
        assert result.converged and found == pytest.approx(exact[name], abs=0.1 * exact[name][1])


def test_too_few_prior_runs_and_no_model_ask_for_runs_in_the_posterior(tmp_path):
    study, _ = decay_study(tmp_path, prior_runs=old_runs(tmp_path / "runs.csv", 12))
    result = harness.run(study, out=tmp_path)
    assert not result.converged and warned(result, "next_runs.csv")
    asked = np.loadtxt(tmp_path / "next_runs.csv", delimiter=",", skiprows=1, usecols=(0, 1, 2))
    assert set(asked[:, 2]) == {0, 2, 4}


def test_the_jobs_are_filled_to_save_time(tmp_path):
    study, exact = decay_study(tmp_path, decay, execution={"jobs": 36, "optimize_for": "time"})
    result = harness.run(study)
    assert result.converged and result.execution.rounds <= 3
    assert result.evaluations.total > 0.8 * 36 * result.execution.rounds
    assert_matches(result, "k", exact["k"])
