"""Any entity's forecasts against what happened: charts, zones, tests and a verdict."""

from collections.abc import Sequence
from typing import Any

from sv_pipeline.charts.risk import backtest_chart, limits_chart
from sv_pipeline.labels import has_too_few_hits
from sv_pipeline.reports import wording as say
from sv_pipeline.reports.blocks import Block, Cell, Chart, Line, Selector, Table, Text, Tile, Tone
from sv_pipeline.reports.results import History, Level, Rows
from sv_pipeline.risk.backtests import basel_zone
from sv_pipeline.risk.validation.battery import TESTS, verdict

_RETURN = "return, %"


def hits_chart(history: History, model: str) -> Block:
    if history.outcomes.empty:
        return Text("No forecast has an outcome yet.")
    var, es = 100 * history.value_at_risk[model], 100 * history.expected_shortfall[model]
    return Chart(
        f"Returns against the {history.level.measure()} and ES of {model}",
        backtest_chart(100 * history.outcomes, var, es, _RETURN),
        "A forecast stands on the day of its outcome, below zero as it is a loss. Drag to zoom; double-click to undo.",
    )


def rivals_charts(history: History) -> list[Block]:
    if history.outcomes.empty:
        return []
    level, outcomes = history.level, 100 * history.outcomes
    var = limits_chart(outcomes, 100 * history.value_at_risk, _RETURN)
    es = limits_chart(outcomes, 100 * history.expected_shortfall, _RETURN, mark_hits=False)
    hint = "Click a name to hide that model; double-click to see it alone."
    return [Chart(f"Each model's {level.measure()}", var, hint), Chart(f"Each model's {level.measure('ES')}", es)]


def zone_tile(backtest: Any, alpha: float) -> Tile:
    zone, _, remark = (cell := say.zone(backtest, alpha)).text.partition(", ")
    note = (_hits(backtest) if backtest.n > 0 else "") + (", so the VaR may be too high" if remark else "")
    return Tile("Basel zone", zone, note, cell.tone)


def _hits(backtest: Any) -> str:
    return f"{say.many(backtest.hits, 'hit')} in {say.many(backtest.n, 'forecast')}"


def tables(backtests: Rows, validation: Rows, models: Sequence[str], level: Level) -> list[Block]:
    """Each model's zone, and each of its tests with a verdict."""
    rows: list[Line] = []
    verdicts = {}
    for model in models:
        backtest, tests = backtests.one(model, level), validation.every(model, level)
        tested, rejected = _tested(tests), len(_rejecting(tests))
        tally = Cell(f"{rejected} of {len(tested)}", rejected) if tested else Cell(say.ABSENT)
        counts = say.count(backtest.n), say.count(backtest.hits), say.number(backtest.n * level.alpha, ".1f")
        rows.append([model, say.zone(backtest, level.alpha), *counts, tally])
        if tests:
            verdicts[model] = [_tests_table(tests, f"Each test of {model} at {level.label}")]
    header = ["Model", "Basel zone", "Forecasts", "Hits", "Expected", "Tests that reject"]
    return [Table(f"Backtest of the {level.measure()}", header, rows), Selector("Model", verdicts)]


def _tested(tests: list[Any]) -> list[Any]:
    return sorted((test for test in tests if say.known(test.p_value)), key=lambda test: (test.p_value, test.test))


def _rejecting(tests: list[Any]) -> list[Any]:
    return [test for test in _tested(tests) if test.p_value <= say.SIGNIFICANCE]


def _tests_table(tests: list[Any], title: str) -> Table:
    rows: list[Line] = []
    for row in sorted(tests, key=lambda row: list(TESTS).index(row.test)):
        p_value = say.p_value(row.p_value)
        tone: Tone = "" if p_value.order is None else p_value.tone or "good"
        words = Cell(say.sentence(verdict(row.test, row.p_value, row.message)), tone=tone)
        rows.append([TESTS[row.test].title, words, p_value._replace(tone=""), say.number(row.statistic, "z.2f")])
    note = "The p-values are exact or simulated. Of so many tests, one may well reject a right model by chance."
    return Table(title, ["Test", "Verdict", "p-value", "Statistic"], rows, note)


def trust(backtests: Rows, validation: Rows, model: str, level: Level) -> Text:
    """No, if the zone is red or a test rejects even after Bonferroni's correction for their number.

    Before the backtest's window is full, the hits so far can already say no, but never yes.
    """
    backtest, tests = backtests.one(model, level), _tested(validation.every(model, level))
    if not backtest.n > 0:
        return Text(f"Too early to say: no forecast of {model} has an outcome yet.", "caution")
    facts = f"the {level.measure()} of {model} had {_hits(backtest)}, against {backtest.n * level.alpha:.1f} expected"
    findings = f" None of {len(tests)} tests rejects it." if tests else ""
    if rejecting := _rejecting(tests):
        verb = "rejects it" if len(rejecting) == 1 else "reject it. The clearest finding"
        findings = f" {len(rejecting)} of {len(tests)} tests {verb}: {TESTS[rejecting[0].test].finding}."
    n, hits, is_full = int(backtest.n), int(backtest.hits), isinstance(backtest.zone, str)
    zone = basel_zone(n, hits, level.alpha)
    words = facts + (f", which is in the {zone} zone." if is_full else ", and the backtest's window is not yet full.")
    too_many = zone == "red" or say.zone(backtest, level.alpha).tone == "bad"
    if too_few := has_too_few_hits(hits, n, level.alpha):
        words += " So few hits suggest that the VaR is too high."
    if too_many or (tests and tests[0].p_value * len(tests) <= say.SIGNIFICANCE):
        return Text(f"No: {words}{findings}", "bad")
    if zone == "yellow" or rejecting or too_few:
        return Text(f"With care: {words}{findings}", "caution")
    return (
        Text(f"Yes: {words}{findings}", "good") if is_full else Text(f"Too early to say: {words}{findings}", "caution")
    )
