import datetime as dt
import re
from pathlib import Path

import pytest

from sv_pipeline.errors import UserError
from sv_pipeline.settings import Alerts, Cluster, Implied, Portfolio, Prices, Settings, parse_settings
from sv_pipeline.settings.template import SAMPLE_SETTINGS, settings_text


def settings(top="", prices='source = "sample"', more=""):
    return parse_settings(f"start = 2018-01-02\n{top}\n[prices]\n{prices}\n{more}")


def test_without_a_vix_the_default_models_leave_gas_vix_out_and_say_so():
    assert [choice.name for choice in settings().chosen_models] == [
        *("historical", "garch", "gjr_t", "egarch_t", "sv_qml", "sv", "ensemble")
    ]
    assert "gas_vix is left out" in settings().notes[0]
    sample = parse_settings(SAMPLE_SETTINGS)
    assert "gas_vix" in [choice.name for choice in sample.chosen_models]
    assert sample.notes == []


def test_new_home_leads_with_pooled_and_an_older_one_is_told_how_to():
    new = parse_settings(settings_text(dt.date(2020, 1, 2), "XNYS", {"source": "files", "path": "prices"}))
    assert (new.leading_model, new.suggestions) == ("pooled", [])
    assert "There is no VIX" in new.notes[0]
    assert settings().leading_model == "ensemble"
    advised = settings("\n".join(re.findall(r'models = \[.*\]|lead = "\w+"', settings().suggestions[0])))
    assert (advised.chosen_models, advised.lead) == (new.chosen_models, "pooled")


def test_a_model_is_a_name_or_a_table_with_options():
    chosen = settings('models = ["garch", { name = "sv2", model = "sv_warma", order = 2 }]').chosen_models
    assert [(c.name, c.model, c.options) for c in chosen] == [("garch", "garch", {}), ("sv2", "sv_warma", {"order": 2})]


@pytest.mark.parametrize(
    ("top", "zone", "time"),
    [
        ("", "America/New_York", dt.time(17)),
        ('timezone = "UTC"', "UTC", dt.time(22)),  # after the close in winter too
        ('calendar = "XLON"', "Europe/London", dt.time(17, 30)),
        ('calendar = "24/7"', "UTC", dt.time(1)),
        ('run_at = "22:30"', "America/New_York", dt.time(22, 30)),
    ],
)
def test_the_schedule_is_an_hour_after_the_close(top, zone, time):
    assert (settings(top).schedule_zone, settings(top).schedule_time) == (zone, time)


@pytest.mark.parametrize(
    ("parts", "complaint"),
    [
        ({"top": "windw = 5"}, "Did you mean 'window'"),
        ({"top": 'refit = "montly"'}, "Did you mean 'monthly'"),
        ({"prices": 'sorce = "sample"'}, "Did you mean 'source'"),
        ({"more": '[[implied]]\nsource = "sample"\nunderlyng = "A"'}, "Did you mean 'underlying'"),
        ({"more": "window = 500"}, "Move it above the first section"),
        ({"top": "alphas = [0.99]"}, "alphas should be less than 0.5, not 0.99"),
        ({"top": "alphas = [nan]"}, "alphas should be"),
        ({"top": "alphas = []"}, "alphas must not be empty"),
        ({"top": "horizons = [true]"}, "horizons should be a valid integer"),
        ({"top": "window = 100"}, "min_window (250) is above window (100)"),
        ({"top": "end = 2017-01-02"}, "before start"),
        ({"top": "end = 2019"}, "2019 is a number"),
        ({"top": 'timezone = "Paris"'}, "not a time zone"),
        ({"top": 'models = ["garch", "garch"]'}, "listed twice"),
        ({"top": "models = [3]"}, "give a name"),
        ({"top": "start = 1"}, "not valid TOML"),
        ({"prices": 'source = "files"'}, "needs a path"),
        ({"prices": 'source = "yahoo"'}, "needs tickers"),
        ({"more": '[[implied]]\nsource = "yahoo"\nunderlying = "A"'}, "needs the ticker"),
    ],
)
def test_a_mistake_is_named(parts, complaint):
    with pytest.raises(UserError, match=re.escape(complaint)):
        settings(**parts)


@pytest.mark.parametrize("key", ["url", "url_variable"])
def test_a_webhooks_url_is_not_repeated(key):
    with pytest.raises(UserError) as raised:
        settings(more=f'[alerts]\n{key} = "https://hooks.example/secret"')
    assert "secret" not in str(raised.value)


def test_the_template_keeps_odd_text_and_its_comments_are_valid_settings():
    path = 'C:\\prices\\"é😀"\x7f{x}.csv'
    text = settings_text(dt.date(2020, 1, 2), "24/5", {"source": "files", "path": path})
    assert parse_settings(text).prices.path == (path,)
    uncommented = parse_settings(re.sub(r"^# (?=\w+ = |\[)", "", text, flags=re.MULTILINE))
    assert uncommented.alerts == Alerts()
    assert (uncommented.alphas, uncommented.window) == (settings().alphas, settings().window)


def test_every_key_is_in_the_manual():
    manual = (Path(__file__).parents[1] / "docs" / "settings.md").read_text(encoding="utf-8")
    keys = {key for section in (Settings, Prices, Implied, Portfolio, Alerts, Cluster) for key in section.model_fields}
    assert [key for key in sorted(keys) if not re.search(rf"`\[*{key}\b", manual)] == []


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("window =\u00a0500", "U+00A0 (no-break space). Delete it"),
        ("window = 500\u200b  # é", "U+200B (zero width space). Delete it"),
        ("calendar = “XNYS”", "(left double quotation mark)"),
        ("alphas = [0.01\uff0c0.05]", "(fullwidth comma)"),
        (r'path = "C:\Users\prices"', "'single quotes'"),
        (r'path = "D:\prices"', "'single quotes'"),
    ],
)
def test_a_character_that_breaks_the_toml_is_named(line, cause):
    with pytest.raises(UserError, match="line 2") as raised:
        parse_settings(f"start = 2020-01-02\n{line}\n")
    assert cause in str(raised.value)
