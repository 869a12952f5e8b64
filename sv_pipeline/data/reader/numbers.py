"""Cells as numbers: decimal marks, thousands separators, currency signs and words for a missing value."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sv_pipeline.data.reader import words
from sv_pipeline.data.reader.refusals import AmbiguousFile, quoted

# These patterns are read both by Python and by Arrow's RE2.
_SPACES = " \u00a0\u202f\u2009"
_CODES = "|".join(sorted(words.CURRENCIES, reverse=True))
_CURRENCY = rf"(?:[A-Z]{{0,2}}[$€£¥₹₩₽₺₪¢￥]|{_CODES}|GBp|zł|Kč|kr\.?|Ft|Fr\.|Rs\.?|円|元|원)"
_SIGNS = rf"^(?:'|=\")?([-(]?)(?:{_CURRENCY}[{_SPACES}]*)?(.*?)[{_SPACES}]*(?:{_CURRENCY}|p|%|\")?$"
_SCIENTIFIC = r"[0-9][.,][0-9]+[eE][-+]?[0-9]+"


def _pattern(decimal: str, thousands: str) -> str:
    """Digits in groups of three, or of two and then three as in India, with one kind of separator."""
    groups = (f"[{thousands}]", "['’]", f"[{_SPACES}]")
    grouped = "|".join(
        rf"[1-9](?:[0-9]{{0,2}}(?:{g}[0-9]{{3}})*|[0-9]?(?:{g}[0-9]{{2}})+){g}[0-9]{{3}}" for g in groups
    )
    plain = rf"(?:[0-9]+(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][-+]?[0-9]+)?"
    return rf"^[-+]?(?:{plain}|(?:{grouped})(?:[{decimal}][0-9]*)?|{_SCIENTIFIC})$"


_OTHER_MARK = {".": ",", ",": "."}
_NUMBER = {mark: _pattern(mark, other) for mark, other in _OTHER_MARK.items()}
_IS_NUMBER = {mark: re.compile(pattern).match for mark, pattern in _NUMBER.items()}
_STRIP_SIGNS = re.compile(_SIGNS).sub
_MISSING = pa.array(sorted(words.MISSING))
_UNITS = pa.array(list(words.MULTIPLIERS))
_MULTIPLIED = rf"(?is)^(?P<number>.*?)(?:[{_SPACES}]*(?P<unit>{'|'.join(words.MULTIPLIERS)})\.?)?$"
_NO_TEXT = pa.scalar(None, pa.string())
_PADDING = " $€£"
_LONGEST_NUMBER = 60


@dataclass(frozen=True)
class Numbers:
    values: np.ndarray  # NaN where a cell is missing or unreadable
    unreadable: np.ndarray
    decimal: str | None = None  # None for cells that were stored as numbers


@dataclass(frozen=True)
class Hints:
    """What can settle the decimal mark when the cells themselves do not, as with 1.234."""

    decimal: str | None
    neighbours: Iterable[str]  # cells of the other columns
    bare_csv: bool  # unquoted and between commas, where programs write a decimal point and no grouping


def is_missing(cell: str) -> bool:
    return cell.lower() in words.MISSING or cell.startswith("#N/A")


def marks_of(cell: str) -> str:
    """The decimal marks under which the cell is a number: none, one or both."""
    if len(cell) > _LONGEST_NUMBER:
        return ""
    if not cell[:1].isdigit() or not cell[-1].isdigit():
        cell = _STRIP_SIGNS(r"\1\2", cell.replace("−", "-")).strip("()").rstrip("KMB")
    return ("." if _IS_NUMBER["."](cell) else "") + ("," if _IS_NUMBER[","](cell) else "")


def is_number(cell: str) -> bool:
    return bool(marks_of(cell))


def rough_value(cell: str) -> float:
    """The size of one cell, with a decimal point assumed where it could be either mark. It is 0 for no number."""
    mark = marks_of(cell)[:1]
    digits = re.search(r"\d*\.?\d+(e[-+]?\d+)?", re.sub(rf"[^-+\de{mark}]", "", cell.lower()).replace(",", "."))
    return float(digits[0]) if mark and digits else 0.0


def read_numbers(cells: pa.Array, hints: Hints) -> Numbers:
    if not pa.types.is_string(cells.type):
        return Numbers(_floats(cells), np.zeros(len(cells), bool))
    if hints.decimal != "," and (values := _plain_numbers(cells)) is not None:
        return Numbers(values, np.zeros(len(cells), bool), ".")

    cells = pc.utf8_trim_whitespace(cells)
    missing = _flags(pc.or_(pc.is_in(pc.utf8_lower(cells), _MISSING), pc.starts_with(cells, "#N/A")))
    bare = _without_signs(cells)
    fits = {mark: _flags(pc.match_substring_regex(bare, pattern)) for mark, pattern in _NUMBER.items()}
    decimal = _decimal_mark(bare, fits, hints)
    values = _convert(pc.if_else(fits[decimal], bare, _NO_TEXT), decimal)
    unreadable = ~missing & ~fits[decimal]
    if unreadable.any():
        infinite = _flags(pc.match_substring_regex(cells, r"(?i)^[-+]?(inf|infinity|∞)$"))
        values, unreadable = np.where(infinite, np.inf, values), unreadable & ~infinite
    return Numbers(values, unreadable, decimal)


def read_amounts(cells: pa.Array, hints: Hints) -> np.ndarray:
    """Numbers that may end in a multiplier, as volumes such as 1.2M do. They are NaN where a cell is not one."""
    if not pa.types.is_string(cells.type):
        return _floats(cells)
    cells = cells.fill_null("")
    if "".join(cells[:20].to_pylist()).isdigit():  # a cast that fails is slow
        with suppress(pa.ArrowInvalid):
            return _floats(cells.cast(pa.int64()))
    if hints.decimal == "." and (values := _plain_numbers(cells)) is not None:
        return values
    parts = pc.extract_regex(pc.utf8_trim_whitespace(cells), _MULTIPLIED)
    powers = pa.array(list(words.MULTIPLIERS.values())).take(pc.index_in(pc.utf8_lower(parts.field("unit")), _UNITS))
    return read_numbers(parts.field("number"), hints).values * 10.0 ** powers.fill_null(0).to_numpy()


def _plain_numbers(cells: pa.Array) -> np.ndarray | None:
    """The fast path, for numbers as programs write them. None unless an early cell proves the decimal point."""
    first = cells[:20].to_pylist()
    characters = set("".join(first))
    if "," in characters or not any(marks_of(cell) == "." for cell in first):
        return None
    if characters.intersection(_PADDING):
        cells = pc.utf8_trim(cells, _PADDING)
    with suppress(pa.ArrowInvalid):
        return _floats(cells)
    with suppress(pa.ArrowInvalid):
        return _floats(pc.if_else(pc.is_in(cells, _MISSING), _NO_TEXT, cells))
    return None


def _without_signs(cells: pa.Array) -> pa.Array:
    """Without currency and percent signs, and with a plain minus in place of − and of accountants' brackets."""
    if not pc.any(pc.match_substring_regex(cells, r"[^-0-9.,]")).as_py():
        return cells
    bare = pc.replace_substring_regex(pc.replace_substring(cells, "−", "-"), _SIGNS, r"\1\2", max_replacements=1)
    return pc.replace_substring_regex(bare, r"^\((.+)\)$", r"-\1")


def _decimal_mark(cells: pa.Array, fits: dict[str, np.ndarray], hints: Hints) -> str:
    proofs = {mark: np.flatnonzero(fits[mark] & ~fits[other]) for mark, other in _OTHER_MARK.items()}
    mark = hints.decimal or max(proofs, key=lambda mark: len(proofs[mark]))
    support, against = proofs[mark], proofs[_OTHER_MARK[mark]]
    if len(against) > max(len(support) // 100, min(len(support), 1)):  # a stray cell is only unreadable
        odd = quoted(cells[against[0]])
        if not hints.decimal:
            raise AmbiguousFile(f"it mixes decimal marks, as in {quoted(cells[support[0]])} and {odd}.", "decimal")
        if len(against) > len(support):
            raise AmbiguousFile(f"{odd} does not have the decimal mark {mark!r} that was set.", "decimal")
    if hints.decimal or len(support):
        return mark

    either = pc.filter(cells, fits["."] & _flags(pc.match_substring_regex(cells, r"^[^eE]*[.,][^eE]*$")))
    if not len(either):
        return "."
    shown = {marks for cell in hints.neighbours if len(marks := marks_of(cell)) == 1}
    if len(shown) == 1:
        return shown.pop()
    example = either[0].as_py()
    if hints.bare_csv and "." in example and not shown and not _crosses_a_thousand(cells):
        return "."
    small, large = example.replace(",", "."), re.sub("[.,]", "", example)
    raise AmbiguousFile(f"{quoted(example)} could be {small} or {large}, and no cell settles it.", "decimal")


def _crosses_a_thousand(cells: pa.Array) -> bool:
    """Whether the cells have both forms of 998 and 1.002, so that the point may group thousands."""
    return all(pc.any(pc.match_substring_regex(cells, form)).as_py() for form in (r"^\d{3}$", r"^\d\.\d{3}$"))


def _convert(cells: pa.Array, decimal: str) -> np.ndarray:
    # A mantissa has no thousands, so its mark is a decimal one whatever the file's.
    if pc.any(pc.match_substring(cells, "e", ignore_case=True)).as_py():
        cells = pc.replace_substring_regex(cells, r"^([-+]?\d)[.,](\d+[eE])", rf"\1{decimal}\2")
    digits = pc.replace_substring_regex(cells, rf"[^-+0-9eE{decimal}]", "")
    return _floats(pc.replace_substring(digits, decimal, "."))


def _floats(cells: pa.Array) -> np.ndarray:
    return pc.cast(cells, pa.float64(), safe=False).to_numpy(zero_copy_only=False)


def _flags(flags: pa.Array) -> np.ndarray:
    return flags.to_numpy(zero_copy_only=False)
