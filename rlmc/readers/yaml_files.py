"""Read a YAML file in any usual encoding, and leave the type of each value to the caller.

YAML's own guess at a type is often wrong: it takes `1e5` for text and `010` for eight.
"""

import codecs
import re
from pathlib import Path
from typing import Any

import yaml

# The keys and list positions that lead from the top of a file to one of its values.
KeyPath = tuple[str | int, ...]

# Aliases let a short file stand for endless values, or contain itself. No real file comes near
# either limit.
MOST_VALUES = 1_000_000
MOST_DEPTH = 20
_ODD_SPACES = re.compile("[\xa0\u2002-\u200a\u202f\u3000]")  # As pasted from a web page.
_NOT_UTF8 = re.compile("[\udc80-\udcff]")  # What "surrogateescape" makes of undecodable bytes.


def parse(path: Path, example: str) -> yaml.MappingNode:
    """Return the file's top-level mapping. `example` is a line to suggest if the file is empty."""
    text = _decoded(path)
    try:
        documents = [d for d in yaml.compose_all(text, yaml.SafeLoader) if tag(d) != "null"]
    except yaml.MarkedYAMLError as error:
        marks = [mark for mark in (error.context_mark, error.problem_mark) if mark]
        lines = " to ".join(dict.fromkeys(str(mark.line + 1) for mark in marks))
        raise ValueError(
            f"{path}, line {lines}: not valid YAML ({error.problem}). "
            "Write one `name: value` on each line, with spaces and no tabs."
        ) from None
    except yaml.YAMLError:
        raise ValueError(f"{path} has control characters. Save it as plain UTF-8 text.") from None
    except RecursionError:
        raise ValueError(f"{path} is nested too deeply. Check its brackets.") from None
    if not documents:
        raise ValueError(f"{path} is empty. Give at least one line, such as `{example}`.")
    if len(documents) > 1 or not isinstance(documents[0], yaml.MappingNode):
        raise ValueError(f"{path} must be one set of `name: value` lines, with a space after ':'.")
    return documents[0]


class YamlFile:
    """The contents of a parsed YAML file, with the line of each value.

    Attributes:
        values: nested dicts and lists. Their scalars are YAML nodes, which keep the text as it
            was written and tell whether it was quoted.
        repeated_keys: a line number and a message for each key that its mapping already has.
    """

    def __init__(self, path: Path, top: yaml.MappingNode) -> None:
        self.repeated_keys: list[tuple[int, str]] = []
        self._path = path
        self._lines: dict[KeyPath, int] = {}
        self._value_count = 0
        self.values: dict[str, Any] = self._unpack(top, ())

    def line_of(self, keys: KeyPath) -> int:
        """Return the line of a value, or of its nearest parent if it is absent. 0 means no line."""
        while keys and keys not in self._lines:
            keys = keys[:-1]
        return self._lines.get(keys, 0)

    def at_line(self, line: int, message: str) -> str:
        """Return `message` after the file's name and, unless it is 0, the line number."""
        return f"{self._path}, line {line}: {message}" if line else f"{self._path}: {message}"

    def _unpack(self, node: yaml.Node, keys: KeyPath) -> Any:
        self._value_count += 1
        if self._value_count > MOST_VALUES or len(keys) > MOST_DEPTH:
            raise ValueError(f"{self._path} is too large or refers to itself. Remove its aliases.")
        if isinstance(node, yaml.MappingNode):
            return self._unpack_mapping(node, keys)
        if isinstance(node, yaml.SequenceNode):
            items = []
            for position, item in enumerate(node.value):
                self._lines[*keys, position] = item.start_mark.line + 1
                items.append(self._unpack(item, (*keys, position)))
            return items
        return node

    def _unpack_mapping(self, node: yaml.MappingNode, keys: KeyPath) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, value in node.value:
            line = key.start_mark.line + 1
            if isinstance(key, yaml.ScalarNode):
                name = key.value.strip()
            else:  # Such as `[a, b]: 1`, which the caller will refuse as an unknown key.
                name = str(_as_text(self._unpack(key, (*keys, "?"))))
            if name in found:
                first = self._lines[*keys, name]
                message = f"{name!r} is set twice, first on line {first}. Keep one."
                self.repeated_keys.append((line, message))
            else:
                self._lines[*keys, name] = line
                found[name] = self._unpack(value, (*keys, name))
        return found


def read_as_text(path: Path, example: str) -> dict[str, Any]:
    """Return the file as nested dicts and lists of text. A key with no value gives None."""
    file = YamlFile(path, parse(path, example))
    if file.repeated_keys:
        raise ValueError(file.at_line(*file.repeated_keys[0]))
    return _as_text(file.values)


def _as_text(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _as_text(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_as_text(item) for item in value]
    return None if is_null(value) else value.value.strip()


def is_null(value: object) -> bool:
    """Whether one of a `YamlFile`'s values is empty, `null` or `~`."""
    return isinstance(value, yaml.ScalarNode) and tag(value) == "null"


def tag(node: yaml.Node) -> str:
    """Return the type that YAML gives a node, such as "str", "int", "timestamp" or "null"."""
    return node.tag.rpartition(":")[2]


def _decoded(path: Path) -> str:
    """Return the file's text, from UTF-8 or UTF-16, with unusual and trailing spaces cleaned up."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise ValueError(f"Cannot read {path}: {error.strerror}.") from None
    is_utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if is_utf16 else "utf-8-sig")
    except UnicodeDecodeError:
        text = raw.removeprefix(codecs.BOM_UTF8).decode("utf-8", "surrogateescape")
        text = _without_legacy_comments(text, path)
    text = _ODD_SPACES.sub(" ", text)
    return re.sub(r"[ \t]+(?=\r?$)", "", text, flags=re.MULTILINE)  # PyYAML refuses a trailing tab.


def _without_legacy_comments(text: str, path: Path) -> str:
    """Rescue a file in a legacy code page if only its comments and spaces are outside ASCII.

    The comments are dropped and non-breaking spaces become plain ones, so the code page need not be
    known. Any other undecodable byte is refused.
    """
    lines = text.split("\n")
    for number, line in enumerate(lines):
        if _NOT_UTF8.search(line):
            lines[number] = re.sub(r"(^|\s)#.*", "", line.replace("\udca0", " "))
            if _NOT_UTF8.search(lines[number]):
                raise ValueError(
                    f"{path}, line {number + 1}: not UTF-8 text. Save the file as UTF-8."
                )
    return "\n".join(lines)
