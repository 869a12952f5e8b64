"""Currencies as files write them: codes, signs and names, and the hundredths in which some markets quote."""

import re
from functools import lru_cache

from sv_pipeline.data.reader.names import key_of

_ISO = """AED ARS AUD BDT BGN BHD BRL CAD CHF CLP CNH CNY COP CYP CZK DKK EEK EGP EUR GBP GHS HKD HRK HUF IDR ILS INR
    ISK JOD JPY KES KRW KWD KZT LKR LTL LVL MAD MTL MUR MXN MYR NGN NOK NZD OMR PEN PHP PKR PLN QAR ROL RON RSD RUB SAR
    SEK SGD SIT SKK THB TND TRL TRY TWD UAH USD UYU VND ZAR"""
_HUNDREDTHS = {"GBX": "GBP", "ZAC": "ZAR", "ILA": "ILS"}
CODES = frozenset([*_ISO.split(), *_HUNDREDTHS])

DOLLAR = "$"  # which dollar is for the rest of the file to say
DOLLARS = frozenset(["USD", "CAD", "AUD", "NZD", "HKD", "SGD", "TWD", "MXN"])
_SIGNS = {
    sign: code
    for code, signs in {
        "USD": "US$",
        "CAD": "CA$ C$",
        "AUD": "AU$ A$",
        "NZD": "NZ$",
        "HKD": "HK$",
        "SGD": "S$",
        "BRL": "R$",
        DOLLAR: "$",
        "EUR": "€",
        "GBP": "£",
        "GBX": "GBp",
        "ZAC": "ZAc",
        "JPY": "¥ ￥ 円",
        "CNY": "RMB",
        "INR": "₹",
        "KRW": "₩",
        "PLN": "zł",
        "CZK": "Kč",
    }.items()
    for sign in signs.split()
}
_NAMES = {
    name: code
    for code, names in {
        "USD": "usdollar usdollars unitedstatesdollar unitedstatesdollars",
        "EUR": "euro euros",
        "GBP": "sterling poundsterling poundssterling britishpound britishpounds ukpound",
        "GBX": "pence",
        "JPY": "yen japaneseyen",
        "CHF": "swissfranc swissfrancs schweizerfranken",
        "CAD": "canadiandollar canadiandollars",
        "AUD": "australiandollar australiandollars",
        "NZD": "newzealanddollar",
        "HKD": "hongkongdollar",
        "SGD": "singaporedollar",
        "SEK": "swedishkrona",
        "NOK": "norwegiankrone",
        "DKK": "danishkrone",
    }.items()
    for name in names.split()
}
MARK = re.compile("|".join(map(re.escape, _SIGNS)) + rf"|(?<![A-Za-z])(?:{'|'.join(sorted(CODES))})(?![A-Za-z])")


@lru_cache(maxsize=4096)
def currency_of(cell: str) -> str:
    """The code of the currency that the whole cell names, or "". GBp is pence, and so GBX."""
    return _SIGNS.get(cell) or (cell.upper() if cell.upper() in CODES else _NAMES.get(key_of(cell), ""))


def currency_in(text: str) -> str:
    """The code of the first currency that the text names by its code or its sign, or ""."""
    return currency_of(mark[0]) if (mark := MARK.search(text)) else ""


def major(code: str) -> tuple[str, int]:
    """The currency proper, and how many of `code` make one of it: ("GBP", 100) for GBX, and ("EUR", 1) for EUR."""
    return (_HUNDREDTHS[code], 100) if code in _HUNDREDTHS else (code, 1)
