-- Each ticker's newest VaR and ES, with the volatility forecast and the backtest's zone.
--
-- date: The ticker's last close with a forecast.
-- target_date: The calendar's day on which the horizon ends.
-- ticker: The series.
-- model: The model's name in the settings.
-- alpha: The level.
-- horizon: Trading days over which the return is summed.
-- value_at_risk: The loss that is exceeded with probability alpha.
-- expected_shortfall: The mean loss when the VaR is exceeded.
-- value_at_risk_low: The lower end of the VaR's confidence interval, where the model has one.
-- value_at_risk_high: The upper end of that interval.
-- fit_date: The date on which the model was last fitted.
-- status: ok, boundary, fallback or failed.
-- forecast: The volatility of the next day, as a daily standard deviation.
-- zone: The Basel traffic light; null until the backtest's window is full.

with newest as (

    select ticker, max(date) as date
    from {{ ref('risk') }}
    group by ticker

),

newest_volatility as (

    select * from {{ ref('volatility') }} semi join newest using (date, ticker)

),

newest_backtests as (

    select * from {{ ref('backtests') }} semi join newest using (date, ticker)

)

select risk.*, newest_volatility.forecast, newest_backtests.zone
from {{ ref('risk') }} as risk
semi join newest using (date, ticker)
left join newest_volatility using (date, ticker, model)
left join newest_backtests using (date, ticker, model, alpha, horizon)
