"""A ticker's page."""

from collections.abc import Sequence

from sv_pipeline import labels
from sv_pipeline.charts.volatility import term_structure_chart
from sv_pipeline.reports import backtesting, ranking
from sv_pipeline.reports import wording as say
from sv_pipeline.reports.blocks import Block, Chart, Line, Page, Question, Table, Text, Tile, Tiles
from sv_pipeline.reports.results import Level, answers, by_level
from sv_pipeline.reports.tickers import diagnostics, drivers, volatility
from sv_pipeline.reports.tickers.data import TickerData
from sv_pipeline.reports.tickers.data_notes import notes_table
from sv_pipeline.reports.tickers.forecasts import interval_note


def page(data: TickerData, notices: Sequence[str] = (), options: Sequence[Question] = ()) -> Page:
    context, last = data.context, data.returns.index[-1]
    if last.date() < context.date:
        notices = [*notices, f"Its last return is of {say.day(last)}, so this page is as of that close."]
    if data.volatility.empty:
        least = context.config.least_window
        why = f"There is no forecast. One needs {least:,} returns, and a price since {context.config.settings.start}."
        return Page(data.ticker, [Question(say.TOMORROW, Text(why, "bad"), _notes(data))], notices)
    return Page(data.ticker, [_tomorrow(data), _changed(data), *options, _trust(data), _best(data)], notices)


def _notes(data: TickerData) -> list[Block]:
    return [notes_table("Data warnings", data.notes, {})] if len(data.notes) else []


def _tomorrow(data: TickerData) -> Question:
    levels = data.context.levels
    blocks: list[Block] = [by_level(levels, lambda x: [*_tiles(data, x), _risk_table(data, x)]), *_spectral(data)]
    if data.term_structure:
        blocks += drivers.blocks(data.term_structure.drivers)
        figure = term_structure_chart(data.in_points(data.term_structure.volatility))
        note = "The volatility that each model expects on each day ahead, not cumulated."
        blocks.append(Chart("The forecast's term structure", figure, note))
    return Question(say.TOMORROW, answers(levels, lambda x: _forecast(data, x)), blocks)


def _forecast(data: TickerData, level: Level) -> Text:
    model = data.context.model
    if not say.known((risk := data.risk.one(model, level)).value_at_risk):
        return say.no_forecast(level.measure(), model)
    return Text(
        f"By {model}, there is a {labels.level(level.alpha)} chance of losing more than "
        f"{say.simple_loss(risk.value_at_risk)} by the close of {say.day(risk.target_date)}: that is the "
        f"{labels.coverage(level.alpha)} VaR. If it happens, expect to lose about "
        f"{say.simple_loss(risk.expected_shortfall)}. {say.IN_SIMPLE_RETURNS}"
    )


def _tiles(data: TickerData, level: Level) -> list[Block]:
    model = data.context.model
    risk, daily = data.risk.one(model, level), data.tomorrows_volatility[model]
    annual = f"{say.number(data.in_points(daily), '.1f').text} points, at {data.days_a_year} days a year"
    tiles = [
        *say.risk_tiles(level.measure(""), risk),
        Tile("Daily volatility", say.percent(daily).text, annual),
        backtesting.zone_tile(data.backtests.one(model, level), level.alpha),
    ]
    return [Tiles(tiles)] if say.known(risk.value_at_risk) else []


def _risk_table(data: TickerData, level: Level) -> Table:
    context = data.context
    risks = {model: data.risk.one(model, level) for model in context.models}
    rows: list[Line] = [
        [model, *say.risk_cells(risk), say.percent(data.tomorrows_volatility[model]), say.state(risk.status)]
        for model, risk in risks.items()
    ]
    header = ["Model", *say.risk_header(context.config.settings.confidence), "Daily volatility", "Status"]
    title = f"Each model's {level.measure()} and ES, to {say.day(risks[context.model].target_date)}"
    return Table(title, header, rows, interval_note(context, context.models))


def _spectral(data: TickerData) -> list[Block]:
    rows = data.spectral_risk[data.spectral_risk["measure"].isin(data.context.config.settings.spectral)]
    if rows.empty:
        return []
    values = rows.pivot(index="model", columns=["measure", "horizon"], values="value").sort_index(axis="columns")
    header = [f"{measure}, {say.many(horizon, 'day')}" for measure, horizon in values.columns]
    cells = [[model, *map(say.percent, row)] for model, row in values.reindex(data.context.models).iterrows()]
    return [Table("Distortion risk measures", ["Model", *header], cells)]


def _changed(data: TickerData) -> Question:
    model, levels = data.context.model, data.context.levels
    charts = by_level(levels, lambda x: [backtesting.hits_chart(data.histories[x].since(data.since), model)])
    blocks = [charts, *volatility.blocks(data), *_notes(data)]
    return Question(say.CHANGED, answers(levels, lambda x: _change(data, x)), blocks)


def _change(data: TickerData, level: Level) -> Text:
    model, today = data.context.model, data.returns.index[-1]
    risk, history = data.risk.one(model, level), data.histories[level]
    words, hit = [f"The last simple return was {say.simple_return(data.returns[today])}."], False
    if say.known(limit := history.value_at_risk[model].get(today)):
        outcome = history.outcomes[today]
        what = "That" if level.horizon == 1 else f"The {level.horizon}-day return, {say.simple_return(outcome)},"
        hit = outcome < -limit
        words.append(f"{what} {'breached' if hit else 'was within'} its VaR of {say.simple_loss(limit)}.")
    if say.known(risk.change):
        change = labels.simple_loss(risk.value_at_risk) / labels.simple_loss(risk.previous) - 1
        words.append(f"The VaR {say.moved(change)}, and is now {say.simple_loss(risk.value_at_risk)}.")
    if len(data.notes):
        words.append(f"The data has {say.many(len(data.notes), 'warning')}.")
    return Text(" ".join(words), "caution" if hit or len(data.notes) else "")


def _trust(data: TickerData) -> Question:
    context, results = data.context, (data.backtests, data.validation)
    tables = by_level(data.context.levels, lambda level: backtesting.tables(*results, context.models, level))
    answer = answers(context.levels, lambda level: backtesting.trust(*results, context.model, level))
    return Question(say.TRUST, answer, [tables, *diagnostics.blocks(data)])


def _best(data: TickerData) -> Question:
    context = data.context
    answer, blocks = ranking.best(data.histories, context, context.model)
    predicted = data.predicted.tail(context.config.rolling.backtest_window)
    return Question(say.BEST, answer, [*blocks, *ranking.rank_volatility(data.returns[predicted.index], predicted)])
