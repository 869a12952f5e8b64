"""The shared coefficients of the pooled model, as dated vintages, and their file."""

from __future__ import annotations

import json
from dataclasses import dataclass
from functools import cache, cached_property
from hashlib import blake2b
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import special

from sv_pipeline.days import Days, date_of
from sv_pipeline.errors import UserError
from sv_pipeline.models.pooled.features import COUNT, NAMES, SETS
from sv_pipeline.numerics.kernel import Array, Integers

FORMAT = 1  # raise it when a feature's definition changes, since older coefficients then mean something else
SHIPPED = Path(__file__).with_name("vintages.json")

HORIZONS = np.array([1, 3, 8, 20, 60])  # the days ahead that have coefficients; those between are interpolated
SCORES = np.concatenate([[-np.inf], np.linspace(-4, 4, 81), [np.inf]])
PROBABILITIES = special.ndtr(SCORES)  # at which the residuals' quantiles are kept


class Tables(NamedTuple):
    """The numbers of all vintages, oldest first, as the kernels take them."""

    ends: Days  # the last day of each one's data
    inputs: Integers  # those that it was trained with, as in `features.inputs_of`
    coefficients: Array  # [vintage, set, horizon, feature]
    quantiles: Array  # [vintage, set, probability] of the next day's return over its volatility


@dataclass(frozen=True, eq=False)
class Vintages:
    """Sets of coefficients of `pooled`, each estimated on the data up to a date. `sv.train_vintages` returns them.

    Pass them to `pooled` as its option `vintages`. Two are equal if their numbers are.

    Attributes
    ----------
    tables : Tables
        The coefficients and the residuals' quantiles, as arrays with a row for each vintage.

    Examples
    --------
    >>> from sv_pipeline.models.pooled.vintages import shipped
    >>> vintages = shipped()
    >>> vintages.ends[0]
    '2009-12-31'
    """

    tables: Tables

    @cached_property
    def fingerprint(self) -> str:
        """A digest of the numbers. If it changes, a model's stored rows go stale."""
        digest = blake2b(b"".join(part.tobytes() for part in self.tables), digest_size=8)
        return f"Vintages({digest.hexdigest()})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Vintages) and self.fingerprint == other.fingerprint

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __repr__(self) -> str:
        return f"Vintages({', '.join(self.ends)})"

    @property
    def ends(self) -> list[str]:
        """The last date of each vintage's data."""
        return [date_of(end).isoformat() for end in self.tables.ends]

    def write(self, path: str | Path) -> None:
        """Save the vintages as JSON. The option `vintages` of `pooled` takes the file's path.

        Parameters
        ----------
        path : str or path
            The file to write.

        Examples
        --------
        >>> vintages.write("vintages.json")
        """
        parts = zip(self.ends, *(part.tolist() for part in self.tables[1:]), strict=True)
        rows = [dict(zip(("end", *Tables._fields[1:]), part, strict=True)) for part in parts]
        text = json.dumps({"format": FORMAT, "features": NAMES, "vintages": rows}, separators=(",", ":"))
        Path(path).write_text(text.replace("],", "],\n") + "\n", encoding="utf-8")


def read_vintages(path: str | Path) -> Vintages:
    remedy = "Make the file with `sv-pipeline train`."
    try:
        stored = json.loads(Path(path).expanduser().read_bytes())
        known = stored["format"] == FORMAT and tuple(stored["features"]) == NAMES
        rows = sorted(stored["vintages"], key=lambda row: row["end"])
        tables = Tables(
            np.array([row["end"] for row in rows], "M8[D]").astype(np.int64),
            np.array([row["inputs"] for row in rows], np.int64),
            *(np.array([row[name] for row in rows], float) for name in ("coefficients", "quantiles")),
        )
    except OSError as error:
        raise UserError(f"The vintages {path} cannot be read: {error.strerror}. {remedy}") from None
    except (ValueError, KeyError, TypeError):
        raise UserError(f"{path} is not a file of vintages. {remedy}") from None
    if not known:
        raise UserError(f"The vintages in {path} were trained by a release with other features. {remedy}")
    shapes = [(len(rows), SETS, len(HORIZONS), COUNT), (len(rows), SETS, len(SCORES))]
    whole = [part.shape for part in tables[2:]] == shapes and all(np.isfinite(part).all() for part in tables)
    if not (whole and tables.inputs.ndim == 1 and (np.diff(tables.quantiles) >= 0).all()):
        raise UserError(f"The vintages in {path} are damaged. {remedy}")
    return Vintages(tables)


@cache
def shipped() -> Vintages:
    return read_vintages(SHIPPED)
