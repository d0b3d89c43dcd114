"""A Sphinx extension that prints the bibliography in author-year style, sorted by author."""

from pybtex.database import Entry
from pybtex.plugin import register_plugin
from pybtex.style.formatting import toplevel
from pybtex.style.formatting.plain import Style
from pybtex.style.template import (
    Node,
    field,
    first_of,
    join,
    names,
    optional,
    optional_field,
    sentence,
    tag,
)
from sphinx.application import Sphinx


class AuthorYear(Style):
    """Formats an entry as: Authors (year). Title. *Venue* volume(number), pages. Links."""

    def __init__(self) -> None:
        super().__init__(name_style="lastfirst", abbreviate_names=True)

    def get_article_template(self, e: Entry) -> Node:
        """Return the layout of an entry. Every type of entry uses this one."""
        authors = names("author", sep=", ", sep2=" and ", last_sep=" and ")
        venue = first_of[optional_field("journal"), optional_field("booktitle")]
        volume = join[field("volume"), optional["(", field("number"), ")"]]
        return toplevel[
            sentence[join[authors, " (", field("year"), ")"]],
            optional[sentence[field("title")]],
            sentence[
                join(sep=" ")[tag("em")[venue], optional[volume]],
                optional[field("institution"), ", ", field("number")],
                optional_field("publisher"),
                optional_field("pages"),
            ],
            self.format_web_refs(e),
        ]

    get_incollection_template = get_misc_template = get_techreport_template = get_article_template


def setup(app: Sphinx) -> None:
    """Register the style under the name that conf.py gives. Sphinx calls this."""
    register_plugin("pybtex.style.formatting", "author_year", AuthorYear)
