"""Checks a case's sections, and gives one plain message for whatever is wrong with them."""

import re
from collections.abc import Mapping
from datetime import date
from typing import NamedTuple, get_args

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from rlmc.storage.cases.case import Case
from rlmc.storage.cases.fields import Section
from rlmc.support.checks import hint


class Place(NamedTuple):
    path: str  # such as store.ratchets[2].inject
    siblings: list[str]  # the keys that are known beside its last one
    section: type[Section]  # the innermost that it names


def validated(sections: Mapping[str, object]) -> Case:
    try:
        return Case.model_validate({k: v for k, v in sections.items() if v is not None})
    except ValidationError as failure:
        # A misspelt key also leaves the right one missing, and the misspelling is the cause.
        error = min(failure.errors(), key=lambda e: e["type"] != "extra_forbidden")
        raise ValueError(_message(error)) from None


def _message(error: ErrorDetails) -> str:
    (place, siblings, section), rule = _place_of(error), error["msg"]
    match error["type"]:
        case "extra_forbidden":
            near = hint(error["loc"][-1], siblings) or f" The keys here are {', '.join(siblings)}."
            return f"{place}: unknown key.{near}"
        case "missing":
            return f"{place} is missing. Add it; docs/case-files.md lists the keys."
        case "value_error":
            return f"{place}: {error['ctx']['error']}".removeprefix(": ")
        case "model_type":
            rule = f"Input should be keys with values ({', '.join(section.model_fields)})"
        case "float_parsing" | "float_type":
            rule = "Input should be a number, such as 1500 or 0.25"
        case "too_short" | "too_long":
            return f"{place}: {rule.replace(' after validation', '').lower()}."
    return f"{place}: got {error['input']!r:.60}, but it {rule.removeprefix('Input ')}. Correct it."


def _place_of(error: ErrorDetails) -> Place:
    place = Place("", [], Case)
    for part in error["loc"]:
        path, _, section = place
        if isinstance(part, int):
            place = place._replace(path=f"{path}[{part + 1}]")
        elif part != "None":  # which is the date of a curve that is one number
            day = re.match(r"datetime.datetime\((\d+), (\d+), (\d+)", part)
            path += f" at {date(*map(int, day.groups()))}" if day else f".{part}"
            field = section.model_fields.get(part)
            inner = _section_in(field.annotation) if field else None
            place = Place(path.lstrip("."), list(section.model_fields), inner or section)
    return place


def _section_in(annotation: object) -> type[Section] | None:
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return annotation
    return next(filter(None, map(_section_in, get_args(annotation))), None)
