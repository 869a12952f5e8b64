"""From the sources to `returns` and `implied_volatility`, a function for each asset.

Each function commits its rows together with an entry in the change log, and takes its own work from that log, so a run
that is killed between two of them loses nothing.
"""

from collections.abc import Callable
from dataclasses import dataclass

from sv_pipeline.data.ingestion.books.instruments import instruments
from sv_pipeline.data.ingestion.books.pnl import actual_pnl
from sv_pipeline.data.ingestion.books.positions import raw_positions
from sv_pipeline.data.ingestion.books.rates import fx_rates, has_late_rates
from sv_pipeline.data.ingestion.chains.quotes import option_quotes
from sv_pipeline.data.ingestion.chains.terms import implied_terms
from sv_pipeline.data.ingestion.clean_bars import bars
from sv_pipeline.data.ingestion.cleaning import implied_volatility, prices
from sv_pipeline.data.ingestion.covariates import models_read
from sv_pipeline.data.ingestion.earnings import earnings
from sv_pipeline.data.ingestion.gathering import changed_sources, has_remote_source, raw_implied, raw_prices
from sv_pipeline.data.ingestion.outcome import Ingested
from sv_pipeline.data.ingestion.returns import returns
from sv_pipeline.data.ingestion.staleness import reasons_to_ingest
from sv_pipeline.errors import SourceUnavailable
from sv_pipeline.home import Home
from sv_pipeline.settings import Settings

__all__ = [
    "STEPS",
    "Ingested",
    "SourceUnavailable",
    "changed_sources",
    "enabled_steps",
    "has_late_rates",
    "has_remote_source",
    "ingest",
    "reasons_to_ingest",
]


@dataclass(frozen=True)
class Step:
    """An ingested asset. Dagster's asset, its lineage and its checks are derived from this and the table's schema."""

    run: Callable[[Home, Settings], Ingested]
    upstream: tuple[str, ...] = ()  # the steps that it reads; those that are not enabled are left out
    is_enabled: Callable[[Settings], object] = lambda settings: True
    feed: str | None = None  # how its rows' `feed` begins in `quarantine`, if checks are to show those and its warnings
    is_due_daily: bool = False  # whether a check is to say which tickers lack the last close
    shows_suspects: bool = False  # whether a check is to name the figures that rest on a suspect move


STEPS = {  # each under the name of its table, and after those that it reads
    "raw_prices": Step(raw_prices),
    "prices": Step(prices, ("raw_prices",), feed="prices", is_due_daily=True),
    "returns": Step(returns, ("prices",), shows_suspects=True),
    "raw_implied": Step(raw_implied),
    # A chain's underlying is spelled as its prices are.
    "option_quotes": Step(option_quotes, ("raw_prices",), lambda settings: settings.chains, feed="chain"),
    "implied_terms": Step(implied_terms, ("option_quotes",), lambda settings: settings.chains),
    "implied_volatility": Step(implied_volatility, ("raw_implied", "implied_terms"), feed="implied", is_due_daily=True),
    "bars": Step(bars, ("prices",), lambda settings: models_read(settings, "bars")),
    "earnings": Step(
        earnings, ("returns",), lambda settings: settings.earnings or models_read(settings, "earnings"), feed="earnings"
    ),
    "instruments": Step(instruments, (), lambda settings: settings.instruments),
    "raw_positions": Step(
        raw_positions,
        ("prices", "instruments"),
        lambda settings: _any_portfolio(settings, "positions"),
        feed="positions",
    ),
    # Positions and instruments name the currencies whose rates are fetched.
    "fx_rates": Step(fx_rates, ("raw_positions", "instruments"), lambda settings: settings.fx, feed="fx"),
    "actual_pnl": Step(actual_pnl, (), lambda settings: _any_portfolio(settings, "pnl")),
}


def _any_portfolio(settings: Settings, key: str) -> bool:
    return any(getattr(portfolio, key) for portfolio in settings.portfolios.values())


def enabled_steps(settings: Settings) -> dict[str, Step]:
    return {name: step for name, step in STEPS.items() if step.is_enabled(settings)}


def ingest(home: Home) -> dict[str, Ingested]:
    """Run every enabled step, without Dagster."""
    settings = home.settings()
    with home.warehouse.write_lock():
        return {name: step.run(home, settings) for name, step in enabled_steps(settings).items()}
