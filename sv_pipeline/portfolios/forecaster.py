"""Rolls a portfolio model through time, for positions that may change from day to day."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sv_pipeline.days import date_of
from sv_pipeline.fitting.batch import Batch
from sv_pipeline.memo import Memo
from sv_pipeline.models.covariates import Covariate, Covariates
from sv_pipeline.numerics.kernel import Array, Integers
from sv_pipeline.portfolios.aggregate import AggregateBook, Univariate
from sv_pipeline.portfolios.book import Book
from sv_pipeline.portfolios.joint import Joint
from sv_pipeline.portfolios.market import FactorHistory, Market
from sv_pipeline.portfolios.positions import Factor, Positions
from sv_pipeline.portfolios.refit import PAUSE, FactorNote, Refit, refit
from sv_pipeline.portfolios.table import PortfolioModel
from sv_pipeline.portfolios.week import Week


class DayForecast(NamedTuple):
    """A model's view of some positions at one close."""

    book: Book | None  # None if no factor has a model, or the positions are worth nothing
    fit_day: int
    week: Week
    trades_daily: bool  # whether every modelled factor trades on each of the coming days
    fit_notes: list[FactorNote]
    day_notes: list[FactorNote]


@dataclass
class _Fit:
    """A refit, with its filters run on to `place`."""

    history: FactorHistory
    refit: Refit
    fitted: int
    place: int = field(init=False)
    joint: Joint | None = field(init=False)

    def __post_init__(self) -> None:
        self.place, self.joint = self.fitted, self.refit.joint

    def joint_at(self, place: int) -> Joint:
        if place < self.place:
            self.__post_init__()
        assert self.joint
        days = self.refit.modelled, slice(self.place + 1, place + 1)
        self.joint = self.joint.after(self.history.matrix[days], self.history.covariates.take(days))
        self.place = place
        return self.joint


class Forecaster:
    """One model's forecasts. Each depends only on the positions and the day, but is cheapest in order of days.

    The factors' history, a refit, and the positions' book on that refit never change once they are made. They go
    through the `memo`, so that other models and other tables find them there.
    """

    def __init__(self, batch: Batch, market: Market, model: PortfolioModel, memo: Memo) -> None:
        self._batch, self._market, self._model, self._memo = batch, market, model, memo
        self._history = lru_cache(maxsize=3)(self._read_history)
        self._fit = lru_cache(maxsize=3)(self._refit)
        self._book = lru_cache(maxsize=1)(self._fitted_book)

    def on(self, day: int, positions: Positions, fit_of: int | None = None) -> DayForecast | None:
        """By the fit that is in force on the day, or on the earlier day `fit_of`. None if the history is too short."""
        if not positions.factors or positions.worth <= 0:
            return DayForecast(None, day, Week.after(np.array([day]), np.zeros((0, 1))), True, [], [])
        if (fit_day := self.fit_day(day if fit_of is None else fit_of, positions)) is None:
            return None
        fit = self._fit(positions.factors, fit_day, not positions.is_rebalanced)
        history, modelled, place = fit.history, fit.refit.modelled, fit.history.place_of(day)
        week, book = history.week_after(place), None
        if fit.refit.joint:
            recent = history.matrix[modelled, fit.fitted + 1 : place + 1]
            book = self._book(positions, fit_day).at(fit.joint_at(place), recent).facing(week.trading[:, modelled])
        notes = [*_price_notes(history, day, modelled), *_closed_notes(week, modelled)]
        fit_notes = [_with_count(note, history, place, self._batch.rolling.window) for note in fit.refit.notes]
        trades_daily = bool(week.trading[:, modelled].all())
        return DayForecast(book, fit_day, week, trades_daily, fit_notes, notes)

    def history(self, positions: Positions) -> FactorHistory:
        return self._history(positions.factors, not positions.is_rebalanced)[0]

    def fit_day(self, day: int, positions: Positions) -> int | None:
        """The date of the fit that is in force on the day; None if the history is too short.

        If no holding has traded for PAUSE days, none of their own fits is current, and the day has a fit of its own.
        """
        history, refits = self._history(positions.factors, not positions.is_rebalanced)
        if (place := history.place_of(day)) < 0 or refits[place] < 0:
            return None
        return day if history.days[place] < day - PAUSE else int(history.days[refits[place]])

    def _read_history(self, factors: tuple[Factor, ...], signed: bool) -> tuple[FactorHistory, Integers]:
        covariates = self._covariates(self._model.margins)
        history = self._memo.get(
            ("history", self._market.key, factors, *covariates),
            lambda: self._market.history(factors, covariates),
            lambda history: (3 + len(covariates)) * history.matrix.size,
        )
        return history, history.in_force(self._batch.rolling, signed)

    def _refit(self, factors: tuple[Factor, ...], day: int, signed: bool) -> _Fit:
        history, batch, model = self._history(factors, signed)[0], self._batch, self._model
        found = self._memo.get(
            ("refit", self._market.key, factors, day, signed, model.margins, model.dependence.__name__),
            lambda: refit(history, day, model, batch.fits, batch.rolling, signed),
            lambda found: found.joint.size if found.joint else 0,
        )
        return _Fit(history, found, history.place_of(day))

    def _fitted_book(self, positions: Positions, fit_day: int) -> Book:
        return self._memo.get(
            ("book", self._market.key, positions.key, fit_day, self._model),
            lambda: self._new_book(self._fit(positions.factors, fit_day, not positions.is_rebalanced), positions),
            lambda book: book.joint.size,  # which it may be the last to hold
        )

    def _new_book(self, fit: _Fit, positions: Positions) -> Book:
        joint, modelled, _ = fit.refit
        assert joint
        if not (name := self._model.univariate):
            return Book.of(joint, positions, modelled)
        rolling, first = self._batch.rolling, fit.fitted + 1 - len(joint.residuals)
        specs = tuple(rolling.specs[member] for member in rolling.members(name))
        days, no_ticker = fit.history.days[first:], np.array([-1])
        shared = {
            each.name: self._market.on_days(each, x, days, no_ticker) for each, x in self._covariates(name).items()
        }
        univariate = Univariate(specs, rolling.ensembles.get(name), Covariates(shared))
        return AggregateBook.fitted(joint, positions, modelled, univariate)

    def _covariates(self, model: str) -> dict[Covariate, Array]:
        return {each: self._batch.covariates[each] for each in self._batch.rolling.covariates([model])}


def _with_count(note: FactorNote, history: FactorHistory, place: int, window: int) -> FactorNote:
    """A young holding's note, which dates from the refit, opens with its count of returns in the day's window."""
    if note.rule not in ("proxy", "stand_in"):
        return note
    count = np.count_nonzero(~np.isnan(history.matrix[note.factor, : place + 1][-window:]))
    return note._replace(message=f"It has {count:,} return{'s' * int(count != 1)}. {note.message}")


def _price_notes(history: FactorHistory, day: int, modelled: Integers) -> Iterator[FactorNote]:
    """Notes on the holdings that have no return on the day."""
    returns, moves = history.matrix[:, (place := history.place_of(day))], history.reopenings[:, place]
    if history.days[place] < day:
        returns, moves = (
            np.where([f.kind == "price" for f in history.factors], np.nan, 0.0),
            np.full_like(moves, np.nan),
        )
    for factor in np.flatnonzero(~np.isnan(moves)).tolist():
        words = f"It reopens {math.expm1(moves[factor]):+.1%} from its last close."
        yield FactorNote(factor, "reopened", f"{words} The portfolio's return holds that move, but no model sees it.")
    for factor in modelled[np.isnan(returns[modelled]) & np.isnan(moves[modelled])]:
        words = "It has no price on this day, so it keeps its last price and its volatility."
        yield FactorNote(factor, "no_price", words)


def _closed_notes(week: Week, modelled: Integers) -> Iterator[FactorNote]:
    """Notes on the holdings that do not trade on the portfolio's next day."""
    for factor in modelled[~week.trading[0, modelled]]:
        words = f"It does not trade on {date_of(week.days[0]):%A}s, so the one-day risk leaves it out."
        yield FactorNote(factor, "closed", words)
