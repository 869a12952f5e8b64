"""Option chains: the figure against the official VIX and against known truth, and what a chain and a night cost.

`python -m benchmarks.chains` runs every part. Name some of vix, recovery, thinning, american, speed and nights for
less.
"""

import sys
import tempfile
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import sv_pipeline as sv
from benchmarks.harness import market_data, print_table, seconds
from sv_pipeline.calendars import calendar_of
from sv_pipeline.data import ingestion
from sv_pipeline.data.sources import yahoo_chains
from sv_pipeline.home import Home
from sv_pipeline_tests.made_up_chains import chain, long_form

OFFICIAL = {"vix_worked_example": 13.68582, "spx_2022-02-04": 23.22, "spx_2022-06-10": 27.75, "spy_2023-09-14": 12.82}
STEPS = ("option_quotes", "implied_terms", "implied_volatility")


def real(name: str) -> pd.DataFrame:
    return sv.read_chain(market_data(f"chains/{name}.csv"))


def figure(quotes: pd.DataFrame, maturity: float = 30, rate: float | None = None) -> float:
    return sv.model_free_volatility(quotes, maturity, rate, details=True)["implied"][0]


def vix() -> None:
    rows = [(name, f"{official}", f"{figure(real(name)):.5f}") for name, official in OFFICIAL.items()]
    print_table(["chain", "official", "ours"], rows)
    closes = pd.read_parquet(market_data("volatility_indices.parquet")).astype({"date": str})
    close_of = closes.set_index(["ticker", "date"])["close"]
    others = {"VIX9D": 9, "VIX3M": 93, "VIX6M": 184}
    print()
    print_table(
        ["chain", *(f"{index}: official, ours" for index in others)],
        [
            (
                name,
                *(f"{close_of[index, name[4:]]:.2f}, {figure(real(name), days):.2f}" for index, days in others.items()),
            )
            for name in list(OFFICIAL)[1:]
        ],
    )


def recovery() -> None:
    """Black-Scholes chains on a spot of 100, with exact prices and with quotes a cent wide."""
    rows, expiries = [], {7: (2, 9), 30: (23, 37), 91: (65, 128), 365: (300, 400)}
    for step, tick in product((0.5, 1.0, 2.5), (None, 0.01)):
        errors = np.array(
            [
                figure(chain(sigma, days, np.arange(step, 1200, step), rate=rate, tick=tick), maturity) / sigma / 100
                - 1
                for sigma, rate, (maturity, days) in product((0.1, 0.2, 0.4, 0.8), (0.0, 0.05), expiries.items())
            ]
        )
        worst = f"{np.nanmax(np.abs(errors)):.2%}"
        rows.append((step, "a cent wide" if tick else "exact", len(errors), int(np.isnan(errors).sum()), worst))
    print_table(["strikes every", "quotes", "chains", "refused", "largest error"], rows)


def thinning() -> None:
    """Every n-th strike, a narrower range, one wing cut, or a random share. A real chain's truth is its own figure."""
    random, rows = np.random.default_rng(0), []
    wholes = {"Black-Scholes": chain(strikes=np.arange(50, 180, 0.25), tick=0.01)}
    for name, whole in (wholes | {name: real(name) for name in list(OFFICIAL)[1:]}).items():
        whole = whole[(whole["expiry"] - whole["date"]).dt.days.between(14, 46)]
        truth, terms = 25.0 if name in wholes else figure(whole), sv.implied_terms(whole)
        place = whole.groupby([column for column in ("expiry", "settlement") if column in whole]).cumcount()
        away = np.log(whole["strike"] / terms["forward"].median()) / (truth / 100 * np.sqrt(30 / 365))
        kept = [place % step == step // 2 for step in range(2, 60)]
        kept += [one for far in np.linspace(0.3, 6, 30) for one in (away.abs() < far, away > -far, away < far)]
        kept += [random.random(len(whole)) < share for share in np.geomspace(0.02, 0.7, 100)]
        errors = np.array([figure(whole[one]) / truth - 1 for one in kept if one.any()])
        rows.append((name, len(errors), int(np.isnan(errors).sum()), f"{np.nanmax(np.abs(errors)):.1%}"))
    print_table(["chain", "thinned copies", "refused", "largest error of the others"], rows)


def binomial(strikes: np.ndarray, years: float, sigma: float, rate: float, dividends: float, sign: int) -> np.ndarray:
    """The early-exercise premium on a spot of 100, from the tree of Cox, Ross and Rubinstein (1979)."""
    steps = 300
    up, discount = np.exp(sigma * np.sqrt(years / steps)), np.exp(-rate * years / steps)
    chance = (np.exp((rate - dividends) * years / steps) - 1 / up) / (up - 1 / up)

    def payoff(step: int) -> np.ndarray:
        return np.maximum(sign * (100 * up ** np.arange(-step, step + 1, 2.0)[:, None] - strikes), 0)

    values = np.stack([payoff(steps)] * 2)
    for step in range(steps - 1, -1, -1):
        values = discount * (chance * values[:, 1:] + (1 - chance) * values[:, :-1])
        values[1] = np.maximum(values[1], payoff(step))
    return values[1, 0] - values[0, 0]


def american() -> None:
    """The error in points when the true volatility is 25 and the options are American, without and with the rate."""
    strikes, maturities, rows = np.arange(30.0, 280), (30, 91, 365), []
    for rate, dividends in ((0.01, 0.0), (0.05, 0.0), (0.05, 0.03), (0.01, 0.04)):
        quotes = chain(0.25, (2, *maturities), strikes, rate=rate, dividends=dividends)
        for side, sign in (("call", 1), ("put", -1)):
            premia = [binomial(strikes, days / 365, 0.25, rate, dividends, sign) for days in (2, *maturities)]
            quotes[[f"{side}_bid", f"{side}_ask"]] += np.concatenate(premia)[:, None]
        errors = [f"{figure(quotes, days) - 25:+.2f} ({figure(quotes, days, rate) - 25:+.2f})" for days in maturities]
        rows.append((f"{rate:.0%}", f"{dividends:.0%}", *errors))
    print_table(["rate", "dividend yield", *(f"{days} days" for days in maturities)], rows)


def speed() -> None:
    """CPU time from a file of 10,000 strikes to its 30-day figure, beside `pandas.read_csv` on that file."""
    spread = chain(days=range(2, 282, 7), strikes=np.arange(50, 175, 0.5), tick=0.01)
    dense = chain(strikes=np.linspace(50, 175, 5000).round(3), tick=0.01)
    long = long_form(spread)
    frames = long.rename(columns={"symbol": "contractSymbol"})[["contractSymbol", "strike", "bid", "ask"]].assign(
        lastTradeDate=pd.Timestamp("2021-03-03 20:59", tz="UTC") - pd.to_timedelta(long.index, unit="s"),
        **dict.fromkeys(["lastPrice", "change", "percentChange", "volume", "openInterest", "impliedVolatility"], 1.25),
    )
    made_up = {"wide, 40 expiries": spread, "wide, 2 expiries": dense, "long, with symbols": long, "yfinance": frames}
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        files = {"Cboe's download": (market_data("chains/spx_2022-02-04.csv"), 3)}
        for place, (name, quotes) in enumerate(made_up.items()):
            files[name] = Path(scratch, f"{place}.csv"), 0
            quotes.to_csv(files[name][0], index=False)
        for name, (path, titles) in files.items():
            ours = seconds(lambda path=path: sv.model_free_volatility(sv.read_chain(path)), 30)
            peer = seconds(partial(pd.read_csv, path, skiprows=titles), 30)
            every = seconds(partial(sv.implied_terms, sv.read_chain(path)), 3)
            rows.append((name, *(f"{one:.1f}" for one in (1000 * ours, 1000 * peer, ours / peer, 1000 * every))))
    print_table(["layout", "ours, ms", "read_csv, ms", "ratio", "every expiry, ms"], rows)


def nights(sizes: tuple[int, ...] = (5, 1000)) -> None:
    """CPU time of the three steps that a new chain of 1,000 strikes passes through, by the chains already stored."""
    days = calendar_of("XNYS").days(np.datetime64("2015-01-02"), np.datetime64("2021-12-31")).tolist()
    template, rows = long_form(chain(days=(9, 23, 37, 65), strikes=np.arange(50, 175, 0.5), tick=0.01)), []
    template = template.drop(columns="symbol").assign(contract="")
    for source in ("files", "yahoo"):
        with tempfile.TemporaryDirectory() as scratch:
            home, stored = Home.at(scratch), 0
            (home.path / "chains").mkdir()
            home.create(
                'start = 2018-01-02\nend = 2018-12-31\n[prices]\nsource = "sample"\n[[implied]]\nkind = "chain"\n'
                f'underlying = "A"\nsource = "{source}"\n' + 'path = "chains"' * (source == "files")
            )
            settings = home.settings()

            def add(day: int, home: Home = home, source: str = source) -> None:
                quotes = template.assign(
                    date=days[day], expiry=template["expiry"] + (pd.Timestamp(days[day]) - template["date"])
                )
                if source == "files":
                    quotes.to_csv(home.path / "chains" / f"{days[day]}.csv", index=False)
                else:
                    yahoo_chains.save(yahoo_chains.file_of(home, "A", days[day]), quotes)

            def night(home: Home = home, settings=settings) -> None:
                with home.warehouse.write_lock():
                    for name in STEPS:
                        ingestion.STEPS[name].run(home, settings)

            for size in sizes:
                for day in range(stored, size):
                    add(day)
                night()
                timings = []
                for day in range(size, size + 5):
                    add(day)
                    timings.append(seconds(night))
                stored = size + 5
                rows.append((source, size, f"{min(timings):.2f}"))
    print_table(["source", "chains stored", "a night, s"], rows)


if __name__ == "__main__":
    for part in (vix, recovery, thinning, american, speed, nights):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
            print()
