"""`sv-pipeline inspect FILE`, for option quotes."""

from pathlib import Path
from typing import Annotated

import typer

from sv_pipeline.cli.console import print_rows, say
from sv_pipeline.errors import some_of
from sv_pipeline.read_options import ChainOptions, ReadOptions

_MATURITY_DAYS = 30
_CHAINS_SHOWN = 10

Chain = Annotated[bool, typer.Option("--chain", help="The file holds option quotes. That is usually inferred.")]


def inspect(file: Path, options: ReadOptions) -> None:
    """Show what was inferred, what each expiry of the last chain implies, and the 30-day volatility of the last few."""
    from sv_pipeline.data.reader.chains import of_ticker
    from sv_pipeline.data.reader.chains.reading import read_chain_file
    from sv_pipeline.risk.implied.api import terms_of
    from sv_pipeline.risk.implied.chains import chains_in

    reading = read_chain_file(file, ChainOptions.of(options))
    quotes = of_ticker(reading.quotes, options.ticker) if options.ticker else reading.quotes
    chains, days = list(chains_in(quotes)), quotes["date"].dropna().dt.date
    facts = reading.inferred | {"tickers": some_of(quotes["ticker"].dropna().unique().tolist()) or "not given"}
    if len(days):
        span = str(days.min()) + (f" to {days.max()}" if days.max() > days.min() else "")
        facts["date"] = f"{span}, from {facts['date']}"
    for name, fact in (facts | {"strikes": f"{len(quotes):,}"}).items():
        say(f"{name:<14} {fact}")
    print()

    terms = terms_of(chains[-1:]).drop(columns=["date", "ticker"])
    terms["expiry"] = terms["expiry"].dt.strftime("%Y-%m-%d")
    forms = dict.fromkeys(["days", "forward", "implied", "at_the_money", "skew"], "{:.2f}") | {"rate": "{:.1%}"}
    cells = [terms[name].map(forms.get(name, "{}").format, na_action="ignore") for name in terms]
    rows = [[cell if isinstance(cell, str) else "" for cell in row] for row in zip(*cells, strict=True)]
    print_rows(f"Expiries of {chains[-1]}", list(terms.columns), rows, right=[*forms, "strikes"])
    for chain in chains[-_CHAINS_SHOWN:]:
        found = chain.at(_MATURITY_DAYS)
        figure = f"none: {found.reason}" if found.reason else f"{found.implied:.2f}"
        say(f"The {_MATURITY_DAYS}-day model-free volatility of {chain} is {figure}.")
    for warning in reading.warnings():
        say(f"{file}: {warning}", "yellow")
