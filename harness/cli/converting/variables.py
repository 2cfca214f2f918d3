"""A Dakota variables block, and the entry of a study that each of its variables becomes."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, combinations, pairwise
from math import inf, isfinite
from typing import Any

import numpy as np

from harness.cli.converting import vocabulary
from harness.cli.converting.syntax import Block
from harness.errors import InputError
from harness.numerics.probability import Marginal
from harness.problem.formula import Formula
from harness.problem.formula.syntax import KEYWORDS
from harness.study.variables import parse_variables

type Entry = Any  # what a study's `variables` holds for one name

_NO_BOUND = 1e30  # Dakota's stand-in for infinity
_REACH = 3  # standard deviations: where Dakota bounds an unbounded variable, for a design of experiments
_NEGLECTED = 1e-12  # the probability beyond the last value of a count that is listed value by value
_LENGTHS = ("elements_per_variable", "pairs_per_variable", "num_intervals")
_TAILED = ("negative_binomial_uncertain", "geometric_uncertain", "hypergeometric_uncertain")
_VIEWS = {"all": "design aleatory epistemic state", "uncertain": "aleatory epistemic"}
# Each parameter of our family, as a formula of Dakota's keywords. The first form that fits is used.
_BOUNDS = {"lower": "{lower_bounds}", "upper": "{upper_bounds}"}
_FAMILIES: dict[str, list[dict[str, str]]] = {
    "normal": [{"mean": "{means}", "std": "{std_deviations}"}],
    "lognormal": [
        {"mean": "{means}", "std": "{std_deviations}"},
        {"log_mean": "{lambdas}", "log_std": "{zetas}"},
        {"mean": "{means}", "std": "{means} * sqrt(exp((log({error_factors}) / 1.645)**2) - 1)"},
    ],
    "uniform": [_BOUNDS],
    "loguniform": [_BOUNDS],
    "triangular": [{"mode": "{modes}", **_BOUNDS}],
    "exponential": [{"scale": "{betas}"}],
    "beta": [{"alpha": "{alphas}", "beta": "{betas}", **_BOUNDS}],
    "gamma": [{"shape": "{alphas}", "scale": "{betas}"}],
    "gumbel": [{"location": "{betas}", "scale": "1 / {alphas}"}],
    "frechet": [{"shape": "{alphas}", "scale": "{betas}"}],
    "weibull": [{"shape": "{alphas}", "scale": "{betas}"}],
    "poisson": [{"mean": "{lambdas}"}],
    "binomial": [{"trials": "{num_trials}", "probability": "{probability_per_trial}"}],
}


@dataclass(frozen=True)
class DakotaVariable:
    """`given` holds its share of each keyword: a value, a list, or the name of an outer variable."""

    label: str
    name: str
    kind: str
    role: str  # design, aleatory, epistemic or state
    type: str  # continuous, or one of the SET_TYPES
    block: Block
    given: dict[str, Any] = field(default_factory=dict)

    @property
    def elements(self) -> list[Any]:
        """The values of a set, in Dakota's order; none for a range."""
        listed = (
            self.given.get("elements", self.given.get("abscissas", [])) if self.type != "continuous" else []
        )
        return sorted(map(self.typed, listed))

    @property
    def bounds(self) -> tuple[float, float]:
        """As given, or as Dakota infers them from a distribution. Infinite where there is none."""
        if self.role == "aleatory":
            marginal = self._marginal()
            reach = [marginal.mean + side * _REACH * marginal.std for side in (-1, 1)]
            lower, upper = (
                end if isfinite(end) else x for end, x in zip(marginal.support, reach, strict=True)
            )
            return float(lower), float(upper)
        lower, upper = (
            np.min(self.given.get("lower_bounds", -inf)),
            np.max(self.given.get("upper_bounds", inf)),
        )
        return float(lower) if lower > -_NO_BOUND else -inf, float(upper) if upper < _NO_BOUND else inf

    @property
    def initial(self) -> Any:
        """The initial point, with Dakota's default: the mean, the middle, or the value nearest to zero."""
        given, elements = self.given.get("initial_point"), self.elements
        if given is not None and (elements or self.role == "aleatory"):
            return self.typed(given)
        if self.role == "aleatory" and self.type == "string":
            return self.given["abscissas"][int(np.argmax(self.given["counts"]))]
        if self.role == "aleatory":
            return self.typed(self._marginal().nominal)
        if elements:
            return elements[(len(elements) - 1) // 2]
        lower, upper = self.bounds
        if given is None:
            given = (lower + upper) / 2 if isfinite(upper - lower) else 0.0
        return self.typed(min(max(given, lower), upper))

    def typed(self, value: Any) -> Any:
        """Return a value as the driver is to get it."""
        return value if self.type == "string" else int(value) if self.type == "integer" else float(value)

    def as_design(self) -> Entry:
        """Return the entry of a variable that an optimiser may move."""
        if self.type == "string":
            raise self.block.error(
                f"{self.label} is text, which cannot be optimised here. Run a study for each."
            )
        if self.elements:
            return {"values": self.elements, "start": self.initial} if self.elements[1:] else self.initial
        lower, upper = (self.typed(end) if isfinite(end) else None for end in self.bounds)
        if lower == upper is not None:
            return self.initial
        bounds = {} if lower is upper is None else {"bounds": [lower, upper]}
        return {"start": self.initial, **bounds, **({"integer": True} if self.type == "integer" else {})}

    def as_uniform(self) -> Entry:
        """Return the entry of a variable that is drawn evenly between its bounds, or among its values."""
        if self.elements:
            return self.among(self.elements)
        lower, upper = self.finite_bounds()
        family = "integers" if self.type == "integer" else "uniform"
        return {"distribution": family, "lower": lower, "upper": upper} if lower < upper else lower

    def finite_bounds(self) -> list[Any]:
        if not all(map(isfinite, bounds := self.bounds)):
            raise self.block.error(f"this method needs lower_bounds and upper_bounds for {self.label}.")
        return [self.typed(end) for end in bounds]

    def among(self, values: Sequence[Any], weights: Sequence[float] = ()) -> Entry:
        """Return the entry of a variable that takes these values, with probabilities in these proportions."""
        if len(values) == 1:
            return self.typed(values[0])
        chances = {"probabilities": [weight / sum(weights) for weight in weights]} if len(weights) else {}
        family = "categorical" if self.type == "string" else "discrete"
        return {"distribution": family, "values": [self.typed(value) for value in values], **chances}

    def as_random(self) -> Entry:
        """Return the entry of a variable that Dakota samples: by its distribution, if it has one."""
        given, family = self.given, self.kind.removesuffix("_uncertain")
        if family in _FAMILIES:
            return {"distribution": family, **self._parameters(family)}
        if family == "histogram_bin":
            self.block.require("counts", "ordinates")
            heights = {"counts": given["counts"]} if "counts" in given else {"densities": given["ordinates"]}
            return {"distribution": "histogram", "edges": given["abscissas"]} | {
                k: h[:-1] for k, h in heights.items()
            }
        if family == "histogram_point":
            self.block.require("counts")
            return self.among(given["abscissas"], given["counts"])
        if self.kind in _TAILED:
            return self.among(*self._counts())
        if self.kind == "discrete_uncertain_set":
            return self.among(given["elements"], given.get("set_probabilities", ()))
        if self.role == "epistemic" and len(given["lower_bounds"]) > 1:
            return self._mixture()
        return self.as_uniform()

    def as_epistemic(self) -> Entry:
        """Return the entry of a variable that is fixed but not known."""
        if self.type != "continuous":
            raise self.block.error(f"{self.label} is discrete, and an epistemic variable here is continuous.")
        if self.role == "aleatory":
            return {**self.as_random(), "epistemic": True}
        intervals = self._intervals() if self.role == "epistemic" else [(*self.finite_bounds(), 1.0)]
        if len(intervals) == 1:
            return {"interval": list(intervals[0][:2])}
        return {
            "intervals": [list(each[:2]) for each in intervals],
            "masses": [each[2] for each in intervals],
        }

    def _parameters(self, family: str) -> dict[str, Any]:
        forms = [(form, re.findall(r"\{(\w+)\}", " ".join(form.values()))) for form in _FAMILIES[family]]
        form, needed = min(forms, key=lambda each: len({*each[1]} - self.given.keys()))
        for keyword in needed:
            self.block.require(keyword)
        parameters = {key: _evaluated(text, self.given) for key, text in form.items()}
        for key, keyword in (("lower", "lower_bounds"), ("upper", "upper_bounds")):
            bound = self.given.get(keyword, inf)
            is_none = not isinstance(bound, str) and (
                abs(bound) >= _NO_BOUND or (family == "lognormal" and not bound)
            )
            if key not in parameters and not is_none:
                parameters[key] = bound
        return parameters

    def _counts(self) -> tuple[list[int], list[float]]:
        """Return the values and probabilities of a count. Dakota counts the failures, from zero."""
        from scipy import stats

        for keyword in vocabulary.spellings(vocabulary.VARIABLE_KINDS[self.kind][2]).values():
            self.block.require(keyword)
        given = self.given
        if self.kind == "hypergeometric_uncertain":
            law = stats.hypergeom(given["total_population"], given["selected_population"], given["num_drawn"])
        else:
            law = stats.nbinom(given.get("num_trials", 1), given["probability_per_trial"])
        if not law.isf(_NEGLECTED) < 10_000:
            raise self.block.error(f"the parameters of {self.label} give no distribution that can be listed.")
        values = np.arange(int(law.support()[0]), int(law.isf(_NEGLECTED)) + 1)
        return values.tolist(), law.pmf(values).tolist()

    def _intervals(self) -> list[tuple[float, float, float]]:
        lower, upper = self.given["lower_bounds"], self.given["upper_bounds"]
        masses = self.given.get("interval_probabilities", [1.0] * len(lower))
        return [(a, b, mass / sum(masses)) for a, b, mass in zip(lower, upper, masses, strict=True)]

    def _mixture(self) -> Entry:
        """Return the distribution that is uniform within each interval."""
        intervals = self._intervals()
        if self.type == "integer":
            values = sorted({value for a, b, _ in intervals for value in range(int(a), int(b) + 1)})
            return self.among(
                values, [sum(m / (b - a + 1) for a, b, m in intervals if a <= x <= b) for x in values]
            )
        edges = sorted({end for each in intervals for end in each[:2]})
        densities = [
            sum(m / (b - a) for a, b, m in intervals if a <= x and y <= b) for x, y in pairwise(edges)
        ]
        return {"distribution": "histogram", "edges": edges, "densities": densities}

    def _marginal(self) -> Marginal:
        entry = self.as_random()
        if not isinstance(entry, dict):
            entry = {"distribution": "discrete", "values": [entry]}
        try:
            variables = parse_variables({self.name: entry}, [])
        except InputError as error:
            raise self.block.error(f"{self.label}: {error.message}") from None
        return variables.transform(variables.start).marginals[0]


@dataclass(frozen=True)
class VariablesBlock:
    block: Block
    listed: tuple[DakotaVariable, ...]  # in the order of the parameters file

    def active(self, default: str) -> list[DakotaVariable]:
        """Return the variables that a method varies: by the block's `active`, or else by `default`."""
        self.block.take("active")
        view = self.block.choice("all", "design", "uncertain", "aleatory", "epistemic", "state") or default
        if not (found := [v for v in self.listed if v.role in _VIEWS.get(view, view)]):
            raise self.block.error(f"the method varies the {view} variables, and there are none.")
        return found

    def entries(self, varied: Mapping[str, Entry]) -> dict[str, Entry]:
        """Return every variable's entry. Those that are not `varied` stay at their initial points."""
        return {v.name: varied[v.name] if v.name in varied else v.initial for v in self.listed}  # noqa: SIM401

    def correlations(self, random: Collection[str]) -> list[list[Any]]:
        """Return the correlated pairs among the `random` names."""
        names = [v.name for v in self.listed if v.role == "aleatory"]
        keyword = "uncertain_correlation_matrix"
        if not any(name in random for name in names) or not (
            flat := self.block.numbers(keyword, len(names) ** 2)
        ):
            return []
        matrix = np.reshape(flat, (len(names), len(names)))
        if not np.allclose(matrix, matrix.T):
            raise self.block.error("the correlation matrix is not symmetric.", keyword)
        pairs = combinations([k for k, name in enumerate(names) if name in random], 2)
        return [[names[i], names[j], float(matrix[i, j])] for i, j in pairs if matrix[i, j]]


def read_variables(block: Block, taken: Collection[str] = ()) -> VariablesBlock:
    """Read a variables block. No variable gets a name among `taken`."""
    listed: list[DakotaVariable] = []
    for kind, (role, stem, _) in vocabulary.VARIABLE_KINDS.items():
        is_continuous = kind.startswith("continuous") or (role == "aleatory" and not _is_count(kind))
        for value_type in (
            vocabulary.SET_TYPES if "*" in stem else ["continuous" if is_continuous else "integer"]
        ):
            if part := block.parts.get(f"{kind} {value_type}" if "*" in stem else kind):
                for label, given in _shares(part, stem.replace("*", value_type[0]), value_type):
                    if any(label == other.label for other in listed):
                        raise part.error(f"two variables are called '{label}'. Rename one.", "descriptors")
                    name = name_for(label, [*taken, *(other.name for other in listed)])
                    listed.append(DakotaVariable(label, name, kind, role, value_type, part, given))
    if not listed:
        raise block.error("this block has no variable. Add one, such as continuous_design.")
    return VariablesBlock(block, tuple(listed))


def name_for(label: str, taken: Collection[str]) -> str:
    """Return the name nearest to a descriptor that a formula can spell, and that is still free."""
    name = re.sub(r"^(?![A-Za-z])", "v", re.sub(r"[^A-Za-z0-9_]+", "_", label))
    while name in taken or name in (*KEYWORDS, "pi"):
        name += "_"
    return name


def _is_count(kind: str) -> bool:
    return kind in (*_TAILED, "poisson_uncertain", "binomial_uncertain")


def _shares(part: Block, stem: str, value_type: str) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield each variable's descriptor, and its share of the values of each keyword."""
    head = part.head
    if len(head.values) != 1 or isinstance(head.values[0], str) or not 0 <= head.values[0] < 1e5:
        raise part.error(f"{head.name} needs the number of its variables.")
    count, is_interval = int(head.values[0]), "interval" in head.name
    listed = ["elements", "set_probabilities", "abscissas", "ordinates", "counts", "interval_probabilities"]
    listed += ["lower_bounds", "upper_bounds"] * is_interval
    for needed in {"elements", "abscissas", *listed[6:]} & vocabulary.KIND_KEYWORDS[
        head.name.split()[0]
    ].keys():
        part.require(needed)
    lengths = next((part.integers(name, count) for name in _LENGTHS if name in part), [])
    shares: dict[str, Sequence[Any]] = {}
    for name in [keyword.name for keyword in part.keywords]:
        is_text = name == "descriptors" or (
            value_type == "string" and name in ("elements", "abscissas", "initial_point")
        )
        read = part.strings if is_text else part.numbers
        if name in listed:
            values: list[Any] = read(name, sum(lengths) if lengths else None)
            if not lengths and (not count or len(values) % count):
                raise part.error(
                    f"the {len(values)} values of {name} cannot be shared evenly by {count}.", name
                )
            lengths = lengths or [len(values) // count] * count
            shares[name] = [values[a:b] for a, b in pairwise([0, *accumulate(lengths)])]
        elif name not in (*_LENGTHS, "scales", "scale_types", "categorical", "adjacency_matrix"):
            shares[name] = read(name, count)
    labels = shares.pop("descriptors", [f"{stem}_{k + 1}" for k in range(count)])
    for k, label in enumerate(labels):
        yield label, {name: values[k] for name, values in shares.items()}


def _evaluated(text: str, given: Mapping[str, Any]) -> float | str:
    """Return a parameter's value, or its formula where an outer variable sets a part of it."""
    used = {keyword: given[keyword] for keyword in re.findall(r"\{(\w+)\}", text)}
    if any(isinstance(value, str) for value in used.values()):
        return text.format(**used)
    return float(Formula.parse(re.sub(r"[{}]", "", text), list(used)).evaluate(used))
