"""A fit as bytes: its gauge, after a header that says how to read it.

A model that reads the VIX is followed by the gauge of its fallback, which serves the days that have none.
"""

import struct
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sv_pipeline.fitting.gauge import layout
from sv_pipeline.fitting.spec import Spec
from sv_pipeline.numerics.kernel import Integers

_HEADER = struct.Struct("<III")  # the level in the chain of fallbacks, the width of a state, the gauge's length


class Layer(NamedTuple):
    """The gauges of one model in the chain."""

    spec: Spec
    rows: Integers
    gauge: np.ndarray


def pack(level: int, gauge: np.ndarray) -> list[bytes]:
    header = _HEADER.pack(level, gauge["tracks"]["states"].shape[-1], gauge.itemsize)
    return [header + record.tobytes() for record in gauge]


def unpack(spec: Spec, memory: Sequence[bytes | None], levels: int) -> list[Layer]:
    """From the first model in the chain to the last. A failed fit is empty, and in no layer."""
    found: dict[tuple[int, int], dict[int, bytes]] = defaultdict(dict)
    for row, blob in enumerate(memory):
        while blob:
            level, width, length = _HEADER.unpack_from(blob)
            found[level, width][row], blob = blob[_HEADER.size : _HEADER.size + length], blob[_HEADER.size + length :]
    layers = []
    for (level, width), records in sorted(found.items()):
        gauge = np.frombuffer(b"".join(records.values()), layout(spec.chain[level], width, levels))
        layers.append(Layer(spec.chain[level], np.array(list(records)), gauge))
    return layers
