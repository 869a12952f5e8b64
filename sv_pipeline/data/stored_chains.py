"""The stored option quotes, as one chain for each underlying and day."""

import datetime as dt
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from sv_pipeline.risk.implied.chains import QUOTES
from sv_pipeline.warehouse import Connection, writes

ChainKey = tuple[str, dt.date]  # the underlying and the day
_EXPIRY = ["ticker", "date", "expiry", "settlement"]


def read_quotes(connection: Connection, keys: Sequence[ChainKey]) -> pd.DataFrame:
    """The quotes of those chains, in the form of `sv.read_chain`.

    Where sources overlap, the first of these decides: options on the underlying itself before those on a fund, a file
    that is still there, the quotes nearest to the close, and the file that was saved last.
    """
    tickers, dates = zip(*keys, strict=True)
    within = f"date between '{min(dates)}' and '{max(dates)}'"
    with writes.registered(connection, wanted=pa.table({"ticker": tickers, "date": dates})):
        quotes = connection.sql(
            f"""with ranked as (
                    select date, ticker, source, row_number() over (
                        partition by ticker, date order by is_removed, minutes_early, saved desc, source desc) as place
                    from _chains semi join wanted using (ticker, date) where {within}
                    qualify is_stand_in = min(is_stand_in) over (partition by ticker, date))
                select * exclude (source) from option_quotes join ranked using (date, ticker, source) where {within}"""
        ).df()
    if quotes["place"].nunique() > 1:
        quotes = pd.concat(_without_overlaps(quotes))
        for name in ("minutes", "rate", "forward"):
            quotes[name] = quotes.groupby(_EXPIRY)[name].transform("min")
    return quotes


def _without_overlaps(quotes: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """An expiry's calls come from a later source only if it has none of the strikes of an earlier one, as do its puts.

    So files of calls and of puts are joined, as are the pages of a chain, but two downloads of it are never mixed.
    """
    expiries = quotes.groupby(_EXPIRY).ngroup().to_numpy()
    options = quotes.groupby([*_EXPIRY, "strike"]).ngroup().to_numpy()
    places = quotes["place"].to_numpy()
    for side, other in ((QUOTES[:2], QUOTES[2:]), (QUOTES[2:], QUOTES[:2])):
        is_quoted, kept = quotes[list(side)].notna().any(axis=1).to_numpy(), np.zeros(len(quotes), bool)
        for place in np.unique(places):
            own = is_quoted & (places == place)
            kept |= own & ~np.isin(expiries, expiries[own & np.isin(options, options[kept])])
        yield quotes[kept].assign(**dict.fromkeys(other, np.nan))
