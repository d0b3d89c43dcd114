"""The README.md of an output folder: findings, the paper's claims, figures and tables."""

import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from string import ascii_lowercase

from rlmc.study import claims
from rlmc.study.records import Record

_INTRO = """\
# Results

What this study finds on Balata and Palczewski's paper on regress-later Monte Carlo for inventory
control. `rlmc run` writes this page, and [manifest.json](manifest.json) has the parameters, seeds,
versions and hardware behind it."""

_MEANINGS = {
    claims.REPRODUCED: "Our number meets the rule.",
    claims.DIFFERS: "It does not. The row gives the cause, where we know it.",
    claims.INFERRED: "The paper leaves out an input. The row names it, and says if ours agrees.",
}


def page(records: Sequence[Record], folder: Path, root: Path) -> str:
    """The page for the output folder `folder` of the study in `root`."""
    links = {record.notebook: _link(record, folder, root) for record in records}
    blocks = [
        _INTRO,
        *_caveat(records),
        *_findings(records, links),
        *_verdicts(records, links),
        *_figures(records, links),
        *_tables(records, links),
    ]
    return "\n\n".join(blocks) + "\n"


def _link(record: Record, folder: Path, root: Path) -> str:
    """To the notebook as `rlmc run` kept it, or else to its source."""
    name, notebook = record.notebook, root / "notebooks" / f"{record.notebook}.ipynb"
    if record.run:
        return f"[{name}](executed/{name}.ipynb)"
    # From outside the study, even a relative link would spell out the user's own folders.
    if notebook.exists() and folder.is_relative_to(root):
        return f"[{name}]({Path(os.path.relpath(notebook, folder)).as_posix()})"
    return name


def _findings(records: Sequence[Record], links: dict[str, str]) -> Iterator[str]:
    found = [
        f"**{headline}** {text} ({links[record.notebook]})"
        for record in records
        for headline, text in record.findings.items()
    ]
    if found:
        yield "## Findings"
        yield "\n".join(f"{number}. {text}" for number, text in enumerate(found, start=1))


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
    yield "## Claim by claim"
    yield "Each verdict is computed from the rule in its row. [The key](#the-key) explains both."
    for section in sorted({claim.section for claim, _ in linked}, key=_natural):
        alike: dict[tuple[object, ...], list[claims.Claim]] = {}
        for claim, link in linked:
            if claim.section == section:
                key = link, claim.text, claim.paper, claims.rule_text(claim)
                alike.setdefault(key, []).append(claim)
        yield f"### Section {section}" if section[:1].isdigit() else f"### {section}"
        yield _table(
            ["Claim", "Paper", "Ours", "Rule", "Verdict", "Notebook"],
            [[*_row(measures), str(link)] for (link, *_), measures in alike.items()],
        )
    yield "### The key"
    yield _table(
        ["Verdict", "Measurements", "Meaning"],
        [[verdict, str(counts[verdict]), meaning] for verdict, meaning in _MEANINGS.items()],
    )
    yield (
        "The error, after ±, is one standard error of our number, and a tolerance is a share of "
        "the paper's number. The rules:"
    )
    yield "\n".join(f"- **{rule}**: {words}." for rule, words in claims.RULES.items())


def _row(measures: list[claims.Claim]) -> list[str]:
    """One claim. If it is measured in several ways, letters tell them apart."""

    def each(texts: list[str]) -> str:
        if len(set(texts)) == 1:
            return texts[0]
        return "<br>".join(
            f"({a})&nbsp;{text}" for a, text in zip(ascii_lowercase, texts, strict=False)
        )

    first, ways = (
        measures[0],
        each([f"*{c.measure.strip()}*" if c.measure else "" for c in measures]),
    )
    verdict = each([claims.verdict_text(claim, emphasis="**") for claim in measures])
    if len({claim.inferred for claim in measures}) == 1 and first.inferred and len(measures) > 1:
        outcomes = each([claims.outcome_text(claim) for claim in measures])
        verdict = f"**{claims.INFERRED}** ({first.inferred})<br>{outcomes}"
    return [
        f"{first.text}<br>{ways}" if ways else first.text,
        claims.paper_text(first),
        each([claims.ours_text(claim) for claim in measures]),
        claims.rule_text(first),
        verdict,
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
