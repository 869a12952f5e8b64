"""The tables of option quotes, and of what each expiry implies."""

from sv_pipeline.data.schemas import AT_THE_MONEY, SKEW, UNDERLYING
from sv_pipeline.warehouse.schema import DATE, Column, Schema, count, day, number, text

SOURCE = text("source", "The file. Yahoo's quotes are in files too, under `yahoo_chains/`.")
EXPIRY = day("expiry", "The day on which the options expire.")
SETTLEMENT = text("settlement", "`am` if they settle at the open, or `pm` at the close.", ("am", "pm"))

OPTION_QUOTES = Schema(
    "option_quotes",
    "The option quotes that each source gave for a day's close. Those of a file that is overwritten or removed stay.",
    (
        *(DATE, UNDERLYING, EXPIRY, SETTLEMENT),
        number("strike", "The strike price.", "positive", nullable=False),
        *(
            number(f"{side}_{quote}", f"The {side}'s {quote}.", "not_negative")
            for side in ("call", "put")
            for quote in ("bid", "ask")
        ),
        number("minutes", "From the quote to settlement, if either is not at its usual time."),
        number("rate", "The interest rate, if the source gave one."),
        number("forward", "The forward price, if the source gave one.", "positive"),
        SOURCE,
    ),
    key=("date", "ticker", "source", "expiry", "settlement", "strike"),
)

IMPLIED_TERMS = Schema(
    "implied_terms",
    "The implied term structure: what each expiry of a day's chain implies, or why it implies nothing.",
    (
        *(DATE, UNDERLYING, EXPIRY, SETTLEMENT),
        number("days", "Calendar days from the quotes to settlement.", nullable=False),
        number("forward", "The forward price, from put-call parity unless it was given.", "positive"),
        number("rate", "The interest rate, as a yearly fraction, from put-call parity unless it was given."),
        number("implied", "Model-free implied volatility, in annualised points.", "positive"),
        *(AT_THE_MONEY, SKEW),
        count("strikes", "How many strikes Cboe's rules select."),
        text("reason", "Why the expiry gives no volatility; null if it gives one.", nullable=True),
    ),
    key=("date", "ticker", "expiry", "settlement"),
)

CHAINS = Schema(
    "_chains",
    "Each source's chain for an underlying and day, with what decides between two sources.",
    (
        *(DATE, UNDERLYING, SOURCE),
        text("digest", "Of its quotes."),
        Column("is_stand_in", "BOOLEAN", "Whether the options are on a fund that tracks the underlying."),
        count("minutes_early", "How long before the close it was quoted."),
        Column("saved", "BIGINT", "When its file was saved, in nanoseconds since 1970."),
        Column("size", "BIGINT", "Of its file, in bytes."),
        Column("is_removed", "BOOLEAN", "Whether its file is gone."),
    ),
    key=("date", "ticker", "source"),
)

UNREDUCED = Schema("_unreduced", "The chains that have changed since `implied_terms` was computed.", (DATE, UNDERLYING))

SCHEMAS = (OPTION_QUOTES, IMPLIED_TERMS, CHAINS, UNREDUCED)
