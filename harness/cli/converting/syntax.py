"""Reading a Dakota input into blocks of keywords, which remember their lines and whether they were used."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from math import floor, isfinite
from pathlib import Path
from typing import Any

from harness.cli.converting import vocabulary
from harness.cli.converting.vocabulary import Spellings, spellings
from harness.errors import InputError, suggest
from harness.text import read_text

_LARGEST_FILE = 20_000_000
_MOST_VALUES = 1_000_000  # of one repeat count or range
_NUMBER = r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[ed][-+]?\d+)?|inf(?:inity)?\b)"
_STRING = r"""'[^']*'|"[^"]*\""""
_TOKEN = re.compile(
    rf"""(?P<skipped>[\s,=;\\]+|\#[^\n]*)
    |(?:(?P<count>\d+)[ \t]*\*[ \t]*)?
     (?:(?P<string>{_STRING})|(?P<numbers>{_NUMBER}(?:[ \t]*:[ \t]*{_NUMBER}){{0,2}})(?![\w.]))
    |(?P<word>[a-z_]\w*)""",
    re.VERBOSE | re.IGNORECASE,
)


@dataclass
class Keyword:
    name: str  # in full, once it has been recognised
    line: int
    starts_line: bool = False
    values: list[Any] = field(default_factory=list)  # floats and strings
    is_used: bool = False

    def __str__(self) -> str:
        shown = [f"{value:g}" if isinstance(value, float) else f"'{value}'" for value in self.values[:4]]
        return " ".join([self.name, *shown, *["..."] * (len(self.values) > 4)])


@dataclass
class Block:
    """A block, or one kind of variable within a block. To ask for a keyword marks it as used."""

    path: Path
    head: Keyword
    keywords: list[Keyword] = field(default_factory=list)
    parts: dict[str, "Block"] = field(default_factory=dict)  # of a variables block: "kind" or "kind type"

    def error(self, message: str, keyword: str | None = None) -> InputError:
        """Return an error at a keyword's line, or else at the block's."""
        return InputError(message, place=f"{self.path}:{self.line_of(keyword)}")

    def line_of(self, name: str | None) -> int:
        return next((keyword.line for keyword in self.keywords if keyword.name == name), self.head.line)

    def __contains__(self, name: str) -> bool:
        """Whether the keyword is there. It is not marked as used."""
        return any(keyword.name == name for keyword in self.keywords)

    def take(self, *names: str) -> Keyword | None:
        """Return the first of these keywords that is given."""
        found = next((keyword for keyword in self.keywords if keyword.name in names), None)
        if found:
            found.is_used = True
        return found

    def choice(self, *names: str) -> str | None:
        found = self.take(*names)
        return found.name if found else None

    def numbers(self, name: str, count: int | None = None) -> list[float]:
        """Return a keyword's numbers, of which there must be `count`; none if it is not given."""
        numbers = self._values(name, float, "numbers", count)
        if not name.endswith("bounds") and not all(map(isfinite, numbers)):
            raise self.error(f"{name} takes finite numbers.", name)
        return numbers

    def integers(self, name: str, count: int | None = None) -> list[int]:
        numbers = self.numbers(name, count)
        if not all(number.is_integer() for number in numbers):
            raise self.error(f"{name} takes whole numbers.", name)
        return [int(number) for number in numbers]

    def strings(self, name: str, count: int | None = None) -> list[str]:
        return self._values(name, str, "text in quotes", count)

    def integer(self, name: str) -> int | None:
        return next(iter(self.integers(name, 1)), None)

    def string(self, name: str) -> str | None:
        return next(iter(self.strings(name, 1)), None)

    def require(self, *names: str) -> None:
        """Raise InputError unless one of these keywords is given."""
        if not any(name in self for name in names):
            raise self.error(f"{self.head.name} needs {' or '.join(names)}. Add it.")

    def _values(self, name: str, kind: type, what: str, count: int | None) -> list[Any]:
        if (keyword := self.take(name)) is None:
            return []
        if not keyword.values or not all(isinstance(value, kind) for value in keyword.values):
            raise self.error(f"{name} takes {what}.", name)
        if count is not None and len(keyword.values) != count:
            raise self.error(f"{name} has {len(keyword.values)} values, and needs {count}.", name)
        return keyword.values


def read_blocks(path: Path) -> list[Block]:
    """Return the blocks of an input file. A method block's `head` is the method. Raises InputError."""
    blocks: list[Block] = []
    for keyword in _keywords(read_text(path, limit=_LARGEST_FILE), path):
        if kind := _block_started_by(keyword, blocks[-1].head.name if blocks else None):
            keyword.name = kind
            blocks.append(Block(path, keyword))
        elif blocks:
            blocks[-1].keywords.append(keyword)
        else:
            cure = suggest(keyword.name, vocabulary.BLOCKS.values())
            raise InputError(
                f"'{keyword.name}' starts no Dakota block. {cure}", place=f"{path}:{keyword.line}"
            )
    for block in blocks:
        if block.head.name == "method":
            _recognise_method(block)
        elif block.head.name == "variables":
            _recognise_variables(block)
        else:
            for keyword in block.keywords:
                _recognise(keyword, block, vocabulary.KEYWORDS[block.head.name])
    return blocks


def _keywords(text: str, path: Path) -> Iterator[Keyword]:
    """Yield each word with the values that follow it."""
    current: Keyword | None = None
    position, line, last_line = 0, 1, 0
    while position < len(text):
        token = _TOKEN.match(text, position)
        if token is None or (current is None and token.lastgroup in ("string", "numbers")):
            raise InputError(_explain(text[position:]), place=f"{path}:{line}")
        if token["word"]:
            if current:
                yield current
            current = Keyword(token["word"].lower(), line, starts_line=line > last_line)
        elif current and not token["skipped"]:
            count = int(token["count"] or 1)
            values = [token["string"][1:-1]] if token["string"] else _range(token["numbers"])
            if not 0 < count * len(values) <= _MOST_VALUES:
                message = f"'{token[0]}' stands for no value, or for more than {_MOST_VALUES:,}."
                raise InputError(message, place=f"{path}:{line}")
            current.values += values * count
        last_line = last_line if token["skipped"] else line
        position, line = token.end(), line + token[0].count("\n")
    if current:
        yield current


def _explain(rest: str) -> str:
    if rest[0] in "{%":
        return "this is a template. Fill it in with pyprepro first, and convert what that writes."
    if rest[0] in "'\"":
        return "a quotation mark is not closed."
    if rest[0] in "‘’“”":
        return "this is a typographic quotation mark. Type a plain one."
    return f"{rest.split()[0][:40]!r} is neither a keyword nor the value of one."


def _range(text: str) -> list[Any]:
    """Return the numbers of `a`, of `a:b` or of `a:step:b`. A range that cannot be listed is empty."""
    first, *rest = (float(part.lower().replace("d", "e")) for part in text.split(":"))
    if not rest:
        return [first]
    step = rest[0] if len(rest) == 2 else 1.0
    steps = (rest[-1] - first) / step + 1e-9 if step else -1
    return (
        [float(f"{first + k * step:.15g}") for k in range(floor(steps) + 1)]
        if 0 <= steps < _MOST_VALUES
        else []
    )


def _meanings(word: str, known: Spellings) -> list[str]:
    """Return the keywords that a word may stand for: itself, or those that it is the start of."""
    if word in known:
        return [known[word]]
    return list(dict.fromkeys(name for spelling, name in known.items() if spelling.startswith(word)))


def _block_started_by(keyword: Keyword, current: str | None) -> str | None:
    word, found = keyword.name, _meanings(keyword.name, vocabulary.BLOCKS)
    if word in vocabulary.BLOCKS:
        return found[0]
    # Within a line of a method block, `var` is short for variance_based_decomp.
    is_variance = current == "method" and not keyword.starts_line and "variance".startswith(word)
    return found[0] if len(found) == 1 and len(word) > 2 and not keyword.values and not is_variance else None


def _recognise(keyword: Keyword, block: Block, known: Spellings) -> None:
    """Spell a keyword out. One that is not known is refused where it might change the problem itself."""
    found, place = _meanings(keyword.name, known), f"{block.path}:{keyword.line}"
    if len(found) > 1:
        raise InputError(
            f"'{keyword.name}' may mean {' or '.join(found[:4])}. Write more of it.", place=place
        )
    if found:
        keyword.name = found[0]
    elif block.head.name in ("variables", "responses"):
        cure = suggest(keyword.name, known)
        raise InputError(f"'{keyword.name}' is no keyword of a {block.head.name} block. {cure}", place=place)


def _recognise_method(block: Block) -> None:
    known, common = vocabulary.METHOD_SPELLINGS, spellings(vocabulary.OF_EVERY_METHOD)
    words = [(keyword, keyword.name.removeprefix("nond_")) for keyword in block.keywords]
    named = [(keyword, [known[word]]) for keyword, word in words if word in known]
    named += [(k, _meanings(word, known)) for k, word in words if not k.values and word not in common]
    for keyword, found in named:
        if len(found) == 1:
            keyword.name, block.head = found[0], keyword
            block.keywords.remove(keyword)
            break
    own = spellings(vocabulary.METHOD_KEYWORDS.get(block.head.name, ""))
    for keyword in block.keywords:
        _recognise(keyword, block, common | own)


def _recognise_variables(block: Block) -> None:
    """Move each kind of variable, with the keywords that belong to it, to the block's `parts`."""
    own = vocabulary.KEYWORDS["variables"]
    # Dakota 6.24 lets option_1 and the like head the parameters of a lognormal. They add nothing.
    keywords, block.keywords = [k for k in block.keywords if not re.fullmatch(r"option_\d", k.name)], []
    kind, early = "", []
    for keyword in keywords:
        latest = list(block.parts.items())[-1:]
        if keyword.name not in own and _add_to_part(keyword, latest):
            continue
        types = _meanings(keyword.name, spellings(" ".join(vocabulary.SET_TYPES)))
        if len(types) == 1 and kind and "*" in vocabulary.VARIABLE_KINDS[kind][1]:
            _start_part(block, f"{kind} {types[0]}", keyword)
        elif _meanings(keyword.name, {**own, **vocabulary.KIND_SPELLINGS}):
            _recognise(keyword, block, {**own, **vocabulary.KIND_SPELLINGS})
            if keyword.name in own:
                block.keywords.append(keyword)
            elif "*" not in vocabulary.VARIABLE_KINDS[kind := keyword.name][1]:
                _start_part(block, kind, keyword)
        else:
            early.append(keyword)
    # Dakota lets a keyword stand away from its kind, where only one kind can own it.
    for keyword in early:
        owners = [part for part in block.parts.items() if _own_name(keyword.name, *part)]
        if len(owners) != 1 or not _add_to_part(keyword, owners):
            known = [name for kind in block.parts for name in vocabulary.KIND_KEYWORDS[kind.split()[0]]]
            cure = suggest(keyword.name, [*known, *own, *vocabulary.VARIABLE_KINDS])
            if _meanings(keyword.name, spellings(" ".join(known))):
                cure = "Give it once, right after the kind of variable that it belongs to."
            raise InputError(
                f"'{keyword.name}' is out of place. {cure}", place=f"{block.path}:{keyword.line}"
            )


def _start_part(block: Block, name: str, keyword: Keyword) -> None:
    if name in block.parts:
        raise InputError(f"{name} is given twice. Join the two.", place=f"{block.path}:{keyword.line}")
    keyword.name = name
    block.parts[name] = Block(block.path, keyword)


def _own_name(word: str, name: str, part: Block) -> str | None:
    """Return the keyword that a word stands for in this kind of variable, unless it is given already."""
    kind = name.split()[0]
    for prefix, owner in vocabulary.OLD_PREFIXES.items():
        word = word.removeprefix(prefix) if owner == kind else word
    found = _meanings(word, vocabulary.KIND_KEYWORDS[kind])
    return found[0] if len(found) == 1 and found[0] not in part else None


def _add_to_part(keyword: Keyword, parts: Sequence[tuple[str, Block]]) -> bool:
    for name, part in parts:
        if found := _own_name(keyword.name, name, part):
            keyword.name = found
            part.keywords.append(keyword)
            return True
    return False
