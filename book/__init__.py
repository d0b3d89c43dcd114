"""Build the study, its results, the manual and the API reference into one offline site.

`make book` runs it.

__main__.py      builds the site and checks it
contents.yaml    the order of the chapters
sources.py       gathers the repository's pages for Sphinx
notebooks.py     collapses a notebook's long code, and marks its captions
citations.py     turns links to docs/references.bib into citations
bibliography.py  prints that file's entries
reference.py     lists the public API
docstrings.py    turns plain-text docstrings into reStructuredText
conf.py          configures Sphinx
style.css        adjusts the theme
links.py         checks the built site's links
"""
