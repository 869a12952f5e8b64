"""A ticker's volatility beside the options' market: the premium, and who moves first."""

from collections.abc import Callable, Iterator
from typing import Any

import pandas as pd

from sv_pipeline.charts.canvas import Figure
from sv_pipeline.charts.volatility import lead_lag_chart, premium_chart, volatility_chart
from sv_pipeline.reports import wording as say
from sv_pipeline.reports.blocks import Block, Cell, Chart, Columns, Selector, Table
from sv_pipeline.reports.results import by_model
from sv_pipeline.reports.tickers.data import TickerData
from sv_pipeline.risk.lead_lag import lead_lag
from sv_pipeline.tables.vrp import REALIZED

_LEGIBLE = 3  # models in one chart
_LAGS = 21
_LEAST_DAYS = 3 * _LAGS


def _measures(data: TickerData) -> tuple[pd.DataFrame, pd.Series, dict[Any, pd.Series]]:
    """In points: each model's volatility, the realised, and the implied by maturity."""
    realised = data.in_points((data.returns**2).rolling(_month(data)).mean() ** 0.5)[data.since :]
    quotes = dict(iter(data.implied_volatility.set_index("date").groupby("maturity_days")["implied"]))
    return data.in_points(data.forecasts)[data.since :], realised, quotes


def _month(data: TickerData) -> int:
    return round(30 * data.days_a_year / 365)


def blocks(data: TickerData) -> list[Block]:
    month, (models, realised, quotes) = _month(data), _measures(data)
    implied = {f"implied, {days} days": series for days, series in quotes.items()}
    chart = _leading_or_all(
        "Forecast volatility, with the realised" + " and the implied" * bool(quotes),
        models,
        lambda shown: volatility_chart(shown, realised, implied),
        f"A model's line is its forecast of the next day. Realised is the root mean square of {month} past returns.",
    )
    return [chart]


def by_maturity(data: TickerData) -> Iterator[tuple[int, list[Block]]]:
    """The history of the premium at each maturity, and whether implied volatility lags."""
    models, realised, quotes = _measures(data)
    for days, series in quotes.items():
        yield days, [*_premium(data, days), *_lead_lag(data, series, models, realised)]


def _leading_or_all(title: str, models: pd.DataFrame, draw: Callable[[pd.DataFrame], Figure], note: str) -> Block:
    """Many lines hide each other, so the leading model's is first shown alone."""
    everything = Chart(title, draw(models), note)
    if models.shape[1] <= _LEGIBLE:
        return everything
    return Selector("Show", {"the leading model": [Chart(title, draw(models.iloc[:, :1]), note)], "all": [everything]})


def _premium(data: TickerData, maturity: int) -> list[Block]:
    rows, later = (table[table["maturity_days"] == maturity] for table in (data.vrp, data.vrp_hindsight))
    if rows.empty:
        return []
    premia = by_model(rows, "premium", [*data.context.models, REALIZED])
    before, after = premia.pop(REALIZED), later.set_index("date")["premium"].sort_index()
    series = dict(premia.items()) | {"realised before": before, "realised afterwards": after}
    cells = [
        [name, say.number(values.get(premia.index[-1]), "+.2f"), say.number(values.mean(), "+.2f"), _positive(values)]
        for name, values in series.items()
    ]
    note = "The premium on what was realised afterwards is known only once the maturity has passed."
    return [
        _leading_or_all(
            f"The volatility risk premium at {maturity} days",
            premia,
            lambda shown: premium_chart(shown, before, after),
            "Implied volatility less a model's forecast over the same maturity, and less the realised volatility.",
        ),
        Table(
            f"The premium since {say.day(premia.index[0])}, in points",
            ["Implied less", f"On {say.day(premia.index[-1])}", "Mean", "Days above zero"],
            cells,
            note,
        ),
    ]


def _positive(values: pd.Series) -> Cell:
    return say.percent((values.dropna() > 0).mean(), 0)


def _lead_lag(data: TickerData, implied: pd.Series, models: pd.DataFrame, realised: pd.Series) -> list[Block]:
    """A model that reads the VIX is no independent witness. Nor is one whose volatility moves only at a refit."""
    rolling = data.context.config.rolling
    measures = {name: column for name, column in models.items() if not rolling.covariates([name])} | {
        "realised": realised
    }
    found = {
        name: lead_lag(implied, series, _LAGS)
        for name, series in measures.items()
        if len(common := series.reindex(implied.index).dropna()) >= _LEAST_DAYS and common.nunique() > len(common) / 2
    }
    found = {name: table for name, table in found.items() if table.notna().all(axis=None)}
    if not found:
        return []
    charts = []
    for kind, title in (("levels", "Lead and lag of the levels"), ("changes", "Lead and lag of the daily changes")):
        curves = pd.DataFrame({name: table[kind] for name, table in found.items()}, columns=[*models, "realised"])
        charts.append(Chart(title, lead_lag_chart(curves)))
    lagged = [name for name, table in found.items() if table["levels"].idxmax() > 0]
    answer = (
        f"In levels, it lags {say.listed(lagged, len(lagged))}"
        if lagged
        else "No: in levels, it lags none of these measures"
    )
    rows = [[name, _peak(table["levels"]), _peak(table["changes"])] for name, table in found.items()]
    note = (
        "A curve is the correlation of implied volatility with a measure some days earlier or later. Levels persist, "
        "so their peak is broad; changes place it better. Models that read the VIX are left out."
    )
    header = ["Against", "In levels, implied volatility", "In changes"]
    return [Columns(charts), Table(f"Does implied volatility lag? {answer}", header, rows, note)]


def _peak(correlations: pd.Series) -> str:
    lag = int(correlations.idxmax())
    timing = f"{'lags' if lag > 0 else 'leads'} by {say.many(abs(lag), 'day')}" if lag else "moves on the same day"
    return f"{timing} ({say.number(correlations[lag]).text})"
