"""A ticker's page."""

from collections.abc import Callable, Sequence

import pandas as pd

from sv_pipeline.charts.volatility import term_structure_chart
from sv_pipeline.reports import backtesting, ranking
from sv_pipeline.reports import wording as say
from sv_pipeline.reports.backtesting import at_level, in_order
from sv_pipeline.reports.blocks import Block, Chart, Choice, Page, Section, Table, Text, Tile, Tiles
from sv_pipeline.reports.tickers import fitness, volatility
from sv_pipeline.reports.tickers.data_notes import notes_table
from sv_pipeline.reports.tickers.dossier import Dossier


def page(dossier: Dossier, notices: Sequence[str] = ()) -> Page:
    edition, last = dossier.edition, dossier.returns.index[-1]
    if last.date() < edition.date:
        notices = [*notices, f"Its last return is of {say.day(last)}, so this page is as of that close."]
    if dossier.risk.empty:
        least = edition.scene.rules.min_window
        why = f"There is no forecast. One needs {least:,} returns, and a price since {edition.scene.settings.start}."
        return Page(dossier.ticker, [Section(say.TOMORROW, Text(why, "bad"), _notes(dossier))], notices)
    return Page(dossier.ticker, [_tomorrow(dossier), _changed(dossier), _trust(dossier), _best(dossier)], notices)


def _by_level(dossier: Dossier, blocks: Callable[[float, int], Sequence[Block]]) -> Choice:
    return Choice("Level", {say.level(*level): blocks(*level) for level in dossier.edition.levels})


def _rows(dossier: Dossier, table: pd.DataFrame, alpha: float, horizon: int) -> pd.DataFrame:
    return in_order(at_level(table, alpha, horizon), dossier.edition.models)


def _leading(dossier: Dossier, table: pd.DataFrame) -> pd.Series:
    return _rows(dossier, table, *dossier.edition.levels[0]).iloc[0]


def _notes(dossier: Dossier) -> list[Block]:
    return [notes_table("Data warnings", dossier.notes, {})] if len(dossier.notes) else []


def _tomorrow(dossier: Dossier) -> Section:
    edition, risk = dossier.edition, _leading(dossier, dossier.risk)
    measure, var, es = say.measure(edition.alpha, edition.horizon), risk["value_at_risk"], risk["expected_shortfall"]
    blocks: list[Block] = [_by_level(dossier, lambda *level: [_risk_table(dossier, *level)]), *_spectral(dossier)]
    if dossier.outlook:
        note = "The volatility that each model expects on each day ahead, not cumulated."
        figure = term_structure_chart(dossier.in_points(dossier.outlook.term_structure))
        blocks.append(Chart("The forecast's term structure", figure, note))
    if not say.known(var):
        return Section(say.TOMORROW, Text(f"There is no {measure} of {edition.model} for this day.", "bad"), blocks)

    interval = say.interval(risk["value_at_risk_low"], risk["value_at_risk_high"])
    within = (
        "" if interval.order is None else f"{say.level(edition.scene.settings.confidence)} interval {interval.text}"
    )
    daily = dossier.forecasts[edition.model].get(risk["date"], float("nan"))
    backtest = _leading(dossier, dossier.backtests)
    zone, tested = say.state(backtest["zone"]), backtest["n"] > 0
    tiles = [
        Tile(measure, say.percent(var).text, within),
        Tile("ES", say.percent(es).text, "the mean loss beyond the VaR"),
        Tile(
            "Daily volatility",
            say.percent(daily).text,
            f"{say.number(dossier.in_points(daily), '.1f').text} points, at {dossier.periods} days a year",
        ),
        Tile(
            "Basel zone",
            zone.text,
            f"{say.many(backtest['hits'], 'hit')} in {backtest['n']:,.0f}" if tested else "",
            zone.tone,
        ),
    ]
    words = (
        f"By {edition.model}, there is a {say.level(edition.alpha)} chance of losing more than {say.percent(var).text} "
        f"by the close of {say.day(risk['target_date'])}. If that happens, expect to lose {say.percent(es).text}."
    )
    return Section(say.TOMORROW, Text(words), [Tiles(tiles), *blocks])


def _risk_table(dossier: Dossier, alpha: float, horizon: int) -> Table:
    risks, daily = (
        _rows(dossier, dossier.risk, alpha, horizon),
        dossier.forecasts.reindex(dossier.risk["date"].iloc[:1]),
    )
    rows = [
        [
            row.Index,
            say.percent(row.value_at_risk),
            say.interval(row.value_at_risk_low, row.value_at_risk_high),
            say.percent(row.expected_shortfall),
            say.percent(row.value_at_risk / row.previous - 1 if row.previous > 0 else None, 1, signed=True),
            say.percent(daily[row.Index].iloc[0]),
            say.state(row.status),
        ]
        for row in risks.itertuples()
    ]
    interval = f"{say.level(dossier.edition.scene.settings.confidence)} interval"
    title = f"Each model's {say.measure(alpha, horizon)} and ES, to {say.day(risks['target_date'].max())}"
    return Table(title, ["Model", "VaR", interval, "ES", "VaR change", "Daily volatility", "Status"], rows)


def _spectral(dossier: Dossier) -> list[Block]:
    rows = dossier.spectral_risk[dossier.spectral_risk["measure"].isin(dossier.edition.scene.settings.spectral)]
    if rows.empty:
        return []
    values = rows.pivot(index="model", columns=["measure", "horizon"], values="value").sort_index(axis="columns")
    header = [f"{measure}, {say.many(horizon, 'day')}" for measure, horizon in values.columns]
    cells = [[model, *map(say.percent, row)] for model, row in values.reindex(dossier.edition.models).iterrows()]
    return [Table("Distortion risk measures", ["Model", *header], cells)]


def _changed(dossier: Dossier) -> Section:
    edition, risk = dossier.edition, _leading(dossier, dossier.risk)
    record = dossier.records[edition.levels[0]]
    words, hit = [f"The last return was {say.percent(dossier.returns.iloc[-1], signed=True).text}."], False
    if say.known(limit := record.value_at_risk[edition.model].get(risk["date"])):
        outcome = record.outcomes[risk["date"]]
        what = "That" if edition.horizon == 1 else f"The {edition.horizon}-day return, {say.percent(outcome).text},"
        hit = outcome < -limit
        words.append(f"{what} {'breached' if hit else 'was within'} its VaR of {say.percent(limit).text}.")
    if risk["previous"] > 0 and say.known(risk["value_at_risk"]):
        change = risk["value_at_risk"] / risk["previous"] - 1
        words.append(f"The VaR {say.moved(change)}, to {say.percent(risk['value_at_risk']).text}.")
    if len(dossier.notes):
        words.append(f"The data has {say.many(len(dossier.notes), 'warning')}.")

    def chart(alpha: float, horizon: int) -> list[Block]:
        shown = dossier.records[alpha, horizon].since(edition.since)
        return [
            backtesting.hits_chart(shown, edition.model) if len(shown.outcomes) else Text("No outcome is known yet.")
        ]

    blocks = [_by_level(dossier, chart), *volatility.blocks(dossier), *_notes(dossier)]
    return Section(say.CHANGED, Text(" ".join(words), "caution" if hit or len(dossier.notes) else ""), blocks)


def _trust(dossier: Dossier) -> Section:
    edition = dossier.edition

    def tables(alpha: float, horizon: int) -> list[Block]:
        tests = at_level(dossier.validation, alpha, horizon)
        zones = backtesting.zones_table(_rows(dossier, dossier.backtests, alpha, horizon), tests, alpha, horizon)
        verdicts = {model: [backtesting.tests_table(tests, model)] for model in edition.models}
        return [zones, Choice("Model", verdicts)] if len(tests) else [zones]

    level = edition.levels[0]
    answer = backtesting.trust(_leading(dossier, dossier.backtests), at_level(dossier.validation, *level), *level)
    return Section(say.TRUST, answer, [_by_level(dossier, tables), *fitness.blocks(dossier)])


def _best(dossier: Dossier) -> Section:
    edition, window = dossier.edition, dossier.edition.scene.rules.backtest_window
    ranks = {
        level: ranking.rank_risk(record.tested(window), edition.model) for level, record in dossier.records.items()
    }

    def views(alpha: float, horizon: int) -> list[Block]:
        shown = dossier.records[alpha, horizon].since(edition.since)
        return [*ranks[alpha, horizon].blocks, *(backtesting.rivals_charts(shown) if len(shown.outcomes) else [])]

    predicted = dossier.predicted.tail(window)
    blocks = [_by_level(dossier, views), *ranking.rank_volatility(dossier.returns[predicted.index], predicted)]
    return Section(say.BEST, ranks[edition.levels[0]].answer, blocks if len(edition.models) > 1 else [])
