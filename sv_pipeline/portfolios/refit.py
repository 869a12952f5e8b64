"""Fits a portfolio's correlations to its holdings' stored fits, with a fallback for a holding that has none."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sv_pipeline.fitting.records import fit_windows
from sv_pipeline.fitting.schedule import RollingSpec, in_force
from sv_pipeline.fitting.spec import Spec, specify
from sv_pipeline.fitting.store import FitStore
from sv_pipeline.fitting.windows import Windows, left_aligned
from sv_pipeline.numerics.kernel import Integers, Matrix, Vector
from sv_pipeline.portfolios.book import Book
from sv_pipeline.portfolios.holdings import HoldingNote, Holdings
from sv_pipeline.portfolios.joint import LEAST_RETURNS, Joint
from sv_pipeline.portfolios.margins import MarginGroup, stored_groups
from sv_pipeline.portfolios.table import PortfolioModel

PAUSE = 14  # calendar days without a return, after which a refit no longer uses a holding's own fit


class Refit(NamedTuple):
    book: Book | None  # None if no holding has a model
    modelled: Integers  # the holdings that are in the book
    notes: list[HoldingNote]


def refit(holdings: Holdings, place: int, choice: PortfolioModel, store: FitStore, rolling: RollingSpec) -> Refit:
    spec = rolling.specs[choice.margins]
    stored, later = _stored_fits(holdings, place, choice.margins, store, rolling)
    returns, lacking = holdings.matrix[:, : place + 1].copy(), np.flatnonzero([not fit for fit in stored])
    window = returns[:, -rolling.window :]
    counts = (~np.isnan(window)).sum(axis=1)
    returns[lacking, : -rolling.window], later[lacking] = np.nan, 0
    grown = counts >= LEAST_RETURNS
    young = lacking[(counts[lacking] > 0) & ~grown[lacking] & grown.any()]
    if len(young):
        window[young] = np.where(np.isnan(window[young]), _typical(window[grown]), window[young])

    fallback, spare = specify("historical" if spec.name == "historical" else "ewma"), [b""] * len(stored)
    for holding, fit in zip(lacking, _fit(fallback, window[lacking], rolling), strict=True):
        spare[holding] = fit
    modelled = np.flatnonzero([bool(own or other) for own, other in zip(stored, spare, strict=True)])
    own, others = (
        stored_groups(model, [fits[holding] for holding in modelled], len(rolling.alphas))
        for model, fits in ((spec, stored), (fallback, spare))
    )
    notes = [*_model_notes(spec, own, others, modelled, counts), *_gap_notes(modelled, counts, window.shape[1])]
    if not len(modelled):
        return Refit(None, modelled, notes)
    made_up = np.isin(modelled, young)
    joint = Joint.of(choice.dependence, own + others, returns[modelled], later[modelled], rolling.window, made_up)
    return Refit(Book.of(joint, holdings.weights[modelled]), modelled, notes)


def _stored_fits(
    holdings: Holdings, place: int, model: str, store: FitStore, rolling: RollingSpec
) -> tuple[list[bytes], Integers]:
    """Each holding's fit in force, empty if it has none or that failed, and how many returns it has had since."""
    returns, day, everyone = holdings.returns, holdings.days[place], np.arange(len(holdings.weights))
    last = returns.first_rows(everyone, np.full(len(everyone), day + 1)) - 1
    earliest = max(day - PAUSE, rolling.period_start(rolling.start))
    recent = (
        (last >= returns.starts[:-1]) & (returns.days[last] >= earliest) & (returns.age(last) >= rolling.min_window)
    )
    fits = last.copy()
    fits[recent] = in_force(returns, last[recent], rolling)
    stored = iter(store.at(model, fits[recent]))
    return [next(stored) if has else b"" for has in recent], last - fits


def _typical(returns: Matrix) -> Vector:
    """The holdings' mean return on each day, made as volatile as they are on average."""
    mean = np.nansum(returns, axis=0) / np.maximum((~np.isnan(returns)).sum(axis=0), 1)
    return mean * np.nanstd(returns, axis=1).mean() / (mean.std() or 1.0)


def _fit(spec: Spec, returns: Matrix, rolling: RollingSpec) -> list[bytes]:
    values, n = left_aligned(returns, ~np.isnan(returns))
    return fit_windows(spec, Windows(values, n, np.zeros_like(n)), rolling.alphas).states if len(n) else []


def _model_notes(
    spec: Spec, own: list[MarginGroup], fallbacks: list[MarginGroup], modelled: Integers, counts: Integers
) -> Iterator[HoldingNote]:
    for group in own:
        if group.spec != spec:
            words = f"Its fit of {spec.name} fell back to {group.spec.name}."
            yield from (HoldingNote(holding, "fallback", words) for holding in modelled[group.assets])
    for group in fallbacks:
        for holding in modelled[group.assets]:
            has = f"It has {counts[holding]:,} return{'s' * int(counts[holding] > 1)}"
            if counts[holding] < LEAST_RETURNS:
                yield HoldingNote(holding, "proxy", f"{has}, so it is taken to have moved as the other holdings did.")
            else:
                yield HoldingNote(holding, "stand_in", f"{has} but no current fit, so {group.spec.name} stands in.")
    for holding in np.setdiff1d(np.arange(len(counts)), modelled):
        why = "no return" if not counts[holding] else "returns that are constant or too few"
        yield HoldingNote(holding, "cash", f"It has {why} in the window, so it counts as cash.")


def _gap_notes(modelled: Integers, counts: Integers, days: int) -> Iterator[HoldingNote]:
    for holding in modelled[(counts[modelled] >= LEAST_RETURNS) & (counts[modelled] < days)]:
        gaps = f"{days - counts[holding]:,} of the window's {days:,} days"
        yield HoldingNote(
            holding, "filled", f"It has no return on {gaps}, which are filled in from the other holdings."
        )
