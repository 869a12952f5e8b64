-- The forecasts whose VaR was exceeded.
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
-- hit: Always true.

select *
from {{ ref('outcomes') }}
where hit
