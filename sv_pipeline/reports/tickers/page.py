"""A ticker's page."""

import math
from collections.abc import Sequence

from sv_pipeline.charts.volatility import term_structure_chart
from sv_pipeline.reports import backtesting, ranking
from sv_pipeline.reports import wording as say
from sv_pipeline.reports.blocks import Block, Chart, Line, Page, Section, Table, Text, Tile, Tiles
from sv_pipeline.reports.results import Level, by_level
from sv_pipeline.reports.tickers import fitness, volatility
from sv_pipeline.reports.tickers.data_notes import notes_table
from sv_pipeline.reports.tickers.dossier import Dossier
from sv_pipeline.reports.tickers.forecasts import interval_note


def page(dossier: Dossier, notices: Sequence[str] = ()) -> Page:
    edition, last = dossier.edition, dossier.returns.index[-1]
    if last.date() < edition.date:
        notices = [*notices, f"Its last return is of {say.day(last)}, so this page is as of that close."]
    if dossier.volatility.empty:
        least = edition.scene.rules.min_window
        why = f"There is no forecast. One needs {least:,} returns, and a price since {edition.scene.settings.start}."
        return Page(dossier.ticker, [Section(say.TOMORROW, Text(why, "bad"), _notes(dossier))], notices)
    return Page(dossier.ticker, [_tomorrow(dossier), _changed(dossier), _trust(dossier), _best(dossier)], notices)


def _notes(dossier: Dossier) -> list[Block]:
    return [notes_table("Data warnings", dossier.notes, {})] if len(dossier.notes) else []


def _tomorrow(dossier: Dossier) -> Section:
    edition, risk = dossier.edition, dossier.risk.one(dossier.edition.model, dossier.edition.level)
    blocks: list[Block] = [
        by_level(dossier.edition.levels, lambda level: [_risk_table(dossier, level)]),
        *_spectral(dossier),
    ]
    if dossier.outlook:
        figure = term_structure_chart(dossier.in_points(dossier.outlook.term_structure))
        note = "The volatility that each model expects on each day ahead, not cumulated."
        blocks.append(Chart("The forecast's term structure", figure, note))
    if not say.known(risk.value_at_risk):
        return Section(say.TOMORROW, say.no_forecast(edition.level.measure(), edition.model), blocks)
    var, es = say.percent(risk.value_at_risk).text, say.percent(risk.expected_shortfall).text
    words = (
        f"By {edition.model}, there is a {say.level(edition.level.alpha)} chance of losing more than {var} "
        f"by the close of {say.day(risk.target_date)}. If that happens, expect to lose {es}."
    )
    return Section(say.TOMORROW, Text(words), [_tiles(dossier), *blocks])


def _daily(dossier: Dossier, model: str) -> float:
    return dossier.forecasts[model].get(dossier.returns.index[-1], math.nan)


def _tiles(dossier: Dossier) -> Tiles:
    model, level = dossier.edition.model, dossier.edition.level
    backtest, daily = dossier.backtests.one(model, level), _daily(dossier, model)
    annual = f"{say.number(dossier.in_points(daily), '.1f').text} points, at {dossier.days_a_year} days a year"
    return Tiles(
        [
            *say.risk_tiles(level.measure(""), dossier.risk.one(model, level)),
            Tile("Daily volatility", say.percent(daily).text, annual),
            backtesting.zone_tile(backtest),
        ]
    )


def _risk_table(dossier: Dossier, level: Level) -> Table:
    edition = dossier.edition
    risks = {model: dossier.risk.one(model, level) for model in edition.models}
    rows: list[Line] = [
        [model, *say.risk_cells(risk), say.percent(_daily(dossier, model)), say.state(risk.status)]
        for model, risk in risks.items()
    ]
    header = ["Model", *say.risk_header(edition.scene.settings.confidence), "Daily volatility", "Status"]
    title = f"Each model's {level.measure()} and ES, to {say.day(risks[edition.model].target_date)}"
    return Table(title, header, rows, interval_note(edition, edition.models))


def _spectral(dossier: Dossier) -> list[Block]:
    rows = dossier.spectral_risk[dossier.spectral_risk["measure"].isin(dossier.edition.scene.settings.spectral)]
    if rows.empty:
        return []
    values = rows.pivot(index="model", columns=["measure", "horizon"], values="value").sort_index(axis="columns")
    header = [f"{measure}, {say.many(horizon, 'day')}" for measure, horizon in values.columns]
    cells = [[model, *map(say.percent, row)] for model, row in values.reindex(dossier.edition.models).iterrows()]
    return [Table("Distortion risk measures", ["Model", *header], cells)]


def _changed(dossier: Dossier) -> Section:
    model, level, today = dossier.edition.model, dossier.edition.level, dossier.returns.index[-1]
    risk, history = dossier.risk.one(model, level), dossier.histories[level]
    words, hit = [f"The last return was {say.percent(dossier.returns[today], signed=True).text}."], False
    if say.known(limit := history.value_at_risk[model].get(today)):
        outcome = history.outcomes[today]
        what = "That" if level.horizon == 1 else f"The {level.horizon}-day return, {say.percent(outcome).text},"
        hit = outcome < -limit
        words.append(f"{what} {'breached' if hit else 'was within'} its VaR of {say.percent(limit).text}.")
    if say.known(risk.change):
        words.append(f"The VaR {say.moved(risk.change)}, and is now {say.percent(risk.value_at_risk).text}.")
    if len(dossier.notes):
        words.append(f"The data has {say.many(len(dossier.notes), 'warning')}.")
    charts = by_level(
        dossier.edition.levels, lambda x: [backtesting.hits_chart(dossier.histories[x].since(dossier.since), model)]
    )
    answer = Text(" ".join(words), "caution" if hit or len(dossier.notes) else "")
    return Section(say.CHANGED, answer, [charts, *volatility.blocks(dossier), *_notes(dossier)])


def _trust(dossier: Dossier) -> Section:
    edition, results = dossier.edition, (dossier.backtests, dossier.validation)
    tables = by_level(dossier.edition.levels, lambda level: backtesting.tables(*results, edition.models, level))
    answer = backtesting.trust(*results, edition.model, edition.level)
    return Section(say.TRUST, answer, [tables, *fitness.blocks(dossier)])


def _best(dossier: Dossier) -> Section:
    edition = dossier.edition
    answer, blocks = ranking.best(dossier.histories, edition, edition.model)
    predicted = dossier.predicted.tail(edition.scene.rules.backtest_window)
    return Section(say.BEST, answer, [*blocks, *ranking.rank_volatility(dossier.returns[predicted.index], predicted)])
