"""`sv-pipeline study`."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from sv_pipeline.cli.options import HomeOption
from sv_pipeline.errors import UserError
from sv_pipeline.studies.presets import PRESETS

_MODELS_HELP = "Names, with commas between them; or one with options, as in sv_warma:lags=1,order=2. May be repeated."
_TRUTH_HELP = "The true parameters, as in mu=-9,phi=0.95,sigma=0.2."


def study(
    preset: Annotated[str, typer.Option(help=f"The design for what is left out: {', '.join(PRESETS)}.")] = "cantin",
    models: Annotated[list[str] | None, typer.Option("--models", "--model", help=_MODELS_HELP)] = None,
    truth: Annotated[str | None, typer.Option(help=_TRUTH_HELP)] = None,
    sizes: Annotated[str | None, typer.Option(help="Sample sizes, as in 500,2000.")] = None,
    replications: Annotated[int | None, typer.Option(help="Series of each size.")] = None,
    seed: Annotated[int, typer.Option(help="The same seed gives the same estimates.")] = 0,
    html: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw √T (estimate − truth) in this file.")] = None,
    output: Annotated[Literal["table", "csv", "json"], typer.Option("--format", help="How to print it.")] = "table",
    alpha: Annotated[float | None, typer.Option(help="Study the VaR parameter at this tail probability.")] = None,
    home: HomeOption = None,
) -> None:
    """Compare estimators by Monte Carlo: bias, RMSE, coverage, inadmissible fits and time. No home is needed."""
    from sv_pipeline.cli.formats import PRINTERS
    from sv_pipeline.studies import monte_carlo

    if html and (html.is_dir() or not html.parent.is_dir()):
        raise UserError(f"--html {html}: name a file in a folder that exists.")
    result = monte_carlo.study(
        models and [choice for text in models for choice in _choices(text)],
        None if truth is None else _assignments("--truth", truth),
        None if sizes is None else [_value(size) for size in sizes.split(",")],
        replications,
        preset=preset,
        alpha=alpha,
        seed=seed,
    )
    rows = [list(row.values()) for row in result.table.to_dict("records")]
    if output == "table":
        rows = [[float(f"{cell:.3g}") if isinstance(cell, float) else cell for cell in row] for row in rows]
    PRINTERS[output](list(result.table.columns), rows)
    if html:
        result.write_html(html)
        typer.echo(f"Wrote {html}", err=True)


def _choices(text: str) -> list[Any]:
    """Only the last name of a list can have options, since commas part those too."""
    names, colon, options = text.partition(":")
    *plain, last = [name.strip() for name in names.split(",")]
    if not colon:
        return [*plain, last]
    return [*plain, {"name": f"{last}:{options}", **_assignments("--models", options), "model": last}]


def _assignments(flag: str, text: str) -> dict[str, Any]:
    values = {}
    for part in text.split(","):
        name, equals, value = (piece.strip() for piece in part.partition("="))
        if not (name and equals) or name in values:
            raise UserError(f"{flag}: cannot read {part!r}. Write name=value, once for each name.")
        values[name] = _value(value)
    return values


def _value(text: str) -> Any:
    """A number, true or false where the text is one."""
    for read in (int, float):
        with suppress(ValueError):
            return read(text)
    return {"true": True, "false": False}.get(text.lower(), text)
