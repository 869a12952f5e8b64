"""A table of estimates with their tests and intervals, as econometric software prints it."""

import numpy as np
import pandas as pd
from scipy import special

from sv_pipeline.errors import require_share

_FORMATS = {"estimate": ".6g", "std_error": ".6g", "t": ".2f", "p": ".3g", "low": ".4g", "high": ".4g"}


def estimates_table(estimates: pd.Series, errors: pd.Series, confidence: float) -> pd.DataFrame:
    """Wald tests of each parameter against zero, and Wald intervals, from the normal distribution."""
    require_share("confidence", confidence, 1)
    ratios, margins = estimates / errors.where(errors > 0), special.ndtri((1 + confidence) / 2) * errors
    columns = estimates, errors, ratios, 2 * special.ndtr(-np.abs(ratios)), estimates - margins, estimates + margins
    return pd.DataFrame(dict(zip(_FORMATS, columns, strict=True)))


def readable_estimates(table: pd.DataFrame) -> pd.DataFrame:
    """An `estimates_table` as text, for a summary. A missing figure is empty."""
    text = {name: ["" if np.isnan(x) else format(x, layout) for x in table[name]] for name, layout in _FORMATS.items()}
    return pd.DataFrame(text, table.index)
