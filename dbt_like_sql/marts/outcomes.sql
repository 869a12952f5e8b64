-- Each forecast of risk beside what happened, once that is known.
--
-- date: The close at which the forecast was made.
-- ticker: The series.
-- model: The model's name in the settings.
-- alpha: The level.
-- horizon: Trading days over which the return is summed.
-- outcome_date: The ticker's last trading day within the horizon.
-- outcome: The log return over the horizon.
-- value_at_risk: The forecast VaR.
-- expected_shortfall: The forecast ES.
-- hit: Whether the loss exceeded the VaR.

with numbered as (

    select
        date,
        ticker,
        log_return,
        row_number() over history as position,
        sum(log_return) over history as running_total
    from {{ ref('returns') }}
    window history as (partition by ticker order by date)

),

realised as (

    select
        risk.*,
        ending.date as outcome_date,
        case when risk.horizon = 1 then ending.log_return else ending.running_total - origin.running_total end as outcome
    from {{ ref('risk') }} as risk
    inner join numbered as origin on risk.ticker = origin.ticker and risk.date = origin.date
    inner join numbered as ending on risk.ticker = ending.ticker and origin.position + risk.horizon = ending.position
    where risk.value_at_risk is not null

)

select
    date,
    ticker,
    model,
    alpha,
    horizon,
    outcome_date,
    outcome,
    value_at_risk,
    expected_shortfall,
    outcome < -value_at_risk as hit
from realised
