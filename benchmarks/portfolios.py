"""The portfolio models: python -m benchmarks.portfolios [recovery] [maxima] [errors] [coverage] [book] [many]"""

import shutil
import sys

import numpy as np
import pandas as pd

from benchmarks.commands import backfilled, closes, make_home, nights, run, scratch
from benchmarks.harness import print_table
from sv_pipeline.home import Home
from sv_pipeline_tests.portfolios.designs import TRUTH, dcc_errors, dcc_shortfall, estimates

_SCORES = """
    select portfolio, model, avg(hit::int) filter (alpha = 0.01), avg(hit::int) filter (alpha = 0.05),
        avg(tick) filter (alpha = 0.01), avg(tick) filter (alpha = 0.05)
    from (select *, (alpha - hit::int) * (outcome + value_at_risk) as tick from portfolio_outcomes)
    group by all order by all"""


def section(name: str, weights: dict[str, float], keys: str = "") -> str:
    lines = "".join(f'"{ticker}" = {weight!r}\n' for ticker, weight in weights.items())
    return f"[portfolios.{name}]\n{keys}\n[portfolios.{name}.weights]\n{lines}"


def recovery() -> None:
    """Blasques and Gorgi's bivariate design, at T = 5,000 over 200 replications."""
    found = pd.DataFrame([estimates(seed) for seed in range(200)])
    rows = ([name, TRUTH.get(name, ""), values.mean(), values.std()] for name, values in found.items())
    print_table(["", "truth", "mean", "deviation"], rows)


def errors() -> None:
    """How often the 95% intervals of `dcc`'s a and b hold the truth, in 300 replications of 2,500 days."""
    rows = []
    for count, nu in ((2, None), (2, 6), (10, None), (10, 6)):
        found = dcc_errors(300, 2500, count, nu)
        covered = (found["error"].abs() < 1.96 * found["std_error"]).groupby(level=0).mean()
        rows.append([count, f"t({nu})" if nu else "normal", *covered])
    print_table(["assets", "errors", "a", "b"], rows)


def maxima(pairs: int = 100) -> None:
    """`dcc` against a grid of 3,600 points, on random pairs of stocks over 500 to 3,000 days."""
    wide = closes().pivot(index="date", columns="ticker", values="close")
    returns, rng = np.log(wide).diff().iloc[1:].dropna(axis="columns"), np.random.default_rng(1)
    shortfalls = np.array(
        [
            dcc_shortfall(returns.iloc[-days:, rng.choice(returns.shape[1], 2, replace=False)])
            for days in np.resize([500, 1000, 2000, 3000], pairs)
        ]
    )
    print_table(["pairs", "over 0.01 below the grid", "worst"], [[pairs, (shortfalls > 0.01).sum(), shortfalls.max()]])


def coverage() -> None:
    """Twenty stocks out of sample, 2008 to 2022: equal weights, and every other one short."""
    prices = closes(name="us_20.parquet")
    tickers = sorted(prices["ticker"].unique())
    models = 'models = ["aggregate", "msv", "ccc", "dcc", "historical"]'
    books = section("equal", dict.fromkeys(tickers, 0.05), models)
    books += section("long_short", {ticker: 0.1 * (-1) ** place for place, ticker in enumerate(tickers)}, models)
    settings = f'start = 2008-01-02\nrefit = "yearly"\nalphas = [0.01, 0.05]\nmodels = ["garch"]\n{books}'
    with scratch() as folder:
        run(home := make_home(folder, settings, prices))
        scores = home.warehouse.query(_SCORES)[1]
    plain = {book: losses for book, model, _, _, *losses in scores if model == "historical"}
    rows = (
        [
            book,
            model,
            f"{low:.2%}",
            f"{high:.2%}",
            *(ours / theirs for ours, theirs in zip(losses, plain[book], strict=True)),
        ]
        for book, model, low, high, *losses in scores
    )
    print_table(["book", "model", "hit at 1%", "at 5%", "tick loss over historical's, 1%", "5%"], rows)


def book() -> None:
    """A night of 500 stocks and the default models, with and without a portfolio of them all."""
    prices, vix, start = closes(500), closes(name="vix.parquet"), "start = 2020-12-01\n"
    held = section("all", dict.fromkeys(prices["ticker"].unique(), 1 / 500))
    with scratch() as folder:
        home, backfill = backfilled(folder / "book", start + held, prices, vix)
        plain = Home.at(shutil.copytree(home.path, folder / "plain"))
        plain.settings_file.write_text(home.settings_file.read_text().replace(held, ""))
        alone, night = nights([plain, home], prices, vix)
    ratios = [after / before for after, before in zip(night, alone, strict=True)]
    rows = [["a night", *alone], ["with the book", *night], ["ratio", *ratios], ["its first year", *backfill]]
    print_table(["500 stocks", "wall s", "CPU s", "peak GB"], rows)


def many() -> None:
    """A night of 100 stocks and the default models, with one portfolio of five of them and with a hundred."""
    prices, vix, start = closes(100), closes(name="vix.parquet"), "start = 2021-12-13\n"
    tickers, rng = prices["ticker"].unique().tolist(), np.random.default_rng(0)
    books = [section(f"p{n}", dict.fromkeys(rng.choice(tickers, 5, replace=False), 0.2)) for n in range(100)]
    with scratch() as folder:
        homes = [backfilled(folder / str(n), start + "".join(books[:n]), prices, vix)[0] for n in (1, 100)]
        one, hundred = nights(homes, prices, vix)
    ratios = [after / before for after, before in zip(hundred, one, strict=True)]
    print_table(["portfolios", "wall s", "CPU s", "peak GB"], [[1, *one], [100, *hundred], ["ratio", *ratios]])


if __name__ == "__main__":
    for part in sys.argv[1:] or ("recovery", "maxima", "errors", "coverage", "book", "many"):
        globals()[part]()
