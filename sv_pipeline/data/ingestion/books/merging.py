"""From the lines of holdings files to positions: the instruments file applied, and the lines of each ticker added
up."""

import json
from collections.abc import Collection

import numpy as np
import pandas as pd

from sv_pipeline.data.reader.currencies import major
from sv_pipeline.data.reader.holdings.kinds import CASH

_OPTIONS = ["call", "put"]
_KINDS = {"fund": "stock", "bond": "stock", "forward": "other", "option": "other"}
_KEY = ["date", "ticker", "currency"]


def merge(
    lines: pd.DataFrame, instruments: pd.DataFrame, currency: str | None, priced: Collection[str]
) -> pd.DataFrame:
    """The columns of `raw_positions` but portfolio and level, and `quote_units`: 100 if `series` is quoted in pence.

    `currency` is the portfolio's, and `priced` the tickers that have prices.
    """
    names = {alias: row.ticker for row in instruments.itertuples() for alias in (row.ticker, *json.loads(row.aliases))}
    tickers = _tickers(lines, names)
    known = instruments.set_index("ticker")
    own = known.reindex(tickers).set_axis(lines.index)

    found = pd.DataFrame({"date": lines["date"], "ticker": tickers, "proxy": own["proxy"], "source": lines["source"]})
    underlying = own["underlying"].fillna(lines["underlying"])
    underlying = _mapped(underlying, names).fillna(underlying)
    beneath = known.reindex(underlying).set_axis(lines.index)
    kind = own["kind"].fillna(lines["kind"].replace(_KINDS)).fillna("stock").mask(lines["kind"] == "cash", "cash")

    stated = lines["local_currency"].fillna(lines["currency"])
    quoted = own["currency"].mask((lines["kind"] == "cash") & stated.notna())
    quoted = quoted.fillna(beneath["currency"].where(stated.isna()))
    found["currency"] = _major(quoted).fillna(stated)
    found["currency"] = found["currency"].fillna(currency) if currency else found["currency"]
    units = _units(quoted).fillna(lines["quote_units"])

    found["strike"] = (own["strike"] / _units(own["currency"].fillna(beneath["currency"])).fillna(units)).fillna(
        lines["strike"] / lines["quote_units"]
    )
    found["expiry"] = own["expiry"].fillna(lines["expiry"])
    lacks_terms = kind.isin(_OPTIONS) & (underlying.isna() | ~(found["strike"] > 0) | found["expiry"].isna())
    found["kind"] = kind = kind.mask(lacks_terms, "other")
    found["strike"] = found["strike"].where(kind.isin(_OPTIONS))
    follows = kind.isin(_OPTIONS) | ((kind == "future") & underlying.notna() & ~tickers.isin(priced))
    found["series"] = tickers.mask(follows, underlying).mask(kind.isin(["cash", "other"]))
    found["quote_units"] = units.mask(follows, _units(beneath["currency"]).fillna(units))
    found["multiplier"] = own["multiplier"].fillna(lines["multiplier"].where(lines["multiplier"] > 0)).fillna(1.0)
    found["ticker"] = tickers.mask((tickers == CASH) & (kind != "cash"), f"{CASH} (share)")
    found["attributes"] = _attributes(lines["attributes"], own["attributes"].fillna("{}"))
    _add_amounts(found, lines, units.where(stated.isna(), 1.0), currency)
    return _added_up(found)


def _tickers(lines: pd.DataFrame, names: dict[str, str]) -> pd.Series:
    """An identifier that the instruments file knows comes before a symbol, which two exchanges may share."""
    found = pd.Series(None, lines.index, "str")
    for column in ("isin", "cusip", "sedol", "ticker", "name") if names else ():
        found = found.fillna(_mapped(lines[column], names))
    return found.mask(lines["kind"] == "cash").fillna(lines["ticker"])


def _mapped(texts: pd.Series, names: dict[str, str]) -> pd.Series:
    return texts.map(names).astype("str")


def _major(codes: pd.Series) -> pd.Series:
    return _mapped(codes, {code: major(code)[0] for code in codes.dropna().unique()})


def _units(codes: pd.Series) -> pd.Series:
    return codes.map({code: major(code)[1] for code in codes.dropna().unique()}).astype(float)


def _attributes(of_lines: pd.Series, of_instruments: pd.Series) -> list[str]:
    pairs = list(zip(of_lines.tolist(), of_instruments.tolist(), strict=True))
    merged = {
        pair: json.dumps(json.loads(pair[0]) | json.loads(pair[1]), sort_keys=True, ensure_ascii=False)
        for pair in set(pairs)
    }
    return [merged[pair] for pair in pairs]


def _add_amounts(found: pd.DataFrame, lines: pd.DataFrame, price_units: pd.Series, currency: str | None) -> None:
    """`price_units` is 100 where the file names no currency, and the instruments file says that prices are in pence."""
    is_cash, is_future = found["kind"] == "cash", found["kind"] == "future"
    at_price = lines["quantity"] * lines["price"] * found["multiplier"]
    at_price = at_price.mask((lines["kind"] == "bond") | (found["kind"] == "other"))  # those are not priced by the unit
    # Beside a quantity, a future's value may be its profit, so only a stated notional or its price counts.
    value = lines["value"].mask(is_future, lines["exposure"].fillna(lines["value"].where(lines["quantity"].isna())))
    is_at_price = value.isna() | (lines["currency"].isna() & np.isclose(value, at_price, rtol=0.002, atol=0))

    found["value"] = value.fillna(at_price) / price_units.where(is_at_price, 1.0)
    found["value"] = found["value"].fillna(lines["quantity"].where(is_cash))
    unnamed = found["currency"].where(is_at_price | is_cash, currency) if currency else found["currency"]
    found["value_currency"] = lines["currency"].mask(value.isna()).fillna(unnamed).where(found["value"].notna())
    found["quantity"] = lines["quantity"].mask(is_cash)
    found["weight"] = lines["weight"].where(found["value"].isna() & found["quantity"].isna())


def _added_up(found: pd.DataFrame) -> pd.DataFrame:
    """A sum is missing if any of its terms is, or if they are in different currencies."""
    repeats = found.duplicated(_KEY, keep=False)
    if not repeats.any():
        return found
    groups = found[repeats].groupby(_KEY, dropna=False)
    sums = groups.first()
    amounts = ["quantity", "value", "weight"]
    sums[amounts] = groups[amounts].sum(skipna=False)
    sums["value"] = sums["value"].where(groups["value_currency"].nunique() <= 1)
    sums["value_currency"] = sums["value_currency"].where(sums["value"].notna())
    return pd.concat([found[~repeats], sums.reset_index()], ignore_index=True)
