"""Studies as YAML. PyYAML parses; the values are built here, so that limits apply before anything is expanded."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from twinbench.errors import InputError
from twinbench.inputs.files import UNDECODED, mistake, quoted, read_text

MAX_BYTES = 4_000_000
MAX_DEPTH = 32
MAX_ALIAS_CHARACTERS = 2_000_000
_TOO_DEEP = f"the nesting is deeper than the limit of {MAX_DEPTH} levels"

# YAML 1.2's spellings, so `no`, `1:30` and dates stay text. So does `010`, which is octal to some readers.
_DIGITS = r"(?:0|[1-9][0-9]*(?:_[0-9]+)*)"
_INTEGER = re.compile(rf"[-+]?{_DIGITS}")
_REAL = re.compile(rf"[-+]?(?:{_DIGITS}(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_WORDS_FOR_REALS = {".inf": math.inf, "+.inf": math.inf, "-.inf": -math.inf, ".nan": math.nan}
_STANDARD_TAGS = {f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "null", "seq", "map")}
# Text copied from a web page has no-break spaces where YAML needs plain ones.
_PASTED_SPACES = re.compile(r"(?m)(?:^|(?<=[:,-]))[ \xa0]+")


def read_yaml(path: Path) -> dict[str, Any]:
    """The file's mapping. Keys are the text as typed, and no two values share an object."""
    data = read_value(read_text(path, MAX_BYTES), path)
    if data is None:
        raise InputError(f"{path}: the file is empty")
    if not isinstance(data, dict):
        raise InputError(f"{path}: expected lines of the form 'key: value'")
    return data


def read_value(text: str, source: Path | str) -> Any:
    """Any YAML value. `source` names the text in messages."""
    path = Path(source)
    if "\xa0" in text:
        text = _PASTED_SPACES.sub(lambda spaces: " " * len(spaces[0]), text)
    try:
        return _Builder(path, yaml.parse(text, Loader=getattr(yaml, "CSafeLoader", yaml.SafeLoader))).document()
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(path, text, error) from None
    except yaml.reader.ReaderError as error:
        found = yaml.reader.Reader.NON_PRINTABLE.search(text)
        line = text.count("\n", 0, found.start() if found else 0) + 1
        raise mistake(path, line, f"remove the invisible character U+{error.character:04X}") from None


def write_yaml(data: Any) -> str:
    """Text that `read_yaml`, and any other YAML reader, reads back equal."""
    text = yaml.dump(data, Dumper=_Dumper, sort_keys=False, allow_unicode=True, default_flow_style=None, width=120)
    return text.replace("\xa0", "\\_").replace(UNDECODED, "\\uFFFD").replace("```", "\\x60``")


def _plain_value(text: str) -> Any:
    word = text.lower()
    if word in _WORDS:
        return _WORDS[word]
    if word in _WORDS_FOR_REALS:
        return _WORDS_FOR_REALS[word]
    number = text.replace("−", "-")
    if len(number) > 400 or not _REAL.fullmatch(number):
        return text
    return int(number) if _INTEGER.fullmatch(number) else float(number)


def _copy(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _copy(item) for key, item in value.items()}
    return [_copy(item) for item in value] if isinstance(value, list) else value


@dataclass
class _Node:
    """A value, with the size and depth that it has once its aliases are written out."""

    value: Any
    characters: int = 1
    depth: int = 0

    def include(self, child: "_Node") -> Any:
        self.characters += child.characters
        self.depth = max(self.depth, child.depth + 1)
        return child.value


class _Builder:
    def __init__(self, path: Path, events: Iterator[Any]) -> None:
        self.path, self.events = path, events
        self.anchors: dict[str, _Node] = {}
        self.aliased = 0

    def document(self) -> Any:
        data = None
        for event in self.events:
            if isinstance(event, yaml.NodeEvent):
                value = self.node(event, ()).value
                if data is not None and value is not None:
                    raise self.mistake(event, (), "a second document begins here; remove the '---' above it")
                data = data if value is None else value
        return _copy(data) if self.aliased else data

    def mistake(self, event: Any, keys: tuple[str, ...], cause: str) -> InputError:
        return mistake(self.path, event.start_mark.line + 1, f"{'.'.join(keys)}: {cause}" if keys else cause)

    def node(self, event: Any, keys: tuple[str, ...]) -> _Node:
        if isinstance(event, yaml.AliasEvent):
            return self.alias(event, keys)
        if len(keys) > MAX_DEPTH:
            raise self.mistake(event, (), _TOO_DEEP)
        if event.tag is not None and event.tag not in _STANDARD_TAGS:
            raise self.mistake(event, keys, f"tags such as {quoted(event.tag)} are not read; put text in quotes")
        if isinstance(event, yaml.ScalarEvent):
            text = self.text(event, keys)
            is_text = event.tag.endswith(":str") if event.tag else bool(event.style)
            node = _Node(text if is_text else _plain_value(text), len(text) + 1)
        else:
            node = self.sequence(keys) if isinstance(event, yaml.SequenceStartEvent) else self.mapping(keys)
        if event.anchor:
            self.anchors[event.anchor] = node
        return node

    def text(self, event: Any, keys: tuple[str, ...]) -> str:
        if UNDECODED in event.value and event.style != '"':
            raise self.mistake(event, keys, f"{quoted(event.value)} is not in UTF-8; save the file as UTF-8")
        return str(event.value)

    def alias(self, event: Any, keys: tuple[str, ...]) -> _Node:
        if event.anchor not in self.anchors:
            raise self.mistake(event, keys, f"*{event.anchor} needs a finished &{event.anchor} above it")
        node = self.anchors[event.anchor]
        self.aliased += node.characters
        if self.aliased > MAX_ALIAS_CHARACTERS:
            raise self.mistake(event, (), f"aliases expand past the limit of {MAX_ALIAS_CHARACTERS:,} characters")
        if len(keys) + node.depth > MAX_DEPTH:
            raise self.mistake(event, (), _TOO_DEEP)
        return node

    def sequence(self, keys: tuple[str, ...]) -> _Node:
        node = _Node([])
        while not isinstance(event := next(self.events), yaml.SequenceEndEvent):
            node.value.append(node.include(self.node(event, (*keys, str(len(node.value))))))
        return node

    def mapping(self, keys: tuple[str, ...]) -> _Node:
        node = _Node({})
        lines: dict[str, int] = {}
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise self.mistake(event, keys, "a key must be plain text")
            key = self.text(event, keys)
            node.characters += len(key)
            value = node.include(self.node(next(self.events), (*keys, key)))
            if key == "<<" and not event.style:
                for source in value if isinstance(value, list) else [value]:
                    if not isinstance(source, dict):
                        raise self.mistake(event, keys, "'<<' merges mappings only, as in '<<: *defaults'")
                    node.value.update({name: item for name, item in source.items() if name not in node.value})
            elif key in lines:
                raise self.mistake(event, (*keys, key), f"duplicate key; it is also on line {lines[key]}")
            else:
                lines[key] = event.start_mark.line + 1  # type: ignore[union-attr]
                node.value[key] = value
        return node


def _syntax_error(path: Path, text: str, error: yaml.MarkedYAMLError) -> InputError:
    lines = text.split("\n")
    line = min(error.problem_mark.line if error.problem_mark else 0, len(lines) - 1)
    if re.match(r" *\t", lines[line]):
        return mistake(path, line + 1, "this line is indented with a tab; YAML needs spaces")
    if "nesting depth" in str(error.problem):
        return mistake(path, line + 1, _TOO_DEEP)
    cause = f"not valid YAML: {error.problem}"
    if error.context and error.context_mark:
        cause += f" ({error.context} that begins on line {error.context_mark.line + 1})"
    if "mapping values" in cause:
        cause += "; check the indentation, and that a space follows each key's colon"
    if "escape" in cause or "hexdecimal" in cause:
        cause += "; put text with backslashes in single quotes"
    return mistake(path, line + 1, cause)


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_text(self, text: str) -> yaml.ScalarNode:
        # Only double quotes allow the escapes that `write_yaml` adds.
        special = not text.isprintable() or UNDECODED in text or "```" in text or _plain_value(text) is not text
        return self.represent_scalar("tag:yaml.org,2002:str", text, style='"' if special else None)


_Dumper.add_representer(str, _Dumper.represent_text)
_Dumper.add_multi_representer(Path, lambda dumper, path: dumper.represent_text(str(path)))
