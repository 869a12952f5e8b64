"""The instruments file: what each ticker is, and what to group it by."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from sv_pipeline.data.reader.currencies import DOLLAR, currency_of
from sv_pipeline.data.reader.grid import Row
from sv_pipeline.data.reader.opening import naming_the_file
from sv_pipeline.data.reader.records import Records, read_records, snake_case
from sv_pipeline.data.reader.refusals import quoted
from sv_pipeline.errors import UserError
from sv_pipeline.read_options import ReadOptions

KINDS = ("stock", "cash", "future", "call", "put")
COLUMNS = ("ticker", "currency", "kind", "underlying", "multiplier", "strike", "expiry", "proxy", "alias")
_SYNONYMS = {"symbol": "ticker", "ccy": "currency", "aliases": "alias", "expiration": "expiry", "expiry_date": "expiry"}
_NEEDS = "an instruments file needs a column named ticker, and may have " + ", ".join(COLUMNS[1:]) + " and others."


def read_instruments(path: Path, options: ReadOptions | None = None) -> pd.DataFrame:
    """A row for each ticker, with `COLUMNS` and then the file's further columns as text. Empty cells are missing.

    `alias` holds tuples. `currency` is that of the ticker's prices, so it may be GBX.
    """
    with naming_the_file(path, "[instruments]"):
        records = read_records(Path(path), options or ReadOptions(), _is_header, _NEEDS)
        places = _places(records.header)
        texts = {name: records.cells(places.get(name)) for name in (*COLUMNS, *places)}
        records.refuse_first([not ticker for ticker in texts["ticker"]], texts["ticker"], "where a ticker should be.")
        texts["currency"], texts["kind"] = _currencies(records, texts["currency"]), _kinds(records, texts["kind"])
        frame = pd.DataFrame({name: [cell or None for cell in cells] for name, cells in texts.items()}, dtype="str")
        for name in ("multiplier", "strike"):
            frame[name] = np.array(records.amounts(places.get(name)).values, float)
            records.refuse_first(frame[name] <= 0, texts[name], f"as its {name}, which must be above zero.")
        frame["expiry"] = records.days(places.get("expiry")).astype("datetime64[s]")
        aliases = [tuple(filter(None, map(str.strip, re.split("[;|,]", cell)))) for cell in texts["alias"]]
        frame["alias"] = pd.Series(aliases, dtype=object)
        _check_terms(records, frame)
        _check_names(records, frame)
    return frame


def _is_header(row: Row) -> bool:
    return any(snake_case(cell) in ("ticker", "symbol") for cell in row)


def _places(header: Row) -> dict[str, int]:
    names = list(map(snake_case, header))
    places: dict[str, int] = {}
    for place, name in enumerate(names):
        name = name if _SYNONYMS.get(name) in names else _SYNONYMS.get(name, name)
        if name and places.setdefault(name, place) != place:
            raise UserError(f"two columns are named {quoted(name)}. Rename one.")
    return places


def _currencies(records: Records, cells: list[str]) -> list[str]:
    codes = [currency_of(cell) or (cell if re.fullmatch("[A-Z]{3}", cell) else "") for cell in cells]
    faulty = [bool(cell) and code in ("", DOLLAR) for cell, code in zip(cells, codes, strict=True)]
    records.refuse_first(faulty, cells, "as its currency. Write a code such as USD, or GBX for pence.")
    return codes


def _kinds(records: Records, cells: list[str]) -> list[str]:
    kinds = [cell.lower().removesuffix("s") for cell in cells]
    records.refuse_first(
        [kind not in ("", *KINDS) for kind in kinds], cells, f"as its kind. Choose from {', '.join(KINDS)}."
    )
    return kinds


def _check_terms(records: Records, frame: pd.DataFrame) -> None:
    tickers, is_option = frame["ticker"].tolist(), frame["kind"].isin(["call", "put"])
    for term in ("underlying", "strike", "expiry"):
        records.refuse_first(is_option & frame[term].isna(), tickers, f"as an option with no {term}. Give one.")
    records.refuse_first(~is_option & frame["strike"].notna(), tickers, "with a strike. Set its kind to call or put.")
    records.refuse_first(is_option & (frame["underlying"] == frame["ticker"]), tickers, "as its own underlying.")
    records.refuse_first(frame["proxy"] == frame["ticker"], tickers, "as its own proxy.")


def _check_names(records: Records, frame: pd.DataFrame) -> None:
    """A ticker or an alias must lead to one instrument."""
    tickers = frame["ticker"].tolist()
    records.refuse_first(frame["ticker"].duplicated(), tickers, "again. Give each ticker one row.")
    owners = {ticker: ticker for ticker in tickers}
    for number, ticker, aliases in zip(records.numbers, tickers, frame["alias"], strict=True):
        for alias in aliases:
            if owners.setdefault(alias, ticker) != ticker:
                raise UserError(
                    f"row {number} has the alias {quoted(alias)}, which already means {quoted(owners[alias])}."
                )
