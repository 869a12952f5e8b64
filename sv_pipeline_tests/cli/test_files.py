import re

import numpy as np
import pandas as pd
import pytest

import sv_pipeline as sv
from sv_pipeline.cli import main
from sv_pipeline_tests.made_up_chains import cboe_text, chain

DAYS = pd.bdate_range("2019-01-01", periods=601)
RETURNS = np.random.default_rng(3).standard_t(5, 600) / 100
CLOSES = pd.Series(100 * np.exp(np.append(0, RETURNS).cumsum()), DAYS.rename("Date"), name="Close")


@pytest.fixture
def run(capsys):
    def command(*arguments, code=0):
        with pytest.raises(SystemExit) as stop:
            main(list(map(str, arguments)))
        printed = capsys.readouterr()
        assert (stop.value.code or 0) == code, printed.err
        return printed.out + printed.err

    return command


def test_inspect_shows_the_inferences_the_rows_and_what_was_left_out(run, tmp_path):
    path = tmp_path / "[bold]IBEX.csv"
    path.write_text("Fecha;Último\n03/04/2021;8.577,60\n04/04/2021;0\n", "utf-8")
    assert "Set dayfirst" in run("inspect", path, code=1)
    shown = run("inspect", path, "--dayfirst")
    for fact in ("separator +semicolon", "close column +Último", r"2021-04-03 +\[bold]IBEX +8577.6", "0 +not positive"):
        assert re.search(fact, shown)


def test_inspect_knows_a_chain_and_shows_what_each_expiry_implies(run, tmp_path):
    (path := tmp_path / "quotedata.csv").write_text(cboe_text(chain(tick=0.01), "March 6, 2021 at 9:00 AM EST"))
    shown = run("inspect", path)
    for fact in ("2021-03-05, from the title", r"2021-03-26 +pm +21.00 +100.1", r"ACME on 2021-03-05 is 25\.\d\d"):
        assert re.search(fact, shown)


def test_fit_prints_the_risk_of_the_chosen_ticker(run, tmp_path):
    pd.DataFrame({"A": CLOSES**2, "B": CLOSES}).to_csv(path := tmp_path / "wide.csv")
    assert "--ticker" in run("fit", path, code=1)
    shown = run("fit", path, "--ticker", "B", "--model", "historical", "-o", "mean=zero", "--alpha", 0.05)
    risk = sv.fit(RETURNS, "historical", mean="zero").risk(0.05)
    assert re.search(rf"0.05 +{risk.value_at_risk:.2%} +{risk.expected_shortfall:.2%}", shown)
    assert f"Risk of B for the day after {DAYS[-1]:%Y-%m-%d}" in shown


def test_fit_leaves_out_a_return_across_a_long_gap(run, tmp_path):
    CLOSES.drop(DAYS[100:150]).to_csv(path := tmp_path / "A.csv")
    shown = run("fit", path, "--model", "historical")
    assert "on 549 returns" in shown
    assert "were left out" in shown


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [([], "--returns"), (["--returns", "-o", "dist"], "NAME=VALUE"), (["--returns", "--vix", "v.csv"], "no dates")],
)
def test_mistakes_with_a_file_of_returns(run, tmp_path, arguments, cause):
    pd.DataFrame({"return": RETURNS}).to_csv(path := tmp_path / "r.csv", index=False)
    assert cause in run("fit", path, *arguments, code=1)


def test_fit_gives_the_dem_gbp_benchmark(run, market_data):
    """Fiorentini, Calzolari and Panattoni (1996)."""
    shown = run("fit", market_data / "dem_gbp.csv", "--returns", "-o", "mean=constant")
    estimates = [float(re.search(rf"^ *{name} +(\S+)", shown, re.MULTILINE)[1]) for name in ("omega", "alpha", "beta")]
    assert estimates == pytest.approx([0.0107613, 0.153134, 0.805974], rel=1e-4)


def test_inspect_holdings_shows_the_columns_the_positions_and_the_sums_by_currency(run, tmp_path):
    path = tmp_path / "book_2024-03-28.csv"
    path.write_text("Symbol,Amount,Currency\n[bold]A,1200,USD\nJ,-900,JPY\nCash,50,USD\n", "utf-8")
    assert "value_column or quantity_column" in run("inspect", path, "--holdings", code=1)
    shown = run("inspect", path, "--holdings", "-o", "value_column=Amount")
    for fact in ("2024-03-28, from the file's name", "value column +Amount", r"\[bold]A +1,200.00", "USD +1,250.00"):
        assert re.search(fact, shown)
