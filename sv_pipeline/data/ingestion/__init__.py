"""From the sources to `returns` and `implied_volatility`, a function for each asset.

Each function commits its rows together with an entry in the change log, and takes its own work from that log, so a run
that is killed between two of them loses nothing.
"""

from sv_pipeline.data.ingestion.cleaning import implied_volatility, prices
from sv_pipeline.data.ingestion.gathering import changed_sources, has_remote_source, raw_implied, raw_prices
from sv_pipeline.data.ingestion.outcome import Ingested
from sv_pipeline.data.ingestion.returns import returns
from sv_pipeline.errors import SourceUnavailable
from sv_pipeline.home import Home

__all__ = ["STEPS", "Ingested", "SourceUnavailable", "changed_sources", "has_remote_source", "ingest"]

STEPS = {
    "raw_prices": raw_prices,
    "prices": prices,
    "returns": returns,
    "raw_implied": raw_implied,
    "implied_volatility": implied_volatility,
}


def ingest(home: Home) -> dict[str, Ingested]:
    """Run every step, without Dagster."""
    settings = home.settings()
    with home.warehouse.write_lock():
        return {name: step(home, settings) for name, step in STEPS.items()}
