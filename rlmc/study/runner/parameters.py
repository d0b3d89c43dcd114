"""A notebook's parameters: defaults from its tagged cell, and values from a YAML file.

The default's type decides how a value is read, because YAML's own guess is often wrong: it takes
`1e5` for text and `010` for eight.
"""

import ast
import json
import math
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from decimal import Decimal
from pathlib import Path
from typing import Any

import yaml

from rlmc.readers import yaml_files
from rlmc.readers.validation import check_known, read_each, validate_file
from rlmc.study.errors import InputError

# A number in decimal or scientific notation. It has no leading zero, which could mean octal.
_NUMBER = re.compile(r"[-+]?((0|[1-9][0-9]*(_[0-9]+)*)(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]{1,3})?")
# How a message asks for each type. None stands for a default that leaves the type open.
_WANTED = {
    bool: "true or false",
    int: "a whole number, such as 200 or 1e5",
    float: "a number, such as 0.25 or 1e-3",
    str: "text, in quotes if it looks like something else",
    None: "a number, text, true, false, null or a flat list of those",
}


def read_defaults(notebook: Path) -> dict[str, Any]:
    """Return the names and values assigned in the notebook's cell tagged `parameters`."""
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
    """Return the name and value of `name = literal`, or raise `SyntaxError` for any other line."""
    match statement:
        case ast.Assign([ast.Name(name)], source) | ast.AnnAssign(
            ast.Name(name), _, ast.expr() as source
        ):
            with suppress(TypeError, ValueError):  # It is not a literal.
                value = ast.literal_eval(source)
                items = value if isinstance(value, list) else [value]
                if all(item is None or type(item) in _WANTED for item in items):
                    return name, value
    raise SyntaxError("not a flat literal", (None, 0, 0, ast.unparse(statement)))


def read_values(
    path: Path, defaults: Mapping[str, Any], others: Iterable[str] = ()
) -> dict[str, Any]:
    """Return the file's values for the names in `defaults`, or raise all its mistakes at once.

    `others` are the parameters of other notebooks that share the file. They are skipped.
    """
    known = [*defaults, *others]

    def read(name: str, given: Any) -> Any:
        check_known(name, known, "parameter")
        return read_value(given, defaults[name]) if name in defaults else None

    try:
        file = yaml_files.YamlFile(path, yaml_files.parse(path, "seed: 0"))
        values = validate_file(file, lambda given: read_each(given, read))
    except ValueError as error:
        raise InputError(str(error)) from None
    return {name: value for name, value in values.items() if name in defaults}


def read_value(given: Any, default: Any) -> Any:
    """Return one of a `YamlFile`'s values with the type of `default`, or raise `ValueError`."""
    if isinstance(given, list) and (default is None or isinstance(default, list)):
        kind = _item_type(default or [])
        return [_scalar(item, kind, "items must each be") for item in given]
    if isinstance(default, list):
        raise ValueError(f"must be a list, such as {json.dumps(default)}, not {_shown(given)}.")
    return _scalar(given, type(default), "must be")


def _item_type(default: list[Any]) -> type | None:
    """Return the type that a default list's items share, or None if they share none."""
    kinds = {type(item) for item in default}
    if kinds == {int, float}:
        return float
    return kinds.pop() if len(kinds) == 1 else None


def _scalar(given: Any, kind: type | None, must: str) -> Any:
    """Return one value as the type `kind`. If that is None or NoneType, its text decides the type.

    `must` is the first words of the message for a refused value, such as "must be".
    """
    kind = kind if kind in _WANTED else None
    refusal = ValueError(f"{must} {_WANTED[kind]}, not {_shown(given)}.")
    if not isinstance(given, yaml.ScalarNode):
        raise refusal
    text = given.value.strip()
    may_be_anything = kind is None and given.style is None  # Quotes would make it text.
    if may_be_anything and (yaml_files.is_null(given) or text == "None"):
        return None
    if (may_be_anything or kind is bool) and text.lower() in yaml.SafeLoader.bool_values:
        return yaml.SafeLoader.bool_values[text.lower()]
    if (may_be_anything or kind in (int, float)) and _NUMBER.fullmatch(text):
        number = _number(text, kind)
        if number is None:
            raise refusal
        return number
    if kind in (str, None) and yaml_files.tag(given) in ("str", "timestamp"):
        return given.value
    raise refusal


def _number(text: str, kind: type | None) -> int | float | None:
    """Return the number as `kind`, or None if it does not fit that type.

    With no `kind`, a whole number written without a point is an int, and any other is a float.
    """
    number = Decimal(text)  # A float would lose the last digits of a long whole number.
    is_whole = number == number.to_integral_value()
    if kind is int or (kind is None and is_whole and "." not in text):
        return int(number) if is_whole else None
    return float(number) if math.isfinite(number) else None


def _shown(given: Any) -> str:
    """Describe a refused value for a message."""
    if isinstance(given, yaml.ScalarNode):
        return f"'{given.value}'" if given.value else "an empty value"
    return "a list" if isinstance(given, list) else "nested names"
