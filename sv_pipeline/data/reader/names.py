"""What a column's label says that it holds."""

import re
from enum import Enum, auto
from functools import lru_cache
from typing import NamedTuple

from sv_pipeline.data.reader import words


class Role(Enum):
    DATE = auto()
    TICKER = auto()
    CLOSE = auto()
    IMPLIED = auto()
    RETURNS = auto()
    OTHER = auto()
    UNKNOWN = auto()


class Name(NamedTuple):
    role: Role
    rank: int = 0  # the lowest wins
    rest: str = ""  # what else the label holds: the 'AAPL' of 'AAPL.Close'


ADJUSTED_RANK = -1
VAGUE_CLOSE_RANK = len(words.CLOSE) - 1
VAGUE_TICKER_RANK = len(words.TICKER) - 1

_NAMES = {
    word: Name(role, rank)
    for role, ranks in (
        (Role.OTHER, [words.OTHER | words.SPLIT_FACTORS]),
        (Role.RETURNS, [words.RETURNS]),
        (Role.IMPLIED, [words.IMPLIED]),
        (Role.CLOSE, words.CLOSE),
        (Role.TICKER, words.TICKER),
        (Role.DATE, words.DATE),
    )
    for rank, known in enumerate(ranks)
    for word in known
}
_IGNORED = words.FILLERS | {code.lower() for code in words.CURRENCIES}
_ADJUSTED_FOR = {"split", "splits", "dividend", "dividends", "div", "and", "for"}
_WORD = re.compile(r"[^\W_]+")
_ASIDE = re.compile(r"\(.*?\)|\[.*?\]|^\d\w?\. ")
_CAMEL_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])")
_EXPLAINED = re.compile(r"((?:Adj )?Close) +(?:Adjusted c|C)lose price .*")  # a web page's tip, copied with the label
_LONGEST_LABEL = 120
_EAST_ASIAN = "[\u2e80-\ud7ff]"
_SCRIPT_CHANGE = re.compile(rf"(?<={_EAST_ASIAN}|[)）])\s*(?=[A-Za-z])|(?<=[A-Za-z])\s*(?={_EAST_ASIAN})")
_GAP = re.compile(r"[\s._:|/-]+")


def words_of(label: str) -> list[str]:
    return _WORD.findall(words.plain(_CAMEL_HUMP.sub(" ", label)))


def key_of(label: str) -> str:
    """The label without case, accents, spaces and punctuation."""
    return "".join(words_of(label))


@lru_cache(maxsize=4096)
def name_of(label: str) -> Name:
    if explained := _EXPLAINED.fullmatch(label):
        return name_of(explained[1])
    if len(label) > _LONGEST_LABEL:
        return Name(Role.UNKNOWN)
    if not label.isascii() and (name := _bilingual(label)):
        return name
    name = (None if label.endswith(".Adjusted") else _whole(label)) or _with_affix(label) or Name(Role.UNKNOWN)
    if name.role is not Role.CLOSE:
        return name
    asides = " ".join([name.rest if name.rest.islower() or name.rest.istitle() else "", *_ASIDE.findall(label)])
    if "%" in label or (words.NOT_THE_CLOSE - _ADJUSTED_FOR).intersection(words_of(asides)):
        return Name(Role.OTHER, rest=name.rest)
    return name


def _bilingual(label: str) -> Name | None:
    """The name of a label that says the same in two scripts, such as '收盘Close'."""
    names = [_whole(part) for part in _SCRIPT_CHANGE.split(label, maxsplit=1)]
    first, last = names[0], names[-1]
    if len(names) == 2 and first and last and first.role is last.role and "%" not in label:
        return min(first, last, key=lambda name: name.rank)
    return None


def _whole(label: str) -> Name | None:
    if name := _NAMES.get(key_of(label)):
        return name
    said = [word for word in words_of(_ASIDE.sub(" ", label)) if word not in _IGNORED]
    everything = set(words_of(label))
    if words.ADJUSTED & everything and not {"not", "non", "nicht"} & everything:
        key = "".join(word for word in said if word not in words.ADJUSTED and word not in _ADJUSTED_FOR)
        if key or label.strip().upper() != "AJ":
            return _adjusted(key or "close") or _NAMES.get("".join(said))
    key = "".join(said)
    return _NAMES.get(key) or _run_together(key)


def _run_together(key: str) -> Name | None:
    """The name of an adjusted field that is written as one word, such as 'adjclose' or 'CLOSEADJ'."""
    for word in words.ADJUSTED | words.ADJUSTED_IF_JOINED:
        for stem in (key.removeprefix(word), key.removesuffix(word)):
            if stem != key and (word in words.ADJUSTED or stem in words.CLOSE[0]) and (name := _adjusted(stem)):
                return name
    return None


def _adjusted(key: str) -> Name | None:
    name = _NAMES.get(key)
    return Name(Role.CLOSE, ADJUSTED_RANK) if name and name.role is Role.CLOSE else name


def splits_of(label: str) -> list[tuple[str, str]]:
    """Each way to cut a label in two, as (part, rest): 'AAPL.Close' gives ('Close', 'AAPL') and ('AAPL', 'Close')."""
    gaps = [*_GAP.finditer(label), *(() if label.isascii() else _SCRIPT_CHANGE.finditer(label))]
    halves = [(label[: gap.start()], label[gap.end() :]) for gap in gaps]
    return [(after, before) for before, after in halves] + halves


def _with_affix(label: str) -> Name | None:
    """A known name after or before something else: 'VIX Close', 'AAPL.Adjusted', 'Close_MSFT'."""
    found = [(name._replace(rest=rest), part) for part, rest in splits_of(label) if rest and (name := _whole(part))]
    found = [(name, part) for name, part in found if part not in words.ALSO_TICKERS] or found
    if not found:
        return None
    # The longest known part wins, and 'VIX Close' is a close.
    name, _ = max(found, key=lambda pair: (pair[0].role not in (Role.IMPLIED, Role.TICKER), len(pair[1])))
    if name.role is Role.CLOSE and _is_qualifier(name.rest):
        return Name(Role.OTHER, rest=name.rest)
    return name


def _is_qualifier(rest: str) -> bool:
    """Whether `rest` makes a close another thing, as 'PREV.' does. The 'LOW' of 'LOW.Close' is a ticker."""
    return rest not in words.ALSO_TICKERS and rest not in ("MA", "NET") and key_of(rest) in words.NOT_THE_CLOSE
