-- Daily log returns. A move across more than max_gap missing trading days is not one day's, and is left out.

with steps as (

    select
        prices.date,
        prices.ticker,
        ln(prices.close) - lag(ln(prices.close)) over history as log_return,
        calendar.open_days - calendar.is_open::integer - lag(calendar.open_days) over history as days_missed
    from {{ ref('prices') }} as prices
    inner join {{ source('calendar') }} as calendar on prices.date = calendar.date
    window history as (partition by prices.ticker order by prices.date)

)

select date, ticker, log_return
from steps
where days_missed <= {{ var('max_gap') }}
