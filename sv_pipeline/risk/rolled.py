"""Reads what `sv.rolling` gives, for `backtest` and `compare`."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sv_pipeline.errors import UserError


class _Default(float):
    """A default that can be told from the same number when a user passes it."""


DEFAULT_LEVEL = _Default(0.01)


def is_rolled(value: Any) -> bool:
    return isinstance(value, pd.DataFrame) and {"alpha", "outcome", "value_at_risk"} <= set(value.columns)


def by_day(rolled: pd.DataFrame) -> pd.DataFrame:
    """Indexed by the days, also after `reset_index` or a round trip through a file."""
    return rolled.set_index("date") if "date" in rolled else rolled


def by_ticker(rolled: pd.DataFrame) -> dict[Any, pd.DataFrame]:
    """The rows of each series. Those of a single one may be under the key None."""
    rolled = by_day(rolled)
    return dict(iter(rolled.groupby("ticker", sort=False))) if "ticker" in rolled and len(rolled) else {None: rolled}


def by_ticker_and_model(models: Mapping[Any, pd.DataFrame]) -> Iterator[dict[Any, pd.DataFrame]]:
    """For each series, its rows by model. Where every model has one series, its name does not matter."""
    series = {model: by_ticker(rows) for model, rows in models.items()}
    if all(len(own) == 1 for own in series.values()):
        series = {model: {None: own.popitem()[1]} for model, own in series.items()}
    for ticker in dict.fromkeys(ticker for own in series.values() for ticker in own):
        if lacking := [model for model, own in series.items() if ticker not in own]:
            raise UserError(f"{lacking[0]} has no forecasts for {ticker}. Give each model the same returns.")
        yield {model: own[ticker] for model, own in series.items()}


def levels_of(rolled: pd.DataFrame) -> list[float]:
    return rolled["alpha"].unique().tolist()


def at_level(rolled: pd.DataFrame, alpha: float) -> pd.DataFrame:
    """One series' rows at that level."""
    rows = rolled[np.isclose(rolled["alpha"], alpha, rtol=1e-9, atol=0)]
    if rows.empty:
        known = ", ".join(f"{level:g}" for level in levels_of(rolled)) or "none"
        raise UserError(f"These forecasts have no rows for alpha={alpha:g}. Their levels are: {known}.")
    if rows.index.has_duplicates:
        raise UserError(f"These forecasts have {rows.index[rows.index.duplicated()][0]} twice. Pass one model's rows.")
    return rows


def horizon_of(frames: Sequence[pd.DataFrame], default: int = 1) -> int:
    horizons = sorted({int(days) for rolled in frames for days in np.unique(rolled.get("horizon", default))})
    if len(horizons) > 1:
        raise UserError(f"These forecasts mix the horizons {horizons}. Pass those of one.")
    return horizons[0] if horizons else default


def side_by_side(models: Mapping[Any, pd.DataFrame], alpha: float) -> tuple[pd.Series, dict[str, pd.DataFrame]]:
    """One series' outcomes on the days that all models forecast, and each kind of forecast with a column a model."""
    rows = {model: at_level(rolled, alpha) for model, rolled in models.items()}

    def joined(kind: str) -> pd.DataFrame:
        return pd.concat({model: own[kind] for model, own in rows.items()}, axis="columns", join="inner")

    outcomes = joined("outcome")
    if outcomes.empty or not np.allclose(outcomes, outcomes.iloc[:, :1], rtol=1e-6, atol=1e-12, equal_nan=True):
        raise UserError("The models' forecasts are not for the same outcomes. Give each model the same returns.")
    kinds = ("value_at_risk", "expected_shortfall", "volatility")
    return outcomes.iloc[:, 0], {kind: joined(kind) for kind in kinds if all(kind in own for own in rows.values())}
