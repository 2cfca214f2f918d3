"""A Dakota responses block, and the statistics that a method's levels ask of it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

from harness.cli.converting.syntax import Block
from harness.cli.converting.variables import name_for

_STEMS = {
    "objective_functions": "obj_fn",
    "calibration_terms": "least_sq_term",
    "response_functions": "response_fn",
}


@dataclass(frozen=True)
class ResponsesBlock:
    """A field is spread out into its elements, as in the results file."""

    block: Block
    kind: str  # the keyword that counts the primary responses
    labels: dict[str, str]  # by name, in the driver's order
    groups: dict[str, list[str]]  # by descriptor, the names of each primary response: one, or a field's
    scalars: int  # how many of the groups are no field
    inequalities: list[str]
    equalities: list[str]

    @property
    def names(self) -> list[str]:
        return list(self.labels)

    @property
    def primary(self) -> list[str]:
        return [name for names in self.groups.values() for name in names]

    def analytic(self, derivatives: str) -> bool | list[str]:
        """Return the responses whose "gradients" or "hessians" the driver gives: all, none or a list."""
        block = self.block
        if block.choice(*(f"{how}_{derivatives}" for how in ("no", "numerical", "analytic", "mixed"))) == (
            f"analytic_{derivatives}"
        ):
            return True
        block.take(f"id_numerical_{derivatives}")
        positions = block.integers(keyword := f"id_analytic_{derivatives}")
        if not all(0 < position <= len(self.labels) for position in positions):
            raise block.error(f"the responses are numbered from 1 to {len(self.labels)}.", keyword)
        return [self.names[position - 1] for position in positions] or False


def read_responses(block: Block, taken: Collection[str]) -> ResponsesBlock:
    """Read a responses block. No response gets a name among `taken`."""
    block.require(*_STEMS)
    kind = next(kind for kind in _STEMS if kind in block)
    count, fields = block.integer(kind) or 0, block.integer("fields") or 0
    if not 0 <= fields <= count < 1e5 or block.integer("scalars") not in (None, count - fields):
        raise block.error(f"the scalars and the fields do not add up to {count}.", kind)
    if fields:
        block.require("lengths")
    lengths = block.integers("lengths", fields)
    unequal, equal = (
        block.integer(f"nonlinear_{word}_constraints") or 0 for word in ("inequality", "equality")
    )
    defaults = ["obj_fn"] if (kind, count) == ("objective_functions", 1) else _numbered(_STEMS[kind], count)
    defaults += [*_numbered("nln_ineq_con", unequal), *_numbered("nln_eq_con", equal)]
    descriptors = block.strings("descriptors", len(defaults)) or defaults
    if len(set(descriptors)) < len(descriptors):
        raise block.error("two responses have one descriptor. Rename one.", "descriptors")
    labels: dict[str, str] = {}
    groups: list[list[str]] = []
    for k, descriptor in enumerate(descriptors):
        groups.append([])
        for label in (
            _numbered(descriptor, lengths[k - count]) if count - fields <= k < count else [descriptor]
        ):
            groups[-1].append(name := name_for(label, {*taken, *labels}))
            labels[name] = label
    constraints = [names[0] for names in groups[count:]]
    primary = dict(zip(descriptors[:count], groups, strict=False))
    return ResponsesBlock(
        block, kind, labels, primary, count - fields, constraints[:unequal], constraints[unequal:]
    )


def number_text(value: float) -> str:
    """Return a number as a formula is to hold it."""
    return f"{value:.15g}"


def level_statistics(method: Block, names: Sequence[str], *, by_moments: bool) -> list[list[str | None]]:
    """Return for each response the statistics of its levels, in the order of Dakota's final statistics.

    A probability level of 0 or 1 has no statistic, and is None.

    Args:
        by_moments: A reliability index is a distance from the mean in standard deviations, as it is for
            every method of Dakota's but local_reliability.
    """
    method.take("distribution")
    method.take("compute")
    sign = -1 if method.choice("cumulative", "complementary") == "complementary" else 1
    computed = method.choice("probabilities", "reliabilities", "gen_reliabilities") or "probabilities"
    side = "<=" if sign > 0 else ">"
    found: list[list[str | None]] = [[] for _ in names]
    for kind in ("response", "probability", "reliability", "gen_reliability"):
        for statistics, g, levels in zip(found, names, _levels(method, kind, len(names)), strict=True):
            for level in levels:
                text = number_text(level)
                if kind == "probability":
                    chance = number_text(level if sign > 0 else 1 - level)
                    statistics.append(f"quantile({g}, {chance})" if 0 < level < 1 else None)
                elif kind == "reliability" and by_moments:
                    statistics.append(
                        f"mean({g}) {'-' if sign * level > 0 else '+'} {text.lstrip('-')}*std({g})"
                    )
                elif kind != "response":
                    statistics.append(f"level({g}, {number_text(sign * level + 0.0)})")
                elif computed == "reliabilities" and by_moments:
                    margin = f"mean({g}) - {text}" if sign > 0 else f"{text} - mean({g})"
                    statistics.append(f"({margin.replace('- -', '+ ')}) / std({g})")
                else:
                    statistics.append(
                        f"{'prob' if computed == 'probabilities' else 'beta'}({g} {side} {text})"
                    )
    return found


def system_statistics(method: Block, names: Sequence[str]) -> list[str]:
    """Return the probability that any response, or that each, is beyond its first level, its second, ..."""
    if not method.take("system"):
        return []
    join = " and " if method.choice("series", "parallel") == "parallel" else " or "
    side = ">" if "complementary" in method else "<="
    function = "beta" if "reliabilities" in method or "gen_reliabilities" in method else "prob"
    return [
        f"{function}({join.join(f'{g} {side} {number_text(z)}' for g, z in zip(names, levels, strict=True))})"
        for levels in zip(*_levels(method, "response", len(names)), strict=False)
    ]


def _levels(method: Block, kind: str, count: int) -> list[list[float]]:
    """Return each response's levels. Without their numbers, Dakota shares them out evenly."""
    keyword = f"{kind}_levels"
    counts = method.integers(f"num_{keyword}", count)
    levels = method.numbers(keyword, sum(counts) if counts else None)
    if not counts and len(levels) % count:
        raise method.error(
            f"{len(levels)} levels cannot be shared by {count} responses. Add num_{keyword}.", keyword
        )
    return [levels[a:b] for a, b in pairwise([0, *accumulate(counts or [len(levels) // count] * count)])]


def _numbered(stem: str, count: int) -> list[str]:
    return [f"{stem}_{k + 1}" for k in range(count)]
