"""What a user can say about a file, where the file itself does not. Shared by the settings and the reader."""

from dataclasses import dataclass
from typing import Literal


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
