"""A Sphinx extension for the package's docstrings: plain text, `code` and Google-style sections."""

import re
from typing import Any

from sphinx.application import Sphinx
from sphinx.ext.napoleon import Config, GoogleDocstring
from sphinx.util.typing import stringify_annotation

# Only as plain lists can one entry describe several names, as in `low, high: ...`.
STYLE: Any = Config(
    napoleon_use_param=False, napoleon_custom_sections=[("Attributes", "params_style")]
)
CODE_OR_MARKUP = re.compile(r"(`[^`]+`)(\w?)|([*|\\]|_\b|-(?=-))")


def _escaped(match: re.Match[str]) -> str:
    code, suffix, markup = match.groups()
    return f"\\{markup}" if markup else code + (suffix and f"\\ {suffix}")


def as_rst(lines: list[str]) -> list[str]:
    """Indented paragraphs, which are equations or examples, keep their layout."""
    if lines[:1] in (["Args:"], ["Attributes:"]):  # On the first line, it lost its indentation.
        lines = [lines[0], *(line and f"    {line}" for line in lines[1:])]
    paragraphs, after_prose = [], False
    for paragraph in "\n".join(lines).split("\n\n"):
        if not paragraph.startswith(" "):
            paragraphs.append(CODE_OR_MARKUP.sub(_escaped, paragraph))
        else:
            paragraphs.append(f"::\n\n{paragraph}" if after_prose else paragraph)
        after_prose = not paragraph.startswith(" ")
    return GoogleDocstring("\n\n".join(paragraphs), STYLE, what="function").lines()


def _convert(
    app: Sphinx, what: str, name: str, value: object, options: object, lines: list[str]
) -> None:
    if lines and lines[0].startswith("Alias for field number"):
        lines.clear()
    lines[:] = [*as_rst(lines), ""]
    if what in ("function", "method"):
        returned = getattr(value, "__annotations__", {}).get("return")
        if "rlmc." in (kind := stringify_annotation(returned, "smart")):
            lines += [f":rtype: {kind}", ""]


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-docstring", _convert)
