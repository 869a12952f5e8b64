"""What the next run's ingestion would change, as far as can be told without reading a source."""

from collections.abc import Iterator

from sv_pipeline.data.ingestion import pending, sessions
from sv_pipeline.data.ingestion.chains import maturities, terms
from sv_pipeline.data.ingestion.cleaning import named_implied
from sv_pipeline.data.ingestion.earnings import source_changed
from sv_pipeline.data.ingestion.forgetting import EVERYTHING, applied_forgotten
from sv_pipeline.data.ingestion.gathering import changed_sources, removed_sources
from sv_pipeline.errors import some_of
from sv_pipeline.home import Home
from sv_pipeline.settings import Settings
from sv_pipeline.warehouse import Connection, sql

_BUILT_FROM = {"prices": "raw_prices", "returns": "prices", "implied_volatility": "raw_implied"}


def reasons_to_ingest(home: Home, settings: Settings) -> list[str]:
    """A sentence for each reason why the ingested tables do not follow from the present sources and settings."""
    changed, removed = changed_sources(home, settings), removed_sources(home, settings)
    reasons = [f"Changed since they were read: {some_of(changed)}."] if changed else []
    reasons += [f"Removed since they were read: {some_of(removed)}."] if removed else []
    with home.warehouse.read() as connection:
        return [*reasons, *_stored_reasons(connection, settings)]


def _stored_reasons(connection: Connection, settings: Settings) -> Iterator[str]:
    if sql.read_metadata(connection, "calendar") and sessions.rules_changed(connection, settings):
        yield "`calendar` or `max_gap` has changed since `returns` was computed."
    if len(days := sessions.changed_sessions(connection, settings)):
        yield f"exchange_calendars has changed the sessions of {settings.calendar}, from {days[0]} on."
    if sql.read_metadata(connection, "implied") not in (None, named_implied(settings)):
        yield "The series under [[implied]] have changed since `implied_volatility` was computed."
    if maturities.is_behind(connection, settings) or (settings.chains and terms.is_behind(connection, settings)):
        yield "The option chains, or their settings, have changed since `implied_volatility` was computed."
    if source_changed(connection, settings):
        yield "The source under [earnings] has changed since `earnings` was filled."
    if behind := [table for table, source in _BUILT_FROM.items() if pending.unclaimed(connection, table, source)]:
        yield f"New or changed values have not yet reached {', '.join(behind)}."

    asked = (
        "select ticker from _series where feed = 'prices' union select ticker from warnings where kind = 'unread'"
        " union select ticker from quarantine"
    )
    known = {ticker for (ticker,) in connection.execute(asked).fetchall()}
    known |= {ticker for ticker, before in applied_forgotten(connection).items() if before == EVERYTHING}
    if new := [ticker for ticker in settings.prices.tickers if ticker not in known]:
        yield f"Listed in `tickers`, but not yet read: {some_of(new)}."
