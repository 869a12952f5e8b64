"""What a Yahoo symbol says about its exchange: on which days it trades, and when its session ends."""

import datetime as dt
import re
from collections.abc import Iterable
from zoneinfo import ZoneInfo

from sv_pipeline.calendars import calendar_of

SETTLING = dt.timedelta(minutes=15)  # after the close, until its price is final
SUFFIXES = {
    "AE": "XDFM", "AS": "XAMS", "AT": "ASEX", "AX": "XASX", "BA": "XBUE", "BD": "XBUD", "BE": "XFRA", "BK": "XBKK",
    "BO": "XBOM", "BR": "XBRU", "CL": "XBOG", "CN": "XTSE", "CO": "XCSE", "DE": "XETR", "DU": "XDUS", "F": "XFRA",
    "HA": "XHAM", "HE": "XHEL", "HK": "XHKG", "HM": "XHAM", "IC": "XICE", "IL": "XLON", "IR": "XDUB", "IS": "XIST",
    "JK": "XIDX", "JO": "XJSE", "KL": "XKLS", "KQ": "XKRX", "KS": "XKRX", "L": "XLON", "LS": "XLIS", "MC": "XMAD",
    "ME": "XMOS", "MI": "XMIL", "MU": "XFRA", "MX": "XMEX", "NE": "XTSE", "NS": "XBOM", "NZ": "XNZE", "OL": "XOSL",
    "PA": "XPAR", "PR": "XPRA", "PS": "XPHS", "RG": "XRIS", "RO": "XBSE", "SA": "BVMF", "SG": "XSTU", "SI": "XSES",
    "SN": "XSGO", "SR": "XSAU", "SS": "XSHG", "ST": "XSTO", "SW": "XSWX", "SZ": "XSHG", "T": "XTKS", "TA": "XTAE",
    "TL": "XTAL", "TO": "XTSE", "TW": "XTAI", "TWO": "XTAI", "V": "XTSE", "VI": "XWBO", "VS": "XLIT", "WA": "XWAR",
    "XA": "XASX",
}  # fmt: skip
INDICES = {
    "^AEX": "XAMS", "^AORD": "XASX", "^ATX": "XWBO", "^AXJO": "XASX", "^BFX": "XBRU", "^BSESN": "XBOM", "^BVSP": "BVMF",
    "^DJI": "XNYS", "^FCHI": "XPAR", "^FTMC": "XLON", "^FTSE": "XLON", "^GDAXI": "XETR", "^GSPC": "XNYS",
    "^GSPTSE": "XTSE", "^GVZ": "XNYS", "^HSCE": "XHKG", "^HSI": "XHKG", "^IBEX": "XMAD", "^IPSA": "XSGO",
    "^IXIC": "XNYS", "^JKSE": "XIDX", "^KLSE": "XKLS", "^KS11": "XKRX", "^MDAXI": "XETR", "^MERV": "XBUE",
    "^MXX": "XMEX", "^N225": "XTKS", "^NDX": "XNYS", "^NSEBANK": "XBOM", "^NSEI": "XBOM", "^NYA": "XNYS",
    "^NZ50": "XNZE", "^OEX": "XNYS", "^OMX": "XSTO", "^OVX": "XNYS", "^RUT": "XNYS", "^SPX": "XNYS", "^SSMI": "XSWX",
    "^STI": "XSES", "^STOXX50E": "XETR", "^TWII": "XTAI", "^VIX": "XNYS", "^VIX3M": "XNYS", "^VIX9D": "XNYS",
    "^VVIX": "XNYS", "^VXD": "XNYS", "^VXN": "XNYS",
}  # fmt: skip
_COIN = re.compile(r".+-(USD|USDT|EUR|GBP|JPY|CAD|AUD|BTC|ETH)")
_CURRENCY_PAIR = re.compile(r".+=X")
_FUTURE = re.compile(r".+(=F|\.(CBT|CME|CMX|NYB|NYM))")


def _exchange_of(symbol: str) -> str | None:
    """The code of the symbol's calendar, or None if the symbol does not tell."""
    if _COIN.fullmatch(symbol):
        return "24/7"
    if "." in symbol:
        return SUFFIXES.get(symbol.rpartition(".")[2])
    return INDICES.get(symbol) if symbol.startswith("^") or "=" in symbol else "XNYS"


def calendar_for(symbols: Iterable[str]) -> str:
    """The calendar that the symbols share, or the narrowest that holds all their days."""
    codes = {_exchange_of(symbol) or "24/5" for symbol in symbols}
    if len(codes) == 1:
        return codes.pop()
    return "24/7" if codes & {"24/7", "XSAU"} else "24/5"  # Riyadh trades on Sundays


def last_session(symbol: str, now: dt.datetime, latest: dt.date) -> dt.date:
    """The symbol's last trading day up to `latest` whose close is final at `now`; `latest` if its market is unknown.

    Yahoo ends the day of a currency pair at midnight in London, and that of a future at midnight in New York.
    """
    symbol, settled = symbol.upper(), now - SETTLING
    if _CURRENCY_PAIR.fullmatch(symbol):
        code, finished = "24/5", _yesterday(settled, "Europe/London")
    elif _FUTURE.fullmatch(symbol):
        code, finished = "XNYS", _yesterday(settled, "America/New_York")
    elif exchange := _exchange_of(symbol):
        code, finished = exchange, calendar_of(exchange).last_finished(settled)
    else:
        return latest
    return calendar_of(code).last_open(min(finished, latest))


def closed_session(symbol: str, now: dt.datetime) -> dt.date | None:
    """The session whose closing quotes Yahoo shows at `now`; None while one is under way. New York's is the default."""
    calendar = calendar_of(_exchange_of(symbol.upper()) or "XNYS")
    session = calendar.last_begun(now)
    return session if session <= calendar.last_finished(now - SETTLING) else None


def _yesterday(now: dt.datetime, zone: str) -> dt.date:
    return now.astimezone(ZoneInfo(zone)).date() - dt.timedelta(days=1)
