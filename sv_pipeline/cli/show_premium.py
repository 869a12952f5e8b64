"""The part of `sv-pipeline show` that ranks the tickers by their volatility risk premium."""

from __future__ import annotations

from itertools import groupby
from typing import Any

from sv_pipeline.cli.console import print_rows, say
from sv_pipeline.settings import Settings
from sv_pipeline.warehouse import Connection
from sv_pipeline.warehouse.premium_ranks import rank_in_words, ranks_on, without_earnings_dates

_AT_EACH_END = 10  # tickers that are listed, of more than twice as many
_NUMBERS = ("rank", "implied", "expected", "premium", "across models", "percentile", "reports")


def show_premium(connection: Connection, settings: Settings, name: str | None, everything: bool, model: str) -> None:
    """A table for each maturity. A single ticker keeps its rank among all."""
    shown = []
    ranks = ranks_on(connection, settings, model, settings.end)
    for maturity, group in groupby(ranks, lambda row: row["maturity_days"]):
        rows = list(group)
        ranked, newest = [row for row in rows if row["rank"]], max(row["date"] for row in rows)
        title = f"Volatility risk premium at {maturity} days by {model}, at the close of {newest} (annualised points)"
        is_cut = name is None and not everything and len(rows) > 2 * _AT_EACH_END
        if is_cut:
            rows = ranked[:_AT_EACH_END] + ranked[_AT_EACH_END:][-_AT_EACH_END:]
        if rows := [row for row in rows if name in (None, row["ticker"])]:
            lines = ([*_cells(row), str(row["date"]) * (row["date"] != newest)] for row in rows)
            print_rows(title, ["ticker", *_NUMBERS, "as of"], lines, _NUMBERS)
            shown += rows
        if is_cut:
            say("These are the highest and the lowest premiums; --all lists them all.")
    if caution := without_earnings_dates(shown):
        say(caution, "yellow")


def _cells(row: dict[str, Any]) -> list[str]:
    low, high = row["premium_low"], row["premium_high"]
    return [
        row["ticker"],
        rank_in_words(row),
        f"{row['implied']:.2f}",
        f"{row['expected']:.2f}",
        f"{row['premium']:+.2f}",
        f"{low:+.2f} to {high:+.2f}" if low < high else "",
        "" if row["percentile"] is None else f"{row['percentile']:.0%}",
        "" if row["reports"] is None else f"{round(row['reports'], 1):g}",
    ]
