"""`sv-pipeline what-if`."""

import datetime as dt
import json
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from sv_pipeline.cli.options import HomeOption, day_option
from sv_pipeline.errors import UserError
from sv_pipeline.labels import coverage

if TYPE_CHECKING:
    import pandas as pd

    from sv_pipeline.pre_trade import BookFigures, WhatIf

_TRADE_HELP = (
    "TICKER=-50% of the position (of the portfolio, if it is not held), TICKER=+250000 in money, or TICKER=+100sh in "
    "shares or contracts. Repeat it for several tickers."
)
_POSITIONS_SHOWN = 10


def what_if(
    portfolio: Annotated[str, typer.Argument(metavar="PORTFOLIO", help="A name under \\[portfolios].")],
    trade: Annotated[list[str] | None, typer.Option("--trade", metavar="TICKER=SIZE", help=_TRADE_HELP)] = None,
    date: Annotated[dt.date | None, day_option("--date", "The close at which to trade; by default the newest.")] = None,
    output: Annotated[Literal["table", "json"], typer.Option("--format", help="How to print it.")] = "table",
    home: HomeOption = None,
) -> None:
    """A portfolio's risk, contributions, stress results and limits before and after trades. Nothing is written."""
    from sv_pipeline import pre_trade

    trades: dict[str, str] = {}
    for text in trade or ():
        ticker, _, size = text.rpartition("=")  # a ticker such as GC=F holds the sign too
        if not ticker or ticker in trades:
            raise UserError(f"--trade {text}: write each ticker once, as in --trade AAPL=-50%.")
        trades[ticker] = size
    answer = pre_trade.what_if(portfolio, trades, home, date)
    if output == "json":
        sides = {"before": _as_json(answer.before), "after": _as_json(answer.after)}
        print(json.dumps(answer._asdict() | sides, indent=2, default=str))
    else:
        _print(answer)


def _as_json(figures: "BookFigures") -> dict[str, Any]:
    """The row of the lowest alpha and the shortest horizon, and then each table."""
    tables = {
        name: rows.astype(object).where(rows.notna(), None).to_dict("records")
        for name, rows in figures._asdict().items()
    }
    return tables["portfolio_risk"][0] | tables


def _print(answer: "WhatIf") -> None:
    import pandas as pd

    from sv_pipeline.cli.console import percent, print_rows, say
    from sv_pipeline.labels import money

    def amount(fraction: float) -> str:
        return f"{money(fraction * answer.value)} ({percent(fraction)})" if answer.value else percent(fraction)

    def print_both(title: str, label: str, of: Any, show: Any = amount, most: int | None = None) -> None:
        both = (
            pd.concat([of(answer.before), of(answer.after)], axis=1).fillna(0.0).set_axis(["before", "after"], axis=1)
        )
        both["change"] = both["after"] - both["before"]
        if most:
            both = both.loc[both["change"].abs().sort_values(ascending=False).index[:most]]
        if len(both):
            rows = [[str(name), *map(show, row)] for name, row in both.iterrows()]
            print_rows(title, [label, *both], rows, list(both))

    unit, alpha = f", in {answer.currency}" if answer.currency else "", answer.before.portfolio_risk["alpha"].min()
    say(f"Portfolio {answer.portfolio} at the close of {answer.date}, by {answer.model}{unit}.", "bold")
    print_both("Risk", "figure", _risk)
    print_both(
        f"Contributions to the one-day {coverage(alpha)} VaR that change most",
        "position",
        lambda side: side.portfolio_contributions.query(f"alpha == {alpha}").set_index("ticker")["value_at_risk"],
        most=_POSITIONS_SHOWN,
    )
    print_both(
        "Profit in the stress scenarios",
        "scenario",
        lambda side: side.stress_results.groupby("scenario")["pnl"].sum() / (answer.value or 1.0),
    )
    print_both("Against the benchmark", "figure", _relative, "{:.3f}".format)
    used = [side.limit_usage.set_index("name").to_dict("index") for side in (answer.before, answer.after)]
    rows = [
        [
            name,
            f"{limit['allowed']:g}",
            *("{used:.4f} ({state})".format(**side[name]) if name in side else "" for side in used),
        ]
        for name, limit in (used[0] | used[1]).items()
    ]
    if rows:
        print_rows("Limits", ["limit", "allowed", "before", "after"], rows, ["allowed", "before", "after"])


def _risk(figures: "BookFigures") -> "pd.Series":
    import pandas as pd

    rows = [(f"{row['horizon']}-day", row) for row in figures.portfolio_risk.to_dict("records")]
    rows += [("stressed 1-day", row) for row in figures.stressed_risk.head(1).to_dict("records")]
    measures = {"VaR": "value_at_risk", "ES": "expected_shortfall"}
    return pd.Series(
        {
            f"{kind} {coverage(row['alpha'])} {name}": row[column]
            for kind, row in rows
            for name, column in measures.items()
        }
    )


def _relative(figures: "BookFigures") -> "pd.Series":
    names = {"relative_var": "relative VaR", "tracking_error": "tracking error", "beta": "beta"}
    return figures.portfolio_relative[list(names)].head(1).sum(min_count=1).dropna().rename(names)
