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
from sv_pipeline.models.covariates import Covariate, Covariates
from sv_pipeline.numerics.kernel import Array, Integers
from sv_pipeline.portfolios.aggregate import AggregateBook, Univariate
from sv_pipeline.portfolios.book import Book
from sv_pipeline.portfolios.joint import Joint
from sv_pipeline.portfolios.market import FactorHistory, Market
from sv_pipeline.portfolios.positions import Factor, Positions
from sv_pipeline.portfolios.refit import FactorNote, Refit, refit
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
    """A refit, with its filters run on to `place`, and the last positions' book on it."""

    history: FactorHistory
    refit: Refit
    fitted: int
    place: int = field(init=False)
    joint: Joint | None = field(init=False)
    book: Book | None = None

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
    """One model's forecasts. Each depends only on the positions and the day, but is cheapest in order of days."""

    def __init__(self, batch: Batch, market: Market, model: PortfolioModel) -> None:
        self._batch, self._market, self._model = batch, market, model
        self._history = lru_cache(maxsize=3)(self._read_history)
        self._fit = lru_cache(maxsize=3)(self._refit)

    def on(self, day: int, positions: Positions, fit_of: int | None = None) -> DayForecast | None:
        """By the fit that is in force on the day, or on the earlier day `fit_of`. None if the history is too short."""
        if not positions.factors or positions.worth <= 0:
            return DayForecast(None, day, Week.after(np.array([day]), np.zeros((0, 1))), True, [], [])
        history, refits = self._history(positions.factors, signed := not positions.is_rebalanced)
        place, fit_place = history.place_of(day), history.place_of(day if fit_of is None else fit_of)
        if fit_place < 0 or (fitted := int(refits[fit_place])) < 0:
            return None
        fit = self._fit(positions.factors, fitted, signed)
        modelled, week, book = fit.refit.modelled, history.week_after(place), None
        if fit.refit.joint:
            if fit.book is None or fit.book.positions is not positions:
                fit.book = self._book(fit, positions)
            recent = history.matrix[modelled, fitted + 1 : place + 1]
            book = fit.book.at(fit.joint_at(place), recent).facing(week.trading[:, modelled])
        notes = [*_price_notes(history, place, modelled), *_closed_notes(week, modelled)]
        fit_notes = [_with_count(note, history, place, self._batch.rolling.window) for note in fit.refit.notes]
        trades_daily = bool(week.trading[:, modelled].all())
        return DayForecast(book, history.days[fitted], week, trades_daily, fit_notes, notes)

    def history(self, positions: Positions) -> FactorHistory:
        return self._history(positions.factors, not positions.is_rebalanced)[0]

    def fit_day(self, day: int, positions: Positions) -> int:
        """The date of the fit that is in force on the day, or the day itself if there is none."""
        history, refits = self._history(positions.factors, not positions.is_rebalanced)
        place = history.place_of(day)
        return int(history.days[refits[place]]) if place >= 0 and refits[place] >= 0 else day

    def _read_history(self, factors: tuple[Factor, ...], signed: bool) -> tuple[FactorHistory, Integers]:
        history = self._market.history(factors, self._covariates(self._model.margins))
        return history, history.in_force(self._batch.rolling, signed)

    def _refit(self, factors: tuple[Factor, ...], place: int, signed: bool) -> _Fit:
        history, batch = self._history(factors, signed)[0], self._batch
        return _Fit(history, refit(history, place, self._model, batch.fits, batch.rolling, signed), place)

    def _book(self, fit: _Fit, positions: Positions) -> Book:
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


def _price_notes(history: FactorHistory, place: int, modelled: Integers) -> Iterator[FactorNote]:
    """Notes on the holdings that have no return on the day."""
    moves = history.reopenings[:, place]
    for factor in np.flatnonzero(~np.isnan(moves)).tolist():
        words = f"It reopens {math.expm1(moves[factor]):+.1%} from its last close."
        yield FactorNote(factor, "reopened", f"{words} The portfolio's return holds that move, but no model sees it.")
    for factor in modelled[np.isnan(history.matrix[modelled, place]) & np.isnan(moves[modelled])]:
        words = "It has no price on this day, so it keeps its last price and its volatility."
        yield FactorNote(factor, "no_price", words)


def _closed_notes(week: Week, modelled: Integers) -> Iterator[FactorNote]:
    """Notes on the holdings that do not trade on the portfolio's next day."""
    for factor in modelled[~week.trading[0, modelled]]:
        words = f"It does not trade on {date_of(week.days[0]):%A}s, so the one-day risk leaves it out."
        yield FactorNote(factor, "closed", words)
