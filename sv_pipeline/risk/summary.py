"""A few lines and tables that read well both in a terminal and in a notebook."""

from abc import ABC, abstractmethod
from html import escape
from typing import Self

import pandas as pd


class Summary(str):
    """Text that shows itself without quotes, and as HTML in a notebook."""

    _html: str

    @classmethod
    def of(cls, title: str, *parts: str | pd.DataFrame) -> Self:
        shown = [part if isinstance(part, str) else part.map(_cell) for part in parts if len(part)]
        summary = cls("\n\n".join([title, *(part if isinstance(part, str) else _text(part) for part in shown)]))
        summary._html = f"<h4>{escape(title)}</h4>" + "".join(
            f"<p>{escape(part)}</p>" if isinstance(part, str) else part.to_html(index=False, border=0) for part in shown
        )
        return summary

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html


class Summarised(ABC):
    """A result that shows its summary when it is printed or is a notebook cell's value."""

    @abstractmethod
    def summary(self) -> Summary: ...

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def _cell(value: object) -> str:
    if pd.isna(value):
        return ""
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _text(table: pd.DataFrame) -> str:
    rows = [list(map(str, table.columns)), *table.to_numpy().tolist()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
