"""Which model is best: mean losses, Diebold and Mariano's test against the best, and the model confidence set."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from sv_pipeline.charts.risk import excess_loss_chart
from sv_pipeline.numerics.kernel import Mask, Matrix
from sv_pipeline.reports import wording as say
from sv_pipeline.reports.backtesting import rivals_charts
from sv_pipeline.reports.blocks import Block, Cell, Chart, Line, Selector, Table, Text
from sv_pipeline.reports.context import ReportContext
from sv_pipeline.reports.results import History, Level, answers, by_level
from sv_pipeline.risk.comparison import LEAST_DAYS, Comparison, compare_losses, score

_NOTE = (
    "Lower losses are better. Diebold-Mariano tests each model against the best, one pair at a time. The confidence "
    "set (Hansen, Lunde and Nason) allows for the number of models: it holds the true best one with 95% confidence."
)


class _Loss(NamedTuple):
    title: str
    column: str  # in `Comparison.table`
    scale: float
    spec: str


_LOSSES = {
    "tick": _Loss("Tick loss, bp", "tick", 1e4, ",.2f"),
    "fz": _Loss("Fissler-Ziegel loss", "fz", 1, ".3f"),
    "qlike": _Loss("QLIKE", "qlike", 1, ".3f"),
    "squared_error": _Loss("RMSFE, %²", "rmsfe", 1e4, ",.2f"),
}


class Ranking(NamedTuple):
    answer: Text
    blocks: list[Block]


def best(
    histories: Mapping[Level, History], context: ReportContext, leading: str
) -> tuple[Text | Selector, list[Block]]:
    """One entity's models at each level, with their forecasts side by side."""
    if histories[context.level].value_at_risk.shape[1] == 1:
        return unranked(1)
    window = context.config.rolling.backtest_window
    ranks = {level: _rank_risk(history.tested(window), leading) for level, history in histories.items()}
    views = by_level(context.levels, lambda x: ranks[x].blocks + rivals_charts(histories[x].since(context.since)))
    return answers(context.levels, lambda x: ranks[x].answer), [views]


def _rank_risk(history: History, leading: str) -> Ranking:
    """From the forecasts that a backtest covers."""
    var, es, alpha = history.value_at_risk.to_numpy(), history.expected_shortfall.to_numpy(), history.level.alpha
    kept, days = _comparable(history.outcomes, var)
    if kept.sum() < 2 or days.sum() < LEAST_DAYS:
        return unranked(len(kept))
    es = es[:, kept]
    has_es = (es[days] > 0).all(axis=1).sum() >= LEAST_DAYS  # an ES that is not positive has no Fissler-Ziegel loss
    if has_es:
        days &= ~np.isnan(es).any(axis=1)
    models, shortfall = history.value_at_risk.columns[kept], es[days] if has_es else None
    comparison = score(history.outcomes[days], models, alpha, var[np.ix_(days, kept)], shortfall)
    return rank(comparison, leading, history.level.measure())


def rank_volatility(returns: pd.Series, forecasts: pd.DataFrame) -> list[Block]:
    """`forecasts` are of each day of `returns`."""
    values = forecasts.to_numpy()
    kept, days = _comparable(returns, np.where(values > 0, values, np.nan))
    if kept.sum() < 2 or days.sum() < LEAST_DAYS:
        return []
    comparison = score(returns[days], forecasts.columns[kept], volatility=values[np.ix_(days, kept)])
    note = "RMSFE is the root mean squared error of the variance against the squared return."
    return [_table(comparison, "The volatility forecasts compared", note)]


def unranked(models: int) -> Ranking:
    if models < 2:
        return Ranking(Text("There is only one model. List more under `models` to compare them."), [])
    return Ranking(Text(f"Too early to say: a comparison needs two models with {LEAST_DAYS} outcomes in common."), [])


def rank(comparison: Comparison, leading: str, measure: str) -> Ranking:
    """By the tick loss of the `measure`."""
    chart = Chart(
        "Where the differences arose",
        excess_loss_chart(100 * comparison.losses["tick"], "tick loss, %,"),
        "The running total of each model's loss, less the best one's. A jump is a hit; a slope is a VaR set higher.",
    )
    return Ranking(_answer(comparison, leading, measure), [_table(comparison, f"The {measure} compared", _NOTE), chart])


def _comparable(outcomes: pd.Series, forecasts: Matrix) -> tuple[Mask, Mask]:
    """The models to compare, and the days that all of them have. A model that mostly failed would leave few days."""
    known = ~np.isnan(forecasts)
    kept = 2 * known.sum(axis=0) > len(known)
    return kept, known[:, kept].all(axis=1) & ~np.isnan(outcomes.to_numpy())


def _by_column(frame: pd.DataFrame) -> dict[str, dict[str, float]]:
    """As `to_dict` gives it, several times faster."""
    rows, columns = frame.index.tolist(), frame.to_numpy().T.tolist()
    return {name: dict(zip(rows, values, strict=True)) for name, values in zip(frame.columns, columns, strict=True)}


def _answer(comparison: Comparison, leading: str, measure: str) -> Text:
    means, p_values = _by_column(comparison.table)["tick"], _by_column(comparison.confidence_set)["tick"]
    best = min(means, key=means.__getitem__)
    lowest = f"The lowest tick loss for the {measure} is that of {best}"
    if "tick" in comparison.untested:
        return Text(f"{lowest}, but no model had a hit, so the lowest VaR wins by default.")
    worse = [model for model, p_value in p_values.items() if p_value <= say.SIGNIFICANCE]
    tied = [model for model in p_values if model != best and model not in worse]
    if not worse:
        return Text(f"No clear winner. {lowest}, but no other model is significantly worse.")
    rest = (
        f"{say.listed(tied, len(tied))} cannot be told from it" if tied else "every other model is significantly worse"
    )
    words = f"{lowest}; {rest}." + (f" Significantly worse: {say.listed(worse, len(worse))}." if tied else "")
    return Text(f"{words} This report leads with {leading}.", "caution") if leading in worse else Text(words)


def _table(comparison: Comparison, title: str, note: str) -> Table:
    """The first loss decides the order and the verdicts."""
    first, *others = comparison.losses
    means, p_values = _by_column(comparison.table), _by_column(comparison.confidence_set)
    daily = dict(zip(p_values[first], comparison.losses[first].to_numpy().T, strict=True))
    order = sorted(daily, key=means[_LOSSES[first].column].__getitem__)

    def cells(model: str, loss: str) -> list[Cell]:
        _, column, scale, spec = _LOSSES[loss]
        return [say.number(scale * means[column][model], spec), say.p_value(p_values[loss][model])]

    rows: list[Line] = []
    for model in order:
        tested = model != order[0] and first not in comparison.untested
        against = say.p_value(compare_losses(daily[model], daily[order[0]]).p_value if tested else None)
        (mean, in_set), rest = cells(model, first), [cell for loss in others for cell in cells(model, loss)]
        rows.append([model, _standing(model == order[0], p_values[first][model]), mean, against, in_set, *rest])
    header = ["Model", "Verdict", _LOSSES[first].title, "Diebold-Mariano p", "Confidence set p"]
    header += [name for loss in others for name in (_LOSSES[loss].title, "Its confidence set p")]
    return Table(f"{title}, over {say.many(len(daily[order[0]]), 'day')}", header, rows, note)


def _standing(is_best: bool, p_value: float) -> Cell:
    if pd.isna(p_value):
        return Cell("not tested")
    if is_best:
        return Cell("lowest loss", tone="good")
    return Cell("worse", tone="bad") if p_value <= say.SIGNIFICANCE else Cell("may be best")
