"""What drives a forecast of the pooled model: the usual volatility, times a factor for each group of features."""

import numpy as np

from sv_pipeline.models.pooled.features import COUNT, GROUP_OF, HAS_VIX, SETS, describe_day, describe_past
from sv_pipeline.models.pooled.state import STATE, records
from sv_pipeline.models.pooled.vintages import Tables
from sv_pipeline.numerics.kernel import Vector, kernel

DRIVERS = ("usual", "closes", "VIX", "ranges", "volume", "calendar", "earnings")
_EVENTS = DRIVERS[4:]  # groups whose features are zero on a plain day


def drivers(tables: Tables, level: float, state: Vector) -> Vector:
    """The `DRIVERS`, whose product is the next volatility. The first is in the units of the state.

    The usual volatility follows from the long mean of the absolute returns. Closes, the VIX and ranges tell much the
    same story, so each is credited with what it adds to those before it, by the coefficients of those inputs alone.
    """
    state = np.array(state)
    record, x = records(state[None])[0], _next_features(state)
    own, chosen = tables.coefficients[int(record["vintage"]), :, 0], int(record["inputs"]) % SETS
    plain = np.where(np.isin(GROUP_OF, _EVENTS), 0.0, x)
    events = [own[chosen] @ np.where(group == GROUP_OF, x, 0.0) for group in _EVENTS]
    steps = [np.log(np.sqrt(np.pi / 2) * record["long_size"])]
    steps += [np.log(record["level"]) + own[inputs] @ plain for inputs in (0, chosen & HAS_VIX, chosen)]
    logs = np.array([steps[0] + level, *np.diff(steps), *events])
    logs[1] += level + record["log_volatility"] - logs.sum()  # for a still price, or a forecast at its bound
    return np.exp(logs)


@kernel
def _next_features(state: Vector) -> Vector:
    record, x = state.view(STATE)[0], np.zeros(COUNT)
    describe_past(record, int(record.inputs), x)
    describe_day(record, int(record.inputs), 1, x)
    return x
