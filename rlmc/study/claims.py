"""A claim of the paper, our measurement of it, and the verdict that a stated rule gives."""

import math
from dataclasses import asdict, dataclass
from typing import Any

from rlmc.study.errors import suggestion

RULES = {
    "within": "ours is no further from the paper's number than the tolerance plus two errors",
    "at least": "ours plus two errors reaches the paper's number less the tolerance",
    "at most": "ours less two errors does not exceed the paper's number plus the tolerance",
    "above": "ours less two errors is still above the paper's number",
    "below": "ours plus two errors is still below the paper's number",
}
REPRODUCED, DIFFERS, INFERRED = VERDICTS = ("reproduced", "differs", "rests on an inferred input")


@dataclass(frozen=True, repr=False)
class Claim:
    """What `Outputs.claim` returns. It displays as one line."""

    text: str
    section: str
    paper: float
    ours: float
    error: float
    rule: str
    tolerance: float
    measure: str
    why: str
    inferred: str

    def __post_init__(self) -> None:
        for name in ("paper", "ours", "error", "tolerance"):
            object.__setattr__(self, name, self._number(name))
        if self.rule not in RULES:
            raise ValueError(
                f"Claim '{self.text}': unknown rule '{self.rule}'. {suggestion(self.rule, RULES)}"
            )
        if self.tolerance and self.rule in ("above", "below"):
            raise ValueError(
                f"Claim '{self.text}': the rule '{self.rule}' takes no tolerance. "
                "Leave it out, or use 'at least' or 'at most'."
            )

    def _number(self, name: str) -> float:
        given = getattr(self, name)
        try:
            value = float(given)
        except (TypeError, ValueError):
            value = math.nan
        if not (math.isfinite(value) or (name == "ours" and value == math.inf)):
            raise ValueError(
                f"Claim '{self.text}': {name} must be one finite number, not {given!r}. "
                "Only ours may be +inf, for a ratio that is never reached."
            )
        if value < 0 and name in ("error", "tolerance"):
            raise ValueError(f"Claim '{self.text}': {name} must be 0 or more, not {value}.")
        return value

    @property
    def agrees(self) -> bool:
        """Whether our number meets the rule."""
        low, high = self.ours - 2 * self.error, self.ours + 2 * self.error
        slack = self.tolerance * abs(self.paper)
        at_least, at_most = high >= self.paper - slack, low <= self.paper + slack
        return {
            "within": at_least and at_most,
            "at least": at_least,
            "at most": at_most,
            "above": low > self.paper,
            "below": high < self.paper,
        }[self.rule]

    @property
    def verdict(self) -> str:
        """'reproduced', 'differs' or 'rests on an inferred input'."""
        if self.inferred:
            return INFERRED
        return REPRODUCED if self.agrees else DIFFERS

    def __repr__(self) -> str:
        return self._line(emphasis="")

    def _repr_markdown_(self) -> str:
        return self._line(emphasis="**")

    def _line(self, emphasis: str) -> str:
        measure = f"{self.measure}: " if self.measure else ""
        numbers = f"{measure}paper {paper_text(self)}, ours {ours_text(self)}"
        line = (
            f"§{self.section} {self.text.rstrip('.')} ({numbers}; rule: {rule_text(self)}) "
            f"→ {verdict_text(self, emphasis)}"
        )
        return " ".join(line.split())


@dataclass(frozen=True, repr=False)
class Finding:
    """What `Outputs.finding` returns."""

    headline: str
    text: str

    def __repr__(self) -> str:
        return f"{self.headline} {self.text}"

    def _repr_markdown_(self) -> str:
        return f"**{self.headline}** {self.text}"


def paper_text(claim: Claim) -> str:
    return f"{claim.paper:,.7g}"


def ours_text(claim: Claim) -> str:
    """Our number, to the second digit of its error, or to enough digits to compare it."""
    if math.isinf(claim.ours):
        return "∞"
    if claim.error:
        decimals = max(0, 1 - math.floor(math.log10(claim.error)))
        if decimals <= 7:
            return f"{claim.ours:,.{decimals}f} ± {claim.error:,.{decimals}f}"
        return f"{claim.ours:,.7g} ± {claim.error:.2g}"
    if math.isclose(claim.ours, claim.paper, rel_tol=0.01):
        return f"{claim.ours:,.7g}"
    return f"{claim.ours:,.0f}" if abs(claim.ours) >= 1000 else f"{claim.ours:,.4g}"


def rule_text(claim: Claim) -> str:
    percent = f"{100 * claim.tolerance:g}%"
    if claim.rule == "within":
        return f"within {percent}" if claim.tolerance else "within error"
    return f"{claim.rule}, tolerance {percent}" if claim.tolerance else claim.rule


def verdict_text(claim: Claim, emphasis: str) -> str:
    text = f"{emphasis}{claim.verdict}{emphasis}"
    return (
        f"{text} ({claim.inferred}); {outcome_text(claim)}"
        if claim.inferred
        else text + _why(claim)
    )


def outcome_text(claim: Claim) -> str:
    return f"the number {'agrees' if claim.agrees else 'differs'}{_why(claim)}"


def _why(claim: Claim) -> str:
    return f": {claim.why}" if claim.why and not claim.agrees else ""


def to_json(claim: Claim) -> dict[str, Any]:
    """The claim and its verdict as strict JSON, which has no infinity."""
    ours = "inf" if math.isinf(claim.ours) else claim.ours
    return asdict(claim) | {"ours": ours, "verdict": claim.verdict}


def from_json(fields: dict[str, Any]) -> Claim:
    return Claim(**{name: value for name, value in fields.items() if name != "verdict"})
