"""Posts a message in Slack's format, and honours `Retry-After`. No error here holds the URL, which is a secret."""

import json
import time
import urllib.error
import urllib.request
from contextlib import suppress
from email.utils import parsedate_to_datetime
from http import HTTPStatus
from http.client import HTTPException

ATTEMPTS = 3
LONGEST_PAUSE_SECONDS = 30.0  # within a run; after a longer one, a later run posts the message
_DEFAULT_PAUSE_SECONDS = 1.0
_LONGEST_DELAY_SECONDS = 86_400.0  # so that one absurd answer does not silence the alerts for good
_BUSY = (HTTPStatus.TOO_MANY_REQUESTS, HTTPStatus.SERVICE_UNAVAILABLE)


class Undelivered(Exception):
    """The message says why. `not_before` is the Unix time from which a busy webhook may be called again, else 0."""

    def __init__(self, why: str, not_before: float = 0.0) -> None:
        super().__init__(why)
        self.not_before = not_before


class _NoRedirect(urllib.request.HTTPRedirectHandler):
    """A redirected POST arrives as a GET without its text, and would pass for delivered."""

    def redirect_request(self, *arguments: object, **options: object) -> None:
        return None


def post(url: str, text: str, not_before: float = 0.0) -> None:
    """Post the text, no sooner than the Unix time `not_before`, and again while the webhook asks for a short pause."""
    problem = Undelivered("it has asked for a pause, which is not over", not_before)
    for _ in range(ATTEMPTS):
        if (pause := problem.not_before - time.time()) > LONGEST_PAUSE_SECONDS:
            break
        time.sleep(max(pause, 0))
        try:
            return _post_once(url, text)
        except Undelivered as refusal:
            problem = refusal
        if not problem.not_before:
            break
    raise problem


def _post_once(url: str, text: str) -> None:
    if not url.startswith(("https://", "http://")):
        raise Undelivered("it is not an http or https URL")
    try:
        request = urllib.request.Request(url, json.dumps({"text": text}).encode(), {"Content-Type": "application/json"})
        urllib.request.build_opener(_NoRedirect).open(request, timeout=10).close()
    except urllib.error.HTTPError as error:
        not_before = time.time() + _delay(error.headers.get("Retry-After", "")) if error.code in _BUSY else 0.0
        raise Undelivered(f"the answer was HTTP {error.code}", not_before) from None
    except (OSError, ValueError, HTTPException) as error:  # its text may hold the URL
        raise Undelivered(f"no answer ({type(error).__name__})") from None


def _delay(retry_after: str) -> float:
    """The header holds seconds or a date (RFC 9110, section 10.2.3)."""
    seconds = _DEFAULT_PAUSE_SECONDS
    with suppress(ValueError, OverflowError):
        is_number = retry_after.strip().replace(".", "", 1).isdecimal()
        seconds = float(retry_after) if is_number else parsedate_to_datetime(retry_after).timestamp() - time.time()
    return min(seconds, _LONGEST_DELAY_SECONDS)
