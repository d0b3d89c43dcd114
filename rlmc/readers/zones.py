"""From wall-clock times to instants, in the time zone that the file names, shows or implies."""

import datetime as dt
import re
from dataclasses import dataclass
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from rlmc.readers.clocks import Clock
from rlmc.readers.date_grammar import DAY, HOUR, MINUTE, ZONE_OFFSETS
from rlmc.readers.request import Request, counted, option, quoted
from rlmc.readers.spacing import commonest, usual_step
from rlmc.readers.stamps import shown
from rlmc.readers.words import words
from rlmc.support.arrays import Array
from rlmc.support.checks import hint

# One zone for each set of rules, with the names by which headers call it. Of zones that change
# their clocks alike, the first stands in when a file does not say which it is in.
_ZONES = {
    "Europe/Berlin": "cet cest mez mesz",
    "Europe/London": "wet bst",
    "Europe/Helsinki": "eet eest",
    "America/Chicago": "cpt cdt",
    "America/New_York": "ept edt",
    "America/Denver": "mpt mdt",
    "America/Los_Angeles": "ppt pdt",
    "America/Halifax": "adt",
    "Australia/Sydney": "aedt",
    "Australia/Adelaide": "acdt",
    "Pacific/Auckland": "nzdt nzt",
    "America/Santiago": "clt",
}
_OFFSET = re.compile(r"(?:utc|gmt|^) ?([-+−]) ?(\d\d?)(?::?([0-5]\d))?(?!\d)", re.IGNORECASE)


@dataclass(frozen=True)
class Timeline:
    instants: Array  # NaN for a time that the clocks skipped
    zone: dt.tzinfo | None  # None: the instants are wall-clock times
    certain: bool = True  # False: the zone changes its clocks rightly, but its offset is a stand-in


def named_zone(name: str) -> dt.tzinfo:
    """The zone for the `timezone` option."""
    if _OFFSET.fullmatch(name) and (zone := _fixed_in(name)):
        return zone
    known = {key.lower(): key for key in available_timezones()}
    if name.lower() in known:
        return ZoneInfo(known[name.lower()])
    if name.lower() in ZONE_OFFSETS:
        return _fixed(ZONE_OFFSETS[name.lower()] * HOUR)
    raise ValueError(
        f"{option('timezone')} must be a zone such as 'Europe/Berlin' or an offset such as "
        f"'UTC+10:00', got {quoted(name)}.{hint(name, list(known.values()))}"
    )


def _fixed(lead: float) -> dt.tzinfo:
    if abs(lead) > 14 * HOUR:
        raise ValueError(f"No time zone is {lead / HOUR:g} hours from UTC.")
    return dt.timezone(dt.timedelta(seconds=lead))


def _fixed_in(name: str) -> dt.tzinfo | None:
    if not (match := _OFFSET.search(name)):
        return None
    lead = int(match[2]) * HOUR + int(match[3] or 0) * MINUTE
    return _fixed(lead if match[1] == "+" else -lead)


def to_index(times: Array, zone: dt.tzinfo | None = None) -> pd.DatetimeIndex:
    index = pd.DatetimeIndex(times.astype(np.int64).astype("datetime64[s]"))
    return index if zone is None else index.tz_localize("UTC").tz_convert(zone)


def lead_of(zone: dt.tzinfo | None, instants: Array) -> Array:
    return to_index(instants, zone).tz_localize(None).asi8 - instants


def locate(clock: Clock, prices: Array, asked: dt.tzinfo | None, request: Request) -> Timeline:
    if np.isfinite(clock.offset).any():
        found = _from_offsets(clock, request)
        if asked is None and found.zone == dt.UTC and usual_step(clock.wall) < DAY:
            request.note(
                "Times are in UTC. The daily shape of prices follows the local clock, so name the "
                f"market's zone with {option('timezone')}."
            )
        return Timeline(found.instants, asked or found.zone)
    named = _named_in(clock.zone)
    if named or asked:
        zone = _best_named(clock, prices, named, request) if named else asked
        assert zone is not None
        return Timeline(_instants(clock, zone), asked or zone)
    return _from_clock_changes(clock, prices, request)


def _named_in(title: str) -> list[dt.tzinfo]:
    """The zones that a column's title may mean, the likeliest first."""
    for key in re.findall(r"[A-Z][a-z]+/[A-Z]\w+", title):
        if key in available_timezones():
            return [ZoneInfo(key)]
    said = set(words(title))
    zones: list[dt.tzinfo] = [ZoneInfo(k) for k, names in _ZONES.items() if said & {*names.split()}]
    leads = sorted(ZONE_OFFSETS[word] for word in said & ZONE_OFFSETS.keys() - {"z", "west"})
    fixed = _fixed_in(title) or (_fixed(leads[0] * HOUR) if leads else None)
    return zones[:1] + ([fixed] if fixed else [])


def _best_named(clock: Clock, prices: Array, named: list[dt.tzinfo], request: Request) -> dt.tzinfo:
    """Headers say CET for a clock with summer time and for one without, so the rows decide."""
    zone = named[0]
    if isinstance(zone, ZoneInfo):
        if len(named) > 1 and _evidence(clock, prices, zone) < 0:
            request.note(
                f"The clock in {quoted(clock.name)} never changes, so it was read as {named[1]}."
            )
            return named[1]
        return zone
    for other in map(ZoneInfo, _ZONES):
        winter = lead_of(other, clock.wall[0] + np.array([0, 120, 240]) * DAY).min()
        if (
            dt.timedelta(seconds=winter) == zone.utcoffset(None)
            and _evidence(clock, prices, other) > 0
        ):
            request.note(
                f"The clock in {quoted(clock.name)} has summer time, so it was read as {other}."
            )
            return other
    return zone


def _from_offsets(clock: Clock, request: Request) -> Timeline:
    stated = clock.wall - clock.offset
    partly = np.isnan(stated).any()  # then the offsets mark only the hours around a clock change
    zone = _zone_of_offsets(clock, partly, request)
    by_wall = _instants(clock, zone)
    stated = np.where(np.isnan(stated), by_wall, stated)
    # A wrong offset puts a row on top of another, where its clock time leaves room for both.
    odd = np.isfinite(by_wall) & (stated != by_wall)
    odd[odd] = lead_of(zone, (stated + clock.length)[odd]) != clock.offset[odd]
    mended = np.where(odd, by_wall, stated)
    if len(pd.unique(mended)) <= len(pd.unique(stated)) or odd.mean() > 0.1:
        return Timeline(stated, zone)
    request.note(
        f"Corrected the UTC offset of {counted(odd.sum(), 'row')}, first at "
        f"{shown(clock.wall[odd.argmax()])}: the clock times run on evenly, but the offsets jump."
    )
    return Timeline(mended, zone)


def _zone_of_offsets(clock: Clock, partly: bool, request: Request) -> dt.tzinfo:
    labelled = pd.Series(clock.local, clock.wall + clock.length - clock.offset).dropna()
    labelled = labelled[labelled.index.notna()].sort_index()
    at, leads = labelled.index.to_numpy(), labelled.to_numpy()
    # The ends of each stretch of one offset tell zones apart. The rest adds only weight.
    ends = np.flatnonzero(np.diff(leads))[:100]
    some = np.unique(np.r_[ends, ends + 1, np.linspace(0, len(at) - 1, 2000, dtype=int)])
    fixed, ruled = _fixed(commonest(leads)), [ZoneInfo(key) for key in _ZONES]
    zones = _named_in(clock.zone)[:1] + ([*ruled, fixed] if partly else [fixed, *ruled])
    agreement = [np.mean(lead_of(zone, at[some]) == leads[some]) for zone in zones]
    if max(agreement) >= 0.9:
        return zones[int(np.argmax(agreement))]
    request.note(
        f"The UTC offsets follow no zone known here, so times are shown in {fixed}; "
        f"{option('timezone')} sets the zone."
    )
    return fixed


def _from_clock_changes(clock: Clock, prices: Array, request: Request) -> Timeline:
    step = usual_step(clock.wall)
    if step >= DAY:
        return Timeline(clock.wall, None)
    scores = {zone: _evidence(clock, prices, zone) for zone in map(ZoneInfo, _ZONES)}
    best = [zone for zone, score in scores.items() if score == max(scores.values()) > 0]
    if not best:
        request.note(
            "The file names no time zone and shows no clock change, so times are kept as written; "
            f"{option('timezone')} sets the zone."
        )
        return Timeline(clock.wall, None)
    if len(best) == 1:
        request.note(
            f"The file names no time zone, but its clock changes are those of {best[0]}; "
            f"{option('timezone')} sets another."
        )
    else:
        request.note(
            f"The file names no time zone, and its clock changes fit {', '.join(map(str, best))}. "
            f"Clock times are right, but the UTC offset is unknown: {best[0]} stands in until "
            f"{option('timezone')} names the zone."
        )
    return Timeline(_instants(clock, best[0]), best[0], certain=len(best) == 1)


def _changes(zone: dt.tzinfo, wall: Array) -> Array:
    """The instants at which the zone's clocks change, in or near the span of `wall`."""
    days = np.arange(wall.min() // DAY - 1, wall.max() // DAY + 3) * DAY
    days = days[:-1][np.diff(lead_of(zone, days)) != 0]
    marks = days[:, None] + np.arange(49) * (HOUR // 2)
    leads = lead_of(zone, marks.ravel()).reshape(marks.shape)
    return marks[np.arange(len(days)), (leads != leads[:, :1]).argmax(axis=1)]


def _evidence(clock: Clock, prices: Array, zone: dt.tzinfo) -> int:
    """How many of the zone's clock changes the rows pass through evenly; -1 if they defy one."""
    changes = _changes(zone, clock.wall)
    near = np.isin(clock.wall // DAY, (changes // DAY)[:, None] + [-1, 0, 1])
    if not near.any():
        return 0
    instants, step = _instants(clock.take(near), zone), usual_step(clock.wall[near])
    skipped = np.isnan(instants) & ~np.isnan(prices[near])
    if (skipped & ~fillers(prices[near])).any():
        return -1
    passed = 0
    for change in changes:
        window = np.sort(instants[abs(instants - change) <= HOUR + step])
        steps = np.diff(window)
        even = len(window) > 1 and 0 < steps.min() == steps.max() <= HOUR
        doubtful = (abs(clock.wall[near][skipped] - change) < DAY).any()
        passed += bool(even and window[0] < change <= window[-1] and not doubtful)
    return passed


def fillers(prices: Array) -> Array:
    """Prices that may only hold the place of a skipped hour: zero, or a copy of a neighbour."""
    same = np.diff(prices) == 0
    return (prices == 0) | np.r_[same, False] | np.r_[False, same]


def _instants(clock: Clock, zone: dt.tzinfo) -> Array:
    """Wall-clock times as instants. In a repeated hour, marks or else the rows' order decide."""
    wall = clock.wall
    early, late = _both_passes(wall, zone)
    if usual_step(wall) >= DAY:  # a day whose midnight is skipped starts an hour later
        later = _both_passes(wall + HOUR, zone)[0]
        early, late = (np.where(np.isnan(each), later, each) for each in (early, late))
    passes = _pass_numbers(wall)
    counted_on = np.full(len(wall), np.nan)
    if clock.numbered:
        # Periods may count on through a day of 23 or 25 hours, whatever the clock shows.
        day = np.where(clock.overrun, wall - DAY, wall) // DAY * DAY
        start, end = (_both_passes(day + shift, zone)[0] for shift in (0, DAY))
        reach = pd.Series(wall - day + clock.length).groupby(day).transform("max").to_numpy()
        odd = (end - start != DAY) & (reach == end - start)
        counted_on = np.where(odd, start + wall - day, np.nan)
    if clock.length.any():
        # An interval that ends as the clocks change may carry the new time as its label.
        label, label_late = _both_passes(wall + clock.length, zone)
        vacant = np.isnan(early) & ~np.isin(wall - HOUR, wall)
        doubled = (early == late) & (label != label_late) & (passes == 1) & (not clock.numbered)
        moved = np.where(vacant, label, label_late) - clock.length
        early, late = (np.where(vacant | doubled, moved, each) for each in (early, late))
        passes = np.where(np.isin(early, moved[doubled]) & ~doubled, 1, passes)
    marked = clock.again[early < late].any()
    second = clock.again if marked else passes % 2 == 1
    return np.where(np.isnan(counted_on), np.where(second, late, early), counted_on)


def _both_passes(wall: Array, zone: dt.tzinfo) -> tuple[Array, Array]:
    """The first and the last instant at which the clocks show `wall`, or NaN if they never do."""
    changes = _changes(zone, wall)
    leads = lead_of(zone, np.r_[wall.min() - DAY, changes])
    options = [wall - leads[np.searchsorted(changes, wall + shift)] for shift in (-DAY, DAY)]
    valid = [
        np.where(at + leads[np.searchsorted(changes, at, side="right")] == wall, at, np.nan)
        for at in options
    ]
    return np.fmin(*valid), np.fmax(*valid)


def _pass_numbers(wall: Array) -> Array:
    """How often each time has come before, reading a newest-first file from its end."""
    steps = np.diff(wall)
    forwards = (steps > 0).sum() >= (steps < 0).sum()
    return pd.Series(wall).groupby(wall).cumcount(ascending=bool(forwards)).to_numpy()
