"""The result of a calibration: estimates, posterior predictive checks, the draws and charts."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from harness.arrays import Array
from harness.charts import Chart, Line, Points
from harness.estimation.experiments.table import write_table
from harness.estimation.sampling.charts import density_line
from harness.methods.calibration.likelihood import CalibrationModel
from harness.methods.calibration.measurements import show_fit
from harness.methods.calibration.posterior import MAX_R_HAT, PosteriorSample
from harness.methods.calibration.surrogate import RefinementResult
from harness.numerics.probability.copula import normal_scores
from harness.problem.estimate import Estimate, MethodResult
from harness.problem.problem import Problem
from harness.tables import UNSETTLED

_CHECK_DRAWS = 200  # draws at which the fit is judged
_MIN_P_VALUE = 1e-4
_PRIOR_CONFLICT = 4.0  # a normal score of the prior
_SCORES = np.linspace(-1.5, 1.5, 7)
_UNINFORMED = 0.15  # the most that those quantiles have moved, in normal scores of the prior
_MAX_INTERPOLATION_ERROR = 1.0
_MAX_PLOTTED = 800
_MAX_CHARTS = 8


def report(
    problem: Problem,
    model: CalibrationModel,
    posterior: PosteriorSample,
    predict: Callable[[Array], Array],
    refinement: RefinementResult | None,
) -> MethodResult:
    """Check the fit, write `posterior.csv` and the charts, and return the result.

    Args:
        predict: From u (n, unknowns) to predictions (n, measurements), by the model or its surrogate.
        refinement: How the surrogate's training ended, or None without a surrogate.
    """
    u = posterior.draws(_CHECK_DRAWS)
    predicted = predict(u)
    squares, discrepancies = model.judge(u, predicted)
    count = len(model.measured)
    faults = list(_convergence_warnings(posterior, refinement, squares, count))
    if model.interpolation_error > _MAX_INTERPOLATION_ERROR:
        faults.append(
            "The model's curve has too few points: the error of interpolating it is "
            f"{model.interpolation_error:.2g} times the noise. Have the model take smaller steps."
        )
    for warning in (*faults, *_other_warnings(model, posterior)):
        problem.reporter.warn(warning)

    variables, bias = problem.variables, 0.0 if refinement is None else refinement.error
    estimates: list[Estimate] = []
    x = model.prior.to_x(posterior.draws(2 * posterior.target_size))
    columns = {}
    for position, name in enumerate(model.unknown):
        labels = variables.categorical[name].labels if name in variables.categorical else ()
        estimates += posterior.estimates(position, name, labels, min(bias + model.interpolation_error, 1e3))
        columns[name] = [labels[int(code)] for code in x[:, position]] if labels else x[:, position].tolist()
    write_table(problem, "posterior.csv", columns)
    if faults:
        problem.files["posterior.csv"] = f"{UNSETTLED}\n".encode() + problem.files["posterior.csv"]
    _show_posterior(problem, model, x)
    lines = {"mean prediction": predicted.mean(axis=0)}
    if model.discrepancies:
        lines["with the discrepancy"] = (predicted + discrepancies).mean(axis=0)
    show_fit(problem, model.predictor.measurements, lines)

    steps, walkers, _ = posterior.x.shape
    size, r_hat, misfit = min(posterior.sizes), max(posterior.r_hats), float(np.sqrt(squares.min() / count))
    notes = [
        f"the root-mean-square residual of the best draw is {misfit:.2g} times the noise",
        f"{walkers} chains of {steps:,} steps; effective sample size {size:,.0f}; R-hat {r_hat:.3f}; "
        "see posterior.csv",
    ]
    chains = {"walkers": walkers, "steps": steps, "acceptance": posterior.chains.acceptance}
    with np.errstate(all="ignore"):
        correlation = np.atleast_2d(np.corrcoef(x.T))
    details = {
        "chains": chains | {"effective_size": size, "r_hat": r_hat},
        "misfit": misfit,
        "correlation": {"variables": model.unknown, "matrix": correlation},
    }
    if model.discrepancies:
        sizes = {
            series.name: float(np.sqrt(np.mean(discrepancies[:, cells] ** 2)))
            for series, cells in model.predictor.measurements.cells
            if series.name in model.discrepancies
        }
        notes += [f"the model's discrepancy in {name} is about {size:.2g}" for name, size in sizes.items()]
        details["discrepancy"] = sizes
    if refinement is not None:
        prior = f" and {refinement.prior_runs:,} prior runs" * bool(refinement.prior_runs)
        notes.append(f"a surrogate of {refinement.points} points{prior}, within {bias:.2g} of the noise")
        details["surrogate"] = {"points": refinement.points, "error": bias}
    if model.interpolation_error > _MAX_INTERPOLATION_ERROR / 100:
        notes.append(
            f"the error of interpolating the curve is {model.interpolation_error:.2g} times the noise"
        )
    statistics = tuple(replace(estimate, converged=not faults) for estimate in estimates)
    return MethodResult(not faults, statistics, notes=tuple(notes), details=details)


def _convergence_warnings(
    posterior: PosteriorSample, refinement: RefinementResult | None, squares: Array, count: int
) -> Iterator[str]:
    if refinement is not None and refinement.warning:
        yield refinement.warning
    if not posterior.mixed:
        yield (
            f"The effective sample size is {min(posterior.sizes):,.0f} of the {posterior.target_size:,} "
            f"wanted, with an R-hat of {max(posterior.r_hats):.3f} (the limit is {MAX_R_HAT}). "
            "Raise `max_steps`."
        )
    # The posterior predictive p-value: the fraction of replicates that fit worse (Gelman et al., 1996).
    if special.chdtrc(count, squares).mean() < _MIN_P_VALUE:
        yield (
            f"No draw fits the measurements within their noise: the best has a residual of "
            f"{np.sqrt(squares.min() / count):.3g} times that. The posterior is then too narrow, "
            "and may be in the wrong place. Check the model, the units and the priors, "
            "make `noise` a variable with a prior, or allow for the model's error with `discrepancy`."
        )


def _other_warnings(model: CalibrationModel, posterior: PosteriorSample) -> Iterator[str]:
    scores = posterior.chains.states.reshape(-1, model.prior.size) @ model.prior.cholesky.T
    for name, own in zip(model.unknown, scores.T, strict=True):
        if abs(np.median(own)) > _PRIOR_CONFLICT:
            yield f"The measurements put {name} far out in the tail of its prior. Check both."
        elif np.abs(np.quantile(own, special.ndtr(_SCORES)) - _SCORES).max() < _UNINFORMED:
            yield f"The measurements say little of {name} alone: its posterior is much like its prior."
    if (predictor := model.predictor).failed:
        yield (
            f"The model gave no prediction at {predictor.failed:,} of {predictor.evaluated:,} points, "
            f"which are left out. {predictor.reason}"
        )


def _show_posterior(problem: Problem, model: CalibrationModel, x: Array) -> None:
    names, marginals = model.unknown, model.prior.marginals
    smooth = [k for k, marginal in enumerate(marginals) if not marginal.discrete and np.ptp(x[:, k])]
    for k in smooth[:_MAX_CHARTS]:
        at = np.linspace(x[:, k].min(), x[:, k].max(), 100)
        prior = Line("prior", at, np.exp(marginals[k].log_density(at)), dashed=True)
        layers = [density_line("posterior", x[:, k]), prior]
        problem.show(Chart(f"Posterior of {names[k]}", layers, names[k], "density"))
    if len(smooth) > 1:
        correlations = np.abs(np.triu(np.corrcoef(normal_scores(x[:, smooth]).T), 1))
        i, j = (smooth[int(k)] for k in np.unravel_index(correlations.argmax(), correlations.shape))
        shown = x[:: -(-len(x) // _MAX_PLOTTED)]
        draws = [Points("draws", shown[:, i], shown[:, j])]
        problem.show(Chart(f"Posterior of {names[i]} and {names[j]}", draws, names[i], names[j]))
