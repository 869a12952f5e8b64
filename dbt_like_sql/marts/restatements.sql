-- The published figures that today's tables no longer equal, after a correction, a changed setting or an upgrade.
--
-- date: The close at which the figure was forecast.
-- kind: ticker or portfolio.
-- name: The ticker or portfolio.
-- model: The model that led at the time.
-- alpha: The level.
-- horizon: In trading days.
-- published_at: When it was published, in UTC.
-- published_value_at_risk: The VaR that was published.
-- value_at_risk: That model's VaR in today's tables; null if they have none.
-- published_expected_shortfall: The ES that was published.
-- expected_shortfall: That model's ES in today's tables.
-- published_value: What the portfolio was said to be worth.
-- value: What today's tables say that it was worth.

with today as (

    select date, 'ticker' as kind, ticker as name, model, alpha, horizon, value_at_risk, expected_shortfall, null as value
    from {{ ref('risk') }}
    union all
    select date, 'portfolio', portfolio, model, alpha, horizon, value_at_risk, expected_shortfall, value
    from {{ ref('portfolio_risk') }}

)

select
    date,
    kind,
    name,
    model,
    alpha,
    horizon,
    published_at,
    published.value_at_risk as published_value_at_risk,
    today.value_at_risk,
    published.expected_shortfall as published_expected_shortfall,
    today.expected_shortfall,
    published.value as published_value,
    today.value
from {{ source('published') }} as published
left join today using (date, kind, name, model, alpha, horizon)
where today.value_at_risk is null
    or abs(today.value_at_risk - published.value_at_risk) > 1e-9 * abs(published.value_at_risk)
    or abs(today.expected_shortfall - published.expected_shortfall) > 1e-9 * abs(published.expected_shortfall)
    or abs(coalesce(today.value, 0) - coalesce(published.value, 0)) > 1e-9 * coalesce(published.value, 0)
