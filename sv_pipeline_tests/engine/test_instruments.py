"""Hedges, options, proxies, foreign cash and holdings that have stopped trading: a small dated book for each."""

import numpy as np
import pandas as pd
import pytest

import sv_pipeline as sv
from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.status import status_of
from sv_pipeline.engine.table import Work
from sv_pipeline_tests.engine.books import CLOSES, INSTRUMENTS, RATES, VIX, make_fund, price, rate, read, worth
from sv_pipeline_tests.engine.homes import update
from sv_pipeline_tests.tables.markets import day

LAST, SPOT = "2020-03-31", CLOSES["^GSPC"].iloc[-1]
PRICES = CLOSES.assign(
    YEN=RATES["JPY"].reindex(CLOSES.index).ffill(),  # its price in euros is constant
    OLD=CLOSES["DE"][:"2019-12-20"],
    **{f"INVERSE{returns}": 1e4 / CLOSES["DE"][-returns - 1 :] for returns in (1, 8)},
)
POUNDS = 0.8 * RATES["USD"][:"2020-03-20"]
TERMS = (
    f"^GSPC,EUR,stock,,,,,,\nPUT,EUR,put,^GSPC,100,{SPOT},2020-06-19,,\nFUND,EUR,stock,,,,,DE,\nYEN,JPY,stock,,,,,,\n"
)
INVERSES = 100 * CLOSES["DE"].iloc[-1] ** 2 / 1e4  # worth as much as 100 of DE
EVERY_MODEL = 'currency = "EUR"\nmodels = ["aggregate", "msv", "dcc", "historical"]'
HISTORICAL = 'currency = "EUR"\nmodels = "historical"'
SCENARIOS = "[scenarios.future]\nshocks = { USFUT = -0.1, USD = 0.0 }\n[scenarios.fund]\nshocks = { FUND = -0.1 }\n"


def lines(date=LAST, **quantities):
    return "".join(f"{date},{ticker},{quantity},,,\n" for ticker, quantity in quantities.items())


def cash(date=LAST, **amounts):
    return "".join(f"{date},CASH,,{amount},{currency},\n" for currency, amount in amounts.items())


BOOKS = {  # each one's settings and lines
    "stock": (EVERY_MODEL, lines(US=1000)),
    "future": (EVERY_MODEL, lines(US=1000, USFUT=-100) + cash(USD=-1000 * price("US", LAST), EUR=1e5)),
    "constant": (EVERY_MODEL, lines(YEN=1e5)),
    "index": (HISTORICAL, lines(**{"^GSPC": 1000})),
    "put": (HISTORICAL, lines(**{"^GSPC": 1000}, PUT=10)),
    "hedged_1": (HISTORICAL, lines(DE=100, INVERSE1=INVERSES)),
    "hedged_8": (HISTORICAL, lines(DE=100, INVERSE8=INVERSES)),
    "proxied": (HISTORICAL, "2020-03-25,FUND,,7500,,\n2020-03-25,UNKNOWN,,2500,,\n"),
    "pounds": (HISTORICAL, lines("2020-03-25", DE=1e-6) + cash("2020-03-25", GBP=1000)),
    "stopped": ('currency = "EUR"\nmodels = "dcc"', lines("2019-12-19", OLD=10) + lines(OLD=20)),
    "no_currency": ('models = "historical"', lines(US=1, JP=1, DE=1)),
    "no_value": (f'{HISTORICAL}\npnl = "pnl.csv"', f"{LAST},DE,,,,1\n"),
}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    keys = "".join(f'\n[portfolios.{name}]\npositions = "{name}.csv"\n{own}\n' for name, (own, _) in BOOKS.items())
    keys = f'models = "historical"\n{keys}{SCENARIOS}'
    home = make_fund(
        tmp_path_factory.mktemp("books"), {LAST: {"DE": 100}}, PRICES, keys, INSTRUMENTS + TERMS, start="2019-12-19"
    )
    RATES.assign(GBP=POUNDS).rename_axis("Date").to_csv(home.path / "rates.csv")
    (home.path / "pnl.csv").write_text(f"date,pnl\n{LAST},5\n")
    for name, (_, rows) in BOOKS.items():
        (home.path / f"{name}.csv").write_text(f"date,ticker,quantity,value,currency,weight\n{rows}")
    run = update(home, tables=["stress_results"])
    assert run.set_aside.keys() == {"no_currency", "no_value"}
    return run


@pytest.fixture(scope="module")
def home(run):
    return run.config.home


@pytest.fixture(scope="module")
def var(home):
    """In money, on the last day, by portfolio and model."""
    select = f"select *, value * value_at_risk as loss from portfolio_risk where date = '{LAST}' and alpha = 0.05"
    return read(home, select).set_index(["portfolio", "model"])["loss"].sort_index()


@pytest.fixture(scope="module")
def findings(home):
    return status_of(PipelineConfig.of(home)).findings


def test_hedges_leave_next_to_no_risk(var):
    """One is the stock's own future. The other is a foreign stock whose price in euros is constant."""
    assert len(var["stock"]) == 4
    assert (var["future"].abs() < 1e-6 * var["stock"]).all()
    assert (var["constant"].abs() < 0.02 * var["stock"]).all()


def test_a_protective_put_lowers_var_from_its_first_day_as_plain_repricing_says(var):
    vix = VIX / 100
    growth, moves = ((series / series.shift())[-260:].to_numpy() for series in (CLOSES["^GSPC"], vix))
    today = sv.black_scholes(SPOT, SPOT, 80 / 365, vix.iloc[-1], kind="put")
    later = sv.black_scholes(SPOT * growth, SPOT, 80 / 365 - 1 / 252, vix.iloc[-1] * moves, kind="put")
    gains = 1000 * SPOT * (growth - 1) + 1000 * (later - today)
    assert var["put"].item() == pytest.approx(-np.quantile(gains, 0.05, method="inverted_cdf"), rel=0.1)
    assert var["put"].item() < 0.9 * var["index"].item()


@pytest.mark.parametrize(("returns", "most"), [(1, 1.6), (8, 0.2)])
def test_a_new_hedge_never_takes_the_books_sign(var, returns, most):
    assert var[f"hedged_{returns}"].item() < most * var["fund"].item()  # with the book's sign it would be twice


def test_a_holding_without_prices_follows_its_proxy_or_else_needs_attention(home, var, findings):
    values = read(home, f"from positions where date = '{LAST}' and portfolio = 'proxied'").set_index("ticker")["value"]
    growth = price("DE", LAST) / price("DE", "2020-03-25")
    assert values.to_dict() == {"FUND": pytest.approx(7500 * growth), "UNKNOWN": 2500}
    assert var["proxied"].item() > 0
    (finding,) = [finding for finding in findings if finding.kind == "unpriced"]
    assert finding.needs_attention
    assert f"{2500 / values.sum():.1%} of its gross value: UNKNOWN (there are no prices" in finding.what


def test_foreign_cash_has_currency_risk_and_a_stale_rate_is_a_warning(var, findings):
    assert 0.003 < var["pounds"].item() / (1000 / POUNDS.iloc[-1]) < 0.015
    warnings = [finding.what for finding in findings if finding.kind == "warning"]
    assert any("GBP/EUR is stale. The last one known is of 2020-03-20" in what for what in warnings)


@pytest.mark.parametrize(
    ("book", "words"),
    [("no_currency", "are in EUR, JPY, USD. Set currency"), ("no_value", "`pnl` is money. Set value")],
)
def test_money_is_never_added_across_currencies_or_compared_with_weights(run, var, book, words):
    assert words in run.set_aside[book]
    assert book not in var


def test_a_future_and_a_fund_without_prices_are_shocked_by_their_own_names(home):
    rows = read(home, f"from stress_results where date = '{LAST}' and scenario in ('future', 'fund')")
    pnl, stock = (
        rows.set_index(["scenario", "portfolio", "ticker"])["pnl"],
        1000 * price("US", LAST) * rate("USD", LAST),
    )
    assert pnl.to_dict() == pytest.approx(
        {
            ("future", "future", "US"): -0.1 * stock,
            ("future", "future", "USFUT"): 0.1 * stock,
            ("future", "future", "CASH"): 0,
            ("fund", "proxied", "FUND"): -0.1 * worth({"DE": 7500 / price("DE", "2020-03-25")}, LAST),
            ("fund", "proxied", "UNKNOWN"): 0,
        }
    )


def test_a_book_whose_holdings_have_all_stopped_trading_has_the_same_stand_in_on_a_night(home):
    config, own = PipelineConfig.of(home), f"where date = '{LAST}' and portfolio = 'stopped'"
    with home.warehouse.read() as connection:
        night = config.tables["portfolio_risk"].rows(connection, config, Work.on(day(LAST), ["stopped"], ["dcc"]))
    stored = read(home, f"from portfolio_risk {own} order by alpha")
    pd.testing.assert_series_equal(night["portfolio_risk"].to_pandas()["value_at_risk"], stored["value_at_risk"])
    assert (stored["value_at_risk"] > 0).all()
    assert set(read(home, f"from portfolio_notes {own}")["rule"]) == {"stand_in", "no_price"}
