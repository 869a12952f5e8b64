"""`sv-pipeline query`."""

from itertools import chain
from typing import Annotated, Literal

import typer

from sv_pipeline.cli.options import HomeOption
from sv_pipeline.home import Home

_ROWS_AT_ONCE = 10_000


def query(
    sql: Annotated[str, typer.Argument(metavar="SQL", help="One select; `show tables` lists what there is.")],
    output: Annotated[Literal["table", "csv", "json"], typer.Option("--format", help="How to print it.")] = "table",
    home: HomeOption = None,
) -> None:
    """Read the warehouse with SQL. Nothing can be written."""
    from sv_pipeline.cli.formats import PRINTERS

    with Home.at(home).warehouse.select(sql) as result:
        columns = [column[0] for column in result.description]
        first = result.fetchmany(_ROWS_AT_ONCE)  # most errors show here, before anything is printed
        later = chain.from_iterable(iter(lambda: result.fetchmany(_ROWS_AT_ONCE), []))
        PRINTERS[output](columns, chain(first, later))
