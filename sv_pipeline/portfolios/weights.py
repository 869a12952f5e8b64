"""Checks that a portfolio's weights are fractions. The settings use this too, so it loads no numerical library."""

from collections.abc import Iterable

from sv_pipeline.errors import UserError

_MOST_LEVERAGE = 20  # weights whose sizes add up to more are percent, or money


def require_fractions(weights: Iterable[float]) -> None:
    if (gross := sum(map(abs, weights))) > _MOST_LEVERAGE:
        raise UserError(
            f"the positions come to {gross:g} times the value. Give weights as fractions, as in 0.6, "
            "or for long and short positions in money set value to the capital"
        )
