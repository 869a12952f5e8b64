"""Each day's volatility, VaR and ES, and distortion risk measures."""

import numpy as np

from sv_pipeline.numerics.kernel import Array
from sv_pipeline.risk.distortions import parse
from sv_pipeline.steps.batch import STATUSES, Batch, Tables, dates, stack, words
from sv_pipeline.steps.schedule import in_force
from sv_pipeline.steps.walks import Course, measure

RISK_COLUMNS = ("value_at_risk", "expected_shortfall", "value_at_risk_low", "value_at_risk_high")


def volatility(batch: Batch) -> Tables:
    def variances(course: Course) -> Array:
        return np.column_stack([course.pick(course.walk.forecast), course.pick(course.walk.filtered)]) ** 2

    parts = [
        batch.table(
            rows, model, filtered=np.sqrt(values[:, 1]), forecast=np.sqrt(values[:, 0]), status=words(status, STATUSES)
        )
        for model, rows, values, status in measure(batch, variances)
    ]
    return stack(parts, "volatility")


def risk(batch: Batch) -> Tables:
    rules, days = batch.rules, batch.returns.days
    beyond = [horizon for horizon in rules.horizons if horizon > 1]

    def measures(course: Course) -> Array:
        """[row, column, horizon, alpha]"""
        found = course.walk.risk_ahead(beyond, course.wanted, course.seeds) if beyond else {}
        if 1 in rules.horizons:
            found[1] = course.walk.risk(course.wanted)
        picked = [[course.pick(getattr(found[h], column)) for h in rules.horizons] for column in RISK_COLUMNS]
        return np.moveaxis(np.array(picked), 2, 0)

    parts = []
    each = len(rules.horizons) * len(rules.alphas)
    for model, rows, values, status in measure(batch, measures, with_windows=bool(beyond)):
        if model in rules.ensembles:
            values[:, 2:] = np.nan  # the mean of the members' intervals is not the interval of their mean
        targets = rules.target_days(days[rows, None], rules.horizons)
        table = batch.table(
            rows,
            model,
            each,
            target_date=dates(np.repeat(targets, len(rules.alphas))),
            alpha=np.tile(rules.alphas, len(rows) * len(rules.horizons)),
            horizon=np.tile(np.repeat(np.array(rules.horizons, np.int32), len(rules.alphas)), len(rows)),
            **{column: values[:, place] for place, column in enumerate(RISK_COLUMNS)},
            fit_date=dates(np.repeat(days[in_force(batch.returns, rows, rules)], each)),
            status=words(np.repeat(status, each), STATUSES),
        )
        parts.append(table)
    return stack(parts, "risk")


def spectral_risk(batch: Batch) -> Tables:
    names, horizons = batch.rules.distortions, batch.rules.horizons
    distortions = [parse(name) for name in names]

    def measures(course: Course) -> Array:
        found = course.walk.spectral(distortions, horizons, course.wanted, course.seeds)
        return np.stack([course.pick(found[horizon]) for horizon in horizons], axis=1)

    each = len(horizons) * len(names)
    parts = [
        batch.table(
            rows,
            model,
            each,
            measure=words(np.tile(np.arange(len(names)), len(rows) * len(horizons)), names),
            horizon=np.tile(np.repeat(horizons, len(names)), len(rows)),
            value=values,
            status=words(np.repeat(status, each), STATUSES),
        )
        for model, rows, values, status in measure(batch, measures, with_windows=True)
    ]
    return stack(parts, "spectral_risk")
