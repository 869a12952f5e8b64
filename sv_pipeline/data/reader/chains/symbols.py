"""What an option's symbol says, and which roots belong to which underlying."""

import re
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sv_pipeline.data.reader.spellings import NO_DAY, spelling_of
from sv_pipeline.numerics.kernel import Integers, Vector

MORNING_ROOTS = frozenset(["SPX", "NDX", "RUT", "DJX", "MNX", "VIX", "VIXW"])  # which settle at the open
_UNDERLYING_OF = {"SPXW": "SPX", "SPXQ": "SPX", "SPXPM": "SPX", "NDXP": "NDX", "RUTW": "RUT", "VIXW": "VIX"}
_OCC = re.compile(r"(?:O:|[-.^$])?(?P<root>[A-Z][A-Z0-9./]{0,5}?)[ _]*(?P<day>\d{6})(?P<right>[CP])(?P<strike>[\d.]*)")
_OLD_CBOE = re.compile(  # as in "11 Jan 1075.00 (SPXW1128A1075-E)": the letter is the month, from A or for puts from M
    r".* (?P<strike>[\d.]+) \((?P<root>[A-Z]+\d??)(?P<year>\d\d)(?P<day>\d\d)(?P<month>[A-X])[\d.]+(?:-\w)?\)"
)
_OCC_DIGITS = 8  # of a strike in thousandths


class Contract(NamedTuple):
    root: str = ""
    expiry: int = NO_DAY  # in days since 1970
    is_call: bool = False
    strike: float = np.nan


class Contracts(NamedTuple):
    """A column of symbols. Rows share an entry of `series` if they differ only in their strikes."""

    series: list[Contract]
    codes: Integers
    cells: pa.Array

    @classmethod
    def of(cls, cells: pa.Array) -> "Contracts":
        encoded = pc.dictionary_encode(pc.ascii_rtrim(cells, "0123456789. "))
        series = [_parse(stem) or Contract() for stem in encoded.dictionary.to_pylist()]
        return cls(series, encoded.indices.to_numpy(), cells)

    def each(self, name: str) -> np.ndarray:
        """A field of `Contract`, for each row."""
        return np.array([getattr(contract, name) for contract in self.series])[self.codes]

    def strikes(self, rows: int | None = None) -> Vector:
        return np.array([(contract_of(cell) or Contract()).strike for cell in self.cells[:rows].to_pylist()])


def contract_of(symbol: str) -> Contract | None:
    """The option that a symbol names, in the OCC's form or in that of Cboe's older downloads."""
    contract = _parse(symbol)
    return contract if contract and contract.strike > 0 else None


@lru_cache(maxsize=4096)
def _parse(symbol: str) -> Contract | None:
    symbol = symbol.strip()
    if found := _OCC.fullmatch(symbol.upper()):
        digits = found["strike"]
        strike = float(digits) if re.fullmatch(r"\d+\.?\d*", digits) else np.nan
        strike /= 1000 if len(digits) == _OCC_DIGITS and digits.isdigit() else 1
        contract = Contract(found["root"], _day(found["day"]), found["right"] == "C", strike)
    elif (found := _OLD_CBOE.fullmatch(symbol)) and found["strike"].count(".") <= 1:
        is_put, month = divmod(ord(found["month"]) - ord("A"), 12)
        day = _day(f"{found['year']}{month + 1:02}{found['day']}")
        contract = Contract(found["root"], day, not is_put, float(f"0{found['strike']}"))
    else:
        return None
    return None if contract.expiry == NO_DAY else contract


@lru_cache(maxsize=4096)
def _day(digits: str) -> int:
    return spelling_of(f"{19 if digits > '89' else 20}{digits}").year_first


def underlying_of(root: str) -> str:
    """SPX for SPXW, and so on."""
    return _UNDERLYING_OF.get(root, root)


def is_adjusted(root: str) -> bool:
    """Whether the root, as AAPL1, is of contracts that deliver something else since a split or a merger."""
    return re.fullmatch(r"[A-Z]+\d", root) is not None
