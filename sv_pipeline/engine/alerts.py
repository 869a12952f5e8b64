"""Posts alerts to a webhook in Slack's format, once. The URL is a secret: it appears in no message and no file."""

import html
import json
import os
import urllib.error
import urllib.request
from collections import defaultdict
from collections.abc import Iterable, Sequence
from hashlib import sha256
from http.client import HTTPException

from sv_pipeline.days import date_of, day_of
from sv_pipeline.engine.run_state import RunState
from sv_pipeline.engine.spans import Span
from sv_pipeline.engine.table import Alert
from sv_pipeline.settings import Alerts
from sv_pipeline.warehouse.suspect_figures import SuspectFigure

LATE_DAYS = 7  # for how long a late or corrected price can still make news
_LINES = 20
_HEADINGS = {
    "failure": "A run failed",
    "suspect": "Risk that rests on a suspect price",
    "breach": "New breaches of VaR",
    "red_zone": "Backtests that turned red",
}


class _NoRedirect(urllib.request.HTTPRedirectHandler):
    """A redirected POST arrives as a GET without its text, and would pass for delivered."""

    def redirect_request(self, *arguments: object, **options: object) -> None:
        return None


def send(alerts: Iterable[Alert], settings: Alerts, state: RunState, title: str) -> str | None:
    """Post those that were not posted before as one message, and note them in the run's state. Returns why it could
    not."""
    sent = {key for keys in state.alerts_sent.values() for key in keys}
    events = {*settings.events, *(["suspect"] if set(settings.events) - {"failure"} else [])}
    new = [alert for alert in alerts if alert.kind in events and _key(alert) not in sent]
    if not (url := os.environ.get(settings.url_variable)):
        return f"Alerts are on, but ${settings.url_variable} is not set."
    if new and (problem := _post(url, f"*sv-pipeline: {_escape(title)}*\n{_text(new)}")):
        return f"An alert could not be sent to ${settings.url_variable}: {problem}."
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
                grouped[alert.day, alert.entity + " (suspect price)" * alert.is_suspect].append(alert.what)
        gravest = sorted(grouped.items(), key=lambda item: (-item[0][0], -len(item[1]), item[0][1]))
        lines += [f"{heading}:"] if gravest else []
        for (day, entity), what in gravest[:_LINES]:
            more = f" and {len(what) - 4} more" if len(what) > 4 else ""
            lines.append(_escape(f"• {date_of(day)} {entity}: {', '.join(what[:4])}{more}"))
        lines += [f"… and {len(gravest) - _LINES:,} more"] if len(gravest) > _LINES else []
    return "\n".join(lines)


def _escape(text: str) -> str:
    """Slack takes <...> for a link or a mention."""
    return html.escape(text, quote=False)


def _post(url: str, text: str) -> str | None:
    if not url.startswith(("https://", "http://")):
        return "it is not an http or https URL"
    try:
        request = urllib.request.Request(url, json.dumps({"text": text}).encode(), {"Content-Type": "application/json"})
        urllib.request.build_opener(_NoRedirect).open(request, timeout=10).close()
    except urllib.error.HTTPError as error:
        return f"the answer was HTTP {error.code}"
    except (OSError, ValueError, HTTPException) as error:  # its text may hold the URL
        return f"no answer ({type(error).__name__})"
    return None
