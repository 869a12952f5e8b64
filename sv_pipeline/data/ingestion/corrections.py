"""The record of stored values that changed."""

import datetime as dt
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from sv_pipeline.calendars import DateArray
from sv_pipeline.data.ingestion.outcome import EXAMPLES
from sv_pipeline.data.sources.base import Feed, repeated_labels
from sv_pipeline.numerics.kernel import Vector
from sv_pipeline.warehouse import Connection, writes


class Corrections(NamedTuple):
    """The changed values of one ticker. NaN stands for no value."""

    days: DateArray
    old: Vector
    new: Vector


def record_corrections(connection: Connection, feed: Feed, found: Sequence[tuple[str, str, Corrections]]) -> list[str]:
    """Store corrections, each given with its ticker and source. Returns the lines for the run's summary."""
    lengths = [len(corrections.days) for _, _, corrections in found]
    if not (total := sum(lengths)):
        return []
    tickers, sources, each = zip(*found, strict=True)
    days, old, new = map(np.concatenate, zip(*each, strict=True))
    now = np.datetime64(dt.datetime.now(dt.UTC).replace(tzinfo=None))
    rows = pa.table(
        {
            "date": days,
            "ticker": repeated_labels(tickers, lengths),
            "old_value": old,
            "new_value": new,
            "source": repeated_labels(sources, lengths),
            "feed": repeated_labels([feed.name], [total]),
            "recorded_at": np.full(total, now),
        }
    )
    writes.append(connection, "corrections", rows)
    lines = [
        f"{r['ticker']} {r['date']}: {r['source']} changed {_spell(r['old_value'])} to {_spell(r['new_value'])}."
        for r in rows.take(np.argsort(days)[::-1][:EXAMPLES]).to_pylist()
    ]
    if total > EXAMPLES:
        lines.append(f"{total - EXAMPLES:,} more changes are in the table `corrections`.")
    return lines


def _spell(value: float) -> str:
    return "nothing" if np.isnan(value) else f"{value:.8g}"
