"""Refactoring must not make stored rows stale, and a changed option must."""

import dataclasses

import numpy as np
import pytest

from sv_pipeline.errors import UserError
from sv_pipeline.fitting import store
from sv_pipeline.fitting.fingerprint import STORED_AS, literal, model_text
from sv_pipeline.fitting.records import fit_windows
from sv_pipeline.fitting.spec import specify
from sv_pipeline.fitting.windows import windows_of
from sv_pipeline.models.garch.garch import Garch
from sv_pipeline.models.table import MODELS
from sv_pipeline.settings import Settings, parse_settings

RELEASED = "Garch(dist='normal', arch_lags=1, garch_lags=1) v1"


@dataclasses.dataclass(frozen=True, kw_only=True)
class Renamed(Garch):
    new_option: bool = False


def test_a_renamed_class_and_a_new_option_at_its_default_change_nothing(monkeypatch):
    monkeypatch.setitem(MODELS, "garch", f"{Renamed.__module__}:Renamed")
    assert model_text(Renamed()) == RELEASED
    assert model_text(Renamed(new_option=True)) == RELEASED.replace(")", ", new_option=True)")


def test_a_users_model_is_stored_as_the_first_release_stored_it():
    assert model_text(Renamed()) == f"{Renamed()!r} v1"


def test_every_model_has_a_stored_name():
    assert STORED_AS.keys() == MODELS.keys()


def test_an_object_cannot_be_part_of_a_fingerprint():
    assert literal((1, [0.5, "a"], (None,), ())) == repr((1, [0.5, "a"], (None,), ()))
    with pytest.raises(TypeError, match="not Garch"):
        literal((1, Garch()))


def test_a_new_setting_changes_the_settings_digest_only_where_it_is_set():
    class Later(Settings):
        new_key: int = 0

    today = parse_settings('start = 2020-01-02\n[prices]\nsource = "sample"')
    keys = today.model_dump(exclude_defaults=True)
    assert Later(**keys).digest == today.digest != Later(**keys, new_key=1).digest


def test_a_fit_state_of_a_newer_format_is_refused(monkeypatch):
    spec, windows = specify("historical"), windows_of(np.random.default_rng(0).normal(size=(1, 100)))
    with monkeypatch.context() as later:
        later.setattr(store, "FORMAT", store.FORMAT + 1)
        states = fit_windows(spec, windows, [0.05]).states
    with pytest.raises(UserError, match="from a newer release"):
        store.unpack(spec, states, 1)
