"""From the expiries of one chain to a constant maturity: which two are used, and the interpolation between them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sv_pipeline.days import date_of
from sv_pipeline.risk.implied.model_free import Term

NOT_BRACKETED = "the expiries do not bracket the maturity"
FAR_APART = "the expiries on either side of the maturity are too far apart"

_FRIDAY = 4
_SAME_DAY = 0.5  # an expiry this near the maturity needs no second one
_SHORT_WEEK, _LONG_WEEK = 5.5, 8.5  # days between two weekly expiries, with a holiday and a morning settlement
_FAR_APART_DAYS = 120  # and more than three times the maturity
_NEGLIGIBLE = 0.05  # of the total variance, or of the maturity


class Expiry(NamedTuple):
    days: float  # from the quotes to settlement
    day: int | None  # its date, in days since 1970, if that is known

    def __str__(self) -> str:
        return f"{self.days:.1f} days" if self.day is None else str(np.datetime64(self.day, "D"))


class AtMaturity(NamedTuple):
    """What a chain implies at one maturity. Volatilities are in points, and are NaN if there is a `reason`."""

    implied: float = np.nan
    at_the_money: float = np.nan
    skew: float = np.nan
    near_days: float = np.nan
    next_days: float = np.nan
    reason: str | None = None


def at_maturity(expiries: Sequence[Expiry], term_of: Callable[[int], Term], maturity: float) -> AtMaturity:
    """Interpolate total variance between two of the expiries, which ascend. `term_of` is asked only for those needed.

    As in the VIX, they are the end-of-week expiries around the maturity, if the chain has those for both weeks. So each
    span holds its share of weekends. Otherwise they are the nearest, or failing those others up to a week further off.
    """
    live = [place for place, expiry in enumerate(expiries) if expiry.days > 0]
    weekly = _sides(expiries, _ends_of_weeks(expiries, live), maturity)
    if all(weekly) and _SHORT_WEEK <= expiries[weekly[1][0]].days - expiries[weekly[0][0]].days <= _LONG_WEEK:
        pair = [side[0] for side in weekly]
        if not any(term_of(place).reason for place in pair):
            return _between(expiries, term_of, pair, maturity)

    sides = _sides(expiries, live, maturity)
    pair = [_first_usable(expiries, term_of, side) for side in sides if side]
    are_near = len(pair) == 2 and expiries[pair[1]].days - expiries[pair[0]].days <= max(_FAR_APART_DAYS, 3 * maturity)
    if are_near and not any(term_of(place).reason for place in pair):
        return _between(expiries, term_of, pair, maturity)
    for place in pair:
        if _is_enough(expiries, pair, place, maturity) and not term_of(place).reason:
            return _between(expiries, term_of, [place], maturity)
    if len(pair) < 2 and not any(_is_enough(expiries, pair, place, maturity) for place in pair):
        days = [expiries[place].days for place in live]
        found = f"they run from {days[0]:.1f} to {days[-1]:.1f} days" if days else "all have expired"
        return AtMaturity(reason=f"{NOT_BRACKETED} ({found})")
    faults = [f"{reason} (the expiry of {expiries[place]})" for place in pair if (reason := term_of(place).reason)]
    return AtMaturity(reason=faults[-1] if faults else f"{FAR_APART} ({expiries[pair[0]]} and {expiries[pair[1]]})")


def _ends_of_weeks(expiries: Sequence[Expiry], places: Sequence[int]) -> list[int]:
    """Each week's last expiry up to its Friday. Of two on one day it is the morning's, which is the standard one."""
    weeks: dict[int, int] = {}
    for place in places:
        if (day := expiries[place].day) is not None and (of_week := date_of(day).weekday()) <= _FRIDAY:
            earlier = weeks.get(day - of_week)
            if earlier is None or expiries[earlier].day != day:
                weeks[day - of_week] = place
    return list(weeks.values())


def _sides(expiries: Sequence[Expiry], places: Sequence[int], maturity: float) -> tuple[list[int], list[int]]:
    """Those up to the maturity and those after it, each with the nearest first."""
    before = [place for place in places if expiries[place].days <= maturity]
    return before[::-1], list(places[len(before) :])


def _first_usable(expiries: Sequence[Expiry], term_of: Callable[[int], Term], side: Sequence[int]) -> int:
    """The first usable expiry within a week of the side's first, or else that first one."""
    within = (place for place in side if abs(expiries[place].days - expiries[side[0]].days) <= _LONG_WEEK)
    return next((place for place in within if not term_of(place).reason), side[0])


def _is_enough(expiries: Sequence[Expiry], pair: Sequence[int], place: int, maturity: float) -> bool:
    """Whether one expiry of the pair can stand alone, as it is all but at the maturity or the other would hardly
    count."""
    days = np.array([expiries[one].days for one in pair])
    distance = abs(expiries[place].days - maturity)
    if len(pair) < 2:
        return distance <= _SAME_DAY
    share = (_weights(days, maturity) * days)[pair.index(place)] / maturity
    is_dominant = bool(share >= 1 - _NEGLIGIBLE) and distance <= maturity / 4
    return is_dominant or distance <= max(_SAME_DAY, _NEGLIGIBLE * maturity)


def _weights(days: np.ndarray, maturity: float) -> np.ndarray:
    return np.array([days[1] - maturity, maturity - days[0]]) / (days[1] - days[0]) if len(days) == 2 else np.ones(1)


def _between(
    expiries: Sequence[Expiry], term_of: Callable[[int], Term], places: Sequence[int], maturity: float
) -> AtMaturity:
    days = np.array([expiries[place].days for place in places])
    figures = np.array([(term.implied, term.at_the_money, term.skew) for term in map(term_of, places)])
    shares = _weights(days, maturity) * days
    shares /= shares.sum()
    implied, at_the_money = np.sqrt(shares @ figures[:, :2] ** 2).tolist()
    skew = float(shares[shares > 0] @ figures[shares > 0, 2])
    return AtMaturity(implied, at_the_money, skew, float(days[0]), float(days[-1]))
