"""Output for people, in which a user's text is never taken for markup."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from sv_pipeline.cli.formats import printable

_STYLES = {
    **dict.fromkeys(("green", "fresh"), "green"),
    **dict.fromkeys(("yellow", "fallback", "stale", "missing", "suspect", "incomplete"), "yellow"),
    **dict.fromkeys(("red", "failed", "too many hits"), "bold red"),
}


def say(text: str, style: str | None = None) -> None:
    Console(markup=False, emoji=False, highlight=False, soft_wrap=True).print(printable(text), style=style)


def print_rows(title: str, header: Sequence[str], rows: Iterable[Sequence[str]], right: Sequence[str] = ()) -> None:
    """A table whose `right` columns hold numbers. Empty columns are left out, and no cell is cut short."""
    lines = list(rows)
    kept = [place for place in range(len(header)) if any(line[place] for line in lines)]
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for place in kept:
        heading = Text(printable(header[place]))
        table.add_column(heading, justify="right" if header[place] in right else "left", no_wrap=True)
    for line in lines:
        table.add_row(*(Text(printable(line[place]), _STYLES.get(line[place], "")) for place in kept))
    say(title, "bold")
    Console(width=10_000).print(table)
    print()


def percent(fraction: float | None) -> str:
    return "" if fraction is None else f"{100 * fraction:.2f}%"
