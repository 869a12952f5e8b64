"""The portfolios' part of `sv-pipeline show`."""

from __future__ import annotations

import datetime as dt
from collections import defaultdict
from typing import TYPE_CHECKING, Any

from sv_pipeline.cli.console import percent, print_rows, say
from sv_pipeline.labels import coverage, level_label, money, zone_label
from sv_pipeline.warehouse.portfolio_news import DAYS, PortfolioNews, count_overshoots, on_days
from sv_pipeline.warehouse.sql import among, literal, records

if TYPE_CHECKING:
    from sv_pipeline.settings import Settings
    from sv_pipeline.warehouse import Connection

_LISTED = 10  # positions, notes and overshoots, unless all are asked for
_DETAILED = 3  # portfolios, up to which each is shown with its positions

Row = dict[str, Any]


def show_portfolios(
    connection: Connection, settings: Settings, name: str | None, everything: bool, model: str | None = None
) -> None:
    """One by its name at every level, or else all of them at their first. `model` is a name, "all" or None."""
    news = PortfolioNews(connection, settings, [name] if name else [*settings.portfolios], settings.end or dt.date.max)
    most = None if everything else _LISTED
    _say_some([words for found in news.alarms.values() for words in found], "bold red", most, "breaches")
    _say_some([words for one in news.names for words in news.warnings(one)], "yellow", most, "warnings")
    for portfolio in news.names:
        if portfolio not in news.dates:
            say(f"Portfolio {portfolio} has no forecast yet. `sv-pipeline status` says why.", "yellow")
    risks = _risks(news, model, every_level=name is not None)
    if risks and not (everything or len(news.names) <= _DETAILED):
        rows = [row for own in risks.values() for row in own]
        _print_risks(f"Portfolios at the close of {max(row['date'] for row in rows)}", rows, ["portfolio", "model"])
        return
    for portfolio, rows in risks.items():
        first = rows[0]
        worth = f", worth {money(first['value'], first['currency'])}" if first["value"] else ""
        title = f"Portfolio {portfolio}{worth}, from the close of {first['date']} to {first['target_date']}"
        _print_risks(title, rows, ["model"])
        _print_limits(news, portfolio)
        _print_sources(news, first, most, is_brief=name is None and settings.names_lead(portfolio) and not everything)
        if name:
            _print_overshoots(news, portfolio, most)


def models_shown(names: list[str], lead: str, is_official: bool, model: str | None) -> list[str]:
    """The `model` asked for; else only the lead if the settings name one; else all of them, the lead first."""
    if model in names:
        return [name for name in names if name == model]
    return [lead] if is_official and model != "all" else sorted(names, key=lead.__ne__)


def _risks(news: PortfolioNews, model: str | None, every_level: bool) -> dict[str, list[Row]]:
    """Each portfolio's newest rows with their backtests, in the order in which they are shown."""
    settings, found = news.settings, {}
    stored: dict[str, dict[tuple[int, str, float], Row]] = defaultdict(dict)
    select = f"""
        from {news.rows("portfolio_risk")}
        left join {news.rows("portfolio_backtests")} using (date, portfolio, model, alpha, horizon)"""
    for row in records(news.connection, select):
        row["status"] = news.status(row["portfolio"], row["model"], row["status"])
        stored[row["portfolio"]][row["horizon"], row["model"], row["alpha"]] = row
    for name in news.names:
        listed, levels = [choice.name for choice in settings.portfolios[name].models], None if every_level else 1
        models = models_shown(listed, settings.leading_model_of(name), settings.names_lead(name), model)
        horizons, alphas = settings.horizons_of(name)[:levels], settings.alphas_of(name)[:levels]
        keys = ((horizon, one, alpha) for horizon in horizons for one in models for alpha in alphas)
        if rows := [stored[name][key] for key in keys if key in stored[name]]:
            found[name] = rows
    return found


def _say_some(sentences: list[str], style: str, most: int | None, plural: str) -> None:
    for sentence in sentences[:most]:
        say(sentence, style)
    if most and len(sentences) > most:
        say(f"There are {len(sentences):,} such {plural}; --all lists them.", style)
    if sentences:
        print()


def _losses(row: Row, risk: Row) -> list[str]:
    """The row's VaR and ES in the money of `risk`, if that has a value, and in percent."""
    both, value = (row["value_at_risk"], row["expected_shortfall"]), risk["value"]
    amounts = (money(value * loss, risk["currency"]) if value and loss is not None else "" for loss in both)
    return [*amounts, *map(percent, both)]


def _print_risks(title: str, rows: list[Row], keys: list[str]) -> None:
    numbers, newest = ["level", "days", "VaR", "ES", "VaR, %", "ES, %", "hits"], max(row["date"] for row in rows)
    lines = [
        [
            *(row[key] for key in keys),
            level_label(row["alpha"]),
            str(row["horizon"]),
            *_losses(row, row),
            f"{row['hits']} in {row['n']}" if row["n"] else "",
            zone_label(row["zone"], row["hits"], row["n"], row["alpha"]) if row["n"] else "",
            row["status"] if row["status"] != "ok" else "",
            str(row["date"]) if row["date"] != newest else "",
        ]
        for row in rows
    ]
    print_rows(title, [*keys, *numbers, "zone", "status", "as of"], lines, numbers)


def _print_limits(news: PortfolioNews, name: str) -> None:
    """Those that are kept; the others stand at the top."""
    if kept := [use.words for use in news.limits.get(name, []) if use.state == "ok"]:
        say(f"Within the limit: {'; '.join(kept)}.")
        print()


def _print_sources(news: PortfolioNews, risk: Row, most: int | None, is_brief: bool) -> None:
    """The contributions, correlations and notes that go with one row of risk."""

    def read(table: str, rest: str = "") -> list[Row]:
        rows = on_days(table, [(risk["portfolio"], risk["date"])])
        return records(news.connection, f"from {rows} where model = {literal(risk['model'])} {rest}")

    level = among("alpha", [risk["alpha"]])
    _print_contributions(
        read("portfolio_contributions", f"and {level} order by abs(value_at_risk) desc, ticker"), risk, most
    )
    if not is_brief:
        _print_correlations(read("portfolio_correlations"))
    said = "rule not in ('unpriced', 'stale_rate'" + (", 'filled')" if is_brief else ")")  # the first two, at the top
    _print_notes(read("portfolio_notes", f"and {said} order by rule = 'filled', ticker, rule"), most)


def _print_contributions(rows: list[Row], risk: Row, most: int | None) -> None:
    if rows:
        numbers, shown = ["weight", "VaR", "ES", "VaR, %", "ES, %"], rows[:most]
        lines = [[row["ticker"], percent(row["weight"]), *_losses(row, risk)] for row in shown]
        some = f": the largest {len(shown)} of {len(rows):,}" if len(shown) < len(rows) else ""
        title = f"Contributions to the one-day {coverage(risk['alpha'])} VaR and ES by {risk['model']}{some}"
        print_rows(title, ["ticker", *numbers], lines, numbers)


def _print_correlations(rows: list[Row]) -> None:
    """The lower triangle."""
    if rows:
        cells = {(row["other"], row["ticker"]): f"{row['correlation']:.2f}" for row in rows}
        names = sorted({name for pair in cells for name in pair}, key=lambda name: sum(name == a for a, _ in cells))
        lines = [[name, *(cells.get((name, other), "") for other in names)] for name in names[1:]]
        print_rows(f"Correlations by {rows[0]['model']}", ["", *names], lines, names)


def _print_notes(rows: list[Row], most: int | None) -> None:
    for row in rows[:most]:
        say(f"{row['ticker']}: {row['message']}", None if row["rule"] == "filled" else "yellow")
    if most and len(rows) > most:
        say(f"And {len(rows) - most:,} more, in `portfolio_notes`.")
    if rows:
        print()


def _print_overshoots(news: PortfolioNews, name: str, most: int | None) -> None:
    if not (recent := news.counted_overshoots(name)):
        return
    shown = recent[:most]
    causes, numbers = news.causes(shown), ["VaR", "loss", "actual loss"]
    lines = [
        [
            str(one.date),
            news.amount(one, one.value_at_risk * one.value),
            news.amount(one, -one.hypothetical),
            "" if one.actual is None else news.amount(one, -one.actual),
            one.basis,
            ", ".join(f"{ticker} ({news.amount(one, -pnl)})" for ticker, pnl in causes[name, one.date]),
        ]
        for one in shown
    ]
    title = (
        f"Overshoots of the official {coverage(recent[0].alpha)} VaR: {count_overshoots(recent)} in up to {DAYS} days"
    )
    print_rows(title, ["date", *numbers, "VaR as", "positions that lost most"], lines, numbers)
