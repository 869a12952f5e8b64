"""What the portfolios' assets share."""

from abc import ABC
from collections.abc import Iterable

import numpy as np

from sv_pipeline.errors import unknown
from sv_pipeline.settings import Settings
from sv_pipeline.steps.days import EVER, NEVER
from sv_pipeline.steps.panel import Panel
from sv_pipeline.steps.portfolios.holdings import Holdings
from sv_pipeline.updates.daily import Daily, SetAside, changed_days
from sv_pipeline.updates.reading import read_returns, read_stored
from sv_pipeline.updates.scene import Scene
from sv_pipeline.updates.spans import Span
from sv_pipeline.warehouse import Connection


class OfPortfolios(Daily, ABC):
    """A batch is one portfolio."""

    subject = "portfolio"
    version = 2

    def enabled(self, settings: Settings) -> bool:
        return bool(settings.portfolios)

    def subjects(self, connection: Connection, scene: Scene) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        for portfolio, choices in scene.portfolios.items():
            for model in choices:
                found.setdefault(model, []).append(portfolio)
        return found

    def depends_on(self, scene: Scene, model: str, subject: str | None) -> object:
        assert subject
        rules, choice, portfolio = scene.fitted, scene.portfolios[subject][model], scene.settings.portfolios[subject]
        positions = sorted(portfolio.weights.items())
        return positions, choice, rules.fingerprint(choice.margins), rules.horizons, rules.start, scene.calendar.code

    def changed(self, connection: Connection, scene: Scene, model: str, seen: int) -> dict[str | None, int]:
        changes = [changed_days(connection, table, seen) for table in ("returns", "_reopenings")]
        return {
            name: min(days.get(ticker, NEVER) for days in changes for ticker in portfolio.weights)
            for name, portfolio in scene.settings.portfolios.items()
        }

    def share(self, scene: Scene, days: Span, models: int) -> float:
        return 1.0


def read_holdings(connection: Connection, scene: Scene, portfolio: str, days: Span, before: int = 0) -> Holdings:
    """With each holding's returns on those days, and at least `before` earlier ones."""
    weights = scene.settings.portfolios[portfolio].weights
    tickers = _priced(weights, scene.tickers(connection))
    returns = read_returns(connection, tickers, np.full(len(tickers), days.first), days.last, before)
    reopenings = _read_reopenings(connection, tickers, Span(EVER, days.last) if before else days)
    return Holdings(portfolio, np.array([weights[ticker] for ticker in tickers]), returns, reopenings)


def _read_reopenings(connection: Connection, tickers: list[str], days: Span) -> Panel:
    rows = read_stored(connection, "_reopenings", ["log_return"], tickers, days)
    rows = rows.sort_by([("ticker", "ascending"), ("date", "ascending")])
    owner, dated = (rows[name].to_numpy().astype(np.int64) for name in ("ticker", "date"))
    return Panel(tuple(tickers), owner, dated, rows["log_return"].to_numpy(), np.zeros(len(tickers), np.int64))


def _priced(holdings: Iterable[str], tickers: list[str]) -> list[str]:
    """All but the cash, unless a ticker has that very name."""
    known = set(tickers)
    priced = sorted(name for name in holdings if name in known or name.lower() != "cash")
    for name in priced:
        if name not in known:
            raise SetAside(f"{unknown('ticker', name, tickers)} Each holding needs prices under [prices].")
    if not priced:
        raise SetAside("It holds nothing but cash.")
    return priced
