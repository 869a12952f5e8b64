"""Whether the data of the last close has arrived."""

import datetime as dt

from sv_pipeline.updates.scene import Scene
from sv_pipeline.warehouse import Connection

RECENT = dt.timedelta(days=7)  # a series that stopped earlier than this before the others is gone, not late


def lateness(connection: Connection, scene: Scene, table: str, now: dt.datetime | None = None) -> str | None:
    """Which series of `prices` or `implied_volatility` lack the last close that is due, in a sentence."""
    due = scene.due(now or dt.datetime.now(dt.UTC))
    if (newest := connection.execute(f"select max(date) from {table}").fetchall()[0][0]) is None:
        return None
    recent = f"select ticker, max(date) from {table} where date >= '{min(newest, due) - RECENT}' group by 1 order by 1"
    wanted = set(scene.settings.prices.tickers) if table == "prices" else set()
    last = {ticker: date for ticker, date in connection.execute(recent).fetchall() if ticker in wanted or not wanted}
    if newest < due:
        return f"The newest row of {table} is of {newest}, and {due} is due."
    if late := [ticker for ticker, date in last.items() if date < due]:
        return f"{len(late):,} series of {table} lack {due}: {', '.join(late[:5])}{', …' * (len(late) > 5)}."
    return None
