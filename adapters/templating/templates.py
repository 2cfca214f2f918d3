"""The templates of one model: checked before any launch, then rendered at each point."""

import re
import threading
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import jinja2
from jinja2 import meta, nodes

from harness.errors import InputError, suggest
from harness.problem.adapter import Values
from harness.problem.reading import EvaluationFailed
from harness.problem.variables import Variables

from .formats import plain
from .syntax import Delimiters, Environment, TemplateSource

_NUMBER = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?")
_BRACES = "If these characters belong to the deck, choose other `delimiters`, such as ['<<', '>>']."
_INLINE = "<template>"  # Jinja's name for a template that has no file


def nominal_values(variables: Variables) -> Values:
    point = variables.nominal(variables.start).tolist()
    return variables.values_at(dict(zip(variables.names, point, strict=True)))


@dataclass(frozen=True)
class Template:
    compiled: jinja2.Template
    names: frozenset[str]  # those of the study that it uses itself
    source: TemplateSource

    def text(self, values: Values) -> str:
        """Raises EvaluationFailed, with the template's line."""
        try:
            # Half the cost of `render`, which copies the globals and the values twice.
            context = self.compiled.new_context({**self.compiled.environment.globals, **values}, shared=True)
            return "".join(self.compiled.root_render_func(context))
        except Exception:
            try:
                return self.compiled.render(values)  # fails again, with the template's lines in the traceback
            except Exception as error:
                raise _failure(error, self.compiled) from None

    def render(self, values: Values) -> bytes:
        return self.source.encode(self.text(values))


class TemplateFailed(EvaluationFailed):
    def __init__(self, reason: str, place: str | None) -> None:
        super().__init__(f"{Path(place).name}: {reason}" if place else reason)
        self.reason = reason
        self.place = place


class Templates:
    """`write` is what a placeholder without a format does with its value."""

    def __init__(
        self,
        folder: Path,
        variables: Variables,
        delimiters: Delimiters | Sequence[str] = ("{{", "}}"),
        write: Callable[[object], object] = plain,
    ) -> None:
        self.used: set[str] = set()
        self._nominal = nominal_values(variables)
        self._write = write
        self._watched: dict[int, list[str]] = {}  # by thread
        self._checked: set[str] = set()
        self._environment = Environment(folder, delimiters, self._finalize)

    def load(self, path: Path) -> Template:
        """Raises InputError, with the line, for all that would go wrong at the nominal point."""
        if not path.is_file():
            there = [entry.name for entry in path.parent.iterdir()] if path.parent.is_dir() else []
            raise InputError(f"there is no template {path}. {suggest(path.name, there)}")
        with _as_input_error():
            compiled = self._environment.get_template(str(path))
            sources = self._environment.decks.sources
            template = Template(compiled, self._check_file(str(path), frozenset()), sources[str(path)])
            template.text(self._nominal)
            for name in sources.keys() - self._checked:  # included under a computed name
                self._check_file(name, None)
        return template

    def inline(self, text: str) -> Template | None:
        """The template in an argument, or None for plain text."""
        environment = self._environment
        if environment.variable_start_string not in text:
            return None
        with _as_input_error():
            names = self._check(environment.parse(text), None, frozenset())
            template = Template(environment.from_string(text), names, TemplateSource(text, "utf-8", b""))
            template.text(self._nominal)
        return template

    def numbers_written(self, render: Callable[[], object]) -> list[str]:
        """The text of each number that a placeholder writes while `render` runs."""
        written = self._watched[threading.get_ident()] = []
        try:
            render()
        finally:
            del self._watched[threading.get_ident()]
        return [number for text in written for number in _NUMBER.findall(text)]

    def _finalize(self, value: object) -> object:
        text = self._write(value)
        if self._watched and (written := self._watched.get(threading.get_ident())) is not None:
            written.append(str(text))
        return text

    def _check_file(self, name: str, inherited: frozenset[str] | None) -> frozenset[str]:
        self._checked.add(name)
        environment = self._environment
        text, *_ = environment.decks.get_source(environment, name)
        return self._check(environment.parse(text, name, name), name, inherited)

    def _check(
        self, tree: nodes.Template, file: str | None, inherited: frozenset[str] | None
    ) -> frozenset[str]:
        """Refuse unknown names, also in a branch that the nominal point does not take."""
        environment = self._environment
        mentions = list(tree.find_all(nodes.Name))
        free = meta.find_undeclared_variables(tree)
        own = {node.name for node in mentions if node.ctx != "load"} | _imported(tree)
        if inherited is not None:
            known = {*self._nominal, *environment.globals, *inherited, *own, *_optional(tree)}
            for node in mentions:
                if node.name in free and node.name not in known:
                    raise InputError(
                        f"'{node.name}' is not a variable of the study. {suggest(node.name, self._nominal)}",
                        place=file and f"{file}:{node.lineno}",
                    )
        # A variable may be called `exp` or `range`, and Jinja does not count those as undeclared.
        names = frozenset(node.name for node in mentions if node.ctx == "load" and node.name in self._nominal)
        names &= free | environment.globals.keys()
        self.used |= names
        for other in meta.find_referenced_templates(tree):
            if other is None:  # any template may be included, so any variable may matter
                self.used |= self._nominal.keys()
            elif (path := environment.join_path(other, file or "")) not in self._checked and Path(
                path
            ).is_file():
                self._check_file(path, None if inherited is None else inherited | own | {"loop"})
        return names


def _imported(tree: nodes.Template) -> set[str]:
    names = {node.name for node in tree.find_all(nodes.Macro)}
    return names | {node.target for node in tree.find_all(nodes.Import)}


def _optional(tree: nodes.Template) -> set[str]:
    """Names that the template is ready to do without: `x | default(1)` and `x is defined`."""
    guards = [node.node for node in tree.find_all(nodes.Filter) if node.name in ("default", "d")]
    guards += [node.node for node in tree.find_all(nodes.Test) if node.name in ("defined", "undefined")]
    return {node.name for node in guards if isinstance(node, nodes.Name)}


def _failure(error: Exception, template: jinja2.Template) -> TemplateFailed:
    assert isinstance(template.environment, Environment)
    files = template.environment.decks.sources
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename in files]
    place = f"{frames[-1].filename}:{frames[-1].lineno}" if frames else None
    reason = "the template includes itself" if isinstance(error, RecursionError) else str(error)
    return TemplateFailed(f"{reason.rstrip('.')}.", place)


@contextmanager
def _as_input_error() -> Iterator[None]:
    try:
        yield
    except jinja2.TemplateSyntaxError as error:
        place = f"{error.filename}:{error.lineno}" if error.filename not in (None, _INLINE) else None
        cure = "" if isinstance(error, jinja2.TemplateAssertionError) else f" {_BRACES}"
        raise InputError(f"{(error.message or '').rstrip('.')}.{cure}", place=place) from None
    except jinja2.TemplateNotFound as error:
        raise InputError(f"{error}.") from None
    except TemplateFailed as error:
        raise InputError(f"at the nominal point, {error.reason}", place=error.place) from None
