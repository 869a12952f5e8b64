"""Writes a report: the pages that are wanted, then the overview that links to them."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.errors import require_choice
from sv_pipeline.reports.blocks import Page
from sv_pipeline.reports.context import ReportContext
from sv_pipeline.reports.folder import OVERVIEW, Folder, file_name
from sv_pipeline.reports.page_group import PageGroup
from sv_pipeline.reports.portfolios.group import Portfolios
from sv_pipeline.reports.rendering import render
from sv_pipeline.reports.tickers.group import Tickers
from sv_pipeline.warehouse import changes

PAGE_GROUPS: tuple[type[PageGroup], ...] = (Portfolios, Tickers)  # in the overview's order


@dataclass(frozen=True)
class Published:
    date: dt.date
    overview: Path
    pages: list[tuple[str, Path]]  # those written now, with their names
    headlines: dict[str, float | int | str]
    picture: str | None
    notices: list[str]


def publish(
    config: PipelineConfig,
    names: Sequence[str] = (),
    *,
    everything: bool = False,
    date: dt.date | None = None,
    since: dt.date | None = None,
    model: str | None = None,
    alpha: float | None = None,
) -> Published:
    """Into the home's `reports`, or for a `date` into a folder of that name in it.

    The pages of `names` are added to a report of the same day and data. Otherwise the folder's pages are replaced,
    so that none is older than its overview.
    """
    with config.home.warehouse.read() as connection:
        context = ReportContext.of(connection, config, date, since, model, alpha)
        groups = [kind(connection, context) for kind in PAGE_GROUPS]
        groups = [group for group in groups if group.names]
        for name in names:
            require_choice("ticker", name, (known for group in groups for known in group.names))
        notices = [notice for group in groups for notice in group.notices]

        folder = Folder(config.home.reports / ("" if date is None else str(context.date)))
        facts = context.date, context.since, context.model, context.level, config.settings.digest
        stamp = " ".join(map(str, (*facts, changes.revision(connection), len(notices))))
        adding = bool(names) and folder.stamp == stamp
        written, sections, outdated = [], [], set()
        for group in groups:
            hrefs = {name: f"{group.folder}/{file_name(name)}" for name in group.names}
            unasked = group.names if everything else [] if adding else group.urgent
            wanted = list(dict.fromkeys([*(name for name in names if name in hrefs), *unasked]))
            earlier = folder.pages_in(group.folder)
            for name, page in group.pages(wanted):
                written.append((name, folder.write(hrefs[name], render(page, context, "../"))))
            current = {hrefs[name] for name in wanted} | (earlier if adding else set())
            sections += group.sections({name: href for name, href in hrefs.items() if href in current})
            outdated |= earlier - current

        folder.write_static()
        overview = folder.write(OVERVIEW, render(Page("Market risk report", sections, notices), context))
        folder.remove(outdated)
        folder.set_stamp(stamp)
        headlines = {label: value for group in groups for label, value in group.headlines().items()}
        picture = next(filter(None, (group.picture() for group in groups)), None)
    return Published(context.date, overview, written, headlines, picture, notices)
