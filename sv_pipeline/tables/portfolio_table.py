"""What the portfolios' daily tables share: batches of many portfolios, and amounts that follow `value`."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import pyarrow as pa

from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.spans import Span
from sv_pipeline.engine.table import NO_MODEL, DailyTable
from sv_pipeline.fitting.batch import Tables, dates
from sv_pipeline.fitting.fingerprint import digest
from sv_pipeline.settings import Settings
from sv_pipeline.warehouse import Connection
from sv_pipeline.warehouse.sql import among, literal

Columns = dict[str, Any]  # arrays of one length, or single values that stand for every row
Part = tuple[str, Columns]  # of the table of that name

DATED_POSITIONS = 500  # assumed of a portfolio with dated holdings, to size its batches
_MOST_POSITION_DAYS = 200_000  # in a batch, over all its portfolios and models
_MOST_PORTFOLIOS = 50  # in a batch


class PortfolioTable(DailyTable):
    entity = "portfolio"
    money: ClassVar[Mapping[str, Sequence[str]]] = {}  # by schema, the columns that are proportional to `value`

    def shaped_by(self, config: PipelineConfig, model: str, portfolio: str) -> object:
        """The fingerprint without `value`, a change of which only rescales the stored amounts."""
        return holdings_fingerprint(config.settings, portfolio)

    def fingerprint(self, config: PipelineConfig, model: str, portfolio: str) -> object:
        shape = self.shaped_by(config, model, portfolio)
        return (shape, config.settings.portfolios[portfolio].value) if self.money else shape

    def batch_share(self, config: PipelineConfig, days: Span, models: int) -> float:
        positions = max(len(one.weights) or DATED_POSITIONS for one in config.settings.portfolios.values())
        return max(config.sessions_in(days) * models * max(positions, 50) / _MOST_POSITION_DAYS, 1 / _MOST_PORTFOLIOS)

    def adjustments(self, connection: Connection, config: PipelineConfig) -> Iterator[str]:
        yield from self._removals(connection, config)
        yield from self._rescalings(connection, config)

    def _removals(self, connection: Connection, config: PipelineConfig) -> Iterator[str]:
        """A portfolio loses its rows when the setting that called for them, such as `limits`, is taken out."""
        if not (others := set(config.portfolios).difference(*self.entities(connection, config).values())):
            return
        progress = f"from _progress where asset = {literal(self.name)} and {among('subject', others)}"
        if connection.execute(f"select 1 {progress} limit 1").fetchall():
            yield from (f"delete from {schema.name} where {among('portfolio', others)}" for schema in self.schemas)
            yield f"delete {progress}"

    def _rescalings(self, connection: Connection, config: PipelineConfig) -> Iterator[str]:
        """When only the `value` of a constant mix has changed, its stored amounts are rescaled."""
        select = f"select subject, model, settings from _progress where asset = {literal(self.name)}"
        for name, model, stored in connection.execute(select).fetchall() if self.money else ():
            portfolio = config.settings.portfolios.get(name)
            if not portfolio or portfolio.positions or model not in (NO_MODEL, *config.portfolios[name]):
                continue
            shape, own = self.shaped_by(config, model, name), f"portfolio = {literal(name)}"
            if stored == (current := digest(self.version, (shape, portfolio.value))):
                continue
            ((before,),) = connection.execute(
                f"select arg_max_null(value, date) from portfolio_risk where {own}"
            ).fetchall()
            if stored == digest(self.version, (shape, before)):
                rows = own if model == NO_MODEL else f"{own} and model = {literal(model)}"
                for schema, columns in self.money.items():
                    changes = ", ".join(self._revalued(column, before, portfolio.value) for column in columns)
                    yield f"update {schema} set {changes} where {rows}"
                progress = f"asset = {literal(self.name)} and subject = {literal(name)} and model = {literal(model)}"
                yield f"update _progress set settings = '{current}' where {progress}"

    def _revalued(self, column: str, before: float | None, after: float | None) -> str:
        """Without a `value`, amounts are fractions and the column `value` is null."""
        if column == "value":
            return f"value = {after or 'null'}"
        return f"{column} = {column} * ({(after or 1) / (before or 1)!r}::double)"


def holdings_fingerprint(settings: Settings, name: str) -> object:
    """The settings that say what is held and how it is valued. The content of files is data, whose changes are
    logged."""
    portfolio = settings.portfolios[name]
    valued_by = [portfolio.currency, bool(settings.fx)] if portfolio.currency else []
    valued_by += ["instruments"] if settings.instruments else []
    if portfolio.positions:
        return "positions", portfolio.value, *valued_by
    weights = sorted(portfolio.weights.items())
    return (weights, *valued_by) if valued_by else weights


def rows_of(parts: Iterable[Part]) -> Tables:
    """Parts of tables by name, joined in order of date. NaN and empty text become null."""
    found: dict[str, list[Columns]] = defaultdict(list)
    for name, part in parts:
        count = next((len(values) for values in part.values() if isinstance(values, np.ndarray)), 1)
        found[name].append({column: _repeated(values, count) for column, values in part.items()})
    tables = {}
    for name, some in found.items():
        joined = {column: np.concatenate([part[column] for part in some]) for column in some[0]}
        if len(joined["date"]):
            tables[name] = pa.table({column: _arrow(column, values) for column, values in joined.items()}).sort_by(
                "date"
            )
    return tables


def _repeated(values: Any, count: int) -> np.ndarray:
    if isinstance(values, np.ndarray):
        return values
    repeated = np.empty(count, object if isinstance(values, str | bytes) else np.asarray(values).dtype)
    repeated.fill(values)
    return repeated


def _arrow(column: str, values: np.ndarray) -> pa.Array:
    if column.endswith("date"):
        return dates(values)
    if values.dtype == object and not isinstance(values[0], bytes):
        return pa.array(values, pa.string(), mask=values == "")
    return pa.array(values, from_pandas=True)
