"""Where a notebook puts its figures, tables and claims."""

import dataclasses
import io
import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from rlmc.study import records, tables
from rlmc.study.claims import Claim, Finding
from rlmc.study.runner import deferred
from rlmc.support.atomic import replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

# Figures are committed, so a PNG is saved at the first of _PNG_DPIS that keeps it within
# _PNG_BYTES, or else at the last.
_PNG_BYTES = 350_000
_PNG_DPIS = (180, 140, 110, 80, 60, 45)


class Outputs:
    """Saves the results of one notebook in the folder `output_dir`. With `""`, nothing is written.

    `notebook` is the notebook's file name without `.ipynb`. Its new results replace all its earlier
    ones, and those of other notebooks are left alone. Under `rlmc run` or papermill, the earlier
    results stay until the whole notebook has succeeded. In a script or in JupyterLab, they are
    replaced as soon as the first new result is saved.
    """

    def __init__(self, output_dir: str | os.PathLike[str], notebook: str) -> None:
        self._record = records.Record(records.check_name(notebook))
        self._folder = Path(output_dir).expanduser().absolute() if output_dir else None
        # Results are written here. Under papermill it may be a staging folder inside `_folder`.
        self._write_to = deferred.folder_for(self._folder, notebook) if self._folder else Path()
        self._has_replaced = False
        if self._folder and notebook not in records.load_all(self._write_to):
            self._update_record(self._record)

    def figure(self, figure: "Figure", name: str, caption: str) -> None:
        """Save `figures/NAME.png` and `figures/NAME.pdf`. The same figure gives the same bytes."""
        figures = self._record.figures | {records.check_name(name): caption}
        record = dataclasses.replace(self._record, figures=figures)
        if self._folder:
            records.check_unshared(record, self._folder)
            with (
                replacing(self._write_to / "figures" / f"{name}.png") as png,
                replacing(self._write_to / "figures" / f"{name}.pdf") as pdf,
            ):
                for dpi in _PNG_DPIS:
                    figure.savefig(png, dpi=dpi, bbox_inches="tight", metadata={"Software": None})
                    if png.stat().st_size <= _PNG_BYTES:
                        break
                undated = {"CreationDate": None, "Creator": None, "Producer": None}
                figure.savefig(pdf, dpi=300, bbox_inches="tight", metadata=undated)
        self._update_record(record)

    def table(self, frame: "DataFrame", name: str, caption: str) -> "DataFrame":
        """Save `frame` as `tables/NAME.csv`, and return it.

        Numbers are saved to 7 significant digits. The index is saved only if it has a name.
        """
        captions = self._record.tables | {records.check_name(name): caption}
        record = dataclasses.replace(self._record, tables=captions)
        if self._folder:
            records.check_unshared(record, self._folder)
            with replacing(self._write_to / "tables" / f"{name}.csv") as csv:
                # `float_format` alone misses the numbers in a column that also holds text.
                frame.astype(object).map(_rounded).to_csv(
                    csv,
                    index=any(level is not None for level in frame.index.names),
                    float_format="%.7g",
                    lineterminator="\n",
                )
        self._update_record(record)
        return frame

    def show_figure(self, figure: "Figure", name: str, caption: str) -> None:
        """Save a figure as `figure` does, and display it above its number and caption."""
        import matplotlib.pyplot as plt
        from IPython.display import Image, display

        self.figure(figure, name, caption)
        figure.savefig(picture := io.BytesIO(), format="png", bbox_inches="tight")
        display(Image(picture.getvalue(), alt=caption))
        plt.close(figure)  # Otherwise the notebook would show it again at the end of the cell.
        self._show_caption("Figure", name, caption)

    def show_table(
        self, frame: "DataFrame", name: str, caption: str, headers: Mapping[str, str] | None = None
    ) -> None:
        """Save a table as `table` does, and display it rounded, below its number and caption.

        `headers` picks the columns to display, and gives their headings. A column `x` is shown with
        its standard error if there is a column `x_stderr` or `x stderr`. For the column `value`,
        that may also be named `stderr`.
        """
        from IPython.display import display

        shown = tables.ReadableTable(tables.as_text(frame, headers))
        self.table(frame, name, caption)
        self._show_caption("Table", name, caption)
        display(shown)

    def show_verdicts(self, claims: Sequence[Claim], name: str, caption: str) -> None:
        """Save and display a table of claims, as `claim` returned them, with their verdicts."""
        self.show_table(tables.of_claims(claims), name, caption)

    def _show_caption(self, kind: str, name: str, caption: str) -> None:
        from IPython.display import display

        display(Finding(f"{self._record.label(kind, name)}.", caption))

    def claim(
        self,
        text: str,
        *,
        section: str,
        paper: float,
        ours: float,
        rule: str,
        error: float = 0.0,
        tolerance: float = 0.0,
        measure: str = "",
        why: str = "",
        inferred: str = "",
        interval: tuple[float, float] | None = None,
        over: str = "",
        printed: bool = True,
        circular: str = "",
    ) -> Claim:
        """Judge a claim of the paper by `rule`, record it, and return a line to display.

        With t = `tolerance` × |paper|, a number meets the rule if it is

            within      from paper − t to paper + t
            at least    paper − t or more
            at most     paper + t or less
            above       more than paper
            below       less than paper

        The claim is reproduced if the whole 95% interval of `ours` meets the rule, differs if the
        whole interval fails it, and is otherwise inconclusive. A claim with the same section, text
        and measure as an earlier one replaces it.

        Args:
            text, section: what the paper claims, and in which of its sections.
            paper, ours: the paper's number, and our estimate of the same quantity.
            tolerance: a share of the paper's number, so that 20% is 0.2.
            error: the standard error of `ours`, which gives the interval. 0 means exact.
            interval: (low, high), in place of `error`. `log_ratio` and `race` make one for a ratio.
            measure: what `ours` measures, such as a ratio of fit times.
            over: a sentence that says for which budgets or gaps the claim holds.
            why: our explanation of a difference. It is shown only if the claim differs.
            printed: False if the paper has only a word, such as "similar", and `paper` is our
                reading of that word.
            inferred: an input that the paper does not give, on which the result rests.
            circular: why this is not an independent test, as when an input was set to give the
                paper's number. If it is given, the scorecard does not count the claim.
        """
        new = Claim(
            text,
            str(section),
            paper,
            ours,
            error,
            rule,
            tolerance,
            measure,
            why,
            inferred,
            interval=interval,
            over=over,
            printed=printed,
            circular=circular,
        )
        if new.tolerance >= 1:
            warnings.warn(
                f"Claim '{text}': a tolerance of {new.tolerance:g} is {new.tolerance:.0%} of the "
                "paper's number. For 20%, write 0.2.",
                stacklevel=2,
            )
        claims = {(c.section, c.text, c.measure): c for c in [*self._record.claims, new]}
        self._update_record(dataclasses.replace(self._record, claims=list(claims.values())))
        return new

    def finding(self, headline: str, text: str) -> Finding:
        """Record one of the few conclusions that open the scorecard, and return it to display."""
        findings = self._record.findings | {headline: text}
        self._update_record(dataclasses.replace(self._record, findings=findings))
        return Finding(headline, text)

    def _update_record(self, record: records.Record) -> None:
        """Adopt and save `record`. The first save also deletes the earlier files that it omits."""
        self._record = record
        if self._folder:
            if self._has_replaced:
                record.save(self._write_to)
            else:
                records.replace(record, self._write_to)
            self._has_replaced = True


def _rounded(value: object) -> object:
    return float(f"{value:.7g}") if isinstance(value, float) else value
