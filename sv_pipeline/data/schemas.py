"""The tables that ingestion fills."""

from sv_pipeline.warehouse.schema import DATE, MATURITY, TICKER, Column, Schema, count, day, number, text

SOURCE = text("source", "The file, or `yahoo`.")
UNDERLYING = text("ticker", "The underlying.")
FEED = text("feed", "`prices`, `implied:` and the maturity, or another kind of data, such as `chain`.")
CLOSE = number("close", "The close, adjusted where the source has that.", "positive", nullable=False)
IMPLIED = number("implied", "Implied volatility, in annualised points.", "positive", nullable=False)
AT_THE_MONEY = number("at_the_money", "Black's implied volatility at the forward, in points.", "positive")
SKEW = number("skew", "The implied volatility of the 25-delta put less that of the 25-delta call, in points.")

RAW_PRICES = Schema(
    "raw_prices",
    "The valid closes that each source gave, before sources are compared and the user's corrections applied.",
    (DATE, TICKER, CLOSE, SOURCE),
    key=("date", "ticker", "source"),
)

PRICES = Schema("prices", "One close for each ticker and day.", (DATE, TICKER, CLOSE), key=("date", "ticker"))

RETURNS = Schema(
    "returns",
    "Daily log returns. There is none across a gap of more than `max_gap` trading days.",
    (DATE, TICKER, number("log_return", "The log of the ratio of the close to the previous close.", nullable=False)),
    key=("date", "ticker"),
)

REOPENINGS = Schema(
    "_reopenings",
    "The moves across the gaps that `returns` leaves out. Like a return, one outlasts a restatement of the closes.",
    (DATE, TICKER, number("log_return", "The log of the close over the last before the gap.", nullable=False)),
    key=("date", "ticker"),
)

VOLUME = number("volume", "Units traded, restated for later splits.", "not_negative")

RAW_BARS = Schema(
    "_raw_bars",
    "The bars that came with `raw_prices`, with each price as a multiple of that source's close.",
    (DATE, TICKER, SOURCE, *(number(name, "Over the close.", "positive") for name in ("open", "high", "low")), VOLUME),
    key=("date", "ticker", "source"),
)

BAR_DIGESTS = Schema(
    "_bar_digests",
    "A digest of the bars that each file gave last for each ticker, by which new days are told from changed ones.",
    (
        SOURCE,
        TICKER,
        day("date", "Of its first close."),
        day("last_date", "Of its last close."),
        text("digest", "Of its bars."),
    ),
    key=("source", "ticker"),
)

BARS = Schema(
    "bars",
    "The bar of each day of `prices` whose source gave one, while a model reads bars. An impossible field is null.",
    (
        DATE,
        TICKER,
        *(number(name, f"The day's {name}, adjusted as the close is.", "positive") for name in ("open", "high", "low")),
        CLOSE,
        VOLUME,
    ),
    key=("date", "ticker"),
)

EARNINGS = Schema(
    "earnings",
    "The dates of earnings reports, past and coming.",
    (
        day("date", "The day of the report."),
        TICKER,
        text("timing", "`after` the session, or `before` or during it; null if unknown.", ("before", "after"), True),
        day("known_from", "The day from which models may use it: when it was announced, or else 30 days before."),
    ),
    key=("date", "ticker"),
)

RAW_IMPLIED = Schema(
    "raw_implied",
    "The valid implied volatilities that each source gave.",
    (DATE, UNDERLYING, MATURITY, IMPLIED, SOURCE),
    key=("date", "ticker", "maturity_days", "source"),
)

IMPLIED_VOLATILITY = Schema(
    "implied_volatility",
    "One implied volatility for each underlying, maturity and day. Only a chain gives the last two columns.",
    (DATE, UNDERLYING, MATURITY, IMPLIED, AT_THE_MONEY, SKEW),
    key=("date", "ticker", "maturity_days"),
)

QUARANTINE = Schema(
    "quarantine",
    "Values that cannot be right, and were kept out. A row is removed when its source is corrected.",
    (
        day("date", "The day; null if it could not be read.", nullable=True),
        text("ticker", "The series; null if the row names none.", nullable=True),
        SOURCE,
        text("value", "The value as it was given.", nullable=True),
        text("reason", "Why it cannot be right."),
        FEED,
        Column("overruled", "BOOLEAN", "Whether the corrections file has a line for that day."),
    ),
)

CORRECTIONS = Schema(
    "corrections",
    "Stored values that a source or the user changed later. A restatement for a dividend or a split is not one.",
    (
        day("date", "The day whose value changed."),
        TICKER,
        number("old_value", "What was stored, restated like its neighbours."),
        number("new_value", "What replaced it; null if the day was removed."),
        text("source", "The file, or `yahoo`, that changed it."),
        FEED,
        Column("recorded_at", "TIMESTAMP", "When the change was noticed, in UTC."),
    ),
)

WARNINGS = Schema(
    "warnings",
    "Suspect data, which stays in use, and sources that could not be read.",
    (
        day("date", "The day concerned, if it is about one.", nullable=True),
        text("ticker", "The series concerned, if it is about one.", nullable=True),
        text("kind", "What was seen, such as split, gap or unread. The manual's page on data lists them."),
        text("message", "What was seen, and what to do."),
        text("source", "The file, or `yahoo`, if it is about one.", nullable=True),
        FEED,
    ),
)

TICKERS = Schema(
    "tickers",
    "Every ticker that has a return.",
    (
        TICKER,
        day("first_date", "The date of its first return."),
        day("last_date", "The date of its last return."),
        count("n", "How many returns it has."),
    ),
    key=("ticker",),
)

CALENDAR = Schema(
    "calendar",
    "Every day in the years that have prices, on the calendar of the settings.",
    (
        day("date", "The day."),
        Column("is_open", "BOOLEAN", "Whether it is a trading day."),
        count("open_days", "The number of trading days from the table's first day to this one."),
    ),
    key=("date",),
)

CHANGES = Schema(
    "_changes",
    "What ingestion changed, written in the transaction that changed it.",
    (
        Column("revision", "BIGINT", "Rises with each change."),
        text("table_name", "The table that changed."),
        TICKER,
        day("since", "The earliest day that was added, changed or removed."),
    ),
)

FILES = Schema(
    "_files",
    "The files as they were when last read, so that one that has not changed is not read again.",
    (
        FEED,
        SOURCE,
        text("stamp", "Its size and time, and the tickers that were wanted."),
        text("options", "How its stored rows were read."),
        text("ending", "What is needed to read just the lines that it gains, where that can be done.", nullable=True),
        Column("again", "BOOLEAN", "Whether it must be read again even so."),
    ),
    key=("feed", "source"),
)

SERIES = Schema(
    "_series",
    "A summary of each source's rows for each ticker, by which new days are told from changed ones at little cost.",
    (
        FEED,
        SOURCE,
        TICKER,
        day("first_date", "Of its first row."),
        day("last_date", "Of its last row."),
        text("digest", "Of the dates and values that the source gave last, if they are all stored.", nullable=True),
        Column("lacks_bars", "BOOLEAN", "Whether its bars are wanted, and are still to be fetched.", nullable=True),
    ),
    key=("feed", "source", "ticker"),
)

OVERRULES = Schema(
    "_overrules",
    "The corrections file as last applied.",
    (
        day("date", "The day."),
        TICKER,
        number("close", "As the user wrote it; null drops the day, unless that is confirmed.", "positive"),
        number("factor", "By which the ticker's history has been restated since.", "positive", nullable=False),
        Column("confirmed", "BOOLEAN", "Whether the line says that the source's close is right.", nullable=True),
        number("previous_close", "The close before it, if the user gave that too.", "positive"),
    ),
    key=("date", "ticker"),
)

SCHEMAS = (
    *(RAW_PRICES, PRICES, RETURNS, RAW_IMPLIED, IMPLIED_VOLATILITY),
    *(BARS, EARNINGS, RAW_BARS, BAR_DIGESTS),
    *(QUARANTINE, CORRECTIONS, WARNINGS, TICKERS, CALENDAR),
    *(CHANGES, FILES, SERIES, OVERRULES, REOPENINGS),
)
