"""The report as files. test_browser.py opens it in Chromium."""

import datetime as dt
import re
import shlex

import numpy as np
import pytest

import sv_pipeline as sv
from sv_pipeline.cli import main
from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.reports import wording as say
from sv_pipeline.reports.folder import file_name
from sv_pipeline.reports.publishing import publish
from sv_pipeline.reports.tickers import group
from sv_pipeline_tests.engine.homes import make_home, market, set_prices, set_settings, update
from sv_pipeline_tests.reports.pages import Parsed

HOSTILE = ["<b>x</b>", "../x", "=1+1", "BRK/B", "O'Neil", "</script><i>"]
CLOSES, VIX = market(["^GSPC", *HOSTILE])
CLOSES.iloc[-1, 4] *= 0.7  # a breach of BRK/B
BOOK = (
    '[portfolios."<i>../book"]\nweights = { "<b>x</b>" = 0.8, "O\'Neil" = -0.3 }\nvalue = 1e6\nmodels = ["ccc", "dcc"]'
)


def new_home(path, closes=CLOSES):
    home = make_home(path, closes, VIX[: closes.index[-1]], sections=BOOK)
    update(home)
    return home


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    return new_home(tmp_path_factory.mktemp("report"))


@pytest.fixture(scope="module")
def pages(home):
    done = publish(PipelineConfig.of(home))
    return {name: (path, Parsed(path)) for name, path in [("", done.overview), *done.pages]}


def test_every_page_answers_the_four_questions_in_order_and_states_its_date_units_and_settings(pages):
    assert pages.keys() == {"", "^GSPC", "<i>../book", *HOSTILE}
    for _, page in pages.values():
        places = [page.text.index(question) for question in (say.TOMORROW, say.CHANGED, say.TRUST, say.BEST)]
        assert places == sorted(places)
        assert all(words in page.text for words in ("2020-03-31", "are losses", "Monthly, on the last 100 to 260"))


def test_overview_leads_with_the_portfolio_in_money_and_has_the_stored_risks(home, pages):
    text, where = pages[""][1].text, "date = '2020-03-31' and alpha = 0.05"
    (money,) = sv.query(
        f"select value * value_at_risk from portfolio_risk where {where} and model = 'ccc'", home.path
    ).iloc[0]
    assert text.index(f"{money:,.0f}") < text.index(say.TOMORROW)
    risks = sv.query(f"from risk where {where} and model = 'garch'", home.path)
    for row in risks.itertuples():
        assert re.search(rf"{re.escape(row.ticker)}\s+{row.value_at_risk:.2%}\s+{row.value_at_risk_low:.2%} to", text)


def test_names_stay_text_and_every_link_stays_in_the_folder(home, pages):
    for name, (path, page) in pages.items():
        assert name in page.text
        assert not page.tags & {"b", "i"}
        assert page.html.count("</script>") == 3
        for link in page.links:
            assert (path.parent / link).resolve(strict=True).is_relative_to(home.reports)


def test_file_names_differ_even_where_case_is_ignored():
    names = ["BRK/B", "BRK-B", "BRK.B", "brk-b", "CON", "..", "", "é"]
    assert len({file_name(name).lower() for name in names}) == len(names)
    assert all(
        re.fullmatch(r"[\w-]+\.html", file_name(name), re.ASCII) and file_name(name) != "CON.html" for name in names
    )


def test_names_stay_text_in_sql_and_csv(home, capsys):
    for arguments in (
        ["show", "O'Neil"],
        ["show", "<i>../book"],
        ["query", "select ticker from tickers", "--format", "csv"],
    ):
        with pytest.raises(SystemExit, match="0"):
            main([*arguments, "--home", str(home.path)])
    assert {"'=1+1", "O'Neil", "<b>x</b>"} <= set(capsys.readouterr().out.splitlines())


def test_report_of_an_earlier_day_is_the_one_that_was_written_then(home, tmp_path):
    then, now = (
        publish(PipelineConfig.of(new_home(tmp_path, CLOSES[:"2020-03-18"]))),
        publish(PipelineConfig.of(home), date=dt.date(2020, 3, 18)),
    )
    for (_, earlier), (_, later) in zip(
        [("", then.overview), *then.pages], [("", now.overview), *now.pages], strict=True
    ):
        assert Parsed(earlier).html == Parsed(later).html


def test_of_many_tickers_the_troubled_the_riskiest_and_the_largest_holding_get_a_page(home, monkeypatch):
    for name, value in {"ALL_PAGES": 2, "_RISKIEST": 2, "_LARGEST": 1}.items():
        monkeypatch.setattr(group, name, value)
    leading = "alpha = 0.05 and model = 'garch'"
    breached = sv.query(f"from breaches where outcome_date = '2020-03-31' and {leading}", home.path)["ticker"]
    riskiest = sv.query(f"from latest_risk where {leading} order by value_at_risk desc limit 2", home.path)["ticker"]
    done = publish(PipelineConfig.of(home), date=dt.date(2020, 3, 31), reset=True)
    written = {name for name, _ in done.pages}
    assert written == {"<i>../book", "<b>x</b>", *breached, *riskiest}
    assert (without := {"^GSPC", *HOSTILE} - written)
    assert all(f"sv-pipeline report {shlex.quote(name)}" in Parsed(done.overview).text for name in without)


def test_a_page_that_was_asked_for_is_kept_up_to_date_until_a_reset(home, monkeypatch):
    monkeypatch.setattr(group.Tickers, "usual", ["BRK/B"])
    config, date = PipelineConfig.of(home), dt.date(2020, 3, 30)

    def written(*names, **options):
        return {name for name, _ in publish(config, names, date=date, **options).pages} - {"<i>../book"}

    assert written() == {"BRK/B"}
    assert written("../x") == {"../x"}
    assert {f"tickers/{file_name(name)}" for name in ("../x", "BRK/B")} <= set(
        Parsed(home.reports / "2020-03-30/index.html").links
    )
    assert written() == {"../x", "BRK/B"}
    assert written(everything=True) == written() == {"^GSPC", *HOSTILE}
    assert written(reset=True) == {"BRK/B"}
    assert len(list(home.reports.glob("2020-03-30/tickers/*"))) == 1


def test_with_twenty_tickers_every_name_in_the_overview_is_a_link(tmp_path):
    closes = market([f"T{number}" for number in range(20)])[0]
    update(home := make_home(tmp_path, closes, models='["ewma"]', alphas="[0.05]", start="2020-03-30"))
    overview = Parsed(publish(PipelineConfig.of(home)).overview)
    assert {f"tickers/{name}.html" for name in closes} <= set(overview.links)
    assert not re.search(r'<th class="word">T\d', overview.html)


def test_sentences_give_the_share_of_the_money_that_is_lost_and_say_so(home, pages):
    where = "ticker = 'BRK/B' and model = 'garch' and alpha = 0.05"
    (log_loss,) = sv.query(f"from latest_risk where {where}", home.path)["value_at_risk"]
    text = pages["BRK/B"][1].text
    assert (
        f"5% chance of losing more than {1 - np.exp(-log_loss):.2%} by the close of 2020-04-01: that is the 95% VaR"
        in text
    )
    assert "These are simple returns" in text
    assert f"return was −{-CLOSES['BRK/B'].pct_change().iloc[-1]:.2%}" in text
    assert say.simple_loss(1.12) == "67.37%"


def test_the_overview_gives_one_share_of_tickers_that_the_coverage_test_rejects(home):
    overview = Parsed(publish(PipelineConfig.of(home), date=dt.date(2020, 3, 31), alpha=0.2).overview).text
    rows = "date = '2020-03-31' and model = 'garch' and alpha = 0.2"
    exact = (sv.query(f"from validation where {rows} and test = 'coverage'", home.path)["p_value"] <= 0.05).mean()
    assert (sv.query(f"from backtests where {rows}", home.path)["uc_p"] < 0.05).mean() != exact
    assert f"The coverage test rejects {exact:.1%} of tickers" in overview
    assert re.search(rf"Coverage \(Kupiec\) 7 \d {exact:.1%}", overview)
    assert re.search(rf"garch \S+ {exact:.1%}", overview.partition("Scoreboard at 20%")[2])


def test_commands_are_set_as_code_and_no_backtick_is_left(pages):
    assert all("`" not in page.text for _, page in pages.values())
    assert "<code>model_scoreboard</code>" in pages[""][1].html


def test_stale_results_are_called_so_and_awkward_tickers_still_get_a_page(tmp_path):
    closes = market(["A", "YOUNG", "GONE", "FLAT"])[0].assign(FLAT=1.0)
    closes.loc[:"2020-03-01", "YOUNG"] = closes.loc["2020-02-20":, "GONE"] = np.nan
    home = make_home(
        tmp_path,
        closes,
        sections="[portfolios.idle]\nweights = { FLAT = 1 }\n[portfolios.new]\nweights = { YOUNG = 1 }",
    )
    update(home)
    done = publish(PipelineConfig.of(home))
    texts = {name: Parsed(path).text for name, path in done.pages}
    assert done.notices == []
    assert "One needs 100 returns" in texts["YOUNG"]
    assert "as of that close" in texts["GONE"]
    assert all("There is no" in texts[name] for name in ("FLAT", "idle", "new"))

    set_prices(home, closes)
    set_settings(home, window=200)
    assert "missing or stale" in Parsed(publish(PipelineConfig.of(home)).overview).text
