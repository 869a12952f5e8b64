"""A portfolio against its limits and its benchmark."""

from sv_pipeline.reports import wording as say
from sv_pipeline.reports.blocks import Block, Cell, Columns, Line, Question, Table, Text
from sv_pipeline.reports.portfolios.data import PortfolioData
from sv_pipeline.reports.results import Level, by_level
from sv_pipeline.warehouse.portfolio_news import LimitUse

LIMITS, BENCHMARK = "Is it within its limits?", "How does it compare with its benchmark?"


def section(data: PortfolioData) -> list[Question]:
    """Nothing, for a portfolio that has neither."""
    uses, relative = data.news.limits.get(data.name, []), data.day_rows("portfolio_relative")
    relative = relative[relative["benchmark"] == data.context.config.settings.portfolios[data.name].benchmark]
    if not uses and relative.empty:
        return []
    rows = {Level(row.alpha, row.horizon): row for row in relative.itertuples()}

    def tables(level: Level) -> list[Block]:
        found: list[Block] = [_limits_table(data, uses)] if uses else []
        if row := rows.get(level):
            figures: list[Line] = [
                [f"The {level.measure()}, as a multiple of the benchmark's", say.number(row.relative_var)],
                ["Forecast tracking error, for a year", say.percent(row.tracking_error)],
                ["Beta", say.number(row.beta, "z.2f")],
            ]
            found.append(Table(f"Against the benchmark, {row.benchmark}", ["Measure", "Figure"], figures))
        return [Columns(found)]

    blocks = [by_level(data.context.levels, tables)]
    if uses:
        return [Question(LIMITS, _answer(uses), blocks)]
    row = rows.get(data.context.level) or next(iter(rows.values()))
    ratio, beta = say.number(row.relative_var).text, say.number(row.beta, "z.2f").text
    words = f"Its VaR is {ratio} times that of {row.benchmark}, and its beta is {beta}."
    return [Question(BENCHMARK, Text(words), blocks)]


def _answer(uses: list[LimitUse]) -> Text:
    states, facts = {use.state for use in uses}, "; ".join(use.words for use in uses)
    if "breach" in states:
        return Text(f"No: {facts}.", "bad")
    if "unmeasured" in states:
        return Text(f"That is not known: {facts}.", "caution")
    return Text(f"Yes, but near one: {facts}.", "caution") if "warning" in states else Text(f"Yes: {facts}.", "good")


def _limits_table(data: PortfolioData, uses: list[LimitUse]) -> Table:
    limits = data.context.config.settings.portfolios[data.name].limits
    assert limits
    rows: list[Line] = []
    for use in uses:
        label, write = (
            ("Share of value", say.percent) if use.name == "value_at_risk" else ("Times benchmark", say.number)
        )
        allowed = limits.allowed[use.name]
        state = Cell("ok", tone="good") if use.state == "ok" else say.state(use.state)
        rows.append([label, write(use.used), write(allowed), say.percent(use.used and use.used / allowed, 0), state])
    title = f"Limits on the {Level(limits.alpha, limits.horizon).measure()}"
    return Table(title, ["Limit", "Now", "Allowed", "Used", "State"], rows)
