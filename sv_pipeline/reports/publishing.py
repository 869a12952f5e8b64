"""Writes a report: the pages that are wanted, then the overview that links to them."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from sv_pipeline.errors import unknown
from sv_pipeline.reports.blocks import Page
from sv_pipeline.reports.chapter import Chapter
from sv_pipeline.reports.edition import Edition
from sv_pipeline.reports.folder import OVERVIEW, Folder, file_name
from sv_pipeline.reports.portfolios.chapter import Portfolios
from sv_pipeline.reports.rendering import render
from sv_pipeline.reports.tickers.chapter import Tickers
from sv_pipeline.updates.journal import settings_digest
from sv_pipeline.updates.scene import Scene
from sv_pipeline.warehouse import changes

CHAPTERS: tuple[type[Chapter], ...] = (Portfolios, Tickers)  # in the overview's order


@dataclass(frozen=True)
class Published:
    date: dt.date
    overview: Path
    pages: list[tuple[str, Path]]  # those written now, with their subjects
    headlines: dict[str, float | int | str]
    picture: str | None
    notices: list[str]


def publish(
    scene: Scene,
    subjects: Sequence[str] = (),
    *,
    everything: bool = False,
    date: dt.date | None = None,
    since: dt.date | None = None,
    model: str | None = None,
    alpha: float | None = None,
) -> Published:
    """Into the home's `reports`, or for a `date` into a folder of that name in it.

    The pages of `subjects` are added to a report of the same day and data. Otherwise the folder's pages are replaced,
    so that none is older than its overview.
    """
    with scene.home.warehouse.read() as connection:
        edition = Edition.of(connection, scene, date, since, model, alpha)
        chapters = [kind(connection, edition) for kind in CHAPTERS]
        chapters = [chapter for chapter in chapters if chapter.names]
        _require_known(subjects, [name for chapter in chapters for name in chapter.names])
        notices = [notice for chapter in chapters for notice in chapter.notices]

        folder = Folder(scene.home.reports / ("" if date is None else str(edition.date)))
        facts = edition.date, edition.since, edition.model, edition.level, settings_digest(scene.settings)
        stamp = " ".join(map(str, (*facts, changes.revision(connection), len(notices))))
        adding = bool(subjects) and folder.stamp == stamp
        written, sections, outdated = [], [], set()
        for chapter in chapters:
            hrefs = {name: f"{chapter.folder}/{file_name(name)}" for name in chapter.names}
            unasked = chapter.names if everything else [] if adding else chapter.urgent
            wanted = list(dict.fromkeys([*(name for name in subjects if name in hrefs), *unasked]))
            earlier = folder.pages_in(chapter.folder)
            for name, page in chapter.pages(wanted):
                written.append((name, folder.write(hrefs[name], render(page, edition, "../"))))
            current = {hrefs[name] for name in wanted} | (earlier if adding else set())
            sections += chapter.sections({name: href for name, href in hrefs.items() if href in current})
            outdated |= earlier - current

        folder.write_static()
        overview = folder.write(OVERVIEW, render(Page("Market risk report", sections, notices), edition))
        folder.remove(outdated)
        folder.set_stamp(stamp)
        headlines = {label: value for chapter in chapters for label, value in chapter.headlines().items()}
        picture = next(filter(None, (chapter.picture() for chapter in chapters)), None)
    return Published(edition.date, overview, written, headlines, picture, notices)


def _require_known(subjects: Sequence[str], names: list[str]) -> None:
    for subject in subjects:
        if subject not in names:
            raise unknown("ticker", subject, names)
