"""`sv-pipeline forget`."""

import datetime as dt
from typing import Annotated

import typer

from sv_pipeline.cli.options import HomeOption, day_option
from sv_pipeline.errors import UserError, unknown
from sv_pipeline.home import Home


def forget(
    ticker: Annotated[str, typer.Argument(metavar="TICKER", help="The ticker, spelled as it is stored.")],
    before: Annotated[dt.date | None, day_option("--before", "Remove only the days before this one.")] = None,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask first.")] = False,
    home: HomeOption = None,
) -> None:
    """Remove a ticker's history, or its early part, from every table, and keep it out when files are read again."""
    from sv_pipeline.cli.console import print_rows, say
    from sv_pipeline.data import ingestion
    from sv_pipeline.data.ingestion import forgetting
    from sv_pipeline.engine.run_state import RunState

    folder, first_kept = Home.at(home), before or forgetting.EVERYTHING
    settings, forgotten = folder.settings(), forgetting.read_forgotten(folder)
    with folder.warehouse.read() as connection:
        counts = forgetting.rows_to_forget(connection, ticker, first_kept)
        last_days = dict(connection.execute("select ticker, max(last_date) from _series group by 1").fetchall())
    what = f"{ticker} before {before}" if before else ticker
    if not counts:
        if ticker not in last_days and ticker not in forgotten:
            raise unknown("ticker", ticker, sorted(last_days))
        say(f"Nothing is stored of {what}.")
        return
    if before and before > last_days.get(ticker, before):
        say(f"The last day of {ticker} is {last_days[ticker]}, so its whole history would go.", "yellow")
    public = [[table, f"{count:,}"] for table, count in counts.items() if not table.startswith("_")]
    print_rows(f"The rows of {what} that will be deleted", ["table", "rows"], public, ["rows"])
    if not (yes or _is_confirmed()):
        raise UserError("Nothing was deleted. Answer y, or give --yes.")

    with folder.warehouse.write_lock(on_wait=lambda: say("Waiting for a run on this home to end.")):
        forgetting.forget(folder, ticker, first_kept)
        if before or settings.portfolios or "implied_volatility" in counts:
            state = RunState.of(folder)
            state.settings = None  # so that `show` says that its figures may be stale
            state.save(folder)
        for name in ("prices", "returns", "implied_volatility"):
            ingestion.STEPS[name].run(folder, settings)
    say(f"Forgot {what}. It stays out for as long as {folder.forgotten_file} lists it.")
    if "option_quotes" in counts and folder.yahoo_chains.exists():
        say(f"Option quotes from Yahoo cannot be downloaded again, so their files stay in {folder.yahoo_chains}.")
    say("`sv-pipeline run` computes again whatever depended on it.")


def _is_confirmed() -> bool:
    try:
        return typer.confirm("Delete them?")
    except typer.Abort:  # as when there is no terminal to answer from
        return False
