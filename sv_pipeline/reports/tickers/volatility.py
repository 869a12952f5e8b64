"""A ticker's volatility beside the options' market: the premium, and who moves first."""

import pandas as pd

from sv_pipeline.charts.volatility import lead_lag_chart, premium_chart, volatility_chart
from sv_pipeline.reports import wording as say
from sv_pipeline.reports.backtesting import by_model
from sv_pipeline.reports.blocks import Block, Cell, Chart, Choice, Columns, Table
from sv_pipeline.reports.tickers.dossier import Dossier
from sv_pipeline.risk.lead_lag import lead_lag
from sv_pipeline.steps.premium import REALIZED

_LAGS = 21
_LEAST_DAYS = 3 * _LAGS


def blocks(dossier: Dossier) -> list[Block]:
    month = round(30 * dossier.periods / 365)
    realised = dossier.in_points((dossier.returns**2).rolling(month).mean() ** 0.5)[dossier.since :]
    models = dossier.in_points(dossier.forecasts)[dossier.since :]
    quotes = {
        days: rows.set_index("date")["implied"] for days, rows in dossier.implied_volatility.groupby("maturity_days")
    }
    chart = Chart(
        "Each model's volatility, with the realised" + " and the implied" * bool(quotes),
        volatility_chart(models, realised, {f"implied, {days} days": series for days, series in quotes.items()}),
        f"A model's line is its forecast of the next day. Realised is the root mean square of the last {month} returns.",
    )
    views = {
        f"{days} days": [*_premium(dossier, days), *_lead_lag(dossier, implied, models, realised)]
        for days, implied in quotes.items()
    }
    return [chart, Choice("Maturity", views)] if views else [chart]


def _premium(dossier: Dossier, maturity: int) -> list[Block]:
    rows, later = (table[table["maturity_days"] == maturity] for table in (dossier.vrp, dossier.vrp_hindsight))
    if rows.empty:
        return []
    premia = by_model(rows, "premium", [*dossier.edition.models, REALIZED])
    before, after = premia.pop(REALIZED), later.set_index("date")["premium"].sort_index()
    series = dict(premia.items()) | {"realised before": before, "realised afterwards": after}
    cells = [
        [name, say.number(values.get(premia.index[-1]), "+.2f"), say.number(values.mean(), "+.2f"), _positive(values)]
        for name, values in series.items()
    ]
    note = "The premium on what was realised afterwards is known only once the maturity has passed."
    return [
        Chart(
            f"The volatility risk premium at {maturity} days",
            premium_chart(premia, before, after),
            "Implied volatility less each model's forecast over the same maturity, and less the realised volatility.",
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


def _lead_lag(dossier: Dossier, implied: pd.Series, models: pd.DataFrame, realised: pd.Series) -> list[Block]:
    """A model that reads the VIX is no independent witness. Nor is one whose volatility moves only at a refit."""
    rules = dossier.edition.scene.rules
    measures = {name: column for name, column in models.items() if not rules.reads_vix(name)} | {"realised": realised}
    found = {
        name: lead_lag(implied, series, _LAGS)
        for name, series in measures.items()
        if len(common := series.reindex(implied.index).dropna()) >= _LEAST_DAYS and common.nunique() > len(common) / 2
    }
    found = {name: table for name, table in found.items() if table.notna().all(axis=None)}
    if not found:
        return []
    charts = [
        Chart(
            title,
            lead_lag_chart(
                pd.DataFrame({name: table[kind] for name, table in found.items()}).reindex(
                    columns=[*models, "realised"]
                )
            ),
        )
        for kind, title in (("levels", "Does implied volatility lead or lag? Levels"), ("changes", "Daily changes"))
    ]
    rows = [[name, _peak(table["levels"]), _peak(table["changes"])] for name, table in found.items()]
    note = (
        "Each curve is the correlation of implied volatility with a measure some days earlier or later. Levels persist, "
        "so their peak is broad; changes place it better. Models that read the VIX are left out."
    )
    return [
        Columns(charts),
        Table("At the peak, implied volatility", ["Against", "In levels", "In changes"], rows, note),
    ]


def _peak(correlations: pd.Series) -> str:
    lag = int(correlations.idxmax())
    timing = f"{'lags' if lag > 0 else 'leads'} by {say.many(abs(lag), 'day')}" if lag else "moves on the same day"
    return f"{timing} ({say.number(correlations[lag]).text})"
