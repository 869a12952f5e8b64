"""A day's official figures as they stood. Every number comes from `published`, so no later change can move one."""

import datetime as dt
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from sv_pipeline.errors import require_choice
from sv_pipeline.home import Home
from sv_pipeline.reports import wording as say
from sv_pipeline.reports.blocks import Block, Cell, Line, Page, Question, Table, Text
from sv_pipeline.reports.context import NothingToReport
from sv_pipeline.reports.folder import OVERVIEW, Folder
from sv_pipeline.reports.rendering import render
from sv_pipeline.reports.results import Level, by_level
from sv_pipeline.warehouse import Connection
from sv_pipeline.warehouse.restated import restatements_on
from sv_pipeline.warehouse.sql import among

_RECENT = dt.timedelta(days=7)  # within which the last figure of a market that was closed still stood
_TABLED = 50


def write_as_published(home: Home, date: dt.date, names: Sequence[str] = ()) -> tuple[dt.date, Path]:
    """Write the figures of the last published day up to `date`, of `names` or else of all. Returns it and the page."""
    with home.warehouse.read() as connection:
        rows = _read(connection, date, names)
        days = sorted({day.date() for day in rows["date"]})
        restated = {(day, row["kind"], row["name"]) for day in days for row in restatements_on(connection, day)}
    rows["is_restated"] = [(row.date.date(), row.kind, row.name) in restated for row in rows.itertuples()]
    day, notices = days[-1], []
    if changed := rows.loc[rows["is_restated"], "name"].unique().tolist():
        notices.append(
            f"The figures of {say.listed(changed)} have since been restated. "
            f"`sv-pipeline report --date {day}` has both."
        )
    page = Page("Market risk as published", [_section(str(kind), own) for kind, own in rows.groupby("kind")], notices)
    settings = {
        "Data": f"As published for the close of {day}.",
        "Models": say.listed(sorted(set(rows["model"]))),
        "Releases": ", ".join(sorted(set(rows["version"]))),
    }
    folder = Folder(home.reports / f"{day}-as-published")
    folder.write_static()
    return day, folder.write(OVERVIEW, render(page, day, settings))


def _read(connection: Connection, date: dt.date, names: Sequence[str]) -> pd.DataFrame:
    """Each entity's last published rows, the riskiest first."""
    known = dict(connection.execute("select name, min(date) from published group by name").fetchall())
    if not known:
        raise NothingToReport("Nothing has been published yet. Each run publishes the newest day that it completes.")
    for name in names:
        require_choice("ticker", name, known)
    if date < (first := min(known[name] for name in names or known)):
        raise NothingToReport(
            f"Nothing was published on or before {date}: the first day is {first}. "
            f"`sv-pipeline report --date {date}` gives today's estimate of that day."
        )
    wanted = f"from published where date <= '{date}' and {among('name', names) if names else 'true'}"
    ((day,),) = connection.execute(f"select max(date) {wanted}").fetchall()
    return connection.execute(f"""
        {wanted} and date >= '{dt.date.min if names else day - _RECENT}'
        qualify date = max(date) over (partition by kind, name) order by value_at_risk desc, name""").df()


def _section(kind: str, rows: pd.DataFrame) -> Question:
    tables = {Level(own["alpha"].iloc[0], own["horizon"].iloc[0]): own for _, own in rows.groupby(["horizon", "alpha"])}
    first, leading = next(iter(tables.items()))
    figures = [f"{say.loss(row.value_at_risk, row).text} for {row.name}" for row in leading.itertuples()]
    unit = ", in log returns," if kind == "ticker" else ""
    answer = Text(f"The {first.measure()}{unit} was {say.listed(figures)}.")
    blocks: Sequence[Block]
    if kind == "ticker":  # they share their levels, and may be many
        blocks = [by_level([*tables], lambda level: [_table(kind, level, tables[level])])]
    else:
        blocks = [_table(kind, level, own) for level, own in tables.items()]
    return Question(f"What was published for the {kind}s?", answer, blocks)


def _table(kind: str, level: Level, rows: pd.DataFrame) -> Table:
    has_values = bool(rows["value"].notna().any())
    lines: list[Line] = [
        [
            row.name,
            say.day(row.date),
            row.model,
            say.loss(row.value_at_risk, row),
            say.loss(row.expected_shortfall, row),
            *([say.percent(row.value_at_risk), say.money(row.value, row.currency)] if has_values else []),
            f"{row.published_at:%Y-%m-%d %H:%M}",
            Cell("restated", tone="caution") if row.is_restated else "unchanged",
        ]
        for row in rows.itertuples()
    ]
    header = [
        kind.capitalize(),
        "Close",
        "Model",
        "VaR",
        "ES",
        *["VaR, %", "Value"] * has_values,
        "Published, UTC",
        "Since then",
    ]
    return Table(f"The {level.measure()} and ES", header, lines, searchable=len(lines) > _TABLED, shown=_TABLED)
