"""Inside a ticker's models: their fits, parameters, news impact curves and residuals."""

from collections import defaultdict

import numpy as np

from sv_pipeline.charts.checks import autocorrelation_chart, parameter_chart, quantile_chart
from sv_pipeline.charts.volatility import news_impact_chart
from sv_pipeline.numerics.kernel import Vector
from sv_pipeline.reports import wording as say
from sv_pipeline.reports.blocks import Block, Cell, Chart, Columns, Heading, Selector, Table
from sv_pipeline.reports.tickers.data import TickerData
from sv_pipeline.risk.diagnostics import FINDINGS, ResidualChecks, check_residuals

_LAGS = 10
_LEAST_RESIDUALS = 50
_CHECKS = {"ljung_box_robust": "Ljung-Box p", "arch_lm": "ARCH-LM p", "joint_bias": "Sign bias p"}


def blocks(data: TickerData) -> list[Block]:
    return [*_residuals(data), *_news_impact(data), _fits(data), *_parameters(data)]


def _residuals(data: TickerData) -> list[Block]:
    predicted = data.predicted[data.since :]
    volatility = predicted.to_numpy()
    scaled = data.returns[predicted.index].to_numpy() / np.where(volatility > 0, volatility, np.nan).T
    residuals = {model: values[~np.isnan(values)] for model, values in zip(predicted.columns, scaled, strict=True)}
    found = {
        model: check_residuals(values, _LAGS)
        for model, values in residuals.items()
        if len(values) >= _LEAST_RESIDUALS and np.ptp(values) > 0
    }
    if not found:
        return []
    rows = [
        [
            model,
            _verdict(result),
            *(say.number(x) for x in (residuals[model].std(ddof=1), result.skewness, result.kurtosis)),
            *(say.p_value(result.p_values[test]) for test in _CHECKS),
        ]
        for model, result in found.items()
    ]
    note = (
        "A residual is a return over the volatility forecast for it, so these are out of sample. A right model leaves "
        "a deviation near 1 and no pattern. A normal distribution has a skewness of 0 and a kurtosis of 3."
    )
    header = ["Model", "Verdict", "Deviation", "Skewness", "Kurtosis", *_CHECKS.values()]
    charts = {model: [_residual_charts(model, residuals[model], result)] for model, result in found.items()}
    return [Table(f"Residuals since {say.day(predicted.index[0])}", header, rows, note), Selector("Model", charts)]


def _verdict(result: ResidualChecks) -> Cell:
    findings = [FINDINGS[test] for test in _CHECKS if result.p_values[test] <= say.SIGNIFICANCE]
    return Cell(say.sentence("; ".join(findings)), tone="bad") if findings else Cell("No pattern found", tone="good")


def _residual_charts(model: str, residuals: Vector, result: ResidualChecks) -> Columns:
    clustering = autocorrelation_chart(result.clustering, result.band)
    return Columns(
        [
            Chart(f"Residuals of {model} against a normal distribution", quantile_chart(residuals)),
            Chart(f"Autocorrelation of the squared residuals of {model}", clustering),
        ]
    )


def _news_impact(data: TickerData) -> list[Block]:
    if data.term_structure is None:
        return []
    curves = data.in_points(data.term_structure.news_impact)
    figure = news_impact_chart(curves.set_axis(100 * curves.index), "tomorrow's return, %")
    note = "The volatility that each model would forecast after tomorrow's return, from today's state and today's VIX."
    return [Chart("The news impact curve", figure, note)]


def _fits(data: TickerData) -> Table:
    newest = {row.model: row for row in data.fits.itertuples()}
    rows = [
        [
            row.model,
            say.state(row.status),
            say.day(row.date),
            say.count(row.n_obs),
            say.number(row.loglik, ",.1f"),
            row.message if isinstance(row.message, str) else "",
        ]
        for row in filter(None, map(newest.get, data.context.models))
    ]
    note = "Boundary means that a parameter is at its limit: the forecast stands, but its interval is less sure."
    return Table(
        "The fits in force", ["Model", "Status", "Fitted on", "Returns", "Log-likelihood", "Remark"], rows, note
    )


def _parameters(data: TickerData) -> list[Block]:
    found = defaultdict(list)
    for place, key in enumerate(
        zip(data.parameters["model"].tolist(), data.parameters["parameter"].tolist(), strict=True)
    ):
        found[key].append(place)
    dates, estimates, errors = (data.parameters[name].to_numpy() for name in ("date", "estimate", "std_error"))
    members = data.context.config.rolling.members(data.context.model)
    charts: dict[str, list[Chart]] = {
        model: [] for model in sorted(data.context.models, key=lambda x: x not in members)
    }
    for (model, name), rows in sorted(found.items()):
        figure = parameter_chart(name, dates[rows], estimates[rows], errors[rows])
        charts[model].append(Chart(f"{model}: {name} = {say.number(estimates[rows[-1]], '.4g').text}", figure))
    heading = Heading("Parameters at each refit, with 95% intervals, for returns as fractions")
    views = {model: [Columns(some, narrow=True)] for model, some in charts.items() if some}
    return [heading, Selector("Model", views)] if views else []
