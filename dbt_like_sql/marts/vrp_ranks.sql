-- Each ticker's newest volatility risk premium by the leading model, ranked among the tickers with options of the same
-- maturity, the richest first. Volatilities are in annualised points.
--
-- date: The ticker's last close with a premium at that maturity.
-- ticker: The underlying.
-- model: The leading model.
-- maturity_days: The options' maturity, in calendar days.
-- rank: 1 for the highest premium at that maturity; null if the row is over a week older than the newest.
-- implied: Implied volatility.
-- expected: The volatility that the model expects over the maturity.
-- premium: implied - expected.
-- variance_premium: implied² - expected².
-- percentile: The share, from 0 to 1, of the ticker's earlier premiums that were lower; null on its first day.
-- n: The number of those earlier premiums.
-- premium_low: The lowest of that day's premiums by the listed models.
-- premium_high: The highest of them.
-- reports: The earnings reports within the maturity, as in vrp.

with modelled as (

    select * from {{ ref('vrp') }} where premium is not null and model != 'realized'

),

led as (

    select * from {{ ref('vrp') }} where premium is not null and model = {{ var('lead', 'null') }}

),

last_days as (

    select ticker, maturity_days, max(date) as date
    from led
    group by ticker, maturity_days

),

newest as (

    select *, max(date) over (partition by maturity_days) - date <= 7 as is_current
    from led
    semi join last_days using (date, ticker, maturity_days)

),

past as (

    select ticker, maturity_days, avg((led.premium < newest.premium)::integer) as percentile, count(*) as earlier_days
    from led
    inner join newest using (ticker, maturity_days)
    where led.date < newest.date
    group by ticker, maturity_days

),

across_models as (

    select ticker, maturity_days, min(premium) as premium_low, max(premium) as premium_high
    from modelled
    semi join last_days using (date, ticker, maturity_days)
    group by ticker, maturity_days

)

select
    date,
    ticker,
    model,
    maturity_days,
    case when is_current then rank() over (partition by maturity_days, is_current order by premium desc) end as rank,
    implied,
    expected,
    premium,
    variance_premium,
    percentile,
    coalesce(earlier_days, 0) as n,
    premium_low,
    premium_high,
    reports
from newest
inner join across_models using (ticker, maturity_days)
left join past using (ticker, maturity_days)
order by maturity_days, is_current desc, premium desc, ticker
