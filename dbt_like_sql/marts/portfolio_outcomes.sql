-- Each forecast of a portfolio's risk beside what happened, once that is known.
--
-- date: The close at which the forecast was made.
-- portfolio: Its name in the settings.
-- model: The model's name in the settings.
-- alpha: The level.
-- horizon: Trading days over which the return is compounded.
-- outcome_date: The portfolio's last day in the horizon.
-- outcome: The simple return over the horizon, or up to the close at which the portfolio has lost all its value.
-- value_at_risk: The forecast VaR.
-- expected_shortfall: The forecast ES.
-- hit: Whether the loss exceeded the VaR.

with horizons as (

    select distinct horizon from {{ ref('portfolio_risk') }}

),

realised as (

    select
        date,
        portfolio,
        horizon,
        lead(date, horizon) over history as outcome_date,
        list_reduce(
            list(simple_return) over (history rows between 1 following and horizon following),
            lambda total, later: total + greatest(1 + total, 0) * later
        ) as outcome
    from {{ ref('portfolio_returns') }}
    cross join horizons
    window history as (partition by portfolio, horizon order by date)

)

select
    date,
    portfolio,
    model,
    alpha,
    horizon,
    outcome_date,
    outcome,
    value_at_risk,
    expected_shortfall,
    outcome < -value_at_risk as hit
from {{ ref('portfolio_risk') }}
inner join realised using (date, portfolio, horizon)
where outcome_date is not null and value_at_risk is not null
