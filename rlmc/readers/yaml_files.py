"""Reads a YAML file as people save them, and leaves the guessing of types to its caller."""

import codecs
import re
from pathlib import Path
from typing import Any

import yaml

MOST_VALUES = 1_000_000
_ODD_SPACES = re.compile("[\xa0\u2002-\u200a\u202f\u3000]")  # as pasted from a page or a mail
_NOT_UTF8 = re.compile("[\udc80-\udcff]")


def entries(path: Path, example: str) -> list[tuple[yaml.Node, yaml.Node]]:
    """The file's top-level keys and values. `example` is a line to suggest if it has none."""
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
    return documents[0].value


def read_as_text(path: Path, example: str) -> dict[str, Any]:
    """The file as nested dicts and lists of text. A key with no value is None."""
    budget = iter(range(MOST_VALUES))

    def plain(node: yaml.Node, depth: int) -> Any:
        if next(budget, None) is None or depth > 20:
            raise ValueError(f"{path} is too large or refers to itself. Remove its aliases.")
        if isinstance(node, yaml.SequenceNode):
            return [plain(item, depth + 1) for item in node.value]
        if isinstance(node, yaml.ScalarNode):
            return None if tag(node) == "null" else node.value.strip()
        found: dict[str, Any] = {}
        for key, value in node.value:
            name = str(plain(key, depth + 1))
            if name in found:
                line = key.start_mark.line + 1
                raise ValueError(f"{path}, line {line}: {name!r} is set twice. Keep one.")
            found[name] = plain(value, depth + 1)
        return found

    return plain(yaml.MappingNode("", entries(path, example)), 0)


def tag(node: yaml.Node) -> str:
    return node.tag.rpartition(":")[2]


def _decoded(path: Path) -> str:
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise ValueError(f"Cannot read {path}: {error.strerror}.") from None
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        text = raw.removeprefix(codecs.BOM_UTF8).decode("utf-8", "surrogateescape")
        text = _without_legacy_comments(text, path)
    text = _ODD_SPACES.sub(" ", text)
    return re.sub(r"[ \t]+(?=\r?$)", "", text, flags=re.MULTILINE)  # PyYAML refuses a trailing tab.


def _without_legacy_comments(text: str, path: Path) -> str:
    """Which code page it is does not matter for a comment, or for a non-breaking space."""
    lines = text.split("\n")
    for number, line in enumerate(lines):
        if _NOT_UTF8.search(line):
            lines[number] = re.sub(r"(^|\s)#.*", "", line.replace("\udca0", " "))
            if _NOT_UTF8.search(lines[number]):
                raise ValueError(
                    f"{path}, line {number + 1}: not UTF-8 text. Save the file as UTF-8."
                )
    return "\n".join(lines)
