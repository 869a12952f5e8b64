"""Option chains with a known volatility, in the layouts that people have."""

import numpy as np
import pandas as pd
from scipy.stats import norm

DAY = pd.Timestamp("2021-03-03")  # a Wednesday, so that 23 and 37 days later are Fridays
STRIKES = np.arange(60.0, 161)


def black(forward, strikes, years, volatility, rate):
    """The prices of the calls and the puts."""
    deviation, discount = volatility * np.sqrt(years), np.exp(-rate * years)
    d1 = np.log(forward / strikes) / deviation + deviation / 2
    calls = forward * norm.cdf(d1) - strikes * norm.cdf(d1 - deviation)
    puts = strikes * norm.cdf(deviation - d1) - forward * norm.cdf(-d1)
    return discount * calls, discount * puts


def chain(volatility=0.25, days=(23, 37), strikes=STRIKES, date=DAY, rate=0.03, dividends=0.01, tick=None):
    """The spot is 100. `volatility` may be a function of the strikes and the days. Quotes lie on the `tick`, if
    given."""
    parts = []
    for day in days:
        years, sigma = day / 365, volatility(strikes, day) if callable(volatility) else volatility
        quotes = {"date": pd.Timestamp(date), "expiry": pd.Timestamp(date) + pd.Timedelta(days=day), "strike": strikes}
        prices = black(100 * np.exp((rate - dividends) * years), strikes, years, sigma, rate)
        for side, price in zip(("call", "put"), prices, strict=True):
            bid = (np.floor(price / tick) * tick).round(6) if tick else price
            quotes |= {f"{side}_bid": bid, f"{side}_ask": (bid + tick).round(6) if tick else price}
        parts.append(pd.DataFrame(quotes))
    return pd.concat(parts, ignore_index=True)


def symbols(quotes, root, right):
    return root + quotes["expiry"].dt.strftime("%y%m%d") + right + (quotes["strike"] * 1000).map("{:08.0f}".format)


def long_form(quotes, root="ACME"):
    """date, symbol, expiry, type, strike, bid and ask."""
    sides = [
        quotes.assign(symbol=symbols(quotes, root, side[0].upper()), type=side).rename(
            columns={f"{side}_bid": "bid", f"{side}_ask": "ask"}
        )
        for side in ("call", "put")
    ]
    return pd.concat(sides, ignore_index=True)[["date", "symbol", "expiry", "type", "strike", "bid", "ask"]]


def cboe_text(quotes, saved="March 3, 2021 at 4:31 PM EST", root="ACME"):
    """As Cboe's site saves it. `root` may be a column."""
    lines = [
        "",
        "Acme Inc,Last: 100.02,Change:  0.5",
        f'"Date: {saved}",Bid: 100.01,Ask: 100.03,Size: 9*11,"Volume: 1,039,449"',
        "Expiration Date,Calls,Last Sale,Net,Bid,Ask,Volume,Strike,Puts,Last Sale,Net,Bid,Ask,Volume",
    ]
    for row in quotes.assign(calls=symbols(quotes, root, "C"), puts=symbols(quotes, root, "P")).itertuples():
        call, put = f"{row.calls},1,0,{row.call_bid},{row.call_ask},7", f"{row.puts},1,0,{row.put_bid},{row.put_ask},7"
        lines.append(f"{row.expiry:%a %b %d %Y},{call},{row.strike:.2f},{put}")
    return "\n".join(lines) + "\n"
