"""The tables that portfolios fill."""

from dataclasses import replace

from sv_pipeline.warehouse.columns import ALPHA, DATE, HORIZON, MODEL, TICKER, Column, Table, day, number, text
from sv_pipeline.warehouse.result_tables import BACKTESTS, STATUSES, VALIDATION

PORTFOLIO = text("portfolio", "Its name in the settings.")
RULES = ("no_price", "reopened", "closed", "filled", "fallback", "stand_in", "proxy", "cash", "ruin")

RETURNS = Table(
    "portfolio_returns",
    "Each portfolio's return from `start` on, with its weights restored at each close. A move across a halt "
    "counts on the day that the holding reopens.",
    (DATE, PORTFOLIO, number("simple_return", "As a fraction.", nullable=False)),
    key=("date", "portfolio"),
)

RISK = Table(
    "portfolio_risk",
    "A portfolio's VaR and ES, as losses in simple returns. Times `value`, they are in money.",
    (
        DATE,
        day(
            "target_date",
            "The calendar's day on which the horizon ends; its own, if only some holdings trade at weekends.",
        ),
        PORTFOLIO,
        MODEL,
        ALPHA,
        HORIZON,
        number("value_at_risk", "The loss that is exceeded with probability alpha."),
        number("expected_shortfall", "The mean loss when it is."),
        number("value", "What the portfolio is worth; null unless the settings or its holdings file say.", "positive"),
        day("fit_date", "The day on which the holdings were last tied together."),
        text("status", "ok, fallback (`portfolio_notes` says for which holding) or failed.", STATUSES),
    ),
    key=("date", "portfolio", "model", "alpha", "horizon"),
)

CONTRIBUTIONS = Table(
    "portfolio_contributions",
    "Each position's part of the one-day VaR and ES. They add up to the portfolio's; a hedge's is negative.",
    (
        DATE,
        PORTFOLIO,
        MODEL,
        ALPHA,
        TICKER,
        number("weight", "The position, as a share of the portfolio's value."),
        number("value_at_risk", "Its expected loss when the portfolio loses its VaR."),
        number("expected_shortfall", "Its mean loss when the portfolio loses more."),
    ),
    key=("date", "portfolio", "model", "alpha", "ticker"),
)

CORRELATIONS = Table(
    "portfolio_correlations",
    "The correlation of the next day's shocks, for each pair of the ten largest positions.",
    (
        DATE,
        PORTFOLIO,
        MODEL,
        text("ticker", "The larger position."),
        text("other", "The smaller one."),
        number("correlation", "From -1 to 1."),
    ),
    key=("date", "portfolio", "model", "ticker", "other"),
)

NOTES = Table(
    "portfolio_notes",
    "Each holding that needed a rule for a missing price, a short history or a failed fit, or that can ruin it.",
    (
        DATE,
        PORTFOLIO,
        MODEL,
        TICKER,
        text("rule", f"{', '.join(RULES[:-1])} or {RULES[-1]}.", RULES),
        text("message", "What was found, and what was done."),
    ),
    key=("date", "portfolio", "model", "ticker", "rule"),
)

DISTRIBUTIONS = Table(
    "_portfolio_laws",
    "The law of the next day's return, in which the tests of ES place the outcome.",
    (DATE, PORTFOLIO, MODEL, Column("quantiles", "BLOB", "Their count, then some of the ordered scenarios.")),
    key=("date", "portfolio", "model"),
)


def _for_portfolios(table: Table) -> Table:
    return replace(
        table,
        name=f"portfolio_{table.name}",
        description=f"`{table.name}`, for portfolios.",
        columns=tuple(PORTFOLIO if column == TICKER else column for column in table.columns),
        key=tuple(PORTFOLIO.name if name == TICKER.name else name for name in table.key),
    )


TABLES = (
    RETURNS,
    RISK,
    CONTRIBUTIONS,
    CORRELATIONS,
    NOTES,
    DISTRIBUTIONS,
    *map(_for_portfolios, (BACKTESTS, VALIDATION)),
)
