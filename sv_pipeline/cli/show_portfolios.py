"""The portfolios' part of `sv-pipeline show`."""

from __future__ import annotations

import datetime as dt
from typing import TYPE_CHECKING, Any

from sv_pipeline.cli.console import money, percent, print_rows, say
from sv_pipeline.warehouse.sql import literal, records

if TYPE_CHECKING:
    from sv_pipeline.settings import Settings
    from sv_pipeline.warehouse import Connection

_LISTED = 10  # positions and notes, unless all are asked for
_DETAILED = 3  # portfolios, up to which each is shown with its positions

Row = dict[str, Any]


def show_portfolios(connection: Connection, settings: Settings, name: str | None, everything: bool) -> None:
    """One by its name at every level, or else all of them at the first."""
    for portfolio in [name] if name else settings.portfolios:
        models = [choice.name for choice in settings.portfolios[portfolio].models]
        own = f"portfolio = {literal(portfolio)} and date <= '{settings.end or dt.date.max}'"
        ((newest,),) = connection.execute(f"select max(date) from portfolio_risk where {own}").fetchall()
        if newest is None:
            say(f"Portfolio {portfolio} has no forecast yet. `sv-pipeline status` says why.", "yellow")
            continue
        day = f"{own} and date = '{newest}'"
        level = f"alpha = {settings.alphas[0]!r}::double"
        select = f"""
            select * from (from portfolio_risk where {day})
            left join (from portfolio_backtests where {day}) using (date, portfolio, model, alpha, horizon)
            where {"true" if name else f"{level} and horizon = {settings.horizons[0]}"}"""
        if not (risks := [row for row in records(connection, select) if row["model"] in models]):
            continue
        risks.sort(key=lambda row: (row["horizon"], models.index(row["model"]), row["alpha"]))
        _print_risks(risks)
        if name or everything or len(settings.portfolios) <= _DETAILED:
            leading, most = f"{day} and model = {literal(risks[0]['model'])}", None if everything else _LISTED
            parts = f"from portfolio_contributions where {leading} and {level} order by abs(value_at_risk) desc, ticker"
            _print_contributions(records(connection, parts), risks[0]["value"], most)
            _print_correlations(records(connection, f"from portfolio_correlations where {leading}"))
            notes = records(connection, f"from portfolio_notes where {leading} order by rule = 'filled', ticker, rule")
            _print_notes(notes, most)


def _losses(row: Row, value: float | None) -> list[str]:
    both = row["value_at_risk"], row["expected_shortfall"]
    return [*(money(value * loss) if value and loss is not None else "" for loss in both), *map(percent, both)]


def _print_risks(rows: list[Row]) -> None:
    first, numbers = rows[0], ["level", "days", "VaR", "ES", "VaR, %", "ES, %", "hits"]
    lines = [
        [
            row["model"],
            f"{100 * row['alpha']:g}%",
            str(row["horizon"]),
            *_losses(row, row["value"]),
            f"{row['hits']} in {row['n']}" if row["n"] else "",
            row["zone"] or "",
            row["status"] if row["status"] != "ok" else "",
        ]
        for row in rows
    ]
    worth = f", worth {money(first['value'])}" if first["value"] else ""
    title = f"Portfolio {first['portfolio']}{worth}, from the close of {first['date']} to {first['target_date']}"
    print_rows(title, ["model", *numbers, "zone", "status"], lines, numbers)


def _print_contributions(rows: list[Row], value: float | None, most: int | None) -> None:
    if rows:
        numbers, shown = ["weight", "VaR", "ES", "VaR, %", "ES, %"], rows[:most]
        lines = [[row["ticker"], percent(row["weight"]), *_losses(row, value)] for row in shown]
        some = f": the largest {len(shown)} of {len(rows):,}" if len(shown) < len(rows) else ""
        title = f"Contributions to the one-day {100 * rows[0]['alpha']:g}% risk by {rows[0]['model']}{some}"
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
