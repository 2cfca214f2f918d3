"""A few runs around the nominal point that show whether a model is wrapped well enough to trust."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import ceil

import numpy as np

from harness.arrays import Array
from harness.errors import BudgetSpent, RunError
from harness.evaluation.evaluator import ModelEvaluator
from harness.evaluation.run_source import RunSource
from harness.evaluation.scales import scales_at
from harness.events import Reporter
from harness.numerics.noise import noise_along_line
from harness.problem.variables import Variables

_COARSE = 0.02  # a format's quantum, as a fraction of the variable's scale
_LINE = 4  # runs that measure noise
_PROBES = 2  # runs that may be needed to learn how many digits a response has
_SLOW = 5.0  # seconds of a run, from which the time of the others is worth a word
_HARMFUL = 0.02  # noise, as a fraction of the change over a difference step


@dataclass(frozen=True)
class ResponseCheck:
    name: str
    value: float
    source: str
    digits: int | None  # where it was read from text
    # Its change over one scale of each variable, to first order.
    effects: Mapping[str, float]


@dataclass(frozen=True)
class ModelCheck:
    responses: tuple[ResponseCheck, ...]
    curves: Mapping[str, tuple[int, str]]  # the length and the source
    folder: str | None
    reason: str | None  # why a response has no value


def check_model(
    evaluator: ModelEvaluator, variables: Variables, reporter: Reporter, *, quick: bool
) -> ModelCheck:
    """Run the nominal point and, unless `quick`, its neighbours. What that costs is reported beforehand.

    Raises RunError if the nominal run fails. All else that is amiss becomes a warning.
    """
    point = variables.nominal(variables.start)
    least, most = (0, 0) if quick else _further_runs(evaluator, variables)
    if most:
        reporter.progress(
            f"This takes about {1 + least} to {1 + most} runs: the nominal one, then others for gradients "
            "and noise. `--quick` makes only the first."
        )
    elif not evaluator.cheap:
        reporter.progress("This takes one run.")
    if evaluator.formats:
        evaluator.formats.survey(point, _COARSE)
    batch = evaluator.uncorrected.evaluate(point[None])
    if batch.failed[0]:
        raise RunError(f"the nominal run failed. {batch.reasons[0]}")
    latest = evaluator.source.latest if isinstance(evaluator.source, RunSource) else None
    sources = latest[1].sources if latest else {}
    if most and latest and (seconds := latest[0].seconds) >= _SLOW and 0 not in batch.reasons:
        reporter.progress(
            f"The first took {seconds:.0f} s, so the others take {ceil(least * seconds / 60)} to "
            f"{ceil(most * seconds / 60)} min if they run one at a time."
        )
    effects = np.zeros((len(evaluator.responses), 0))
    names = [variables.names[j] for j in _continuous(evaluator, variables)]
    if not quick and names and 0 not in batch.reasons:
        try:
            effects = _effects(evaluator, variables, point, reporter)
        except (RunError, BudgetSpent) as error:
            reporter.warn(str(error))
    digits = [found.digits if found.is_text else None for found in evaluator.digits]
    return ModelCheck(
        tuple(
            ResponseCheck(
                name, float(value), sources.get(name, ""), count, dict(zip(names, row, strict=False))
            )
            for name, value, count, row in zip(
                evaluator.responses, batch.values[0], digits, effects.tolist(), strict=True
            )
        ),
        {
            name: (len(rows[0]), sources.get(name, ""))
            for name, rows in batch.curves.items()
            if name in evaluator.curves and rows[0] is not None
        },
        latest[0].folder if latest else None,
        batch.reasons.get(0),
    )


def _further_runs(evaluator: ModelEvaluator, variables: Variables) -> tuple[int, int]:
    """Return the runs after the first with forward differences, and with central ones that are tuned once."""
    count = len(_continuous(evaluator, variables))
    if not count or evaluator.cheap or any(map(evaluator.gives_gradients, evaluator.responses)):
        return 0, 0
    return count + _LINE - (count == 1), 3 * count + _LINE + _PROBES


def _continuous(evaluator: ModelEvaluator, variables: Variables) -> list[int]:
    return [j for j in evaluator.used if j not in variables.discrete]


def _effects(evaluator: ModelEvaluator, variables: Variables, point: Array, reporter: Reporter) -> Array:
    columns = np.array(_continuous(evaluator, variables), dtype=np.intp)
    # A response that comes without gradients beside some that have them is seldom differenced.
    asked = [name for name in evaluator.responses if evaluator.gives_gradients(name)] or evaluator.responses
    gradients = evaluator.evaluate(point[None], wrt=columns.tolist(), responses=asked).gradients
    assert gradients is not None
    effects = gradients[0] * scales_at(variables, point[None]).scale[0, columns]
    shaping = {len(variables.random) + j for j in variables.shaping}
    for column, effect in zip(columns.tolist(), effects.T, strict=True):
        if np.isnan(effect).all():
            reporter.warn(f"The model fails on both sides of the nominal {variables.names[column]}.")
        elif not np.nan_to_num(effect).any() and column not in shaping:
            reporter.warn(f"No response changes with {variables.names[column]} at the nominal point.")
    if not evaluator.cheap and not any(map(evaluator.gives_gradients, evaluator.responses)):
        _warn_of_noise(evaluator, variables, point, gradients[0], reporter)
    return np.asarray(effects)


def _warn_of_noise(
    evaluator: ModelEvaluator, variables: Variables, point: Array, gradients: Array, reporter: Reporter
) -> None:
    """Warn of each response whose noise along a short line would spoil its finite differences."""
    columns = np.array(_continuous(evaluator, variables), dtype=np.intp)
    smooth = ~np.isin(columns, list(variables.allowed))
    if not smooth.any():
        return
    columns, gradients = columns[smooth], gradients[:, smooth]
    everywhere = np.ones((1, len(columns)), dtype=bool)
    fraction = evaluator.steps.fraction(np.ones(len(evaluator.responses), dtype=bool), columns)
    offsets = (
        evaluator.steps.candidates(point[None], columns, fraction, everywhere)[0][0] - point[columns, None]
    )
    step = np.nan_to_num(np.where(np.isnan(offsets[:, 0]), offsets[:, 1], offsets[:, 0]))
    scales = scales_at(variables, point[None])
    line = np.tile(point, (_LINE + 1, 1))
    line[:, columns] += np.arange(_LINE + 1)[:, None] * step
    if ((line < scales.lower) | (line > scales.upper)).any():
        return
    noise, _ = noise_along_line(np.arange(_LINE + 1.0), evaluator.uncorrected.evaluate(line).values, 2)
    signal = np.linalg.norm(np.nan_to_num(gradients) * step, axis=1)
    for name, size, change in zip(evaluator.responses, noise, signal, strict=True):
        if size > _HARMFUL * change and change > 0:
            reporter.warn(
                f"{name} is noisy: it scatters by about {size:.1g}, where a difference step changes it by "
                f"{change:.1g}. Tighten the solver's tolerance, set a longer `execution.differences.step` "
                f"than {fraction.max():.1g}, or use a method that needs no gradients."
            )
