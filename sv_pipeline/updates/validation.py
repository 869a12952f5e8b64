"""The asset that holds the full set of tests for each month's end, and the same tests for any other day."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sv_pipeline.steps.backtests import look_back
from sv_pipeline.steps.batch import Batch, Tables
from sv_pipeline.steps.days import Days
from sv_pipeline.steps.rules import Rules
from sv_pipeline.steps.validation import month_ends, validation
from sv_pipeline.updates.backtests import Backtests
from sv_pipeline.updates.daily import Alert, Work
from sv_pipeline.updates.reading import read_walk
from sv_pipeline.updates.scene import Scene
from sv_pipeline.updates.spans import Span
from sv_pipeline.updates.tickers import walk_share
from sv_pipeline.warehouse import Connection
from sv_pipeline.warehouse.catalogue import TABLES

OUTCOMES = 6_000_000  # the most that a batch should test, over all its windows and levels


class Validation(Backtests):
    """Every test of VaR and ES, with exact or simulated p-values, on each month's last trading day."""

    name = "validation"
    tables = ("validation",)

    def depends_on(self, scene: Scene, model: str, subject: str | None) -> object:
        return super().depends_on(scene, model, subject), scene.calendar.code

    def share(self, scene: Scene, days: Span, models: int) -> float:
        rules = scene.rules
        if not len(ends := month_ends_in(rules, days)):
            return 1 / OUTCOMES
        tested = len(ends) * models * len(rules.alphas) * len(rules.horizons) * rules.backtest_window
        walked = Span(max(days.first - look_back(rules) * 3 // 2, rules.start), days.last)
        return max(tested / OUTCOMES, super().share(scene, days, models), walk_share(rules, walked, 0, simulates=True))

    def read(self, connection: Connection, scene: Scene, work: Work, stand_in: bool = False) -> Any:
        """A batch, or on most nights None."""
        if not len(ends := month_ends_in(scene.rules, work.days)):
            return None
        since = {model: np.maximum(first, ends[0]) for model, first in work.since.items()}
        return _read(connection, scene, Work(work.subjects, since, work.last))

    def compute(self, batch: Batch | None) -> Tables:
        return {} if batch is None else validation(batch)

    def alerts(self, connection: Connection, scene: Scene, days: Span) -> Iterator[Alert]:
        return iter(())


def month_ends_in(rules: Rules, days: Span) -> Days:
    ends = month_ends(rules.sessions)
    return ends[(days.first <= ends) & (ends <= days.last)]


def validation_on(connection: Connection, scene: Scene, tickers: Sequence[str], day: int) -> pd.DataFrame:
    """The rows that `validation` would have for a day whose `risk` is stored. A ticker needs a price on it."""
    work = Work(tuple(tickers), dict.fromkeys(scene.rules.models, np.full(len(tickers), day)), day)
    tables = validation(_read(connection, scene, work), np.array([day])) if len(tickers) else {}
    names = list(TABLES["validation"].names)
    return tables["validation"].to_pandas(date_as_object=False)[names] if tables else pd.DataFrame(columns=names)


def _read(connection: Connection, scene: Scene, work: Work) -> Batch:
    """What `backtests` reads, and what it takes to walk through those forecasts again for their PITs."""
    backtested = Backtests().read(connection, scene, work)
    returns, oldest = backtested.returns, np.full(len(work.subjects), work.last)
    np.minimum.at(oldest, returns.owner, np.maximum(returns.days, scene.rules.start))
    walked = read_walk(
        connection, scene.rules, replace(work, since=dict.fromkeys(work.since, oldest)), scene.rules.window
    )
    return replace(walked, since=work.since, stored=walked.stored | backtested.stored)
