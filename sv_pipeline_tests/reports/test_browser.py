"""The report in Chromium, as a reader uses it: clicked, searched, on a phone and in print."""

import re

import pytest

from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.reports.publishing import publish
from sv_pipeline_tests.engine.homes import make_home, market, update

UNDRAWN = "[...document.querySelectorAll('.chart')].filter(c => c.offsetParent && !c.querySelector('svg')).length"


@pytest.fixture(scope="module")
def files(fund):
    done = publish(PipelineConfig.of(fund))
    return {name: path.as_uri() for name, path in [("overview", done.overview), *done.pages]}


@pytest.fixture(scope="module")
def crash(tmp_path_factory):
    """The overview of a day on which all of 14 tickers breach their VaR."""
    closes = market([f"T{number}" for number in range(14)])[0]
    closes.iloc[-1] = closes.iloc[-2] * ([0.85] + [0.75] * 13)
    home = make_home(tmp_path_factory.mktemp("crash"), closes, models='["ewma"]', alphas="[0.05]", start="2020-03-30")
    update(home)
    return publish(PipelineConfig.of(home)).overview.as_uri()


@pytest.fixture(autouse=True)
def patient(page):
    """Drawing a ticker's charts can take longer than Playwright's 30 seconds on a busy machine."""
    page.set_default_timeout(180_000)


def table(page, title):
    return page.locator("figure.table", has=page.locator("figcaption", has_text=title))


@pytest.mark.parametrize("name", ["overview", "fund", "US"])
def test_a_page_draws_its_charts_offline_and_fits_a_phone(page, files, name):
    problems = []
    page.on("console", lambda message: message.type == "error" and problems.append(message.text))
    page.on("pageerror", lambda error: problems.append(error))
    page.on("request", lambda request: request.url.startswith(("file:", "data:")) or problems.append(request.url))
    page.set_viewport_size({"width": 390, "height": 800})
    page.goto(files[name])
    assert page.locator(".chart:visible").count() > 0
    assert page.evaluate(UNDRAWN) == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    assert problems == []


def test_a_click_leads_to_a_ticker_whose_verdicts_follow_the_chosen_level(page, files):
    page.goto(files["overview"])
    table(page, "Every ticker's").get_by_role("link", name="US", exact=True).click()
    page.wait_for_url("**/tickers/US.html")
    assert "the 95% one-day VaR of ewma had" in page.locator("nav").inner_text()
    page.get_by_role("button", name="20% (80% VaR)").first.click()
    shown = page.locator("body").inner_text()
    assert "20% chance of losing" in shown
    assert shown.count("the 80% one-day VaR of ewma had") == 2
    assert "95% one-day VaR" not in shown


def test_a_search_with_a_hyphen_finds_a_minus_and_print_has_every_breach(page, crash):
    page.goto(crash)
    breaches, tickers = table(page, "Breaches on").locator("tbody tr:visible"), table(page, "Every ticker's")
    tickers.get_by_role("searchbox").fill("-16.25")  # the log of 0.85
    assert tickers.locator("tbody th:visible").all_inner_texts() == ["T0"]
    assert breaches.count() == 8
    page.emulate_media(media="print")
    assert breaches.count() == 14


def test_a_portfolio_prints_on_two_pages_without_jargon_and_its_details_on_request(page, files):
    def sheets():
        return len(re.findall(rb"/Type\s*/Page\b", page.pdf(format="A4")))

    page.goto(files["fund"])
    assert sheets() <= 2
    page.get_by_label("Print them too").check()
    assert sheets() > 2
    page.get_by_label("Print them too").uncheck()
    page.emulate_media(media="print")
    printed = page.locator("body").inner_text().lower()
    assert "overshoots" in printed
    assert not any(word in printed for word in ("tick loss", "p-value", "qlike"))
