"""The assets that fit each ticker's models and carry them forward."""

import numpy as np

from sv_pipeline.settings import Settings
from sv_pipeline.steps import fits, forecasts
from sv_pipeline.steps.batch import Batch, Tables
from sv_pipeline.steps.days import period_start
from sv_pipeline.steps.rules import Rules
from sv_pipeline.steps.schedule import owned_refits
from sv_pipeline.updates.daily import Daily, Work
from sv_pipeline.updates.reading import members, numbered, read_returns, read_stored, read_vix, read_walk
from sv_pipeline.updates.scene import Scene
from sv_pipeline.updates.spans import Span
from sv_pipeline.warehouse import Connection

# The most that a batch should hold.
FITS = 2_400
RETURNS = 4_000_000
WALKED = 400_000  # days that one model is filtered through
ROWS = 1_200_000
SIMULATED = 20_000  # forecasts beyond one day


class Fits(Daily):
    """Each model, estimated on a ticker's last `window` returns at its first close in each `refit` period."""

    name = "fits"
    tables = ("fits", "parameters", "_memory")
    inputs = ("returns", "implied_volatility")
    dates_before_start = True

    def subjects(self, connection: Connection, scene: Scene) -> dict[str, list[str]]:
        """A model that only portfolios need is fitted to their holdings alone."""
        found, tickers = super().subjects(connection, scene), set(scene.tickers(connection))
        for name, choices in scene.portfolios.items():
            held = tickers.intersection(scene.settings.portfolios[name].weights)
            for model in {choice.margins for choice in choices.values()}.difference(scene.rules.specs):
                found[model] = sorted(held.union(found.get(model, ())))
        return found

    def share(self, scene: Scene, days: Span, models: int) -> float:
        rules = scene.rules
        refits = _periods(rules, days) - (rules.period_start(days.first) < days.first != rules.start)
        return max(refits * models / FITS, (_walked(rules, days) + bool(refits) * rules.window) / RETURNS)

    def read(self, connection: Connection, scene: Scene, work: Work, stand_in: bool = False) -> Batch:
        rules = scene.fitted
        first = period_start(work.earliest, rules.refit)
        returns = read_returns(connection, work.subjects, first, work.last)
        refitted = returns.owner[owned_refits(returns, work.earliest, rules)]
        if not len(refitted):
            return Batch(rules, returns, work.since)
        before = np.isin(np.arange(len(work.subjects)), refitted) * (rules.window - 1)
        returns = read_returns(connection, work.subjects, first, work.last, before)
        stored = {}
        if combined := members(rules, rules.ensembles.keys() & work.since.keys()):
            days = Span(int(first.min()), work.last)
            models = numbered(combined, rules.models)
            stored["fits"] = read_stored(connection, "fits", ["status", "message"], work.subjects, days, models)
        return Batch(rules, returns, work.since, read_vix(connection, rules, work.since, returns), stored)

    def compute(self, batch: Batch) -> Tables:
        return fits.fits(batch)


class Volatility(Daily):
    """Each day's volatility and the forecast for the next, as the filter runs on from the fit in force."""

    name = "volatility"
    tables = ("volatility",)
    after = ("fits",)
    numbers = ("filtered", "forecast")
    has_stand_in = True

    def reach(self, connection: Connection, scene: Scene, upstream: str, first: int) -> int:
        return scene.rules.period_start(first)

    def share(self, scene: Scene, days: Span, models: int) -> float:
        return walk_share(scene.rules, days, models)

    def read(self, connection: Connection, scene: Scene, work: Work, stand_in: bool = False) -> Batch:
        return read_walk(connection, scene.rules, work, stand_in=stand_in)

    def compute(self, batch: Batch) -> Tables:
        return forecasts.volatility(batch)


class Risk(Daily):
    """Value at risk, with its confidence interval, and expected shortfall, at each level and horizon."""

    name = "risk"
    tables = ("risk",)
    after = ("volatility",)
    numbers = ("value_at_risk", "expected_shortfall")
    has_stand_in = True

    def depends_on(self, scene: Scene, model: str, subject: str | None) -> object:
        rules = scene.rules
        return rules.fingerprint(model), rules.horizons, scene.calendar.code

    def share(self, scene: Scene, days: Span, models: int) -> float:
        rules = scene.rules
        return walk_share(rules, days, models, len(rules.alphas) * len(rules.horizons), max(rules.horizons) > 1)

    def read(self, connection: Connection, scene: Scene, work: Work, stand_in: bool = False) -> Batch:
        rules = scene.rules
        return read_walk(connection, rules, work, rules.window * (max(rules.horizons) > 1), stand_in)

    def compute(self, batch: Batch) -> Tables:
        return forecasts.risk(batch)


class SpectralRisk(Daily):
    """The distortion risk measures that `spectral` lists, at each horizon."""

    name = "spectral_risk"
    tables = ("spectral_risk",)
    after = ("volatility",)
    numbers = ("value",)
    has_stand_in = True

    def enabled(self, settings: Settings) -> bool:
        return bool(settings.spectral)

    def depends_on(self, scene: Scene, model: str, subject: str | None) -> object:
        return scene.rules.fingerprint(model), scene.rules.horizons, scene.rules.distortions

    def share(self, scene: Scene, days: Span, models: int) -> float:
        rules = scene.rules
        return walk_share(rules, days, models, len(rules.distortions) * len(rules.horizons), simulates=True)

    def read(self, connection: Connection, scene: Scene, work: Work, stand_in: bool = False) -> Batch:
        return read_walk(connection, scene.rules, work, scene.rules.window, stand_in)

    def compute(self, batch: Batch) -> Tables:
        return forecasts.spectral_risk(batch)


def walk_share(rules: Rules, days: Span, models: int, each: int = 1, simulates: bool = False) -> float:
    """A ticker's share of a batch that writes `each` rows for a model and day. To simulate, it needs its windows."""
    forecasts = sessions_in(rules, days) * models
    shares = [_walked(rules, days) / WALKED, forecasts * each / ROWS]
    if simulates:
        shares += [_periods(rules, days) * rules.window / RETURNS, forecasts / SIMULATED]
    return max(shares)


def sessions_in(rules: Rules, days: Span) -> int:
    first, stop = np.searchsorted(rules.sessions, [days.first, days.last + 1])
    return max(int(stop - first), 1)


def _walked(rules: Rules, days: Span) -> int:
    return sessions_in(rules, days) + days.first - rules.period_start(days.first)


def _periods(rules: Rules, days: Span) -> int:
    return len(np.unique(period_start(np.arange(days.first, days.last + 1), rules.refit)))
