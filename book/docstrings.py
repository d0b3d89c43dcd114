"""A Sphinx extension for the package's docstrings: plain text, `code` and Google-style sections."""

import re
from typing import Any

from sphinx.application import Sphinx
from sphinx.ext.napoleon import Config, GoogleDocstring
from sphinx.util.typing import stringify_annotation

# Sections are rendered as plain lists, so that one entry can describe several names: `low, high:`.
STYLE: Any = Config(
    napoleon_use_param=False, napoleon_custom_sections=[("Attributes", "params_style")]
)
CODE_OR_MARKUP = re.compile(r"(`[^`]+`)(\w?)|([*|\\]|_\b|-(?=-))")


def _escaped(match: re.Match[str]) -> str:
    """Escape a character that reStructuredText takes for markup, or a letter right after `code`."""
    code, suffix, markup = match.groups()
    if markup:
        return f"\\{markup}"
    return f"{code}\\ {suffix}" if suffix else code


def as_rst(lines: list[str]) -> list[str]:
    """Convert a docstring to reStructuredText.

    Indented paragraphs, which are equations or examples, keep their layout.
    """
    # If a section's heading is the first line, Python has removed the indentation of its entries.
    if lines[:1] in (["Args:"], ["Attributes:"]):
        lines = [lines[0], *(f"    {line}" if line else "" for line in lines[1:])]
    paragraphs = []
    after_prose = False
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
    """Convert a docstring in place for autodoc, and add the return type if it is one of rlmc's."""
    if lines and lines[0].startswith("Alias for field number"):
        lines.clear()
    lines[:] = [*as_rst(lines), ""]
    if what in ("function", "method"):
        returned = getattr(value, "__annotations__", {}).get("return")
        if "rlmc." in (kind := stringify_annotation(returned, "smart")):
            lines += [f":rtype: {kind}", ""]


def setup(app: Sphinx) -> None:
    """Have autodoc pass every docstring through `_convert`. Sphinx calls this."""
    app.connect("autodoc-process-docstring", _convert)
