"""Comparing the rows of two homes."""

import numpy as np
from pandas.testing import assert_frame_equal

_NOT_RESULTS = ("message", "recorded_at")  # a message may be reworded
_NOT_FITTED = ("historical", "realized")
_EXACT = 1e-9
_FITTED = 1e-4  # another processor rounds differently, so its search for a maximum ends at a slightly different point
# Along a flat direction of the likelihood, such as nu = 57 with a standard error of 243, that point moves much further
# than any forecast does.
_PARAMETERS = 2e-3


def assert_same_rows(found, expected, corrections=(), exact=False, fitted_to=_FITTED):
    """Each table of `expected` is in `found` with the same rows, but for the corrections. It may have more columns.

    `exact` is for rows that should have been left as they were, not computed again.
    """
    for name, rows in expected.items():
        own = [correction for correction in corrections if correction.table == name]
        columns = [column for column in rows if exact or column not in _NOT_RESULTS]
        ours, theirs = (_comparable(table[columns], own) for table in (found[name], rows))
        assert len(ours) == len(theirs), f"{name} has {len(ours)} rows, not {len(theirs)}"
        if exact:
            assert_frame_equal(ours, theirs, check_exact=True, obj=name)
            continue
        fitted = ~theirs["model"].isin(_NOT_FITTED) if "model" in theirs else np.zeros(len(theirs), bool)
        for part, tolerance in ((~fitted, _EXACT), (fitted, _PARAMETERS if name == "parameters" else fitted_to)):
            assert_frame_equal(ours[part], theirs[part], rtol=tolerance, atol=tolerance * 1e-3, obj=name)


def _comparable(rows, corrections):
    """In a fixed order, with what was corrected left out or blank."""
    for correction in corrections:
        covered = correction.covers(rows)
        if correction.columns is None:
            rows = rows[~covered]
        else:
            rows = rows.assign(**{column: rows[column].mask(covered) for column in correction.columns})
    keys = [name for name in rows if rows[name].dtype.kind != "f" or name in ("alpha", "level")]
    return rows.sort_values(keys, ignore_index=True)
