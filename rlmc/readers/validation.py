"""Check what people write in case, sweep and parameter files, and explain each mistake plainly.

A file's layout is declared as pydantic models that derive from `Section`, with fields of the kinds
below. `explain` turns pydantic's error into sentences that give the place, the cause and the
remedy, and `validate_file` adds the line of each.
"""

import re
from collections.abc import Callable, Iterable, Mapping
from datetime import date
from typing import Annotated, Any, NamedTuple, TypeVar, get_args

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    TypeAdapter,
    ValidationError,
)
from pydantic_core import ErrorDetails

from rlmc.readers.yaml_files import KeyPath, YamlFile
from rlmc.support.checks import hint

Key = TypeVar("Key")
Value = TypeVar("Value")


class Section(BaseModel):
    """The base of every group of keys in a file. It refuses unknown keys, NaN and infinity.

    If a required key is missing, the `description` of its field is shown as the remedy.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def not_boolean(value: Any) -> Any:
    """Refuse True and False, which pydantic would take for the numbers 1 and 0."""
    if isinstance(value, bool):
        raise ValueError(f"must be a number, not {value}.")
    return value


def lower_case(value: Any) -> Any:
    """Trim a text and put it in lower case. Any other value is returned as it is."""
    return value.strip().lower() if isinstance(value, str) else value


def percentage(value: object) -> float | None:
    """Return 0.3 for a text such as "30%", or None if `value` is not a percentage."""
    if not isinstance(value, str):
        return None
    match = re.fullmatch(r"(-?\d+(?:[.,]\d+)?)\s*%", value.strip())
    return float(match[1].replace(",", ".")) / 100 if match else None


def _allow_percentage(value: Any) -> Any:
    share = percentage(value)
    return not_boolean(value) if share is None else share


def _allow_exponent(value: Any) -> Any:
    """Convert a text such as "1e5", which pydantic does not take for a whole number."""
    return float(value) if re.fullmatch(r"\d+e\d", str(value)) else not_boolean(value)


Number = Annotated[float, BeforeValidator(not_boolean)]
Whole = Annotated[int, BeforeValidator(_allow_exponent)]
Amount = Annotated[Number, Field(ge=0)]
Share = Annotated[float, BeforeValidator(_allow_percentage)]


def read_each(items: Mapping[Key, Any], read: Callable[[Key, Any], Value]) -> dict[Key, Value]:
    """Return `read(key, value)` by key, for keys that no `Section` can declare in advance.

    Every item is read even if an earlier one raises `ValueError`. All those errors are raised as
    one `ValidationError`, which places each at its key.
    """
    item: Any = Annotated[Any, PlainValidator(lambda key: read(key, items[key]))]
    return TypeAdapter(dict[Any, item]).validate_python({key: key for key in items})


def check_known(name: str, known: Iterable[str], noun: str) -> None:
    """Refuse a name that is not `known`. `noun` says what it should name, such as "parameter"."""
    choices = list(dict.fromkeys(known))
    if name not in choices:
        raise ValueError(_unknown(name, choices, noun))


def _unknown(name: str, known: list[str], noun: str) -> str:
    remedy = hint(name.lower(), known) or f" Choose from: {', '.join(known)}."
    return f"unknown {noun}.{remedy}"


class Mistake(NamedTuple):
    """One thing that is wrong: the keys that lead to it, and a message that names its place."""

    keys: KeyPath
    message: str


def validate_file(
    file: YamlFile,
    validate: Callable[[dict[str, Any]], Value],
    layout: type[Section] = Section,
) -> Value:
    """Return `validate(file.values)`, or raise a `ValueError` that lists every mistake by line.

    `layout` is the `Section` for the whole file, if there is one. The messages take the known keys
    and the remedies from it.
    """
    problems = list(file.repeated_keys)
    try:
        result = validate(file.values)
    except ValidationError as failure:
        problems += [(file.line_of(keys), message) for keys, message in explain(failure, layout)]
    if problems:
        problems.sort(key=lambda problem: problem[0])
        raise ValueError("\n".join(file.at_line(*problem) for problem in problems))
    return result


def explain(
    failure: ValidationError, layout: type[Section], if_missing: str = "Add it."
) -> list[Mistake]:
    """Return pydantic's errors for the section `layout` in plain words, with unknown keys first.

    A misspelt key also leaves the right key missing. Only the misspelling, which is the cause, is
    reported. `if_missing` is the remedy for a missing key whose field has no description.
    """
    errors = failure.errors()
    unknown = [error for error in errors if error["type"] == "extra_forbidden"]
    others = [
        error
        for error in errors
        if error["type"] != "extra_forbidden" and not _is_misspelt(error, unknown)
    ]
    return [Mistake(e["loc"], _message(e, layout, if_missing)) for e in unknown + others]


def _is_misspelt(error: ErrorDetails, unknown: list[ErrorDetails]) -> bool:
    """Whether `error` is a missing key, and an `unknown` key of the same section resembles it."""
    if error["type"] != "missing":
        return False
    section, missing = error["loc"][:-1], str(error["loc"][-1])
    beside = [other["loc"][-1] for other in unknown if other["loc"][:-1] == section]
    return any(hint(str(key).lower(), [missing]) for key in beside)


def _message(error: ErrorDetails, layout: type[Section], if_missing: str) -> str:
    keys = error["loc"]
    place = _place(keys)
    rule = error["msg"]
    match error["type"]:
        case "extra_forbidden":
            fields = _section_at(keys[:-1], layout).model_fields
            known = [name for name, field in fields.items() if not field.exclude]
            return f"{place}: {_unknown(str(keys[-1]), known, 'key')}"
        case "missing":
            field = _section_at(keys[:-1], layout).model_fields.get(str(keys[-1]))
            remedy = field.description if field and field.description else if_missing
            return f"{place} is missing. {remedy}"
        case "value_error":
            cause = str(error["ctx"]["error"])
            return f"{place}: {cause}" if place else cause
        case "too_short" | "too_long":
            return f"{place}: {rule.replace(' after validation', '').lower()}."
        case "model_type":
            names = ", ".join(_section_at(keys, layout).model_fields)
            rule = f"Input should be keys with values ({names})"
        case "float_parsing" | "float_type":
            rule = "Input should be a number, such as 1500 or 0.25"
    return f"{place}: got {error['input']!r:.60}, but it {rule.removeprefix('Input ')}. Correct it."


def _place(keys: KeyPath) -> str:
    """Write a path of keys for a reader, as in store.ratchets[2].inject. Lists count from 1."""
    place = ""
    for key in keys:
        if isinstance(key, int):
            place += f"[{key + 1}]"
        # The keys of a curve are dates, of which pydantic gives only the repr.
        elif day := re.match(r"datetime.datetime\((\d+), (\d+), (\d+)", key):
            place += f" at {date(*map(int, day.groups()))}"
        elif key != "None":  # A constant curve has the one key None.
            place += f".{key}"
    return place.lstrip(".")


def _section_at(keys: KeyPath, layout: type[Section]) -> type[Section]:
    """Return the innermost section that a path of keys enters, starting from `layout`."""
    section = layout
    for key in keys:
        if field := section.model_fields.get(str(key)):
            section = _section_in(field.annotation) or section
    return section


def _section_in(annotation: object) -> type[Section] | None:
    """Return the section inside a type such as `list[Factor] | None`, if there is one."""
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return annotation
    return next(filter(None, map(_section_in, get_args(annotation))), None)
