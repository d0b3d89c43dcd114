"""Shows a result as text in a terminal, and as a table in a notebook."""

from html import escape


class Printed:
    """A base class for results. A subclass gives `_rows`, as pairs of a label and a text."""

    def _rows(self) -> list[tuple[str, str]]:
        raise NotImplementedError

    def __repr__(self) -> str:
        width = max(len(name) for name, _ in self._rows())
        return "\n".join(f"{name:<{width}}  {text}" for name, text in self._rows())

    def _repr_html_(self) -> str:
        style = "style='text-align:left;padding-right:1em'"
        row = f"<tr><th {style}>{{}}</th><td {style}>{{}}</td></tr>"
        # JupyterLab reads text between two dollar signs as mathematics, unless a tag is between.
        rows = [[escape(t).replace("$", "<span>$</span>") for t in pair] for pair in self._rows()]
        return f"<table>{''.join(row.format(*cells) for cells in rows)}</table>"


class Rows(Printed):
    """Pairs of a label and a text that belong to no result, such as one section of a report."""

    def __init__(self, rows: list[tuple[str, str]]) -> None:
        self._given = rows

    def _rows(self) -> list[tuple[str, str]]:
        return self._given

    def html(self) -> str:
        return self._repr_html_()
