"""What must be said beside a portfolio's figures: overshoots, limits, and holdings that its risk does not cover.

`show`, `status`, the report and alerts all ask here. Each query covers every portfolio at once, and imports no pandas.
"""

import datetime as dt
import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from duckdb import DuckDBPyConnection as Connection

from sv_pipeline.labels import coverage, listed, money
from sv_pipeline.settings import Settings
from sv_pipeline.warehouse.queries import overshoots
from sv_pipeline.warehouse.sql import among, literal

# More than four overshoots of the 99% VaR in 250 days must be reported (CESR/10-788, Box 18).
ALPHA, DAYS, MOST_OVERSHOOTS = 0.01, 250, 4
_MATERIAL = 0.1  # of a portfolio's gross exposure, from which holdings without a fit cast doubt on its risk
_CAUSES = 3  # positions that explain an overshoot


class Overshoot(NamedTuple):
    """A row of the view `overshoots`."""

    date: dt.date
    portfolio: str
    alpha: float
    basis: str
    value_at_risk: float
    value: float
    hypothetical: float
    actual: float | None
    currency: str | None
    by_hypothetical: bool
    by_actual: bool


class LimitUse(NamedTuple):
    """One limit of a portfolio on one day."""

    name: str
    used: float | None
    state: str  # as in `limit_usage`, or "unmeasured"
    words: str


class Approximation(NamedTuple):
    """The holdings that have no fit of their own, and their share of the portfolio's gross exposure."""

    tickers: list[str]
    share: float

    @property
    def is_material(self) -> bool:
        return self.share >= _MATERIAL

    def __str__(self) -> str:
        return (
            f"A simpler model covers {listed(self.tickers)}, {self.share:.1%} of the gross exposure, "
            f"for want of {'a fit of its' if len(self.tickers) == 1 else 'fits of their'} own."
        )


def on_days(table: str, days: Iterable[tuple[str, dt.date]]) -> str:
    """A relation of the table's rows of these pairs of portfolio and date."""
    pairs = sorted(set(days))
    if not pairs:
        return f"(from {table} where false)"
    values = ", ".join(f"({literal(name)}, date '{date}')" for name, date in pairs)
    first = min(date for _, date in pairs)
    return f"(from {table} where date >= '{first}' and (portfolio, date) in (values {values}))"


def count_overshoots(some: Sequence[Overshoot]) -> int:
    """By the hypothetical or by the actual loss, whichever has more."""
    return max(sum(one.by_hypothetical for one in some), sum(one.by_actual for one in some))


def too_many_overshoots(recent: Sequence[Overshoot]) -> str:
    """A sentence, if one portfolio's overshoots in its last 250 days call for a review; else ""."""
    counted = [one for one in recent if one.alpha == ALPHA]
    if (count := count_overshoots(counted)) <= MOST_OVERSHOOTS:
        return ""
    loss = "hypothetical" if sum(one.by_hypothetical for one in counted) == count else "actual"
    return (
        f"The {loss} loss of portfolio {counted[0].portfolio} "
        f"overshot its 99% VaR {count} times in its last {DAYS} days, most recently on "
        f"{max(one.date for one in counted)}. More than {MOST_OVERSHOOTS} call for a review of the model."
    )


@dataclass(frozen=True)
class PortfolioNews:
    """Of the portfolios in `names`, each at its last close up to `date`."""

    connection: Connection
    settings: Settings
    names: Collection[str]
    date: dt.date
    alpha: float | None = None  # a level whose overshoots are wanted, besides 1% and each portfolio's first

    def _newest(self, table: str) -> dict[str, dt.date]:
        select = f"select portfolio, max(date) from {table} where {self._wanted} group by portfolio"
        return dict(self.connection.execute(select).fetchall())

    @property
    def _wanted(self) -> str:
        return f"date between '{self.settings.start}' and '{self.date}' and {among('portfolio', self.names)}"

    @cached_property
    def dates(self) -> dict[str, dt.date]:
        """Of each one's newest forecast."""
        return self._newest("portfolio_risk")

    def rows(self, table: str) -> str:
        """A relation of the table's rows on those dates."""
        return on_days(table, self.dates.items())

    def alpha_of(self, name: str) -> float:
        alphas = self.settings.alphas_of(name)
        return self.alpha if self.alpha is not None and self.alpha in alphas else alphas[0]

    @cached_property
    def overshoots(self) -> dict[str, list[Overshoot]]:
        """Those in each portfolio's last 250 days, the newest first."""
        recent = f"""(
            from portfolio_pnl where {self._wanted}
            qualify row_number() over (partition by portfolio order by date desc) <= {DAYS})"""
        select = f"""
            select {", ".join(Overshoot._fields)} from ({overshoots(self.settings, recent)})
            where {among("alpha", sorted({ALPHA, *map(self.alpha_of, self.names)}))} order by date desc, alpha"""
        found: dict[str, list[Overshoot]] = {name: [] for name in self.names}
        for one in map(Overshoot._make, self.connection.execute(select).fetchall()):
            found[one.portfolio].append(one)
        return found

    def counted_alpha(self, name: str) -> float:
        """The level at which overshoots are counted: 1% if the portfolio has it."""
        return ALPHA if ALPHA in self.settings.alphas_of(name) else self.alpha_of(name)

    def counted_overshoots(self, name: str) -> list[Overshoot]:
        return [one for one in self.overshoots[name] if one.alpha == self.counted_alpha(name)]

    def causes(self, some: Iterable[Overshoot]) -> dict[tuple[str, dt.date], list[tuple[str, float]]]:
        """By portfolio and date, the positions that lost the most, with their part of the overshoot's profit."""
        profits = {(one.portfolio, one.date): one.hypothetical for one in some}
        select = f"""
            select portfolio, date, ticker, pnl, sum(pnl) over day from {on_days("position_pnl", profits)}
            window day as (partition by portfolio, date)
            qualify pnl < 0 and row_number() over (day order by pnl, ticker) <= {_CAUSES} order by pnl, ticker"""
        found = defaultdict(list)
        for name, date, ticker, pnl, total in self.connection.execute(select).fetchall():
            is_rescaled = total and not math.isclose(profits[name, date], total, abs_tol=-1e-9 * pnl)
            found[name, date].append((ticker, pnl * profits[name, date] / total if is_rescaled else pnl))
        return found

    def amount(self, overshoot: Overshoot, amount: float) -> str:
        """In money, or in percent for a portfolio that has no value."""
        own = self.settings.portfolios[overshoot.portfolio]
        return money(amount, overshoot.currency) if own.value or own.positions else f"{amount:.2%}"

    def describe(self, one: Overshoot, causes: Sequence[tuple[str, float]]) -> str:
        """As in "lost 11.50% (EUR 115,000), more than its 99% VaR of 7.30% (EUR 73,000)", with its causes."""

        def both(amount: float) -> str:
            share, worded = f"{amount / one.value:.2%}", self.amount(one, amount)
            return share if worded.endswith("%") else f"{share} ({worded})"

        verb, profit = ("lost", one.hypothetical) if one.by_hypothetical else ("actually lost", one.actual or 0.0)
        words = (
            f"{verb} {both(-profit)}, more than its {coverage(one.alpha)} VaR of {both(one.value_at_risk * one.value)}"
        )
        losers = ", ".join(f"{ticker} ({self.amount(one, -pnl)})" for ticker, pnl in causes)
        return f"{words}. It lost most on {losers}" if losers else words

    @cached_property
    def breaches(self) -> dict[str, str]:
        """A sentence for each portfolio that lost more than its official VaR on its last day, the worst first."""
        latest = [
            one
            for name, recent in self.overshoots.items()
            for one in recent
            if one.date == self.dates.get(name) and one.alpha == self.alpha_of(name)
        ]
        latest.sort(key=lambda one: (one.hypothetical / (one.value * one.value_at_risk or 1), one.portfolio))
        causes = self.causes(latest)
        return {
            x.portfolio: f"On {x.date}, portfolio {x.portfolio} {self.describe(x, causes[x.portfolio, x.date])}."
            for x in latest
        }

    @cached_property
    def reviews(self) -> dict[str, str]:
        """A sentence for each portfolio with more than four overshoots."""
        return {name: words for name, recent in self.overshoots.items() if (words := too_many_overshoots(recent))}

    @cached_property
    def uncovered(self) -> dict[str, str]:
        """A sentence for each portfolio that has lines which cannot be priced."""
        select = f"""
            select portfolio, ticker, problem, abs(value) / nullif(sum(abs(value)) over (partition by portfolio), 0)
            from {on_days("positions", self._newest("positions").items())} qualify problem is not null
            order by 1, 4 desc, 2"""
        lines = defaultdict(list)
        for name, *line in self.connection.execute(select).fetchall():
            if self.settings.portfolios[name].positions:
                lines[name].append(line)
        found = {}
        for name, own in lines.items():
            share, unvalued = sum(line[2] or 0 for line in own), sum(line[2] is None for line in own)
            sizes = [f"{share:.1%} of its gross value"] if unvalued < len(own) else []
            sizes += [f"{unvalued:,} line{'s' * (unvalued > 1)} of unknown value"] if unvalued else []
            named = listed([f"{ticker} ({problem})" for ticker, problem, _ in own])
            found[name] = f"The risk of portfolio {name} does not cover {', and '.join(sizes)}: {named}."
        return found

    @cached_property
    def stale_rates(self) -> dict[str, str]:
        """A sentence for each portfolio that is valued at an old exchange rate."""
        select = f"""
            select portfolio, list(distinct ticker order by ticker), min(message) from {self.rows("portfolio_notes")}
            where rule = 'stale_rate' group by portfolio order by portfolio"""
        return {
            name: f"In portfolio {name}, the exchange rate of {listed(pairs)} is stale. {message}"
            for name, pairs, message in self.connection.execute(select).fetchall()
        }

    @cached_property
    def approximations(self) -> dict[tuple[str, str], Approximation]:
        """By portfolio and model, where some holding has no fit of its own. Exchange rates add no gross exposure."""
        select = f"""
            with weights as (
                select portfolio, model, ticker, max(abs(weight)) as weight,
                    sum(case when ticker not similar to '[A-Z]{{3}}/[A-Z]{{3}}' then max(abs(weight)) end)
                        over (partition by portfolio, model) as gross
                from {self.rows("portfolio_contributions")} group by portfolio, model, ticker
            ),
            noted as (
                select distinct portfolio, model, ticker from {self.rows("portfolio_notes")}
                where rule in ('fallback', 'stand_in', 'proxy', 'cash')
            )
            select portfolio, model, list(ticker order by weight desc, ticker), coalesce(sum(weight / gross), 1)
            from noted left join weights using (portfolio, model, ticker) group by portfolio, model"""
        return {
            (name, model): Approximation(*rest) for name, model, *rest in self.connection.execute(select).fetchall()
        }

    def status(self, name: str, model: str, stored: str) -> str:
        """The stored status as a reader would put it: a few small holdings without a fit make no fallback."""
        if stored != "fallback":
            return stored
        if name in self.uncovered:
            return "incomplete"
        approximation = self.approximations.get((name, model))
        return "ok" if approximation and not approximation.is_material else stored

    @cached_property
    def limits(self) -> dict[str, list[LimitUse]]:
        """Each limit that the settings name, of each portfolio that has a forecast."""
        select = f"select portfolio, name, used, state from {self.rows('limit_usage')}"
        stored = {(portfolio, name): rest for portfolio, name, *rest in self.connection.execute(select).fetchall()}
        found = defaultdict(list)
        for portfolio in self.dates:
            if limits := self.settings.portfolios[portfolio].limits:
                for name in limits.allowed:
                    used, state = stored.get((portfolio, name), (None, "unmeasured"))
                    words = f"its limit `{name}` is not measured" if used is None else limits.describe(name, used)
                    found[portfolio].append(LimitUse(name, used, state, words))
        return dict(found)

    def _limits_in(self, name: str, state: str, verb: str) -> list[str]:
        found = "; ".join(use.words for use in self.limits.get(name, []) if use.state == state)
        return [f"On {self.dates[name]}, portfolio {name} {verb} a limit: {found}."] if found else []

    @cached_property
    def alarms(self) -> dict[str, list[str]]:
        """By portfolio, its breaches of a limit and of the VaR. Those with a limit in breach come first."""
        found = {name: said for name in self.names if (said := self._limits_in(name, "breach", "breaches"))}
        return found | {name: [*found.get(name, []), words] for name, words in self.breaches.items()}

    def warnings(self, name: str) -> list[str]:
        """What needs attention besides a breach. Overshoots do only in a real book, as in `status`."""
        reviews = self.reviews if self.settings.portfolios[name].positions else {}
        limits = [*self._limits_in(name, "warning", "is near"), *self._limits_in(name, "unmeasured", "may breach")]
        return [*limits, *(found[name] for found in (reviews, self.uncovered, self.stale_rates) if name in found)]
