"""Exchange rates. They are read as prices are, and each series' name says which currencies it is between."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from sv_pipeline.data.reader.currencies import CODES
from sv_pipeline.data.reader.grid import Row
from sv_pipeline.data.reader.names import key_of
from sv_pipeline.data.reader.opening import naming_the_file, open_grids
from sv_pipeline.data.reader.reading import read_file
from sv_pipeline.data.reader.records import Records, read_records
from sv_pipeline.data.reader.refusals import listed
from sv_pipeline.errors import UserError
from sv_pipeline.read_options import ReadOptions

_DATES = ("date", "timeperiod", "datum", "day", "asofdate")
_CURRENCIES = ("pair", "currencypair", "ccypair", "currency", "ccy", "quote", "quotecurrency", "to", "tocurrency")
_BASES = ("base", "basecurrency", "currencydenom", "from", "fromcurrency")
_RATES = ("rate", "fxrate", "exchangerate", "close", "obsvalue", "value", "price")
_HEADER_ROWS = 20
_CODE = "|".join(sorted(CODES))
_PAIR = re.compile(rf"(?<![A-Z])({_CODE})[-/_.: ]?({_CODE})(?![A-Z])")
_PER = re.compile(rf"({_CODE})[ _]PER[ _]({_CODE})")
_ECB_KEY = re.compile(rf"(?:EXR\.)?[A-Z]\.({_CODE})\.({_CODE})\.SP00")


@dataclass(frozen=True)
class RatesReading:
    rates: pd.DataFrame  # date, currency, base, rate: the units of currency that one of base buys
    warnings: tuple[str, ...]


def pair_of(name: str, base: str | None = None) -> tuple[str, str] | None:
    """The (currency, base) of a series that is in units of currency for one of base, or None if the name gives none.

    EURUSD, EUR/USD and EURUSD=X are dollars for one euro: ("USD", "EUR"). Yahoo's JPY=X is yen for one dollar. A lone
    code such as USD is against `base`.
    """
    name = name.strip().upper()
    if found := _ECB_KEY.search(name) or _PER.search(name):
        pair = found[1], found[2]
    elif found := _PAIR.search(name):
        pair = found[2], found[1]
    elif name.endswith("=X") and name[:-2] in CODES:
        pair = name[:-2], "USD"
    elif base and re.fullmatch("[A-Z]{3}", name):
        pair = name, base.upper()
    else:
        return None
    return pair if pair[0] != pair[1] else None


def read_rates(path: Path, base: str | None = None, options: ReadOptions | None = None) -> RatesReading:
    """The rates in a file of any layout that prices may have. The ECB's own download needs no `base`."""
    path = Path(path)
    prices, warnings = _read_series(path, options or ReadOptions())
    names = list(prices["ticker"].unique())
    base = base or ("EUR" if path.name.lower().startswith("eurofxref") else None)
    pairs = {name: pair for name in names if (pair := pair_of(name, base))}
    others = [name for name in names if name not in pairs and name.upper() != (base or "").upper()]
    if lone := [name for name in others if name.upper() in CODES]:
        raise UserError(
            f"{path}: {listed(lone)} name one currency each. Set base under [fx] to the currency that they price."
        )
    if not pairs:
        raise UserError(
            f"{path}: no series is named for its currencies, only {listed(names)}. Use names such as EURUSD."
        )
    if len(set(pairs.values())) < len(pairs):
        same = [name for name, pair in pairs.items() if list(pairs.values()).count(pair) > 1]
        raise UserError(f"{path}: {listed(same)} name the same rate twice. Keep one series for each.")

    prices = prices[prices["ticker"].isin(pairs)]
    currency, bases = (prices["ticker"].map({name: pair[side] for name, pair in pairs.items()}) for side in (0, 1))
    rates = pd.DataFrame({"date": prices["date"], "currency": currency, "base": bases, "rate": prices["close"]})
    # The ECB's file keeps a column for each currency that it ever quoted, so an empty one is no fault.
    warnings = [warning for warning in warnings if not warning.startswith("There are no values for")]
    warnings += [f"These series name no currencies, and were left out: {listed(others)}."] if others else []
    return RatesReading(rates.sort_values(["currency", "base", "date"], ignore_index=True), tuple(warnings))


def _read_series(path: Path, options: ReadOptions) -> tuple[pd.DataFrame, list[str]]:
    """Rows of date, ticker and close, and warnings. A long table may name its series in a column of currencies."""
    with naming_the_file(path, "[fx]"):
        rows = (row for grid in open_grids(path, options) for row in grid.head[:_HEADER_ROWS])
        header = next((row for row in rows if _is_long(row)), None)
        if header and _place(header, _BASES) is not None and not options.ticker_column:
            return _with_bases(read_records(path, options, _is_long, "it has no table of rates.")), []
    if header and not options.ticker_column and _place(header, ("ticker", "symbol")) is None and not pair_of(path.stem):
        options = replace(options, ticker_column=header[_place(header, _CURRENCIES) or 0])
    reading = read_file(path, options)
    return reading.prices, reading.warnings()


def _place(header: Row, keys: tuple[str, ...]) -> int | None:
    labels = list(map(key_of, header))
    return next((labels.index(key) for key in keys if key in labels), None)


def _is_long(row: Row) -> bool:
    return all(_place(row, keys) is not None for keys in (_DATES, _CURRENCIES, _RATES))


def _with_bases(records: Records) -> pd.DataFrame:
    """A table of date, currency, base and rate, as `fx_rates` is."""
    date, currency, base, rate = (_place(records.header, keys) for keys in (_DATES, _CURRENCIES, _BASES, _RATES))
    names = [f"{one}/{other}".upper() for one, other in zip(records.cells(base), records.cells(currency), strict=True)]
    days = records.days(date).astype("datetime64[s]")
    prices = pd.DataFrame({"date": days, "ticker": names, "close": records.amounts(rate).values})
    records.refuse_first(prices["close"] <= 0, records.cells(rate), "as its rate, which must be above zero.")
    again = prices.duplicated(["date", "ticker"]) & ~prices.duplicated()
    records.refuse_first(again, names, "again for the same day, with another rate. Keep one.")
    return prices.dropna().drop_duplicates()
