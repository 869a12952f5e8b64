"""The commented pipeline.toml of a new home."""

import datetime as dt
import json
from collections.abc import Mapping
from textwrap import indent
from typing import Any

from sv_pipeline.models.covariates import MARKET
from sv_pipeline.settings.sections import DEFAULT_MODELS

_TEMPLATE = """\
# Settings of sv-pipeline. A line that is commented out shows the default or an example.

start = {start}          # first day with results
{end}          # last day with results; leave it out to keep up with the data
calendar = {calendar}           # an exchange_calendars code; "24/5" or "24/7" for a mixed universe
# timezone = "UTC"          # when the schedule fires: by default in the exchange's zone,
# run_at = "22:30"          # an hour after its close

models = {models}
#                           # with options: {{ name = "sv2", model = "sv_warma", order = 2 }}
lead = "pooled"             # the official model, which show, the report and alerts use
# alphas = [0.01, 0.025, 0.05, 0.20]    # levels of VaR and ES, each below 0.5
# horizons = [1]            # in trading days
# spectral = ["wang:0.5"]   # distortion risk measures; none by default
# confidence = 0.95         # of the interval around each VaR
# window = 3000             # returns in a fit, at most
# min_window = 250          # and at least
# refit = "monthly"         # daily, weekly, monthly, quarterly, yearly
# backtest_window = 250     # forecasts in a backtest

[prices]                    # source: sample, files or yahoo. A path is relative to this folder.
{prices}
# corrections = "corrections.csv"       # date,ticker,close: overrules a price; an empty close drops the day
# max_gap = 5               # no return is taken across more missing trading days than this

{implied}

# [[implied]]               # a VIX of your own for any underlying, from its options
# kind = "chain"
# source = "yahoo"          # which keeps each evening's quotes; or files, with path = "chains/"
# underlying = "AAPL"       # leave it out for every ticker
# maturity_days = [30, 91]

# [earnings]                # dates of reports, which pooled reads: date, ticker, and optionally timing
# source = "files"          # or yahoo
# path = "earnings.csv"

{portfolio}

# [alerts]                  # posts to the webhook whose URL is in $SV_PIPELINE_WEBHOOK_URL
# events = ["failure", "breach", "red_zone"]

# [cluster]
# address = "tcp://127.0.0.1:8786"
"""

_IMPLIED = (
    "[[implied]]                 # none, one or many; the 30-day one for ^GSPC is also the VIX, which models read"
)
_PORTFOLIO = """\
[portfolios.sample]         # none, one or many; what the weights leave of one is cash
weights = { "^GSPC" = 0.6, "^IXIC" = 0.4 }      # or path = "holdings.csv", with ticker and weight or value
value = 1_000_000           # in the prices' one currency
models = ["aggregate", "msv", "ccc", "dcc", "historical"]
lead = "aggregate"

[portfolios.book]           # a real book: what was held on each date, as the broker saved it
positions = "positions/"
currency = "USD"
models = ["aggregate", "historical"]
lead = "aggregate"
benchmark = "^GSPC"
limits = { alpha = 0.01, value_at_risk = 0.10, relative = 2.0 }

[scenarios.crash]           # a stress test, beside the built-in replays; all else follows the shocks
shocks = { "^GSPC" = -0.2 }"""


def _toml(value: Any) -> str:
    """Strings, numbers and lists of them are spelled in TOML as they are in JSON, but for one character."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _keys(section: Mapping[str, Any]) -> str:
    return "\n".join(f"{key} = {_toml(value)}" for key, value in section.items())


def settings_text(
    start: dt.date,
    calendar: str,
    prices: Mapping[str, Any],
    vix: Mapping[str, Any] | None = None,
    end: dt.date | None = None,
    portfolio: bool = False,
) -> str:
    """`prices` and `vix` are the keys that say where each comes from."""
    source = vix or {"source": "files", "path": "VIX_History.csv"}
    implied = f"{_IMPLIED}\n{_keys({'underlying': MARKET, **source, 'maturity_days': 30})}"
    return _TEMPLATE.format(
        start=start,
        end=f"end = {end}  " if end else f"# end = {start.year + 1}-12-31",
        calendar=_toml(calendar),
        models=_toml(["pooled", *(name for name in DEFAULT_MODELS if vix or name != "gas_vix")]),
        prices=_keys(prices),
        implied=implied if vix else indent(implied, "# "),
        portfolio=_PORTFOLIO if portfolio else indent(_PORTFOLIO, "# "),
    )


SAMPLE_SETTINGS = settings_text(
    dt.date(2018, 1, 2), "XNYS", {"source": "sample"}, {"source": "sample"}, end=dt.date(2018, 12, 31), portfolio=True
)
