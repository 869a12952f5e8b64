"""Keeps the views of today's figures to what the settings name, as nothing keeps other rows fresh."""

import datetime as dt

from sv_pipeline.updates.scene import Scene
from sv_pipeline.warehouse import Connection
from sv_pipeline.warehouse.metadata import among, recall, remember
from sv_pipeline.warehouse.sql_files import create_view, sql_files

_VIEWS = ("latest_risk", "model_scoreboard")


def narrow_views(connection: Connection, scene: Scene) -> None:
    for name in _VIEWS:
        create_view(connection, name, **{ref: f"(from {ref} where {_named(scene)})" for ref in sql_files()[name].refs})
    remember(connection, "views", _stamp(connection, scene))


def are_narrowed(connection: Connection, scene: Scene) -> bool:
    return recall(connection, "views") == _stamp(connection, scene)


def _named(scene: Scene) -> str:
    end, tickers = scene.settings.end or dt.date.max, scene.settings.prices.tickers
    conditions = [f"date <= '{end}'", among("model", scene.rules.models)]
    return " and ".join([*conditions, among("ticker", tickers)] if tickers else conditions)


def _stamp(connection: Connection, scene: Scene) -> str:
    """A new layout makes every view anew."""
    return f"{recall(connection, 'layout')}: {_named(scene)}"
