"""The private tables by which a run carries on where the last one stopped."""

from sv_pipeline.warehouse.columns import DATE, MODEL, TICKER, Column, Table, text

MEMORY = Table(
    "_memory",
    "All that the filter needs to run on from a fit without its window.",
    (DATE, TICKER, MODEL, Column("memory", "BLOB", "The parameters, mean, residual quantiles and state.")),
    key=("date", "ticker", "model"),
)

PROGRESS = Table(
    "_progress",
    "The days that are done, written in the transaction that wrote their rows.",
    (
        text("asset", "The daily asset."),
        text("subject", "The ticker or portfolio."),
        MODEL,
        text("settings", "A digest of the settings and versions with which they were done."),
        Column("revision", "BIGINT", "The newest revision of the data that they have seen."),
        text("days", "Spans of calendar days, as first/last."),
    ),
    key=("asset", "subject", "model"),
)

TABLES = (MEMORY, PROGRESS)
