"""Options that several commands take."""

import datetime as dt
from pathlib import Path
from typing import Annotated, Any

import typer

HomeOption = Annotated[
    Path | None,
    typer.Option("--home", metavar="DIR", help="The pipeline's folder. By default $SV_PIPELINE_HOME, else ./data."),
]


def _parse_day(text: str) -> dt.date:
    try:
        return dt.date.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a date. Write it as 2018-01-02.") from None


def day_option(flag: str, description: str) -> Any:
    """For a parameter of type `dt.date | None`."""
    return typer.Option(flag, parser=_parse_day, metavar="YYYY-MM-DD", help=description)
