"""A Dakota input as a whole: blocks joined by pointers, and the notes on what is not carried over."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path
from typing import Any

from harness.cli.converting import vocabulary
from harness.cli.converting.responses import ResponsesBlock, read_responses
from harness.cli.converting.syntax import Block, Keyword, read_blocks
from harness.cli.converting.variables import Entry, VariablesBlock, read_variables
from harness.errors import InputError, suggest

_SUB_METHODS = ("method_pointer", "method_pointer_list", "global_method_pointer", "local_method_pointer")
_DEEPEST = 20  # models within models; more can only be a circle
# What takes the place of a keyword that is left out.
_INSTEAD = {
    word: reason
    for words, reason in {
        "tabular_data tabular_data_file": "every run is in evaluations.csv",
        "results_output results_output_file hdf5": "the results are in result.json and results.h5",
        "graphics": "the plots are in report.html",
        "read_restart write_restart restart_file evaluation_cache": "every run is cached",
        "active_set_vector": "every run is asked for all values and derivatives",
        "fd_step_size interval_type method_source": "finite differences follow the printed digits",
        "convergence_tolerance max_iterations": "the method has its own `tolerance`",
        "allow_existing_results": "each run has a new folder",
        "samples_on_emulator": "the expansion is sampled until `tolerance` is met",
        "metadata": "the driver is asked for none, and must write none",
        "batch": "the driver gets one point at a time",
    }.items()
    for word in words.split()
}


@dataclass(frozen=True)
class DakotaModel:
    """What a method iterates on. For a surrogate, that is the model behind it."""

    block: Block
    variables: VariablesBlock
    responses: ResponsesBlock
    interface: Block | None  # None for a nested model, and for a surrogate of a table
    surrogate: Block | None = None


@dataclass(frozen=True)
class Plan:
    """What a method block becomes."""

    model: DakotaModel  # the one with the driver
    variables: dict[str, Entry]
    analysis: dict[str, Any]
    differentiated: list[str]  # the variables in which Dakota asks the driver for derivatives


@dataclass
class DakotaInput:
    path: Path
    blocks: list[Block]
    notes: list[tuple[int, str]] = field(default_factory=list)  # each with its line
    files: dict[str, str] = field(default_factory=dict)  # tables to write beside the study, by their ending
    sections: dict[str, Any] = field(default_factory=dict)  # further keys of the study

    @classmethod
    def read(cls, path: Path) -> "DakotaInput":
        return cls(path, read_blocks(path))

    def note(self, block: Block, keyword: str | None, text: str) -> None:
        """Tell the user something of a keyword, or of the block if that is None."""
        self.notes.append((block.line_of(keyword), text))

    def add_table(self, ending: str, text: str) -> str:
        """Have a CSV written beside the study, and return its name."""
        self.files[name := f"{self.path.stem}_{ending}.csv"] = text
        return name

    def top_method(self) -> Block:
        """Return the method that the environment names, or the one that no other block points to."""
        environments, methods = self._of_kind("environment"), self._of_kind("method")
        for environment in environments:
            environment.head.is_used = True
            if "top_method_pointer" in environment:
                return self.pointed_to(environment, "top_method_pointer", "method")
        pointers = (*_SUB_METHODS, "sub_method_pointer", "dace_method_pointer")
        inner = [v for block in self.blocks for k in block.keywords if k.name in pointers for v in k.values]
        tops = [method for method in methods if method.string("id_method") not in inner]
        if len(tops) != 1:
            cure = "Name the first with top_method_pointer." if methods else "Is this a Dakota input?"
            line = methods[0].head.line if methods else 1
            raise InputError(
                f"there are {len(tops)} methods to start with. {cure}", place=f"{self.path}:{line}"
            )
        tops[0].head.is_used = True
        return tops[0]

    def pointed_to(self, block: Block, pointer: str, kind: str) -> Block:
        """Return the block that a pointer names, the last of a list. Without one, Dakota's default."""
        candidates = self._of_kind(kind)
        by_id = {candidate.string(f"id_{kind}"): candidate for candidate in candidates}
        names = block.strings(pointer)
        if names and names[-1] not in by_id:
            cure = suggest(names[-1], filter(None, by_id))
            raise block.error(f"no {kind} block has the id '{names[-1]}'. {cure}", pointer)
        if not candidates:
            if kind != "model":
                raise block.error(f"there is no {kind} block. Add one.")
            return Block(self.path, Keyword("model", block.head.line))
        found = (
            by_id[names[-1]]
            if names
            else next((c for c in candidates if f"id_{kind}" not in c), candidates[-1])
        )
        found.head.is_used = True
        return found

    def model_of(self, method: Block, taken: tuple[str, ...] = ()) -> DakotaModel:
        """Return the model of a method, or of the method that it runs. `taken` names are not given out."""
        block, surrogate = self._model_block(method), None
        for _ in range(_DEEPEST):
            if not (kind := block.choice("surrogate", "active_subspace", "adapted_basis")):
                break
            surrogate = surrogate or block
            if "dace_method_pointer" in block:
                block = self._model_block(self.pointed_to(block, "dace_method_pointer", "method"))
            elif pointer := next(
                (p for p in ("truth_model_pointer", "ordered_model_fidelities") if p in block), None
            ):
                block = self.pointed_to(block, pointer, "model")
            elif "import_build_points_file" in block:
                break
            else:
                raise block.error("this surrogate has neither a model nor a table to be built on.", kind)
        else:
            raise block.error("the models point to each other in a circle.")
        for keyword in ("random_field", "solution_level_control"):
            if keyword in block:
                cure = "`field`" if keyword == "random_field" else "`fidelities`"
                raise block.error(
                    f"{keyword} cannot be converted. Remove it, and add {cure} by hand.", keyword
                )
        block.take("single")
        variables = read_variables(self.pointed_to(block, "variables_pointer", "variables"), taken)
        names = [*taken, *(variable.name for variable in variables.listed)]
        responses = read_responses(self.pointed_to(block, "responses_pointer", "responses"), names)
        has_driver = "nested" not in block and "surrogate" not in block
        interface = self.pointed_to(block, "interface_pointer", "interface") if has_driver else None
        return DakotaModel(block, variables, responses, interface, surrogate)

    def all_notes(self) -> list[tuple[int, str]]:
        """Return the notes by line, with one for every block and keyword that nothing has used."""
        return sorted(dict.fromkeys([*self.notes, *self._left_out()]), key=lambda note: note[0])

    def _left_out(self) -> Iterator[tuple[int, str]]:
        for block in self.blocks:
            if not block.head.is_used:
                yield (
                    block.head.line,
                    f"not carried over: this {block.head.name} block, which the study does not need",
                )
                continue
            unused = [k for part in (block, *block.parts.values()) for k in part.keywords if not k.is_used]
            for line, group in groupby(unused, lambda keyword: keyword.line):
                keywords = list(group)
                reasons = dict.fromkeys(_INSTEAD[k.name] for k in keywords if k.name in _INSTEAD)
                why = f" ({'; '.join(reasons)})" if reasons else ""
                yield line, f"not carried over: {' '.join(map(str, keywords))}{why}"

    def _model_block(self, method: Block) -> Block:
        for _ in range(_DEEPEST):
            pointer = next((p for p in ("model_pointer", "approx_model_pointer") if p in method), None)
            inner = next((p for p in _SUB_METHODS if p in method), None)
            if pointer or not inner:
                return self.pointed_to(method, pointer or "model_pointer", "model")
            method = self.pointed_to(method, inner, "method")
        raise method.error("the methods point to each other in a circle.")

    def _of_kind(self, kind: str) -> list[Block]:
        """A method block is headed by its method, if it names one."""
        return [b for b in self.blocks if vocabulary.BLOCKS.get(b.head.name, "method") == kind]
