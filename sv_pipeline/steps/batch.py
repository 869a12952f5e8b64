"""What a step is given, and how it lays out its rows."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from sv_pipeline.fitting.spec import Spec
from sv_pipeline.fitting.windows import Windows
from sv_pipeline.models.base import Status
from sv_pipeline.numerics.kernel import Integers
from sv_pipeline.numerics.seeds import seed_of
from sv_pipeline.steps.days import Days
from sv_pipeline.steps.panel import Panel, runs
from sv_pipeline.steps.rules import Rules
from sv_pipeline.steps.vix import Vix

Tables = dict[str, pa.Table]
STATUSES = tuple(str(status) for status in Status)


@dataclass(frozen=True)
class Batch:
    """Some tickers' returns up to the last day that is wanted, and no further.

    In a `stored` table, `ticker` is a place in `returns.tickers`, and `date` a day. `model` is a place in
    `rules.models` for fits, and in `since` for forecasts.
    """

    rules: Rules
    returns: Panel
    since: dict[str, Days]  # for each model, each ticker's first day that is wanted; NEVER if none is
    vix: Vix | None = None
    stored: Tables = field(default_factory=dict)
    stand_in: bool = False  # whether the plainest model is to answer for every model

    @property
    def earliest(self) -> Days:
        return np.minimum.reduce(list(self.since.values()))

    def windows(self, spec: Spec, model: str, fits: Integers) -> Windows:
        """The returns on which the fits at those rows are made."""
        n = np.minimum(self.returns.age(fits), self.rules.window)
        if (self.returns.place(fits) + 1 < n).any():
            raise ValueError("the batch does not reach back to the start of a window")
        return self.stretch(spec, fits + 1 - n, n, self.seeds(model, fits))

    def stretch(self, spec: Spec, first: Integers, n: Integers, seeds: Integers) -> Windows:
        """`n` returns from each `first` row on, with the VIX of their days if the model reads it."""
        vix = None
        if spec.model.reads_vix and self.vix is not None:
            vix = runs(self.vix.known_on(self.returns.days, self.rules.vix_lag_of(spec)), first, n)
        return Windows(runs(self.returns.values, first, n), n, seeds, vix)

    def seeds(self, model: str, rows: Integers) -> Integers:
        tickers, dates = self.returns.tickers, self.returns.days[rows].astype("M8[D]").tolist()
        pairs = zip(self.returns.owner[rows].tolist(), dates, strict=True)
        return np.array([seed_of(tickers[owner], date, model) for owner, date in pairs], dtype=np.int64)

    def table(self, rows: Integers, model: str, each: int = 1, **columns: ArrayLike | pa.Array) -> pa.Table:
        """The date and ticker of each row `each` times, the model, and `columns`, in which NaN becomes null."""
        keys = {
            "date": dates(np.repeat(self.returns.days[rows].astype(np.int32), each)),
            "ticker": words(np.repeat(self.returns.owner[rows].astype(np.int32), each), self.returns.tickers),
            "model": words(np.zeros(len(rows) * each, np.int8), [model]),
        }
        return pa.table(keys | {name: _column(values) for name, values in columns.items()})


def _column(values: ArrayLike | pa.Array) -> pa.Array:
    return values if isinstance(values, pa.Array) else pa.array(np.ravel(values), from_pandas=True)


def dates(days: ArrayLike) -> pa.Array:
    return pa.array(np.ravel(days).astype(np.int32, copy=False)).view(pa.date32())


def words(codes: ArrayLike, dictionary: Sequence[str]) -> pa.Array:
    """Text by its place in `dictionary`; a negative place is null."""
    places = np.ravel(codes)
    return pa.DictionaryArray.from_arrays(pa.array(places, mask=places < 0), pa.array(dictionary, pa.string()))


def stack(parts: Sequence[pa.Table], name: str) -> Tables:
    """The parts as one table of that name, or nothing if they have no row."""
    filled = [part for part in parts if len(part)]
    return {name: pa.concat_tables(filled)} if filled else {}
