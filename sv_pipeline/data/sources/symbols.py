"""What a Yahoo symbol says about its exchange."""

import re
from collections.abc import Iterable

SUFFIXES = {
    "AS": "XAMS", "AX": "XASX", "BO": "XBOM", "BR": "XBRU", "CO": "XCSE", "DE": "XETR", "F": "XFRA", "HE": "XHEL",
    "HK": "XHKG", "IR": "XDUB", "JO": "XJSE", "KQ": "XKRX", "KS": "XKRX", "L": "XLON", "LS": "XLIS", "MC": "XMAD",
    "MI": "XMIL", "MX": "XMEX", "NS": "XBOM", "NZ": "XNZE", "OL": "XOSL", "PA": "XPAR", "SA": "BVMF", "SI": "XSES",
    "SS": "XSHG", "ST": "XSTO", "SW": "XSWX", "SZ": "XSHG", "T": "XTKS", "TO": "XTSE", "TW": "XTAI", "V": "XTSE",
    "VI": "XWBO", "WA": "XWAR",
}  # fmt: skip
INDICES = {
    "^AEX": "XAMS", "^AXJO": "XASX", "^BSESN": "XBOM", "^BVSP": "BVMF", "^DJI": "XNYS", "^FCHI": "XPAR",
    "^FTSE": "XLON", "^GDAXI": "XETR", "^GSPC": "XNYS", "^GSPTSE": "XTSE", "^HSI": "XHKG", "^IBEX": "XMAD",
    "^IXIC": "XNYS", "^KS11": "XKRX", "^N225": "XTKS", "^NDX": "XNYS", "^NSEI": "XBOM", "^NYA": "XNYS",
    "^OEX": "XNYS", "^RUT": "XNYS", "^SPX": "XNYS", "^SSMI": "XSWX", "^STOXX50E": "XETR", "^VIX": "XNYS",
}  # fmt: skip
_COIN = re.compile(r".+-(USD|USDT|EUR|GBP|JPY|CAD|AUD|BTC|ETH)")


def _calendar_of_symbol(symbol: str) -> str:
    if _COIN.fullmatch(symbol):
        return "24/7"
    if symbol.startswith("^") or "=" in symbol:
        return INDICES.get(symbol, "24/5")
    return SUFFIXES.get(symbol.rpartition(".")[2], "24/5") if "." in symbol else "XNYS"


def calendar_for(symbols: Iterable[str]) -> str:
    """The calendar that the symbols share, or the narrowest that holds all their days."""
    codes = {_calendar_of_symbol(symbol) for symbol in symbols}
    if len(codes) == 1:
        return codes.pop()
    return "24/7" if "24/7" in codes else "24/5"
