"""`sv.backtest`: every test and loss, for anyone's forecasts."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sv_pipeline.arguments.alignment import complete_days, lined_up
from sv_pipeline.charts.canvas import interactive
from sv_pipeline.charts.risk import backtest_chart, limits_chart
from sv_pipeline.errors import UserError, require_count, require_level
from sv_pipeline.risk import backtests
from sv_pipeline.risk.summary import Summarised, Summary
from sv_pipeline.risk.validation.battery import TESTS, validate, verdict

if TYPE_CHECKING:
    import plotly.graph_objects as go

_MOST_LEVELS = 1000
_FOOTNOTE = "These p-values are exact or simulated, and the verdicts are at 5%."


@dataclass(frozen=True, repr=False, eq=False)
class Backtest(Summarised):
    """One level's forecasts against what happened. `uc_p`, `ind_p` and `cc_p` are the usual asymptotic p-values."""

    alpha: float
    days: pd.DataFrame  # those tested: outcome, value_at_risk, hit, and expected_shortfall and pit if given
    n: int
    hits: int
    uc_p: float
    ind_p: float
    cc_p: float
    zone: str
    tick_loss: float
    fz_loss: float  # NaN without ES
    notes: tuple[str, ...]

    @property
    def hit_rate(self) -> float:
        return self.hits / self.n

    @cached_property
    def tests(self) -> pd.DataFrame:
        """By name: statistic, p_value (exact or simulated), message (why there is none) and verdict."""
        return _tests([self]).drop(columns="alpha").set_index("test")

    def summary(self) -> Summary:
        return Summary.of(self._title, *self.notes, _headlines([self]), _readable(self.tests.reset_index()), _FOOTNOTE)

    def plot(self) -> go.Figure:
        """The returns against VaR and ES, with the hits marked."""
        drawn = backtest_chart(self.days["outcome"], self.days["value_at_risk"], self.days.get("expected_shortfall"))
        return interactive(drawn, self._title)

    @property
    def _title(self) -> str:
        return f"Backtest of the {100 * self.alpha:g}% VaR on {self.n:,} outcomes"


class Backtests(Summarised, Mapping[float, Backtest]):
    """Several levels, on the same days: `result[0.01]` is one level's backtest."""

    def __init__(self, levels: Sequence[Backtest]) -> None:
        self._levels = {level.alpha: level for level in levels}

    def __getitem__(self, alpha: float) -> Backtest:
        return self._levels[alpha]

    def __iter__(self) -> Iterator[float]:
        return iter(self._levels)

    def __len__(self) -> int:
        return len(self._levels)

    @cached_property
    def tests(self) -> pd.DataFrame:
        """As for one level, with the columns alpha and test. `alpha` is NaN for the portmanteau over all levels."""
        return _tests(list(self.values()))

    def summary(self) -> Summary:
        levels = list(self.values())
        notes = dict.fromkeys(note for level in levels for note in level.notes)
        return Summary.of(self._title, *notes, _headlines(levels), _readable(self.tests), _FOOTNOTE)

    def plot(self) -> go.Figure:
        """The returns against each level's VaR, with its hits marked."""
        limits = {f"−VaR {100 * alpha:g}%": level.days["value_at_risk"] for alpha, level in self.items()}
        return interactive(limits_chart(self._first.days["outcome"], pd.DataFrame(limits)), self._title)

    @property
    def _first(self) -> Backtest:
        return next(iter(self.values()))

    @property
    def _title(self) -> str:
        return f"Backtest of {len(self)} levels of VaR on {self._first.n:,} outcomes"


def backtest(
    returns: Any,
    value_at_risk: Any,
    alpha: float | Sequence[float] = 0.01,
    *,
    expected_shortfall: Any = None,
    pit: Any = None,
    horizon: int = 1,
) -> Backtest | Backtests:
    """Test VaR forecasts: `value_at_risk[t]` is the forecast for `returns[t]`, a loss, in the same units.

    `expected_shortfall` adds the tests of ES, and `pit`, the forecast probability of a return at most as large as the
    one that came, adds Du and Escanciano's. Days on which anything is missing are left out. With a list of levels,
    VaR and ES have a column for each, labelled by the levels or in their order. If returns are sums over `horizon` days
    and so overlap, every `horizon`-th is used, counting back from the last.
    """
    require_count("horizon", horizon)
    several = np.ndim(alpha) > 0
    alphas = [require_level(level) for level in (np.ravel(alpha).tolist() if several else [alpha])]
    if len(alphas) > _MOST_LEVELS:
        raise UserError(f"alpha lists {len(alphas):,} levels, and the limit is {_MOST_LEVELS:,}.")
    if not alphas or len(set(alphas)) < len(alphas):
        raise UserError(f"alpha must list each level once, not {alpha!r}.")
    inputs = {"returns": returns} | ({} if pit is None else {"pit": pit})
    names: list[dict[str, str]] = [{"returns": "outcome", "pit": "pit"} for _ in alphas]
    risks = {"value_at_risk": value_at_risk}
    risks |= {} if expected_shortfall is None else {"expected_shortfall": expected_shortfall}
    for risk, values in risks.items():
        for place, column in enumerate(_columns(risk, values, alphas) if several else [values]):
            label = f"{risk} at {alphas[place]:g}" if several else risk
            inputs[label], names[place][label] = column, risk
    taken = _apart(lined_up(inputs), horizon)
    days = complete_days(taken)
    if pit is not None and not days["pit"].between(0, 1).all():
        raise UserError(f"pit must be probabilities, but it runs from {days['pit'].min():g} to {days['pit'].max():g}.")
    notes = [f"{len(taken) - len(days):,} days with a missing value are left out."] if len(days) < len(taken) else []
    levels = []
    for level, own in zip(alphas, names, strict=True):
        columns = days.filter(list(own)).rename(columns=own)
        doubts = _doubts(columns)
        for doubt in doubts:
            warnings.warn(doubt, stacklevel=2)
        levels.append(_one_level(columns, level, (*doubts, *notes)))
    return Backtests(levels) if several else levels[0]


def _apart(days: pd.DataFrame, horizon: int) -> pd.DataFrame:
    """Every `horizon`-th day, counting back from the last on which nothing is missing."""
    complete = np.flatnonzero(days.notna().all(axis=1))
    return days.iloc[complete[-1] % horizon :: horizon] if len(complete) else days


def _columns(name: str, values: Any, alphas: list[float]) -> list[Any]:
    count = len(alphas)
    if isinstance(values, pd.DataFrame) and set(values.columns) == set(alphas):
        values = values[alphas]
    table = values if isinstance(values, pd.DataFrame) else np.asarray(values, dtype=object)
    if table.ndim != 2 or table.shape[1] != count:
        raise UserError(f"{name} needs a column for each of the {count} levels, but its shape is {table.shape}.")
    return [column for _, column in table.items()] if isinstance(table, pd.DataFrame) else list(table.T)


def _doubts(days: pd.DataFrame) -> list[str]:
    """Signs of a mistake that still leaves something to test."""
    doubts = [
        f"{risk} is negative on most days. It should be a loss, so positive: is its sign the wrong way round?"
        for risk in ("value_at_risk", "expected_shortfall")
        if risk in days and days[risk].median() < 0
    ]
    risk, move = days["value_at_risk"].abs().median(), days["outcome"].std()
    if len(days) >= 20 and risk > 0 and days["outcome"].nunique() > 10 and not 1 / 30 < risk / move < 30:
        doubts.append(
            f"value_at_risk is {risk / move:.2g} standard deviations of the returns: are their units the same?"
        )
    return doubts


def _one_level(days: pd.DataFrame, alpha: float, notes: tuple[str, ...]) -> Backtest:
    outcomes, var = days["outcome"].to_numpy(), days["value_at_risk"].to_numpy()
    hit = outcomes < -var
    n, hits = len(hit), int(hit.sum())
    uc, ind = backtests.coverage_test(n, hits, alpha), backtests.independence_test(*backtests.transitions(hit))
    fz_loss = np.nan
    if "expected_shortfall" in days:
        fz_loss = pd.Series(backtests.fz_loss(outcomes, var, days["expected_shortfall"].to_numpy(), alpha)).mean()
    return Backtest(
        alpha=alpha,
        days=days.assign(hit=hit),
        n=n,
        hits=hits,
        uc_p=uc.p_value,
        ind_p=ind.p_value,
        cc_p=backtests.conditional_coverage_test(uc, ind).p_value,
        zone=backtests.basel_zone(n, hits, alpha),
        tick_loss=float(backtests.tick_loss(outcomes, var, alpha).mean()),
        fz_loss=float(fz_loss),
        notes=notes,
    )


def _tests(levels: Sequence[Backtest]) -> pd.DataFrame:
    def stacked(column: str) -> Any:
        return np.stack([level.days[column] for level in levels])[None] if column in levels[0].days else None

    pits, alphas = stacked("pit"), [level.alpha for level in levels]
    table = validate(
        stacked("outcome")[:, 0],
        stacked("value_at_risk"),
        alphas,
        stacked("expected_shortfall"),
        None if pits is None else pits[:, 0],
    )
    table = table.drop(columns=["series", "n"]).astype({"test": "str", "message": "str"})
    return table.assign(verdict=list(map(verdict, table.test, table.p_value, table.message)))


def _headlines(levels: Sequence[Backtest]) -> pd.DataFrame:
    rows = [(x.alpha, x.hits, x.n * x.alpha, x.zone, x.tick_loss, x.fz_loss) for x in levels]
    columns = ["alpha", "hits", "expected", "Basel zone", "tick loss", "Fissler-Ziegel loss"]
    return pd.DataFrame(rows, columns=columns).dropna(axis="columns", how="all")


def _readable(tests: pd.DataFrame) -> pd.DataFrame:
    titles = [TESTS[test].title for test in tests["test"]]
    return tests.assign(test=titles).drop(columns="message").rename(columns={"p_value": "p-value"})
