"""Fits a portfolio's correlations to its holdings' stored fits, with a fallback for a holding that has none."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sv_pipeline.fitting.records import fit_windows
from sv_pipeline.fitting.schedule import RollingSpec, in_force
from sv_pipeline.fitting.spec import Spec, specify
from sv_pipeline.fitting.store import FitStore
from sv_pipeline.models.covariates import Covariates
from sv_pipeline.numerics.kernel import Integers, Matrix, Vector
from sv_pipeline.portfolios.joint import LEAST_RETURNS, Joint
from sv_pipeline.portfolios.margins import MarginGroup, kept_windows, stored_groups
from sv_pipeline.portfolios.market import SIGN_RETURNS, FactorHistory
from sv_pipeline.portfolios.table import PortfolioModel

PAUSE = 14  # calendar days without a return, after which a refit no longer uses a holding's own fit


class FactorNote(NamedTuple):
    """What a user must be told of a holding or another factor on one day: a row of `portfolio_notes`."""

    factor: int
    rule: str
    message: str


class Refit(NamedTuple):
    joint: Joint | None  # None if no factor has a model
    modelled: Integers  # the factors that are in it
    notes: list[FactorNote]


def refit(
    history: FactorHistory, day: int, model: PortfolioModel, store: FitStore, rolling: RollingSpec, signed: bool
) -> Refit:
    """The model at the close of `day`. With `signed`, a young holding's own returns say whether it is a hedge."""
    spec, end = rolling.specs[model.margins], history.place_of(day) + 1
    fits, later = _stored_fits(history, day, model.margins, store, rolling)
    lacking = np.flatnonzero([not fit for fit in fits])
    days = slice(None), slice(_first_needed(history.matrix[:, :end], rolling.window + later), end)
    returns, known = history.matrix[days].copy(), history.covariates.take(days)
    window = returns[:, -rolling.window :]
    counts = (~np.isnan(window)).sum(axis=1)
    returns[lacking, : -rolling.window], later[lacking] = np.nan, 0

    is_price = np.array([factor.kind == "price" for factor in history.factors])
    grown = is_price & (counts >= LEAST_RETURNS)
    young = lacking[is_price[lacking] & (counts[lacking] > 0) & ~grown[lacking] & grown.any()]
    typical = _typical(window[grown]) if len(young) else np.empty(0)
    for factor in young:
        own = window[factor]
        window[factor] = np.where(np.isnan(own), _with_sign_of(own, typical) if signed else typical, own)

    # Rates, implied volatilities and prices that lean on a proxy have no stored fits, so they are fitted here.
    unstored = ~is_price | np.array([bool(factor.proxy) for factor in history.factors])
    ripe = lacking[unstored[lacking] & (counts[lacking] >= rolling.min_window)]
    for factor, fit in zip(
        ripe, _fit(spec, window[ripe], known.take((ripe, slice(-rolling.window, None))), rolling), strict=True
    ):
        fits[factor] = fit
    fallback, spare = specify("historical" if spec.name == "historical" else "ewma"), [b""] * len(fits)
    lacking = np.flatnonzero([not fit for fit in fits])
    for factor, fit in zip(lacking, _fit(fallback, window[lacking], Covariates(), rolling), strict=True):
        spare[factor] = fit

    modelled = np.flatnonzero([bool(first or second) for first, second in zip(fits, spare, strict=True)])
    groups, fallbacks = (
        stored_groups(used, [states[factor] for factor in modelled], len(rolling.alphas))
        for used, states in ((spec, fits), (fallback, spare))
    )
    notes = [*_model_notes(spec, groups, fallbacks, modelled, counts), *_gap_notes(modelled, counts, window.shape[1])]
    if not len(modelled):
        return Refit(None, modelled, notes)
    made_up = np.isin(modelled, young)
    joint = Joint.of(
        model.dependence,
        groups + fallbacks,
        returns[modelled],
        later[modelled],
        rolling.window,
        made_up,
        known.take(modelled),
    )
    return Refit(joint, modelled, notes)


def _first_needed(returns: Matrix, counts: Integers) -> int:
    """The last place from which on each factor has that many of its returns, or all that it has."""
    first = max(returns.shape[1] - int(counts.max()), 0)
    short = np.flatnonzero((~np.isnan(returns[:, first:])).sum(axis=1) < counts)
    present = ~np.isnan(returns[short])
    needed = present & (present[:, ::-1].cumsum(axis=1)[:, ::-1] <= counts[short, None])
    return int(np.flatnonzero(needed.any(axis=0)).min(initial=first))


def _stored_fits(
    history: FactorHistory, day: int, model: str, store: FitStore, rolling: RollingSpec
) -> tuple[list[bytes], Integers]:
    """Each factor's fit in force, empty if it has none or that failed, and how many returns it has had since."""
    returns, tickers = history.returns, np.flatnonzero(history.owners >= 0)
    last = returns.first_rows(history.owners[tickers], np.full(len(tickers), day + 1)) - 1
    traded = last >= returns.starts[history.owners[tickers]]
    tickers, last = tickers[traded], last[traded]
    earliest = max(day - PAUSE, rolling.period_start(rolling.start))
    recent = (returns.days[last] >= earliest) & (returns.age(last) >= rolling.min_window)
    tickers, last = tickers[recent], last[recent]

    fit_rows, fits, later = in_force(returns, last, rolling), [b""] * len(history.owners), np.zeros_like(history.owners)
    later[tickers] = last - fit_rows
    for ticker, fit in zip(tickers, store.at(model, fit_rows), strict=True):
        fits[ticker] = fit
    return fits, later


def _with_sign_of(own: Vector, typical: Vector) -> Vector:
    """The past to assume for a young holding: the others', their opposite, or one that is unrelated to theirs."""
    known = ~np.isnan(own)
    agreement = own[known] @ typical[known]
    if agreement > 0:
        return typical
    opposed = -agreement > 0.5 * np.linalg.norm(own[known]) * np.linalg.norm(typical[known])
    return -typical if opposed and known.sum() >= SIGN_RETURNS[0] else np.roll(typical, len(typical) // 2)


def _typical(returns: Matrix) -> Vector:
    """The holdings' mean return on each day, made as volatile as they are on average."""
    mean = np.nansum(returns, axis=0) / np.maximum((~np.isnan(returns)).sum(axis=0), 1)
    return mean * np.nanstd(returns, axis=1).mean() / (mean.std() or 1.0)


def _fit(spec: Spec, returns: Matrix, covariates: Covariates, rolling: RollingSpec) -> list[bytes]:
    if not len(returns):
        return []
    return fit_windows(spec, kept_windows(returns, ~np.isnan(returns), covariates), rolling.alphas).states


def _model_notes(
    spec: Spec, own: list[MarginGroup], fallbacks: list[MarginGroup], modelled: Integers, counts: Integers
) -> Iterator[FactorNote]:
    for group in own:
        if group.spec != spec:
            words = f"Its fit of {spec.name} fell back to {group.spec.name}."
            yield from (FactorNote(holding, "fallback", words) for holding in modelled[group.assets])
    for group in fallbacks:
        for holding in modelled[group.assets]:
            has = f"At the last refit it had {counts[holding]:,} return{'s' * int(counts[holding] > 1)}"
            if counts[holding] < LEAST_RETURNS:
                yield FactorNote(holding, "proxy", f"{has}, so it is taken to have moved as the other holdings did.")
            else:
                yield FactorNote(holding, "stand_in", f"{has} but no current fit, so {group.spec.name} stands in.")
    for holding in np.setdiff1d(np.arange(len(counts)), modelled):
        why = "no return" if not counts[holding] else "returns that are constant or too few"
        yield FactorNote(holding, "cash", f"At the last refit it had {why} in the window, so it counts as cash.")


def _gap_notes(modelled: Integers, counts: Integers, days: int) -> Iterator[FactorNote]:
    for holding in modelled[(counts[modelled] >= LEAST_RETURNS) & (counts[modelled] < days)]:
        gaps = f"{days - counts[holding]:,} of the window's {days:,} days"
        yield FactorNote(holding, "filled", f"It has no return on {gaps}, which are filled in from the other holdings.")
