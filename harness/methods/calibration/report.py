"""What a calibration leaves: estimates, checks of the fit, the draws and pictures."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from harness.arrays import Array
from harness.charts import Chart, Layer, Line, Points
from harness.estimation.experiments.table import leave_table
from harness.estimation.sampling.charts import density_line
from harness.methods.calibration.experiment import Experiment
from harness.methods.calibration.posterior import MOST_R_HAT, Posterior
from harness.methods.calibration.surrogate import RefinementResult
from harness.numerics.probability.empirical import normal_scores
from harness.problem.estimate import Estimate, MethodResult
from harness.problem.problem import Problem
from harness.tables import UNSETTLED

_CHECKED = 200  # draws at which the fit is judged
_UNLIKELY = 1e-4
_CONFLICT = 4.0  # a normal score of the prior
_SCORES = np.linspace(-1.5, 1.5, 7)
_UNINFORMED = 0.15  # the most that those quantiles have moved, in normal scores of the prior
_COARSE = 1.0
_DRAWN = 800
_MOST_CHARTS = 8


def report(
    problem: Problem,
    experiment: Experiment,
    posterior: Posterior,
    predict: Callable[[Array], Array],
    refinement: RefinementResult | None,
) -> MethodResult:
    u = posterior.draws(_CHECKED)
    predicted = predict(u)
    squares = (((experiment.measured - predicted) / experiment.noise(u, predicted)) ** 2).sum(axis=1)
    count = len(experiment.measured)
    troubles = list(_troubles(posterior, refinement, squares, count))
    if experiment.coarseness > _COARSE:
        troubles.append(
            f"The model's curve has too few points: reading between them errs by {experiment.coarseness:.2g} "
            "times the noise. Have the model take smaller steps."
        )
    for warning in (*troubles, *_cautions(experiment, posterior)):
        problem.reporter.warn(warning)

    variables, bias = problem.variables, 0.0 if refinement is None else refinement.error
    estimates: list[Estimate] = []
    x = experiment.prior.to_x(posterior.draws(2 * posterior.wanted))
    columns = {}
    for position, name in enumerate(experiment.unknown):
        labels = variables.categorical[name].labels if name in variables.categorical else ()
        estimates += posterior.estimates(position, name, labels, min(bias + experiment.coarseness, 1e3))
        columns[name] = [labels[int(code)] for code in x[:, position]] if labels else x[:, position].tolist()
    leave_table(problem, "posterior.csv", columns)
    if troubles:
        problem.files["posterior.csv"] = f"{UNSETTLED}\n".encode() + problem.files["posterior.csv"]
    _show_posterior(problem, experiment, x)
    _show_fit(problem, experiment, predicted.mean(axis=0))

    steps, walkers, _ = posterior.x.shape
    size, r_hat, misfit = min(posterior.sizes), max(posterior.r_hats), float(np.sqrt(squares.min() / count))
    notes = [
        f"the best draw misses the measurements by {misfit:.2g} of their noise (root mean square)",
        f"{walkers} chains of {steps:,} steps, worth {size:,.0f} draws; R-hat {r_hat:.3f}; see posterior.csv",
    ]
    chains = {"walkers": walkers, "steps": steps, "acceptance": posterior.chains.acceptance}
    with np.errstate(all="ignore"):
        correlation = np.atleast_2d(np.corrcoef(x.T))
    details = {
        "chains": chains | {"effective_size": size, "r_hat": r_hat},
        "misfit": misfit,
        "correlation": {"variables": experiment.unknown, "matrix": correlation},
    }
    if refinement is not None:
        notes.append(f"a surrogate of {refinement.points} points, within {bias:.2g} of the noise at new runs")
        details["surrogate"] = {"points": refinement.points, "error": bias}
    if experiment.coarseness > _COARSE / 100:
        notes.append(
            f"reading between the points of the curve errs by {experiment.coarseness:.2g} of the noise"
        )
    judged = tuple(replace(estimate, converged=not troubles) for estimate in estimates)
    return MethodResult(not troubles, judged, notes=tuple(notes), details=details)


def _troubles(
    posterior: Posterior, refinement: RefinementResult | None, squares: Array, count: int
) -> Iterator[str]:
    if refinement is not None and refinement.trouble:
        yield refinement.trouble
    if not posterior.mixed:
        yield (
            f"The chains are worth {min(posterior.sizes):,.0f} of the {posterior.wanted:,} draws wanted, "
            f"with an R-hat of {max(posterior.r_hats):.3f} (the limit is {MOST_R_HAT}). Raise `max_steps`."
        )
    # The share of replicated experiments that would fit worse (Gelman, Meng and Stern, 1996).
    if special.chdtrc(count, squares).mean() < _UNLIKELY:
        yield (
            f"No draw fits the measurements within their noise: the best misses by "
            f"{np.sqrt(squares.min() / count):.3g} times that. The posterior is then too narrow, "
            "and may be in the wrong place. Check the model, "
            "the units and the priors, or make `noise` a variable with a prior."
        )


def _cautions(experiment: Experiment, posterior: Posterior) -> Iterator[str]:
    scores = posterior.chains.states.reshape(-1, experiment.prior.size) @ experiment.prior.cholesky.T
    for name, own in zip(experiment.unknown, scores.T, strict=True):
        if abs(np.median(own)) > _CONFLICT:
            yield f"The measurements put {name} far out in the tail of its prior. Check both."
        elif np.abs(np.quantile(own, special.ndtr(_SCORES)) - _SCORES).max() < _UNINFORMED:
            yield f"The measurements say little of {name} alone: its posterior is much like its prior."
    if experiment.failed:
        yield (
            f"The model gave no prediction at {experiment.failed:,} of {experiment.asked:,} points, "
            f"which are left out. {experiment.reason}"
        )


def _show_posterior(problem: Problem, experiment: Experiment, x: Array) -> None:
    names, marginals = experiment.unknown, experiment.prior.marginals
    smooth = [k for k, marginal in enumerate(marginals) if not marginal.discrete and np.ptp(x[:, k])]
    for k in smooth[:_MOST_CHARTS]:
        at = np.linspace(x[:, k].min(), x[:, k].max(), 100)
        prior = Line("prior", at, np.exp(marginals[k].log_density(at)), dashed=True)
        layers = [density_line("posterior", x[:, k]), prior]
        problem.show(Chart(f"Posterior of {names[k]}", layers, names[k], "density"))
    if len(smooth) > 1:
        ties = np.abs(np.triu(np.corrcoef(normal_scores(x[:, smooth]).T), 1))
        i, j = (smooth[int(k)] for k in np.unravel_index(ties.argmax(), ties.shape))
        shown = x[:: -(-len(x) // _DRAWN)]
        draws = [Points("draws", shown[:, i], shown[:, j])]
        problem.show(Chart(f"Posterior of {names[i]} and {names[j]}", draws, names[i], names[j]))


def _show_fit(problem: Problem, experiment: Experiment, predicted: Array) -> None:
    measurements = experiment.measurements
    ends = np.cumsum([len(series.rows) for series in measurements.series])[:-1]
    for series, own in zip(measurements.series, np.split(predicted, ends), strict=True):
        varying = {
            name: at[series.rows] for name, at in measurements.conditions.items() if np.ptp(at[series.rows])
        }
        if series.name not in problem.evaluator.responses:
            varying[str(measurements.abscissa)] = measurements.extras[str(measurements.abscissa)][series.rows]
        against, at = (
            varying.popitem() if len(varying) == 1 else ("row", np.asarray(series.rows + 1, dtype=float))
        )
        order = np.argsort(at)[:: -(-len(at) // _DRAWN)]
        layers: list[Layer] = [
            Line("mean prediction", at[order], own[order]),
            Points("measured", at[order], series.values[order], prominent=True),
        ]
        problem.show(Chart(f"Fit of {series.name}", layers, against, series.name))
