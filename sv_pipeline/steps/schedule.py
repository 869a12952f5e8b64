"""When a model is refitted, and which fit is in force on a day.

The panel must hold all the returns of each period that is asked about.
"""

import numpy as np

from sv_pipeline.numerics.kernel import Integers
from sv_pipeline.steps.days import Days, period_start
from sv_pipeline.steps.panel import Panel
from sv_pipeline.steps.rules import Rules


def refits(returns: Panel, first: Days, rules: Rules) -> Integers:
    """The rows, from each ticker's `first` day on, at whose close it is refitted.

    Those are its first observation in each period, and the day on which it reaches `min_window` returns.
    """
    rows = np.flatnonzero(returns.days >= first[returns.owner])
    age = returns.age(rows)
    opens_period = (returns.place(rows) == 0) | (returns.days[rows - 1] < period_start(returns.days[rows], rules.refit))
    return rows[(opens_period & (age > rules.min_window)) | (age == rules.min_window)]


def owned_refits(returns: Panel, first: Days, rules: Rules) -> Integers:
    """The refits that the partitions from `first` on own. The very first also owns the fit in force on its day."""
    rows = refits(returns, np.where(first <= rules.start, rules.period_start(rules.start), first), rules)
    return rows[np.argsort(returns.days[rows], kind="stable")]


def in_force(returns: Panel, rows: Integers, rules: Rules) -> Integers:
    """The row of the newest refit at or before each row. A row's ticker must have `min_window` returns by then."""
    opening = returns.first_rows(returns.owner[rows], period_start(returns.days[rows], rules.refit))
    return np.maximum(opening, rows - (returns.age(rows) - rules.min_window))
