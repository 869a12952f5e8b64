"""`sv-pipeline show`."""

from __future__ import annotations

import datetime as dt
from collections.abc import Collection
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sv_pipeline.cli.options import HomeOption
from sv_pipeline.errors import UserError, require_choice, unknown
from sv_pipeline.home import Home
from sv_pipeline.labels import level_label, zone_label

if TYPE_CHECKING:
    from sv_pipeline.settings import Settings
    from sv_pipeline.warehouse import Connection

_FEW, _MANY = 3, 25  # tickers, up to which every model is shown, and every ticker
_RECENT = dt.timedelta(days=7)


def show(
    ticker: Annotated[str | None, typer.Argument(metavar="[TICKER]", help="One ticker or portfolio, in full.")] = None,
    everything: Annotated[
        bool, typer.Option("--all", help="List every ticker, not only the riskiest. With a name, every model.")
    ] = False,
    model: Annotated[
        str | None, typer.Option(metavar="NAME", help="Show this model instead of the lead, or `all` for every model.")
    ] = None,
    home: HomeOption = None,
) -> None:
    """Show tomorrow's risk, and the volatility risk premium."""
    show_home(Home.at(home), ticker, everything, model)


def show_home(home: Home, name: str | None = None, everything: bool = False, model: str | None = None) -> None:
    from sv_pipeline.cli.console import say
    from sv_pipeline.cli.show_portfolios import show_portfolios
    from sv_pipeline.cli.show_premium import show_premium
    from sv_pipeline.data.holdings import settings_with_holdings
    from sv_pipeline.engine.run_state import RunState
    from sv_pipeline.warehouse.queries import last_dates
    from sv_pipeline.warehouse.suspect_figures import suspect_figures

    settings, state = settings_with_holdings(home), RunState.of(home)
    if model is not None:
        require_choice("model", model, ["all", *_model_names(settings, name)])
    elif everything and name is not None:
        model = "all"
    with home.warehouse.read() as connection:
        if settings.portfolios and (name is None or name in settings.portfolios):
            show_portfolios(connection, settings, name, everything, model)
        tickers = last_dates(connection, settings)
        suspect = [figure for figure in suspect_figures(connection, settings) if name in (None, figure.name)]
        if name is None or name in tickers:
            marked = {figure.name for figure in suspect if figure.entity == "ticker"}
            _show_tickers(connection, settings, tickers, name, everything, model, marked)
            is_listed = any(choice.name == model for choice in settings.chosen_models)
            show_premium(connection, settings, name, everything, str(model) if is_listed else settings.leading_model)
        elif name not in settings.portfolios:
            raise unknown("ticker", name, [*settings.portfolios, *tickers])
        _say_restated(connection, settings, [name] if name else [*settings.portfolios, *tickers])
    if model is None and any(map(settings.names_lead, [name] if name in settings.portfolios else [None])):
        say("These are the official figures. `--model all` adds the other models'.")
    for figure in suspect if everything else suspect[:_MANY]:
        say(f"{figure.message} See `sv-pipeline status`.", "yellow")
    if state.unfinished or state.failure or state.settings != settings.digest:
        say("These figures may be stale, or of earlier settings: see `sv-pipeline status`.", "yellow")


def _model_names(settings: Settings, name: str | None) -> list[str]:
    """Of the ticker or portfolio of that name, or else of all."""
    if name in settings.portfolios:
        return [choice.name for choice in settings.portfolios[name].models]
    others = [] if name else [choice for portfolio in settings.portfolios.values() for choice in portfolio.models]
    return [choice.name for choice in (*settings.chosen_models, *others)]


def _say_restated(connection: Connection, settings: Settings, names: list[str]) -> None:
    from sv_pipeline.cli.console import say
    from sv_pipeline.warehouse.restated import restated_notice, restatements_on

    end = settings.end or dt.date.max
    ((newest,),) = connection.execute(f"select max(date) from published where date <= '{end}'").fetchall()
    changed = {row["name"] for row in restatements_on(connection, newest)} if newest else set()
    if restated := [name for name in names if name in changed]:
        say(restated_notice(restated, newest), "yellow")


def _show_tickers(
    connection: Connection,
    settings: Settings,
    tickers: dict[str, dt.date],
    name: str | None,
    everything: bool,
    model: str | None,
    marked: set[str],
) -> None:
    from sv_pipeline.cli.console import say
    from sv_pipeline.cli.show_portfolios import models_shown

    listed = [choice.name for choice in settings.chosen_models]
    is_brief = settings.names_lead() or (name is None and len(tickers) > _FEW)
    models = models_shown(listed, settings.leading_model, is_brief, model)
    if name is not None:
        rows = _latest(connection, settings, {name: tickers[name]}, models, "true", stopped_too=True)
        if not rows:
            raise UserError(f"{name} has no forecast yet. `sv-pipeline status` says why.")
        _print(f"Risk of {name}", rows, settings, ["model", "level", "days"], marked)
        _say_blind_spots(connection, settings, [name], rows)
        return

    alpha, horizon = settings.alphas[0], settings.horizons[0]
    complete = everything or len(models) > 1 or len(tickers) <= _MANY
    level = f"alpha = {alpha!r}::double and horizon = {horizon}"
    rows = _latest(connection, settings, tickers, models, level, complete)
    if not rows:
        say("There is no forecast under these settings yet. `sv-pipeline status` says why.")
        return
    title = f"Risk at {level_label(alpha)} over {horizon} day{'s' * (horizon > 1)}"
    if len(models) > 1:
        _print(title, rows, settings, ["ticker", "model"], marked)
    else:
        rows.sort(key=lambda row: -(row["value_at_risk"] or 0))
        _print(f"{title} by {models[0]}", rows if complete else rows[:_MANY], settings, ["ticker"], marked)
    _say_blind_spots(connection, settings, tickers, rows)
    riskiest = "" if complete else f"The riskiest of {len(tickers):,} tickers; --all lists them all. "
    others = "" if settings.names_lead() else "model, "
    say(f"{riskiest}`sv-pipeline show TICKER` gives every {others}level and horizon.")


def _say_blind_spots(
    connection: Connection, settings: Settings, tickers: Collection[str], rows: list[dict[str, Any]]
) -> None:
    from sv_pipeline.cli.console import say
    from sv_pipeline.warehouse.blind_spots import blind_spots

    for sentence in blind_spots(connection, settings, tickers, max(row["date"] for row in rows)):
        say(sentence, "yellow")


def _latest(
    connection: Connection,
    settings: Settings,
    tickers: dict[str, dt.date],
    models: list[str],
    where: str,
    stopped_too: bool,
) -> list[dict[str, Any]]:
    """`latest_risk`, from only the days that it can be on, so that a long history costs nothing."""
    from sv_pipeline.warehouse.sql import among, literal, records
    from sv_pipeline.warehouse.sql_files import sql_files

    end = settings.end or dt.date.max
    ((newest,),) = connection.execute(f"select max(date) from risk where date <= '{end}'").fetchall()
    if newest is None or not tickers:
        return []
    first = min(newest, min(tickers.values()) if stopped_too else newest) - _RECENT
    narrow = f"date between '{first}' and '{newest}' and {among('model', models)}"
    if len(tickers) == 1:
        narrow += f" and ticker = {literal(*tickers)}"
    backtests = f"(select * from backtests where {narrow} and {where})"
    latest = sql_files()["latest_risk"].select(
        risk=f"(select * from risk where {narrow} and {where})",
        backtests=backtests,
        volatility=f"(select * from volatility where {narrow})",
    )
    select = f"""
        select latest.*, n, hits
        from ({latest}) as latest left join {backtests} using (date, ticker, model, alpha, horizon)"""
    rows = [row for row in records(connection, select) if row["ticker"] in tickers]
    return sorted(rows, key=lambda row: (row["ticker"], row["horizon"], models.index(row["model"]), row["alpha"]))


def _print(title: str, rows: list[dict[str, Any]], settings: Settings, keys: list[str], marked: set[str]) -> None:
    from sv_pipeline.cli.console import percent, print_rows

    newest = max(rows, key=lambda row: (row["date"], -row["horizon"]))
    interval = f"{100 * settings.confidence:g}% interval"
    lines = [
        {
            "ticker": row["ticker"],
            "model": row["model"],
            "level": level_label(row["alpha"]),
            "days": str(row["horizon"]) if settings.horizons != (1,) else "",
            "volatility": percent(row["forecast"]),
            "VaR": percent(row["value_at_risk"]),
            interval: " to ".join(filter(None, map(percent, (row["value_at_risk_low"], row["value_at_risk_high"])))),
            "ES": percent(row["expected_shortfall"]),
            "zone": zone_label(row["zone"], row["hits"], row["n"], row["alpha"]) if row["n"] else "",
            "status": row["status"] if row["status"] != "ok" else "",
            "price": "suspect" if row["ticker"] in marked else "",
            "as of": str(row["date"]) if row["date"] != newest["date"] else "",
        }
        for row in rows
    ]
    numbers = ["level", "days", "volatility", "VaR", interval, "ES"]
    header = [*keys, *numbers[2:], "zone", "status", "price", "as of"]
    heading = f"{title}, from the close of {newest['date']} to {newest['target_date']} (losses, in log returns)"
    print_rows(heading, header, ([line[column] for column in header] for line in lines), numbers)
