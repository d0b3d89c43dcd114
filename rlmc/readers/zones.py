"""Finds the time zone that a file names, shows in its offsets or implies by its clock changes."""

import datetime as dt
import re
from dataclasses import dataclass
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from rlmc.readers.clocks import LARGEST_OFFSET, Clock
from rlmc.readers.date_grammar import DAY, HOUR, MINUTE, ZONE_OFFSETS
from rlmc.readers.instants import clock_changes, instants_of, offsets_at
from rlmc.readers.request import Request, counted, option, quoted
from rlmc.readers.spacing import commonest, usual_step
from rlmc.readers.stamps import shown
from rlmc.readers.words import words
from rlmc.support.arrays import Array
from rlmc.support.checks import hint

# Zones with summer time, each with the abbreviations by which headers name it. If a file's clock
# changes fit several of these zones, the first is used.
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
    """The instant at which each row's interval starts, and the zone in which to show it."""

    instants: Array  # NaN for a time that the clocks skipped
    zone: dt.tzinfo | None  # if None, `instants` holds wall-clock times
    certain: bool = True  # False if the zone's clock changes are right but its offset is a guess


def named_zone(name: str) -> dt.tzinfo:
    """Return the zone that the `timezone` option gives by name, abbreviation or UTC offset."""
    if _OFFSET.fullmatch(name) and (zone := _fixed_zone_in(name)):
        return zone
    known = {key.lower(): key for key in available_timezones()}
    if name.lower() in known:
        return ZoneInfo(known[name.lower()])
    if name.lower() in ZONE_OFFSETS:
        return _fixed_zone(ZONE_OFFSETS[name.lower()] * HOUR)
    raise ValueError(
        f"{option('timezone')} must be a zone such as 'Europe/Berlin' or an offset such as "
        f"'UTC+10:00', got {quoted(name)}.{hint(name, list(known.values()))}"
    )


def _fixed_zone(offset: float) -> dt.tzinfo:
    if abs(offset) > LARGEST_OFFSET:
        raise ValueError(f"No time zone is {offset / HOUR:g} hours from UTC.")
    return dt.timezone(dt.timedelta(seconds=offset))


def _fixed_zone_in(name: str) -> dt.tzinfo | None:
    """Return the zone of an offset such as "UTC+10:00" within `name`, or None if it has none."""
    if not (match := _OFFSET.search(name)):
        return None
    offset = int(match[2]) * HOUR + int(match[3] or 0) * MINUTE
    return _fixed_zone(offset if match[1] == "+" else -offset)


def locate(clock: Clock, prices: Array, asked: dt.tzinfo | None, request: Request) -> Timeline:
    """Return the instant of each row, and the zone in which to show the instants.

    The instants come from the first of these that exists: the rows' UTC offsets, a zone that the
    file names, the zone `asked`, and the clock changes that the rows show. `asked` is the zone of
    the `timezone` option. If it is given, it is also the zone of the result.
    """
    if np.isfinite(clock.offset).any():
        found = _from_offsets(clock, request)
        if asked is None and found.zone == dt.UTC and usual_step(clock.wall) < DAY:
            request.note(
                "Times are in UTC. The daily shape of prices follows the local clock, so name the "
                f"market's zone with {option('timezone')}."
            )
        return Timeline(found.instants, asked or found.zone)
    named = _zones_named_in(clock.zone)
    if named:
        zone = _best_named(clock, prices, named, request)
        return Timeline(instants_of(clock, zone), asked or zone)
    if asked:
        return Timeline(instants_of(clock, asked), asked)
    return _from_clock_changes(clock, prices, request)


def _zones_named_in(title: str) -> list[dt.tzinfo]:
    """Return the zones that a column's title may mean, of which there are at most two.

    If there are two, the first has summer time and the second has a fixed offset.
    """
    for key in re.findall(r"[A-Z][a-z]+/[A-Z]\w+", title):
        if key in available_timezones():
            return [ZoneInfo(key)]
    said = set(words(title))
    zones: list[dt.tzinfo] = [ZoneInfo(k) for k, names in _ZONES.items() if said & {*names.split()}]
    abbreviations = said & (ZONE_OFFSETS.keys() - {"z", "west"})  # those two have other meanings
    offsets = sorted(ZONE_OFFSETS[word] for word in abbreviations)
    fixed = _fixed_zone_in(title) or (_fixed_zone(offsets[0] * HOUR) if offsets else None)
    return [*zones[:1], fixed] if fixed else zones[:1]


def _best_named(clock: Clock, prices: Array, named: list[dt.tzinfo], request: Request) -> dt.tzinfo:
    """Return the zone that the header names, with or without summer time as the rows show.

    Headers say "CET" both for a clock that changes in summer and for one that does not. `named`
    comes from `_zones_named_in`.
    """
    zone = named[0]
    if isinstance(zone, ZoneInfo):
        if len(named) > 1 and _evidence(clock, prices, zone) < 0:
            request.note(
                f"The clock in {quoted(clock.name)} never changes, so it was read as {named[1]}."
            )
            return named[1]
        return zone
    for other in map(ZoneInfo, _ZONES):
        # Of three days that are four months apart, at least one is in winter time.
        winter = offsets_at(other, clock.wall[0] + np.array([0, 120, 240]) * DAY).min()
        same_in_winter = dt.timedelta(seconds=winter) == zone.utcoffset(None)
        if same_in_winter and _evidence(clock, prices, other) > 0:
            request.note(
                f"The clock in {quoted(clock.name)} has summer time, so it was read as {other}."
            )
            return other
    return zone


def _from_offsets(clock: Clock, request: Request) -> Timeline:
    """Return the instants that the rows' UTC offsets give, and a zone that has those offsets.

    A few plainly wrong offsets are corrected.
    """
    stated = clock.wall - clock.offset
    partly = np.isnan(stated).any()  # then the offsets mark only the hours around a clock change
    zone = _zone_of_offsets(clock, partly, request)
    by_wall = instants_of(clock, zone)
    stated = np.where(np.isnan(stated), by_wall, stated)
    # Distrust an offset that the zone does not have at that instant. Correct such rows if they
    # are few, and if that separates rows which would otherwise fall on one instant.
    suspect = np.isfinite(by_wall) & (stated != by_wall)
    suspect[suspect] = offsets_at(zone, (stated + clock.length)[suspect]) != clock.offset[suspect]
    mended = np.where(suspect, by_wall, stated)
    if len(pd.unique(mended)) <= len(pd.unique(stated)) or suspect.mean() > 0.1:
        return Timeline(stated, zone)
    request.note(
        f"Corrected the UTC offset of {counted(suspect.sum(), 'row')}, first at "
        f"{shown(clock.wall[suspect.argmax()])}: the clock times run on evenly, but the offsets "
        "jump."
    )
    return Timeline(mended, zone)


def _zone_of_offsets(clock: Clock, partly: bool, request: Request) -> dt.tzinfo:
    """Return a zone with nearly all of the file's offsets, or else one fixed at the commonest.

    `partly` says that only some rows give an offset. A zone with summer time then wins a tie with a
    fixed one.
    """
    labelled = pd.Series(clock.local_offset, clock.wall + clock.length - clock.offset).dropna()
    labelled = labelled[labelled.index.notna()].sort_index()
    instants, offsets = labelled.index.to_numpy(), labelled.to_numpy()
    # Test the rows on either side of each change of offset, which tell zones apart, and an even
    # sample of the others.
    ends = np.flatnonzero(np.diff(offsets))[:100]
    tested = np.unique(np.r_[ends, ends + 1, np.linspace(0, len(instants) - 1, 2000, dtype=int)])
    fixed = _fixed_zone(commonest(offsets))
    changing = [ZoneInfo(key) for key in _ZONES]
    zones = _zones_named_in(clock.zone)[:1]  # the first of equally good zones wins
    zones += [*changing, fixed] if partly else [fixed, *changing]
    agreement = [np.mean(offsets_at(zone, instants[tested]) == offsets[tested]) for zone in zones]
    if max(agreement) >= 0.9:
        return zones[int(np.argmax(agreement))]
    request.note(
        f"The UTC offsets follow no zone known here, so times are shown in {fixed}; "
        f"{option('timezone')} sets the zone."
    )
    return fixed


def _from_clock_changes(clock: Clock, prices: Array, request: Request) -> Timeline:
    """Return the instants in the zone that the rows' skipped and repeated hours imply.

    If they imply none, the times are kept as written, with no zone.
    """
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
    return Timeline(instants_of(clock, best[0]), best[0], certain=len(best) == 1)


def _evidence(clock: Clock, prices: Array, zone: dt.tzinfo) -> int:
    """Count the zone's clock changes that the rows confirm, by running through them evenly.

    Returns -1 if the rows contradict the zone: a time that its clocks skipped has a price, and the
    price is neither 0 nor a copy of its neighbour.
    """
    changes = clock_changes(zone, clock.wall)
    near = np.isin(clock.wall // DAY, (changes // DAY)[:, None] + [-1, 0, 1])
    if not near.any():
        return 0
    instants = instants_of(clock.take(near), zone)
    step = usual_step(clock.wall[near])
    skipped = np.isnan(instants) & ~np.isnan(prices[near])
    if (skipped & ~could_be_fillers(prices[near])).any():
        return -1
    passed = 0
    for change in changes:
        window = np.sort(instants[abs(instants - change) <= HOUR + step])
        steps = np.diff(window)
        even = len(window) > 1 and 0 < steps.min() == steps.max() <= HOUR
        doubtful = (abs(clock.wall[near][skipped] - change) < DAY).any()
        if even and window[0] < change <= window[-1] and not doubtful:
            passed += 1
    return passed


def could_be_fillers(prices: Array) -> Array:
    """Mark the prices that are 0 or equal to a neighbour.

    Some files put such a price in an hour that the clocks skipped, only to fill the row.
    """
    same = np.diff(prices) == 0
    return (prices == 0) | np.r_[same, False] | np.r_[False, same]
