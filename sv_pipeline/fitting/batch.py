"""The inputs of one computation, for some tickers or portfolios, and the layout of the rows that it gives."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from sv_pipeline.days import Days
from sv_pipeline.fitting.panel import Panel, runs
from sv_pipeline.fitting.schedule import RollingSpec
from sv_pipeline.fitting.spec import Spec
from sv_pipeline.fitting.store import FitStore
from sv_pipeline.fitting.windows import Windows
from sv_pipeline.models.base import Status
from sv_pipeline.models.covariates import Covariate, Covariates
from sv_pipeline.numerics.kernel import Integers, Vector
from sv_pipeline.numerics.seeds import seed_of

Tables = dict[str, pa.Table]
STATUSES = tuple(str(status) for status in Status)


@dataclass(frozen=True)
class Batch:
    """The data that one call of `compute` reads.

    Nothing in it is dated after the last day that is wanted. It can be pickled and sent to another machine.
    """

    rolling: RollingSpec
    returns: Panel
    since: dict[str, Days]  # for each model, each entity's first day that is wanted; NEVER if none is
    entity: str = "ticker"  # the column that names the series of a row
    covariates: dict[Covariate, Vector] = field(default_factory=dict)  # each goes with the rows of the returns
    stored: Tables = field(default_factory=dict)  # rows of other tables, as `engine.reading.read_stored` gives them
    use_fallback: bool = False  # whether the plainest model is to answer for every model

    @property
    def earliest(self) -> Days:
        return np.minimum.reduce(list(self.since.values()))

    @property
    def fits(self) -> FitStore:
        return FitStore(self.stored["_memory"], self.returns)

    def windows(self, spec: Spec, model: str, fits: Integers) -> Windows:
        """The returns on which the fits at those rows are made."""
        n = np.minimum(self.returns.age(fits), self.rolling.window)
        if (self.returns.place(fits) + 1 < n).any():
            raise ValueError("the batch does not reach back to the start of a window")
        return self.slices(spec, fits + 1 - n, n, self.seeds(model, fits))

    def slices(self, spec: Spec, first: Integers, n: Integers, seeds: Integers) -> Windows:
        """`n` returns from each `first` row on, with the model's covariates."""
        known = (each for each in spec.covariates if each in self.covariates)
        covariates = Covariates({each.name: runs(self.covariates[each], first, n) for each in known})
        return Windows(runs(self.returns.values, first, n), n, seeds, covariates)

    def seeds(self, model: str, rows: Integers) -> Integers:
        names, dates = self.returns.names, self.returns.days[rows].astype("M8[D]").tolist()
        pairs = zip(self.returns.owner[rows].tolist(), dates, strict=True)
        return np.array([seed_of(names[owner], date, model) for owner, date in pairs], dtype=np.int64)

    def table(self, rows: Integers, model: str | None, each: int = 1, **columns: ArrayLike | pa.Array) -> pa.Table:
        """Lay out result rows: the date and entity of each row, repeated `each` times, then any model, then `columns`.

        NaN in a column becomes null.
        """
        keys = {
            "date": dates(np.repeat(self.returns.days[rows].astype(np.int32), each)),
            self.entity: labels(np.repeat(self.returns.owner[rows].astype(np.int32), each), self.returns.names),
        }
        if model is not None:
            keys["model"] = labels(np.zeros(len(rows) * each, np.int8), [model])
        return pa.table(keys | {name: _column(values) for name, values in columns.items()})


def _column(values: ArrayLike | pa.Array) -> pa.Array:
    return values if isinstance(values, pa.Array) else pa.array(np.ravel(values), from_pandas=True)


def dates(days: ArrayLike) -> pa.Array:
    return pa.array(np.ravel(days).astype(np.int32, copy=False)).view(pa.date32())


def labels(codes: ArrayLike, dictionary: Sequence[str]) -> pa.Array:
    """A column of text, given as indices into `dictionary`. A negative index is null."""
    places = np.ravel(codes)
    return pa.DictionaryArray.from_arrays(pa.array(places, mask=places < 0), pa.array(dictionary, pa.string()))


def stack(parts: Iterable[Tables]) -> Tables:
    """The parts' rows, joined by table. A table without a row is left out."""
    found = defaultdict(list)
    for part in parts:
        for name, rows in part.items():
            if len(rows):
                found[name].append(rows)
    return {name: pa.concat_tables(rows) for name, rows in found.items()}
