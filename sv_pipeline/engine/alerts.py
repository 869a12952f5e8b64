"""Posts alerts to a webhook in Slack's format, once. The URL is a secret: it appears in no message and no file."""

import html
import os
from collections import defaultdict
from collections.abc import Iterable, Sequence
from hashlib import sha256

from sv_pipeline.days import date_of, day_of
from sv_pipeline.engine import webhook
from sv_pipeline.engine.run_state import RunState
from sv_pipeline.engine.spans import Span
from sv_pipeline.engine.table import Alert
from sv_pipeline.labels import listed
from sv_pipeline.settings import Alerts
from sv_pipeline.warehouse.suspect_figures import SuspectFigure

LATE_DAYS = 7  # for how long a late or corrected price can still make news
_LINES = 20
_MOST_UNSENT = 100  # the newest failures that wait for a webhook that is down
_HEADINGS = {
    "failure": "A run failed",
    "limit": "Limits that are breached",
    "suspect": "Risk that rests on a suspect price",
    "breach": "New breaches of VaR",
    "overshoots": "More than four overshoots in 250 days",
    "red_zone": "Backtests that turned red",
}


def send(alerts: Iterable[Alert], settings: Alerts, state: RunState, title: str) -> str | None:
    """Post those that were not posted before as one message, and return why that failed, if it did.

    The run's state notes what was sent. It also keeps the failures that were not, since unlike a breach they cannot be
    found again in the warehouse.
    """
    sent = {key for keys in state.alerts_sent.values() for key in keys}
    events = {*settings.events, *(["suspect", "limit", "overshoots"] if set(settings.events) - {"failure"} else [])}
    waiting = dict.fromkeys([*(Alert(*fields) for fields in state.failures_unsent), *alerts])
    new = [alert for alert in waiting if alert.kind in events and _key(alert) not in sent]
    state.failures_unsent = [list(alert) for alert in new if alert.kind == "failure"][-_MOST_UNSENT:]
    if not (url := os.environ.get(settings.url_variable)):
        return f"Alerts are on, but ${settings.url_variable} is not set."
    if new:
        try:
            webhook.post(url, f"*sv-pipeline: {_escape(title)}*\n{_text(new)}", state.alerts_not_before)
        except webhook.Undelivered as problem:
            state.alerts_not_before = problem.not_before
            return f"An alert could not be sent to ${settings.url_variable}: {problem}."
    state.failures_unsent = []
    for alert in new:
        state.alerts_sent.setdefault(str(date_of(alert.day)), []).append(_key(alert))
    return None


def with_suspects(alerts: Iterable[Alert], figures: Sequence[SuspectFigure], days: Span) -> list[Alert]:
    """Mark the alerts of these figures, and add one for each of their suspect moves within `days`."""
    marked = {figure.label for figure in figures}
    moves = [
        Alert("suspect", day_of(move.date), figure.label, str(move))
        for figure in figures
        for move in figure.moves
        if days.first <= day_of(move.date) <= days.last
    ]
    return [*moves, *(alert._replace(is_suspect=alert.entity in marked) for alert in alerts)]


def _key(alert: Alert) -> str:
    return sha256(repr(tuple(alert[:4])).encode()).hexdigest()[:16]


def _text(alerts: list[Alert]) -> str:
    lines = []
    for kind, heading in _HEADINGS.items():
        grouped = defaultdict(list)
        for alert in alerts:
            if alert.kind == kind:
                grouped[alert.day, alert.entity + " (suspect price)" * alert.is_suspect].append(
                    alert.what + alert.detail
                )
        gravest = sorted(grouped.items(), key=lambda item: (-item[0][0], -len(item[1]), item[0][1]))
        lines += [f"{heading}:"] if gravest else []
        for (day, entity), what in gravest[:_LINES]:
            lines.append(_escape(f"• {date_of(day)} {entity}: {listed(what, 4)}"))
        lines += [f"… and {len(gravest) - _LINES:,} more"] if len(gravest) > _LINES else []
    return "\n".join(lines)


def _escape(text: str) -> str:
    """Slack takes <...> for a link or a mention."""
    return html.escape(text, quote=False)
