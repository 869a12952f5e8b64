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
-- value: What the portfolio was worth at that close, as it was published with the VaR where it was.
-- hypothetical: The profit of that close's positions, had there been no trade. A loss is negative. Weights are taken as shares of `value`.
-- actual: The actual profit, where it is given.
-- currency: That of the amounts.
-- by_hypothetical: Whether the hypothetical loss exceeded the VaR.
-- by_actual: Whether the actual loss did.

with as_published as (

    select date, name as portfolio, alpha, model, value_at_risk, value, currency
    from {{ source('published') }}
    where kind = 'portfolio' and horizon = 1

),

recomputed as (

    select date, portfolio, alpha, model, value_at_risk, value, currency
    from {{ ref('portfolio_risk') }}
    anti join as_published using (date, portfolio, alpha)
    where horizon = 1

),

forecasts as (

    select *, 'published' as basis from as_published
    union all
    select *, 'recomputed' as basis from recomputed

),

-- A published value cannot be set against a profit in another currency, or against one that is only a fraction.
valued as (

    select
        pnl.*,
        alpha,
        basis,
        model,
        value_at_risk,
        case
            when basis = 'published' and forecasts.value is not null and previous_value != 1
                and coalesce(forecasts.currency = pnl.currency, true) then forecasts.value
            else previous_value
        end as value
    from {{ ref('portfolio_pnl') }} as pnl
    inner join forecasts on pnl.portfolio = forecasts.portfolio and pnl.previous_date = forecasts.date

),

-- The profit of mere weights follows the setting `value`, which may have changed since.
scaled as (

    select
        * replace (
            case
                when value = previous_value then hypothetical
                when portfolio in (select portfolio from {{ source('raw_positions') }} where weight is null)
                    then hypothetical
                else hypothetical * value / previous_value
            end as hypothetical
        )
    from valued

),

compared as (

    select
        date,
        portfolio,
        alpha,
        basis,
        model,
        previous_date as forecast_date,
        value_at_risk,
        value,
        hypothetical,
        actual,
        currency,
        hypothetical < -value_at_risk * value as by_hypothetical,
        coalesce(actual < -value_at_risk * value, false) as by_actual
    from scaled

)

select * from compared where by_hypothetical or by_actual
