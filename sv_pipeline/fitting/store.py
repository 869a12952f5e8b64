"""Stored fit states. This is the only code that reads or writes their bytes.

A fit is a header and its `FitState`. For a model that requires a covariate, the header and state of its fallback
follow, for the days that lack it. A failed fit is empty.
"""

import struct
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sv_pipeline.errors import UserError
from sv_pipeline.fitting.panel import Panel
from sv_pipeline.fitting.spec import Spec
from sv_pipeline.fitting.state import FitState, state_dtype
from sv_pipeline.numerics.kernel import Integers

FORMAT = 0  # of `state_dtype`. Raise it when that changes, and make `unpack` convert the older records.
_HEADER = struct.Struct("<HHII")  # the level in the chain of fallbacks, the format, a filter state's width, the length


@dataclass(frozen=True)
class FitStore:
    """The stored fits of a batch's tickers."""

    rows: pa.Table  # of `_memory`, with `entity` as a place in `returns.names` and `date` as a day
    returns: Panel

    @staticmethod
    def table(fits: Mapping[str, tuple[Integers, Sequence[bytes]]], returns: Panel) -> pa.Table:
        """The `rows` for fits that are in no warehouse: by model, their rows of the returns and their bytes."""
        return pa.concat_tables(
            pa.table(
                {
                    "entity": returns.owner[rows],
                    "date": returns.days[rows],
                    "model": pa.repeat(model, len(rows)),
                    "memory": pa.array(states, pa.binary()),
                }
            )
            for model, (rows, states) in fits.items()
        )

    def at(self, model: str, fit_rows: Integers) -> list[bytes]:
        """The model's fits that were made at those rows of the returns."""
        stored = self.rows.filter(pc.equal(self.rows["model"], model))
        place_of = np.full(len(self.returns) + 1, -1)  # the last takes the fits that are not of these returns
        place_of[self.returns.rows_of(stored)] = np.arange(len(stored))
        if (absent := fit_rows[place_of[fit_rows] < 0]).size:
            ticker = self.returns.names[self.returns.owner[absent[0]]]
            raise LookupError(f"the fit of {model} that is in force for {ticker} is not stored")
        return stored["memory"].take(place_of[fit_rows]).to_pylist()


class StoredGroup(NamedTuple):
    """The states of the fits that were made by one model in the chain of fallbacks."""

    spec: Spec
    rows: Integers
    state: FitState


def pack(level: int, state: FitState) -> list[bytes]:
    """Encode each fit as bytes, together with the position of its model in the chain of fallbacks."""
    header = _HEADER.pack(level, FORMAT, state["filters"]["states"].shape[-1], state.itemsize)
    return [header + record.tobytes() for record in state]


def unpack(spec: Spec, fits: Sequence[bytes], levels: int) -> list[StoredGroup]:
    """Decode fits that have `levels` alphas, grouped by their model in the chain. A failed fit is in no group."""
    found: dict[tuple[int, int], dict[int, bytes]] = defaultdict(dict)
    for row, blob in enumerate(fits):
        while blob:
            level, version, width, length = _HEADER.unpack_from(blob)
            if version != FORMAT:
                raise UserError(f"A stored fit has format {version}, from a newer release. Upgrade sv-pipeline.")
            found[level, width][row], blob = blob[_HEADER.size : _HEADER.size + length], blob[_HEADER.size + length :]
    groups = []
    for (level, width), records in sorted(found.items()):
        state = np.frombuffer(b"".join(records.values()), state_dtype(spec.chain[level], width, levels))
        groups.append(StoredGroup(spec.chain[level], np.array(list(records)), state))
    return groups
