"""The tables of instruments, positions, exchange rates and actual profits."""

from dataclasses import replace

from sv_pipeline.warehouse.schema import DATE, PORTFOLIO, Column, Schema, day, number, text

KINDS = ("stock", "cash", "future", "call", "put")

_SOURCE = text("source", "The file.")
_HELD = day("date", "The close at which it was held. It holds until the portfolio's next date.")
_PROXY = text("proxy", "The ticker whose returns stand for its own, if the instruments file names one.", nullable=True)
_QUANTITY = number("quantity", "Shares or contracts, negative for a short position; null for cash, or if not given.")
_EXPIRY = day("expiry", "The expiry date of an option or a future.", nullable=True)
_ATTRIBUTES = text("attributes", "A JSON object of the further columns of text, such as sector.")
_RATE = (
    day("date", "The day of the rate."),
    text("currency", "Its three-letter code."),
    text("base", "The currency of which `rate` is the price."),
    number("rate", "Units of `currency` for one of `base`.", "positive", nullable=False),
)

INSTRUMENTS = Schema(
    "instruments",
    "The instruments file. What it leaves empty is null.",
    (
        text("ticker", "The instrument."),
        text("currency", "The currency of its prices; GBX for pence.", nullable=True),
        text("kind", "stock, cash, future, call or put.", KINDS, nullable=True),
        text("underlying", "The underlying of an option or a future.", nullable=True),
        number("multiplier", "The units in one contract.", "positive"),
        number("strike", "The strike price of an option, in `currency`.", "positive"),
        _EXPIRY,
        _PROXY,
        text("aliases", "A JSON array of its other names, such as an ISIN."),
        _ATTRIBUTES,
    ),
    key=("ticker",),
)

RAW_POSITIONS = Schema(
    "raw_positions",
    "What the holdings files say, with lots and accounts added up and the instruments file applied.",
    (
        _HELD,
        PORTFOLIO,
        text("ticker", "The instrument, or CASH."),
        text("currency", "The currency that it trades or is held in; never pence, and null if unknown.", nullable=True),
        text("kind", "stock, cash, future, call, put, or other for what cannot be modelled.", (*KINDS, "other")),
        text("series", "The ticker whose prices move it: its own, or its underlying's.", nullable=True),
        _PROXY,
        _QUANTITY,
        number("multiplier", "The units in one contract, or 1.", "positive", nullable=False),
        number("strike", "The strike price of an option.", "positive"),
        _EXPIRY,
        number("value", "The file's value, or the quantity at the file's price. For a future it is the notional."),
        text("value_currency", "The currency of `value`.", nullable=True),
        number("weight", "A fraction of the book, where the file gives neither value nor quantity."),
        number("level", "The last close of `series` by that day, before any later split or dividend.", "positive"),
        _ATTRIBUTES,
        _SOURCE,
    ),
    key=("date", "portfolio", "ticker", "currency"),
)

FX_RATES = Schema(
    "fx_rates", "Exchange rates as their source gave them, with no crosses.", _RATE, key=("date", "currency", "base")
)

ACTUAL_PNL = Schema(
    "actual_pnl",
    "Each portfolio's actual profit, from its `pnl` file.",
    (DATE, PORTFOLIO, number("pnl", "In the portfolio's currency; a loss is negative.", nullable=False)),
    key=("date", "portfolio"),
)

DELIVERED_RATES = Schema(
    "_delivered_rates",
    "The exchange rates of each source, before one is chosen for each day.",
    (*_RATE, text("source", "The file, or `yahoo`.")),
    key=("date", "currency", "base", "source"),
)

POSITION_LINES = Schema(
    "_position_lines",
    "The lines of the holdings files as they were read, so that a change of instruments needs no file.",
    (
        _HELD,
        PORTFOLIO,
        _SOURCE,
        Column("is_current", "BOOLEAN", "Whether the file is still there, and still has that day."),
        *(
            text(name, "As the reader gives it.", nullable=True)
            for name in ("account", "ticker", "kind", "currency", "local_currency", "underlying")
        ),
        *(text(name, "An identifier.", nullable=True) for name in ("isin", "cusip", "sedol", "name")),
        *(
            number(name, "As the reader gives it.")
            for name in ("quantity", "value", "weight", "price", "multiplier", "exposure", "strike", "quote_units")
        ),
        _EXPIRY,
        _ATTRIBUTES,
    ),
)

PINNED_CLOSES = Schema(
    "_pinned_closes",
    "The last few closes by each day of a position, as they were first seen. They reveal a later restatement.",
    (
        text("series", "The ticker."),
        replace(_HELD, description="The day of the position."),
        day("day", "The day of the close."),
        number("close", "Before any later split or dividend.", "positive", nullable=False),
    ),
    key=("series", "date", "day"),
)

SCHEMAS = (INSTRUMENTS, RAW_POSITIONS, FX_RATES, ACTUAL_PNL, DELIVERED_RATES, POSITION_LINES, PINNED_CLOSES)
