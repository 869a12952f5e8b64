"""The overview's last two questions, across all tickers: can the model be trusted, and which is best."""

import numpy as np
import pandas as pd
from scipy.special import bdtr

from sv_pipeline import labels
from sv_pipeline.charts.risk import hit_share_chart
from sv_pipeline.reports import wording as say
from sv_pipeline.reports.blocks import Block, Cell, Chart, Columns, Line, Question, SmallPrint, Table, Text, Tile, Tiles
from sv_pipeline.reports.ranking import Ranking, rank, unranked
from sv_pipeline.reports.tickers.overview import FEW, LISTED, Links, named
from sv_pipeline.reports.tickers.universe import Universe
from sv_pipeline.risk.backtests import ZONES, basel_zone
from sv_pipeline.risk.comparison import LEAST_DAYS, Comparison
from sv_pipeline.risk.validation.battery import TESTS

_TOO_MANY_RED = 0.05  # of the tickers; a perfect model has less than 0.001
_TOO_MANY_FAILING = 0.1  # of the tickers, before a window is full; a perfect model has 0.01 or less
_TOO_MANY_HIGH = 0.2  # of the tickers; a perfect model has no hit in 250 days at 1% on 0.08
_MARGIN = 2  # times what a perfect model would have, from which a share is remarked on


def perfect_zones(n: int, alpha: float) -> dict[str, float]:
    """How often a perfect model's n outcomes fall in each Basel zone."""
    masses = np.diff(bdtr(np.arange(n + 1), n, alpha), prepend=0.0)
    zones = np.array([basel_zone(n, hits, alpha) for hits in range(n + 1)])
    return {zone: float(masses[zones == zone].sum()) for zone in ZONES}


def _rejected(universe: Universe, model: str, alpha: float, test: str) -> float:
    """The share of the tickers on which the test rejects; NaN if it tested none."""
    return universe.rejected_shares.get((model, alpha, test), np.nan)


def trust(universe: Universe, links: Links) -> Question:
    context, tested = universe.context, universe.current.query("n > 0")
    if tested.empty:
        return Question(
            say.TRUST, Text(f"Too early to say: no forecast of {context.model} has an outcome.", "caution"), []
        )
    zoned = tested.dropna(subset="zone")
    rate = tested["hits"].sum() / tested["n"].sum()
    facts = f"the {context.level.measure()} of {context.model} was hit on {rate:.2%} of days"
    tiles = [Tile("Hit rate", say.percent(rate).text, f"should be {labels.level(context.level.alpha)}")]
    if zoned.empty:
        answer = _so_far(facts, tested, context.level.alpha)
    else:
        counts, perfect = (
            zoned["zone"].value_counts().reindex(ZONES, fill_value=0),
            perfect_zones(int(zoned["n"].max()), context.level.alpha),
        )
        rejected = _rejected(universe, context.model, context.level.alpha, "coverage")
        few = sum(say.zone(row, context.level.alpha).text.startswith("green, ") for row in zoned.itertuples())
        answer = _trust(facts, counts, perfect, round(rejected * len(tested)), len(tested), few)
        tiles += [
            Tile(
                f"{zone.capitalize()} zone",
                f"{count:,}",
                f"{count / len(zoned):.1%} of tickers; a perfect model {perfect[zone]:.{2 if zone == 'red' else 1}%}",
                say.TONES[zone] if count else "",
            )
            for zone, count in counts.items()
        ]
    tables = [table for table in (_out_of_green(zoned, context.level.alpha, links), _tests(universe)) if table.rows]
    blocks: list[Block] = [Tiles(tiles), Columns(tables)]
    if len(tested) > FEW:
        shares = (universe.daily.hits / universe.daily.outcomes)[context.model]
        note = "Tickers move together, so hits come in bunches and shares stray further than independent ones would."
        chart = hit_share_chart(100 * shares, 100 * context.level.alpha)
        blocks.append(Chart("Tickers hit on each day", chart, note))
    return Question(say.TRUST, answer, blocks)


def _so_far(facts: str, tested: pd.DataFrame, alpha: float) -> Text:
    """Before any backtest's window is full, the hits can already say no."""
    failing = sum(say.zone(row, alpha).tone == "bad" for row in tested.itertuples())
    if failing >= _TOO_MANY_FAILING * len(tested):
        which = f"{failing:,} of {say.many(len(tested), 'ticker')}"
        return Text(f"No: {facts}. No backtest's window is full, but {which} already had too many hits.", "bad")
    return Text(f"Too early to say, as no backtest's window is full. So far {facts}.", "caution")


def _trust(facts: str, counts: pd.Series, perfect: dict[str, float], rejected: int, tested: int, few: int) -> Text:
    """A rule of thumb: tickers are not independent, so their shares have no known distribution."""
    total = counts.sum()
    zones = say.listed([f"{count:,} {zone}" for zone, count in counts.items() if count])
    words = f"{facts}. Basel zones: {zones}."
    if total > FEW:
        words += f" The coverage test rejects {rejected / tested:.1%} of tickers, and 5% or fewer of a perfect model's."
    elif rejected:
        words += f" The coverage test rejects {say.many(rejected, 'ticker')}."
    if too_high := few > _TOO_MANY_HIGH * total:
        words += f" For {say.many(few, 'ticker')}, so few hits suggest that the VaR is too high."
    if counts["red"] >= _TOO_MANY_RED * total:
        return Text(f"No: {words}", "bad")
    often_yellow = 1 - counts["green"] / total > _MARGIN * (1 - perfect["green"])
    if often_yellow or too_high or rejected > _MARGIN * say.SIGNIFICANCE * tested:
        return Text(f"With care: {words}", "caution")
    return Text(f"Yes, but for the red ones: {words}", "caution") if counts["red"] else Text(f"Yes: {words}", "good")


def _out_of_green(zoned: pd.DataFrame, alpha: float, links: Links) -> Table:
    worst = zoned[zoned["zone"] != "green"].sort_values("hits", ascending=False, kind="stable")
    rows = [
        [named(row.Index, links), say.state(row.zone), say.count(row.hits), say.number(row.n * alpha, ".1f")]
        for row in worst.itertuples()
    ]
    return Table("Outside the green zone", ["Ticker", "Zone", "Hits", "Expected"], rows, shown=LISTED + 4)


def _tests(universe: Universe) -> Table:
    tests, context = universe.tests, universe.context
    found = tests[(tests["model"] == context.model) & (tests["alpha"] == context.level.alpha)].set_index("test")
    found = found.reindex([test for test in TESTS if test in found.index])
    rows: list[Line] = [
        [
            TESTS[row.Index].title,
            say.count(row.tested),
            say.count(row.rejected),
            say.percent(row.rejected / row.tested, 1),
            say.day(row.date),
        ]
        for row in found.itertuples()
    ]
    note = (
        "These p-values are exact or simulated, so a perfect model would be rejected on about 5% of tickers or fewer."
    )
    return Table("Every test", ["Test", "Tickers", "Rejected", "Share", "As of"], rows, note)


def best(universe: Universe) -> Question:
    answer, blocks = _ranking(universe)
    tables = [_scoreboard(universe, alpha, rows) for alpha, rows in universe.scoreboard.groupby("alpha")]
    note = (
        "UC and Ind. are the shares of tickers that the tests of coverage and of independence reject at 5%. They are "
        "the exact tests of the table above, where the view `model_scoreboard` has asymptotic ones. "
        "Tick loss is Cantin's α-criterion, as a "
        "daily mean in basis points. FZ is the Fissler-Ziegel loss. A sign marks the lowest of each."
    )
    return Question(say.BEST, answer, [Columns(tables), SmallPrint(note), *blocks] if tables else blocks)


def _ranking(universe: Universe) -> Ranking:
    """A day is one observation, the mean over the tickers, which allows for their moving together."""
    context, daily = universe.context, universe.daily
    most = daily.outcomes.max(axis="columns").clip(lower=1)
    alike = daily.outcomes.ge(0.99 * most, axis="index")  # else the means are of different tickers
    models = alike.columns[alike.mean() > 0.5]
    losses = daily.tick_loss.loc[alike[models].all(axis="columns"), models][:: -context.level.horizon][::-1]
    if len(models) < 2 or len(losses) < LEAST_DAYS:
        return unranked(len(context.models))
    comparison = Comparison({"tick": losses}, () if daily.hits.any(axis=None) else ("tick",))
    return rank(comparison, context.model, context.level.measure())


def _scoreboard(universe: Universe, alpha: float, scores: pd.DataFrame) -> Table:
    def loss(value: float, column: str, scale: float, spec: str) -> Cell:
        return say.number(scale * value, spec, "good" if len(scores) > 1 and value == scores[column].min() else "")

    rows: list[list[Cell | str]] = [
        [
            row.model,
            say.percent(row.hit_rate),
            *(say.percent(_rejected(universe, row.model, alpha, test), 1) for test in ("coverage", "independence")),
            loss(row.tick_loss, "tick_loss", 1e4, ",.2f"),
            loss(row.fz_loss, "fz_loss", 1, ".3f"),
        ]
        for row in scores.itertuples()
    ]
    rows.append(["perfect model", say.percent(alpha), "≤ 5%", "≤ 5%", "", ""])
    level = universe.context.level._replace(alpha=alpha)
    title = f"Scoreboard at {level.label}, over {say.many(scores['tickers'].max(), 'ticker')}"
    return Table(title, ["Model", "Hit rate", "UC", "Ind.", "Tick loss", "FZ"], rows)
