"""One partition for each trading day."""

import datetime as dt

import dagster as dg
import numpy as np

from sv_pipeline.days import date_of, weekday
from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.spans import Span

RANGE_TAGS = ("dagster/asset_partition_range_start", "dagster/asset_partition_range_end")


def trading_days(config: PipelineConfig) -> dg.TimeWindowPartitionsDefinition:
    """The days of the week on which the exchange ever opens, less those on which it did not or will not.

    Every exchange closes after midnight UTC of the same date, so a key exists by its close. The exclusions run to the
    end of next year, since each change to them costs the UI its cache.
    """
    first, end = config.first_partition, config.settings.end
    days = np.arange(np.datetime64(first), np.datetime64(dt.date(max(config.today, first).year + 2, 1, 1)))
    is_open, weekdays = config.calendar.is_open(days), weekday(days.astype(np.int64))
    usual = np.isin(weekdays, weekdays[is_open])
    closed = days[usual & ~is_open].astype("M8[s]").tolist()
    stop = next(map(str, days[usual & (days > np.datetime64(end or dt.date.max))]), None)
    open_days = sorted({(day + 1) % 7 for day in weekdays[is_open].tolist()})
    return dg.TimeWindowPartitionsDefinition(
        start=str(first),
        end=stop,
        fmt="%Y-%m-%d",
        cron_schedule=f"0 0 * * {'*' if len(open_days) == 7 else ','.join(map(str, open_days))}",
        exclusions=[day for day in closed if stop is None or str(day) < stop],
        end_offset=0 if stop and stop < str(config.today) else 1,
    )


def range_tags(config: PipelineConfig, days: Span) -> dict[str, str]:
    """The tags that launch the partitions which own those days as one run."""
    return dict(zip(RANGE_TAGS, (str(date_of(day)) for day in config.partitions_of(days)), strict=True))


def keys_of(config: PipelineConfig, days: Span) -> list[str]:
    """The partitions that own those days."""
    return config.calendar.days(*map(date_of, config.partitions_of(days))).astype(str).tolist()


def days_of(config: PipelineConfig, first_key: str, last_key: str) -> Span:
    return config.days_of(dt.date.fromisoformat(first_key), dt.date.fromisoformat(last_key))
