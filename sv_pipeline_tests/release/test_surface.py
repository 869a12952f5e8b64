"""A program written against a release keeps working."""

import json

import pytest

from sv_pipeline_tests.release.corrected import CORRECTED
from sv_pipeline_tests.release.facts import arguments, breaks, read
from sv_pipeline_tests.release.fingerprints import fingerprints
from sv_pipeline_tests.release.freeze import RELEASES
from sv_pipeline_tests.release.surface import RECORD, surface

# Values that a release accepted, but with which it could only crash or never end.
EXCUSED = {
    # Its portmanteau test took 3 GB with 100 levels, growing with their square: over 50 GB at this limit.
    "1b03324": ["new restriction: setting alphas: at most 500 long"],
}


@pytest.fixture(scope="module")
def today():
    return surface()


def test_every_recorded_release_is_checked():
    assert {folder.name for folder in RELEASES.iterdir()} == CORRECTED.keys()


@pytest.mark.parametrize("release", CORRECTED)
def test_every_fact_of_a_release_still_holds(release, today):
    assert breaks(read(RELEASES / release / "surface.txt"), today) == EXCUSED.get(release, [])


def test_todays_surface_is_recorded(today):
    assert today == read(RECORD), "Run `python -m sv_pipeline_tests.release.surface`, and read what it changes."


@pytest.mark.parametrize("release", CORRECTED)
def test_each_model_has_the_digest_that_a_release_stored(release):
    released = [json.loads(line) for line in sorted(read(RELEASES / release / "fingerprints.jsonl"))]
    for correction in CORRECTED[release]:
        if correction.table == "fits" and "settings_hash" in (correction.columns or ()):
            released = [entry for entry in released if entry["model"] not in correction.models]
    assert fingerprints([(entry["model"], entry["options"]) for entry in released]) == released


@pytest.mark.parametrize(
    ("later", "is_break"),
    [
        (lambda returns, alpha=0.01, lags=5, *, seed=0, mean=None: None, False),
        (lambda returns=None, alpha=0.01, seed=0: None, False),
        (lambda returns, alpha=0.05, *, seed=0: None, True),
        (lambda returns, lags=5, alpha=0.01, *, seed=0: None, True),
        (lambda returns, *, alpha=0.01, seed=0: None, True),
        (lambda series, alpha=0.01, *, seed=0: None, True),
        (lambda returns, alpha=0.01, *, seed=0, lags: None, True),
        (lambda returns, alpha=0.01, *, seed: None, True),
    ],
)
def test_a_signature_may_only_gain_optional_arguments(later, is_break):
    released = set(arguments("sv.f()", lambda returns, alpha=0.01, *, seed=0: None))
    assert bool(breaks(released, set(arguments("sv.f()", later)))) == is_break


@pytest.mark.parametrize(
    ("facts", "is_break"),
    [
        ([">= 1", "< 10"], False),
        ([">= 0", "<= 10"], False),
        ([], False),
        (["> 1", "< 10"], True),
        ([">= 1", "<= 9"], True),
        (["required"], True),
    ],
)
def test_a_setting_may_only_allow_more(facts, is_break):
    def lines(facts):
        return {"setting", "setting lags", *(f"setting lags: {fact}" for fact in facts)}

    assert bool(breaks(lines([">= 1", "< 10"]), lines(facts))) == is_break


def test_a_new_section_may_have_required_keys_and_bounds():
    new = {"setting fx", "setting fx path", "setting fx path: required", "setting fx lag", "setting fx lag: >= 0"}
    assert breaks({"setting"}, {"setting", *new}) == []
