-- The days on which a portfolio lost more than its official one-day VaR: the regulator's backtest. The VaR is the one
-- that was published where there is one. `position_pnl` explains each day by position.
--
-- date: The day of the loss.
-- portfolio: Its name in the settings.
-- alpha: The level.
-- basis: published, or recomputed for a day that no run published.
-- model: The model that gave the VaR.
-- forecast_date: The close at which the VaR was forecast.
-- value_at_risk: That VaR, as a fraction of `value`.
-- value: What the portfolio was worth at that close.
-- hypothetical: The profit of that close's positions, had there been no trade. A loss is negative.
-- actual: The actual profit, where it is given.
-- currency: That of the amounts.
-- by_hypothetical: Whether the hypothetical loss exceeded the VaR.
-- by_actual: Whether the actual loss did.

with as_published as (

    select date, name as portfolio, alpha, model, value_at_risk
    from {{ source('published') }}
    where kind = 'portfolio' and horizon = 1

),

recomputed as (

    select date, portfolio, alpha, model, value_at_risk
    from {{ ref('portfolio_risk') }}
    anti join as_published using (date, portfolio, alpha)
    where horizon = 1

),

forecasts as (

    select *, 'published' as basis from as_published
    union all
    select *, 'recomputed' as basis from recomputed

),

compared as (

    select
        pnl.date,
        pnl.portfolio,
        alpha,
        basis,
        model,
        forecasts.date as forecast_date,
        value_at_risk,
        previous_value as value,
        hypothetical,
        actual,
        currency,
        hypothetical < -value_at_risk * previous_value as by_hypothetical,
        coalesce(actual < -value_at_risk * previous_value, false) as by_actual
    from {{ ref('portfolio_pnl') }} as pnl
    inner join forecasts on pnl.portfolio = forecasts.portfolio and pnl.previous_date = forecasts.date

)

select * from compared where by_hypothetical or by_actual
