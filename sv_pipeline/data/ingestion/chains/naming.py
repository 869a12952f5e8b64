"""Under which ticker a file's options are stored. Options on another underlying never pass for those of an entry."""

import re
from collections.abc import Collection, Sequence
from pathlib import Path

from sv_pipeline.errors import UserError
from sv_pipeline.settings import Implied

_INDICES = {"GSPC": "SPX", "SP500": "SPX", "INX": "SPX", "US500": "SPX", "NASDAQ100": "NDX", "RUSSELL2000": "RUT"}
_TRACKED_BY = {"SPY": "SPX", "XSP": "SPX", "QQQ": "NDX", "IWM": "RUT"}


def plain_symbol(ticker: str) -> str:
    """The ticker as an option's root spells it: SPX for ^GSPC, and BRKB for BRK-B."""
    letters = re.sub(r"[\W_]", "", re.sub(r"(?i)\.US$| (US )?(Equity|Index)$", "", ticker)).upper() or ticker
    return _INDICES.get(letters, letters)


class Naming:
    def __init__(self, priced: Collection[str], entries: Sequence[Implied]) -> None:
        self._priced = {plain_symbol(ticker): ticker for ticker in sorted(priced, key=len, reverse=True)}
        named = (name for entry in entries for name in (entry.underlying, entry.ticker) if name)
        self._known = {*self._priced, *map(plain_symbol, named)}

    def respelled(self) -> list[str]:
        """The priced tickers that are spelled otherwise than their options."""
        return sorted(ticker for symbol, ticker in self._priced.items() if symbol != ticker)

    def tickers(self, symbol: str | None, path: Path, entries: Sequence[Implied]) -> dict[str, bool]:
        """The tickers that take the options on `symbol`, each with whether those are on a fund that only tracks it."""
        symbol = symbol or self._in_path(path)
        if symbol is None:
            named = {entry.underlying or entry.ticker for entry in entries}
            if len(named) > 1 or None in named:
                raise UserError(f"{path} does not say what its options are on. Put the ticker in its name.")
            return {str(named.pop()): False}
        tickers = {}
        for entry in entries:
            wanted = plain_symbol(entry.ticker or entry.underlying or symbol)
            if wanted == plain_symbol(symbol):
                tickers[entry.underlying or self._priced.get(wanted, symbol)] = False
            elif entry.underlying and not entry.ticker and wanted == _TRACKED_BY.get(symbol):
                tickers[entry.underlying] = True
        return tickers

    def _in_path(self, path: Path) -> str | None:
        """The one known ticker that is a word of the file's name, or else of its folder's."""
        for name in (path.stem, path.parent.name):
            words = {plain_symbol(word) for pattern in (r"[^\W_]+", r"[^\s_]+") for word in re.findall(pattern, name)}
            found = {word for word in words & self._known if len(word) > 1 or word in name}
            if len(found) == 1:
                return found.pop()
        return None
