"""The README.md of an output folder: findings, the paper's claims, figures and tables."""

import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from rlmc.study import claims
from rlmc.study.records import Record

_INTRO = """\
# Results

What this study finds on Balata and Palczewski's paper on regress-later Monte Carlo for inventory
control. `rlmc run` writes this page, and [manifest.json](manifest.json) has the parameters, seeds,
versions and hardware behind it."""

_RULE = """\
Each claim has a rule, which is taken from the paper's wording. It is **reproduced** if our whole
95% interval, in brackets, meets the rule. It **differs** if the whole interval fails the rule, and
is otherwise **inconclusive**. A claim that **rests on an inferred input** tests the paper together
with our reading of what it leaves out. Where we set an input to give the paper's number, or a
number follows from another, the claim is **not counted**.

The paper's claims of speed are in seconds. We also count decisions, which are maximisations over
the control, so such a claim has two measurements. A ratio of costs is the rival's over that of the
method that the claim favours, and holds only for the gaps that its row lists. "Under" or "over"
marks a ratio that is only bounded: a method never reached some gap, or reached it with its smallest
budget."""

# The heading for each value of `Claim.is_number`.
_KINDS = {False: "Directions and words", True: "Printed numbers"}


def page(records: Sequence[Record], folder: Path, root: Path) -> str:
    """Return the Markdown of README.md for the output `folder` of the study in `root`."""
    links = {record.notebook: _link(record, folder, root) for record in records}
    blocks = [
        _INTRO,
        *_caveat(records),
        *_findings(records, links),
        *_verdicts(records, links),
        *_index_of("Figure", records, links),
        *_index_of("Table", records, links),
    ]
    return "\n\n".join(blocks) + "\n"


def _link(record: Record, folder: Path, root: Path) -> str:
    """Return a link to the executed notebook, or else to its source, or else just its name."""
    name = record.notebook
    notebook = root / "notebooks" / f"{name}.ipynb"
    if record.run:
        return f"[{name}](executed/{name}.ipynb)"
    # From outside the study, even a relative link would spell out the user's own folders.
    if notebook.exists() and folder.is_relative_to(root):
        return f"[{name}]({Path(os.path.relpath(notebook, folder)).as_posix()})"
    return name


def _findings(records: Sequence[Record], links: dict[str, str]) -> Iterator[str]:
    """Yield the section that lists the notebooks' findings, if there are any."""
    found = [
        f"**{headline}** {text} ({links[record.notebook]})"
        for record in records
        for headline, text in record.findings.items()
    ]
    if found:
        yield "## Findings"
        yield "\n".join(f"{number}. {text}" for number, text in enumerate(found, start=1))


def _caveat(records: Sequence[Record]) -> Iterator[str]:
    """Yield a warning that names any notebooks not run by `rlmc run --params paper`."""
    names = [r.notebook for r in records if r.run.get("parameter_set") != "paper"]
    if names:
        yield (
            f"**Not run by `rlmc run --params paper`:** {', '.join(names)}. "
            "Verdicts from other parameters are no test of the paper."
        )


def _verdicts(records: Sequence[Record], links: dict[str, str]) -> Iterator[str]:
    """Yield the section on claims: the rules, the tally, and a table for each kind of claim."""
    linked = [(claim, links[record.notebook]) for record in records for claim in record.claims]
    if not linked:
        return
    linked.sort(key=lambda pair: _section_order(pair[0].section))
    yield "## Claim by claim"
    yield _RULE
    yield _tally([claim for claim, _ in linked if not claim.circular])
    groups = {
        title: [pair for pair in linked if pair[0].is_number == is_number and not pair[0].circular]
        for is_number, title in _KINDS.items()
    }
    groups["Not counted"] = [pair for pair in linked if pair[0].circular]
    for title, pairs in groups.items():
        if pairs:
            yield f"### {title}"
            yield _table(
                ["Section", "Claim, and our measure", "Rule", "Ours", "Verdict", "Notebook"],
                [[*_row(claim), link] for claim, link in pairs],
            )


def _tally(counted: Sequence[claims.Claim]) -> str:
    """Return a table that counts the outcomes. A claim counts once for each way it was measured."""
    counts = Counter((c.is_number, bool(c.inferred), c.outcome) for c in counted)
    inputs = {False: "as printed", True: "partly inferred"}
    return _table(
        ["Measurements of", "Inputs", *map(str.capitalize, claims.OUTCOMES)],
        [
            [title, words, *(str(counts[is_number, inferred, o]) for o in claims.OUTCOMES)]
            for is_number, title in _KINDS.items()
            for inferred, words in inputs.items()
        ],
    )


def _row(claim: claims.Claim) -> list[str]:
    return [
        claim.section,
        f"{claim.text}<br>*{claim.measure.strip()}*" if claim.measure.strip() else claim.text,
        claims.rule_text(claim),
        claims.ours_text(claim),
        claims.verdict_text(claim, emphasis="**"),
    ]


def _index_of(kind: str, records: Sequence[Record], links: dict[str, str]) -> Iterator[str]:
    """Yield the section that lists every "Figure" or "Table", with its caption's first sentence."""
    folder, formats = ("figures", ["png", "pdf"]) if kind == "Figure" else ("tables", ["csv"])
    rows = [
        [
            record.label(kind, name).replace(" ", "&nbsp;"),
            re.split(r"(?<=\.) (?=[A-Z])", caption)[0],
            " ".join(f"[{ending.upper()}]({folder}/{name}.{ending})" for ending in formats),
            links[record.notebook],
        ]
        for record in records
        for name, caption in getattr(record, folder).items()
    ]
    if rows:
        yield f"## {kind}s"
        yield _table(["Number", "Contents", "Files", "Notebook"], rows)


def _section_order(text: str) -> str:
    """Return a key that sorts section 5.2 before 5.10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(6), text)


def _table(header: list[str], rows: list[list[str]]) -> str:
    """Return a Markdown table, with each cell on one line and its bars escaped."""
    return "\n".join(
        "| " + " | ".join(" ".join(cell.split()).replace("|", r"\|") for cell in row) + " |"
        for row in [header, ["---"] * len(header), *rows]
    )
