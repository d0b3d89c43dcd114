"""Turn the repository's citations into Sphinx's.

In the repository, a citation is a Markdown link to an entry of docs/references.bib:

    [Longstaff and Schwartz (2001)](../docs/references.bib#longstaff2001)

The book keeps the link's text, and makes its year a sphinxcontrib-bibtex citation. This module
imports nothing from Sphinx, so that the ordinary tests can use it.
"""

import re

FILE = "docs/references.bib"
PAGE = "docs/references.md"
DIRECTIVE = "\n```{bibliography}\n:all:\n```\n"
# Code is matched first, so that an example of a citation is left as it is.
CITATION = re.compile(
    r"(`+).+?\1|\[(?P<text>[^\[\]`]+)\]\([^)#\s]*references\.bib#(?P<key>[^)\s]*)\)", re.DOTALL
)
YEAR = re.compile(r"\b\d{4}\b")


def as_roles(markdown: str, page: str) -> str:
    """Return `markdown` with each citation as a Sphinx role. Sphinx then reports unknown keys."""

    def as_role(match: re.Match[str]) -> str:
        if not match["text"]:
            return match[0]
        if not (match["key"] and YEAR.search(match["text"])):
            raise ValueError(f"{page} has the citation {match[0]}, which needs a year and a key.")
        return YEAR.sub(f"{{cite:year}}`{match['key']}`", match["text"], count=1)

    return CITATION.sub(as_role, markdown)
