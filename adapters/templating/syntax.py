"""Jinja, set up so that a deck's bytes outside the placeholders pass through untouched."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import jinja2
from jinja2.ext import Extension
from jinja2.lexer import Token, TokenStream
from pydantic import Field

from harness.errors import InputError
from harness.options import Options
from harness.problem.digests import digest_loaded
from harness.text import sniff_encoding

from .formats import fixed, fortran

type Pair = tuple[str, str]

_LINE_END = re.compile(r"\r\n|\r|\n")
_MATHS = "pi sqrt exp log log10 sin cos tan asin acos atan atan2 sinh cosh tanh radians degrees floor ceil"
GLOBALS = {"abs": abs, "min": min, "max": max} | {name: getattr(math, name) for name in _MATHS.split()}


class Delimiters(Options):
    variable: Pair = Field(("{{", "}}"), description="Around a placeholder.")
    block: Pair | None = Field(default=None, description="Around a loop or a condition.")
    comment: Pair | None = Field(default=None, description="Around a comment of the template's own.")

    def pairs(self) -> tuple[Pair, Pair, Pair]:
        """Whoever gives up {{ }} has a deck full of braces, so {% and {# must lose their meaning too."""
        start, end = ("{", "}") if self.variable == ("{{", "}}") else self.variable
        return self.block or (f"{start}%", f"%{end}"), self.variable, self.comment or (f"{start}#", f"#{end}")


@dataclass(frozen=True)
class TemplateSource:
    text: str
    encoding: str
    mark: bytes  # of the byte order

    @classmethod
    def read(cls, path: Path) -> "TemplateSource":
        """Bytes of a legacy code page are carried along as they are, without a guess at what they mean."""
        data = path.read_bytes()
        digest_loaded(path, data)  # for the record of what a result was made from
        encoding, length = sniff_encoding(data)
        try:
            return cls(data[length:].decode(encoding, "surrogateescape"), encoding, data[:length])
        except UnicodeDecodeError:
            raise InputError(
                f"the file is not valid {encoding.upper()}. Save it again.", place=str(path)
            ) from None

    def encode(self, text: str) -> bytes:
        return self.mark + text.encode(self.encoding, "surrogateescape")


class Decks(jinja2.BaseLoader):
    """Templates by absolute path. Each is read once, so that an edit cannot reach a study that is running."""

    def __init__(self) -> None:
        self.sources: dict[str, TemplateSource] = {}

    def get_source(self, environment: jinja2.Environment, template: str) -> tuple[str, str, None]:
        if template not in self.sources:
            try:
                self.sources[template] = TemplateSource.read(Path(template))
            except OSError as error:
                raise jinja2.TemplateNotFound(
                    template, f"{template} cannot be read ({error.strerror})"
                ) from None
        return self.sources[template].text, template, None


class _KeepLineEnds(Extension):
    """Jinja makes all line ends alike. This puts back the one that each line had."""

    def filter_stream(self, stream: TokenStream) -> Iterable[Token]:
        assert isinstance(self.environment.loader, Decks)
        source = self.environment.loader.sources.get(stream.name or "")
        ends = _LINE_END.findall(source.text) if source and "\r" in source.text else None
        for token in stream:
            if ends and token.type == "data":
                *whole, rest = token.value.split("\n")
                own = ends[token.lineno - 1 : token.lineno - 1 + len(whole)]
                yield token._replace(value="".join(map(str.__add__, whole, own)) + rest)
            else:
                yield token


class _Assignments(Extension):
    """Reads dprepro's {w = 1.0}: it writes w, which is 1.0 unless the study has that variable."""

    def preprocess(self, source: str, name: str | None, filename: str | None = None) -> str:
        own = self.environment
        if own.variable_start_string == "{{":
            return source
        opening, closing = own.variable_start_string, own.variable_end_string
        return re.sub(
            rf"{re.escape(opening)}[ \t]*([A-Za-z_]\w*)[ \t]*=(?!=)(.+?){re.escape(closing)}",
            lambda match: (
                f"{own.block_start_string} set {match[1]} = {match[1]} | default({match[2]}) "
                f"{own.block_end_string}{opening}{match[1]}{closing}"
            ),
            source,
        )


class Environment(jinja2.Environment):
    def __init__(
        self, folder: Path, delimiters: Delimiters | Sequence[str], finalize: Callable[[object], object]
    ) -> None:
        if not isinstance(delimiters, Delimiters):
            delimiters = Delimiters(variable=(delimiters[0], delimiters[1]))
        block, variable, comment = delimiters.pairs()
        if len({block[0], variable[0], comment[0]}) < 3 or not all(
            map(str.strip, block + variable + comment)
        ):
            raise InputError("give three different openings, none of them empty.", at=("delimiters",))
        self.folder = folder
        self.decks = Decks()
        super().__init__(
            *block,
            *variable,
            *comment,
            loader=self.decks,
            undefined=jinja2.StrictUndefined,
            keep_trailing_newline=True,
            finalize=finalize,
            auto_reload=False,
            cache_size=-1,
            extensions=[_KeepLineEnds, _Assignments],
        )
        self.filters.update(fixed=fixed, fortran=fortran)
        # The same point must always give the same deck.
        del self.filters["random"], self.globals["lipsum"]
        self.globals.update(GLOBALS)

    def join_path(self, template: str, parent: str) -> str:
        """An included template is beside the one that includes it, or else beside the study."""
        beside = Path(parent).parent / template
        return str(
            beside if beside.exists() or not (self.folder / template).exists() else self.folder / template
        )
