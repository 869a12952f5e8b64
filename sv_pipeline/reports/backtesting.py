"""One subject's forecasts against what happened: charts, zones, tests and a verdict. For tickers and portfolios alike."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from sv_pipeline.charts.risk import backtest_chart, limits_chart
from sv_pipeline.reports import wording as say
from sv_pipeline.reports.blocks import Cell, Chart, Table, Text
from sv_pipeline.risk.validation.battery import TESTS, verdict

_RETURN = "return, %"


@dataclass(frozen=True)
class Record:
    """The forecasts of one level and horizon, as fractions, by the day of their outcome. A column for each model."""

    alpha: float
    horizon: int
    outcomes: pd.Series
    value_at_risk: pd.DataFrame
    expected_shortfall: pd.DataFrame

    @classmethod
    def of(cls, rows: pd.DataFrame, alpha: float, horizon: int, models: Sequence[str]) -> Record:
        """From rows like those of the mart `outcomes`."""
        rows = at_level(rows, alpha, horizon)
        outcomes = rows.groupby("outcome_date")["outcome"].first()
        var, es = (by_model(rows, name, models, "outcome_date") for name in ("value_at_risk", "expected_shortfall"))
        return cls(alpha, horizon, outcomes, var, es)

    def take(self, days: Any) -> Record:
        """By position."""
        parts = (part.iloc[days] for part in (self.outcomes, self.value_at_risk, self.expected_shortfall))
        return Record(self.alpha, self.horizon, *parts)

    def since(self, date: Any) -> Record:
        return self.take(self.outcomes.index >= pd.Timestamp(date))

    def tested(self, window: int) -> Record:
        """What a backtest covers: of the last `window` forecasts, those that do not overlap."""
        return self.take(sorted(range(len(self.outcomes))[: -window - 1 : -self.horizon]))


def at_level(rows: pd.DataFrame, alpha: float, horizon: int) -> pd.DataFrame:
    """With the rows that are of all levels."""
    return rows[((rows["alpha"] == alpha) | rows["alpha"].isna()) & (rows["horizon"] == horizon)]


def by_model(rows: pd.DataFrame, values: str, models: Sequence[str], index: str = "date") -> pd.DataFrame:
    return rows.pivot(index=index, columns="model", values=values).reindex(columns=list(models)).astype(float)


def in_order(rows: pd.DataFrame, models: Sequence[str]) -> pd.DataFrame:
    """A row for each model, empty where it has none."""
    return rows.set_index("model").reindex(list(models))


def hits_chart(record: Record, model: str) -> Chart:
    var, es = 100 * record.value_at_risk[model], 100 * record.expected_shortfall[model]
    return Chart(
        f"Returns against the {say.measure(record.alpha, record.horizon)} and ES of {model}",
        backtest_chart(100 * record.outcomes, var, es, _RETURN),
        "Each forecast stands on the day of its outcome, below zero as it is a loss. Drag to zoom; double-click to go back.",
    )


def rivals_charts(record: Record) -> list[Chart]:
    measure, outcomes = say.measure(record.alpha, record.horizon), 100 * record.outcomes
    hint = "Click a name to hide that model; double-click to see it alone."
    return [
        Chart(f"Each model's {measure}", limits_chart(outcomes, 100 * record.value_at_risk, _RETURN), hint),
        Chart(
            f"Each model's {measure.replace('VaR', 'ES')}",
            limits_chart(outcomes, 100 * record.expected_shortfall, _RETURN, mark_hits=False),
        ),
    ]


def zones_table(backtests: pd.DataFrame, tests: pd.DataFrame, alpha: float, horizon: int) -> Table:
    """From one level's rows of `backtests`, indexed by model, and of `validation`."""
    rows = []
    for model, row in backtests.iterrows():
        p_values = tests.loc[tests["model"] == model, "p_value"].dropna()
        rejected = int((p_values <= say.SIGNIFICANCE).sum())
        tally = Cell(f"{rejected} of {len(p_values)}", rejected) if len(p_values) else Cell(say.ABSENT)
        counts = say.count(row["n"]), say.count(row["hits"]), say.number(row["n"] * alpha, ".1f")
        rows.append([str(model), say.state(row["zone"]), *counts, tally])
    header = ["Model", "Basel zone", "Forecasts", "Hits", "Expected", "Tests that reject"]
    return Table(f"Backtest of the {say.measure(alpha, horizon)}", header, rows)


def tests_table(tests: pd.DataFrame, model: str) -> Table:
    """One model's rows of `validation` at one level, each with its verdict."""
    found = {row.test: row for row in tests[tests["model"] == model].itertuples()}
    rows = []
    for name, meaning in TESTS.items():
        if (row := found.get(name)) is not None:
            p_value = say.p_value(row.p_value, flagged=False)
            tone: Any = "" if p_value.order is None else "bad" if p_value.order <= say.SIGNIFICANCE else "good"
            words = Cell(say.sentence(verdict(name, row.p_value, row.message)), tone=tone)
            rows.append([meaning.title, words, p_value, say.number(row.statistic, "z.2f")])
    note = "The p-values are exact or simulated. Of so many tests, one may well reject a right model by chance."
    return Table(f"Each test of {model}", ["Test", "Verdict", "p-value", "Statistic"], rows, note)


def trust(backtest: pd.Series, tests: pd.DataFrame, alpha: float, horizon: int) -> Text:
    """From a model's row of `backtests`, named after it, and its rows of `validation`.

    No, if the zone is red or a test rejects even after Bonferroni's correction for their number.
    """
    model, measure = backtest.name, say.measure(alpha, horizon)
    if not backtest["n"] > 0:
        return Text(f"Too early to say: no forecast of {model} has an outcome yet.", "caution")
    facts = f"the {measure} of {model} had {say.many(backtest['hits'], 'hit')} in {say.many(backtest['n'], 'forecast')}"
    facts += f", against {backtest['n'] * alpha:.1f} expected"
    tests = tests[tests["model"] == model].dropna(subset="p_value").sort_values("p_value", kind="stable")
    rejected = tests[tests["p_value"] <= say.SIGNIFICANCE]
    findings = f" None of {len(tests)} tests rejects it." if len(tests) else ""
    if len(rejected):
        why = TESTS[rejected["test"].iloc[0]].finding
        findings = f" {len(rejected)} of {len(tests)} tests reject{'s' * (len(rejected) == 1)} it: {why}."
    if not isinstance(zone := backtest["zone"], str):
        return Text(f"Too early to say, as the backtest's window is not full: {facts}.{findings}", "caution")
    words = f"{facts}, which is in the {zone} zone.{findings}"
    if zone == "red" or (tests["p_value"] * len(tests) <= say.SIGNIFICANCE).any():
        return Text(f"No: {words}", "bad")
    return (
        Text(f"With care: {words}", "caution") if zone == "yellow" or len(rejected) else Text(f"Yes: {words}", "good")
    )
