"""The tickers' pages, and their part of the overview."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

from sv_pipeline.charts.thumbnail import thumbnail
from sv_pipeline.reports.blocks import Page, Question
from sv_pipeline.reports.page_group import PageGroup
from sv_pipeline.reports.tickers import overview, premium, premium_ranks, scoreboard
from sv_pipeline.reports.tickers.data import read_ticker_data
from sv_pipeline.reports.tickers.option_markets import option_markets
from sv_pipeline.reports.tickers.page import page
from sv_pipeline.reports.tickers.universe import Universe
from sv_pipeline.warehouse.blind_spots import coming_reports, pinned_prices, pinned_warning
from sv_pipeline.warehouse.premium_ranks import ranks_on

ALL_PAGES = 50  # tickers, up to which each gets a page every night
_RISKIEST, _LARGEST, _TROUBLED = 5, 5, 10  # pages of each kind, among more
_AT_ONCE = 50


class Tickers(PageGroup):
    folder = "tickers"
    assets = ("risk", "backtests")

    @cached_property
    def _universe(self) -> Universe:
        return Universe(self.connection, self.context)

    @cached_property
    def _ranks(self) -> list[premium_ranks.Rank]:
        return ranks_on(self.connection, self.context.config.settings, self.context.model, self.context.date)

    @property
    def names(self) -> list[str]:
        return self._universe.names

    @property
    def usual(self) -> list[str]:
        """Of many: those that need attention, the riskiest, and the portfolios' largest holdings."""
        if len(self.names) <= ALL_PAGES:
            return self.names
        riskiest = self._universe.current["value_at_risk"].dropna().index[:_RISKIEST]
        return list(dict.fromkeys([*self._troubled()[:_TROUBLED], *riskiest, *self._universe.holdings[:_LARGEST]]))

    def _troubled(self) -> list[str]:
        """Suspect figures, those that turned red, the worst breaches, failed fits, then the red by hits."""
        universe, current = self._universe, self._universe.current
        red = current[current["zone"] == "red"].sort_values("hits", ascending=False, kind="stable")
        failed = universe.failed_fits.loc[universe.failed_fits["status"] == "failed", "ticker"]
        ranked = [
            *self.suspect,
            *red.index[red["previous_zone"] != "red"],
            *universe.breaches.index,
            *failed,
            *red.index,
        ]
        return list(dict.fromkeys(ranked))

    def sections(self, links: Mapping[str, str]) -> list[Question]:
        universe = self._universe
        return [
            overview.tomorrow(universe, links),
            overview.changed(universe, links),
            *premium_ranks.section(self._ranks, self.context, links),
            scoreboard.trust(universe, links),
            scoreboard.best(universe),
        ]

    def pages(self, names: Sequence[str]) -> Iterator[tuple[str, Page]]:
        settings, date = self.context.config.settings, self.context.date
        pinned = pinned_prices(self.connection, names, date)
        for first in range(0, len(names), _AT_ONCE):
            some = names[first : first + _AT_ONCE]
            markets = option_markets(self.connection, self.context, some)
            for data in read_ticker_data(self.connection, self.context, some, self.stale):
                reports = coming_reports(self.connection, settings, [data.ticker], date)
                unseen = filter(None, [reports, pinned_warning(pinned.keys() & {data.ticker})])
                ranks = [row for row in self._ranks if row["ticker"] == data.ticker]
                options = premium.section(data, ranks, markets.get(data.ticker))
                yield data.ticker, page(data, [*self.notices_for(data.ticker), *unseen], options)

    def headlines(self) -> dict[str, float | int | str]:
        universe, context = self._universe, self.context
        current, risks = universe.current, universe.current["value_at_risk"].dropna()
        figures: dict[str, float | int | str] = {
            "measure": f"{context.level.measure()} of {context.model}",
            "tickers": len(risks),
            "breaches": len(universe.breaches),
            "yellow_zone": int((current["zone"] == "yellow").sum()),
            "red_zone": int((current["zone"] == "red").sum()),
            "failed_fits": int((universe.failed_fits["status"] == "failed").sum()),
        }
        if len(risks):
            figures["riskiest"] = risks.index[0]
            figures["highest_var_percent"] = round(100 * float(risks.iloc[0]), 4)
            figures["median_var_percent"] = round(100 * float(risks.median()), 4)
            figures["median_es_percent"] = round(100 * float(current["expected_shortfall"].median()), 4)
        return figures

    def picture(self) -> str:
        universe, context = self._universe, self.context
        if len(self.names) <= overview.FEW:
            lines = universe.history(self.names)
        else:
            lines = universe.spread[["median", "high", "low"]]
            lines.columns = ["median ticker", "90th percentile", "10th percentile"]
        return thumbnail(100 * lines, f"{context.level.measure()} of {context.model}, in percent")
