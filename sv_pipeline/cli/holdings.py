"""`sv-pipeline inspect FILE --holdings`."""

from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sv_pipeline.cli.console import percent, print_rows, say
from sv_pipeline.errors import UserError, require_choice
from sv_pipeline.read_options import PositionOptions

if TYPE_CHECKING:
    import pandas as pd

_ROWS_SHOWN = 20
_NUMBERS = ["quantity", "price", "value", "weight", "exposure"]

Holdings = Annotated[bool, typer.Option("--holdings", help="The file holds a portfolio's positions.")]
Options = Annotated[
    list[str] | None,
    typer.Option(
        "--option", "-o", metavar="NAME=VALUE", help="With --holdings, as in account=U123 or value_column=MV."
    ),
]


def inspect(file: Path, flags: dict[str, Any]) -> None:
    """Show what was inferred, the first positions, each day's sums by currency, and what was left out."""
    from sv_pipeline.data.reader.holdings import read_positions_file

    reading = read_positions_file(file, _options(flags))
    positions = reading.positions
    facts = reading.inferred | {"positions": f"{len(positions):,}"}
    if len(days := positions["date"].dropna().drop_duplicates()):
        span = f"{days.min():%Y-%m-%d}" + (f" to {days.max():%Y-%m-%d}, {len(days):,} days" if len(days) > 1 else "")
        facts["date"] = f"{span}, from {facts['date']}"
    if len(reading.attributes.columns):
        facts["to group by"] = ", ".join(reading.attributes.columns)
    for name, fact in facts.items():
        say(f"{name:<23}{fact}")
    print()
    shown = ["date", "account", "ticker", "kind", "quantity", "price", "value", "currency", "weight", "exposure"]
    _print("Positions" if len(positions) <= _ROWS_SHOWN else "First positions", positions[shown].head(_ROWS_SHOWN))
    sums = positions.groupby(["date", "currency"], dropna=False)["value"].sum(min_count=1).dropna()
    _print("Sums by currency", sums.reset_index().tail(_ROWS_SHOWN))
    for note in reading.notes:
        say(note)
    for warning in reading.warnings:
        say(f"{file}: {warning}", "yellow")


def _options(flags: dict[str, Any]) -> PositionOptions:
    if not flags["holdings"]:
        raise UserError("--option goes with --holdings.")
    for flag in ("returns", "implied", "chain", "ticker", "close_column", "date_zone", "units"):
        if flags.get(flag):
            raise UserError(f"--{flag.replace('_', '-')} does not go with --holdings.")
    names = [field.name for field in fields(PositionOptions)]
    options = {name: flags.get(name) for name in names}
    for text in flags["option"] or ():
        name, equals, value = (part.strip() for part in text.partition("="))
        if not equals:
            raise UserError(f"--option {text!r}: write it as NAME=VALUE, such as account=U123.")
        require_choice("option", name, names)
        options[name] = {"true": True, "false": False}.get(value.lower(), value) if name == "dayfirst" else value
    return PositionOptions(**options)


def _print(title: str, frame: "pd.DataFrame") -> None:
    forms = {"date": "{:%Y-%m-%d}".format, "weight": percent, "quantity": "{:,.10g}".format, "price": "{:,.10g}".format}
    forms |= dict.fromkeys(["value", "exposure"], "{:,.2f}".format)
    cells = [frame[name].astype(object).map(forms.get(name, str), na_action="ignore").astype(object) for name in frame]
    rows = [[cell if isinstance(cell, str) else "" for cell in row] for row in zip(*cells, strict=True)]
    if rows:
        print_rows(title, list(frame.columns), rows, right=_NUMBERS)
