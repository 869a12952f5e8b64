"""Mistakes that a user can put right."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from math import prod
from numbers import Real
from typing import Any

MOST_SIMULATED = 500_000_000  # values in one call, which take 4 GB
MOST_STREAMED = 4_000_000_000  # values that one call simulates a part at a time, which takes minutes
_LISTED = 40


class UserError(ValueError):
    """A mistake in the input. The message says where it is, what is wrong and what to do.

    It is a `ValueError`. The commands print its message without a traceback.

    Examples
    --------
    >>> try:
    ...     sv.fit([0.01, -0.02, 0.03], "garhc")
    ... except sv.UserError as error:
    ...     print(error)
    Unknown model 'garhc'. Did you mean 'garch'?
    """


class SourceUnavailable(UserError):
    """A source of data cannot be reached just now, so another try may succeed."""


def unknown(kind: str, name: object, known: Iterable[object]) -> UserError:
    """The error for a name that is not among `known`, with the nearest right one."""
    choices = [str(choice) for choice in known]
    spelled = {choice.lower(): choice for choice in choices}
    nearest = get_close_matches(str(name).lower(), spelled, n=1)
    hint = f"Did you mean {spelled[nearest[0]]!r}?" if nearest else f"Choose from {some_of(choices, _LISTED)}."
    return UserError(f"Unknown {kind} {name!r}. {hint}" if choices else f"Unknown {kind} {name!r}: there are none.")


def require_choice(kind: str, name: object, known: Iterable[object]) -> None:
    choices = list(known)
    if name not in choices:
        raise unknown(kind, name, choices)


def require_count(name: str, value: object, least: int = 1, most: int | None = None) -> None:
    """`value` must be a whole number in the range; True and 2.0 are not."""
    index = None if isinstance(value, bool) else getattr(value, "__index__", None)
    if index is None or index() < least or (most is not None and index() > most):
        allowed = f"of at least {least}" if most is None else f"from {least} to {most}"
        raise UserError(f"{name} must be a whole number {allowed}, not {value!r}.")


def require_size(most: int = MOST_SIMULATED, /, **counts: Any) -> None:
    """Each count must be a positive whole number, and their product small enough for the memory and for patience."""
    for name, count in counts.items():
        require_count(name, count)
    if (size := prod(map(int, counts.values()))) > most:
        raise UserError(f"{' × '.join(counts)} is {size:,}, and the limit is {most:,}. Ask for fewer.")


def require_share(name: str, value: object, below: float) -> None:
    if not (isinstance(value, Real) and 0 < float(value) < below):
        raise UserError(f"{name} must lie between 0 and {below:g}, not {value!r}.")


def require_level(alpha: Any) -> float:
    """The tail probability of a VaR."""
    if isinstance(alpha, Real) and 0 < float(alpha) < 0.5:
        return float(alpha)
    hint = f" For {alpha:.1%} confidence, give {1 - alpha:g}." if isinstance(alpha, float) and 0.5 < alpha < 1 else ""
    raise UserError(f"alpha must lie between 0 and 0.5, not {alpha!r}: it is a tail probability, such as 0.01.{hint}")


def some_of(names: Sequence[str], most: int = 5) -> str:
    """The first few names, and how many more there are. A single name more is spelled out."""
    most += len(names) == most + 1
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")
