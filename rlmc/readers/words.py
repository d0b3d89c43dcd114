"""Cleans and compares a file's text, and tells from a column's name what the column holds."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd

from rlmc.support.arrays import Array

_ESCAPES = re.compile(r"\x1b\[[0-9;?]*[ -/]*[@-~]")  # a terminal's colour and cursor codes
_INVISIBLE = re.compile("[\xad\u061c\u200b-\u200f\u202a-\u202e\u2060-\u206f\ufeff\ud800-\udfff]")
_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029]+")
_ZEROS = str.maketrans("123456789", "0" * 9)


def clean(text: str) -> str:
    """Return `text` as one printable line, with forms such as full-width digits made plain."""
    if not text.isprintable():
        text = _CONTROLS.sub(" ", _INVISIBLE.sub("", _ESCAPES.sub("", text)))
        text = "".join(filter(str.isprintable, unicodedata.normalize("NFKC", text)))
    return unicodedata.normalize("NFKC", text).strip()


def cleaned(cells: Array) -> Array:
    """Clean each cell of a column."""
    codes, distinct = pd.factorize(cells)
    return np.array([clean(cell) for cell in distinct], dtype=object)[codes]


def folded(text: str) -> str:
    """Return the form in which names are compared: without case, spaces or underscores."""
    return re.sub(r"[\s_]+", "", clean(text).casefold())


def shape(text: str) -> str:
    """Replace every digit by a zero. A million dates or numbers have only a few such shapes."""
    return text.translate(_ZEROS)


def by_shape(texts: Iterable[str]) -> dict[str, Array]:
    """Return the positions of `texts`, grouped by their `shape`. No text may have a line break."""
    codes, shapes = pd.factorize(np.array(shape("\n".join(texts)).split("\n"), dtype=object))
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return dict(zip(shapes, groups, strict=True))


def words(name: str) -> list[str]:
    """Split a name into lower-case words, so that 'HourUTC' and 'hour_utc' give hour and utc."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", name)
    return re.findall(r"[^\W\d_]+", spaced.casefold())


class Topic:
    """A test of whether a column's name contains any word of a `vocabulary`.

    The vocabulary's words are separated by spaces. A * stands for the rest of a compound word, so
    that "*price*" matches "Spotprices".
    """

    def __init__(self, vocabulary: str) -> None:
        self._pattern = re.compile("|".join(vocabulary.replace("*", ".*").split()))

    def __call__(self, name: str) -> bool:
        return any(map(self._pattern.fullmatch, words(name[:200])))


PRICE = Topic(
    "*price* *preis* prix precio* preço* prezz* *pris priser *prijs* cena ceny hinta цена "
    "lmp lbmp rrp spp smp mcp *価格* *プライス* *价格* *电价* *가격*"
)
HOUR = Topic("*hour hours hr he hb h stunde heure hora ora uur timme tunti godzina hodina час 시간")
PERIOD = Topic(
    "*period periode période periodo período *interval sp isp ptu slot block *コマ* 時刻*"
)
MINUTE = Topic("minute minutes min minuto")
YEAR = Topic("year yr jahr année año ano anno jaar år rok 年")
MONTH = Topic("month monat mois mes mês mese maand 月")
DAY = Topic("day tag jour día dia giorno dag 日")
DATE = Topic("*date* *datum* data dato fecha dt mtu epoch unix дата *日*")
TIME = Topic("*time timestamp* *zeit* tid tijd время 时间")
START = Topic("*start* *begin* from von ab début inicio inizio fra från van hb")
END = Topic("end ending ended endtime intervalend* hourend* he to until bis ende fin fine til tot")
DELIVERY = Topic("deliver* liefer* livraison contract* maturity flow strip")
# Dates that say when a row was made, and not when its price holds.
BOOKKEEPING = Topic(
    "creat* *updat* publi* modified *changed issued generated retrieved export* download* asof"
)
# Numbers that are not prices.
QUANTITY = Topic(
    "*demand* *load* *volum* *menge* quantity qty size power generation production consumption "
    "wind* solar pv temp* capacity flow forecast mw gw kw mwh gwh kwh id"
)
FIRST = Topic("first erster")
LAST = Topic("last letzter")
EXPIRY = Topic("expir* verfall* ltd termination")
TRADED = Topic("trade trading traded handel* settlement notice")
BID = Topic("bid bids bidprice geld")
ASK = Topic("ask asks askprice offer offers brief")
SETTLED = Topic("settle* sett abrechnung*")
# The prices of an earlier trading day, or the change since then.
EARLIER = Topic("prior prev previous yesterday change vortag*")
SUMMARY = Topic("total* summary summe average avg mean min* max* mittel* gesamt*")
# The names of sheets that hold no prices.
FRONT_MATTER = Topic("contents notes readme inhalt*")
AMERICAN_CLOCK = Topic("[ecmp][sdp]t")
REPEAT = Topic("repeat* dst* duplicate*")
LOCATION = Topic("*zone *node area region* hub location point country")


def about_time(name: str) -> bool:
    """Whether a column's name suggests dates, times or delivery periods."""
    return any(
        topic(name) for topic in (DATE, TIME, HOUR, PERIOD, YEAR, MONTH, DAY, START, DELIVERY)
    )


_CODES = "EUR USD GBP AUD CAD NZD CHF DKK NOK SEK PLN CZK HUF RON BGN JPY CNY KRW INR BRL MXN SGD"
_CURRENCIES = {code.lower(): code for code in _CODES.split()} | {
    **dict.fromkeys(["€", "euro", "euros"], "EUR"),
    **dict.fromkeys(["$", "dollar", "dollars"], "$"),
    **dict.fromkeys(["ct", "cent", "cents"], "ct"),
    **{"£": "GBP", "円": "JPY", "¥": "¥", "zł": "PLN", "øre": "øre", "öre": "öre", "pence": "p"},
}
_AMOUNTS = {"mwh": "MWh", "kwh": "kWh", "mmbtu": "MMBtu", "million btu": "MMBtu", "gj": "GJ"}
_AMOUNTS |= {"therm": "therm", "dth": "Dth"}
CURRENCY = "|".join(map(re.escape, sorted(_CURRENCIES, key=len, reverse=True)))
# A currency that is not part of a longer word, and then perhaps the amount that it pays for.
_UNIT = re.compile(
    rf"(?:(?<![a-z])|(?![a-z]))({CURRENCY}|[pc](?=/))(?![a-z])"
    rf"(?:(?: ?/ ?| per | )({'|'.join(_AMOUNTS)}))?"
)


def unit(text: str) -> str | None:
    """Return the price unit that `text` names, such as "EUR/MWh" or only "EUR", or None."""
    found = _UNIT.findall(re.sub(r"(?<=[a-z])(?=[A-Z]{3})|_", " ", text[:400]).casefold())
    if not found:
        return None
    money, amount = next((pair for pair in found if pair[1]), found[0])
    currency = _CURRENCIES.get(money, money)
    return f"{currency}/{_AMOUNTS[amount]}" if amount else currency
