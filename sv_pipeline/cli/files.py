"""`sv-pipeline inspect` and `sv-pipeline fit`, which take one file and need no home."""

import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from sv_pipeline.cli import chains as chain_file
from sv_pipeline.cli import holdings as holdings_file
from sv_pipeline.cli.console import percent, print_rows, say
from sv_pipeline.cli.formats import printable_lines
from sv_pipeline.cli.options import HomeOption
from sv_pipeline.errors import UserError
from sv_pipeline.read_options import ReadOptions

if TYPE_CHECKING:
    import pandas as pd

    from sv_pipeline.data.reader import Reading

_ROWS_SHOWN = 5
_ALPHAS = (0.01, 0.025, 0.05)
_LONGEST_STEP = 10  # weekdays from one price to the next; no exchange's usual holidays last as long


def _reading_option(description: str, *flags: str) -> Any:
    return typer.Option(*flags, help=description, rich_help_panel="Where the file does not say")


File = Annotated[Path, typer.Argument(metavar="FILE", help="CSV, text, Excel or Parquet.")]
Returns = Annotated[bool, typer.Option("--returns", help="The file holds returns, with or without dates.")]
DateColumn = Annotated[
    str | None, _reading_option("The dates' column, by label, by number from 1, or by a sheet's letter.")
]
TickerColumn = Annotated[str | None, _reading_option("The tickers' column.")]
CloseColumn = Annotated[str | None, _reading_option("The values' column.")]
DayFirst = Annotated[bool | None, _reading_option("How to read 03/04/2021.", "--dayfirst/--monthfirst")]
DateFormat = Annotated[str | None, _reading_option("As for strptime: %d%m%Y.")]
DateZone = Annotated[str | None, _reading_option("The exchange's time zone, for times written in another.")]
Decimal = Annotated[Literal[".", ","] | None, _reading_option("The decimal mark.")]
Separator = Annotated[str | None, _reading_option("One character, or 'tab'.")]
Encoding = Annotated[str | None, _reading_option("Such as cp1252.")]
Sheet = Annotated[str | None, _reading_option("A workbook's sheet.")]
Units = Annotated[Literal["points", "fraction"] | None, _reading_option("Of implied volatility.")]


def inspect(
    context: typer.Context,
    file: File,
    returns: Returns = False,
    implied: Annotated[bool, typer.Option("--implied", help="The file holds implied volatility.")] = False,
    holdings: holdings_file.Holdings = False,
    option: holdings_file.Options = None,
    ticker: Annotated[str | None, _reading_option("The name of the file's only series.")] = None,
    date_column: DateColumn = None,
    ticker_column: TickerColumn = None,
    close_column: CloseColumn = None,
    dayfirst: DayFirst = None,
    date_format: DateFormat = None,
    date_zone: DateZone = None,
    decimal: Decimal = None,
    separator: Separator = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    units: Units = None,
    chain: chain_file.Chain = False,
    home: HomeOption = None,
) -> None:
    """Show how a file is read: what was inferred, the first rows, and what was left out."""
    from sv_pipeline.data.reader import read_file, read_implied, read_returns
    from sv_pipeline.data.reader.chains.reading import holds_options

    if holdings or option:
        holdings_file.inspect(file, context.params)
        return
    if returns and (implied or chain):
        raise UserError(f"Give --returns or --{'implied' if implied else 'chain'}, not both.")
    if chain or (not (returns or context.params["close_column"]) and holds_options(file, _read_options(context))):
        chain_file.inspect(file, _read_options(context))
        return
    reading = (read_returns if returns else read_implied if implied else read_file)(file, _read_options(context))
    prices, tickers = reading.prices, list(reading.prices["ticker"].unique())
    facts = reading.inferred | {"tickers": _some(tickers), "rows": f"{len(prices):,}"}
    if "date" in prices and len(prices):
        facts["dates"] = f"{prices['date'].min():%Y-%m-%d} to {prices['date'].max():%Y-%m-%d}"
    for name, fact in facts.items():
        say(f"{name:<14} {fact}")
    print()
    _print_first(
        "First rows", prices.rename(columns={"close": "return" if returns else "implied" if implied else "close"})
    )
    _print_first("Left out", reading.rejected)
    _warn(reading)


def fit(
    context: typer.Context,
    file: File,
    model: Annotated[str, typer.Option(help="`sv-pipeline models` lists them.")] = "garch",
    returns: Returns = False,
    option: Annotated[
        list[str] | None, typer.Option("--option", "-o", metavar="NAME=VALUE", help="For the model, as in dist=t.")
    ] = None,
    vix: Annotated[Path | None, typer.Option(metavar="FILE", help="The VIX, for a model that reads it.")] = None,
    alpha: Annotated[
        list[float] | None, typer.Option(help="A level of VaR and ES. By default 0.01, 0.025, 0.05.")
    ] = None,
    window: Annotated[int | None, typer.Option(min=1, help="Fit only the last so many returns.")] = None,
    ticker: Annotated[str | None, typer.Option(help="Which one, if the file holds several.")] = None,
    date_column: DateColumn = None,
    ticker_column: TickerColumn = None,
    close_column: CloseColumn = None,
    dayfirst: DayFirst = None,
    date_format: DateFormat = None,
    date_zone: DateZone = None,
    decimal: Decimal = None,
    separator: Separator = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    units: Units = None,
    earnings: Annotated[Path | None, typer.Option(metavar="FILE", help="Earnings dates, for pooled.")] = None,
    home: HomeOption = None,
) -> None:
    """Fit a model to a file of prices or returns, and print its summary and tomorrow's risk."""
    from sv_pipeline.data.reader import read_file
    from sv_pipeline.fitting import api

    options = dict(map(_model_option, option or []))
    series = _returns_in(file, returns, _read_options(context))
    if vix and not _is_dated(series):
        raise UserError(f"{file}: it has no dates, so the VIX cannot be matched to it.")
    implied = vix_in(vix, units) if vix else None
    if model == "pooled" and not returns:
        options["bars"] = read_file(file, _read_options(context), bars=True).prices
    if earnings:
        options["earnings"] = earnings_in(earnings)
    fitted = api.fit(series.iloc[-window:] if window else series, model, implied=implied, **options)
    risks = {level: fitted.risk(level) for level in alpha or _ALPHAS}

    print(printable_lines(str(fitted.summary())), end="\n\n")
    amount = "{:.4g}".format if returns else percent
    day = f"the day after {series.index[-1]:%Y-%m-%d}" if _is_dated(series) else "the next day"
    units_note = "in the units of the returns" if returns else "as losses in log returns"
    rows = [
        [f"{level:g}", amount(risk.value_at_risk), amount(risk.expected_shortfall)] for level, risk in risks.items()
    ]
    print_rows(f"Risk of {series.name} for {day}, {units_note}", ["alpha", "VaR", "ES"], rows, right=["VaR", "ES"])


def _model_option(text: str) -> tuple[str, Any]:
    """The value is read as in pipeline.toml, but a word needs no quotes."""
    name, equals, value = (part.strip() for part in text.partition("="))
    if not equals or not name.isidentifier() or name in ("returns", "model", "implied"):
        raise UserError(f"--option {text!r}: write one of the model's options as NAME=VALUE, such as dist=t.")
    try:
        return name, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return name, {"True": True, "False": False}.get(value, value)


def _returns_in(file: Path, are_returns: bool, options: ReadOptions) -> "pd.Series":
    import numpy as np

    from sv_pipeline.data.reader import read_file, read_returns

    reading = (read_returns if are_returns else read_file)(file, options)
    _warn(reading)
    values = _one_series(reading, options.ticker, "Choose one with --ticker.")
    if are_returns:
        return values
    days = values.index.to_numpy().astype("datetime64[D]")
    across_gap = np.busday_count(days[:-1], days[1:]) > _LONGEST_STEP
    if across_gap.any():
        say(
            f"{file}: {across_gap.sum():,} returns span more than {_LONGEST_STEP} weekdays, and were left out.",
            "yellow",
        )
    return values.transform(np.log).diff().iloc[1:][~across_gap]


def vix_in(file: Path, units: Literal["points", "fraction"] | None) -> "pd.Series":
    from sv_pipeline.data.reader import read_implied

    reading = read_implied(file, ReadOptions(units=units))
    _warn(reading)
    return _one_series(reading, None, "--vix takes a file with one.")


def earnings_in(file: Path) -> "pd.DataFrame":
    from sv_pipeline.data.reader import read_earnings

    reading = read_earnings(file)
    for warning in reading.warnings():
        say(f"{file}: {warning}", "yellow")
    return reading.earnings


def _one_series(reading: "Reading", ticker: str | None, advice: str) -> "pd.Series":
    prices, tickers = reading.prices, list(reading.prices["ticker"].unique())
    if not tickers:
        raise UserError(f"{reading.path}: no value in it can be used.")
    if ticker is None and len(tickers) > 1:
        raise UserError(f"{reading.path}: it holds {len(tickers):,} series, {_some(tickers)}. {advice}")
    if ticker is not None and ticker not in tickers:
        raise UserError(f"{reading.path}: it has no ticker {ticker!r}, only {_some(tickers)}.")
    rows = prices[prices["ticker"] == (ticker or tickers[0])]
    return (rows.set_index("date") if "date" in rows else rows)["close"].rename(ticker or tickers[0])


def _is_dated(series: "pd.Series") -> bool:
    return series.index.name == "date"


def _some(tickers: list[str]) -> str:
    from sv_pipeline.data.reader.refusals import listed

    return listed(tickers)


def _read_options(context: typer.Context) -> ReadOptions:
    return ReadOptions(**{name: context.params[name] for name in ReadOptions.__dataclass_fields__})


def _print_first(title: str, frame: "pd.DataFrame") -> None:
    if len(frame):
        shown = frame.head(_ROWS_SHOWN).astype(str).fillna("")
        print_rows(title, list(shown.columns), shown.to_numpy().tolist(), right=["close", "return", "implied"])


def _warn(reading: "Reading") -> None:
    for warning in reading.warnings():
        say(f"{reading.path}: {warning}", "yellow")
