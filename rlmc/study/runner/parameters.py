"""A notebook's parameters: defaults from its tagged cell, and values from a YAML file.

The default's type decides how a value is read, because YAML's own guess is often wrong: it takes
`1e5` for text and `010` for eight.
"""

import ast
import json
import math
import re
from collections.abc import Iterable, Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any

import yaml

from rlmc.readers import yaml_files
from rlmc.study.errors import InputError, suggestion

_NUMBER = re.compile(r"[-+]?((0|[1-9][0-9]*(_[0-9]+)*)(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]{1,3})?")
_WANTED = {
    bool: "true or false",
    int: "a whole number, such as 200 or 1e5",
    float: "a number, such as 0.25 or 1e-3",
    str: "text, in quotes if it looks like something else",
    None: "a number, text, true, false, null or a flat list of those",
}


def read_defaults(notebook: Path) -> dict[str, Any]:
    """The assignments in the notebook's cell tagged `parameters`."""
    try:
        sources = [
            "".join(cell["source"])
            for cell in json.loads(notebook.read_text(encoding="utf-8"))["cells"]
            if "parameters" in cell["metadata"].get("tags", [])
        ]
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{notebook} is not a readable notebook ({error}).") from None
    if len(sources) != 1:
        raise InputError(f"{notebook} needs one cell tagged 'parameters', and has {len(sources)}.")
    try:
        defaults = dict(_assignment(statement) for statement in ast.parse(sources[0]).body)
    except SyntaxError as error:
        raise InputError(
            f"{notebook}: the parameters cell has `{(error.text or '').strip()}`. Each line must "
            f"be `name = value`, with {_WANTED[None].replace('null', 'None')}. "
            "Derive anything else in the next cell."
        ) from None
    if not isinstance(defaults.get("output_dir"), str):
        raise InputError(f'{notebook}: add `output_dir = ""` to the parameters cell.')
    return defaults


def _assignment(statement: ast.stmt) -> tuple[str, Any]:
    match statement:
        case ast.Assign([ast.Name(name)], source) | ast.AnnAssign(
            ast.Name(name), _, ast.expr() as source
        ):
            try:
                value = ast.literal_eval(source)
            except (TypeError, ValueError):
                value = ...
            items = value if isinstance(value, list) else [value]
            if all(item is None or type(item) in _WANTED for item in items):
                return name, value
    raise SyntaxError("not a flat literal", (None, 0, 0, ast.unparse(statement)))


def read_values(
    path: Path, defaults: Mapping[str, Any], others: Iterable[str] = ()
) -> dict[str, Any]:
    """The file's values for the names in `defaults`. Reports every mistake in the file at once.

    `others` are the parameters of other notebooks that share the file. They are passed over.
    """
    known = [*defaults, *others]
    values, lines, problems = {}, dict[str, int](), []
    try:
        entries = yaml_files.entries(path, "seed: 0")
    except ValueError as error:
        raise InputError(str(error)) from None
    for key, node in entries:
        name, line = str(key.value).strip(), key.start_mark.line + 1
        place = f"{path}, line {line}"
        if name in lines:
            problems.append(f"{place}: '{name}' is already set on line {lines[name]}. Keep one.")
        elif name not in known:
            problems.append(f"{place}: unknown parameter '{name}'. {suggestion(name, known)}")
        elif name in defaults:
            try:
                values[name] = read_value(node, defaults[name])
            except ValueError as error:
                problems.append(f"{place}: '{name}' {error}")
        lines.setdefault(name, line)
    if problems:
        raise InputError("\n".join(problems))
    return values


def read_value(node: yaml.Node, default: Any) -> Any:
    """`node` with the type of `default`. A `ValueError` says what the value "must be"."""
    if isinstance(node, yaml.SequenceNode) and (default is None or isinstance(default, list)):
        kinds = {type(item) for item in default or []}
        kind = float if kinds == {int, float} else kinds.pop() if len(kinds) == 1 else None
        return [_scalar(item, kind, "items must each be") for item in node.value]
    if isinstance(default, list):
        raise ValueError(f"must be a list, such as {json.dumps(default)}, not {_shown(node)}.")
    return _scalar(node, type(default), "must be")


def _scalar(node: yaml.Node, kind: type | None, must: str) -> Any:
    """Read `node` as `kind`. If the default does not tell the kind, go by how it is written."""
    kind = kind if kind in _WANTED else None
    if isinstance(node, yaml.ScalarNode):
        text, tag = node.value.strip(), yaml_files.tag(node)
        untyped = kind is None and node.style is None
        if untyped and (tag == "null" or text == "None"):
            return None
        if (untyped or kind is bool) and text.lower() in yaml.SafeLoader.bool_values:
            return yaml.SafeLoader.bool_values[text.lower()]
        if (untyped or kind in (int, float)) and _NUMBER.fullmatch(text):
            number = Decimal(text)
            whole = number == number.to_integral_value()
            if kind is int or (untyped and whole and "." not in text):
                if whole:
                    return int(number)
            elif math.isfinite(number):
                return float(number)
        elif kind in (str, None) and tag in ("str", "timestamp"):
            return node.value
    raise ValueError(f"{must} {_WANTED[kind]}, not {_shown(node)}.")


def _shown(node: yaml.Node) -> str:
    if isinstance(node, yaml.ScalarNode):
        return f"'{node.value}'" if node.value else "an empty value"
    return "a list" if isinstance(node, yaml.SequenceNode) else "nested names"
