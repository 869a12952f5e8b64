"""Numbers and verdicts as the pages write them."""

import math
from typing import Any

import pandas as pd

from sv_pipeline import labels
from sv_pipeline.labels import listed as listed
from sv_pipeline.reports.blocks import Cell, Text, Tile, Tone

ABSENT = "–"
SIGNIFICANCE = 0.05
TOMORROW, CHANGED, TRUST, BEST = (
    "What is my risk tomorrow?",
    "What changed?",
    "Can I trust the model?",
    "Which model is best?",
)
RICH = "Are options rich or cheap?"
TONES: dict[str, Tone] = {
    "green": "good",
    **dict.fromkeys(
        ("yellow", "fallback", "incomplete", "warning", "unmeasured", "green, few hits", "green, no hit"), "caution"
    ),
    **dict.fromkeys(("red", "failed", "breach", "too many hits"), "bad"),
}
IN_SIMPLE_RETURNS = "These are simple returns; the tables have log returns."


def known(value: Any) -> bool:
    return value is not None and value is not pd.NA and math.isfinite(value)


def number(value: Any, spec: str = ".2f", tone: Tone = "") -> Cell:
    """In the format `spec`, with a real minus sign."""
    return Cell(format(value, spec).replace("-", "−"), float(value), tone) if known(value) else Cell(ABSENT)


def percent(fraction: Any, decimals: int = 2, signed: bool = False) -> Cell:
    return number(fraction, f"{'+' * signed}z.{decimals}%")


def count(value: Any) -> Cell:
    return number(value, ",.0f")


def interval(low: Any, high: Any) -> Cell:
    return Cell(f"{percent(low).text} to {percent(high).text}", high) if known(low) and known(high) else Cell(ABSENT)


def p_value(value: Any) -> Cell:
    """With a sign where the test rejects."""
    if not known(value):
        return Cell(ABSENT)
    tone: Tone = "bad" if value <= SIGNIFICANCE else ""
    return Cell("<0.001" if value < 0.001 else f"{value:.3f}", float(value), tone)


def state(word: Any) -> Cell:
    """A Basel zone, or a fit's status."""
    return Cell(word, tone=TONES.get(word, "")) if isinstance(word, str) else Cell(ABSENT)


def zone(backtest: Any, alpha: float) -> Cell:
    """From a row with `zone`, `hits` and `n`."""
    if not backtest.n > 0:
        return Cell(ABSENT)
    stored = backtest.zone if isinstance(backtest.zone, str) else None
    return state(labels.zone_label(stored, int(backtest.hits), int(backtest.n), alpha) or None)


def money(amount: Any, currency: object, signed: bool = False) -> Cell:
    if not known(amount):
        return Cell(ABSENT)
    figure = "+" * bool(signed and amount >= 0.005) + labels.money(amount).replace("-", "−")
    return Cell(f"{currency} {figure}" if isinstance(currency, str) else figure, float(amount))


def loss(fraction: Any, risk: Any, signed: bool = False) -> Cell:
    """A fraction of the `value` in a row of `portfolio_risk`: in its `currency`, or in percent if it has no value."""
    if known(risk.value) and known(fraction):
        return money(fraction * risk.value, risk.currency, signed)
    return percent(fraction, signed=signed)


def simple_loss(log_loss: float) -> str:
    """A ticker's loss as a share of the money held in it."""
    return percent(labels.simple_loss(log_loss)).text


def simple_return(log_return: float) -> str:
    return percent(-labels.simple_loss(-log_return), signed=True).text


def day(date: Any) -> str:
    return ABSENT if pd.isna(date) else f"{date:%Y-%m-%d}"


def date(value: Any) -> Cell:
    """A cell that a workbook stores as a date."""
    return Cell(day(value), is_date=not pd.isna(value))


def quantity(value: Any) -> Cell:
    return number(value, "z,.12g")


def many(n: Any, noun: str, plural: str = "") -> str:
    return f"{int(n):,} {noun if n == 1 else plural or noun + 's'}"


def sentence(words: str) -> str:
    return words[:1].upper() + words[1:]


def moved(change: float) -> str:
    """A relative change, as in "rose by 3.1%"."""
    size = f"{abs(change):.1%}"
    return "held level" if size == "0.0%" else f"{'rose' if change > 0 else 'fell'} by {size}"


def reason(message: Any) -> str:
    """Why a forecast failed or fell back. Its fit has no message if the cause is the day's own."""
    return message if isinstance(message, str) and message else "the day's VIX, or a member's forecast, is missing"


def no_forecast(measure: str, model: str) -> Text:
    return Text(f"There is no {measure} of {model} for this day.", "bad")


def risk_header(confidence: float) -> list[str]:
    return ["VaR", f"{labels.level(confidence)} interval", "ES", "VaR change"]


def risk_cells(risk: Any) -> list[Cell]:
    """From a row of `risk` with its relative `change`."""
    ends = interval(risk.value_at_risk_low, risk.value_at_risk_high)
    return [percent(risk.value_at_risk), ends, percent(risk.expected_shortfall), percent(risk.change, 1, signed=True)]


def risk_tiles(prefix: str, risk: Any) -> list[Tile]:
    var, ends, es, _ = risk_cells(risk)
    return [
        Tile(f"{prefix}VaR", var.text, "log return" + ("" if ends.order is None else f"; interval {ends.text}")),
        Tile(f"{prefix}ES", es.text, "the mean loss beyond the VaR"),
    ]
