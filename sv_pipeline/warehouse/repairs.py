"""Corrections of stored numbers that follow exactly from the stored columns, so that nothing is computed again.

Each is applied once, by the first run after an upgrade, and is then recorded in `metadata` under its name. The format
stays as it is, so a warehouse can be read before that run.
"""

# `fitting.state.on_log_scale`, for the rows that have the delta method's linear intervals.
_LOG_SCALE_INTERVALS = """
    update risk set
        value_at_risk_low = value_at_risk * exp(greatest(value_at_risk_low / value_at_risk - 1, -ln(1e6))),
        value_at_risk_high = greatest(
            value_at_risk_high, value_at_risk * exp(least(value_at_risk_high / value_at_risk - 1, ln(10)))
        )
    where value_at_risk > 0 and value_at_risk_low is not null and value_at_risk_high is not null and not exists (
        select 1 from fits
        where fits.date = risk.fit_date and fits.ticker = risk.ticker and fits.model = risk.model
            and fits.used_model in ('historical', 'historical_t')
    )"""

REPAIRS = {"log_scale_intervals": _LOG_SCALE_INTERVALS}  # never edit or rename one that was released
