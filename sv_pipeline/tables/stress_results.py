"""`stress_results` and `stressed_risk`: what each close's positions would lose in past crises and in given shocks."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from sv_pipeline.days import day_of
from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.inputs import After, changed_days
from sv_pipeline.engine.table import Changes, Finding, Input, Work
from sv_pipeline.errors import some_of, unknown
from sv_pipeline.fitting.batch import Batch
from sv_pipeline.portfolios.stress import METHODS, StressResult, StressTests, by_ticker
from sv_pipeline.settings.scenarios import Scenario
from sv_pipeline.tables.leading_model import LeadingFits, LeadingModelTable
from sv_pipeline.tables.portfolio_inputs import PortfolioBatch
from sv_pipeline.tables.portfolio_risk import PortfolioRisk
from sv_pipeline.tables.portfolio_table import Part
from sv_pipeline.warehouse import Connection
from sv_pipeline.warehouse.schema import ALPHA, DATE, PORTFOLIO, Schema, day, number, text

STRESS_RESULTS = Schema(
    "stress_results",
    "What each position would gain in each stress scenario, with the effect of its currency.",
    (
        DATE,
        PORTFOLIO,
        text("scenario", "A built-in period, or a name under [scenarios]."),
        text("ticker", "The position."),
        number("pnl", "In the portfolio's currency; a fraction if it has no `value`. A loss is negative."),
        text(
            "method",
            "history; proxy, if its proxy's history stands in; or conditional, if it follows from other moves.",
            METHODS,
        ),
    ),
    key=("date", "portfolio", "scenario", "ticker"),
)
STRESSED_RISK = Schema(
    "stressed_risk",
    "The one-day VaR and ES of the day's positions over the 250 past days that are worst for them.",
    (
        DATE,
        PORTFOLIO,
        ALPHA,
        number("value_at_risk", "A loss, as a fraction of the portfolio's value."),
        number("expected_shortfall", "The mean loss beyond it."),
        day("first_date", "The first of the 250 days."),
        day("last_date", "The last of them."),
    ),
    key=("date", "portfolio", "alpha"),
)


class StressResults(LeadingModelTable):
    """Each portfolio's profit by position in each stress scenario, and its stressed VaR and ES."""

    schemas = (STRESS_RESULTS, STRESSED_RISK)
    money = {STRESS_RESULTS.name: ["pnl"]}  # noqa: RUF012

    def inputs(self, config: PipelineConfig) -> Sequence[Input]:
        return Scenarios(), After(PortfolioRisk())

    def shaped_by(self, config: PipelineConfig, model: str, portfolio: str) -> object:
        scenarios = sorted(config.settings.all_scenarios.items())
        stated = [(name, str(one.after), str(one.to), sorted(one.shocks.items())) for name, one in scenarios]
        return super().shaped_by(config, model, portfolio), stated

    def parts(self, batch: PortfolioBatch, portfolio: str, days: list[int]) -> Iterator[Part]:
        forecaster, alphas = batch.forecaster(portfolio), np.array(batch.settings[portfolio].alphas)
        for today in days:
            positions, keys = batch.holdings[portfolio].on(today), {"date": today, "portfolio": portfolio}
            if positions.worth <= 0 or not positions.factors:
                continue
            tests = StressTests(batch.market, forecaster, positions, today)
            for name, scenario in batch.scenarios.items():
                if result := _result(tests, scenario):
                    tickers, gains, methods = by_ticker(positions.tickers, result)
                    columns = {"ticker": tickers, "pnl": gains * positions.worth, "method": methods}
                    yield STRESS_RESULTS.name, keys | {"scenario": name} | columns
            if stressed := tests.stressed_risk(alphas):
                yield STRESSED_RISK.name, keys | {"alpha": alphas} | stressed._asdict()

    def findings(self, connection: Connection, config: PipelineConfig) -> Iterator[Finding]:
        """The user's scenarios that name something unknown, or that some portfolios have no result of."""
        known = _shockable(connection, config)
        select = f"""
            with newest as (
                select portfolio, max(date) as date from portfolio_risk where date <= '{config.last_partition}'
                group by all)
            select portfolio, list(distinct scenario) from newest left join stress_results using (portfolio, date)
            group by all order by all"""
        results = connection.execute(select).fetchall() if config.settings.scenarios else []
        for name, scenario in config.settings.scenarios.items():
            if strangers := [shocked for shocked in scenario.shocks if shocked not in known]:
                why = str(unknown("ticker or currency", strangers[0], sorted(known)))
                yield Finding("scenario", True, f"The scenario {name} cannot be run.", why, [name])
            elif lacking := [one for one, done in results if one in config.portfolios and name not in done]:
                what = f"The scenario {name} ({scenario.description}) has no result for {some_of(lacking)}."
                remedy = (
                    "A replay needs a holding whose prices cover the whole period. A shock needs a history of what is "
                    "shocked, a shock to a currency needs the portfolio's `currency`, and one to a holding without "
                    "prices needs it to be held."
                )
                yield Finding("scenario", False, what, remedy, lacking)


class Scenarios(LeadingFits):
    """The holdings and the shocked tickers, and the scenarios that can be run."""

    def other_tickers(self, config: PipelineConfig, portfolio: str) -> set[str]:
        return config.settings.shocked | super().other_tickers(config, portfolio)

    def read(self, connection: Connection, config: PipelineConfig, work: Work, batch: Batch) -> Batch:
        known, batch = _shockable(connection, config), super().read(connection, config, work, batch)
        assert isinstance(batch, PortfolioBatch)
        scenarios = {name: one for name, one in config.settings.all_scenarios.items() if known.issuperset(one.shocks)}
        return replace(batch, scenarios=scenarios)

    def changes(self, connection: Connection, config: PipelineConfig, model: str, seen: int) -> Iterator[Changes]:
        yield from super().changes(connection, config, model, seen)
        if config.settings.shocked and (quoted := changed_days(connection, "fx_rates", seen)):
            yield {None: min(quoted.values())}


def _shockable(connection: Connection, config: PipelineConfig) -> set[str]:
    """The tickers, the currencies, and the holdings that follow an underlying's or a proxy's prices."""
    settings = config.settings
    known = set(config.tickers(connection))
    if settings.shocked <= known:
        return known
    select = f"""
        select unnest([currency, base]) from fx_rates where {bool(settings.fx)}
        union select ticker from raw_positions where kind = 'future' or kind = 'stock' and proxy is not null
        union select ticker from instruments where {bool(settings.instruments)} and proxy is not null
            and coalesce(kind, 'stock') = 'stock'"""
    return known.union(name for (name,) in connection.execute(select).fetchall())


def _result(tests: StressTests, scenario: Scenario) -> StressResult | None:
    if scenario.after and scenario.to:
        return tests.replay(day_of(scenario.after), day_of(scenario.to))
    return tests.shock(scenario.shocks)
