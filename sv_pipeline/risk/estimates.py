"""Estimates with their errors: a table as econometric software prints it, and the error of a simulation."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from scipy import special

from sv_pipeline.errors import require_count, require_share

_FORMATS = {"estimate": ".6g", "std_error": ".6g", "t": ".2f", "p": ".3g", "low": ".4g", "high": ".4g"}


def estimates_table(estimates: pd.Series, errors: pd.Series, confidence: float) -> pd.DataFrame:
    """Wald tests of each parameter against zero, and Wald intervals, from the normal distribution."""
    require_share("confidence", confidence, 1)
    ratios, margins = estimates / errors.where(errors > 0), special.ndtri((1 + confidence) / 2) * errors
    columns = estimates, errors, ratios, 2 * special.ndtr(-np.abs(ratios)), estimates - margins, estimates + margins
    return pd.DataFrame(dict(zip(_FORMATS, columns, strict=True)))


def spread_over_seeds(risk: Callable[[int], Sequence[float]], horizon: int, replications: int) -> pd.Series:
    """The standard deviations of the VaR and ES that `risk(seed)` simulates. One day ahead, no seed matters."""
    require_count("replications", replications, 2, 10_000)
    figures = [risk(seed)[:2] for seed in ([0, 0] if horizon == 1 else range(1, replications + 1))]
    return pd.Series(np.std(figures, axis=0, ddof=1), ["value_at_risk", "expected_shortfall"], name="std_error")


def readable_estimates(table: pd.DataFrame) -> pd.DataFrame:
    """An `estimates_table` as text, for a summary. A missing figure is empty."""
    text = {name: ["" if np.isnan(x) else format(x, layout) for x in table[name]] for name, layout in _FORMATS.items()}
    return pd.DataFrame(text, table.index)
