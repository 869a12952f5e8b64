"""`sv-pipeline report`."""

import datetime as dt
from typing import Annotated, Literal

import typer

from sv_pipeline.cli.options import HomeOption, day_option
from sv_pipeline.errors import UserError
from sv_pipeline.home import Home


def report(
    tickers: Annotated[
        list[str] | None,
        typer.Argument(metavar="[TICKER]...", help="Add a page for each ticker or portfolio, and keep it up to date."),
    ] = None,
    date: Annotated[dt.date | None, day_option("--date", "Show only what was known at this day's close.")] = None,
    since: Annotated[dt.date | None, day_option("--from", "Begin a page's charts here, not two years back.")] = None,
    model: Annotated[str | None, typer.Option(metavar="NAME", help="Lead with this model.")] = None,
    alpha: Annotated[float | None, typer.Option(metavar="LEVEL", help="Lead with this level, such as 0.025.")] = None,
    everything: Annotated[bool, typer.Option("--all", help="Write every page, now and in later reports.")] = False,
    reset: Annotated[bool, typer.Option("--reset", help="Drop the pages that were asked for earlier.")] = False,
    as_published: Annotated[
        dt.date | None, day_option("--as-published", "Show this day's official figures as they stood.")
    ] = None,
    form: Annotated[
        Literal["html", "xlsx"], typer.Option("--format", help="xlsx writes a portfolio's morning pack as a workbook.")
    ] = "html",
    home: HomeOption = None,
) -> None:
    """Write the HTML report, which opens offline in any browser."""
    folder = Home.at(home)
    folder.settings()  # so that a mistake in them is told before the slow imports
    tickers = list(dict.fromkeys(tickers or ()))
    if as_published is not None:
        if date or since or model or alpha is not None or form != "html":
            raise UserError("--as-published takes no --date, --from, --model, --alpha or --format xlsx.")
        _report_as_published(folder, as_published, tickers)
        return
    if form == "xlsx":
        _report_workbooks(folder, tickers, date, model, alpha)
        return

    from sv_pipeline.cli.console import say
    from sv_pipeline.engine.config import PipelineConfig
    from sv_pipeline.reports.publishing import publish
    from sv_pipeline.reports.wording import many

    done = publish(
        PipelineConfig.of(folder),
        tickers,
        everything=everything,
        reset=reset,
        date=date,
        since=since,
        model=model,
        alpha=alpha,
    )
    if date is not None and date != done.date:
        say(f"There is no forecast on {date}, so the report is of the last close before it.", "yellow")
    for notice in done.notices:
        say(notice, "yellow")
    say(f"Wrote the overview of {done.date} and {many(len(done.pages), 'page')}. Open:")
    for path in (done.overview, *(path for name, path in done.pages if name in tickers)):
        say(str(path))


def _report_workbooks(
    home: Home, names: list[str], date: dt.date | None, model: str | None, alpha: float | None
) -> None:
    from sv_pipeline.cli.console import say
    from sv_pipeline.engine.config import PipelineConfig
    from sv_pipeline.reports.portfolios.workbook import write_workbooks
    from sv_pipeline.reports.wording import many

    paths = write_workbooks(PipelineConfig.of(home), names, date, model, alpha)
    say(f"Wrote {many(len(paths), 'workbook')}. Open:")
    for path in paths:
        say(str(path))


def _report_as_published(home: Home, date: dt.date, names: list[str]) -> None:
    from sv_pipeline.cli.console import say
    from sv_pipeline.reports.as_published import write_as_published

    day, page = write_as_published(home, date, names)
    if day != date:
        say(f"Nothing was published for {date}, so these are the last figures before it.", "yellow")
    say(f"Wrote the figures of {day} as they were published. Open:")
    say(str(page))
