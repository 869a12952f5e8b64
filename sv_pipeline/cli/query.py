"""`sv-pipeline query`."""

from typing import Annotated, Literal

import typer

from sv_pipeline.cli.options import HomeOption
from sv_pipeline.home import Home


def query(
    sql: Annotated[str, typer.Argument(metavar="SQL", help="One select; `show tables` lists what there is.")],
    output: Annotated[Literal["table", "csv", "json"], typer.Option("--format", help="How to print it.")] = "table",
    home: HomeOption = None,
) -> None:
    """Read the warehouse with SQL. Nothing can be written."""
    from sv_pipeline.cli.formats import PRINTERS

    PRINTERS[output](*Home.at(home).warehouse.query(sql))
