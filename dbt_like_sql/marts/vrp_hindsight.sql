-- Each implied volatility beside the volatility that was realised afterwards, over its own maturity. It looks ahead:
-- a day has a row only once that maturity has passed. All are in annualised points.
--
-- date: The close at which the volatility was implied.
-- ticker: The underlying.
-- maturity_days: The options' maturity, in calendar days.
-- outcome_date: The day of the last return in the maturity.
-- n: Returns in the maturity, counted as in vrp; 21 for 30 days at 252 a year.
-- implied: Implied volatility.
-- realized: The root of the annualised mean square of the next n log returns.
-- premium: implied - realized.
-- variance_premium: implied² - realized².

with numbered as (

    select
        date,
        ticker,
        row_number() over history as position,
        sum(log_return * log_return) over history as running_squares,
        -- 365 where the last 28 observations fall on all seven days of the week.
        case when bit_or(1 << dayofweek(date)) over (history rows 27 preceding) = 127 then 365 else 252 end as days_a_year
    from {{ ref('returns') }}
    where ticker in (select ticker from {{ ref('implied_volatility') }})
    window history as (partition by ticker order by date)

),

quoted as (

    select
        *,
        greatest(round(maturity_days * days_a_year / 365), 1)::integer as n
    from {{ ref('implied_volatility') }}
    inner join numbered using (date, ticker)

),

realised as (

    select
        quoted.*,
        ending.date as outcome_date,
        100 * sqrt(quoted.days_a_year * greatest(ending.running_squares - quoted.running_squares, 0) / quoted.n) as realized
    from quoted
    inner join numbered as ending on quoted.ticker = ending.ticker and quoted.position + quoted.n = ending.position

)

select
    date,
    ticker,
    maturity_days,
    outcome_date,
    n,
    implied,
    realized,
    implied - realized as premium,
    implied * implied - realized * realized as variance_premium
from realised
