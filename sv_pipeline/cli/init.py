"""`sv-pipeline init`."""

import datetime as dt
from pathlib import Path
from typing import Annotated, Any

import typer

from sv_pipeline.cli.formats import printable
from sv_pipeline.cli.options import HomeOption, day_option
from sv_pipeline.errors import UserError
from sv_pipeline.home import Home

YEARS_OF_RESULTS = 2


def init(
    tickers: Annotated[str | None, typer.Option(metavar="A,B", help="Tickers to fetch from Yahoo.")] = None,
    files: Annotated[str | None, typer.Option(metavar="PATH", help="A file, a folder or a glob of prices.")] = None,
    vix: Annotated[str | None, typer.Option(metavar="PATH", help="A file of the VIX.")] = None,
    start: Annotated[dt.date | None, day_option("--start", "First day with results; by default two years ago.")] = None,
    home: HomeOption = None,
) -> None:
    """Write a commented pipeline.toml for your own prices."""
    from sv_pipeline.settings import parse_settings
    from sv_pipeline.settings.template import settings_text

    target = Home.at(home)
    target.require_new()
    if tickers is not None and files is None:
        prices, calendar, first, last = _survey_tickers(tickers)
    elif files is not None and tickers is None:
        prices, calendar, first, last = _survey_files(files, target)
    else:
        raise UserError("Give either --tickers, to fetch prices from Yahoo, or --files, to read your own.")
    if start and start > last:
        raise UserError(f"--start {start} is after the last price, of {last}.")
    start = start or _default_start(calendar, first, last)
    implied = _vix_file(vix, target) if vix else {"source": "yahoo", "ticker": "^VIX"} if tickers else None

    text = settings_text(start, calendar, prices, implied)
    notes = parse_settings(text).notes
    target.create(text)
    print(f"Wrote {target.settings_file}: results from {start}, on the calendar {calendar}.", *notes, sep="\n")
    print("Next: sv-pipeline run" + (f" --home {home}" if home else ""))


def _survey_tickers(listed: str) -> tuple[dict[str, Any], str, dt.date, dt.date]:
    """The keys of [prices], the calendar, and the first and last day on which there may be a price."""
    from sv_pipeline.data.sources.symbols import calendar_for

    tickers = list(dict.fromkeys(listed.upper().replace(",", " ").split()))
    if not tickers:
        raise UserError("--tickers names none. List them as in --tickers AAPL,MSFT.")
    return {"source": "yahoo", "tickers": tickers}, calendar_for(tickers), dt.date.min, dt.date.today()


def _survey_files(path: str, home: Home) -> tuple[dict[str, Any], str, dt.date, dt.date]:
    """As `_survey_tickers`, from the dates in the files. One that is refused is named, and the others go on."""
    import numpy as np

    from sv_pipeline.calendars import as_days, propose
    from sv_pipeline.data.reader import find_files, read_file

    dates, refusals = [], []
    for file in find_files(path, base=Path.cwd()):
        try:
            dates.append(as_days(read_file(file).prices["date"].unique()))
        except UserError as refusal:
            refusals.append(str(refusal))
    if not sum(map(len, dates)):
        raise UserError(refusals[0] if refusals else f"{path} holds no price.")
    for message in refusals:
        print(f"Warning: {printable(message)}")
    days = np.unique(np.concatenate(dates))
    return {"source": "files", "path": _seen_from(home, path)}, propose(days), days[0].item(), days[-1].item()


def _vix_file(path: str, home: Home) -> dict[str, Any]:
    from sv_pipeline.data.reader import find_files, read_implied

    for file in find_files(path, base=Path.cwd()):
        read_implied(file)  # better refused now than in the first run
    return {"source": "files", "path": _seen_from(home, path)}


def _seen_from(home: Home, path: str) -> str:
    """Relative to the home if it lies inside, so that the two can be moved together; else absolute."""
    absolute = Path(path).expanduser().resolve()
    return (absolute.relative_to(home.path) if absolute.is_relative_to(home.path) else absolute).as_posix()


def _default_start(calendar: str, first: dt.date, last: dt.date) -> dt.date:
    from sv_pipeline.calendars import calendar_of

    earlier = last - dt.timedelta(days=round(365.25 * YEARS_OF_RESULTS))
    return min(calendar_of(calendar).on_or_after([max(first, earlier)]).tolist()[0], last)
