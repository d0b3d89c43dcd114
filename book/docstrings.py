"""A Sphinx extension for the package's docstrings: plain text, `code` and Google-style sections."""

import inspect
import re

from sphinx.application import Sphinx
from sphinx.ext.napoleon import Config, GoogleDocstring

from book import reference

STYLE = Config(napoleon_use_ivar=True, napoleon_use_param=False)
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
        kinds = [kind for kind in reference.returns(value) if inspect.isclass(kind)]
        paths = [f"{kind.__module__}.{kind.__name__}" for kind in kinds]
        if links := [f":class:`~{path}`" for path in paths if path.startswith("rlmc.")]:
            lines += [f":returns: {' or '.join(links)}", ""]


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-docstring", _convert)
