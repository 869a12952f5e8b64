"""Each day's VaR and ES of a portfolio, where they come from, and which holdings needed a rule."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa

from sv_pipeline.numerics.kernel import Integers
from sv_pipeline.numerics.seeds import seed_of
from sv_pipeline.numerics.threads import in_parts
from sv_pipeline.portfolios.table import Choice
from sv_pipeline.risk import empirical
from sv_pipeline.steps.batch import Tables, dates, stack
from sv_pipeline.steps.days import date_of
from sv_pipeline.steps.portfolios import laws
from sv_pipeline.steps.portfolios.holdings import Holdings
from sv_pipeline.steps.portfolios.notes import Note, of_prices, of_week
from sv_pipeline.steps.portfolios.refits import Memory, Refit, refit
from sv_pipeline.steps.rules import Rules

CORRELATED = 10  # the largest positions, whose correlations are stored

Columns = dict[str, Any]


@dataclass(frozen=True)
class PortfolioBatch:
    """The returns reach a window behind the oldest fit that is in force, and no further than the last wanted day."""

    rules: Rules
    holdings: Holdings
    value: float | None
    choices: dict[str, Choice]
    since: dict[str, int]  # each model's first day that is wanted
    memory: dict[str, Memory]  # by the name of the margins


def portfolio_risk(batch: PortfolioBatch) -> Tables:
    holdings = batch.holdings
    refits, stretches = holdings.in_force(batch.rules), []
    for model, first in batch.since.items():
        wanted = (holdings.days >= first) & (refits >= 0)
        stretches += [(model, fit, np.flatnonzero(wanted & (refits == fit))) for fit in np.unique(refits[wanted])]

    parts = defaultdict(list)
    walked = in_parts(lambda some: [_walk(batch, *stretch) for stretch in stretches[some]], len(stretches))
    for tables in chain.from_iterable(walked):
        for name, rows in tables.items():
            parts[name].append(rows)
    return {name: rows.sort_by("date") for name in parts for rows in stack(parts[name], name).values()}


def _walk(batch: PortfolioBatch, model: str, fitted: int, places: Integers) -> Tables:
    """From one refit through some of the days on which it is in force."""
    holdings, choice = batch.holdings, batch.choices[model]
    state = refit(holdings, fitted, choice, batch.memory[choice.margins], batch.rules)
    found: dict[str, list[Columns]] = defaultdict(list)
    for seen, place in zip([fitted, *places], places, strict=False):
        if state.book:
            state = state._replace(book=state.book.after(holdings.matrix[state.modelled, seen + 1 : place + 1]))
        for name, columns in _day(batch, model, state, fitted, place):
            found[name].append(columns | {"date": np.full(len(next(iter(columns.values()))), holdings.days[place])})
    return {name: _table(days, holdings.portfolio, model) for name, days in found.items()}


def _day(batch: PortfolioBatch, model: str, state: Refit, fitted: int, place: int) -> Iterator[tuple[str, Columns]]:
    rules, holdings, book = batch.rules, batch.holdings, state.book
    day, alphas, tickers = holdings.days[place], np.array(rules.alphas), np.array(holdings.returns.tickers, object)
    risks = np.full((2, len(rules.horizons), len(alphas)), np.nan)
    week, modelled = holdings.week_after(place), state.modelled
    notes = [*state.notes, *of_prices(holdings, place, modelled), *of_week(week, modelled)]
    if book:
        book = book.facing(week.trading[:, modelled])
        seed = seed_of(holdings.portfolio, date_of(day), model)
        outcomes, ruin = book.outcomes(sorted({1, *rules.horizons}), batch.choices[model].paths, seed)
        if ruin:
            notes.append(Note(modelled[ruin.asset], "ruin", str(ruin)))
        for row, measure in zip(risks, (empirical.value_at_risk, empirical.expected_shortfall), strict=True):
            row[:] = [measure(outcomes[horizon], alphas) for horizon in rules.horizons]
        yield "_portfolio_laws", {"quantiles": np.array([laws.pack(outcomes[1], rules.alphas)], object)}

        parts = np.zeros((2, len(alphas), len(tickers)))
        parts[:, :, modelled] = book.contributions(alphas)
        positions = {"ticker": np.tile(tickers, len(alphas)), "weight": np.tile(holdings.weights, len(alphas))}
        yield "portfolio_contributions", {"alpha": np.repeat(alphas, len(tickers)), **positions, **_measures(parts)}

        largest = np.argsort(-np.abs(book.weights), kind="stable")[:CORRELATED]
        first, second = largest[np.array(np.triu_indices(len(largest), 1))]
        pairs = {"ticker": tickers[modelled[first]], "other": tickers[modelled[second]]}
        yield "portfolio_correlations", pairs | {"correlation": book.joint.dependence.current[first, second]}

    status = "failed" if not book else "fallback" if any(note.rule != "filled" for note in state.notes) else "ok"
    horizons = np.repeat(np.array(rules.horizons, np.int32), len(alphas))
    keys = {"alpha": np.tile(alphas, len(rules.horizons)), "horizon": horizons}
    same = {"value": batch.value or np.nan, "fit_date": holdings.days[fitted], "status": status}
    facts = {name: np.full(len(horizons), value) for name, value in same.items()}
    targets = rules.target_days(day, horizons) if week.trading[:, modelled].all() else week.ends(horizons)
    yield "portfolio_risk", keys | _measures(risks) | facts | {"target_date": targets}

    if notes:
        named, rule, message = zip(*notes, strict=True)
        yield "portfolio_notes", {"ticker": tickers[list(named)], "rule": rule, "message": np.array(message, object)}


def _measures(values: np.ndarray) -> Columns:
    return {"value_at_risk": values[0].ravel(), "expected_shortfall": values[1].ravel()}


def _table(days: list[Columns], portfolio: str, model: str) -> pa.Table:
    joined = {name: np.concatenate([day[name] for day in days]) for name in days[0]}
    columns = {name: dates(v) if name.endswith("date") else pa.array(v, from_pandas=True) for name, v in joined.items()}
    count = len(columns["date"])
    return pa.table({"portfolio": pa.repeat(portfolio, count), "model": pa.repeat(model, count), **columns})
