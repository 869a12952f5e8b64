"""How a table is declared. Its SQL definition, its pandera schema and its documentation all follow from that."""

from dataclasses import dataclass, replace
from typing import Literal

SqlType = Literal["DATE", "VARCHAR", "DOUBLE", "INTEGER", "BIGINT", "BOOLEAN", "BLOB", "TIMESTAMP"]
Rule = Literal["finite", "positive", "not_negative", "probability"]


@dataclass(frozen=True)
class Column:
    name: str
    type: SqlType
    description: str
    nullable: bool = False
    rule: Rule | None = None  # what every value that is not null must be
    choices: tuple[str, ...] = ()


@dataclass(frozen=True)
class Schema:
    """`key` names the columns that identify a row. pandera checks it, as a primary key makes inserts far slower."""

    name: str
    description: str
    columns: tuple[Column, ...]
    key: tuple[str, ...] = ()

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    @property
    def is_private(self) -> bool:
        return self.name.startswith("_")

    def for_portfolios(self) -> "Schema":
        """The same table with a portfolio in place of the ticker."""
        return replace(
            self,
            name=f"portfolio_{self.name}",
            description=f"`{self.name}`, for portfolios.",
            columns=tuple(PORTFOLIO if column == TICKER else column for column in self.columns),
            key=tuple(PORTFOLIO.name if name == TICKER.name else name for name in self.key),
        )


def number(name: str, description: str, rule: Rule = "finite", nullable: bool = True) -> Column:
    return Column(name, "DOUBLE", description, nullable, rule)


def count(name: str, description: str) -> Column:
    return Column(name, "INTEGER", description, rule="not_negative")


def text(name: str, description: str, choices: tuple[str, ...] = (), nullable: bool = False) -> Column:
    return Column(name, "VARCHAR", description, nullable, choices=choices)


def day(name: str, description: str, nullable: bool = False) -> Column:
    return Column(name, "DATE", description, nullable)


DATE = day("date", "The close at which the row was known.")
TICKER = text("ticker", "The series.")
PORTFOLIO = text("portfolio", "Its name in the settings.")
MODEL = text("model", "The model's name in the settings.")
ALPHA = number("alpha", "The level: the probability of a loss beyond the VaR.", "probability", nullable=False)
HORIZON = count("horizon", "Trading days over which the return is summed.")
MATURITY = count("maturity_days", "The options' maturity, in calendar days.")
