"""The portfolios as a chapter of the report."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

from sv_pipeline.reports import wording as say
from sv_pipeline.reports.blocks import Cell, Choice, Line, Page, Section, Table, Text
from sv_pipeline.reports.chapter import Chapter
from sv_pipeline.reports.portfolios import page
from sv_pipeline.reports.portfolios.statement import Statement

_SUMMARISED = 6  # portfolios, up to which each has its charts in the overview


class Portfolios(Chapter):
    folder = "portfolios"
    assets = ("portfolio_risk", "portfolio_backtests")

    @cached_property
    def _statements(self) -> dict[str, Statement]:
        return {name: Statement(self.connection, self.edition, name) for name in self.edition.scene.portfolios}

    @property
    def names(self) -> list[str]:
        return list(self._statements)

    def sections(self, links: Mapping[str, str]) -> list[Section]:
        statements = list(self._statements.values())
        answers = [page.answer(statement) for statement in statements]
        answer = answers[0]
        if len(statements) > 1:
            risks = [f"{page.loss(s.leading.value_at_risk, s.leading.value).text} for {s.name}" for s in statements]
            words = f"The {self.edition.level.measure()} is {say.listed(risks)}."
            answer = Text(words, "caution" if any(one.tone for one in answers) else "")
        views = Choice("Portfolio", {s.name: page.summary(s) for s in statements[:_SUMMARISED] if s.date})
        question = f"What is the risk of my portfolio{'s' * (len(statements) > 1)} tomorrow?"
        return [Section(question, answer, [self._table(links), views])]

    def _table(self, links: Mapping[str, str]) -> Table:
        level = self.edition.level
        rows: list[Line] = []
        for name, statement in self._statements.items():
            risk, backtest = statement.leading, statement.backtests.one(statement.model, level)
            losses = [page.loss(fraction, risk.value) for fraction in (risk.value_at_risk, risk.expected_shortfall)]
            facts = say.percent(risk.change, 1, signed=True), say.count(backtest.hits), say.state(backtest.zone)
            rows.append([Cell(name, link=links.get(name)), statement.model, *losses, *facts, say.state(risk.status)])
        header = ["Portfolio", "Model", "VaR", "ES", "VaR change", "Hits", "Zone", "Status"]
        return Table(f"Each portfolio's {level.measure()} and ES", header, rows, "A name leads to its page.")

    def pages(self, names: Sequence[str]) -> Iterator[tuple[str, Page]]:
        return ((name, page.page(self._statements[name], self.notices_for(name))) for name in names)

    def headlines(self) -> dict[str, float | int | str]:
        risks = {name: statement.leading.value_at_risk for name, statement in self._statements.items()}
        return {f"portfolio_{name}_var_percent": round(100 * var, 4) for name, var in risks.items() if say.known(var)}
