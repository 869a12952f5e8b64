"""Levels, amounts and backtests in the words that `show`, the report and alerts share. It imports no slow library."""

import math
from collections.abc import Sequence

_FEW_HITS = 0.025  # the probability of so few, up to which a VaR looks too high
_MISSED = 2  # expected hits, from which having none is remarked on


def level(probability: float) -> str:
    return f"{100 * probability:g}%"


def coverage(alpha: float) -> str:
    """The level as risk managers say it: "99%" for 0.01."""
    return f"{100 * (1 - alpha):.10g}%"


def level_label(alpha: float) -> str:
    """As in "1% (99% VaR)"."""
    return f"{level(alpha)} ({coverage(alpha)} VaR)"


def money(amount: float, currency: object = None) -> str:
    """As in "EUR 1,250", with cents only for a small amount. The currency is left out unless it is text."""
    figure = f"{amount:z,.0f}" if abs(amount) >= 100 or not amount else f"{amount:z.2f}"
    return f"{currency} {figure}" if isinstance(currency, str) else figure


def listed(names: Sequence[str], most: int = 5) -> str:
    """As in "a, b and 7 more". A single name more is spelled out, since "1 more" is no shorter."""
    words = [*names[:most], f"{len(names) - most:,} more"] if len(names) > most + 1 else list(names)
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def simple_loss(log_loss: float) -> float:
    """The share of its value that a holding loses when its log return is minus `log_loss`."""
    return -math.expm1(min(-log_loss, 700))


def chance_of_at_most(hits: int, n: int, alpha: float) -> float:
    """The probability that a right VaR has no more than `hits` hits in `n` forecasts."""
    ways = (math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1) for k in range(hits + 1))
    return sum(math.exp(log + k * math.log(alpha) + (n - k) * math.log1p(-alpha)) for k, log in enumerate(ways))


def has_too_few_hits(hits: int, n: int, alpha: float) -> bool:
    """Whether the VaR may be too high, which the Basel zones never say."""
    expected = n * alpha
    return expected >= _MISSED and hits < expected and (not hits or chance_of_at_most(hits, n, alpha) <= _FEW_HITS)


def zone_label(zone: str | None, hits: int, n: int, alpha: float) -> str:
    """The Basel zone, with what it misses: too few hits, or too many before the backtest's window is full."""
    if zone is None:
        return "too many hits" if hits and chance_of_at_most(hits - 1, n, alpha) >= 0.99 else ""
    if zone == "green" and has_too_few_hits(hits, n, alpha):
        return "green, few hits" if hits else "green, no hit"
    return zone
