"""Writes a report: the pages that are wanted, then the overview that links to them."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.errors import require_choice
from sv_pipeline.reports import restatements
from sv_pipeline.reports.blocks import Page
from sv_pipeline.reports.context import ReportContext
from sv_pipeline.reports.folder import OVERVIEW, Folder, Requested, file_name
from sv_pipeline.reports.page_group import PageGroup
from sv_pipeline.reports.portfolios.group import Portfolios
from sv_pipeline.reports.rendering import render, settings_of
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
    reset: bool = False,
    date: dt.date | None = None,
    since: dt.date | None = None,
    model: str | None = None,
    alpha: float | None = None,
) -> Published:
    """Into the home's `reports`, or for a `date` into a folder of that name in it.

    The pages of `names`, or of `everything`, are written by every later report too, until one is `reset`. They are
    added to a report of the same day and data. Otherwise the folder's pages are replaced, so that none is older than
    its overview.
    """
    with config.home.warehouse.read() as connection:
        context = ReportContext.of(connection, config, date, since, model, alpha)
        groups = [kind(connection, context) for kind in PAGE_GROUPS]
        groups = [group for group in groups if group.names]
        for name in names:
            require_choice("ticker", name, (known for group in groups for known in group.names))
        alarms = [alarm for group in groups for alarm in group.alarms]
        notices = [notice for group in groups for notice in group.notices]

        folder = Folder(config.home.reports / ("" if date is None else str(context.date)))
        facts = context.date, context.since, model, alpha, config.settings.digest
        stamp = " ".join(map(str, (*facts, changes.revision(connection), len(notices))))
        adding = bool(names) and not reset and folder.stamp == stamp
        before = Requested() if reset else folder.requested
        requested = Requested(tuple(dict.fromkeys([*before.names, *names])), everything or before.everything)
        written, sections, outdated = [], [], set()
        for group in groups:
            hrefs = {name: f"{group.folder}/{file_name(name)}" for name in group.names}
            earlier = folder.pages_in(group.folder)
            kept = [*requested.names, *(group.names if requested.everything else group.usual)]
            current = {name: hrefs[name] for name in kept if name in hrefs}
            wanted = [name for name in current if name in names or not (adding and hrefs[name] in earlier)]
            for name, page in group.pages(wanted):
                html = render(page, context.date, settings_of(group.context_of(name)), "../")
                written.append((name, folder.write(hrefs[name], html)))
            sections += group.sections(current)
            outdated |= earlier - set(current.values())

        folder.write_static()
        page = Page("Market risk report", [*sections, *restatements.section(groups)], notices, alarms)
        overview = folder.write(OVERVIEW, render(page, context.date, settings_of(context)))
        folder.set_requested(requested)
        folder.remove(outdated)
        folder.set_stamp(stamp)
        headlines = {label: value for group in groups for label, value in group.headlines().items()}
        picture = next(filter(None, (group.picture() for group in groups)), None)
    return Published(context.date, overview, written, headlines, picture, [*alarms, *notices])
