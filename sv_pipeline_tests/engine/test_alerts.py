import json
import threading
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import pytest

from sv_pipeline.engine import webhook as posting
from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.status import status_of
from sv_pipeline.errors import UserError
from sv_pipeline_tests.engine.homes import make_home, market, set_prices, update

SECRET = "T000/hush"


class Webhook(BaseHTTPRequestHandler):
    def do_POST(self):
        text = json.loads(self.rfile.read(int(self.headers["Content-Length"])))["text"]
        if self.server.answer == 200:
            self.server.messages.append(text)
        self.send_response(self.server.answer)
        self.send_header("Retry-After", self.server.retry_after)
        self.end_headers()

    def log_message(self, *arguments):
        pass


@pytest.fixture
def webhook(monkeypatch):
    with HTTPServer(("127.0.0.1", 0), Webhook) as server:
        server.messages, server.answer, server.retry_after = [], 200, "0"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("SV_PIPELINE_WEBHOOK_URL", f"http://127.0.0.1:{server.server_port}/{SECRET}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield server
        server.shutdown()


def crashing():
    """Calm from 26 March on, but for <A>, which loses a fifth on the 27th, 30th and 31st."""
    closes, _ = market(["^GSPC", "<A>"])
    closes["2020-03-26":] = closes.loc["2020-03-25"].to_numpy()
    closes.loc["2020-03-27":, "<A>"] *= [0.8, 0.64, 0.51]
    return closes


def home_on(tmp_path, day, sections="[alerts]"):
    return make_home(tmp_path, crashing()[:day], models='["historical"]', alphas="[0.01]", sections=sections)


def test_breach_and_red_zone_are_each_sent_once_and_history_never(tmp_path, webhook):
    update(home := home_on(tmp_path, "2020-03-26"))
    assert webhook.messages == []

    for day in ("2020-03-27", "2020-03-27", "2020-03-31", "2020-03-31"):
        set_prices(home, crashing()[:day])
        update(home)
    first, second = webhook.messages
    assert "• 2020-03-27 &lt;A&gt;: historical at 1%" in first
    assert "2020-03-27" not in second
    assert second.split("turned red:")[0].count("&lt;A&gt;") == 2
    assert (first + second).count("turned red:\n") == second.split("turned red:")[1].count("•") == 1


def test_alerts_are_off_by_default(tmp_path, webhook):
    update(home_on(tmp_path, "2020-03-31", sections=""))
    assert webhook.messages == []


def test_alert_that_was_refused_is_sent_by_the_next_run_and_its_url_kept_secret(tmp_path, webhook):
    webhook.answer = 500
    update(home := home_on(tmp_path, "2020-03-27"))
    status = status_of(PipelineConfig.of(home))
    assert status.needs_attention
    assert "HTTP 500" in str(status)
    assert SECRET not in str(status) + (home.path / "journal.json").read_text()

    webhook.answer = 200
    update(home)
    assert len(webhook.messages) == 1


def test_failure_is_sent_once(tmp_path, webhook):
    home = home_on(tmp_path, "2020-03-26")
    (home.path / "prices.parquet").unlink()
    for _ in range(2):
        with pytest.raises(UserError):
            update(home)
    (message,) = webhook.messages
    assert "A run failed" in message
    assert "prices.parquet" in message


def test_suspect_price_is_sent_once_and_marks_the_breach_that_it_causes(tmp_path, webhook):
    closes = crashing()[:"2020-03-26"]
    closes.loc["2020-03-26", "<A>"] /= 100
    home = make_home(tmp_path, closes, models='["historical"]', alphas="[0.01]", sections="[alerts]")
    update(home)
    update(home)
    (message,) = webhook.messages
    assert "Risk that rests on a suspect price:\n• 2020-03-26 &lt;A&gt;: &lt;A&gt; went from" in message
    assert "• 2020-03-26 &lt;A&gt; (suspect price): historical at 1%" in message


@pytest.fixture
def clock(monkeypatch, webhook):
    """Time passes only in the pauses, after each of which the webhook accepts messages."""

    def sleep(seconds):
        clock.now += seconds
        webhook.answer = 200 if seconds else webhook.answer

    clock = SimpleNamespace(now=1e9, time=lambda: clock.now, sleep=sleep)
    monkeypatch.setattr(posting, "time", clock)
    return clock


@pytest.mark.parametrize(("retry_after", "pause"), [("7", 7), (formatdate(1e9 + 9, usegmt=True), 9), ("soon", 1)])
def test_a_short_pause_that_the_webhook_asks_for_is_waited_out(webhook, clock, retry_after, pause):
    webhook.answer, webhook.retry_after = 429, retry_after
    posting.post(f"http://127.0.0.1:{webhook.server_port}/", "news")
    assert (webhook.messages, clock.now - 1e9) == (["news"], pause)


def test_a_refused_failure_alert_is_kept_until_the_webhook_allows_it(tmp_path, webhook, clock):
    home = home_on(tmp_path, "2020-03-26")
    (home.path / "prices.parquet").unlink()
    webhook.answer, webhook.retry_after = 429, "600"
    with pytest.raises(UserError):
        update(home)

    set_prices(home, crashing()[:"2020-03-26"])
    clock.sleep(60)
    update(home)
    assert webhook.messages == []
    assert "asked for a pause" in str(status_of(PipelineConfig.of(home)))

    clock.sleep(600)
    for _ in range(2):
        update(home)
    (message,) = webhook.messages
    assert "prices.parquet" in message
