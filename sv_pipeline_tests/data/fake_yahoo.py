"""Yahoo's chart and option services as a `requests` adapter, so that the real yfinance code runs without a network."""

import datetime as dt
import json
from dataclasses import dataclass, field
from urllib.parse import parse_qs, unquote, urlparse
from zoneinfo import ZoneInfo

import numpy as np
import requests

NEW_YORK = ZoneInfo("America/New_York")
OVER_THE_CLOSE = {"open": 1.005, "high": 1.02, "low": 0.99, "close": 1}


@dataclass
class Listing:
    """Closes as they traded. Yahoo adjusts them for the events that have happened, in single precision."""

    closes: dict
    events: dict = field(default_factory=dict)  # ex-date: what the closes before it are multiplied by
    zone: ZoneInfo = NEW_YORK
    hours: tuple = (dt.time(9, 30), dt.time(16))
    decimals: int | None = None
    splits: dict = field(default_factory=dict)  # ex-date: what the volumes before it are multiplied by
    reports: list = field(default_factory=list)  # as the calendar's page has them: "July 31, 2025 at 4 PM EDT"
    options: object = None  # a function from the day to its quotes, as `made_up_chains.long_form` gives them
    most_years: int = 1000  # in one request

    def stamp(self, day, time):
        return int(dt.datetime.combine(day, time, self.zone).timestamp())

    def volume(self, day, today):
        return (1000 + day.day) * int(np.prod([ratio for ex, ratio in self.splits.items() if day < ex <= today]))

    def adjusted(self, day, today):
        if self.closes[day] is None:
            return None
        close = self.closes[day] * np.prod([factor for ex, factor in self.events.items() if day < ex <= today])
        return round(close, self.decimals) if self.decimals else float(np.float32(close))


class FakeYahoo(requests.adapters.BaseAdapter):
    def __init__(self):
        super().__init__()
        self.listings = {}
        self.now = None
        self.charts = []  # the symbol and first day of each request for a history
        self.calendars = []  # the symbol of each request for earnings dates
        self.chains = []  # the symbol of each request for options
        self.sleeps = []
        self.trouble = lambda symbol: None  # an exception to raise, or a status and a body to reply with
        self.visible = lambda day: True  # of the stocks' days
        self.session = requests.Session()
        self.session.trust_env = False
        self.session.adapters.clear()
        self.session.mount("https://", self)

    def evening_of(self, day):
        self.now = dt.datetime.combine(day, dt.time(17), NEW_YORK)

    def close(self):
        pass

    def send(self, request, **_):
        url = urlparse(request.url)
        symbol = unquote(url.path.rpartition("/")[2]) if "/chart/" in url.path else None
        reply = self.trouble(symbol)
        if isinstance(reply, Exception):
            raise reply
        if reply is None and symbol:
            reply = self._chart(symbol, {key: values[0] for key, values in parse_qs(url.query).items()})
        if reply is None and url.path == "/calendar/earnings":
            reply = self._calendar(parse_qs(url.query)["symbol"][0])
        if reply is None and "/finance/options/" in url.path:
            reply = self._options(unquote(url.path.rpartition("/")[2]), parse_qs(url.query).get("date", [None])[0])
        status, body = reply or ((200, "crumb") if url.path.endswith("getcrumb") else (404, "{}"))
        response = requests.Response()
        response.status_code, response.url, response.request = status, request.url, request
        response._content = body.encode()
        return response

    def _options(self, symbol, expiry):
        self.chains.append(symbol)
        result = {"underlyingSymbol": symbol, "expirationDates": [], "quote": {"symbol": symbol}, "options": []}
        if symbol in self.listings and self.listings[symbol].options:
            quotes = self.listings[symbol].options(self.now.astimezone(NEW_YORK).date())
            stamps = quotes["expiry"].astype("datetime64[s]").astype(int)
            own = quotes[stamps == int(expiry or stamps.min())].rename(columns={"symbol": "contractSymbol"})
            own = own[["contractSymbol", "type", "strike", "bid", "ask"]].assign(lastTradeDate=self.now.timestamp())
            sides = {f"{side}s": own[own["type"] == side].to_dict("records") for side in ("call", "put")}
            result |= {"expirationDates": sorted(set(stamps)), "options": [sides]}
        return 200, json.dumps({"optionChain": {"result": [result], "error": None}})

    def _calendar(self, symbol):
        self.calendars.append(symbol)
        rows = "".join(
            f"<tr><td>{symbol}</td><td>Inc.</td><td>{when}</td><td>-</td></tr>"
            for when in self.listings[symbol].reports
        )
        header = "<tr><th>Symbol</th><th>Company</th><th>Earnings Date</th><th>Surprise (%)</th></tr>"
        return 200, f"<html><table>{header}{rows}</table></html>" if rows else "<html></html>"

    def _chart(self, symbol, query):
        if symbol not in self.listings:
            error = {"code": "Not Found", "description": "No data found, symbol may be delisted"}
            return 404, json.dumps({"chart": {"result": None, "error": error}})
        listing = self.listings[symbol]
        today = self.now.astimezone(listing.zone).date()
        first, last = int(query.get("period1", self.now.timestamp() - 86_400)), int(query.get("period2", 2**40))
        if "period1" in query:
            self.charts.append((symbol, dt.datetime.fromtimestamp(first, listing.zone).date()))
            if last - first > listing.most_years * 365 * 86_400:
                reason = "Only 100 years worth of day granularity data are allowed to be fetched per request."
                error = {"code": "Unprocessable Entity", "description": reason}
                return 422, json.dumps({"chart": {"result": None, "error": error}})
        opens = {
            day: listing.stamp(day, listing.hours[0]) for day in listing.closes if self.visible(day) or symbol[0] == "^"
        }
        days = [day for day, stamp in opens.items() if first <= stamp < min(last, self.now.timestamp())]
        session = {"start": listing.stamp(today, listing.hours[0]), "end": listing.stamp(today, listing.hours[1])}
        meta = {
            "currency": "USD",
            "symbol": symbol,
            "instrumentType": "EQUITY",
            "exchangeTimezoneName": listing.zone.key,
            "regularMarketTime": int(self.now.timestamp()),
            "currentTradingPeriod": {
                part: {**session, "gmtoffset": 0, "timezone": "EST"} for part in ("pre", "regular", "post")
            },
            "validRanges": ["1d", "5d", "1mo", "max"],
            "priceHint": 2,
        }
        result = {"meta": meta, "indicators": {"quote": [{}], "adjclose": [{}]}}
        if days:
            closes = [listing.closes[day] for day in days]
            quote = {name: [close and close * ratio for close in closes] for name, ratio in OVER_THE_CLOSE.items()}
            quote["volume"] = [listing.volume(day, today) for day in days]
            adjusted = {"adjclose": [listing.adjusted(day, today) for day in days]}
            result |= {
                "timestamp": [opens[day] for day in days],
                "indicators": {"quote": [quote], "adjclose": [adjusted]},
            }
        return 200, json.dumps({"chart": {"result": [result], "error": None}})
