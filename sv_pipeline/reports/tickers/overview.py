"""The overview's first two questions: tomorrow's risk, and what changed."""

from collections.abc import Mapping

import pandas as pd

from sv_pipeline.charts.risk import lines_chart, ranking_chart, spread_chart
from sv_pipeline.reports import wording as say
from sv_pipeline.reports.blocks import Block, Cell, Chart, Columns, Question, Table, Text, Tile, Tiles
from sv_pipeline.reports.page_group import page_column
from sv_pipeline.reports.tickers.data_notes import data_notes, notes_table
from sv_pipeline.reports.tickers.forecasts import interval_note
from sv_pipeline.reports.tickers.universe import RECENT, Universe
from sv_pipeline.warehouse.blind_spots import blind_spots

FEW = 4  # tickers, up to which each is named where a median would otherwise stand
LISTED = 8  # rows of a list, until the reader asks for all
_RANKED, _TABLED, _ALL_SHOWN = 10, 20, 50

Links = Mapping[str, str]


def named(ticker: object, links: Links) -> Cell:
    return Cell(str(ticker), link=links.get(str(ticker)))


def tomorrow(universe: Universe, links: Links) -> Question:
    context, latest = universe.context, universe.latest
    risks, measure = universe.current.dropna(subset="value_at_risk"), context.level.measure()
    blocks: list[Block] = [_all_tickers(universe, links)] if len(latest) else []
    if risks.empty:
        return Question(say.TOMORROW, say.no_forecast(measure, context.model), blocks)

    top, var, es = risks.iloc[0], risks["value_at_risk"].median(), risks["expected_shortfall"].median()
    words = f"To {say.day(top['target_date'])}, the {measure} of {context.model} is "
    if len(risks) <= FEW:
        words += say.listed([f"{say.simple_loss(value)} for {name}" for name, value in risks["value_at_risk"].items()])
        tiles = [
            tile for name, row in risks.iterrows() for tile in say.risk_tiles(f"{name}: ", row)[: FEW // len(risks)]
        ]
    else:
        words += (
            f"{say.simple_loss(var)} for the median of {len(risks):,} tickers, with an ES of {say.simple_loss(es)}. "
        )
        words += f"The riskiest is {top.name}, at {say.simple_loss(top['value_at_risk'])}"
        tiles = [
            Tile("Median VaR", say.percent(var).text, f"log return; of {len(risks):,} tickers"),
            Tile("Median ES", say.percent(es).text, "the mean loss beyond the VaR"),
            *say.risk_tiles(f"Riskiest, {top.name}: ", top),
        ]
        ranked = 100 * risks.filter(regex="value_at_risk|expected_shortfall").head(_RANKED)
        blocks.insert(0, Chart(f"The {len(ranked)} riskiest tickers", ranking_chart(ranked, "loss, %")))
    unseen = blind_spots(universe.connection, context.config.settings, universe.names, context.date)
    answer = Text(f"{words}. {say.IN_SIMPLE_RETURNS}")
    return Question(say.TOMORROW, answer, [Tiles(tiles), *(Text(one, "caution") for one in unseen), *blocks])


def _all_tickers(universe: Universe, links: Links) -> Table:
    context, today = universe.context, pd.Timestamp(universe.context.date)
    page_header, pages = page_column(universe.latest.index.tolist(), links)
    rows = [
        [
            named(row.Index, links),
            *say.risk_cells(row),
            say.percent(row.forecast),
            say.percent(row.log_return, signed=True),
            say.count(row.hits),
            say.zone(row, context.level.alpha),
            say.state(row.status) if row.date == today else Cell(f"as of {say.day(row.date)}", tone="caution"),
            *page,
        ]
        for row, page in zip(universe.latest.itertuples(), pages, strict=True)
    ]
    header = ["Ticker", *say.risk_header(context.config.settings.confidence)]
    header += ["Daily volatility", "Last return", "Hits", "Zone", "Status", *page_header]
    note = interval_note(context, [context.model])
    note += "The change is relative, since the ticker's previous close. Click a heading to sort. "
    note += "A ticker's name leads to its page" + (", if it has one." if page_header else ".")
    title = f"Every ticker's {context.level.measure()} and ES, by {context.model}"
    return Table(title, header, rows, note, searchable=True, shown=0 if len(rows) <= _ALL_SHOWN else _TABLED)


def changed(universe: Universe, links: Links) -> Question:
    context, current = universe.context, universe.current
    moved = current.dropna(subset="change").sort_values("change", ascending=False, kind="stable")
    rezoned = current.dropna(subset=["zone", "previous_zone"]).query("zone != previous_zone")
    notes = _notes(universe)
    failed, reddened = int((universe.failed_fits["status"] == "failed").sum()), int((rezoned["zone"] == "red").sum())
    breaches, expected = len(universe.breaches), context.level.alpha * len(universe.outcomes)

    words = [_movement(moved)]
    if len(universe.outcomes):
        hits = f"{say.many(breaches, 'ticker') if breaches else 'No ticker'} breached the VaR"
        words.append(hits + (f", against {expected:,.1f} on an average day." if expected >= 0.5 else "."))
    findings = [
        f"{say.many(reddened, 'ticker')} turned red" if reddened else "",
        f"{say.many(failed, 'fit')} failed" if failed else "",
        f"the data has {say.many(len(notes), 'warning')}" if len(notes) else "",
    ]
    words.append(say.sentence(say.listed([*filter(None, findings)]) or "no failed fit and no data warning") + ".")
    answer = Text(" ".join(words), "caution" if any(findings) or breaches > 2 * expected else "")

    tables = [
        _changes("Largest rises in VaR", moved[moved["change"] > 0], links),
        _changes("Largest falls in VaR", moved[moved["change"] < 0][::-1], links),
        _breaches(universe, links),
        _rezoned(rezoned, links),
    ]
    wide = [_failed_fits(universe, links), notes_table("Data warnings of the last month", notes, links)]
    narrow = Columns([table for table in tables if table.rows])
    return Question(say.CHANGED, answer, [narrow, _history(universe), *(table for table in wide if table.rows)])


def _movement(moved: pd.DataFrame) -> str:
    if moved.empty:
        return "There is no earlier forecast to compare with."
    changes = moved["change"]
    if len(changes) <= FEW:
        return f"VaR {say.listed([f'{say.moved(change)} for {name}' for name, change in changes.items()])}."
    largest = changes.abs().idxmax()
    return f"The median ticker's VaR {say.moved(changes.median())}; that of {largest} {say.moved(changes[largest])}."


def _changes(title: str, moved: pd.DataFrame, links: Links) -> Table:
    rows = [
        [
            named(row.Index, links),
            say.percent(row.change, 1, signed=True),
            say.percent(row.previous),
            say.percent(row.value_at_risk),
            say.percent(row.log_return, signed=True),
        ]
        for row in moved.head(5).itertuples()
    ]
    return Table(title, ["Ticker", "Change", "From", "To", "Last return"], rows)


def _breaches(universe: Universe, links: Links) -> Table:
    rows = [
        [
            named(row.Index, links),
            *map(say.percent, (-row.outcome, row.value_at_risk, row.expected_shortfall)),
            say.number(-row.outcome / row.value_at_risk if row.value_at_risk > 0 else None),
        ]
        for row in universe.breaches.itertuples()
    ]
    header = ["Ticker", "Loss", "VaR", "ES", "Loss ÷ VaR"]
    return Table(f"Breaches on {universe.context.date}", header, rows, shown=LISTED)


def _rezoned(rezoned: pd.DataFrame, links: Links) -> Table:
    rows = [
        [named(row.Index, links), say.state(row.previous_zone), say.state(row.zone), say.count(row.hits)]
        for row in rezoned.sort_values("hits", ascending=False, kind="stable").itertuples()
    ]
    return Table("Changes of Basel zone", ["Ticker", "From", "To", "Hits"], rows, shown=LISTED)


def _history(universe: Universe) -> Chart:
    context = universe.context
    title = f"The {context.level.measure()} of {context.model}, day by day"
    if len(universe.names) <= FEW:
        return Chart(title, lines_chart(100 * universe.history(universe.names), "VaR, %"))
    spread = 100 * universe.spread
    return Chart(
        f"{title}, across the tickers", spread_chart(spread["median"], spread["low"], spread["high"], "VaR, %")
    )


def _failed_fits(universe: Universe, links: Links) -> Table:
    rows = [
        [named(row.ticker, links), row.model, say.state(row.status), say.day(row.fit_date), say.reason(row.message)]
        for row in universe.failed_fits.itertuples()
    ]
    note = "A failed fit gives no forecast. After a fallback, a simpler model gives it."
    header = ["Ticker", "Model", "Status", "Fitted on", "Why"]
    return Table("Failed fits and fallbacks in force", header, rows, note, len(rows) > LISTED, LISTED)


def _notes(universe: Universe) -> pd.DataFrame:
    """With the tickers that have no forecast for the day."""
    context, least = universe.context, universe.context.config.least_window
    absent = universe.unforecast.reset_index()
    messages = [
        f"It has {say.many(n, 'return')}, and a fit needs {least:,}."
        if n < least
        else "Its last return is of this date."
        if date.date() < context.date
        else "Its forecast has not been computed."
        for n, date in zip(absent["n"], absent["date"], strict=True)
    ]
    stored = data_notes(universe.connection, context, context.date - RECENT)
    return pd.concat([stored, absent.assign(kind="no forecast", message=messages)[stored.columns]])
