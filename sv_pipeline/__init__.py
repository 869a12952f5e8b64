"""Volatility and market risk: stochastic-volatility and GARCH models, VaR, ES and their backtests.

Start with `fit` for one series, `rolling` for forecasts out of sample, `fit_portfolio` for several assets, `backtest`
for anyone's forecasts, `read_prices` for files, and `query` for a pipeline's results. The examples in `help()` assume
`import sv_pipeline as sv`, with NumPy as `np` and pandas as `pd`. A method's example continues that of its class.

Each name is imported when it is first used, so that the commands start quickly.
"""

from importlib import import_module
from typing import Any

_MODULES = {
    "UserError": "errors",
    "query": "home",
    "what_if": "pre_trade",
    "fit": "fitting.api",
    "fit_many": "fitting.api",
    "rolling": "fitting.out_of_sample",
    "simulate": "fitting.api",
    "train_vintages": "fitting.training",
    "Fit": "fitting.fit",
    "Risk": "fitting.state",
    "backtest": "risk.evaluation",
    "black_scholes": "risk.black_scholes",
    "implied_volatility": "risk.black_scholes",
    "model_free_volatility": "risk.implied.api",
    "implied_terms": "risk.implied.api",
    "compare": "risk.comparison",
    "diebold_mariano": "risk.comparison",
    "model_confidence_set": "risk.comparison",
    "rmsfe": "risk.comparison",
    "diagnose": "risk.diagnostics",
    "lead_lag": "risk.lead_lag",
    "one_step_delta": "risk.risk_parameter",
    "Diffusion": "models.continuous",
    "diffusion": "models.continuous",
    "fit_portfolio": "portfolios.api",
    "simulate_msv": "portfolios.api",
    "minimum_variance": "portfolios.api",
    "PortfolioFit": "portfolios.fit",
    "read_chain": "data.reader.chains",
    "read_positions": "data.reader.holdings",
    "read_prices": "data.reader",
    "study": "studies.monte_carlo",
    "monte_carlo_test": "studies.orders",
    "select_order": "studies.orders",
}
__all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'sv_pipeline' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"sv_pipeline.{_MODULES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
