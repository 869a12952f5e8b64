"""The stored results that have been corrected on purpose since a release, and so may differ from that release's."""

from typing import NamedTuple

import pandas as pd


class Corrected(NamedTuple):
    """An upgrade may compute `table` again, and the `columns` of these models and horizons may then differ."""

    table: str  # or a view
    columns: tuple[str, ...] | None  # with None the rows themselves may come and go; with () nothing may differ
    models: tuple[str, ...] | None = None  # all by default
    horizons: tuple[int, ...] | None = None  # all by default
    in_place: bool = False  # the upgrade rewrites the stored columns, and may compute nothing again

    def covers(self, rows):
        """Whether each row is of these models and horizons."""
        covered = pd.Series(True, rows.index)
        for column, values in (("model", self.models), ("horizon", self.horizons)):
            if values is not None:
                covered &= rows[column].isin(values)
        return covered


_PORTFOLIO_FORECASTS = (
    "portfolio_risk",
    "portfolio_contributions",
    "portfolio_correlations",
    "portfolio_backtests",
    "portfolio_validation",
    "portfolio_outcomes",
)
_SIMULATED = ("risk", "latest_risk", "spectral_risk", "outcomes", "breaches", "backtests", "validation")

# By release. Give each entry's reason beside it, and tell users of it in CHANGELOG.md. An entry looks like
# Corrected("risk", ("value_at_risk_low", "value_at_risk_high"), models=("garch",), horizons=(1,)).
CORRECTED: dict[str, list[Corrected]] = {
    "1b03324": [
        # The intervals are on the log scale. The stored ones are corrected in place.
        *(
            Corrected(table, ("value_at_risk_low", "value_at_risk_high"), horizons=(1,), in_place=True)
            for table in ("risk", "latest_risk")
        ),
        # A fit whose long-run volatility is far too high has the status `boundary`.
        Corrected("fits", ("settings_hash", "version", "status"), models=("sv_warma",)),
        # Forecasts average over the posterior. The estimates stay the same.
        Corrected("fits", ("settings_hash", "version"), models=("sv_mcmc",)),
        *(Corrected(table, None, models=("sv_mcmc",)) for table in ("volatility", "vrp", *_SIMULATED)),
        # The search for a and b no longer stops at a local maximum.
        *(Corrected(table, None, models=("dcc",)) for table in _PORTFOLIO_FORECASTS),
        # Risk beyond one day is simulated on other draws. A portfolio's one-day tables are written again with it.
        *(Corrected(table, None, horizons=(3,)) for table in _SIMULATED),
        *(
            Corrected(f"portfolio_{table}", None, horizons=(3,))
            for table in ("risk", "backtests", "validation", "outcomes")
        ),
    ],
}
