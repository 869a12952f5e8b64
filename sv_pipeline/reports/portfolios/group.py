"""The portfolios' pages, and their part of the overview."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

from sv_pipeline.reports import wording as say
from sv_pipeline.reports.blocks import Cell, Line, Page, Question, Selector, Table, Text
from sv_pipeline.reports.page_group import PageGroup
from sv_pipeline.reports.portfolios import page
from sv_pipeline.reports.portfolios.data import PortfolioData

_SUMMARISED = 6  # portfolios, up to which each has its charts in the overview


class Portfolios(PageGroup):
    folder = "portfolios"
    assets = ("portfolio_risk", "portfolio_backtests")

    @cached_property
    def _portfolios(self) -> dict[str, PortfolioData]:
        return {name: PortfolioData(self.connection, self.context, name) for name in self.context.config.portfolios}

    @property
    def names(self) -> list[str]:
        return list(self._portfolios)

    def sections(self, links: Mapping[str, str]) -> list[Question]:
        portfolios = list(self._portfolios.values())
        answers = [page.answer(data) for data in portfolios]
        answer = answers[0]
        if len(portfolios) > 1:
            risks = [f"{page.loss(s.leading.value_at_risk, s.leading.value).text} for {s.name}" for s in portfolios]
            words = f"The {self.context.level.measure()} is {say.listed(risks)}."
            answer = Text(words, "caution" if any(one.tone for one in answers) else "")
        views = Selector("Portfolio", {s.name: page.summary(s) for s in portfolios[:_SUMMARISED] if s.date})
        question = f"What is the risk of my portfolio{'s' * (len(portfolios) > 1)} tomorrow?"
        return [Question(question, answer, [self._table(links), views])]

    def _table(self, links: Mapping[str, str]) -> Table:
        level = self.context.level
        rows: list[Line] = []
        for name, data in self._portfolios.items():
            risk, backtest = data.leading, data.backtests.one(data.model, level)
            losses = [page.loss(fraction, risk.value) for fraction in (risk.value_at_risk, risk.expected_shortfall)]
            facts = say.percent(risk.change, 1, signed=True), say.count(backtest.hits), say.state(backtest.zone)
            rows.append([Cell(name, link=links.get(name)), data.model, *losses, *facts, say.state(risk.status)])
        header = ["Portfolio", "Model", "VaR", "ES", "VaR change", "Hits", "Zone", "Status"]
        return Table(f"Each portfolio's {level.measure()} and ES", header, rows, "A name leads to its page.")

    def pages(self, names: Sequence[str]) -> Iterator[tuple[str, Page]]:
        return ((name, page.page(self._portfolios[name], self.notices_for(name))) for name in names)

    def headlines(self) -> dict[str, float | int | str]:
        risks = {name: data.leading.value_at_risk for name, data in self._portfolios.items()}
        return {f"portfolio_{name}_var_percent": round(100 * var, 4) for name, var in risks.items() if say.known(var)}
