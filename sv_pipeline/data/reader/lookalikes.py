"""Tickers that are probably one ticker, typed in two ways."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable

_PUNCTUATION = re.compile(r"(?:[^\w^=&+#]|_)+")


def lookalikes(tickers: Iterable[str]) -> list[list[str]]:
    """The groups of tickers that differ only in case, in stray punctuation at an end, or in the kind of separator.

    AAPL, aapl and 'AAPL.' form a group, as do BRK.B and BRK-B. BA.L and BAL do not, nor do ^DJI and DJI.
    """
    groups = defaultdict(list)
    for ticker in sorted(set(tickers)):
        groups[_PUNCTUATION.sub(" ", unicodedata.normalize("NFKC", ticker).casefold()).strip()].append(ticker)
    return [group for key, group in groups.items() if key and len(group) > 1]
