"""A claim of the paper, our measurement of it, and the verdict that a stated rule gives.

A rule names the numbers that would confirm the claim. The claim is reproduced if the whole 95%
confidence interval of our measurement lies among those numbers, and differs if none of it does.
More noise widens the interval, so noise pushes a verdict towards inconclusive.
"""

import math
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

from rlmc.study.errors import suggestion
from rlmc.support.tolerances import ARITHMETIC

# The first three test a number. The last two test a direction, and take no tolerance.
RULES = ("within", "at least", "at most", "above", "below")
REPRODUCED = "reproduced"
DIFFERS = "differs"
INCONCLUSIVE = "inconclusive"
OUTCOMES = (REPRODUCED, DIFFERS, INCONCLUSIVE)
INFERRED = "rests on an inferred input"
NOT_COUNTED = "not counted"
# A normal estimate lies within this many standard errors of its mean 95% of the time.
STANDARD_ERRORS_FOR_95 = 1.959964


class Measurement(NamedTuple):
    """An estimate and its 95% confidence interval.

    The fields have the names of arguments of `Outputs.claim`, so `**measurement._asdict()` passes
    both.
    """

    ours: float
    interval: tuple[float, float]


@dataclass(frozen=True, repr=False)
class Claim:
    """A claim of the paper with our measurement and its verdict, which displays as one line.

    `Outputs.claim` returns it, and the arguments of that method are its attributes.
    """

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
    interval: tuple[float, float] | None = None
    over: str = ""
    printed: bool = True
    circular: str = ""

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
        if self.interval is not None:
            object.__setattr__(self, "interval", self._checked_interval(self.interval))

    def _number(self, name: str) -> float:
        """Return the field `name` as a float, or refuse a value that it cannot have."""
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

    def _checked_interval(self, given: tuple[float, float]) -> tuple[float, float]:
        if self.error:
            raise ValueError(f"Claim '{self.text}': give an error or an interval, not both.")
        try:
            low, high = map(float, given)
        except (TypeError, ValueError):
            low = high = math.nan
        if not low <= self.ours <= high:
            raise ValueError(
                f"Claim '{self.text}': interval must be two numbers, (low, high), with ours "
                f"({self.ours:g}) between them, not {given!r}."
            )
        return low, high

    @property
    def limits(self) -> tuple[float, float]:
        """The 95% interval: `interval` if given, or else `ours` ± 1.96 standard errors."""
        half_width = STANDARD_ERRORS_FOR_95 * self.error
        return self.interval or (self.ours - half_width, self.ours + half_width)

    @property
    def accepted(self) -> tuple[float, float]:
        """The least and the greatest number that meet the rule."""
        # The last factor keeps a number exactly on the limit from failing through rounding.
        slack = self.tolerance * abs(self.paper) * (1 + ARITHMETIC)
        return {
            "within": (self.paper - slack, self.paper + slack),
            "at least": (self.paper - slack, math.inf),
            "at most": (-math.inf, self.paper + slack),
            "above": (math.nextafter(self.paper, math.inf), math.inf),
            "below": (-math.inf, math.nextafter(self.paper, -math.inf)),
        }[self.rule]

    @property
    def outcome(self) -> str:
        """'reproduced', 'differs' or 'inconclusive', from the interval and the rule alone."""
        low, high = self.limits
        least, greatest = self.accepted
        if least <= low and high <= greatest:
            return REPRODUCED
        if high < least or greatest < low:
            return DIFFERS
        return INCONCLUSIVE

    @property
    def agrees(self) -> bool:
        """Whether our whole interval meets the rule."""
        return self.outcome == REPRODUCED

    @property
    def verdict(self) -> str:
        """The `outcome`, unless the claim 'rests on an inferred input' or is 'not counted'."""
        if self.circular:
            return NOT_COUNTED
        return INFERRED if self.inferred else self.outcome

    @property
    def is_number(self) -> bool:
        """Whether the claim is a number that the paper prints.

        The others are directions, whose rule is "above" or "below", and words such as "similar".
        """
        return self.printed and self.rule not in ("above", "below")

    def __repr__(self) -> str:
        return self._line(emphasis="")

    def _repr_markdown_(self) -> str:
        return self._line(emphasis="**")

    def _line(self, emphasis: str) -> str:
        measure = f"{self.measure}: " if self.measure else ""
        line = (
            f"§{self.section} {self.text.rstrip('.')} ({measure}ours {ours_text(self)}; "
            f"rule: {rule_text(self)}) → {verdict_text(self, emphasis)}"
        )
        return " ".join(line.split())


@dataclass(frozen=True, repr=False)
class Finding:
    """A headline and a text that display as one paragraph. `Outputs.finding` returns it."""

    headline: str
    text: str

    def __repr__(self) -> str:
        return f"{self.headline} {self.text}"

    def _repr_markdown_(self) -> str:
        return f"**{self.headline}** {self.text}"


def ours_text(claim: Claim) -> str:
    """Write our number with its interval or, if it is exact, with enough digits to compare it."""
    low, high = claim.limits
    if not math.isclose(low, high):
        return interval_text(Measurement(claim.ours, (low, high)))
    if math.isinf(claim.ours):
        return "∞"
    if math.isclose(claim.ours, claim.paper, rel_tol=0.01):  # Four digits might not show the gap.
        return f"{claim.ours:,.7g}"
    return f"{claim.ours:,.0f}" if abs(claim.ours) >= 1000 else f"{claim.ours:,.4g}"


def interval_text(measured: Measurement) -> str:
    """Write an estimate as in "14 (11 to 18)", with as many digits as its interval warrants.

    An infinite estimate is written by its lower limit, as "over 11". An estimate of 0 whose
    interval starts at 0 is written by its upper limit, as "under 18".
    """
    ours, (low, high) = measured
    if math.isclose(low, high):  # Such as a count that is the same for every seed.
        return f"{ours:,.7g}"
    if low <= 0 and high == math.inf:
        return f"{float(f'{ours:.3g}'):,.10g} (no interval)".replace("inf", "∞")
    # Show two significant digits of the smallest of the width and the three numbers.
    sizes = [abs(size) for size in (high - low, ours, low, high) if 0 < abs(size) < math.inf]
    decimals = min(max(1 - math.floor(math.log10(min(sizes, default=100))), 0), 12)

    def written(number: float) -> str:
        return f"{number:z,.{decimals}f}".replace("inf", "∞")

    if ours == math.inf:
        return f"over {written(low)}"
    if ours == low == 0 and high < math.inf:
        return f"under {written(high)}"
    return f"{written(ours)} ({written(low)} to {written(high)})"


def rule_text(claim: Claim) -> str:
    """Write the rule with its numbers, as in "within 20% of 14"."""
    paper = f"{claim.paper:,.7g}"
    percent = f"{100 * claim.tolerance:g}%"
    if claim.rule == "within":
        return f"within {percent} of {paper}" if claim.tolerance else f"exactly {paper}"
    if not claim.tolerance:
        return f"{claim.rule} {paper}"
    least, greatest = claim.accepted
    limit, by = (least, "less") if claim.rule == "at least" else (greatest, "plus")
    text = f"{claim.rule} {limit:,.7g}"
    return f"{text} (the paper's {paper} {by} {percent})" if claim.printed else text


def verdict_text(claim: Claim, emphasis: str) -> str:
    """Write the verdict with its qualifications. `emphasis` is the markup around the verdict."""

    def strong(text: str) -> str:
        return f"{emphasis}{text}{emphasis}"

    if claim.circular:
        return f"{strong(NOT_COUNTED)}: {claim.circular}"
    text = strong(claim.outcome)
    if claim.inferred:
        text += f", but {INFERRED} ({claim.inferred})"
    if claim.why and claim.outcome == DIFFERS:
        text += f": {claim.why}"
    return f"{text}. {claim.over}" if claim.over else text


def to_json(claim: Claim) -> dict[str, Any]:
    """Return the claim and its verdict for strict JSON, in which infinity must be a string."""

    def strict(number: float) -> float | str:
        return number if math.isfinite(number) else str(number)

    interval = claim.interval and [strict(end) for end in claim.interval]
    judged = {"outcome": claim.outcome, "verdict": claim.verdict}
    return asdict(claim) | {"ours": strict(claim.ours), "interval": interval} | judged


def from_json(fields: dict[str, Any]) -> Claim:
    """Rebuild a claim from `to_json`. Its verdict is computed again, and not read."""
    return Claim(**{k: value for k, value in fields.items() if k not in ("outcome", "verdict")})
