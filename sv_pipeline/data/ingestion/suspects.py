"""Finds closes that are possible but suspect. They stay in the data, because real crashes look the same."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sv_pipeline.calendars import ROUND_THE_CLOCK, DateArray
from sv_pipeline.data.sources.base import DataWarning
from sv_pipeline.numerics.kernel import Integers, Mask, Vector
from sv_pipeline.settings import Settings

KINDS = ("split", "scale", "jump", "gap", "flat", "closed_day")  # of the warnings that are made here
FLAT_DAYS = 10
JUMP = 1.8  # times, up or down
SPLITS = (2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50)
GAP_DAYS = 3  # missing on an exchange's calendar; on a mixed one, other markets' holidays are as long

_ADVICE = "If it is wrong, put the source right or overrule it in the corrections file."
_ADJUST = "If so, download adjusted closes, from at least a week before."


class Closes(NamedTuple):
    """Several tickers' rows, in the order of ticker and day."""

    positions: Integers  # of the tickers, in their batch
    days: DateArray
    values: Vector

    def take(self, rows: Mask | Integers) -> "Closes":
        return Closes(self.positions[rows], self.days[rows], self.values[rows])


def find_suspects(
    closes: Closes, tickers: Sequence[str], is_open: Mask, open_days: Integers, settings: Settings
) -> Iterator[tuple[int, DataWarning]]:
    """Each finding with its row. `is_open` and `open_days` are the calendar's, row by row."""
    follows = np.diff(closes.positions, prepend=-1) == 0
    ratios = np.where(follows, closes.values / np.roll(closes.values, 1), np.nan)
    missed = np.where(follows, open_days - is_open - np.roll(open_days, 1), 0)
    max_gap = settings.prices.max_gap
    worth_telling = max_gap + 1 if settings.calendar in ROUND_THE_CLOCK else min(GAP_DAYS, max_gap + 1)

    def warning(row: int, kind: str, message: str) -> tuple[int, DataWarning]:
        return row, DataWarning(kind, message, tickers[closes.positions[row]], closes.days[row].item())

    for row in np.flatnonzero((ratios >= JUMP) | (ratios <= 1 / JUMP)).tolist():
        yield warning(row, *_name_jump(closes.values[row - 1], closes.values[row]))
    for row in np.flatnonzero(missed >= worth_telling).tolist():
        outcome = "The move across the gap is no return." if missed[row] > max_gap else "One return spans them."
        yield warning(row, "gap", f"{missed[row]} trading days are missing after {closes.days[row - 1]}. {outcome}")
    for row in _ends_of_flat_runs(ratios == 1).tolist():
        yield warning(row, "flat", f"{FLAT_DAYS} closes in a row are equal. Its risk is understated if they are stale.")
    for row in np.flatnonzero(~is_open).tolist():
        yield warning(
            row, "closed_day", f"a price on a day that {settings.calendar} lacks. It is kept; check calendar."
        )


def _name_jump(before: float, after: float) -> tuple[str, str]:
    size = abs(np.log(after) - np.log(before))
    move = f"the close goes from {before:.6g} to {after:.6g}"
    for times in (100, 1000):
        if abs(size - np.log(times)) < 0.15:
            return "scale", f"{move}, about {times} times: a change of unit, such as pence for pounds? {_ADVICE}"
    for times in SPLITS:
        if abs(size - np.log(times)) < 0.05:
            split = f"{times}-for-1" if after < before else f"1-for-{times}"
            return "split", f"{move}: a {split} split that was not adjusted for? {_ADJUST}"
    return "jump", f"{move}. {_ADVICE}"


def _ends_of_flat_runs(unchanged: Mask) -> Integers:
    """The rows at which a run of equal closes reaches FLAT_DAYS."""
    edges = np.flatnonzero(np.diff(unchanged, prepend=False, append=False))
    starts, ends = edges[::2], edges[1::2]
    return starts[ends - starts >= FLAT_DAYS - 1] + FLAT_DAYS - 2
