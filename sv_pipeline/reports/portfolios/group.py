"""The portfolios' pages, and their part of the overview."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

from sv_pipeline.reports import backtesting
from sv_pipeline.reports import wording as say
from sv_pipeline.reports.blocks import Block, Cell, Line, Page, Question, Selector, Table, Text
from sv_pipeline.reports.context import ReportContext
from sv_pipeline.reports.page_group import PageGroup, page_column, spelled_out
from sv_pipeline.reports.portfolios import details, overshoots, summary
from sv_pipeline.reports.portfolios.data import NewestFigures, PortfolioData
from sv_pipeline.warehouse.portfolio_news import PortfolioNews

ALL_PAGES = 6  # portfolios, up to which each gets a page every night, and its charts in the overview
_DATED, _TROUBLED = 20, 5  # pages of each kind, among more
_TABLED = 20


class Portfolios(PageGroup):
    folder = "portfolios"
    assets = ("portfolio_risk", "portfolio_backtests")

    @cached_property
    def _news(self) -> PortfolioNews:
        context = self.context
        return PortfolioNews(self.connection, context.config.settings, self.names, context.date, context.chosen_alpha)

    @cached_property
    def portfolios(self) -> dict[str, PortfolioData]:
        newest = NewestFigures(self._news)
        return {name: PortfolioData(self.connection, self.context_of(name), name, newest) for name in self.names}

    @property
    def names(self) -> list[str]:
        return list(self.context.config.portfolios)

    def context_of(self, name: str) -> ReportContext:
        return self.context.for_portfolio(name)

    @property
    def usual(self) -> list[str]:
        """Of many: those that need attention, and the dated books."""
        if len(self.names) <= ALL_PAGES:
            return self.names
        each = self.portfolios.items()
        failed = [name for name, data in each if data.leading.status == "failed"]
        red = [name for name, data in each if data.backtests.one(data.model, data.context.level).zone == "red"]
        troubled = dict.fromkeys([*self._news.alarms, *self._warnings, *self.suspect, *failed, *red])
        dated = [name for name, data in each if data.is_dated]
        return list(dict.fromkeys([*[*troubled][:_TROUBLED], *dated[:_DATED]]))

    @cached_property
    def _warnings(self) -> dict[str, str]:
        return {name: " ".join(found) for name in self.names if (found := self._news.warnings(name))}

    @property
    def alarms(self) -> list[str]:
        alarms = {name: " ".join(found) for name, found in self._news.alarms.items()}
        return spelled_out(alarms, "There are also breaches in {}.")

    @property
    def notices(self) -> list[str]:
        return [*super().notices, *spelled_out(self._warnings, "There are also warnings about {}.")]

    def sections(self, links: Mapping[str, str]) -> list[Question]:
        portfolios, blocks = list(self.portfolios.values()), list[Block]([self._table(links)])
        if len(portfolios) <= ALL_PAGES:
            blocks.append(Selector("Portfolio", {data.name: _summary(data) for data in portfolios if data.date}))
        question = f"What is the risk of my portfolio{'s' * (len(portfolios) > 1)} tomorrow?"
        return [Question(question, self._answer(portfolios), blocks)]

    def _answer(self, portfolios: list[PortfolioData]) -> Text:
        """Amounts are never added up, since portfolios may overlap or differ in currency."""
        answers = [summary.forecast(data, data.context.level) for data in portfolios]
        words, tone = answers[0].text, max((one.tone for one in answers), key=["", "caution", "bad"].index)
        if len(portfolios) > 1:
            measures = [data.context.level.measure() for data in portfolios]
            is_shared = len(set(measures)) == 1
            risks = [
                f"{data.loss(data.leading.value_at_risk).text} for {data.name}" + ("" if is_shared else f" ({measure})")
                for data, measure in zip(portfolios, measures, strict=True)
            ]
            words = f"The {measures[0] if is_shared else 'VaR'} is {say.listed(risks)}."
        if breached := list(self._news.breaches):
            return Text(f"The last loss of {say.listed(breached)} breached the VaR. {words}", "bad")
        return Text(words, tone)

    def _table(self, links: Mapping[str, str]) -> Table:
        page_header, pages = page_column(self.names, links)
        rows: list[Line] = []
        for (name, data), page in zip(self.portfolios.items(), pages, strict=True):
            risk, level = data.leading, data.context.level
            status = say.state("breach") if name in self._news.alarms else data.status(risk)
            if data.date and data.date < self.context.date:
                status = Cell(f"as of {data.date}", tone="caution")
            rows.append(
                [
                    Cell(name, link=links.get(name)),
                    data.model,
                    level.label,
                    data.loss(risk.value_at_risk),
                    say.percent(risk.value_at_risk),
                    data.loss(risk.expected_shortfall),
                    say.percent(risk.change, 1, signed=True),
                    say.percent(data.newest.returns.get(name), signed=True),
                    overshoots.count(data),
                    say.zone(data.backtests.one(data.model, level), level.alpha),
                    status,
                    *page,
                ]
            )
        header = ["Portfolio", "Model", "Level", "VaR", "VaR, %", "ES", "VaR change", "Last return", "Overshoots"]
        note = "A name leads to its page. Overshoots are those of the last 250 days, of the 99% VaR where there is one."
        header += ["Zone", "Status", *page_header]
        return Table("Each portfolio's VaR and ES", header, rows, note, len(rows) > _TABLED, _TABLED)

    def pages(self, names: Sequence[str]) -> Iterator[tuple[str, Page]]:
        return ((name, self._page(self.portfolios[name])) for name in names)

    def _page(self, data: PortfolioData) -> Page:
        name, title = data.name, f"Portfolio {data.name}"
        notices = [*self.notices_for(name), *self._news.warnings(name)]
        if data.date is None:
            return Page(title, [Question(say.TOMORROW, say.no_forecast("VaR", data.model), [])], notices)
        if data.date < self.context.date:
            notices.append(f"Its last forecast is of {data.date}, so this page is as of that close.")
        return Page(title, summary.sections(data), notices, self._news.alarms.get(name, []), details.sections(data))

    def headlines(self) -> dict[str, float | int | str]:
        risks = {name: data.leading.value_at_risk for name, data in self.portfolios.items()}
        return {f"portfolio_{name}_var_percent": round(100 * var, 4) for name, var in risks.items() if say.known(var)}


def _summary(data: PortfolioData) -> list[Block]:
    """One portfolio in the overview."""
    level = data.context.level
    hits = backtesting.hits_chart(data.histories[level].since(data.context.since), data.model)
    return [summary.tiles(data, level), *details.sources(data, data.model), hits, *details.notes(data)]
