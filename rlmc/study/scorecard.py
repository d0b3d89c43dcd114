"""The README.md of an output folder: the paper's claims and verdicts, then figures and tables."""

import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from rlmc.study import claims
from rlmc.study.records import Record

_INTRO = """\
# Results

This page sets the claims of Balata and Palczewski's paper on regress-later Monte Carlo for
inventory control beside what this study measures. Each verdict is computed from the rule in its
row. `rlmc run` writes the page, and [manifest.json](manifest.json) has the parameters, seeds,
versions and hardware behind it."""

_MEANINGS = {
    claims.REPRODUCED: "Our number meets the rule.",
    claims.DIFFERS: "It does not. The row gives the cause, where we know it.",
    claims.INFERRED: "The paper leaves out an input. The row names it, and says if ours agrees.",
}


def page(records: Sequence[Record], folder: Path, root: Path) -> str:
    """The page for the output folder `folder` of the study in `root`."""
    links = {record.notebook: _link(record.notebook, folder, root) for record in records}
    blocks = [
        _INTRO,
        *_caveat(records),
        *_verdicts(records, links),
        *_figures(records, links),
        *_tables(records, links),
    ]
    return "\n\n".join(blocks) + "\n"


def _link(name: str, folder: Path, root: Path) -> str:
    notebook = root / "notebooks" / f"{name}.ipynb"
    # From outside the study, even a relative link would spell out the user's own folders.
    if notebook.exists() and folder.is_relative_to(root):
        return f"[{name}]({Path(os.path.relpath(notebook, folder)).as_posix()})"
    return name


def _caveat(records: Sequence[Record]) -> Iterator[str]:
    names = [r.notebook for r in records if r.run.get("parameter_set") != "paper"]
    if names:
        yield (
            f"**Not run by `rlmc run --params paper`:** {', '.join(names)}. "
            "Verdicts from other parameters are no test of the paper."
        )


def _verdicts(records: Sequence[Record], links: dict[str, str]) -> Iterator[str]:
    linked = [(claim, links[record.notebook]) for record in records for claim in record.claims]
    if not linked:
        return
    counts = Counter(claim.verdict for claim, _ in linked)
    yield "## Verdicts"
    yield _table(
        ["Verdict", "Claims", "Meaning"],
        [[verdict, str(counts[verdict]), meaning] for verdict, meaning in _MEANINGS.items()],
    )
    yield (
        "The error, after ±, is one standard error of our number, and a tolerance is a share of "
        "the paper's number. ∞ is a ratio that was never reached. The rules:"
    )
    yield "\n".join(f"- **{rule}**: {words}." for rule, words in claims.RULES.items())
    for section in sorted({claim.section for claim, _ in linked}, key=_natural):
        yield f"### Section {section}" if section[:1].isdigit() else f"### {section}"
        yield _table(
            ["Claim", "Paper", "Ours", "Rule", "Verdict", "Notebook"],
            [_row(claim, link) for claim, link in linked if claim.section == section],
        )


def _row(claim: claims.Claim, link: str) -> list[str]:
    return [
        f"{claim.text}<br>*{claim.measure.strip()}*" if claim.measure else claim.text,
        claims.paper_text(claim),
        claims.ours_text(claim),
        claims.rule_text(claim),
        claims.verdict_text(claim, emphasis="**"),
        link,
    ]


def _figures(records: Sequence[Record], links: dict[str, str]) -> Iterator[str]:
    for position, (name, caption, notebook) in enumerate(_ordered(records, "figures")):
        if position == 0:
            yield "## Figures"
        yield f"### {_title(name)}"
        yield f"![{_title(name)}](figures/{name}.png)"
        yield f"{caption} ([PDF](figures/{name}.pdf), from {links[notebook]})"


def _tables(records: Sequence[Record], links: dict[str, str]) -> Iterator[str]:
    rows = [
        [f"[{name}.csv](tables/{name}.csv)", caption, links[notebook]]
        for name, caption, notebook in _ordered(records, "tables")
    ]
    if rows:
        yield "## Tables"
        yield _table(["Table", "Contents", "Notebook"], rows)


def _ordered(records: Sequence[Record], kind: str) -> list[tuple[str, str, str]]:
    """Name, caption and notebook: the paper's own `figure_N` or `table_N` first, then the rest."""
    items = [(name, text, r.notebook) for r in records for name, text in getattr(r, kind).items()]
    numbered = [item for item in items if re.match(r"(figure|table)_\d", item[0])]
    numbered.sort(key=lambda item: _natural(item[0]))
    return numbered + [item for item in items if item not in numbered]


def _title(name: str) -> str:
    return name[0].upper() + name[1:].replace("_", " ")


def _natural(text: str) -> str:
    """A key that sorts 5.2 before 5.10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(6), text)


def _table(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join(
        "| " + " | ".join(" ".join(cell.split()).replace("|", r"\|") for cell in row) + " |"
        for row in [header, ["---"] * len(header), *rows]
    )
