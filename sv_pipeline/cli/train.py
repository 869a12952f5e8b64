"""`sv-pipeline train`."""

import warnings
from pathlib import Path
from typing import Annotated

import typer

from sv_pipeline.cli.console import say
from sv_pipeline.cli.files import earnings_in, vix_in
from sv_pipeline.errors import UserError

_ENDS_HELP = "The last day of each vintage's data, as in 2015-12-31,2020-12-31. By default, the last day of the prices."


def train(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Daily prices or bars: files or folders.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="Where to write the vintages.")] = Path("vintages.json"),
    vix: Annotated[Path | None, typer.Option(metavar="FILE", help="The VIX.")] = None,
    vix_lag: Annotated[int | None, typer.Option(help="1 for a market that closes before New York.")] = None,
    earnings: Annotated[Path | None, typer.Option(metavar="FILE", help="Earnings dates.")] = None,
    ends: Annotated[str | None, typer.Option(help=_ENDS_HELP)] = None,
) -> None:
    """Estimate the shared coefficients of the model pooled on your own prices. No home is needed."""
    from sv_pipeline.data.reader import read_prices
    from sv_pipeline.fitting.training import train_vintages
    from sv_pipeline.models.pooled.model import inputs_in_words

    if out.is_dir() or not out.parent.is_dir():
        raise UserError(f"--out {out}: name a file in a folder that exists.")
    if any(out.resolve() == given.resolve() for given in (*files, vix, earnings) if given):
        raise UserError(f"--out {out} is one of the inputs. Name another file.")
    with warnings.catch_warnings(record=True, action="always") as left_out:
        prices = read_prices(files, bars=True)
    for warning in left_out:
        say(str(warning.message), "yellow")
    vintages = train_vintages(
        prices,
        implied=None if vix is None else vix_in(vix, None),
        earnings=None if earnings is None else earnings_in(earnings),
        ends=None if ends is None else [end.strip() for end in ends.split(",")],
        vix_lag=vix_lag,
    )
    vintages.write(out)
    for end, inputs in zip(vintages.ends, vintages.tables.inputs, strict=True):
        say(f"The vintage of {end} reads {inputs_in_words(inputs)}.")
    say(f'Wrote {out}. To use it, list {{ model = "pooled", vintages = "{out.resolve().as_posix()}" }} in `models`.')
