"""Check a case's sections, and report the first mistake in one plain message."""

from collections.abc import Mapping

from pydantic import ValidationError

from rlmc.readers.validation import explain
from rlmc.storage.cases.case import Case


def validated(sections: Mapping[str, object]) -> Case:
    """Return the sections as a `Case`, or raise `ValueError`. A section of None is left out."""
    given = {name: section for name, section in sections.items() if section is not None}
    try:
        return Case.model_validate(given)
    except ValidationError as failure:
        mistakes = explain(failure, Case, if_missing="Add it; docs/case-files.md lists the keys.")
        raise ValueError(mistakes[0].message) from None
