"""The levels of VaR that a user asks for."""

from typing import Any

import numpy as np

from sv_pipeline.errors import UserError, require_level

_MOST_LEVELS = 1000


def checked_levels(name: str, given: Any) -> list[float]:
    """One tail probability or several, as a list."""
    alphas = [require_level(level) for level in (np.ravel(given).tolist() if np.ndim(given) else [given])]
    if len(alphas) > _MOST_LEVELS:
        raise UserError(f"{name} lists {len(alphas):,} levels, and the limit is {_MOST_LEVELS:,}.")
    if not alphas or len(set(alphas)) < len(alphas):
        raise UserError(f"{name} must list each level once, not {given!r}.")
    return alphas
