"""A joint model with the user's returns: those that it was fitted on, and any that followed."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from sv_pipeline.arguments.dates import day_numbers, instants
from sv_pipeline.arguments.numbers import NO_FRACTION
from sv_pipeline.errors import UserError
from sv_pipeline.fitting.covariates import for_index
from sv_pipeline.fitting.spec import Spec
from sv_pipeline.models.covariates import Covariates
from sv_pipeline.numerics.kernel import Integers, Matrix, Vector
from sv_pipeline.portfolios.aggregate import AggregateBook, Univariate
from sv_pipeline.portfolios.book import Book
from sv_pipeline.portfolios.dcc import Dynamic
from sv_pipeline.portfolios.dcc_errors import rate_errors
from sv_pipeline.portfolios.joint import Joint
from sv_pipeline.portfolios.margins import Margins, replay
from sv_pipeline.portfolios.positions import Positions
from sv_pipeline.portfolios.week import Week


@dataclass(frozen=True, eq=False)
class FittedAssets:
    joint: Joint  # on the day of the fit, in the units of the returns
    returns: pd.DataFrame
    unit: float  # 100 for percent
    fitted_days: int  # the rows of `returns` that were given to the fit; its window is the last of them
    since_fit: Integers  # each asset's returns among those that came after its own model's window
    univariate: Univariate | None = None

    @property
    def window(self) -> slice:
        """The rows of `returns` that the dependence was fitted on."""
        return slice(self.fitted_days - len(self.joint.residuals), self.fitted_days)

    @cached_property
    def now(self) -> Joint:
        """The model after the last of the returns."""
        return self.joint.after(self._later, self._later_dates)

    @cached_property
    def rate_errors(self) -> Vector:
        """The standard errors of the a and b of `dcc`; none under another model."""
        dependence = self.joint.dependence
        return rate_errors(dependence, self.joint.residuals) if isinstance(dependence, Dynamic) else np.empty(0)

    def volatility(self) -> Matrix:
        """[day, asset], as predicted from the returns before each day; NaN before the window."""
        later, values = self.since_fit + (~np.isnan(self._later)).sum(axis=1), self.returns.to_numpy().T
        expected = replay(self.joint.margins.groups, values, later, len(self.joint.residuals), self._dates)[1]
        expected[:, : self.window.start] = np.nan
        return expected.T

    def book(self, weights: Vector) -> Book:
        """A constant mix of the assets after the last of the returns, in fractions whatever their unit."""
        joint, later, every = self._in_fractions(), self._later / self.unit, np.arange(len(weights))
        positions = Positions.constant_mix([f"{place:09d}" for place in every], weights)  # names that keep the order
        if self.univariate:
            dates = dates_for(self.univariate.specs, self.returns.iloc[self.window.start :, :1])
            book: Book = AggregateBook.fitted(joint, positions, every, self.univariate._replace(covariates=dates))
        else:
            book = Book.of(joint, positions, every)
        book = book.at(joint.after(later, self._later_dates), later)
        if instants(self.returns.index) is None:
            return book
        return book.facing(Week.after(day_numbers(self.returns.index), self.returns.to_numpy().T).trading)

    def _in_fractions(self) -> Joint:
        margins, unit = self.joint.margins, self.unit
        if np.median(margins.volatility) > NO_FRACTION * unit:
            raise UserError("These returns look like percent. Fit them with percent=True, or divide them by 100.")
        groups = tuple(group._replace(centre=group.centre / unit, scale=group.scale / unit) for group in margins.groups)
        return replace(self.joint, margins=Margins(groups, margins.volatility / unit))

    @property
    def _later(self) -> Matrix:
        return self.returns.to_numpy()[self.fitted_days :].T

    @cached_property
    def _dates(self) -> Covariates:
        return dates_for([group.spec for group in self.joint.margins.groups], self.returns)

    @property
    def _later_dates(self) -> Covariates:
        return self._dates.take((slice(None), slice(self.fitted_days, None)))


def dates_for(specs: Iterable[Spec], returns: pd.DataFrame) -> Covariates:
    """The days of the returns as a covariate, [asset, day], if one of the models asks for them."""
    return Covariates(
        for_index({each for spec in specs for each in spec.covariates}, {}, returns.index, returns.columns)
    )
