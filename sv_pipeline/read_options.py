"""The options that say how to read a file, where that cannot be inferred. The settings and the reader share them."""

import datetime as dt
import re
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Literal
from zoneinfo import ZoneInfo

from sv_pipeline.errors import UserError, require_choice


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Whatever is left at None is inferred. docs/files.md describes each option."""

    ticker: str | None = None  # the name of a file's only series
    date_column: str | None = None
    ticker_column: str | None = None
    close_column: str | None = None
    dayfirst: bool | None = None
    date_format: str | None = None  # as for strptime
    date_zone: str | None = None  # the exchange's time zone, for dates that are written in UTC
    decimal: Literal[".", ","] | None = None
    separator: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    units: Literal["points", "fraction"] | None = None  # of implied volatility

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            kind, expected = (bool, "true or false") if field.name == "dayfirst" else (str, "some text")
            if value is not None and (not isinstance(value, kind) or value == ""):
                raise UserError(f"{field.name} must be {expected}, not {value!r}.")
        if self.decimal not in (None, ".", ","):
            raise UserError(f"decimal must be '.' or ',', not {self.decimal!r}.")
        if self.units:
            require_choice("units", self.units, ["points", "fraction"])
        if self.separator in ("tab", "\\t"):
            object.__setattr__(self, "separator", "\t")
        if self.separator and (len(self.separator) > 1 or not self.separator.isascii() or self.separator in '"\r\n\0'):
            raise UserError(f"separator must be one character, such as ';', or 'tab', not {self.separator!r}.")
        try:
            "".encode(self.encoding or "utf-8")
        except (LookupError, ValueError):
            raise UserError(f"Unknown encoding {self.encoding!r}. Give a name such as 'utf-8' or 'cp1252'.") from None
        try:
            if self.date_zone:
                ZoneInfo(self.date_zone)
        except (LookupError, ValueError, OSError):
            raise UserError(f"Unknown date_zone {self.date_zone!r}. Give a name such as 'Asia/Tokyo'.") from None


@dataclass(frozen=True, kw_only=True)
class PositionOptions:
    """How to read a holdings file. Whatever is left at None is inferred. docs/holdings.md describes each option."""

    date: str | None = None  # of the whole file, as 2024-03-28
    account: str | None = None
    section: str | None = None  # one of the file's tables, by title or by number from 1
    lots: Literal["add", "skip"] | None = None  # for lines that add up to another line of their ticker
    value_currency: str | None = None
    date_column: str | None = None
    ticker_column: str | None = None
    quantity_column: str | None = None
    value_column: str | None = None
    weight_column: str | None = None
    price_column: str | None = None
    currency_column: str | None = None  # the currency of each line's value
    dayfirst: bool | None = None
    date_format: str | None = None
    decimal: Literal[".", ","] | None = None
    separator: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if isinstance(value, dt.date):
                object.__setattr__(self, field.name, f"{value:%Y-%m-%d}")
            elif type(value) is int and field.name != "dayfirst":
                object.__setattr__(self, field.name, str(value))
            elif value is not None and field.name != "dayfirst" and not (isinstance(value, str) and value):
                raise UserError(f"{field.name} must be some text, not {value!r}.")
        if self.lots:
            require_choice("lots", self.lots, ["add", "skip"])
        if self.value_currency and not re.fullmatch("[A-Za-z]{3}", self.value_currency):
            raise UserError(f"value_currency must be a code such as 'EUR', not {self.value_currency!r}.")
        try:
            dt.date.fromisoformat(self.date or "2000-01-01")
        except ValueError:
            raise UserError(f"date must be written as 2024-03-28, not {self.date!r}.") from None
        _ = self.file  # which checks the options that all files share

    @cached_property
    def file(self) -> ReadOptions:
        shared = ("dayfirst", "date_format", "decimal", "separator", "encoding", "sheet")
        return ReadOptions(**{name: getattr(self, name) for name in shared})


@dataclass(frozen=True, kw_only=True)
class ChainOptions:
    """How to read a file of option quotes. Whatever is left at None is inferred. docs/options.md describes each."""

    date: str | dt.date | None = None  # of a file that has no column of dates
    expiry: str | dt.date | None = None  # of a file that has neither expiries nor symbols
    calendar: str = "XNYS"
    ticker: str | None = None
    date_column: str | None = None
    ticker_column: str | None = None
    dayfirst: bool | None = None
    date_format: str | None = None
    date_zone: str | None = None
    decimal: Literal[".", ","] | None = None
    separator: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        _ = self.file, self.day("date"), self.day("expiry")  # which check them

    @classmethod
    def of(cls, options: ReadOptions, **more: Any) -> "ChainOptions":
        return cls(**{name: value for name, value in vars(options).items() if name in cls.__dataclass_fields__} | more)

    @cached_property
    def file(self) -> ReadOptions:
        return ReadOptions(**{name: getattr(self, name) for name in vars(ReadOptions()) if hasattr(self, name)})

    def day(self, name: Literal["date", "expiry"]) -> int | None:
        """That option in days since 1970."""
        if (value := getattr(self, name)) is None:
            return None
        try:
            return (dt.date.fromisoformat(str(value)[:10]) - dt.date(1970, 1, 1)).days
        except ValueError:
            raise UserError(f"{name} must be written as 2024-03-28, not {value!r}.") from None
