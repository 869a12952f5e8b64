from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import sv_pipeline as sv
from sv_pipeline.fitting.panel import Panel
from sv_pipeline.fitting.rolling import measure
from sv_pipeline.tables.fits import Fits
from sv_pipeline.tables.in_memory import walk_forward
from sv_pipeline.tables.risk import RiskTable
from sv_pipeline.tables.spectral_risk import SpectralRisk
from sv_pipeline.tables.volatility import Volatility
from sv_pipeline.tables.vrp import Premium, days_a_year, observations
from sv_pipeline_tests.tables.markets import day, returns_of, rolling_spec, vix_of


def one(rows, **keys):
    (row,) = rows[np.logical_and.reduce([rows[name] == value for name, value in keys.items()])].itertuples()
    return row


def test_refit_day_has_the_fit_of_the_last_window_up_to_and_including_it():
    returns = returns_of("A")
    tables = walk_forward(returns, rolling_spec(["garch"]))
    fit = sv.fit(returns["A"][:"2020-03-02"].iloc[-260:], "garch")

    assert one(tables["fits"], date="2020-03-02").loglik == pytest.approx(fit.loglik, rel=1e-9)
    assert one(tables["volatility"], date="2020-03-02").forecast == pytest.approx(
        np.asarray(fit.forecast(1))[0], rel=1e-9
    )
    assert one(tables["risk"], date="2020-03-02", alpha=0.05).value_at_risk == pytest.approx(
        fit.risk(0.05).value_at_risk
    )


def test_between_refits_the_filter_runs_on_with_fixed_parameters_and_quantiles():
    returns = returns_of("A")["A"]
    tables = walk_forward(returns.to_frame(), rolling_spec(["garch"]))
    estimates = (
        tables["parameters"]
        .query("date.dt.strftime('%F') == '2020-03-02' and level.isna()")
        .set_index("parameter")["estimate"]
    )
    mean = returns[:"2020-03-02"].iloc[-260:].mean()
    march = tables["volatility"].set_index("date")["forecast"]["2020-03-02":"2020-03-31"]
    shocks = returns["2020-03-03":"2020-03-31"].to_numpy() - mean
    var = tables["risk"].query("alpha == 0.05").set_index("date")["2020-03-02":"2020-03-31"]

    expected = estimates["omega"] + estimates["alpha"] * shocks**2 + estimates["beta"] * march.to_numpy()[:-1] ** 2
    assert march.to_numpy()[1:] ** 2 == pytest.approx(expected, rel=1e-9)
    assert np.ptp((var["value_at_risk"] + mean) / march) < 1e-9
    assert (var["fit_date"] == "2020-03-02").all()


def test_target_date_is_the_calendar_day_on_which_the_horizon_ends():
    rows = walk_forward(returns_of("A"), rolling_spec(["historical"], horizons=(1, 5)))["risk"]
    assert one(rows, date="2020-03-06", alpha=0.05, horizon=1).target_date == pd.Timestamp("2020-03-09")
    assert one(rows, date="2020-03-06", alpha=0.05, horizon=5).target_date == pd.Timestamp("2020-03-13")


@pytest.mark.parametrize("horizon", [1, 3])
def test_backtest_covers_every_hth_of_the_last_forecasts_whose_outcome_is_known(horizon):
    returns = returns_of("AB").mask(np.random.default_rng(2).random((348, 2)) < 0.1)
    tables = walk_forward(returns, rolling_spec(["historical"], horizons=(horizon,)))
    own = returns["B"].dropna()
    forecasts = tables["risk"].query("ticker == 'B' and alpha == 0.2").set_index("date")["value_at_risk"].sort_index()
    outcomes = own.rolling(horizon).sum().shift(-horizon)[forecasts.index]

    found = tables["backtests"].query("ticker == 'B' and alpha == 0.2").set_index("date").sort_index()
    assert found.index.tolist() == forecasts.index[horizon:].tolist()
    for known, row in enumerate(found.itertuples(), 1):
        tested = forecasts.index[:known][-20:][::-horizon]
        assert (row.n, row.hits) == (len(tested), (outcomes[tested] < -forecasts[tested]).sum())
        assert pd.isna(row.zone) == (known < 20)


def test_ensemble_is_the_weighted_mean_of_variances_and_of_risks():
    models = {"mix": ("ensemble", {"members": ["garch", "historical"], "weights": [0.75, 0.25]})}
    tables = walk_forward(returns_of("A"), rolling_spec(models))
    variance = tables["volatility"].pivot(index="date", columns="model", values="forecast") ** 2
    shortfall = tables["risk"].pivot(index=["date", "alpha"], columns="model", values="expected_shortfall")

    for values in (variance, shortfall):
        assert values["mix"].to_numpy() == pytest.approx(
            (0.75 * values["garch"] + 0.25 * values["historical"]).to_numpy()
        )
    assert tables["fits"].query("model == 'mix'")["loglik"].isna().tolist() == [True] * 3


def test_failed_member_is_left_out_and_named(monkeypatch):
    from sv_pipeline.tables import fits as step

    fit_windows = step.fit_windows

    def garch_sees_nothing(spec, windows, alphas):
        broken = replace(windows, returns=np.full_like(windows.returns, np.nan))
        return fit_windows(spec, broken if spec is rolling.specs["garch"] else windows, alphas)

    monkeypatch.setattr(step, "fit_windows", garch_sees_nothing)
    rolling = rolling_spec({"mix": ("ensemble", {"members": ["garch", "historical"]})})
    tables = walk_forward(returns_of("A"), rolling)

    fit = one(tables["fits"], date="2020-03-02", model="mix")
    assert (fit.status, fit.message.split(" (")[0]) == ("fallback", "garch is left out")
    mix, historical = (one(tables["risk"], date="2020-03-09", alpha=0.05, model=m) for m in ("mix", "historical"))
    assert (mix.value_at_risk, mix.status) == (pytest.approx(historical.value_at_risk), "fallback")


@pytest.mark.parametrize(("lag", "first_changed"), [(0, "2020-03-10"), (1, "2020-03-11")])
def test_vix_is_seen_on_its_own_day_only_without_a_lag(lag, first_changed):
    returns = returns_of("A")
    vix, rolling = vix_of(returns), rolling_spec(["gas_vix"], new_york_lag=lag)
    plain, spiked = (
        walk_forward(returns, rolling, (Fits().compute, Volatility().compute), implied=points)["volatility"].set_index(
            "date"
        )["forecast"]
        for points in (vix, vix.where(vix.index != "2020-03-10", 80))
    )
    assert plain.index[plain != spiked][0] == pd.Timestamp(first_changed)


def test_degenerate_series_have_finite_risk_or_a_status_that_says_why():
    returns = returns_of(["good", "constant", "one_move", "short"])
    returns[["constant", "one_move"]] = 0.0
    returns.loc["2019-10-01", "one_move"] = 0.1
    returns.iloc[:-10, 3] = np.nan
    tables = walk_forward(returns, rolling_spec(["historical", "garch", "ensemble"]))

    assert set(tables["risk"]["ticker"]) == {"good", "constant", "one_move"}
    assert (np.isfinite(tables["risk"]["value_at_risk"]) | (tables["risk"]["status"] == "failed")).all()
    assert (tables["fits"].query("status in ('failed', 'fallback')")["message"].str.len() > 0).all()


def test_heavier_distortion_gives_a_larger_measure():
    rolling = rolling_spec(["garch"], start="2020-04-28", distortions=("wang:0.5", "wang:1.5"))
    rows = walk_forward(returns_of("A"), rolling, steps=(Fits().compute, SpectralRisk().compute))["spectral_risk"]
    values = rows.pivot(index="date", columns="measure", values="value")
    assert len(values) == 3
    assert (values["wang:1.5"] > values["wang:0.5"]).all()


def test_pit_is_below_alpha_on_the_hits():
    returns = returns_of("A", last="2020-12-31")
    rolling = rolling_spec({"garch": ("garch", {"method": "parametric"})})

    def pit(batch):
        (found,) = measure(batch, lambda forecasts: forecasts.pit())
        return {"pit": batch.table(found.rows, found.model, pit=found.values)}

    tables = walk_forward(returns, rolling, steps=(Fits().compute, RiskTable().compute, pit))
    var = tables["risk"].query("alpha == 0.2").set_index("date")["value_at_risk"]
    hits = returns["A"].shift(-1)[var.index] < -var
    assert (tables["pit"]["pit"] < 0.2).tolist() == hits.tolist()


def premium_of(returns, implied, rolling, maturities=(30,)):
    def step(batch):
        days = implied.index.to_numpy().astype("M8[D]").astype(np.int32)
        quotes = pa.concat_tables(
            pa.table({"entity": [0] * len(days), "date": days, "maturity_days": [m] * len(days), "implied": implied})
            for m in maturities
        )
        since = batch.since | {"realized": np.array([rolling.start])}
        return Premium().compute(replace(batch, since=since, stored=batch.stored | {"implied_volatility": quotes}))

    return walk_forward(returns, rolling, steps=(Fits().compute, step))["vrp"]


def test_premium_sets_implied_against_the_variance_expected_over_its_own_maturity():
    returns = returns_of("A")
    rows = premium_of(returns, vix_of(returns), rolling_spec(["garch"]), maturities=(30, 91))
    fit = sv.fit(returns["A"][:"2020-03-02"].iloc[-260:], "garch")

    for maturity, days in ((30, 21), (91, 63)):
        row, realized = (one(rows, date="2020-03-02", model=m, maturity_days=maturity) for m in ("garch", "realized"))
        assert row.expected == pytest.approx(100 * np.sqrt(252 * np.mean(fit.forecast(days) ** 2)))
        assert realized.expected == pytest.approx(
            100 * np.sqrt(252 * np.mean(returns["A"][:"2020-03-02"].iloc[-days:] ** 2))
        )
        assert (row.premium, row.variance_premium) == pytest.approx(
            (row.implied - row.expected, row.implied**2 - row.expected**2)
        )


@pytest.mark.parametrize(("freq", "periods", "returns_in_30_days"), [("B", 252, 21), ("D", 365, 30)])
def test_year_has_365_days_for_a_ticker_that_trades_every_day(freq, periods, returns_in_30_days):
    found = days_a_year(Panel.of_frame(returns_of("A", freq=freq)), np.array([100]))
    assert (found[0], observations(np.array([30]), found)[0]) == (periods, returns_in_30_days)


def test_premium_of_the_vix_over_realised_volatility(market_data):
    closes, vix = (
        pd.read_parquet(market_data / name).astype({"date": "M8[ns]"}).set_index("date")["close"]
        for name in ("sp500.parquet", "vix.parquet")
    )
    returns = np.log(closes).diff()["1989":"2021"].to_frame("^GSPC")
    rolling = replace(rolling_spec(["historical"], refit="yearly"), start=day("1990-01-02"))
    rows = premium_of(returns, vix, rolling).query("model == 'realized'")

    assert rows["premium"].mean() == pytest.approx(4.18, abs=0.005)
    assert (rows["premium"] > 0).mean() == pytest.approx(0.893, abs=0.0005)
    march = one(rows, date="2020-03-31")
    assert (march.implied, march.expected) == pytest.approx((53.54, 93.41), abs=0.005)
