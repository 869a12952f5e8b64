"""`instruments`: the instruments file as a table."""

import datetime as dt
import json

import pandas as pd

from sv_pipeline.data.ingestion.books.files import INSTRUMENTS, file_feed, summarise_feeds
from sv_pipeline.data.ingestion.books.storing import LABELS, as_rows
from sv_pipeline.data.ingestion.outcome import Ingested, step
from sv_pipeline.data.reader.instruments import COLUMNS, read_instruments
from sv_pipeline.home import Home
from sv_pipeline.settings import Settings
from sv_pipeline.warehouse import Connection, changes, writes

# What the rows say besides their attributes. A row that says no more is as good as none.
_TERMS = """
    select * exclude (attributes) from {}
    where aliases != '[]' or concat(*columns(* exclude (ticker, aliases, attributes))) != ''"""


@step
def instruments(home: Home, settings: Settings, outcome: Ingested) -> None:
    """What each ticker is, and what to group it by. If the file is refused, the table stays as it was."""
    assert settings.instruments
    feed, options = file_feed(home, settings, INSTRUMENTS), settings.instruments.read_options
    if len(feed.files) > 1:
        feed.refuse(f"path under [instruments] names {len(feed.files)} files. Give one.")
    frames = [frame for _, frame in feed.read(lambda path: (read_instruments(path, options), ()))]
    with home.warehouse.write() as connection:
        for frame in frames:
            aliases = [json.dumps(sorted(names), ensure_ascii=False) for names in frame["alias"]]
            fresh = as_rows(
                "instruments", frame.assign(aliases=aliases, attributes=as_json(frame.drop(columns=list(COLUMNS))))
            )
            outcome.check(fresh)
            with writes.registered(connection, fresh=fresh):
                tickers, with_new_terms = _differing(connection, "from {}"), _differing(connection, _TERMS)
            if tickers:
                outcome.changed += writes.replace(connection, "instruments", fresh, "true")
            for log, changed in (("instruments", with_new_terms), (f"instruments{LABELS}", tickers - with_new_terms)):
                if changed:
                    changes.record(connection, log, dict.fromkeys(sorted(changed), dt.date.min))
        feed.record(connection)
        summarise_feeds(connection, outcome, INSTRUMENTS)


def _differing(connection: Connection, select: str) -> set[str]:
    """The tickers for which the query gives other rows on the relation `fresh` than on the stored table."""
    stored, fresh = select.format("instruments"), select.format("fresh")
    differing = f"select ticker from (({stored} except {fresh}) union all ({fresh} except {stored}))"
    return {ticker for (ticker,) in connection.execute(differing).fetchall()}


def as_json(attributes: pd.DataFrame) -> list[str]:
    """Each row as a JSON object with sorted keys, less its missing values."""
    names = sorted(attributes.columns)
    rows = (
        list(zip(*(attributes[name].fillna("").tolist() for name in names), strict=True))
        if names
        else [()] * len(attributes)
    )
    texts = {
        row: json.dumps({name: cell for name, cell in zip(names, row, strict=True) if cell}, ensure_ascii=False)
        for row in set(rows)
    }
    return [texts[row] for row in rows]
