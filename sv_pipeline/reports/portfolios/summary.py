"""The opening of a portfolio's page: what a board needs, in plain words, on two printed pages."""

from sv_pipeline import labels
from sv_pipeline.reports import backtesting
from sv_pipeline.reports import wording as say
from sv_pipeline.reports.blocks import Block, Columns, Line, Question, Table, Text, Tile, Tiles
from sv_pipeline.reports.portfolios import overshoots
from sv_pipeline.reports.portfolios.data import PortfolioData
from sv_pipeline.reports.results import Level, answers, by_level

_LARGEST = 8  # contributors


def sections(data: PortfolioData) -> list[Question]:
    context, levels = data.context, data.context.levels
    risks = by_level(levels, lambda x: [tiles(data, x), Columns([_official(data), *_contributors(data, x)])])
    hits = by_level(levels, lambda x: [backtesting.hits_chart(data.histories[x].since(context.since), data.model)])
    trust = answers(levels, lambda x: backtesting.trust(data.backtests, data.validation, data.model, x))
    return [
        Question(say.TOMORROW, answers(levels, lambda x: forecast(data, x)), [risks]),
        Question(say.CHANGED, answers(levels, lambda x: _changed(data, x)), []),
        Question(say.TRUST, trust, [*overshoots.blocks(data), hits]),
    ]


def forecast(data: PortfolioData, level: Level) -> Text:
    risk = data.risk.one(data.model, level)
    if not say.known(risk.value_at_risk):
        return say.no_forecast(level.measure(), data.model)
    words = (
        f"By {data.model}, {data.name} has a {labels.level(level.alpha)} chance of losing more than "
        f"{data.loss(risk.value_at_risk).text} by the close of {say.day(risk.target_date)}: that is its "
        f"{labels.coverage(level.alpha)} VaR. If it happens, expect to lose {data.loss(risk.expected_shortfall).text}."
    )
    if approximation := data.news.approximations.get((data.name, data.model)):
        words += f" {approximation}"
    return Text(words, data.status(risk).tone)


def tiles(data: PortfolioData, level: Level) -> Tiles:
    risk = data.risk.one(data.model, level)
    has_value = say.known(risk.value)
    found = [
        Tile(level.measure(name), data.loss(share).text, f"{say.percent(share).text} of the value" * has_value)
        for name, share in {"VaR": risk.value_at_risk, "ES": risk.expected_shortfall}.items()
    ]
    if has_value:
        found.append(Tile("Value", data.loss(1).text, _holdings(data)))
    return Tiles([*found, backtesting.zone_tile(data.backtests.one(data.model, level), level.alpha)])


def _holdings(data: PortfolioData) -> str:
    if not data.is_dated:
        return say.many(len(data.context.config.settings.portfolios[data.name].weights), "position")
    return f"{say.many(len(data.positions), 'position')}, as of {say.day(data.positions['file_date'].max())}"


def _official(data: PortfolioData) -> Table:
    rows: list[Line] = []
    for level in data.context.levels:
        risk = data.risk.one(data.model, level)
        rows.append([level.label, data.loss(risk.value_at_risk), data.loss(risk.expected_shortfall)])
    note = "The VaR is the loss that is exceeded with the chance of its level. The ES is the mean of those losses."
    return Table(f"VaR and ES by {data.model}", ["Level", "VaR", "ES"], rows, note)


def _contributors(data: PortfolioData, level: Level) -> list[Block]:
    parts = data.contributions(data.model, level.alpha)
    total, amounts = parts["value_at_risk"].sum(), list(parts["value_at_risk"].items())
    if len(amounts) > _LARGEST + 1:
        amounts[_LARGEST:] = [(f"{len(amounts) - _LARGEST:,} others", sum(part for _, part in amounts[_LARGEST:]))]
    rows: list[Line] = [
        [str(name), data.loss(part), say.percent(part / total if total else None, 1)] for name, part in amounts
    ]
    note = "The parts add up, and a hedge's is negative."
    if any(str(name).endswith(f"/{data.leading.currency}") for name in parts.index):
        note += " An exchange rate's row is the risk of that currency on all that is held in it."
    title = f"Largest parts of the {Level(level.alpha, 1).measure()}"
    return [Table(title, ["Source", "Part", "Share"], rows, note)] if rows else []


def _changed(data: PortfolioData, level: Level) -> Text:
    risk, history = data.risk.one(data.model, level), data.histories[level]
    words, hit = [], False
    if say.known(limit := history.value_at_risk[data.model].get(risk.date)):
        outcome = history.outcomes[risk.date]
        hit = outcome < -limit
        what = "return" if level.horizon == 1 else f"{level.horizon}-day return"
        verb = "breached" if hit else "was within"
        words.append(
            f"The {what}, {say.percent(outcome, signed=True).text}, {verb} its VaR of {say.percent(limit).text}."
        )
    if say.known(risk.change):
        words.append(f"The VaR {say.moved(risk.change)}, and is now {data.loss(risk.value_at_risk).text}.")
    return Text(" ".join(words) or "There is no earlier forecast to compare with.", "caution" if hit else "")
