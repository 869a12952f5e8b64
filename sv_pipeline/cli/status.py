"""`sv-pipeline status`."""

from __future__ import annotations

import json
from collections.abc import Iterable
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from sv_pipeline.cli.options import HomeOption
from sv_pipeline.home import Home

if TYPE_CHECKING:
    from sv_pipeline.engine.status import HomeStatus
    from sv_pipeline.engine.table import Finding


def status(
    output: Annotated[Literal["table", "json"], typer.Option("--format", help="How to print it.")] = "table",
    home: HomeOption = None,
) -> None:
    """Say what is fresh, stale, failed, fallen back or quarantined. The exit code is 1 if something needs attention."""
    from sv_pipeline.engine.config import PipelineConfig
    from sv_pipeline.engine.status import status_of

    found = status_of(PipelineConfig.of(Home.at(home)))
    if output == "json":
        print(json.dumps({"needs_attention": found.needs_attention, **asdict(found)}, default=str, indent=1))
    else:
        _print(found)
    if found.needs_attention:
        raise typer.Exit(1)


def _print(found: HomeStatus) -> None:
    from sv_pipeline.cli.console import print_rows, say

    def some(names: list[str]) -> str:
        return ", ".join(names) if len(names) <= 3 else f"{len(names):,}"

    rows = [
        [
            asset.asset,
            asset.state,
            str(asset.done_through or ""),
            asset.to_do or "",
            some(asset.subjects),
            some(asset.models),
        ]
        for asset in found.assets
    ]
    if rows:
        title = f"Prices are stored up to {found.last_price}." if found.last_price else "No price is stored."
        print_rows(title, ["asset", "state", "done through", "to do", "series", "models"], rows)
    print_findings(found.findings)
    if found.running:
        say("A run is under way.")
    if not found.needs_attention:
        say("Nothing needs attention.", "green")


def print_findings(findings: Iterable[Finding]) -> None:
    from sv_pipeline.cli.console import say

    for finding in sorted(findings, key=lambda finding: not finding.needs_attention):
        what = finding.what if finding.what.endswith((".", "?")) else f"{finding.what}."
        label, style = ("Attention", "yellow") if finding.needs_attention else ("Note", None)
        say(f"{label}: {what} {finding.remedy}".rstrip(), style)
