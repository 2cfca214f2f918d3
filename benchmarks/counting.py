"""One count of model runs for the harness, Dakota and OpenTURNS.

Every tool calls the same `CountingModel`. A run is a distinct point, with or without its derivatives, so a
tool is not charged for asking twice.
"""

import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import chdir, contextmanager
from math import pi, sqrt
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from scipy import optimize, special

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.reliability_problems import CountingModel

__all__ = ["CountingModel", "dakota_uncertain", "openturns_function", "openturns_law", "run_dakota"]

_DAKOTA_ORDER = ("normal", "lognormal", "gumbel", "weibull")


def _random(variables: Mapping[str, Any]) -> dict[str, Any]:
    return {name: law for name, law in variables.items() if isinstance(law, dict) and "distribution" in law}


def _dakota_parameters(law: Mapping[str, Any]) -> dict[str, float]:
    mean, std = law["mean"], law["std"]
    if law["distribution"] == "gumbel":
        alpha = pi / (std * sqrt(6))
        return {"alphas": alpha, "betas": mean - np.euler_gamma / alpha}
    if law["distribution"] == "weibull":
        ratio = 1 + (std / mean) ** 2
        shape = optimize.brentq(
            lambda k: special.gamma(1 + 2 / k) / special.gamma(1 + 1 / k) ** 2 - ratio, 0.2, 500
        )
        return {"alphas": shape, "betas": mean / special.gamma(1 + 1 / shape)}
    return {"means": mean, "std_deviations": std}


def _correlation_matrix(names: Sequence[str], correlations: Sequence[Sequence[Any]]) -> np.ndarray:
    matrix = np.eye(len(names))
    for first, second, value in correlations:
        i, j = names.index(first), names.index(second)
        matrix[i, j] = matrix[j, i] = value
    return matrix


def dakota_uncertain(variables: Mapping[str, Any], correlations: Sequence[Sequence[Any]] = ()) -> str:
    """The lines of a `variables` block for a study's random variables, given by `mean` and `std`."""
    laws, lines, order = _random(variables), [], []
    for family in _DAKOTA_ORDER:
        if names := [name for name, law in laws.items() if law["distribution"] == family]:
            order += names
            parameters = [_dakota_parameters(laws[name]) for name in names]
            lines.append(f"{family}_uncertain {len(names)}")
            lines += [f"{key} {' '.join(repr(float(p[key])) for p in parameters)}" for key in parameters[0]]
            lines.append("descriptors = " + " ".join(f"'{name}'" for name in names))
    assert len(order) == len(laws), "a family that this wrapper does not translate"
    if correlations:
        matrix = _correlation_matrix(order, correlations)
        lines.append("uncertain_correlation_matrix " + " ".join(map(str, matrix.flat)))
    return "\n".join(lines)


def run_dakota(
    deck: str,
    model: CountingModel,
    constants: Mapping[str, float] | None = None,
    free: CountingModel | None = None,
    timeout: float = 120,
) -> str | None:
    """Dakota's printed output, or None if it aborted. Its runs are added to `model`.

    The deck's interface is `analysis_drivers = 'counted' python`. Its descriptors name responses of `model`,
    or of `free` for formulas that cost no run. `constants` are inputs that the deck leaves out.
    """

    def callback(request: Mapping[str, Any]) -> dict[str, Any]:
        labels = list(request["cv_labels"])
        x = {**(constants or {}), **dict(zip(labels, request["cv"], strict=True))}
        wrt = [labels[i - 1] for i in request["dvv"]]
        count = len(request["asv"])
        values, gradients = np.zeros(count), np.zeros((count, len(wrt)))
        hessians = np.zeros((count, len(wrt), len(wrt)))
        for row, (name, wanted) in enumerate(zip(request["function_labels"], request["asv"], strict=True)):
            source = model if name in model.formulas or free is None else free
            if wanted & 1:
                values[row] = source.value(name, x)
            if wanted & 2:
                gradient = source.gradient(name, x)
                gradients[row] = [gradient.get(a, 0.0) for a in wrt]
            if wanted & 4:
                hessian = source.hessian(name, x)
                hessians[row] = [[hessian.get(a, {}).get(b, 0.0) for b in wrt] for a in wrt]
        return {"fns": values.tolist(), "fnGrads": gradients.tolist(), "fnHessians": hessians.tolist()}

    # Dakota ends its process on an error, and keeps state between studies, so each has a process of its own.
    import dakota.environment

    context = get_context("fork")
    receiver, sender = context.Pipe(duplex=False)

    def study(folder: str) -> None:
        with chdir(folder), _printing_to(Path("out.txt")):
            dakota.environment.study(callback=callback, input_string=deck).execute()
        sender.send(model.points)

    with TemporaryDirectory() as folder:
        process = context.Process(target=study, args=(folder,))
        process.start()
        sender.close()
        try:
            if not receiver.poll(timeout):
                return None
            model.points |= receiver.recv()
            process.join(timeout)
        except EOFError:
            return None
        finally:
            process.kill()
            process.join()
        return Path(folder, "out.txt").read_text(errors="replace")


@contextmanager
def _printing_to(path: Path) -> Iterator[None]:
    with path.open("w") as file:
        os.dup2(file.fileno(), 1)
        os.dup2(file.fileno(), 2)
        yield


def openturns_law(variables: Mapping[str, Any], correlations: Sequence[Sequence[Any]] = ()) -> Any:
    """The joint law of a study's random variables. The normal copula's correlations are the harness's."""
    import openturns as ot

    from harness.study import load_study

    laws = _random(variables)
    families = {
        "normal": ot.Normal,
        "lognormal": lambda *moments: ot.LogNormalMuSigma(*moments).getDistribution(),
        "gumbel": lambda *moments: ot.GumbelMuSigma(*moments).getDistribution(),
        "weibull": lambda *moments: ot.WeibullMinMuSigma(*moments).getDistribution(),
    }
    marginals = [
        families[law["distribution"]](float(law["mean"]), float(law["std"])) for law in laws.values()
    ]
    if not correlations:
        return ot.JointDistribution(marginals)
    model = {"adapter": "expression", "responses": {"total": " + ".join(laws)}}
    study = load_study({"variables": laws, "correlations": list(correlations), "model": model})
    cholesky = study.variables.transform(np.zeros(0)).cholesky
    matrix = cholesky @ cholesky.T
    np.fill_diagonal(matrix, 1.0)
    return ot.JointDistribution(marginals, ot.NormalCopula(ot.CorrelationMatrix(matrix)))


def openturns_function(model: CountingModel, response: str, variables: Mapping[str, Any]) -> Any:
    """A function of the random variables. With values only, it takes forward steps of 1e-5 deviations."""
    import openturns as ot

    laws = _random(variables)
    constants = {name: value for name, value in variables.items() if name not in laws}

    def named(x: Sequence[float]) -> dict[str, float]:
        return constants | dict(zip(laws, x, strict=True))

    def gradient(x: Sequence[float]) -> list[list[float]]:
        slopes = model.gradient(response, named(x))
        return [[slopes.get(name, 0.0)] for name in laws]

    function = ot.PythonFunction(
        len(laws),
        1,
        lambda x: [model.value(response, named(x))],
        gradient=gradient if model.gradients else None,
    )
    if not model.gradients:
        steps = [1e-5 * law["std"] for law in laws.values()]
        function.setGradient(ot.NonCenteredFiniteDifferenceGradient(steps, function.getEvaluation()))
    return function
