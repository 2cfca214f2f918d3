"""Dakota's calibration to data, as an analysis of a study."""

from collections.abc import Sequence
from math import sqrt

from harness.cli.converting.optimization import convert_optimization
from harness.cli.converting.source import DakotaInput, DakotaModel, Plan
from harness.cli.converting.syntax import Block
from harness.cli.converting.tabular import read_cells, read_rows
from harness.cli.converting.uncertainty import continuous_names
from harness.cli.converting.variables import DakotaVariable, Entry
from harness.errors import InputError
from harness.spreadsheet import csv_text

type Columns = dict[str, list[float]]  # one value for each experiment


def convert_bayes(source: DakotaInput, method: Block, model: DakotaModel) -> Plan:
    """Return the plan of bayes_calibration."""
    if "calibrate_error_multipliers" in method:
        text = "not carried over: calibrate_error_multipliers (multiply `noise` by a random variable)"
        source.note(method, "calibrate_error_multipliers", text)
        method.take("calibrate_error_multipliers")
    has_priors = any(variable.role == "aleatory" for variable in model.variables.listed)
    active = model.variables.active("aleatory" if has_priors else "design")
    return _calibration(source, model, {v.name: v.as_random() for v in active}, "calibration")


def convert_least_squares(source: DakotaInput, method: Block, model: DakotaModel) -> Plan:
    """Return the plan of an optimiser of calibration_terms. Without data, those are the residuals."""
    block = model.responses.block
    has_constraints = any(
        "constraint" in keyword.name for part in (block, model.variables.block) for keyword in part.keywords
    )
    if has_constraints:
        if "calibration_data" in block or "calibration_data_file" in block:
            raise block.error("a calibration to data cannot have constraints here. Remove them.")
        return convert_optimization(source, method, model)
    entries = {variable.name: variable.as_design() for variable in model.variables.active("design")}
    return _calibration(source, model, entries, "least_squares")


def _calibration(source: DakotaInput, model: DakotaModel, entries: dict[str, Entry], method: str) -> Plan:
    responses, block = model.responses, model.responses.block
    if responses.kind != "calibration_terms":
        raise block.error("a calibration needs calibration_terms.")
    if "interpolate" in block:
        raise block.error(
            "data between the model's points cannot be converted. Give them at those points.", "interpolate"
        )
    fitted = [variable for variable in model.variables.listed if variable.name in entries]
    state = [variable for variable in model.variables.listed if variable.role == "state"]
    if (count := block.integer("num_config_variables") or 0) not in (0, len(state)):
        raise block.error(f"the configuration is the {len(state)} state variables.", "num_config_variables")
    conditions, measured, variances = _experiments(model, state[:count])
    for variable in state[:count]:
        values = conditions.pop(variable.name)
        entries[variable.name] = variable.typed(values[0])
        if len(set(values)) > 1:
            conditions[variable.name] = values
            entries[variable.name] = {"bounds": [min(values), max(values)]}
    given = block.numbers("weights")
    groups = list(responses.groups.values())
    if len(given) == len(groups):
        given = [weight for weight, names in zip(given, groups, strict=True) for _ in names]
    weights = (
        given
        if len(given) == len(measured)
        else block.numbers("weights", len(measured)) or [1.0] * len(measured)
    )
    noise: dict[str, float | str] = {}
    columns = conditions | measured
    for name, weight in zip(measured, weights, strict=True):
        own = variances.get(name, [1.0])
        if min(own) <= 0 or weight <= 0:
            raise block.error(f"the variance and the weight of {name} must be positive.")
        deviations = [sqrt(variance / weight) for variance in own]
        noise[name] = deviations[0] if len(set(deviations)) == 1 else f"{name}_noise"
        if len(set(deviations)) > 1:
            columns[f"{name}_noise"] = deviations
    table = source.add_table("measurements", csv_text(list(columns), zip(*columns.values(), strict=True)))
    is_weighted = bool(method == "calibration" or variances or given)
    analysis = {"method": method, "measurements": table} | ({"noise": noise} if is_weighted else {})
    return Plan(model, model.variables.entries(entries), analysis, continuous_names(fitted))


def _experiments(model: DakotaModel, state: Sequence[DakotaVariable]) -> tuple[Columns, Columns, Columns]:
    """Return the conditions, the measured values and their variances. With no data, the values are zero."""
    responses, block = model.responses, model.responses.block
    count, groups = block.integer("num_experiments") or 1, list(responses.groups.items())
    kinds = block.strings("experiment_variance_type") or ["none"]
    kinds = kinds * len(groups) if len(kinds) == 1 else block.strings("experiment_variance_type", len(groups))
    if "matrix" in kinds:
        raise block.error(
            "correlated errors cannot be converted. Give their diagonal.", "experiment_variance_type"
        )
    by_file = bool(block.take("calibration_data"))  # a file for each experiment and response
    if not by_file and "calibration_data_file" not in block:
        return {}, {name: [0.0] for name in responses.primary}, {}
    conditions: Columns = {}
    measured: Columns = {}
    variances: Columns = {}
    tabulated = 0 if "calibration_data_file" not in block else responses.scalars if by_file else len(groups)
    if tabulated:
        names = [name for _, own in groups[:tabulated] for name in own]
        noisy = [
            n
            for (_, own), kind in zip(groups[:tabulated], kinds, strict=False)
            if kind != "none"
            for n in own
        ]
        owners = [(conditions, v.name) for v in state if not by_file]
        owners += [*((measured, name) for name in names), *((variances, name) for name in noisy)]
        rows = read_rows(block, "calibration_data_file", len(owners))[:count]
        if len(rows) < count or any(isinstance(cell, str) for row in rows for cell in row):
            raise block.error(f"this file does not have {count} rows of numbers.", "calibration_data_file")
        for (columns, name), column in zip(owners, zip(*rows, strict=True), strict=True):
            columns[name] = list(map(float, column))
    folder = block.path.parent / (block.string("data_directory") or "")

    def add(columns: Columns, names: Sequence[str], pattern: str) -> None:
        for path in (folder / pattern.replace("\0", str(k + 1)) for k in range(count)):
            cells = read_cells(path)
            cells = cells * len(names) if columns is variances and len(cells) == 1 else cells
            if len(cells) != len(names) or any(isinstance(cell, str) for cell in cells):
                raise InputError(f"expected {len(names)} numbers.", place=str(path))
            for name, cell in zip(names, cells, strict=True):
                columns.setdefault(name, []).append(float(cell))

    if by_file and state:
        add(conditions, [variable.name for variable in state], "experiment.\0.config")
    for (descriptor, names), kind in list(zip(groups, kinds, strict=True))[tabulated:]:
        add(measured, names, f"{descriptor}.\0.dat")
        if kind != "none":
            add(variances, names, f"{descriptor}.\0.sigma")
    return conditions, measured, variances
