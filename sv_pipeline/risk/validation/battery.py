"""Every test, run on many series of forecasts at once."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from sv_pipeline.numerics.kernel import Array, Integers, Matrix
from sv_pipeline.numerics.threads import in_parts
from sv_pipeline.risk.validation import exact
from sv_pipeline.risk.validation.cumulative_hits import cumulative_hit_tests
from sv_pipeline.risk.validation.durations import duration
from sv_pipeline.risk.validation.dynamic_quantile import dynamic_quantile
from sv_pipeline.risk.validation.nulls import Result
from sv_pipeline.risk.validation.portmanteau import portmanteau
from sv_pipeline.risk.validation.shortfall import shortfall_tests

_CELLS_A_PART = 250_000


class Wording(NamedTuple):
    title: str
    finding: str  # what a rejection says


TESTS = {
    "binomial": Wording("Exact binomial", "too many or too few hits"),
    "coverage": Wording("Coverage (Kupiec)", "too many or too few hits"),
    "independence": Wording("Independence (Christoffersen)", "a hit depends on the one before"),
    "conditional_coverage": Wording("Conditional coverage", "the number or the spacing of hits is wrong"),
    "first_failure": Wording("Time until first failure", "the first hit came too soon or too late"),
    "duration": Wording("Durations (Christoffersen-Pelletier)", "hits are bunched, or too regular"),
    "dynamic_quantile": Wording("Dynamic quantile (Engle-Manganelli)", "hits can be predicted"),
    "mcneil_frey": Wording("ES residuals (McNeil-Frey)", "losses beyond the VaR exceed the ES"),
    "acerbi_szekely_z1": Wording("ES Z1 (Acerbi-Székely)", "losses beyond the VaR exceed the ES"),
    "acerbi_szekely_z2": Wording("ES Z2 (Acerbi-Székely)", "tail losses are too many or too large"),
    "du_escanciano": Wording("Tail (Du-Escanciano)", "the tail holds too much or too little"),
    "du_escanciano_conditional": Wording("Tail memory (Du-Escanciano)", "tail losses are bunched"),
    "portmanteau": Wording("Portmanteau (Hurlin-Tokpavi)", "hits predict hits, across the levels"),
}


def verdict(test: str, p_value: float, message: str | None = None, level: float = 0.05) -> str:
    """State the result of one row of `validate` in plain words."""
    if pd.isna(p_value):
        return f"not tested: {message}"
    return f"rejected: {TESTS[test].finding}" if p_value <= level else "not rejected"


def validate(
    outcomes: Matrix,
    value_at_risk: Array,
    alphas: Sequence[float],
    expected_shortfall: Array | None = None,
    pits: Matrix | None = None,
) -> pd.DataFrame:
    """A row for each series, level and test: series, alpha, test, n, statistic, p_value, message.

    `outcomes` and `pits` are [series, day], oldest first; VaR and ES are [series, level, day]. A day without a finite
    outcome and VaRs is left out, so short series may be padded with NaN. A series with no day has no rows. The tests
    that need ES or `pits` are run only if those are given. `alpha` is NaN for the test of all levels.
    """
    known = np.isfinite(outcomes) & np.isfinite(value_at_risk).all(axis=1)
    lengths, order = known.sum(axis=1), np.argsort(alphas)
    levels = tuple(float(alphas[level]) for level in order)

    def test(rows: Integers) -> list[_Block]:
        def kept(values: Array) -> Matrix:
            return values[rows][days].reshape(len(rows), -1)

        def by_level(values: Array) -> Array:
            return np.stack([kept(values[:, level]) for level in order], axis=1)

        days = known[rows]
        shortfall = None if expected_shortfall is None else by_level(expected_shortfall)
        results = _run(kept(outcomes), by_level(value_at_risk), levels, shortfall, None if pits is None else kept(pits))
        return [_Block(rows, int(lengths[rows[0]]), *result) for result in results]

    parts = [part for n in np.unique(lengths[lengths > 0]) for part in _split(np.flatnonzero(lengths == n), n)]
    shares = in_parts(lambda share: [block for part in parts[share] for block in test(part)], len(parts))
    return _table([block for share in shares for block in share])


class _Block(NamedTuple):
    series: Integers
    n: int
    alpha: float
    test: str
    result: Result


def _split(rows: Integers, n: int) -> list[Integers]:
    return np.array_split(rows, min(len(rows), 1 + len(rows) * n // _CELLS_A_PART))


def _run(
    outcomes: Matrix, value_at_risk: Array, alphas: tuple[float, ...], shortfall: Array | None, pits: Matrix | None
) -> Iterator[tuple[float, str, Result]]:
    hits = outcomes[:, None, :] < -value_at_risk
    for level, alpha in enumerate(alphas):
        hit, var = hits[:, level], value_at_risk[:, level]
        yield alpha, "binomial", exact.binomial(hit, alpha)
        yield alpha, "coverage", exact.coverage(hit, alpha)
        yield alpha, "independence", exact.independence(hit)
        yield alpha, "conditional_coverage", exact.conditional_coverage(hit, alpha)
        yield alpha, "first_failure", exact.first_failure(hit, alpha)
        yield alpha, "duration", duration(hit, alpha)
        yield alpha, "dynamic_quantile", dynamic_quantile(hit, var, alpha)
        if shortfall is not None:
            residuals, z1, z2 = shortfall_tests(outcomes, var, shortfall[:, level], alpha)
            yield alpha, "mcneil_frey", residuals
            yield alpha, "acerbi_szekely_z1", z1
            yield alpha, "acerbi_szekely_z2", z2
        if pits is not None:
            mean, memory = cumulative_hit_tests(pits, alpha)
            yield alpha, "du_escanciano", mean
            yield alpha, "du_escanciano_conditional", memory
    yield np.nan, "portmanteau", portmanteau(hits, alphas)


def _table(blocks: list[_Block]) -> pd.DataFrame:
    blocks = blocks or [_Block(np.arange(0), 0, np.nan, "binomial", Result.refused(0, ""))]
    series, n, alpha, test, results = zip(*blocks, strict=True)
    sizes = [len(rows) for rows in series]
    statistic, p_value, message = map(np.concatenate, zip(*results, strict=True))
    columns = {
        "series": np.concatenate(series),
        "alpha": np.repeat(alpha, sizes),
        "test": pd.Categorical(test, list(TESTS)).repeat(sizes),
        "n": np.repeat(n, sizes),
        "statistic": statistic,
        "p_value": p_value,
        "message": pd.Categorical.from_codes(*pd.factorize(message)),
    }
    return pd.DataFrame(columns).sort_values("series", kind="stable", ignore_index=True)
