"""The overview's list of the day's figures that have changed since they were published."""

from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

from sv_pipeline.reports import wording as say
from sv_pipeline.reports.blocks import Line, Question, Table, Text
from sv_pipeline.reports.page_group import PageGroup
from sv_pipeline.reports.results import Level

_TABLED = 10


def section(groups: Sequence[PageGroup]) -> list[Question]:
    """Nothing, unless a figure has been restated."""
    if not (found := [row for group in groups for row in group.restatements]):
        return []
    names = list(dict.fromkeys(row["name"] for row in found))
    words = f"The figures of {say.listed(names)} have changed since they were published. This report has today's."
    header = ["Name", "Model", "Level", "VaR as published", "VaR now", "ES as published", "ES now"]
    note = "A corrected price or holding, a changed setting or an upgrade restates a figure."
    table = Table("Restated figures", header, [*map(_row, found)], note, len(found) > _TABLED, _TABLED)
    return [Question("What has been restated?", Text(words, "caution"), [table])]


def _row(row: dict[str, Any]) -> Line:
    losses = [
        say.loss(row[when + measure], SimpleNamespace(value=row[f"{when}value"], currency=row[f"{when}currency"]))
        for measure in ("value_at_risk", "expected_shortfall")
        for when in ("published_", "")
    ]
    return [row["name"], row["model"], Level(row["alpha"], row["horizon"]).label, *losses]
