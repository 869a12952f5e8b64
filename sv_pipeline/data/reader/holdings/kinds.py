"""What a line holds: cash under any name, an option, a future or another security."""

import re
from contextlib import suppress
from functools import lru_cache
from math import isclose, isnan, nan

import numpy as np

from sv_pipeline.data.reader.currencies import currency_in, currency_of
from sv_pipeline.data.reader.holdings.lines import SYMBOL, Line
from sv_pipeline.data.reader.names import words_of
from sv_pipeline.data.reader.records import read_days
from sv_pipeline.data.reader.refusals import AmbiguousFile
from sv_pipeline.data.reader.words import plain
from sv_pipeline.read_options import ReadOptions

CASH = "CASH"
OPTIONS = ("call", "put", "option")

_KINDS = {  # the first that matches wins: "Equity and Index Options" are options
    "call": r"^calls?$|call options?",
    "put": r"^puts?$|put options?",
    "option": r"option|opzion|opcion|opties|^(opt|fop)$",
    "future": r"future|^fut$",
    "forward": r"forward|^fwd$|swap|\bcfds?\b",
    "cash": r"^cash|money market|^(forex|fx|currency|currencies|mmf)$|liquidit|geldmarkt|efectivo|barmittel",
    "bond": r"bond|fixed income|^bills?$|treasur|anleihe|renten|obliga",
    "fund": r"fund|fonds|\betfs?\b",
    "stock": r"stock|equit|^stk$|shares?$|aktie|^actions?$|accion|azion|aandel|\b(adr|reit)\b",
}
_CASH_WORDS = frozenset(
    plain("""cash liquidity liquidität liquidités liquidità liquidez liquiditeiten liquide likvider bargeld barmittel
    barbestand kasse guthaben kontostand kontoguthaben verrechnungskonto kontokorrent geldkonto espèces trésorerie
    efectivo tesorería contanti caixa dinheiro geld kas kontanter kontant gotówka saldo sweep deposit deposits
    collateral margin receivable receivables payable payables accrued accruals pending unsettled liabilities currency
    現金 现金""").split()
)
_BESIDE_CASH = frozenset(
    plain("""and or other others net assets less equivalent equivalents investments investment balance balances account
    accounts fund funds money market bank at in on hand of total free available settled core position foreign activity
    trades interest dividends income variation offset component usd ftx program insured fdic us u s dollar dollars
    mittel middelen compte et und y en current uninvested alternatives reserve reserves futures broker""").split()
)
_OTHER_ASSETS = re.compile(r"(net )?(other|current) (net )?assets.*|current account.*")
_MONEY_FUND = re.compile(r"money (market|mkt|fund)|\b(mmf|mmkt|sweep|cash|csh|fdic)\b|liquidity|geldmarkt|monetaire")
_ABOUT_CASH = re.compile(r"\b(etf|flow|inc|corp|ltd|plc)\b")  # a company, or a fund of shares
# Funds often hold cash in these. Any other currency's code is as likely to be a share's symbol, as NOK and EGP are.
_COMMON = "USD EUR GBP GBX JPY CHF CAD AUD NZD HKD SGD SEK DKK CNY TWD KRW INR PLN CZK HUF ZAR MXN BRL"
_USUALLY_CASH = frozenset(_COMMON.split())
_ISIN = re.compile(r"[A-Z]{2}[A-Z0-9]{9}\d").fullmatch
_ROOT, _STRIKE, _RIGHT = r"-?(?P<root>[A-Z][A-Z0-9./]{0,5}?)", r"\$?(?P<strike>\d+(?:\.\d+)?)", r"(?P<right>C|P)"
_CONTRACTS = [
    re.compile(rf"{_ROOT} *(?P<day>\d{{6}}){_RIGHT}{_STRIKE}"),  # the OCC's symbol, with or without its padding
    re.compile(rf"{_ROOT} (?P<day>\d\S{{5,9}}|[A-Z]{{3}} \d\d? '?\d{{2,4}}) {_STRIKE} {_RIGHT}(?:ALL|UT)?"),
    re.compile(rf"{_ROOT}(?: [A-Z]{{2}})? (?P<day>\d\S{{5,9}}) {_RIGHT} ?{_STRIKE}(?: EQUITY| INDEX)?"),
]


@lru_cache(maxsize=1024)
def kind_of(text: str) -> str:
    return next((kind for kind, form in _KINDS.items() if re.search(form, plain(text))), "")


@lru_cache(maxsize=2**14)
def names_cash(text: str) -> bool:
    """Whether the words say cash and nothing else. 'Cash & Cash Investments' does, and 'US Cash Cows ETF' does not."""
    words = words_of(text)
    if _OTHER_ASSETS.fullmatch(" ".join(words)):
        return True
    rest = [word for word in words if word not in _CASH_WORDS]
    return len(rest) < len(words) and all(word in _BESIDE_CASH or word.isdigit() or currency_of(word) for word in rest)


def classify(line: Line, options: ReadOptions, constant_mix: bool) -> None:
    """Sets the line's kind and its ticker. In a `constant_mix`, a symbol that could have prices is never cash."""
    if not line.isin:
        line.isin = next(filter(_ISIN, (line.symbol, line.identifier)), "")
    line.kind = kind_of(line.stated_kind) if line.stated_kind else _kind_by_heading(line.heading)
    line.ticker = line.label
    if line.kind not in (*OPTIONS, "future", "forward") and _is_cash(line) and not (constant_mix and line.presumed):
        line.ticker, line.kind = CASH, "cash"
        line.local_currency = _currency_held(line)
        return
    if line.kind == "cash":
        line.kind = ""
    if line.stated_expiry:
        with suppress(AmbiguousFile):
            line.expiry = _day(line.stated_expiry, options)
    _read_contract(line)


def _kind_by_heading(heading: str) -> str:
    """The kind that a line's heading gives. A title such as 'Example Bond Fund' says nothing about the lines."""
    is_short = len(re.findall(r"[^\W\d]+", heading)) == 1 or names_cash(heading)
    return kind_of(heading) if is_short else ""


def _is_cash(line: Line) -> bool:
    """Whether a line is cash. It sets `presumed` if only a word says so, and the symbol could be a security's."""
    symbol = line.symbol.rstrip("*")
    at_par = line.price == 1 or isclose(line.value, line.quantity, rel_tol=1e-6)
    is_priced = not at_par and (line.price > 0 or abs(line.quantity * line.value) > 0)
    is_named = names_cash(line.name or line.identifier) or bool(currency_of(line.name) and line.name != line.symbol)
    is_security = line.kind in ("stock", "fund", "bond")
    could_be_listed = len(symbol) <= 5 and symbol.isalpha() and symbol.isupper()
    line.presumed = could_be_listed and not at_par and symbol != CASH and not (is_named and currency_of(symbol))

    if currency_of(symbol):
        return is_named or line.kind == "cash" or _is_bare_currency(line, at_par, is_priced)
    if symbol and names_cash(symbol):  # CASH is also a listed share
        return not (could_be_listed and (line.kind == "stock" or (is_priced and line.price > 0 and not is_named)))
    if is_named and (not is_priced or not symbol or line.kind == "cash" or currency_in(line.name)):
        return not (line.presumed and is_security)
    if is_priced:
        return False
    if line.kind == "cash":
        line.presumed = bool(SYMBOL(symbol)) and not at_par
        return True
    line.presumed = False
    is_money_fund = bool(_MONEY_FUND.search(plain(symbol if " " in symbol else line.name)))
    if at_par:
        return is_money_fund or (len(symbol) == 5 and symbol.endswith("XX"))  # Nasdaq's mark of a money fund
    is_unlisted = not ((symbol and " " not in symbol) or line.isin or is_security or abs(line.quantity) > 0)
    return is_money_fund and (line.symbol.endswith("**") or is_unlisted) and not _ABOUT_CASH.search(plain(line.name))


def _is_bare_currency(line: Line, at_par: bool, is_priced: bool) -> bool:
    """Whether a symbol such as EUR is cash, where nothing else says so. NOK is also Nokia, and USD a fund."""
    if line.kind or line.isin or line.name not in ("", line.symbol):
        return False
    is_confirmed = at_par or line.cells.count(line.symbol) > 1
    if is_priced and (line.symbol == "USD" or len(line.symbol) > 3):
        return False
    return is_confirmed or currency_of(line.symbol) in _USUALLY_CASH


def _currency_held(line: Line) -> str:
    texts = (line.symbol, line.name, line.identifier)
    codes = (*map(currency_of, texts), *(currency_in(text.upper().removeprefix("CASH")) for text in texts))
    return next((code for code in codes if len(code) == 3), "")


def _read_contract(line: Line) -> None:
    """An option's terms, from its own columns or else from its symbol or its name."""
    right = line.right[:1].upper()
    for text in (line.symbol, line.name if line.kind in OPTIONS or not line.symbol else ""):
        terms = len(text) > 8 and next(filter(None, (form.fullmatch(text.upper()) for form in _CONTRACTS)), None)
        if terms:
            right, line.underlying = right or terms["right"], line.underlying or terms["root"]
            if isnan(line.strike):
                line.strike = float(terms["strike"]) / (1000 if re.fullmatch(r"\d{8}", terms["strike"]) else 1)
            if line.expiry is None:
                day = "20" + terms["day"] if len(terms["day"]) == 6 and terms["day"].isdigit() else terms["day"]
                line.expiry = _contract_day(day)
            line.ticker = line.ticker.removeprefix("-")
            break
    if right in ("C", "P"):
        line.kind = "call" if right == "C" else "put"
    if line.kind not in (*OPTIONS, "future"):
        line.underlying, line.strike, line.expiry = "", nan, None
        return
    if line.kind in OPTIONS and line.strike > 0 and line.ticker in (line.underlying, re.sub(r"\d", "", line.ticker)):
        line.underlying = line.underlying or line.ticker  # the symbol is the underlying's, and must not be added to it
        line.ticker = f"{line.ticker} {line.expiry or line.stated_expiry} {line.strike:g} {line.kind[0].upper()}"
    worth = line.exposure if line.kind == "future" and not isnan(line.exposure) else line.value
    if isnan(line.multiplier) and abs(line.at_price) > 0 and abs(ratio := worth / line.at_price) >= 1:
        line.multiplier = round(ratio) if isclose(ratio, round(ratio), rel_tol=2e-3) else nan


def _day(text: str, options: ReadOptions) -> np.datetime64 | None:
    (day,) = read_days([text], options)
    return None if np.isnat(day) else day


@lru_cache(maxsize=1024)
def _contract_day(text: str) -> np.datetime64 | None:
    """The expiry in a contract's symbol. Slashes mean the American order, and a two-digit year is in this century."""
    text = re.sub(r"^(\d\d?/\d\d?/|\d\d?[A-Z]{3}|[A-Z]{3} \d\d? )'?(\d\d)$", r"\g<1>20\2", text)
    with suppress(AmbiguousFile):
        return _day(text, ReadOptions(dayfirst=False))
    return None
