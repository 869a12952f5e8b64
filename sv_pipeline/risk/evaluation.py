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
from sv_pipeline.arguments.levels import checked_levels
from sv_pipeline.charts.canvas import interactive
from sv_pipeline.charts.risk import backtest_chart, limits_chart
from sv_pipeline.errors import UserError, require_count
from sv_pipeline.risk import backtests, rolled
from sv_pipeline.risk.summary import Summarised, Summary
from sv_pipeline.risk.validation.battery import TESTS, validate, verdict

if TYPE_CHECKING:
    import plotly.graph_objects as go

_FOOTNOTE = "These p-values are exact or simulated, and the verdicts are at 5%."


@dataclass(frozen=True, repr=False, eq=False)
class Backtest(Summarised):
    """The backtest of VaR forecasts at one level, as `sv.backtest` returns it. Printing it shows its summary.

    Attributes
    ----------
    alpha : float
        The tail probability of the VaR.
    days : pandas.DataFrame
        The days that were tested: outcome, value_at_risk and hit, with expected_shortfall and pit if they were given.
    n, hits : int
        The number of days, and the number on which the loss exceeded the VaR.
    uc_p, ind_p, cc_p : float
        The usual asymptotic p-values of unconditional coverage (Kupiec), and of independence and conditional coverage
        (Christoffersen). `tests` has the exact ones.
    zone : str
        The Basel traffic light: "green", "yellow" or "red".
    tick_loss : float
        The mean quantile loss of the VaR. Lower is better.
    fz_loss : float
        The mean Fissler-Ziegel loss of VaR and ES together, or NaN without ES.
    notes : tuple of str
        Doubts about the input, and how many days were left out.

    Examples
    --------
    >>> returns = np.random.default_rng(0).standard_normal(250)
    >>> result = sv.backtest(returns, np.full(250, 1.645), alpha=0.05)
    >>> result.n, result.zone
    (250, 'green')
    """

    alpha: float
    days: pd.DataFrame
    n: int
    hits: int
    uc_p: float
    ind_p: float
    cc_p: float
    zone: str
    tick_loss: float
    fz_loss: float
    notes: tuple[str, ...]

    @property
    def hit_rate(self) -> float:
        """The share of days on which the loss exceeded the VaR."""
        return self.hits / self.n

    @cached_property
    def tests(self) -> pd.DataFrame:
        """A frame with a row for each test: statistic, p_value (exact or simulated), verdict, and a message if none."""
        return _tests([self]).drop(columns="alpha").set_index("test")

    def summary(self) -> Summary:
        """Summarise the hits, the losses and every test.

        Returns
        -------
        str
            Text, which a notebook shows as tables.

        Examples
        --------
        >>> result.summary().splitlines()[0]
        'Backtest of the 5% VaR on 250 outcomes'
        """
        return Summary.of(self._title, *self.notes, _headlines([self]), _readable(self.tests.reset_index()), _FOOTNOTE)

    def plot(self) -> go.Figure:
        """Plot the returns against VaR and ES, with the hits marked.

        Returns
        -------
        plotly.graph_objects.Figure

        Examples
        --------
        >>> figure = result.plot()
        """
        drawn = backtest_chart(self.days["outcome"], self.days["value_at_risk"], self.days.get("expected_shortfall"))
        return interactive(drawn, self._title)

    @property
    def _title(self) -> str:
        return f"Backtest of the {100 * self.alpha:g}% VaR on {self.n:,} outcomes"


class Backtests(Summarised, Mapping[float, Backtest]):
    """The backtests of several levels of VaR on the same days: a mapping from each alpha to its `Backtest`.

    Examples
    --------
    >>> returns = np.random.default_rng(0).standard_normal(250)
    >>> result = sv.backtest(returns, np.tile([1.645, 1.282], (250, 1)), alpha=[0.05, 0.1])
    >>> result[0.05].zone
    'green'
    """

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
        """Every level's tests, with the columns alpha and test. `alpha` is NaN for the joint test of all levels."""
        return _tests(list(self.values()))

    def summary(self) -> Summary:
        """Summarise each level's hits, losses and tests.

        Returns
        -------
        str
            Text, which a notebook shows as tables.

        Examples
        --------
        >>> result.summary().splitlines()[0]
        'Backtest of 2 levels of VaR on 250 outcomes'
        """
        levels = list(self.values())
        notes = dict.fromkeys(note for level in levels for note in level.notes)
        return Summary.of(self._title, *notes, _headlines(levels), _readable(self.tests), _FOOTNOTE)

    def plot(self) -> go.Figure:
        """Plot the returns against each level's VaR, with its hits marked.

        Returns
        -------
        plotly.graph_objects.Figure

        Examples
        --------
        >>> figure = result.plot()
        """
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
    value_at_risk: Any = None,
    alpha: float | Sequence[float] = rolled.DEFAULT_LEVEL,
    *,
    expected_shortfall: Any = None,
    pit: Any = None,
    horizon: int = 1,
) -> Backtest | Backtests | dict[Any, Backtest | Backtests]:
    """Test forecasts of VaR, and optionally of ES, against the returns that followed. They may come from any model.

    Series are matched by day, and days on which anything is missing are left out. docs/backtests.md lists the tests.

    Parameters
    ----------
    returns : Series, array, or the result of `rolling`
        The returns that were realised. The result of `rolling` holds its forecasts and horizon too, and is tested at
        all its levels unless `alpha` is given.
    value_at_risk : Series, array or DataFrame, optional
        `value_at_risk[t]` is the forecast for `returns[t]`, as a positive loss in the same units. For several levels it
        has a column for each, labelled by the levels or in their order.
    alpha : float or sequence of float, default 0.01
        The tail probability of the VaR, or several of them.
    expected_shortfall : Series, array or DataFrame, optional
        Forecasts of ES, shaped like `value_at_risk`. They add the tests of ES.
    pit : Series or array, optional
        The forecast probability of a return at most as large as the one realised. It adds Du and Escanciano's tests.
    horizon : int, default 1
        The number of days that each return sums. Such returns overlap, so only every `horizon`-th is used, counting
        back from the last.

    Returns
    -------
    Backtest, Backtests or dict
        A `Backtest` for one level, and a mapping from level to `Backtest` for several. For the rolling forecasts of
        several series, a dict of those by ticker.

    Examples
    --------
    >>> returns = np.tile([0.01, -0.01, 0.02, -0.03], 50)
    >>> result = sv.backtest(returns, np.full(200, 0.025), alpha=0.05)
    >>> result.hit_rate, result.zone
    (0.25, 'red')
    """
    require_count("horizon", horizon)
    if rolled.is_rolled(returns):
        if any(each is not None for each in (value_at_risk, expected_shortfall, pit)):
            raise UserError("The result of rolling holds its own forecasts. Pass it alone, or with alpha by keyword.")
        found = {ticker: _of_rolled(rows, alpha, horizon) for ticker, rows in rolled.by_ticker(returns).items()}
        return found if len(found) > 1 else found.popitem()[1]
    if value_at_risk is None:
        raise UserError(
            "value_at_risk must be numbers. It can be left out only where returns is the result of rolling."
        )
    several, alphas = np.ndim(alpha) > 0, checked_levels("alpha", alpha)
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
        messages = _input_warnings(columns)
        for message in messages:
            warnings.warn(message, stacklevel=2)
        levels.append(_one_level(columns, level, (*messages, *notes)))
    return Backtests(levels) if several else levels[0]


def _of_rolled(rows: pd.DataFrame, alpha: float | Sequence[float], horizon: int) -> Any:
    if alpha is rolled.DEFAULT_LEVEL and (own := rolled.levels_of(rows)):
        alpha = own if len(own) > 1 else own[0]
    levels = pd.concat(
        {x: rolled.at_level(rows, x) for x in checked_levels("alpha", alpha)}, axis="columns", join="inner"
    )
    if levels.empty:
        raise UserError("The levels of these forecasts have no day in common. Index their rows by the day.")
    risks = {
        name: levels.xs(name, axis="columns", level=1)
        for name in ("value_at_risk", "expected_shortfall")
        if name in rows
    }
    first = levels[levels.columns[0][0]]
    return backtest(
        first["outcome"], alpha=alpha, pit=first.get("pit"), horizon=rolled.horizon_of([rows], horizon), **risks
    )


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


def _input_warnings(days: pd.DataFrame) -> list[str]:
    """Warnings about input that can be tested, but seems to have the wrong sign or units."""
    messages = [
        f"{risk} is negative on most days. It should be a loss, so positive: is its sign the wrong way round?"
        for risk in ("value_at_risk", "expected_shortfall")
        if risk in days and days[risk].median() < 0
    ]
    risk, move = days["value_at_risk"].abs().median(), days["outcome"].std()
    if len(days) >= 20 and risk > 0 and days["outcome"].nunique() > 10 and not 1 / 30 < risk / move < 30:
        messages.append(
            f"value_at_risk is {risk / move:.2g} standard deviations of the returns: are their units the same?"
        )
    return messages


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
