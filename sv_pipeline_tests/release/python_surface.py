"""The facts of the Python library: its functions, their results, the models' options and the import paths that stay."""

import dataclasses
import inspect
import pkgutil

import pandas as pd

import sv_pipeline as sv
from sv_pipeline.fitting.spec import OPTIONS, specify
from sv_pipeline.models.ensemble import Ensemble
from sv_pipeline.models.garch.recursion import Recursion
from sv_pipeline.models.table import MODELS, model_names
from sv_pipeline.portfolios import table as portfolio_models
from sv_pipeline_tests.release.facts import allowed, arguments
from sv_pipeline_tests.release.stored import made_up_market

IMPORT_PATHS = (
    "sv_pipeline.cli:main",
    "sv_pipeline.models.garch.recursion:Recursion",
    "sv_pipeline.models.table:MODELS",
    "sv_pipeline.orchestration.event_log:BatchedEventLog",
    "sv_pipeline.risk.validation.exact:perfect_shares",
)
CONSTRUCTED_BY_USERS = ("Diffusion", "Risk")


def members(subject, kind):
    yield subject
    own = [base for base in kind.__mro__ if base.__module__.startswith("sv_pipeline")]
    for name in {name for base in own for name in (*vars(base), *inspect.get_annotations(base)) if name[0] != "_"}:
        member = getattr(kind, name, None)
        if inspect.isfunction(member):
            yield from arguments(f"{subject}.{name}()", member)
        else:
            yield f"{subject}.{name}"
    if issubclass(kind, tuple):
        yield f"{subject}: unpacks to {', '.join(kind._fields)}"


def names():
    for name in sv.__all__:
        found = getattr(sv, name)
        if inspect.isclass(found):
            yield from members(f"sv.{name}", found)
        if not inspect.isclass(found) or name in CONSTRUCTED_BY_USERS:
            yield from arguments(f"sv.{name}()", found)
    yield f"sv.UserError: derives from {sv.UserError.__base__.__name__}"


def results():
    """Each is named by the call that returns it, so that its class may be renamed or moved."""
    frame = made_up_market()[0].iloc[-300:]
    returns, weights = frame["A"], {"A": 0.5, "B": 0.5}
    fit, portfolio = sv.fit(returns, "garch"), sv.fit_portfolio(frame[["A", "B"]], "ccc")
    forecasts = pd.DataFrame({"low": 0.015, "high": 0.02}, returns.index)
    comparison = sv.compare(returns, forecasts, 0.05, expected_shortfall=1.3 * forecasts, volatility=forecasts / 2)
    diffusion = sv.diffusion("sv", {"mu": -9.0, "phi": 0.95, "sigma": 0.2})
    found = {
        "fit": fit,
        "fit(ensemble)": sv.fit(returns, "ensemble", members=["garch", "historical"]),
        "backtest": sv.backtest(returns, forecasts["low"], 0.05),
        "backtest(levels)": sv.backtest(returns, forecasts, [0.05, 0.01]),
        "compare": comparison,
        "diebold_mariano": sv.diebold_mariano(returns.abs(), frame["B"].abs()),
        "diagnose": sv.diagnose(returns),
        "Diffusion.simulate": diffusion.simulate(2),
        "PortfolioFit.risk": portfolio.risk(weights),
        "select_order": sv.select_order(returns, max_order=1, draws=19),
        "study": sv.study(["sv_warma"], sizes=[200], replications=2, progress=False),
    }
    for call, result in found.items():
        yield from members(f"result of sv.{call}", type(result))

    choices = {
        "sv.black_scholes() kind": lambda kind: sv.black_scholes(100, 100, 1, 0.2, kind=kind),
        "sv.implied_volatility() kind": lambda kind: sv.implied_volatility(8, 100, 100, 1, kind=kind),
        "sv.Fit.risk() method": lambda method: fit.risk(method=method),
        "sv.Fit.spectral_risk() distortion": lambda name: fit.spectral_risk(f"{name}:1"),
        "sv.monte_carlo_test() mean": lambda mean: sv.monte_carlo_test(returns, draws=1, mean=mean),
        "sv.monte_carlo_test() model": lambda model: sv.monte_carlo_test(returns, model, draws=1),
        "sv.study() preset": lambda preset: sv.study(["sv_warma"], None, [200], 2, preset=preset, progress=False),
        "result of sv.compare.diebold_mariano() loss": comparison.diebold_mariano,
        "result of sv.fit.covariance() kind": fit.covariance,
    }
    for subject, call in choices.items():
        yield from allowed(subject, call)


def models():
    yield from (f"model {name}" for name in model_names())
    for name in MODELS:
        spec = specify(name)
        own = [field.name for field in dataclasses.fields(spec.model) if field.init]
        defaults = {field.removesuffix("_"): getattr(spec.model, field) for field in own}
        yield f"model {name}: parameters ({', '.join(spec.model.names)})"
        for option, default in (defaults | {option: getattr(spec, option) for option in OPTIONS}).items():
            yield f"model {name} {option}"
            yield f"model {name} {option}: default {default!r}"
            yield from allowed(f"model {name} {option}", lambda value, n=name, o=option: specify(n, **{o: value}))
    yield from (f"model ensemble {field.name}: default {field.default!r}" for field in dataclasses.fields(Ensemble))
    for name in portfolio_models.MODELS:
        choice = portfolio_models.PortfolioModel.of(name, {})
        for option in portfolio_models.OPTIONS:
            yield f"portfolio model {name} {option}: default {getattr(choice, option)!r}"


def import_paths():
    for path in IMPORT_PATHS:
        try:
            found = pkgutil.resolve_name(path)
        except (ImportError, AttributeError):
            continue
        yield from arguments(f"import {path}", found) if inspect.isfunction(found) else [f"import {path}"]

    # The library calls what a subclass writes, so even a new optional argument there would break the subclass.
    yield "subclass Recursion"
    yield from (f"subclass Recursion {name}: required" for name in Recursion.__abstractmethods__)
    for name in ("begin", "moments", "rescale", "starts", "update", "variance"):
        count = len(inspect.signature(getattr(Recursion, name)).parameters)
        yield f"subclass Recursion {name}: takes {count} argument(s), with self"


PARTS = (names, results, models, import_paths)
