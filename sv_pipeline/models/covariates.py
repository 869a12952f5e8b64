"""Series besides the returns that a model may ask for, such as the VIX.

A model lists them in `Model.covariates`. The pipeline then reads them from the warehouse, tracks their changes and
shows them in the lineage, and `sv.fit` takes them by name. The settings import this module, so it loads no numerical
library.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from sv_pipeline.errors import UserError

if TYPE_CHECKING:
    from sv_pipeline.numerics.kernel import Matrix, Vector

MARKET = "^GSPC"  # the underlying whose 30-day implied volatility is the VIX
VIX_MATURITY_DAYS = 30


@dataclass(frozen=True, kw_only=True)
class Covariate:
    """A request for a point-in-time series. Each close is given the last value that was known by then.

    The subclasses below follow other rules of time, and give each close several values, along a last axis.
    """

    name: str  # the keyword of `sv.fit`, and the key in `Sample.covariates`
    label: str  # as in "there is no VIX"
    table: str  # an ingested table with the columns `date` and `ticker`; empty if none is read
    column: str = ""
    where: str = "true"  # an SQL condition that leaves one row for each date and ticker
    ticker: str | None = None  # whose series every ticker reads; by default each reads its own
    lag: int | None = 0  # calendar days until a value is known; None for a value published at New York's close
    max_age: int = 5  # calendar days after which a value counts as missing
    log: bool = False  # whether the model is given the logarithm
    required: bool = True  # whether the model's fallback serves the days that have no value
    check: Callable[[Vector], None] | None = None  # raises a UserError for values from Python that cannot be right

    @property
    def keyword(self) -> str:
        """The argument of `sv.fit` from which it is taken."""
        return self.name


class Given(Covariate):
    """A user's own regressor, which must have a value on each day that has a return."""


class Dates(Covariate):
    """The day of each close, and the next session's, as whole numbers. They come with the returns."""

    columns = ("day", "next_day")


class Bars(Covariate):
    """The bar of the very day of each close, as logs of ratios, which a vendor's restatement leaves alone.

    The open, high and low are over that day's close. The close and the volume are over the ones before.
    """

    columns = ("open", "high", "low", "close", "volume")


class Range(Bars):
    """A single value for each close: the log of its bar's high over its low. A range of zero counts as missing."""

    @property
    def keyword(self) -> str:
        return BARS.name


class Earnings(Covariate):
    """How many sessions after each close the price reacts to each report that was known by then, nearest first.

    They begin with a report that it may have reacted to that day, at 0. A report with no time of day lies half way
    between its two possible sessions: 1.5 on the eve of its date, and -0.5 on the day after it.
    """

    columns = ("first", "second", "third")


class Covariates(dict[str, "Matrix"]):
    """Covariates by name, each laid out like the returns that it goes with, and NaN where it is missing."""

    def take(self, rows: Any) -> Covariates:
        return Covariates({name: values[rows] for name, values in self.items()})


def _require_points(values: Vector) -> None:
    if (values <= 0).any():
        raise UserError("implied must be one series of positive values, such as the VIX in points.")
    if (values < 1).sum() > (values >= 1).sum():
        raise UserError("implied is mostly below 1, so it looks like a fraction. Pass it in points: 100 * implied.")


LOG_VIX = Covariate(
    name="implied",
    label="VIX",
    table="implied_volatility",
    column="implied",
    where=f"maturity_days = {VIX_MATURITY_DAYS}",
    ticker=MARKET,
    lag=None,
    log=True,
    check=_require_points,
)
DATES = Dates(name="dates", label="dates", table="", required=False)
BARS = Bars(name="bars", label="bars", table="bars", max_age=10, required=False)
RANGE = Range(name="range", label="range", table="bars")
EARNINGS = Earnings(name="earnings", label="earnings dates", table="earnings", required=False)
