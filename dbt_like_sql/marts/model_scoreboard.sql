-- How each model has done across the tickers, in the newest day's backtests at the shortest horizon.
--
-- model: The model's name in the settings.
-- alpha: The level.
-- tickers: Tickers with a backtest on that day.
-- hit_rate: Hits over forecasts, in all of them together. It should be near alpha.
-- uc_rejected: The share of tickers on which the coverage test rejects at 5%.
-- ind_rejected: The share on which the independence test rejects at 5%.
-- tick_loss: The mean over tickers of the quantile loss. Lower is better.
-- fz_loss: The mean over tickers of the Fissler-Ziegel loss. Lower is better.

with newest as (

    select *
    from {{ ref('backtests') }}
    where date = (select max(date) from {{ ref('backtests') }}) and n > 0

),

shortest_horizon as (

    select * from newest where horizon = (select min(horizon) from newest)

)

select
    model,
    alpha,
    count(*) as tickers,
    sum(hits) / sum(n) as hit_rate,
    avg((uc_p < 0.05)::integer) as uc_rejected,
    avg((ind_p < 0.05)::integer) as ind_rejected,
    avg(tick_loss) as tick_loss,
    avg(fz_loss) as fz_loss
from shortest_horizon
group by model, alpha
order by alpha, tick_loss
